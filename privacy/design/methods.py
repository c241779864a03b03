"""`design()`: pick a method, and hold its answer to the audit."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any

from .. import checks
from ..audit.targets import TargetSpec, resolve
from ..errors import InfeasibleError, InputError, listing, unknown_name
from ..model.network import Network
from . import decouple, l2, sdp, sparse, svd
from .problem import Problem, Solution
from .remarks import remarks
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
    notes = solution.notes + remarks(net, problem.targets, K)
    return Design(net, method, K, found.z, found, solution.rho, solution.c, notes, problem.targets)
