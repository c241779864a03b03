"""What each part of `scrub` is for: the true skill and the kept of its release, with one part taken out at a time.

Each sanitizer is fitted on the first 20 days of a simulated month, as in `protect`, and then releases 420 other days.
"""

from __future__ import annotations

import sys
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd

from dynveil.privacy.learn import regression
from dynveil.privacy.learn.split import Splitter
from dynveil.privacy.noise import Seeded
from dynveil.privacy.sanitize import calibration, cleaning, smoothing, staged
from dynveil.scenarios.logs.measured import Measured, public_of
from dynveil.scenarios.logs.records import training_of

import runs
from manual import figure, on_all_cores, show
from rooms import KINDS, room, true_skill

SEEDS = range(20, 28)  # the parts were chosen on the seeds up to 5
Change = tuple[Any, str, Any]


def _all_days_alike(errors: Any, days: Any) -> Any:
    return np.ones(len(errors))


def _no_memory(record: Any) -> regression.Taps:
    return regression.Taps.of(np.ones(1), [(np.array([j]), np.ones(1)) for j in range(len(record.names))])


WITHOUT: dict[str, list[Change]] = {
    "nothing": [],
    "the prediction (`noise` in its place)": [],
    "the noise": [(staged, "tighten", lambda record, shares, trial: trial(np.ones(len(shares))))],
    "the clip": [(cleaning, "CLIP", 1e9)],
    "the summing up, so that noise is spread evenly": [(cleaning, "_memory", _no_memory)],
    "the limit on memory": [(cleaning, "LONGEST_HOURS", 200)],
    "less weight for wild days": [(one, "trust_of", _all_days_alike) for one in (regression, cleaning, smoothing)],
    "aiming at half the budget": [(calibration, "AIM", 1)],
    "the allowance for an unseen leak": [(calibration, "UNSEEN", 0)],
    "the allowance for the fit's errors": [(calibration, "FIT_ERROR", 0)],
    "the allowance for its misfit": [(calibration, "misfits", lambda record, surprises: 0)],
    "the attack on the trial release": [(staged, "tighten", lambda record, shares, trial: trial(shares))],
    "further draws of noise for the smoother": [(staged, "DRAWS", 1)],
    "smoothing with the future": [],
}


def _apart(record: Any, surprises: Any) -> regression.Taps:
    return regression.Taps.of(np.ones(1), [(np.zeros(0, dtype=int), np.zeros(0))] * len(record.names))


IN_A_LOOP: dict[str, list[Change]] = {
    "nothing": [],
    "the clip": WITHOUT["the clip"],
    "decorrelating": [(cleaning, "_overlaps", _apart)],
    "the bounds on an actuator": [(staged, "bounds_of", lambda record, taps: np.array([[-np.inf], [np.inf]]))],
    "dropping an actuator's own surprise": [(staged, "followers", lambda taps: False)],
    "aiming at half the budget": WITHOUT["aiming at half the budget"],
    "the attack on the trial release": WITHOUT["the attack on the trial release"],
}


def in_a_loop(part: str, seed: int) -> list[float]:
    """The skill and the kept of `maintenance`, whose actuators saturate, for three offices and 120 days."""
    with ExitStack() as stack:
        for change in IN_A_LOOP[part]:
            stack.enter_context(patch.object(*change))
        settings = {"building.zones": 3, "steps": 96 * 120, "sanitizer.method": "scrub", "seed": seed}
        row = runs.trial("maintenance", settings)
    return [row["skill"], row["kept_temp"], row["kept_power"]]


def remembering(attack: Callable[..., Any]) -> Callable[..., Any]:
    """Most changes leave the signals that are attacked as they were."""
    known: dict[bytes, Any] = {}

    def remembered(record: Any, features: Any) -> Any:
        key = features.surprises.tobytes()
        if key not in known:
            known[key] = attack(record, features)
        return known[key]

    return remembered


def trial(kind: str, seed: int, parts: list[str]) -> list[list[float]]:
    """For each part that is left out: the true skill, and the kept of the temperature and of one more signal."""
    later = room(kind, 420, 99)
    signals = ["temp", next(name for name in later.columns[2:] if name != "temp")]
    month, rest = (Measured.read(log, "people", signals, "outdoor", None, {}) for log in (room(kind, 30, seed), later))
    training = training_of(month, Splitter.of_log(month.public).first_reporting, 0.05)
    outputs, counts = (rest.log.values[:, columns] for columns in (rest.signals, rest.private))
    public, attack, rows = public_of(rest.log, rest.known), remembering(calibration.attacked), []
    blank = training.forecast.at(public)
    for part in parts:
        with ExitStack() as stack:
            for change in (*WITHOUT[part], (calibration, "attacked", attack)):
                stack.enter_context(patch.object(*change))
            sanitizer = staged.Staged("noise" if "`noise`" in part else "scrub").fit(training)
            noise = Seeded(np.random.default_rng(seed))
            released = sanitizer.at_once(outputs, counts, public, noise, hindsight="future" not in part)[0]
        kept = 1 - np.mean((released - outputs) ** 2, axis=0) / np.mean((blank - outputs) ** 2, axis=0)
        rows.append([true_skill(later, pd.DataFrame(released - blank, later.index)), *kept])
    return rows


def rooms_table() -> None:
    found = np.array(on_all_cores(trial, [(kind, seed, list(WITHOUT)) for kind in KINDS for seed in SEEDS]))
    table = [
        [part, f"{skills.mean():.3f}", figure(skills.max()), f"{np.sum(skills > 0.1)} of {len(skills)}", *kept]
        for part, skills, kept in zip(
            WITHOUT, found[:, :, 0].T, (map(figure, one) for one in found[:, :, 1:].mean(axis=0))
        )
    ]
    header = ["Without", "True skill, mean", "Worst", "Over 0.1", "Kept, temperature", "Kept, CO2 or power"]
    show("scrubbing", header, table)


def loop_table() -> None:
    found = np.reshape(on_all_cores(in_a_loop, [(part, seed) for part in IN_A_LOOP for seed in SEEDS[:3]]), (-1, 3, 3))
    rows = ([part, f"{means[0]:.3f}", *map(figure, means[1:])] for part, means in zip(IN_A_LOOP, found.mean(axis=1)))
    show("scrubbing in a loop", ["Without", "Skill", "Kept, temperature", "Kept, power"], rows)


if __name__ == "__main__":
    tables = {"rooms": rooms_table, "loop": loop_table}
    for chosen in sys.argv[1:] or tables:
        tables[chosen]()
