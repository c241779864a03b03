"""The paper's case study over many seeds, beside its published numbers.

The paper gives no parameter values, matrices or seeds, so the match is in shape only.
"""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import replace
from importlib.util import find_spec
from typing import Any

import numpy as np

from ...privacy import Network, Smoother, design
from ...privacy.audit.targets import resolve
from ...privacy.design.admm import Admm
from ...privacy.design.problem import Problem
from ...privacy.design.program import solve_with_cvxpy
from ...privacy.design.sdp import polish, program_for
from ...privacy.design.svd import Factors
from ..reports.published import C_FACTOR, EPSILONS, LOOP_RHO
from ..runs.attack import attack_data
from ..runs.data import RunData
from ..runs.experiment import Experiment
from ..runs.recorder import arrays_of
from ..sites.build import build_site
from ..spec.loading import load_scenario

Row = dict[str, Any]

C_VALUES = (0.05, 0.1, 0.2, 0.35, 0.5, 0.8, 1.0, 1.5, 2.0, 3.0)
SETTLING = 5
PLOTTED_STEPS = 60


def case_study(seed: int) -> dict[str, list[Row]]:
    """Every table's rows for one seed."""
    site = build_site(load_scenario("paper", {"seed": seed}))
    net = site.net.replace(actuated=None)
    found = {"l0_by_c": _by_c(net), "l0_by_epsilon": _by_epsilon(net), "l2_by_rho": _by_rho(net)}
    found |= _closed_loop(seed) | {"timing": _timing(net)}
    return {name: [{"seed": seed} | row for row in rows] for name, rows in found.items()}


def _l0_row(problem: Problem, solver: Admm, c: float) -> Row:
    point = solver.solve(C_FACTOR * c, tol=1e-6, max_iterations=4000)
    gain, z = polish(solver.program, point) or (point.K, point.z)
    found = problem.audit(problem.embed(problem.view.unknown, gain), z)
    return {
        "rank": found.rank,
        "nonzeros": int(np.count_nonzero(gain)),
        "controllable": found.controllable,
        "lemma_covers": sum(found.lemma.values()),
        "protected": sum(found.protected.values()),
    }


def _by_c(net: Network) -> list[Row]:
    problem = Problem(net, resolve(net, None), "unknown")
    solver = Admm(program_for(problem, "l0", 0.1, None))
    return [{"c": c} | _l0_row(problem, solver, c) for c in C_VALUES]


def _by_epsilon(net: Network) -> list[Row]:
    problem = Problem(net, resolve(net, None), "unknown")
    return [{"epsilon": e} | _l0_row(problem, Admm(program_for(problem, "l0", e, None)), 2.0) for e in EPSILONS]


def _by_rho(net: Network) -> list[Row]:
    rows = []
    for rho in range(21, 1, -1):
        theirs = design(net, method="svd", rho=rho)
        ours = design(net, method="l2", rho=rho, z=theirs.z)
        rows.append(
            {
                "rho": rho,
                "rank": theirs.audit.rank,
                "svd_cost": theirs.distortion,
                "l2_cost": ours.distortion,
                "svd_actuation": theirs.actuation,
                "l2_actuation": ours.actuation,
                "lemma_covers": sum(theirs.audit.lemma.values()),
                "protected": sum(theirs.audit.protected.values()),
                "persistent": sum(theirs.audit.persistent.values()),
            }
        )
    return rows


def _closed_loop(seed: int) -> dict[str, list[Row]]:
    """With zero-mean `G` and `H`, and with positive ones, whose outputs are far larger: the paper says neither."""
    scenario = load_scenario("paper", {"seed": seed, "design.rho": LOOP_RHO})
    site, rng = build_site(scenario), np.random.default_rng(seed)
    positive = site.net.replace(C=rng.random(site.net.C.shape), D=rng.random(site.net.D.shape))
    rows, steps = [], []
    for entries, net in (("normal", site.net), ("uniform", positive)):
        arrays = arrays_of(Experiment(replace(site, net=net, plant=net)))
        for release, truth in (("released", "y_true"), ("dp", "y_baseline")):
            error = np.linalg.norm(arrays[f"y_{release}"] - arrays[truth], axis=1) / np.linalg.norm(
                arrays[truth], axis=1
            )
            attacked = attack_data(RunData.of(arrays, release), scenario.model_dump(), [Smoother()])
            label = {"entries": entries, "release": "svd" if release == "released" else "DP"}
            worst = float(error[SETTLING:].max())
            rows.append(
                label
                | {"worst_disutility": worst, "under_10_percent": worst < 0.1, "skill": attacked.headline.skill.value}
            )
            steps += [label | {"step": k, "disutility": float(value)} for k, value in enumerate(error[:PLOTTED_STEPS])]
    return {"closed_loop": rows, "disutility": steps}


def _timing(net: Network) -> list[Row]:
    problem = Problem(net, resolve(net, None), None)
    program, D, F = (
        program_for(problem, "l2", None, None),
        problem.view.pencil(problem.default_z),
        problem.F(problem.view.unknown),
    )
    solvers: dict[str, Callable[[], object]] = {
        "Algorithm 1": lambda: Factors.of(D, F).gain(LOOP_RHO),
        "l2-sdp, ADMM": lambda: Admm(program).solve(1.0),
    }
    if find_spec("cvxpy"):
        import cvxpy  # noqa: F401  (so that its import is not timed)

        solvers["l2-sdp, CVXPY"] = lambda: solve_with_cvxpy(program, 1.0)
    rows = []
    for name, solve in solvers.items():
        began = time.perf_counter()
        solve()
        rows.append({"solver": name, "seconds": time.perf_counter() - began})
    return rows
