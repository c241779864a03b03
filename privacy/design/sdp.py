"""Designs from the paper's convex programs: search over `c`, polish, audit."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.sparse.linalg

from .. import checks
from ..checks import Array
from ..errors import InfeasibleError
from ..model.wiring import realise
from ..structure.linalg import solve_in_range, svd
from .admm import Admm
from .problem import Problem, Solution
from .program import Point, Program, solve_with_cvxpy

C_GRID = tuple(0.05 * 1.5**i for i in range(32))
BISECTIONS = 3


def program_for(problem: Problem, kind: str, epsilon: float | None, z: float | None) -> Program:
    """The paper's program on the unknown inputs, less the entries that no actuator could realise."""
    net, inputs = problem.net, problem.view.unknown
    F, mask = problem.F(inputs), None
    stuck = np.flatnonzero(~solve_in_range(net.B[:, problem.actuated], net.B[:, inputs])[1])
    if len(stuck):
        mask = np.ones((F.shape[1], net.n + len(inputs)))
        mask[stuck] = 0
        if epsilon is not None:
            mask[: len(inputs), net.n + stuck] = 0
            if epsilon > 1:
                raise InfeasibleError(
                    f"epsilon={epsilon:g} forces a perturbation on {net.inputs[inputs[stuck[0]]]}, which no "
                    "actuator can realise; any epsilon up to 1 is feasible"
                )
    return Program(kind, problem.view.pencil(0.0), F, net.n, epsilon, z, mask)


def polish(program: Program, point: Point) -> tuple[Array, float] | None:
    """Move the point onto `rank = point.rank` exactly, keeping its support, or give None.

    The nuclear norm leaves singular values that are small but not zero. Each Newton step is the least
    change that zeroes the pencil between its trailing singular subspaces.
    """
    K, z, support = point.K, point.z, point.K != 0
    free_z = float(program.z is None)
    for _ in range(25):
        U, s, Vt = svd(program.pencil(K, z), full=True)
        if s[point.rank :].max(initial=0) <= 4e-15 * max(s[0], float(np.abs(program.base).max())):
            least = np.linalg.eigvalsh(K[program.block]).min(initial=np.inf)
            return (K, z) if least > program.floor - 0.01 * (program.epsilon or 0) else None
        left, right = U[:, point.rank :].T, Vt[point.rank :].T
        change, shift = _newton(program, support, left, right, free_z, program.pencil(K, z))
        if np.abs(change).max() > 0.5 * max(1.0, np.abs(K).max()):
            break
        K, z = K + change, z + shift
    return None


def _newton(
    program: Program, support: Array, left: Array, right: Array, free_z: float, pencil: Array
) -> tuple[Array, float]:
    """The least `(dK, dz)` on the `support` with `left (pencil + F dK + dz E) right = 0`, by LSQR."""
    F, E = left @ program.F, free_z * left @ program.E @ right

    def unpack(step: Array) -> Array:
        return program.structured(step[:-1].reshape(program.shape) * support)

    def forward(step: Array) -> Array:
        return np.asarray(F @ unpack(step) @ right + step[-1] * E).ravel()

    def backward(residual: Array) -> Array:
        R = residual.reshape(E.shape)
        return np.append(program.structured(F.T @ R @ right.T) * support, np.vdot(E, R))

    operator = scipy.sparse.linalg.LinearOperator((E.size, support.size + 1), forward, backward, dtype=float)
    goal = -(left @ pencil @ right).ravel()
    step = scipy.sparse.linalg.lsqr(operator, goal, atol=1e-8, btol=1e-8, iter_lim=500)[0]
    return unpack(step), free_z * float(step[-1])


def solve(
    kind: str, problem: Problem, *, c: float | None = None, epsilon: float | None = 0.1, solver: str = "admm"
) -> Solution:
    rho = problem.rho
    epsilon = None if epsilon is None else checks.number("epsilon", epsilon, above=0)
    program = program_for(problem, kind, epsilon, problem.z)
    minimise: Callable[[float], Point] = partial(solve_with_cvxpy, program)
    if checks.choice("solver", solver, ("admm", "cvxpy")) == "admm":
        minimise = partial(Admm(program).solve, tol=1e-6, max_iterations=3000)
    ranks = []

    def attempt(c: float) -> Solution | None:
        point = minimise(c)
        ranks.append(point.rank)
        if (rho is not None and point.rank >= rho) or (polished := polish(program, point)) is None:
            return None
        K = realise(problem.net, problem.embed(problem.view.unknown, polished[0]))
        found = problem.audit(K, polished[1])
        passed = problem.accepts(K, found) if rho is None else found.rank < rho
        notes: tuple[str, ...] = ()
        if not point.converged and (point.gap is None or point.gap > 1e-4):
            notes = ("The solver stopped short of the optimum, so K may cost more than it needs to.",)
        return Solution(K, polished[1], rho, notes, found, c) if passed else None

    below = 0.0
    for value in C_GRID if c is None else (checks.number("c", c, above=0),):
        if best := attempt(value):
            for _ in range(BISECTIONS if below else 0):
                middle = float(np.sqrt(below * value))
                if better := attempt(middle):
                    best, value = better, middle
                else:
                    below = middle
            return best
        below = value
    goal = "protects every target" if rho is None else f"has rank below rho={rho}"
    where = f"at c={c:g}; leave c out to search for one" if c else f"for c up to {C_GRID[-1]:.3g}; try sparse or l2"
    raise InfeasibleError(f"{kind}-sdp reached rank {min(ranks)} but found no K that {goal} {where}")
