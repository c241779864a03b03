"""`design()`: pick a method, and hold its answer to the audit."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..audit import Audit
from ..audit.targets import TargetSpec, resolve
from ..checks import Array
from ..errors import InfeasibleError, InputError, listing, unknown_name
from ..model.network import Network
from ..model.wiring import unactuated_rows
from . import decouple, l2, sdp, sparse, svd
from .problem import Problem, Solution
from .remarks import remarks
from .result import Design

Method = Callable[..., Solution | ArrayLike]  # method(problem, **options)


def _none(problem: Problem) -> Solution:
    return Solution(problem.zero(), problem.z)


METHODS: dict[str, Callable[..., Solution]] = {
    "none": _none,
    "svd": svd.solve,
    "l2": l2.solve,
    "l0-sdp": partial(sdp.solve, "l0"),
    "l2-sdp": partial(sdp.solve, "l2"),
    "sparse": sparse.solve,
    "decouple": decouple.solve,
}


def name_of(method: str | Method) -> str:
    """What tables call a method. A user's own never passes for a built-in one."""
    if isinstance(method, str):
        return method
    inner = getattr(method, "func", method)  # a functools.partial has no name of its own
    name = str(getattr(inner, "name", None) or getattr(inner, "__name__", type(inner).__name__)).strip("<>")
    return f"own {name}" if name in (*METHODS, "given") else name


def options_of(method: str) -> list[str]:
    parameters = inspect.signature(METHODS[method]).parameters.values()
    return [parameter.name for parameter in parameters if parameter.kind is parameter.KEYWORD_ONLY]


def design(
    net: Network,
    targets: TargetSpec = None,
    method: str | Method = "decouple",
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

    `method` may also be your own `method(problem, **options)`, which gets a `Problem` and returns `K` or a
    `Solution`, as the built-in ones do. It is held to the same audit.
    """
    if not isinstance(net, Network):
        raise InputError(f"net must be a Network, not {type(net).__name__}")
    rho = None if rho is None else checks.whole("rho", rho, 1)
    z = None if z is None else checks.number("z", z)
    problem, name = Problem(net, resolve(net, targets), controls, rho, z), name_of(method)
    solution = _own(method, problem, options) if callable(method) else _built_in(method, problem, options)
    K = net.gain(solution.K + 0.0)  # the sum turns -0.0 into 0.0
    found = solution.audit or problem.audit(K, solution.z)
    if name != "none":
        _require_success(name, problem, K, found)
    notes = solution.notes + remarks(net, problem.targets, K)
    return Design(net, name, K, found.z, found, solution.rho, solution.c, notes, problem.targets)


def _built_in(method: str, problem: Problem, options: dict[str, Any]) -> Solution:
    valid = options_of(checks.choice("method", method, METHODS))
    for key in set(options) - set(valid):
        raise unknown_name(f"option of the method {method}:", key, valid)
    return METHODS[method](problem, **options)


def _own(method: Method, problem: Problem, options: dict[str, Any]) -> Solution:
    """A user's answer, checked, and without any audit that came with it."""
    name = name_of(method)
    try:
        inspect.signature(method).bind(problem, **options)
    except TypeError as error:
        raise InputError(f"the method {name} must take (problem, **options): {error}") from None
    answer = method(problem, **options)
    if answer is None:
        raise InputError(f"the method {name} returned nothing; it must return K")
    solution = answer if isinstance(answer, Solution) else Solution(np.asarray(answer), problem.z, problem.rho)
    try:
        K = problem.net.gain(solution.K)
    except InputError as error:
        raise InputError(f"the method {name}: {error}") from None
    if stuck := unactuated_rows(problem.net, K):
        raise InputError(f"the method {name} perturbs {listing(stuck)}, which this model does not actuate")
    notes = (solution.notes,) if isinstance(solution.notes, str) else tuple(solution.notes)
    found = problem.audit(K, solution.z)
    if problem.rho is not None and found.rank >= problem.rho:
        raise InfeasibleError(f"{name} leaves the pencil with rank {found.rank}, which is not below rho={problem.rho}")
    return replace(solution, K=K, notes=notes, audit=found)


def _require_success(method: str, problem: Problem, K: Array, found: Audit) -> None:
    if problem.rho is None and (bare := [name for name, safe in found.protected.items() if not safe]):
        only_states = found.persistent and not set(bare) & set(found.persistent)
        advice = 'target only the "inputs", or ' if only_states else ""
        advice += "try the method l2 or sparse" if method in METHODS else "audit that K as it is with Design.of"
        raise InfeasibleError(f"{method} leaves {listing(bare)} exposed; {advice}")
    if problem.net.controls and not problem.keeps_controllability(K):
        raise InfeasibleError(
            f"this {method} design would cost the controls part of their controllability; try a larger "
            "rho, other targets, or actuate only the controls"
        )
