"""The ADMM beside CVXPY with SCS on the paper's l0 program, and the exact designs beside one SVD."""

from __future__ import annotations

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
GAPS = (1e-4, 1e-3)  # the first is the default


def race(zones: int, seed: int, c: float, rounds: int) -> list[float]:
    """From a cold start: the times of SCS and of the ADMM at each gap, then how far each objective is from SCS's."""
    net = Building.of(zones).network(release="random", seed=seed).replace(actuated=None)
    program, found = program_for(Problem(net, resolve(net, None), "unknown"), "l0", 0.1, None), {}

    def solve(gap: float | None) -> None:
        found[gap] = (Admm(program).solve(c, gap) if gap else solve_with_cvxpy(program, c, **SCS)).objective

    times = best(*(partial(solve, gap) for gap in (None, *GAPS)), rounds=rounds)
    return times + [abs(found[gap] / found[None] - 1) for gap in GAPS]


def large(method: str) -> object:
    return design(Building.of(1000).network(), "inputs", method).audit.verdicts


if __name__ == "__main__":
    for zones, rounds, target in ((10, 3, 10), (30, 1, 25)):
        theirs, *ours = np.array([race(zones, seed, c, rounds) for seed in SEEDS for c in WEIGHTS]).T
        for gap, times, apart in zip(GAPS, ours, ours[len(GAPS) :]):
            ratio(f"SCS / ADMM, {zones} zones, proved gap {gap:g}", theirs.sum(), times.sum(), least=target)
            report("Its largest relative difference in objective", apart.max(), most=1e-4)
    net = Building.of(1000).network()
    pencil = np.block([[0.5 * np.eye(net.n) - net.A, -net.B], [net.G, net.H]])
    for method in ("l2", "decouple"):
        times = best(partial(large, method), partial(np.linalg.svd, pencil), rounds=2)
        ratio(f"`{method}` with its audit / one SVD of the pencil, 1,000 zones", *times, most=10)
        report(f"`{method}`, 1,000 zones, peak GiB", peak_gib(partial(large, method)), most=2)
