"""`assess` and `protect` on the public logs, judged also by the tests' outside attacker."""

from __future__ import annotations

import logging
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from dynveil.scenarios import assess, protect
from dynveil.scenarios.feeds.noises import noises_of
from dynveil.scenarios.feeds.tabular import Tabular, assembler_of
from dynveil.scenarios.logs.fitted import Fitted
from dynveil.scenarios.spec.occupancy import ReadOptions

from manual import figure, limited, on_all_cores, publish
from real_rooms import KNOWN, SIGNALS, idlab, real_rooms

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from outsider import outsiders_skill

SEEDS = range(5)
ROOMS = real_rooms()


def kept_by_outsider(released: pd.DataFrame, log: pd.DataFrame) -> list[float]:
    """On all days, against a plain regression on the hour, the weekend and the weather of the other days."""
    day, hours = np.unique(log.index.date, return_inverse=True)[1], np.eye(24)[log.index.hour]
    weather = [log[KNOWN].ewm(span=span).mean() for span in (1, 16)]
    X, y = np.column_stack([hours, hours * (log.index.day_of_week > 4)[:, None], *weather]), log[SIGNALS].to_numpy()
    blank = np.empty(y.shape)
    for fold in day % 5 == np.arange(5)[:, None]:
        blank[fold] = X[fold] @ np.linalg.lstsq(X[~fold], y[~fold])[0]
    return list(1 - np.mean((released.to_numpy() - y) ** 2, axis=0) / np.mean((blank - y) ** 2, axis=0))


def whole(name: str, seed: int) -> dict:
    """One room protected as a whole."""
    logging.disable(logging.WARNING)
    log = ROOMS[name]
    found = protect(log, "people", SIGNALS, KNOWN, seed=seed)
    released = found.released.loc[log.index]
    return {
        "outcome": found.conclusion.outcome,
        "skill": found.attack.skill,
        "kept": [found.kept[signal] or 0.0 for signal in SIGNALS],
        "kept outside": kept_by_outsider(released, log),
        "outsider": outsiders_skill(released, log, "people", KNOWN),
        "raw": None if seed else assess(log, "people", SIGNALS, KNOWN).attack.skill,
        "raw outsider": None if seed else outsiders_skill(log[SIGNALS], log, "people", KNOWN),
    }


def other_days(name: str, split: str) -> dict:
    """A sanitizer fitted on some days, and what it gives away as it releases the others, row by row."""
    logging.disable(logging.WARNING)
    log = ROOMS[name]
    day = np.unique(log.index.date, return_inverse=True)[1]
    half = day < (day.max() + 1) / 2
    fitted = {"first half": half, "second half": ~half, "even days": day % 2 == 0, "odd days": day % 2 == 1}[split]
    found, rest = protect(log[fitted], "people", SIGNALS, KNOWN, seed=0), log[~fitted]
    with tempfile.TemporaryDirectory() as folder:
        found.save_sanitizer(Path(folder) / "sanitizer.json")
        rest.to_csv(Path(folder) / "rest.csv")
        sanitizer = Fitted.load(Path(folder) / "sanitizer.json")
        call = Tabular(sanitizer, assembler_of(sanitizer, ReadOptions()), noises_of(1), lambda line: None)
        header, *rows = (row for lines in call.lines([Path(folder) / "rest.csv"]) for row in lines)
    released = pd.DataFrame(rows, columns=header).set_index(header[0]).astype(float)
    released = released.set_axis(pd.to_datetime(released.index)).loc[rest.index].ffill().bfill()
    speaks = any(stage.passed.any() for stage in sanitizer.sanitizer.stages[-1:])
    skill = outsiders_skill(released, rest, "people", KNOWN)
    return {"outcome": found.conclusion.outcome, "speaks": speaks, "outsider": skill}


def rooms_table() -> None:
    found = np.array(on_all_cores(whole, [(name, seed) for name in ROOMS for seed in SEEDS])).reshape(len(ROOMS), -1)
    rows, means = [], []
    for name, (first, *_), runs in zip(ROOMS, found, found):
        kept, outside = (np.array([one[key] for one in runs]) for key in ("kept", "kept outside"))
        means.append([*kept.mean(axis=0), *outside.mean(axis=0)])
        outsider = f"{figure(first['raw outsider'])} to {figure(max(one['outsider'] for one in runs))}"
        pairs = (", ".join(map(figure, one.mean(axis=0))) for one in (kept, outside))
        spread = figure(np.ptp(kept.mean(axis=1)))
        rows.append([name, limited(first["raw"]), limited(first["skill"]), first["outcome"], outsider, *pairs, spread])
    pairs = (", ".join(map(figure, one)) for one in np.mean(means, axis=0).reshape(2, 2))
    header = ["Room", "`assess`", "`protect`", "Outcome", "Outsider, raw to released", "Kept", "Kept, all days"]
    publish("real rooms", [*header, "Range over seeds"], [*rows, ["mean", "", "", "", "", *pairs, ""]])


def splits_table() -> None:
    splits = ("first half", "second half", "even days", "odd days")
    found = on_all_cores(other_days, [(name, split) for name in ROOMS for split in splits])
    groups = {
        "passed": [one for one in found if one["outcome"] == "no leak found"],
        "were not assessed, and release something": [
            one for one in found if one["speaks"] and one["outcome"] != "no leak found"
        ],
        "release the blank only": [one for one in found if not one["speaks"]],
    }
    rows = []
    for label, group in groups.items():
        skills = [one["outsider"] for one in group]
        rows.append([label, len(group), sum(skill > 0.1 for skill in skills), figure(max(skills, default=None))])
    publish("other days", ["Sanitizers that", "Number", "Outsider over 0.1", "Worst"], rows)


def idlab_table() -> None:
    logging.disable(logging.WARNING)
    log = idlab()
    raw, found = assess(log, "people", "co2"), protect(log, "people", "co2", seed=0)
    outsider = (
        figure(outsiders_skill(one, log, "people", [])) for one in (log[["co2"]], found.released.loc[log.index])
    )
    row = [limited(raw.attack.skill), limited(found.attack.skill), found.conclusion.outcome, " to ".join(outsider)]
    publish(
        "idlab",
        ["`assess`", "`protect`", "Outcome", "Outsider, raw to released", "Kept"],
        [[*row, figure(found.kept["co2"])]],
    )


if __name__ == "__main__":
    tables = {"rooms": rooms_table, "splits": splits_table, "idlab": idlab_table}
    for chosen in sys.argv[1:] or tables:
        tables[chosen]()
