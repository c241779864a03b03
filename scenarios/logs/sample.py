"""A made-up log and its plan, for trying the commands without data of one's own."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from ...privacy import checks
from ...privacy.checks import Array
from ...privacy.files import write_text
from ...privacy.learn.series import averaged, recursed
from ...sim.log import csv_line, csv_rows
from ...sim.signals import stream
from .drafting import toml_of

PER_DAY, MOST_DAYS = 96, 3660
START = np.datetime64("2025-01-06T00:00:00")  # a Monday
ROOMS = {"hall": (600, 40), "canteen": (450, 25), "library": (900, 12)}  # m³, and the largest group
AIRED = [0.3] * 7 + [2.0] * 12 + [0.3] * 5  # air changes in each hour of a weekday


def write_sample(folder: Path, days: int, counts: bool, seed: int) -> tuple[Path, Path]:
    """Gives the paths of the log and of the plan."""
    checks.within_limit("days", checks.whole("days", days, 1), MOST_DAYS)
    rng, steps = stream(checks.whole("seed", seed), "sample"), np.arange(days * PER_DAY)
    outdoor = 4 + 4 * _wander(rng, len(steps), 60) + 3 * np.cos(2 * np.pi * (steps / PER_DAY - 15 / 24))
    columns, rooms = {"outdoor": outdoor.round(1)}, {}
    for name, (volume, largest) in ROOMS.items():
        people = _people(rng, days, largest)
        columns |= {f"{title}_{name}": values for title, values in _readings(rng, people, outdoor, volume).items()}
        signals = {f"temp_{name}": {"kind": "temperature", "band": [20, 24]}, f"co2_{name}": "co2"}
        rooms[name] = {"volume": volume, "ventilation": AIRED, "signals": signals}
        if counts:
            columns[f"people_{name}"], rooms[name]["count"] = people, f"people_{name}"

    stamps = np.datetime_as_string(START + steps * np.timedelta64(900, "s"))
    rows = csv_rows(np.column_stack(list(columns.values()))).splitlines(keepends=True)
    folder.mkdir(parents=True, exist_ok=True)
    write_text(folder / "log.csv", csv_line(["time", *columns]) + "".join(map("{},{}".format, stamps, rows)))
    hide = {"people": 1, "hours": 4, "max_accuracy": 0.7}
    write_text(folder / "plan.toml", toml_of({"known": ["outdoor"], "hide": hide, "rooms": rooms}))
    return folder / "log.csv", folder / "plan.toml"


def _wander(rng: np.random.Generator, steps: int, hours: float) -> Array:
    """An autoregression of unit spread."""
    pole = np.exp(-24 / PER_DAY / hours)
    return recursed(rng.standard_normal(steps) * np.sqrt(1 - pole**2), pole)


def _people(rng: np.random.Generator, days: int, largest: int) -> Array:
    """A few groups on each working day."""
    people = np.zeros((days, PER_DAY))
    for day in (day for day in range(days) if day % 7 < 5):
        for first in rng.integers(32, 66, rng.poisson(2.5)):
            people[day, first : first + rng.integers(3, 10)] += rng.integers(1, largest + 1)
    return people.ravel()


def _readings(rng: np.random.Generator, people: Array, outdoor: Array, volume: float) -> dict[str, Array]:
    steps = np.arange(len(people))
    changes = np.where(steps // PER_DAY % 7 < 5, np.array(AIRED)[steps % PER_DAY // 4], AIRED[0]) * 1.2
    level, excess = 0.0, np.empty(len(people))
    for k, (count, rate) in enumerate(zip(people.tolist(), changes.tolist())):
        excess[k] = level = level + (1 - np.exp(-rate / 4)) * (18_000 * count / volume / rate - level)
    warmth = averaged(45 * people / volume + 0.08 * (outdoor - 4), 6) + 0.8 * _wander(rng, len(people), 30)
    noise = rng.standard_normal((2, len(people)))
    return {"temp": (21.3 + warmth + 0.03 * noise[0]).round(2), "co2": (420 + excess + 8 * noise[1]).round()}
