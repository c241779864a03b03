"""The trajectories of a system that release nothing but zeros.

The subspaces are the weakly unobservable and the controllable weakly unobservable ones of Trentelman, Stoorvogel and
Hautus (2001), chapter 7. On the first, the release stays zero exactly while `Px x + Pu u = 0`.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg

from ..checks import Array
from .balance import Scaling, balance
from .linalg import EPS, complement, riccati_gain, solve_transposed, svd
from .local import times
from .staircase import Judge, staircase

TOLERANCE = 1e-10


def cancelled(whole: Array, sizes: Array) -> Array:
    """`whole` with zeros where its terms, of the given `sizes`, cancel to the last bits."""
    return np.where(np.abs(whole) <= 4 * EPS * sizes, 0.0, whole)


@dataclass(frozen=True)
class Balanced:
    """A system in balanced units."""

    A: Array
    B: Array
    C: Array
    D: Array
    scaling: Scaling

    @classmethod
    def of(cls, whole: Array, n: int, sizes: Array | None = None) -> Balanced:
        """From `[[A, B], [C, D]]` and, where entries are sums, the sizes of their terms."""
        sizes = np.abs(whole) if sizes is None else sizes
        scaling = balance(sizes, n)
        M = scaling.apply(cancelled(whole, sizes))
        return cls(M[:n, :n], M[:n, n:], M[n:, :n], M[n:, n:], scaling)


class Geometry:
    """Subspaces of a balanced system, each as orthonormal columns.

    `V` holds the states from which some input keeps the output at zero. Within it, and in its
    coordinates, `fresh` holds those reached from rest with zero output, and `lasting` those that such
    trajectories can still visit after any number of steps.
    """

    def __init__(self, system: Balanced, tol: float = TOLERANCE) -> None:
        self.system, self.judge = system, Judge(tol)
        self.stairs = staircase(system.A, system.B, system.C, system.D, self.judge, "unobservable subspace")
        self.V = V = complement(self.stairs.pinned)
        self.A, self.B = times(V.T, times(system.A, V)), times(V.T, system.B)
        self.Px, self.Pu = times(self.stairs.Px, V), self.stairs.Pu
        self.dimension = V.shape[1]
        self.free_inputs = self.Pu.shape[1] - len(self.Pu)
        self.settling = 0

    @property
    def normal_rank(self) -> int:
        return len(self.V) + len(self.Pu)

    def moves(self, S: Array) -> tuple[Array, Array]:
        """A basis `(x, u)` of the pairs that keep the output at zero with `x` in `S`."""
        basis = complement(np.hstack([self.Px @ S, self.Pu]))
        return S @ basis[: S.shape[1]], basis[S.shape[1] :]

    def image(self, S: Array) -> Array:
        """Where zero-output trajectories go in one step from `S`."""
        x, u = self.moves(S)
        left, s, _ = svd(self.A @ x + self.B @ u)
        return left[:, : self.judge.rank("image of a subspace", s)]

    @cached_property
    def fresh(self) -> Array:
        if not self.free_inputs or not self.dimension:
            return np.zeros((self.dimension, 0))
        dual = (self.A.T, self.Px.T, self.B.T, self.Pu.T)
        return staircase(*dual, self.judge, "hidden reachable subspace", injective=True).pinned.T

    @cached_property
    def lasting(self) -> Array:
        d = self.dimension
        if self.fresh.shape[1] == d:
            return np.eye(d)
        # Run time backwards: the "input" picks a move that ends in the present state.
        x, u = self.moves(np.eye(d))
        back = staircase(np.zeros((d, d)), x, np.eye(d), -(self.A @ x + self.B @ u), self.judge, "zeros at the origin")
        self.settling = len(back.widths) - 1
        return complement(back.pinned)

    @cached_property
    def friend(self) -> tuple[Array, Array]:
        """`(F, N)` such that the inputs which keep the output at zero are `F x + N w`."""
        Q, R = np.linalg.qr(self.Pu.T, mode="complete")
        r = len(self.Pu)
        return -Q[:, :r] @ solve_transposed(R[:r], self.Px), Q[:, r:]

    @cached_property
    def bounded_friend(self) -> Array:
        """An `F` that also spends the free inputs on making `fresh` stable."""
        (F, N), R, rate = self.friend, self.fresh, 2.0**self.system.scaling.time
        if not R.shape[1]:
            return F
        inner = (rate * R.T @ (self.A + self.B @ F) @ R, rate * R.T @ self.B @ N)
        return np.asarray(F - N @ riccati_gain(*inner, np.eye(R.shape[1]), np.eye(N.shape[1])) @ R.T)

    @cached_property
    def zero_pencil(self) -> tuple[Array, Array, Array, Array]:
        """`(M, E, x, u)`: the zeros are the eigenvalues of `(M, E)`, and `(x, u)` lifts eigenvectors."""
        rest = complement(self.fresh.T)
        silent = np.hstack([self.Px @ rest, self.Pu])
        basis = complement(np.vstack([silent, self._free_rows(rest.shape[1])]))
        E, u = np.split(basis, [rest.shape[1]])
        x = rest @ E
        return rest.T @ (self.A @ x + self.B @ u), E, x, u

    def _free_rows(self, states: int) -> Array:
        return np.hstack([np.zeros((self.free_inputs, states)), self.friend[1].T])

    @cached_property
    def zeros(self) -> Array:
        M, E, _, _ = self.zero_pencil
        found = scipy.linalg.eigvals(M, E) if len(M) else np.zeros(0)
        return np.sort_complex(found * 2.0**self.system.scaling.time)
