"""A 1,000-zone building, from scenario to report."""

from __future__ import annotations

import tempfile
import time
from functools import partial
from pathlib import Path

from dynveil.scenarios import run

from timing import peak_gib, ratio, report

WEEK = 7 * 96


def timed(steps: int, notes: Path) -> None:
    """Notes the whole time, and the time in the loop: from its first release to its last flush."""
    began, marks = time.perf_counter(), []

    def mark(*ignored: object) -> None:
        marks.append(time.perf_counter())

    with tempfile.TemporaryDirectory() as folder:
        run("office", folder, steps=steps, settings={"building.zones": 1000}, requester=mark, progress=mark)
    notes.write_text(f"{time.perf_counter() - began} {marks[-1] - marks[0]}")


if __name__ == "__main__":
    times = []
    with tempfile.TemporaryDirectory() as folder:
        for label, steps in (("a week", WEEK), ("ten weeks", 10 * WEEK)):
            notes = Path(folder) / "times"
            report(f"1,000 zones, {label}, peak GiB", peak_gib(partial(timed, steps, notes)), most=2)
            times.append([float(value) for value in notes.read_text().split()])
    ratio("1,000 zones, ten weeks / one week, in the loop", times[1][1], times[0][1], most=12)
    ratio("The same, with design, audits and report", times[1][0], times[0][0])
