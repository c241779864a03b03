"""The paper's two convex programs, and their solution by CVXPY."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg.lapack import dsyevd

from ..checks import Array
from ..errors import InfeasibleError, InputError
from ..structure.linalg import norm2

SCS = {"solver": "SCS", "eps": 1e-5}  # CVXPY's own default for these programs


@dataclass(frozen=True)
class Program:
    """Minimise `cost(K) + c * nuclear_norm(D(z) + F K)` with `K_SI` symmetric, `I + K_SI >= epsilon I`.

    The cost is `sum(abs(K))` for "l0" and `norm2([H, Pi] K)` for "l2". `base` is `D(0)`. `z` is free
    unless given. `epsilon=None` drops the condition on `K_SI`. Entries outside `mask` stay zero.
    """

    kind: str
    base: Array
    F: Array
    n: int
    epsilon: float | None = 0.1
    z: float | None = None
    mask: Array | None = None

    @property
    def shape(self) -> tuple[int, int]:
        return self.F.shape[1], self.base.shape[1]

    @cached_property
    def m(self) -> int:
        """Size of the constrained block, `K[:m, n:n + m]`."""
        return 0 if self.epsilon is None else self.base.shape[1] - self.n

    @cached_property
    def block(self) -> tuple[slice, slice]:
        return slice(self.m), slice(self.n, self.n + self.m)

    @cached_property
    def floor(self) -> float:
        """The least eigenvalue that `K_SI` may have."""
        return (self.epsilon or 0.0) - 1

    @cached_property
    def E(self) -> Array:
        """The derivative of the pencil in `z`."""
        E = np.zeros(self.base.shape)
        E[: self.n, : self.n] = np.eye(self.n)
        return E

    @cached_property
    def offset(self) -> Array:
        """The part of the pencil that no variable changes."""
        return self.base if self.z is None else self.base + self.z * self.E

    def pencil(self, K: Array, z: float) -> Array:
        return np.asarray(self.base + z * self.E + self.F @ K)

    def objective(self, K: Array, z: float, c: float) -> float:
        cost = np.abs(K).sum() if self.kind == "l0" else norm2(self.F[self.n :] @ K)
        return float(cost + c * np.linalg.svd(self.pencil(K, z), compute_uv=False).sum())

    def structured(self, K: Array) -> Array:
        """The nearest matrix with a symmetric `K_SI` and zeros outside the mask."""
        out = K.copy() if self.mask is None else K * self.mask
        out[self.block] = (out[self.block] + out[self.block].T) / 2
        return out

    def feasible(self, K: Array) -> Array:
        """A point that meets every constraint, close to a `K` that nearly does."""
        out = self.structured(K)
        least = dsyevd(out[self.block], compute_v=0)[0][0] if self.m else np.inf
        if least < self.floor < 0:
            out[self.block] *= self.floor / least
        elif least < self.floor:
            out[self.block] += (self.floor - least) * np.eye(self.m)
        return out


@dataclass(frozen=True)
class Point:
    """A feasible point. `gap` bounds its relative distance from the optimum, where the solver can tell."""

    K: Array
    z: float
    objective: float
    rank: int
    converged: bool
    gap: float | None = None
    iterations: int | None = None


def solve_with_cvxpy(program: Program, c: float, **settings: Any) -> Point:
    try:
        import cvxpy as cp
    except ImportError:
        raise InputError('solver="cvxpy" needs CVXPY: install dynveil with its "cvxpy" extra') from None
    K, z = cp.Variable(program.shape), cp.Variable()
    cost = cp.sum(cp.abs(K)) if program.kind == "l0" else cp.sigma_max(program.F[program.n :] @ K)
    needs = [] if program.z is None else [z == program.z]
    if program.m:
        block = cp.Variable((program.m, program.m), symmetric=True)
        needs += [K[program.block] == block, block >> program.floor * np.eye(program.m)]
    if program.mask is not None:
        needs.append(cp.multiply(1 - program.mask, K) == 0)
    task = cp.Problem(cp.Minimize(cost + c * cp.normNuc(program.base + z * program.E + program.F @ K)), needs)
    # An interior-point solver is exact but needs memory in the fourth power of the size.
    task.solve(**(settings or ({"solver": "CLARABEL"} if sum(program.base.shape) <= 80 else SCS)))
    if K.value is None:
        raise InfeasibleError(f"CVXPY found no solution at c={c:g}: {task.status}")
    # A conic solver's point can break the constraints, whatever its status, so repair and re-evaluate.
    gain = program.feasible(np.where(np.abs(K.value) < 1e-6, 0.0, K.value))
    at = float(z.value) if program.z is None else program.z
    value = program.objective(gain, at, c)
    rank = int(np.linalg.matrix_rank(program.pencil(gain, at), tol=1e-5 * max(1.0, norm2(program.base))))
    return Point(gain, at, value, rank, task.status == "optimal" and value <= task.value + 1e-3 * abs(value))
