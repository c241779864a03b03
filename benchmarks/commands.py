"""Whole commands, from their start to their end, each beside its yardstick. Name jobs to run only those.

With --cpu, it compares processor time, which other work on the machine disturbs less than time on the clock.
"""

from __future__ import annotations

import argparse
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import control
import numpy as np

from dynveil.scenarios import load_scenario, run_batch
from dynveil.scenarios.runs.experiment import Experiment
from dynveil.scenarios.sites.build import build_site
from dynveil.sim.batch import probe

from timing import Clock, best, ratio, report

WEEK, SEEDS = 7 * 96, 100


def processor_time() -> float:
    """Of this process and its finished children."""
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def dynveil(*arguments: object) -> tuple[dict, float]:
    """Runs the command into a new folder. Gives its summary, if it wrote one, and its peak GiB."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "dynveil.scenarios.cli", *map(str, arguments), "--out", f"{folder}/out"]
        with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
            _, status, usage = os.wait4(process.pid, 0)
        if status:
            sys.exit(f"failed: {' '.join(command)}")
        summary = Path(folder, "out", "summary.json")
        peak = usage.ru_maxrss / (2**30 if sys.platform == "darwin" else 2**20)
        return json.loads(summary.read_text(encoding="utf-8")) if summary.exists() else {}, peak


def office(clock: Clock) -> None:
    importing = partial(subprocess.run, [sys.executable, "-c", "import control"], check=True)
    times = best(partial(dynveil, "run", "office"), importing, rounds=5, clock=clock)
    ratio("`dynveil run office` / `import control`", *times, most=3)


def week(zones: int, method: str, most: float | None, clock: Clock, noise: float = 0) -> None:
    svd = partial(np.linalg.svd, np.random.default_rng(0).standard_normal((1000, 1000)))
    before, began = best(svd, clock=clock), clock()
    settings = ("--set", f"building.zones={zones}", "--set", f"imperfection.sensor_noise={noise}")
    summary, peak = dynveil("run", "office", *settings, "--steps", WEEK, "--method", method)
    seconds = clock() - began
    assert "attack" in summary and (summary["conclusion"]["outcome"] == "leaks") == (method == "none")
    what = f"A week of {zones:,} zones with `{method}`{' and noisy sensors' if noise else ''}, attacked"
    ratio(f"{what} / an SVD of 1000 x 1000", seconds, np.mean(before + best(svd, clock=clock)), most=most)
    report(f"{what}, peak GiB", peak, most=2)


def batch(clock: Clock) -> None:
    """The peer is given its closed loop and its inputs. `run_batch` starts from the scenario's name."""
    sites = [build_site(load_scenario("office", {"seed": seed})) for seed in range(SEEDS)]
    experiment = Experiment(sites[0])
    system = control.ss(*probe(experiment.loop, np.arange(experiment.loop.layout.width), everything=True), 1)
    inputs = [experiment.feed(site.planned, site.scenario.seed).take(site.steps).T for site in sites]
    starts = [np.append(site.x0, experiment.loop.controller.start) for site in sites]

    def peer() -> list[np.ndarray]:
        return [control.forced_response(system, U=U, X0=start).outputs.T for U, start in zip(inputs, starts)]

    ours = partial(run_batch, "office", range(SEEDS))
    np.testing.assert_allclose(np.concatenate(list(ours().values()), axis=2), peer(), atol=1e-9)
    ratio(f"{SEEDS} `forced_response` calls / `run_batch`", *best(peer, ours, rounds=7, clock=clock), least=10)


def compare(scenario: str, clock: Clock) -> None:
    times = best(*(partial(dynveil, verb, scenario) for verb in ("compare", "run")), rounds=1, clock=clock)
    ratio(f"`dynveil compare {scenario}` / `dynveil run {scenario}`", *times, most=20)


JOBS: dict[str, Callable[[Clock], None]] = {  # the large ones first: on Linux, a child's peak starts from its parent's
    "500": partial(week, 500, "decouple", 30),
    "1000": partial(week, 1000, "decouple", 80),
    "500-raw": partial(week, 500, "none", 30),
    "1000-raw": partial(week, 1000, "none", 80),
    "500-noisy": partial(week, 500, "none", None, noise=0.05),
    "office": office,
    "batch": batch,
    "metered": partial(compare, "metered"),
    "maintenance": partial(compare, "maintenance"),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", metavar="JOB", help=f"of {', '.join(JOBS)}; by default all")
    parser.add_argument("--cpu", action="store_true", help="compare processor time")
    args = parser.parse_args()
    if unknown := [name for name in args.jobs if name not in JOBS]:
        parser.error(f"unknown job {unknown[0]!r}; choose from {', '.join(JOBS)}")
    for name in args.jobs or JOBS:
        JOBS[name](processor_time if args.cpu else time.perf_counter)
