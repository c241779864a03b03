"""Gains of a discrete-time system. Each errs on the high side, since a low one would void a guarantee."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from .. import checks
from ..checks import Array
from ..errors import InfeasibleError
from ..structure.linalg import spectral_radius
from ..structure.local import Local, is_large, strips, support, times

SLACK = 1e-10
NEGLIGIBLE = 1e-15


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
    """The `W` of `W = A' W A + C' C`, by squaring (Smith, 1968), which takes only products.

    In a large network, the entries between distant zones are rounding, and leaving them out saves most of the work.
    That answer stands only if it satisfies the equation, with the whole of `A`, in each state's own units.
    """
    direct = times(C.T, C)
    if is_large(len(A)):
        with suppress(InfeasibleError):
            W = _by_squaring(A, direct, _without_rounding)
            residual = times(A.T, times(W, A)) + direct - W
            weight = np.sqrt(np.abs(np.diag(W)))
            if (np.abs(residual) <= 1e-13 * np.outer(weight, weight)).all():
                return W
    return _by_squaring(A, direct, np.asarray)


def _by_squaring(A: Array, total: Array, tidy: Callable[[Array], Array]) -> Array:
    power = tidy(A)
    for _ in range(60):
        with np.errstate(all="ignore"):
            total = tidy(total + times(power.T, times(total, power)))
            power = tidy(times(power, power))
        size = np.abs(power).max(initial=0)
        if size < 1e-12:
            return total
        if not size < 1e100:
            break
    raise InfeasibleError("the loop is not stable, so one person's effect on the release has no bound")


def _without_rounding(M: Array) -> Array:
    size = np.abs(M)
    return np.where(size < 0.1 * NEGLIGIBLE * size.max(), 0.0, M)


def trace_gain(system: System, steps: int) -> float:
    """Bound on the l2 size of the response to one person, in any zones, over `steps` steps in a row.

    The squared size is a sum of inner products of impulse responses. At a lag `k > 0` those are the entries of
    `(D' C + B' W A) A**(k - 1) B`. Each is replaced by the largest at its lag, which is exact for one step.
    """
    A, B, C, D = system
    W = observability_gramian(A, C)
    WB = times(W, B)
    energy = float((np.sum(B * WB, axis=0) + np.sum(D * D, axis=0)).max(initial=0))
    later = times(D.T, C) + times(WB.T, A)
    if is_large(*B.shape) and steps > 1 and energy > 0:
        overlaps = _local_overlaps(A, B, later, np.sqrt(np.abs(np.diag(W))), np.sqrt(energy), steps - 1)
    else:
        overlaps = _overlaps(A, B, later, steps - 1)
    pairs = 2 * np.arange(steps - 1, 0, -1)
    return float(np.sqrt(max(steps * energy + float(pairs @ overlaps), 0.0))) * (1 + SLACK)


def _overlaps(A: Array, pushed: Array, later: Array, lags: int) -> Array:
    found = np.zeros(lags)
    for lag in range(lags):
        found[lag] = np.abs(later @ pushed).max(initial=0)
        pushed = A @ pushed
    return found


def _local_overlaps(A: Array, B: Array, later: Array, weight: Array, size: float, lags: int) -> Array:
    """Upper bounds on `_overlaps`, following a few inputs at a time, and only as far as they are felt.

    Each state is scaled by its `weight`, the l2 size of its response, and `size` is that of the largest impulse
    response. An error `e` in the state then changes a response by at most `sum(abs(e))`, now or later. So what is
    left out at each step is simply added up, and charged to every later overlap.
    """
    seen = np.flatnonzero(weight)
    weight, n = weight[seen], len(seen)
    scaled = (A[np.ix_(seen, seen)] * weight[:, None] / weight, later[:, seen] / weight / size)
    step, read = (Local(np.where(np.abs(M) < NEGLIGIBLE, 0.0, M)) for M in scaled)
    B, found = B[seen] * weight[:, None] / size, np.zeros(lags)
    for strip in strips(B.shape[1]):
        rows, pushed, error = np.arange(n), B[:, strip], 0.0
        for lag in range(lags):
            rows, pushed = support(rows, pushed, NEGLIGIBLE)
            spread = np.abs(pushed).sum(axis=0).max()
            error += n * NEGLIGIBLE * (1 + spread)  # from `support`, and from the entries left out of `step` and `read`
            found[lag] = max(found[lag], np.abs(read.times(rows, pushed)[1]).max(initial=0) + error)
            rows, pushed = step.times(rows, pushed)
    return found * size**2


def impulse_l1(system: System) -> float:
    """The largest l1 norm of an impulse response, with its tail bounded through a weighted Gramian."""
    A, B, C, D = system
    rate = (1 + spectral_radius(A)) / 2
    weighted = observability_gramian(A / min(rate, 1.0), C)
    total = np.abs(D).sum(axis=0)
    for _ in range(100_000):
        tail = np.sqrt(len(C) * np.abs(np.sum(B * times(weighted, B), axis=0)) / (1 - rate**2))
        if tail.max(initial=0) <= 1e-9 * total.max(initial=0):
            break
        total, B = total + np.abs(C @ B).sum(axis=0), A @ B
    return float((total + tail).max(initial=0))
