"""A release that keeps running: what its checks catch and cost, kills, speed and memory.

Name the parts to run, or none for all. The checks' constants are chosen on `simulated`. `real` only reports.
"""

from __future__ import annotations

import logging
import sys
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd

from dynveil.scenarios import protect
from dynveil.scenarios.feeds.causes import Cause
from dynveil.scenarios.feeds.feed import Feed
from dynveil.scenarios.feeds.noises import noises_of
from dynveil.scenarios.feeds.tabular import assembler_of, batches
from dynveil.scenarios.logs.fitted import Fitted
from dynveil.scenarios.spec.occupancy import ReadOptions
from dynveil.scenarios.tables.stream import parts_of

import rooms
from real_rooms import DATA, KNOWN, SIGNALS, idlab, real_rooms
from timing import report

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from outsider import outsiders_skill

FAULTS = {
    "stuck at 0": lambda people: 0 * people,
    "a step late": lambda people: people.shift(1),
    "two hours late": lambda people: people.shift(8),
    "half the people": lambda people: (people / 2).round(),
    "blank for 0": lambda people: people.where(people > 0),
}


def fitted_on(log: pd.DataFrame, signals: list[str] | None, known: list[str]) -> Fitted:
    with tempfile.TemporaryDirectory() as folder:
        protect(log, "people", signals, known, seed=0).save_sanitizer(Path(folder) / "sanitizer.json")
        return Fitted.load(Path(folder) / "sanitizer.json")


def streamed(fitted: Fitted, log: pd.DataFrame) -> tuple[pd.DataFrame, dict, float]:
    """As a live feed, in which an attack can only hold back what comes after it.

    Gives the release, the causes that held each day back, and the highest evidence as a share of the alarm.
    """
    feed = Feed(fitted, noises_of(1), lambda line: None)
    ((whole, _),) = parts_of(log, assembler_of(fitted, ReadOptions()))
    released, held, highest = [], {}, 0.0
    for part in batches(whole, 1):
        batch = feed.release(part)
        released.append(batch.released[0])
        highest = max(highest, feed.guard.evidence.level.max())
        if causes := set(batch.held) - {Cause.COLD}:
            held.setdefault(pd.Timestamp(part.stamps()[0]).date(), set()).update(causes)
    names = [column.name for column in feed.columns]
    return pd.DataFrame(released, whole.to_frame().index, names).reindex(log.index), held, highest


def _causes(held: dict) -> str:
    return ", ".join(
        f"{cause.label} {days}" for cause, days in Counter(c for day in held.values() for c in day).items()
    )


def simulated() -> None:
    """Eight weeks fit. Eight more are sound, and four have a faulty counter from their first step."""
    days = lost = 0
    for kind in rooms.KINDS:
        log = rooms.room(kind, 112, 0)
        fitted, later = fitted_on(log[: 56 * rooms.DAY], None, ["outdoor"]), log[56 * rooms.DAY :]
        _, held, highest = streamed(fitted, later)
        days, lost = days + 56, lost + len(held)
        report(f"{kind}, sound: highest evidence over the alarm", highest, most=1, note=_causes(held))
        month = later[: 28 * rooms.DAY]
        for name, fault in FAULTS.items():
            released, held, _ = streamed(fitted, month.assign(people=fault(month.people)))
            skill = outsiders_skill(released, month.ffill().fillna(0), "people", ["outdoor"])
            report(f"{kind}, counter {name}: true skill", skill, most=0.1, note=_causes(held))
    report("Simulated sound days held back", lost / days, most=0.05, note=f"{lost} of {days}")


def real() -> None:
    """The first half of each public log fits, and the later half is the feed."""
    if not DATA.is_dir():
        return
    days = lost = 0
    logs = {name: (log, SIGNALS, KNOWN) for name, log in real_rooms().items()} | {"IDLab": (idlab(), ["co2"], [])}
    for name, (log, signals, known) in logs.items():
        day = np.unique(log.index.date, return_inverse=True)[1]
        first = day < (day.max() + 1) / 2
        fitted, later = fitted_on(log[first], signals, known), log[~first]
        if fitted.outcome == "leaks":
            continue
        released, held, _ = streamed(fitted, later)
        dates = set(later.index.date)
        held = {date: causes for date, causes in held.items() if date in dates}
        altered = int((~fitted.sanitizer.silent).sum())
        days, lost = days + len(dates) * bool(altered), lost + len(held)
        note = f"{altered} signals not blank; {len(held)} of {len(dates)} days held back: {_causes(held)}"
        report(
            f"{name}, later half: true skill", outsiders_skill(released, later, "people", known), most=0.1, note=note
        )
    report("Real days held back, where a signal is not blank anyway", lost / days, most=0.05, note=f"{lost} of {days}")


PARTS = {part.__name__: part for part in (simulated, real)}

if __name__ == "__main__":
    logging.disable(logging.WARNING)
    for chosen in sys.argv[1:] or PARTS:
        PARTS[chosen]()
