"""Lower bounds on the paper's convex programs, from the ADMM's multipliers.

Take any `Y` with `norm2(Y) <= c`, any `L <= 0`, and the slope `S = F' Y + L` on the entries of `K`. If `abs(S) <= 1`,
then every feasible `K` of the l0 program costs at least `<Y, D(z)> - floor trace(L)`. Where `z` is free, the state
block of `Y` must also have zero trace. That is weak duality (Boyd and Vandenberghe, 2004, section 5.2).
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg.lapack import dsyevd

from ..checks import Array
from .program import Program

REPAIR_STEPS = 25
ON_THE_EDGE = 0.998  # of c squared


@dataclass(frozen=True)
class Dual:
    """The multipliers `Y` of the pencil and `L` of the condition on `K_SI`."""

    program: Program
    c: float
    Y: Array
    L: Array

    @cached_property
    def slope(self) -> Array:
        return _slope(self.program, self.Y, self.L)

    @cached_property
    def excess(self) -> float:
        """How far the steepest slope is over 1."""
        return max(0.0, float(np.abs(self.slope).max()) - 1)

    @cached_property
    def value(self) -> float:
        return float(np.vdot(self.Y, self.program.offset) - self.program.floor * self.L.trace())

    def balanced(self) -> Dual:
        """With no slope left along a free `z`."""
        p = self.program
        return self if p.z is not None else Dual(p, self.c, self.Y - self.Y[: p.n].trace() / p.n * p.E, self.L)

    def proved(self) -> float:
        """The bound for l0, after forcing every condition to hold. It takes nothing on trust from the iteration."""
        p, Y = self.program, self.balanced().Y
        L = (self.L + self.L.T) / 2
        if p.m:
            L -= max(0.0, _largest_eigenvalue(L)) * np.eye(p.m)
        dual, gram = Dual(p, self.c, Y, L), Y.dot(Y.T) if len(Y) < Y.shape[1] else Y.T.dot(Y)
        stretch = float(np.sqrt(max(0.0, _largest_eigenvalue(gram)))) / self.c
        return dual.value / max(stretch, 1 + dual.excess)

    def estimated(self, on_cost: Array, K: Array) -> float:
        """The bound for l2, where the slope must be zero.

        What is left of the slope is charged at twice the size of `K`. An early `K` can be far smaller than the best,
        so that size is taken as no less than what would move the whole pencil.
        """
        p, dual = self.program, self.balanced()
        slope = dual.slope + p.structured(p.F[p.n :].T @ on_cost)
        size = max(np.linalg.norm(K), np.linalg.norm(p.base) / (np.linalg.norm(p.F) or 1.0))
        stretch = 1 + np.abs(dual.Y - self.Y).max() / self.c
        return float((dual.value - 2 * size * np.linalg.norm(slope)) / stretch)

    def promise(self, K: Array) -> float:
        """About what `repaired` will prove. A slope's excess costs that entry of `K`, and as much again in others."""
        return self.value - 2 * float(np.vdot(np.abs(K), np.maximum(np.abs(self.slope) - 1, 0)))

    def repaired(self, enough: float) -> Dual:
        """Nearby multipliers whose slope exceeds 1 by at most `enough`, if a few steps find them.

        Dividing by the one worst slope, as `proved` must, wastes most of the iteration's accuracy. So the squared
        excess is first minimised by conjugate gradients (Polak and Ribière, 1969), along directions that change
        `norm2(Y)` only to second order and keep `L` within its own range.
        """
        p, free = self.program, _Directions(self)
        Y, L = free.level(self.Y), self.L
        S = _slope(p, Y, L)
        before = None
        for _ in range(REPAIR_STEPS):
            excess = _beyond_one(S)
            if np.abs(excess).max() <= enough:
                break
            pull = free.weights * excess
            gY, gL = free.level(free.tangent(p.F.dot(pull))), free.within(excess[p.block])
            gS = _slope(p, gY, gL)
            size = np.vdot(gS, pull)
            if not size > 0:
                break
            if before is None:
                dY, dL, dS = gY, gL, gS
            else:
                turn = max(0.0, (size - np.vdot(gS, before[0])) / before[1])
                dY, dL, dS = gY + turn * dY, gL + turn * dL, gS + turn * dS
            before, length = (pull, size), _line_search(S, dS, free.weights * dS, excess)
            Y, L, S = Y - length * dY, L - length * dL, S - length * dS
        return Dual(p, self.c, Y, L)


class _Directions:
    """The ways in which the multipliers can move at no first-order cost in feasibility."""

    def __init__(self, dual: Dual) -> None:
        p = dual.program
        squares, U, _ = dsyevd(dual.Y.dot(dual.Y.T))
        edge = squares > ON_THE_EDGE * dual.c**2
        self.left = U[:, edge]
        self.right = self.left.T.dot(dual.Y) / np.sqrt(squares[edge])[:, None]
        values, Z = dsyevd(dual.L)[:2] if p.m else (np.zeros(0), dual.L)
        self.range = (Z * (values < -1e-3)).dot(Z.T)
        self.E = p.E if p.z is None else 0 * p.E
        self.along_z = self.tangent(self.E)
        self.along_z /= np.vdot(self.along_z, self.along_z) or 1.0
        lengths = np.sum(p.F**2, axis=0)
        lengths[: p.m] = lengths[: p.m].sum() / max(1, p.m)  # K_SI is symmetric, so its rows share one weight
        self.weights = 1 / np.maximum(lengths, 1e-9)[:, None]

    def tangent(self, dY: Array) -> Array:
        """`dY`, less the part that would stretch the singular values of `Y` that are at `c`."""
        stretch = self.left.T.dot(dY).dot(self.right.T)
        return np.asarray(dY - self.left.dot((stretch + stretch.T) / 2).dot(self.right))

    def level(self, Y: Array) -> Array:
        """`Y`, less any slope along a free `z`."""
        return np.asarray(Y - np.vdot(self.E, Y) * self.along_z)

    def within(self, dL: Array) -> Array:
        return np.asarray(self.range.dot(dL).dot(self.range))


def _slope(p: Program, Y: Array, L: Array) -> Array:
    S = p.F.T.dot(Y)
    block = S[p.block]
    block += L
    if p.mask is not None:
        S *= p.mask
    block[:] = (block + block.T) / 2
    return np.asarray(S)


def _beyond_one(S: Array) -> Array:
    return np.asarray(S - np.minimum(np.maximum(S, -1), 1))


def _line_search(S: Array, dS: Array, weighted: Array, excess: Array) -> float:
    """Two Newton steps on the weighted squared excess of `S - length * dS`, which is piecewise quadratic."""
    curvature = weighted * dS
    length = np.vdot(weighted, excess) / (np.vdot(curvature, excess != 0) or 1.0)
    excess = _beyond_one(S - length * dS)
    return float(length + np.vdot(weighted, excess) / (np.vdot(curvature, excess != 0) or 1.0))


def _largest_eigenvalue(S: Array) -> float:
    return float(dsyevd(S, compute_v=0)[0][-1])
