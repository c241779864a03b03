"""The ADMM beside CVXPY with SCS on the paper's l0 program, and the exact designs beside one SVD."""

from __future__ import annotations

import os
import subprocess
import sys
from functools import partial

import numpy as np

from dynveil.privacy import design
from dynveil.privacy.audit.targets import resolve
from dynveil.privacy.design.admm import Admm
from dynveil.privacy.design.problem import Problem
from dynveil.privacy.design.program import SCS, solve_with_cvxpy
from dynveil.privacy.design.sdp import program_for
from dynveil.scenarios import Building

from timing import best, peak_gib, ratio, report

SEEDS, WEIGHTS = (0, 1, 2), (0.5, 1.0, 2.0, 3.0)
OTHER_WORK = "import numpy as np\nM = np.ones((600, 600))\nwhile True: M @ M"


def race(zones: int, seed: int, c: float, rounds: int) -> list[float]:
    """From a cold start: the times of SCS and of the ADMM to a proved 1e-4, and how far apart their objectives are."""
    net = Building.of(zones).network(release="random", seed=seed).replace(actuated=None)
    program, found = program_for(Problem(net, resolve(net, None), "unknown"), "l0", 0.1, None), {}

    def scs() -> None:
        found["scs"] = solve_with_cvxpy(program, c, **SCS).objective

    def admm() -> None:
        found["admm"] = Admm(program).solve(c, 1e-4).objective

    return [*best(scs, admm, rounds=rounds), abs(found["admm"] / found["scs"] - 1)]


def races(setting: str) -> None:
    for zones, rounds, target in ((10, 3, 20), (30, 1, 50)):
        theirs, ours, apart = np.array([race(zones, seed, c, rounds) for seed in SEEDS for c in WEIGHTS]).T
        ratio(f"SCS / ADMM, {zones} zones, {setting}", theirs.sum(), ours.sum(), least=target)
        report("Its largest relative difference in objective", apart.max(), most=1e-4)


def large(method: str) -> object:
    return design(Building.of(1000).network(), "inputs", method).audit.verdicts


if __name__ == "__main__":
    races("alone")
    with subprocess.Popen([sys.executable, "-c", OTHER_WORK], env=os.environ | {"OPENBLAS_NUM_THREADS": "1"}) as busy:
        try:
            races("beside other work")
        finally:
            busy.kill()
    net = Building.of(1000).network()
    pencil = np.block([[0.5 * np.eye(net.n) - net.A, -net.B], [net.G, net.H]])
    for method in ("l2", "decouple"):
        times = best(partial(large, method), partial(np.linalg.svd, pencil), rounds=2)
        ratio(f"`{method}` with its audit / one SVD of the pencil, 1,000 zones", *times, most=10)
        report(f"`{method}`, 1,000 zones, peak GiB", peak_gib(partial(large, method)), most=2)
