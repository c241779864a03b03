"""`assess`, `protect` and `release` on ten times the rooms, and on ten times the days. Name jobs to run only those.

The job `year` is a year of 100 rooms under the guarantee, beside OpenDP's sampler alone. Each is a whole command on
one worker, in processor time. The rooms are of four kinds, and their sensors drop out at different times.
"""

from __future__ import annotations

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from dynveil.privacy.noise import Secret

from rooms import DAY, KINDS, room
from timing import best, ratio, report

SIGNALS = {"temp": "temperature", "co2": "co2", "damper": "percent", "power": "power"}
VOLUME = 150  # m³


class Size(NamedTuple):
    rooms: int
    days: int

    def __str__(self) -> str:
        return f"{self.rooms} rooms for {self.days} days"


class Cost(NamedTuple):
    seconds: float
    gib: float


def outages(shape: tuple[int, int], seed: int) -> np.ndarray:
    """Each sensor is silent for an hour, about once a month."""
    return (np.random.default_rng(seed).random((shape[0] // 4, shape[1])) < 1 / 720).repeat(4, axis=0)


def write_campus(folder: Path, size: Size, counted: bool, dropouts: bool = False) -> None:
    """log.csv and plan.toml. Without counts, the plan asks for the guarantee. Counters may have `dropouts`."""
    columns, plan = {}, ['known = ["outdoor"]']
    for number in range(size.rooms):
        log = room(list(KINDS)[number % len(KINDS)], size.days, number)
        signals = [name for name in log if name in SIGNALS]
        log[signals] = log[signals].mask(outages(log[signals].shape, number))
        log["people"] = log.people if dropouts else log.people.ffill().fillna(0)
        columns.setdefault("outdoor", log.outdoor)
        columns |= {f"{name}_r{number}": log[name] for name in ["people"] * counted + signals}
        plan += [f"[rooms.r{number}]", f'count = "people_r{number}"' if counted else f"volume = {VOLUME}"]
        plan.append(f"[rooms.r{number}.signals]")
        plan += [f'{name}_r{number} = "{SIGNALS[name]}"' for name in signals if counted or name in ("temp", "co2")]
    pd.DataFrame(columns).to_csv(folder / "log.csv")
    (folder / "plan.toml").write_text("\n".join(plan), encoding="utf-8")


def dynveil(line: str, folder: Path) -> Cost:
    command = [sys.executable, "-m", "dynveil.scenarios.cli", *line.split()]
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if os.waitstatus_to_exitcode(status) not in (0, line.startswith("release")):  # a feed may hold rows back
        sys.exit(f"failed: dynveil {line}")
    return Cost(usage.ru_utime + usage.ru_stime, usage.ru_maxrss / (2**30 if sys.platform == "darwin" else 2**20))


def costs(size: Size, counted: bool) -> Iterator[tuple[str, Cost]]:
    lines = {
        "assess": "assess log.csv --plan plan.toml --workers 1 --out assessed",
        "protect": "protect log.csv --plan plan.toml --workers 1 --seed 0 --out protected",
        "release": "release protected/sanitizer.json log.csv --out released.csv",
    }
    with tempfile.TemporaryDirectory() as name:
        write_campus(Path(name), size, counted)
        yield from ((verb, dynveil(line, Path(name))) for verb, line in lines.items() if counted or verb != "assess")


def growth(small: Size, large: Size, counted: bool) -> None:
    before = dict(costs(small, counted))
    for verb, cost in costs(large, counted):
        what = f"`{verb}` {'with counts' if counted else 'under the guarantee'}, {large}"
        ratio(f"{what} / {small}", cost.seconds, before[verb].seconds, most=12)
        report(f"{what}, peak GiB", cost.gib, most=1)


def dropouts() -> None:
    """Rooms whose counters drop out at different times cannot be learnt together."""
    seconds = []
    for gaps in (True, False):
        with tempfile.TemporaryDirectory() as name:
            write_campus(Path(name), Size(8, 30), counted=True, dropouts=gaps)
            seconds.append(dynveil("assess log.csv --plan plan.toml --workers 1 --out out", Path(name)).seconds)
    ratio("`assess` on 8 rooms whose counters drop out / on complete counts", *seconds)


def year() -> None:
    """The sampler is timed on a tenth of the values, half before the command and half after."""
    size, noise = Size(100, 365), Secret()
    drawing = partial(noise.normal, 2 * size.rooms * size.days * DAY // 20)
    with tempfile.TemporaryDirectory() as name:
        write_campus(Path(name), size, counted=False)
        (before,) = best(drawing, rounds=1, clock=time.process_time)
        cost = dynveil("protect log.csv --plan plan.toml --workers 1 --out protected", Path(name))
        (after,) = best(drawing, rounds=1, clock=time.process_time)
    what = f"`protect` under the guarantee, {size}"
    ratio(f"{what} / OpenDP's sampler alone", cost.seconds, 10 * (before + after), most=1.5)
    report(f"{what}, peak GiB", cost.gib, most=2)


ROOMS, DAYS = (Size(15, 30), Size(150, 30)), (Size(2, 30), Size(2, 300))
JOBS = {
    "days": partial(growth, *DAYS, counted=True),
    "rooms": partial(growth, *ROOMS, counted=True),
    "guarantee-days": partial(growth, *DAYS, counted=False),
    "guarantee-rooms": partial(growth, *ROOMS, counted=False),
    "dropouts": dropouts,
    "year": year,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", metavar="JOB", help=f"of {', '.join(JOBS)}; by default all")
    chosen = parser.parse_args().jobs or JOBS
    if unknown := [name for name in chosen if name not in JOBS]:
        parser.error(f"unknown job {unknown[0]!r}; choose from {', '.join(JOBS)}")
    for name in chosen:
        JOBS[name]()
