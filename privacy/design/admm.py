"""ADMM for the paper's convex programs.

`K`, the pencil, `K_SI` and (for l2) `[H, Pi] K` each get a copy with a closed-form proximal step. The
iteration runs in Douglas-Rachford form on one vector, so that Anderson acceleration applies. It stops on
the gap between a feasible point and a lower bound from the multipliers.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg.lapack import dposv, dpotrf, dsyevd

from ..checks import Array
from ..structure.linalg import svd
from .program import Point, Program

MEMORY = 12
CHECK_EVERY = 10
RELAXATION = 1.6
STIFFNESS = np.array([0.7, 0.7, 4.0, 1.0])  # each penalty, relative to its multiplier-to-variable ratio


class Admm:
    """Keeps its state between calls, so a sweep over `c` starts warm.

    The four copies are stacked as rows of one matrix, each times the root of its penalty. In those
    units, the update of `(K, z)` is an orthogonal projection.
    """

    def __init__(self, program: Program) -> None:
        self.program = p = program
        self.W = p.F[p.n :] if p.kind == "l2" else p.F[:0]
        self.maps = [np.eye(p.shape[0]), p.F, np.eye(p.m, p.shape[0]), self.W]
        ends = np.cumsum([len(part) for part in self.maps])
        self.rows = [slice(int(a), int(b)) for a, b in zip([0, *ends], ends)]
        self.offset = p.base if p.z is None else p.base + p.z * p.E
        self.rank, self.c = min(p.base.shape), 0.0
        self.set_penalties(np.ones(4))
        self.s = self.shift.copy()

    def split(self, stacked: Array) -> tuple[Array, Array, Array, Array]:
        a, b, c, d = self.rows
        return stacked[a], stacked[b], stacked[c, self.program.block[1]], stacked[d]

    def set_penalties(self, rho: Array) -> None:
        p, self.rho = self.program, rho
        self.root = np.sqrt(np.repeat(rho, [len(part) for part in self.maps]))[:, None]
        stack = self.root * np.vstack(self.maps)
        on_inputs = np.linalg.qr(stack)[0]
        stack[self.rows[2]] = 0  # the state columns of K have no copy in the K_SI rows
        on_states = np.linalg.qr(stack)[0]
        self.projectors = on_states @ on_states.T, on_inputs @ on_inputs.T
        self.shift, along_z = np.zeros((2, len(stack), p.shape[1]))
        self.shift[self.rows[1]], along_z[self.rows[1]] = np.sqrt(rho[1]) * self.offset, np.sqrt(rho[1]) * p.E
        self.along_z = along_z - self.projectors[0] @ along_z
        self.read_z = self.along_z / np.vdot(self.along_z, self.along_z)

    def prox(self, s: Array) -> Array:
        p, y = self.program, np.zeros(s.shape)
        (sK, sM, sP, sW), (K, M, P, W) = self.split(s), self.split(y)
        on_K, on_M, on_P, on_W = np.sqrt(self.rho).tolist()
        K[:] = p.structured(sK)
        if p.kind == "l0":
            K -= np.minimum(np.maximum(K, -1 / on_K), 1 / on_K)
        else:
            W[:] = _spectral_prox(sW, 1 / on_W)
        M[:], self.rank = _shrink(sM, self.c / on_M)
        if p.m:
            P[:] = _clip((sP + sP.T) / 2, p.floor * on_P)
        return y

    def project(self, goal: Array) -> tuple[Array, float]:
        """The copies of one `(K, z)` that are nearest to `goal`, and that `z`."""
        n, z, goal = self.program.n, self.program.z, goal - self.shift
        out = np.concatenate([self.projectors[0] @ goal[:, :n], self.projectors[1] @ goal[:, n:]], axis=1)
        if z is None:
            z = float(np.vdot(self.read_z, goal))
            out += z * self.along_z
        out += self.shift
        return out, z

    def lower_bound(self, multipliers: Array, K: Array) -> float:
        """The dual value, after making the multipliers feasible.

        For l0 this is a proof. For l2 dual feasibility is an equation, and its residual is charged at
        twice the size of the present `K`.
        """
        p = self.program
        _, on_pencil, on_block, on_cost = self.split(multipliers)
        drift = float(np.vdot(p.E, on_pencil)) / p.n if p.z is None else 0.0
        on_pencil = on_pencil - drift * p.E
        slope = p.F.T @ on_pencil + self.W.T @ on_cost
        slope[p.block] += on_block
        slope = p.structured(slope)
        value = float(np.vdot(on_pencil, self.offset) - p.floor * np.trace(on_block))
        shrink = 1 + abs(drift) / self.c
        if p.kind == "l0":
            return value / max(shrink, float(np.abs(slope).max()))
        return (value - 2 * float(np.linalg.norm(slope) * np.linalg.norm(K))) / shrink

    def rebalance(self, copies: Array, multipliers: Array) -> bool:
        """Move each penalty towards the ratio of its multiplier's size to its variable's."""
        primal = np.array([np.linalg.norm(part) for part in self.split(copies)])
        dual = np.array([np.linalg.norm(part) for part in self.split(multipliers)])
        live = (primal > 1e-9) & (dual > 1e-9)
        wanted = np.where(live, STIFFNESS * dual / np.where(live, primal, 1), self.rho)
        wanted = np.clip(wanted, self.rho / 10, self.rho * 10)
        if self.program.kind == "l2":
            wanted[0] = 1e-3 * wanted[1] if self.program.mask is None else wanted[1]
        wanted[2] = wanted[2] if live[2] else 0.1 * wanted[0]
        if np.abs(np.log(wanted / self.rho)).max() < np.log(2):
            return False
        self.set_penalties(wanted)
        self.s = self.root * copies + multipliers / self.root
        return True

    def solve(self, c: float, tol: float = 1e-4, max_iterations: int = 20_000) -> Point:
        p, self.c = self.program, c
        mixer = _Anderson(self.s.size)
        best, bound, gap, retune = None, 0.0, np.inf, CHECK_EVERY
        for count in range(1, max_iterations + 1):
            y = self.prox(self.s)
            copies, z = self.project(2 * y - self.s)
            if count % CHECK_EVERY == 0 or count == max_iterations:
                multipliers = self.root * (self.s - y)
                K = p.feasible(self.split(y)[0] / np.sqrt(self.rho[0]))
                value = p.objective(K, z, c)
                if best is None or value <= best[0]:
                    best = (value, K, z, self.rank)
                bound = max(bound, self.lower_bound(multipliers, K))
                gap = (best[0] - bound) / max(best[0], 1e-6)
                if gap <= tol:
                    break
                if count >= retune:  # ever more rarely, so that the penalties settle
                    retune *= 2
                    if self.rebalance(y / self.root, multipliers):
                        mixer = _Anderson(self.s.size)
                        continue
            self.s = mixer.next(self.s.ravel(), RELAXATION * (copies - y).ravel()).reshape(y.shape)
        assert best is not None
        return Point(best[1], best[2], best[0], best[3], gap <= tol, gap, count)


class _Anderson:
    """Type-II Anderson acceleration. A step that makes the residual grow is taken back."""

    def __init__(self, size: int) -> None:
        self.points, self.residuals = np.empty((MEMORY, size)), np.empty((MEMORY, size))
        self.gram, self.overlap = np.empty((MEMORY, MEMORY)), np.zeros(MEMORY)
        self.count = 0
        self.last: tuple[Array, Array, float] | None = None

    def next(self, s: Array, step: Array) -> Array:
        plain, size = s + step, float(step @ step)
        last, self.last = self.last, (plain, step, size)
        if last is None:
            return plain
        if self.count and size > 2 * last[2]:
            self.count, self.last = 0, None
            return last[0]
        slot, used = self.count % MEMORY, min(self.count + 1, MEMORY)
        self.count += 1
        np.subtract(plain, last[0], out=self.points[slot])
        newest = np.subtract(step, last[1], out=self.residuals[slot])
        self.gram[slot, :used] = self.gram[:used, slot] = products = self.residuals[:used] @ newest
        self.gram[slot, slot] += 1e-8 * (products[slot] + size)
        self.overlap[:used] += products
        self.overlap[slot] = newest @ step
        _, weights, failed = dposv(self.gram[:used, :used], self.overlap[:used])
        return plain if failed else np.asarray(plain - weights @ self.points[:used])


def _shrink(M: Array, threshold: float) -> tuple[Array, int]:
    """Singular-value thresholding through the smaller Gram matrix, and the rank that is left."""
    if len(M) > M.shape[1]:
        out, rank = _shrink(M.T, threshold)
        return out.T, rank
    squares, U, _ = dsyevd(M @ M.T)
    first = int(np.searchsorted(squares, threshold**2, side="right"))
    U = U[:, first:]
    return (U * (1 - threshold / np.sqrt(squares[first:]))) @ (U.T @ M), len(M) - first


def _clip(S: Array, floor: float) -> Array:
    """Raise the eigenvalues of `S` to `floor`. Most often they are there already, which Cholesky shows."""
    shifted = S.copy()
    shifted.ravel()[:: len(S) + 1] -= floor
    if not dpotrf(shifted, overwrite_a=True)[1]:
        return S
    values, U, _ = dsyevd(S)
    return np.asarray((U * np.maximum(values, floor)) @ U.T)


def _spectral_prox(M: Array, budget: float) -> Array:
    """Cut the largest singular values to one level, removing `budget` in all."""
    U, s, Vt = svd(M)
    level = max(0.0, float(((np.cumsum(s) - budget) / np.arange(1, len(s) + 1)).max()))
    return np.asarray((U * np.minimum(s, level)) @ Vt)
