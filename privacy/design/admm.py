"""ADMM for the paper's convex programs.

`K`, the pencil, `K_SI` and (for l2) `[H, Pi] K` each get a copy with a closed-form proximal step. The iteration runs in
Douglas-Rachford form (Eckstein and Bertsekas, 1992) on one vector `s`, so that Anderson acceleration applies:

    y = prox(s),    s <- s + RELAXATION * (project(2 y - s) - y)

It stops on the gap between a feasible point and a lower bound from the multipliers, which are `s - y`.
"""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np
from scipy.linalg.blas import daxpy
from scipy.linalg.lapack import dposv

from ..checks import Array
from .anderson import Anderson
from .duality import Dual
from .program import Point, Program
from .proximal import clip, level_off, shrink

CHECK_EVERY = 5
FIRST_RETUNE = 10
RELAXATION = {"l0": 1.8, "l2": 1.6}
FIRST_PENALTIES = np.array([2.0, 1.0, 3.0, 1.0])
# Each penalty, relative to the size of its multiplier over that of its variable.
STIFFNESS = {"l0": np.array([0.8, 1.0, 10.0, 1.0]), "l2": np.array([0.7, 0.7, 4.0, 1.0])}
NEAR = 60  # times the tolerance; while a slope is further over 1 than this, no bound is worth working out


class Admm:
    """Keeps its state between calls, so a sweep over `c` starts warm.

    The four copies lie end to end in one vector, each times the root of its penalty. In those units, the update of
    `(K, z)` is an orthogonal projection. The copy of `K_SI` is measured from its floor.
    """

    def __init__(self, program: Program) -> None:
        self.program = p = program
        self.W = p.F[p.n :] if p.kind == "l2" else p.F[:0]
        self.maps = np.vstack([np.eye(p.shape[0]), p.F, self.W])  # from K to the copies other than K_SI's
        self.heights = np.array([p.shape[0], len(p.F), len(self.W)])
        self.ends = np.cumsum([*self.heights * p.shape[1], p.m**2]).tolist()
        self.rank, self.c = min(p.base.shape), 0.0
        self.y, self.goal, self.fit = (_Copies(self, np.zeros(self.ends[-1])) for _ in range(3))
        self.K = np.zeros(p.shape)
        self.K_states, self.K_inputs = np.hsplit(self.K, [p.n])
        self.set_penalties(FIRST_PENALTIES)
        self.s = self.shift.copy()
        self.split(self.s)[2][:] = -self.roots[2] * p.floor * np.eye(p.m)

    def split(self, vector: Array) -> tuple[Array, Array, Array, Array]:
        """Views of the copies of `K`, the pencil, `K_SI` and `[H, Pi] K`."""
        p, (a, b, c, _) = self.program, self.ends
        width = p.shape[1]
        return (
            vector[:a].reshape(-1, width),
            vector[a:b].reshape(-1, width),
            vector[c:].reshape(p.m, p.m),
            vector[b:c].reshape(-1, width),
        )

    def set_penalties(self, rho: Array) -> None:
        """Factor the least-squares problem that `project` solves."""
        p, self.rho, self.roots = self.program, rho, np.sqrt(rho).tolist()
        on_K, on_M, on_P, on_W = self.roots
        self.root = np.repeat([on_K, on_M, on_W, on_P], np.diff([0, *self.ends]))
        self.stack = np.repeat([on_K, on_M, on_W], self.heights)[:, None] * self.maps
        self.mapping = self.stack[p.shape[0] :]
        normal, on_block = self.stack.T.dot(self.stack), on_P * np.eye(p.shape[0], p.m)
        self.on_states = dposv(normal, self.stack.T)[1]
        on_inputs = dposv(normal + on_block.dot(on_block.T), np.hstack([self.stack.T, on_block]))[1]
        self.on_inputs, self.on_block = (np.ascontiguousarray(M) for M in np.hsplit(on_inputs, [len(self.stack)]))
        self.shift, along_z = np.zeros((2, self.ends[-1]))
        self.split(self.shift)[1][:] = on_M * p.offset
        self.split(self.shift)[2][:] = -on_P * p.floor * np.eye(p.m)
        self.split(along_z)[1][:] = on_M * p.E
        self.goal.flat[:] = along_z
        self.along_z = along_z - self.nearest()
        self.read_z = self.along_z / self.along_z.dot(self.along_z)

    def prox(self, s: Array) -> Array:
        """Soft thresholding for `K` (l2: for the largest singular values), shrinking, and clipping at the floor."""
        p, y = self.program, self.y
        on_K, on_M, _, on_W = self.roots
        y.flat[:] = s
        if p.mask is not None:
            y.K *= p.mask
        y.K_SI[:] = _symmetric(y.K_SI)
        if p.kind == "l0":
            y.K -= np.minimum(np.maximum(y.K, -1 / on_K), 1 / on_K)
        else:
            y.W[:] = level_off(y.W, 1 / on_W)
        y.M[:], self.rank = shrink(y.M, self.c / on_M)
        if p.m:
            y.P[:] = clip(_symmetric(y.P))
        return y.flat

    def nearest(self) -> Array:
        """The copies of the `K` that fits `self.goal` best, with neither shift nor `z`."""
        goal, fit, m = self.goal, self.fit, self.program.m
        np.matmul(self.on_states, goal.states, out=self.K_states)
        np.matmul(self.on_inputs, goal.inputs, out=self.K_inputs)
        if m:
            self.K_inputs += self.on_block.dot(goal.P)
            np.multiply(self.K_inputs[:m], self.roots[2], out=fit.P)
        np.multiply(self.K, self.roots[0], out=fit.K)
        self.mapping.dot(self.K, out=fit.mapped)
        return fit.flat

    def project(self, goal: Array) -> tuple[Array, float]:
        """The copies of one `(K, z)` that are nearest to `goal`, and that `z`."""
        np.subtract(goal, self.shift, out=self.goal.flat)
        out, z = self.nearest(), self.program.z
        if z is None:
            z = float(self.read_z.dot(self.goal.flat))
            daxpy(self.along_z, out, a=z)
        out += self.shift
        return out, z

    def rebalance(self, copies: Array, multipliers: Array) -> bool:
        """Move each penalty towards the ratio of its multiplier's size to its variable's."""
        p = self.program
        K, M, P, W = self.split(copies)
        primal = np.sqrt([np.vdot(part, part) for part in (K, M, P + p.floor * np.eye(p.m), W)])
        dual = np.sqrt([np.vdot(part, part) for part in self.split(multipliers)])
        live = (primal > 1e-9) & (dual > 1e-9)
        wanted = np.where(live, STIFFNESS[p.kind] * dual / np.where(live, primal, 1), self.rho)
        wanted = np.minimum(np.maximum(wanted, self.rho / 10), self.rho * 10)
        if p.kind == "l2":
            wanted[0] = 1e-3 * wanted[1] if p.mask is None else wanted[1]
        wanted[2] = wanted[2] if live[2] else 0.1 * wanted[0]
        if np.abs(np.log(wanted / self.rho)).max() < np.log(2):
            return False
        self.set_penalties(wanted)
        self.s = self.root * copies + multipliers / self.root
        return True

    def solve(self, c: float, tol: float = 1e-4, max_iterations: int = 20_000) -> Point:
        """The matrices are small, so BLAS threads would only wait for each other."""
        with _libraries().limit(limits=1, user_api="blas"):
            return self._iterate(c, tol, max_iterations)

    def _iterate(self, c: float, tol: float, max_iterations: int) -> Point:
        self.c, mixer, retune = c, Anderson(len(self.s)), FIRST_RETUNE
        progress = _Progress(self.program, c, tol)
        for count in range(1, max_iterations + 1):
            last = count == max_iterations
            y = self.prox(self.s)
            behind = y - self.s
            step, z = self.project(y + behind)
            if last or count % CHECK_EVERY == 0:
                multipliers = -self.root * behind
                K = self.y.K / self.roots[0]
                progress.check(K, z, self.rank, self.split(multipliers), last)
                if progress.gap <= tol:
                    break
                if count >= retune:  # ever more rarely, so that the penalties settle
                    retune *= 2
                    if self.rebalance(y / self.root, multipliers):
                        mixer.restart()
                        continue
            step -= y
            step *= RELAXATION[self.program.kind]
            self.s = mixer.next(self.s, step)
        return Point(*progress.best, progress.gap <= tol, progress.gap, count)


class _Copies:
    """One vector with views of its parts, made once, because on small programs slicing costs as much as arithmetic."""

    def __init__(self, solver: Admm, flat: Array) -> None:
        p, self.flat = solver.program, flat
        self.K, self.M, self.P, self.W = solver.split(flat)
        rows = flat[: solver.ends[2]].reshape(-1, p.shape[1])
        self.K_SI, self.mapped = self.K[p.block], rows[len(self.K) :]
        self.states, self.inputs = np.hsplit(rows, [p.n])


class _Progress:
    """The best feasible `(K, z, objective, rank)` so far, and the best lower bound."""

    def __init__(self, program: Program, c: float, tol: float) -> None:
        self.program, self.c, self.tol = program, c, tol
        self.best, self.bound = (np.zeros(program.shape), 0.0, np.inf, 0), 0.0
        self.setback = 0.0  # how far the last repair fell short of its promise

    @property
    def scale(self) -> float:
        return max(self.best[2], 1e-6)

    @property
    def gap(self) -> float:
        return (self.best[2] - self.bound) / self.scale if self.best[2] < np.inf else np.inf

    def check(self, K: Array, z: float, rank: int, multipliers: tuple[Array, ...], last: bool) -> None:
        p, dual = self.program, Dual(self.program, self.c, multipliers[1], multipliers[2])
        if p.kind == "l0" and dual.excess > NEAR * self.tol and not last:
            return
        K = p.feasible(K)
        if (objective := p.objective(K, z, self.c)) <= self.best[2]:
            self.best = (K, z, objective, rank)
        bound = dual.estimated(multipliers[3], K) if p.kind == "l2" else self._proof(dual, K, last)
        self.bound = max(self.bound, bound)

    def _proof(self, dual: Dual, K: Array, last: bool) -> float:
        """A proved bound, where one is likely to close the gap or this is the last chance. Otherwise zero."""
        needed = self.best[2] - self.tol * self.scale
        if last or dual.value / (1 + dual.excess) >= needed:
            return dual.proved()
        promise, self.setback = dual.promise(K), self.setback / 2
        spare = (promise - self.setback - needed) / self.scale
        if spare < self.tol / 10:
            return 0.0
        proved = dual.repaired(spare / 2).proved()
        self.setback = promise - proved
        return proved


def _symmetric(M: Array) -> Array:
    out: Array = M + M.T
    out *= 0.5
    return out


@cache
def _libraries() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
