"""`design()`: pick a method, and hold its answer to the audit."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .. import checks
from ..audit.targets import TargetSpec, resolve
from ..checks import Array
from ..errors import InfeasibleError, InputError, listing, unknown_name
from ..model.network import Network
from . import decouple, l2, sdp, sparse, svd
from .problem import Problem, Solution
from .result import Design


def _none(problem: Problem, rho: int | None, z: float | None) -> Solution:
    return Solution(problem.zero(), z)


METHODS: dict[str, Callable[..., Solution]] = {
    "none": _none,
    "svd": svd.solve,
    "l2": l2.solve,
    "l0-sdp": partial(sdp.solve, "l0"),
    "l2-sdp": partial(sdp.solve, "l2"),
    "sparse": sparse.solve,
    "decouple": decouple.solve,
}


def options_of(method: str) -> list[str]:
    parameters = inspect.signature(METHODS[method]).parameters.values()
    return [parameter.name for parameter in parameters if parameter.kind is parameter.KEYWORD_ONLY]


def design(
    net: Network,
    targets: TargetSpec = None,
    method: str = "decouple",
    rho: int | None = None,
    z: float | None = None,
    *,
    controls: str | None = None,
    **options: Any,
) -> Design:
    """Design a perturbation that protects `targets`, or raise `InfeasibleError`.

    With `rho`, the method only brings the pencil's rank below it, and the audit may say anything.
    `controls="unknown"` designs against a requester who does not know the control inputs. Options:

    - `decouple`: `hidden`, the number of input directions to hide (default all).
    - `l2`: `actuation_weight`.
    - `sparse`: `mask` (shaped like `K`), `sensors` (names), `links` (pairs of agents).
    - `l0-sdp`, `l2-sdp`: `c` (default: search), `epsilon`, `solver` ("admm" or "cvxpy").
    """
    if not isinstance(net, Network):
        raise InputError(f"net must be a Network, not {type(net).__name__}")
    valid = options_of(checks.choice("method", method, METHODS))
    for key in set(options) - set(valid):
        raise unknown_name(f"option of the method {method}:", key, valid)
    rho = None if rho is None else checks.whole("rho", rho, 1)
    z = None if z is None else checks.number("z", z)
    problem = Problem(net, resolve(net, targets), controls)
    solution = METHODS[method](problem, rho, z, **options)
    K = net.gain(solution.K + 0.0)
    found = solution.audit or problem.audit(K, solution.z)
    if method != "none":
        if rho is None and (bare := [name for name, safe in found.protected.items() if not safe]):
            only_states = found.persistent and not set(bare) & set(found.persistent)
            advice = 'target only the "inputs", or ' if only_states else ""
            raise InfeasibleError(f"{method} leaves {listing(bare)} exposed; {advice}try the method l2 or sparse")
        if net.controls and not problem.keeps_controllability(K):
            raise InfeasibleError(
                f"this {method} design would cost the controls part of their controllability; try a larger "
                "rho, other targets, or actuate only the controls"
            )
    notes = solution.notes + _blanked(net, K) + _overlooked(problem, K)
    return Design(net, method, K, found.z, found, solution.rho, solution.c, notes, problem.targets)


def _overlooked(problem: Problem, K: Array) -> tuple[str, ...]:
    """What a user may not have meant: pushing private inputs, which is the default, and leaving some out."""
    net, notes = problem.net, []
    private = dict(zip(net.private, net.index(net.private).tolist()))
    if pushed := [name for name, j in private.items() if K[j].any()]:
        notes.append(
            f"K changes the private inputs themselves ({listing(pushed)}). If they cannot be actuated, as people "
            "cannot, this design protects nothing: name the inputs that can be (actuated, --actuated)."
        )
    targeted = np.count_nonzero(problem.targets.weights[:, net.n :], axis=0)
    if left := [name for name, j in private.items() if not targeted[j]]:
        notes.append(f"The design is not meant to protect these private inputs, which are no targets: {listing(left)}.")
    return tuple(notes)


def _blanked(net: Network, K: Array) -> tuple[str, ...]:
    """The cheapest way to hide something is often to stop releasing it; say so when `K` does that."""
    before = np.hstack([net.G, net.H])
    after = before + net.H @ K[: net.p] + net.Pi @ K[net.p :]
    blank = np.abs(after).max(axis=1) < 1e-9 * np.abs(before).max(axis=1)
    names = [name for name, gone in zip(net.released, blank) if gone]
    return (f"K blanks {len(names)} of {net.q} released outputs: {listing(names)}.",) if names else ()
