"""What the benchmarks share: fair timing, peak memory, and one row of the result table."""

from __future__ import annotations

import multiprocessing
import resource
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor

import numpy as np

Clock = Callable[[], float]


def best(*jobs: Callable[[], object], rounds: int = 3, clock: Clock = time.perf_counter) -> list[float]:
    """Each job's shortest time, in seconds. They take turns, so a slow spell of the machine hits all alike."""
    times = np.empty((rounds, len(jobs)))
    for row in times:
        for j, job in enumerate(jobs):
            began = clock()
            job()
            row[j] = clock() - began
    return list(times.min(axis=0))


def _peak_after(job: Callable[[], object]) -> float:
    job()
    if sys.platform == "darwin":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**30
    with open("/proc/self/status") as status:  # on Linux, ru_maxrss starts from the parent's peak
        return next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) / 2**20


def peak_gib(job: Callable[[], object]) -> float:
    """Peak resident memory of a fresh process that does `job`, imports included."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_peak_after, job).result()


def report(what: str, value: float, *, most: float | None = None, least: float | None = None, note: str = "") -> None:
    target, met = "", ""
    if most is not None:
        target, met = f"≤ {most:g}", "met" if value <= most else "MISSED"
    if least is not None:
        target, met = f"≥ {least:g}", "met" if value >= least else "MISSED"
    print(f"| {what} | {value:.3g} | {target} | {met} | {note} |", flush=True)


def ratio(what: str, top: float, bottom: float, **target: float) -> None:
    report(what, top / bottom, note=f"{top:.3g} s / {bottom:.3g} s", **target)  # type: ignore[arg-type]


def exponent(sizes: list[int], seconds: list[float]) -> float:
    """The slope of time against size, on log scales."""
    return float(np.polyfit(np.log(sizes), np.log(seconds), 1)[0])
