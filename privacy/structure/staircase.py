"""The staircase reduction of Emami-Naeini and Van Dooren (1982), in O(n^3) however long the stairs."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from scipy.linalg.lapack import dtpmqrt, dtpqrt

from ..checks import Array
from .linalg import svd
from .local import times


@dataclass(frozen=True)
class Decision:
    """One split of values into zero and nonzero: the smallest one `kept` and the largest one `dropped`."""

    what: str
    kept: float
    dropped: float
    tol: float

    @property
    def margin(self) -> float:
        """The factor by which the tolerance can move either way before this decision changes."""
        return min(self.kept / self.tol, self.tol / self.dropped if self.dropped else np.inf)


@dataclass
class Judge:
    """Decides what counts as zero, and keeps the record."""

    tol: float
    decisions: list[Decision] = field(default_factory=list)

    def nonzero(self, what: str, values: Array) -> Array:
        keep = values > self.tol
        if values.size:
            kept, dropped = values[keep].min(initial=np.inf), values[~keep].max(initial=0)
            self.decisions.append(Decision(what, float(kept), float(dropped), self.tol))
        return keep

    def rank(self, what: str, singular_values: Array) -> int:
        return int(self.nonzero(what, singular_values).sum())


@dataclass(frozen=True)
class Stairs:
    """The output stays zero for ever exactly on `{(x, u): pinned x = 0, Px x + Pu u = 0}`.

    `pinned` has orthonormal rows, of which `widths[k]` follow from sample `k`. `Pu` has full row rank.
    """

    pinned: Array
    Px: Array
    Pu: Array
    widths: tuple[int, ...]


def staircase(A: Array, B: Array, C: Array, D: Array, judge: Judge, what: str, *, injective: bool = False) -> Stairs:
    """Find the weakly unobservable subspace. `injective` says that `D` has full column rank.

    Each pass takes the newest constraints on `(x, u)`, rotates out the part that an input can satisfy,
    and carries the remaining constraints on `x` one step back in time. The rows that inputs satisfy are
    kept as `[Px, T U]` with `T` triangular and `U` orthonormal, so a pass costs O(n^2) per new row.
    """
    n, p = B.shape
    pinned, count = np.empty((n, n)), 0
    Px, T, U = np.zeros((0, n)), np.zeros((0, 0)), np.zeros((0, p))
    Rx, Ru, widths = C, D, list[int]()  # the newest constraints, `Rx x + Ru u = 0`
    while len(Rx):
        # Rotate out what the inputs that are already constrained can satisfy.
        spill = np.zeros((len(T), p))
        if len(T) and Ru.any():
            along = times(Ru, U.T)
            T, reflectors, factors, _ = dtpqrt(0, min(len(T), 32), T, along)
            rest = np.hstack([Rx, _without(Ru, U)])
            top, rest, _ = dtpmqrt(0, reflectors, factors, np.hstack([Px, spill]), rest, trans="T")
            Px, spill, Rx, Ru = top[:, :n], top[:, n:], rest[:, :n], rest[:, n:]
        # Then what further inputs can.
        if len(T) < p and Ru.any():
            left, s, right = svd(Ru, full=len(Ru) > p)
            r = p if injective else judge.rank(f"{what}: inputs, step {len(widths)}", s[: p - len(T)])
            if r:
                Rx, new = times(left.T, Rx), _reorthogonalised(right[:r], U)
                T = np.block([[T, spill @ new.T], [np.zeros((r, len(T))), np.diag(s[:r])]])
                Px, U, Rx = np.vstack([Px, Rx[:r]]), np.vstack([U, new]), Rx[r:]
        # The rest pins the state.
        r = 0
        if count < n and Rx.any():
            _, s, right = svd(_without(Rx, pinned[:count]))
            r = judge.rank(f"{what}: states, step {len(widths)}", s[: n - count])
            pinned[count : count + r] = _reorthogonalised(right[:r], pinned[:count])
        # What is pinned now must also be pinned one step later.
        newest = pinned[count : count + r]
        Rx, Ru = times(newest, A), times(newest, B)
        count += r
        widths.append(r)
    return Stairs(pinned[:count], _without(Px, pinned[:count]), times(T, U), tuple(widths))


def _without(rows: Array, basis: Array) -> Array:
    """`rows` less their part along the orthonormal rows of `basis`. The second pass removes rounding."""
    for _ in range(2):
        rows = _reorthogonalised(rows, basis)
    return rows


def _reorthogonalised(rows: Array, basis: Array) -> Array:
    """Singular vectors of small singular values lean into `basis` by eps over that value; undo it."""
    return rows - times(times(rows, basis.T), basis) if len(basis) else rows


def reachable(A: Array, B: Array, judge: Judge) -> Array:
    """Orthonormal columns that span the reachable subspace."""
    n, m = B.shape
    return staircase(A.T, np.zeros((n, 0)), B.T, np.zeros((m, 0)), judge, "reachable subspace").pinned.T
