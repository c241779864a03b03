"""Gains of a discrete-time system. Each errs on the high side, since a low one would void a guarantee."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from .. import checks
from ..checks import Array
from ..errors import InfeasibleError
from ..structure.linalg import spectral_radius

SLACK = 1e-10


class System(NamedTuple):
    A: Array
    B: Array
    C: Array
    D: Array

    def response(self, angles: Array) -> Array:
        """The transfer matrix at `exp(1j * angle)`, with the angle on the first axis."""
        eye = np.eye(len(self.A))
        return np.array([self.C @ np.linalg.solve(np.exp(1j * w) * eye - self.A, self.B) + self.D for w in angles])


def hinf_norm(A: ArrayLike, B: ArrayLike, C: ArrayLike, D: ArrayLike | None = None) -> float:
    """The H-infinity norm in discrete time, or inf when `A` is unstable.

    This is Bruinsma and Steinbuch's level-set iteration, on a pencil that needs no inverse of `A`.
    """
    a, b, c, d = checks.system(A, B, C, D)
    poles = np.linalg.eigvals(a)
    if np.abs(poles).max(initial=0) >= 1 - 1e-14:
        return np.inf
    if not d.size:
        return 0.0
    if len(a):
        a, (units, _) = scipy.linalg.matrix_balance(a, permute=False, separate=True)
        b, c = b / units[:, None], c * units
    if b.any() and c.any():
        even = np.sqrt(np.abs(c).max() / np.abs(b).max())
        b, c = b * even, c / even
    system = System(a, b, c, d)

    def peak(angles: Array) -> float:
        return float(np.linalg.svd(system.response(np.unique(angles)), compute_uv=False).max())

    sharpest = np.abs(np.angle(poles[np.argsort(-np.abs(poles))[:20]]))
    level = peak(np.concatenate([[0, np.pi], np.arange(1, 8) * 0.41, sharpest]))
    level = level or peak(np.linspace(0, np.pi, len(a) + 2))
    while level and len(a):
        edges = np.unique(np.concatenate([[0, np.pi], _crossings(system, level * (1 + SLACK))]))
        higher = peak((edges[1:] + edges[:-1]) / 2)
        if higher <= level * (1 + SLACK):
            return max(level, higher) * (1 + SLACK)
        level = higher
    return level


def _crossings(system: System, level: float) -> Array:
    """Angles at which a singular value may equal `level`. Spurious ones cost only an evaluation."""
    A, B, C, D = system.A, system.B / np.sqrt(level), system.C / np.sqrt(level), system.D / level
    n, (q, p) = len(A), D.shape
    x, y, u, v = slice(n), slice(n, 2 * n), slice(2 * n, 2 * n + p), slice(2 * n + p, None)
    left, right = np.zeros((2, 2 * n + p + q, 2 * n + p + q))
    np.fill_diagonal(left, -1)
    left[x, x], left[x, u], right[x, x] = A, B, np.eye(n)
    right[y, y], right[y, v] = -A.T, -C.T
    left[u, y], left[u, v], left[v, x], left[v, u] = B.T, D.T, C, D
    top, bottom = scipy.linalg.eigvals(left, right, homogeneous_eigvals=True)
    near = np.abs(np.abs(top) - np.abs(bottom)) <= 1e-2 * np.abs(bottom)
    return np.asarray(np.abs(np.angle(top[near] * bottom[near].conj())))


def observability_gramian(A: Array, C: Array) -> Array:
    """By squaring, which takes only products and so stays quick on thousands of states."""
    total, power = C.T @ C, A
    for _ in range(60):
        with np.errstate(all="ignore"):
            total, power = total + power.T @ total @ power, power @ power
        size = np.abs(power).max(initial=0)
        if size < 1e-12:
            return np.asarray(total)
        if not size < 1e100:
            break
    raise InfeasibleError("the loop is not stable, so one person's effect on the release has no bound")


def trace_gain(system: System, steps: int) -> float:
    """Bound on the l2 size of the response to one person, in any zones, over `steps` steps in a row.

    The squared size is a sum of inner products of impulse responses. Each is replaced by the largest
    at its lag, which is exact for one step.
    """
    A, B, C, D = system
    gramian = observability_gramian(A, C)
    total = steps * float((np.sum(B * (gramian @ B), axis=0) + np.sum(D * D, axis=0)).max(initial=0))
    later, pushed = D.T @ C + B.T @ gramian @ A, B
    for lag in range(1, steps):
        overlap = float(np.abs(later @ pushed).max(initial=0))
        total += 2 * (steps - lag) * overlap
        pushed = A @ pushed
    return float(np.sqrt(max(total, 0.0))) * (1 + SLACK)


def impulse_l1(system: System) -> float:
    """The largest l1 norm of an impulse response, with its tail bounded through a weighted Gramian."""
    A, B, C, D = system
    rate = (1 + spectral_radius(A)) / 2
    weighted = observability_gramian(A / min(rate, 1.0), C)
    total = np.abs(D).sum(axis=0)
    for _ in range(100_000):
        tail = np.sqrt(len(C) * np.abs(np.sum(B * (weighted @ B), axis=0)) / (1 - rate**2))
        if tail.max(initial=0) <= 1e-9 * total.max(initial=0):
            break
        total, B = total + np.abs(C @ B).sum(axis=0), A @ B
    return float((total + tail).max(initial=0))
