"""Choose units for states, inputs and outputs, so that rank decisions do not depend on the user's.

The scales minimise a convex function of the logarithms of the entries. It punishes a large entry
exponentially and a small one only mildly, so rounding residue is not blown up into a coupling.
The minimiser is the same whatever units the model came in. Scales are powers of two, so applying
them is exact.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.linalg
import scipy.sparse
import scipy.sparse.linalg

from ..checks import Array
from .local import is_large

RESIDUE = 1e-13  # entries this far below their row or column barely steer the scales
CURVATURE = 0.02  # keeps the objective strictly convex where entries are small
NEWTON_STEPS = 12


@dataclass(frozen=True)
class Scaling:
    """Base-2 exponents: entry `(i, j)` of `[[A, B], [C, D]]` is multiplied by `2**(col[j] - row[i])`.

    A signal in the user's units is `2**col` times the balanced one. The state rows carry the extra
    exponent `time`, which divides every zero by `2**time` and changes no verdict.
    """

    row: Array
    col: Array
    time: int

    def apply(self, M: Array) -> Array:
        return np.asarray(np.ldexp(M, self.col - self.row[:, None]))

    def functionals(self, rows: Array) -> Array:
        """Rows that act on `(x, u)`, in balanced units and of unit length."""
        i, j = np.nonzero(rows)
        values, top = rows[i, j], np.full(len(rows), -(1 << 20))
        np.maximum.at(top, i, np.frexp(values)[1] + self.col[j])  # divided out first, so that nothing overflows
        values = np.ldexp(values, self.col[j] - top[i])
        out = np.zeros(rows.shape)
        out[i, j] = values / np.sqrt(np.bincount(i, values**2))[i]
        return out


def balance(sizes: Array, n: int) -> Scaling:
    """Scales for a system with `n` states whose entries have the magnitudes `sizes`."""
    height, width = sizes.shape
    nodes = width + height - n + 1  # states, inputs, outputs, and time
    i, j = np.nonzero(sizes)
    scale = np.zeros(nodes)
    if len(i):
        value = sizes[i, j]
        faint = value < RESIDUE * np.maximum(sizes.max(axis=1)[i], sizes.max(axis=0)[j])
        weight = np.where(faint, 1e-3 / max(1, faint.sum()), 1.0)
        fit = _Fit(np.where(i < n, i, i + width - n), j, i < n, nodes)
        quick = _without_faint(fit, np.log(value), faint) if is_large(n) and faint.any() else None
        scale = fit.minimise(np.log(value), weight) if quick is None else quick
    power = np.rint(scale / np.log(2)).astype(np.int32)
    time = int(power[-1])
    row, col = np.concatenate([power[:n] + time, power[width:-1]]), power[:width]

    # Bring A, each input column and each output row to a length near one.
    A = np.ldexp(sizes[:n, :n], col[:n] - row[:n, None])
    shift = int(_exponent(np.sqrt(A.sum(axis=0).max() * A.sum(axis=1).max())))
    row[:n] += shift
    for _ in range(2):
        col[n:] -= _exponent(np.linalg.norm(np.ldexp(sizes[:, n:], col[n:] - row[:, None]), axis=0))
        row[n:] += _exponent(np.linalg.norm(np.ldexp(sizes[n:], col - row[n:, None]), axis=1))
    return Scaling(row, col, time + shift)


def _without_faint(fit: _Fit, logs: Array, faint: Array) -> Array | None:
    """The scales from the other entries alone, if those link every signal that a faint one does and keep it small.

    A large network's control law is dense, but nearly all of it is faint.
    """
    from scipy.sparse.csgraph import connected_components

    strong = _Fit(fit.head[~faint], fit.tail[~faint], fit.timed[~faint], fit.nodes)
    edges = (np.ones(len(strong.head)), (strong.head.astype(np.int32), strong.tail.astype(np.int32)))
    part = connected_components(scipy.sparse.coo_array(edges, shape=(fit.nodes,) * 2), directed=False)[1]
    if (part[fit.head] != part[fit.tail]).any():
        return None
    scale = strong.minimise(logs[~faint], edges[0])
    return scale if (logs + fit.change(scale))[faint].max() < 0 else None


def _exponent(length: Array) -> Array:
    return np.rint(np.log2(np.where(length > 0, length, 1))).astype(np.int32)


@dataclass(frozen=True)
class _Fit:
    """Each entry is an edge from its column's node to its row's; `timed` edges also touch the last node."""

    head: Array
    tail: Array
    timed: Array
    nodes: int

    def change(self, scale: Array) -> Array:
        return np.asarray(scale[self.tail] - scale[self.head] - scale[-1] * self.timed)

    def gather(self, force: Array) -> Array:
        total = np.bincount(self.tail, force, self.nodes) - np.bincount(self.head, force, self.nodes)
        total[-1] = -force[self.timed].sum()
        return total

    def newton(self, slope: Array, curvature: Array) -> Array:
        size = self.nodes
        between = curvature * (self.head != self.tail)
        links = scipy.sparse.coo_array((between, (self.head, self.tail)), shape=(size, size))
        degree = np.bincount(self.head, between, size) + np.bincount(self.tail, between, size)
        border = -self.gather(curvature * self.timed)
        degree[-1], border[-1] = border[-1], 0
        degree = degree * (1 + 1e-11) + (degree == 0)  # a common shift of all scales changes nothing
        if size < 300 or len(slope) > size * size // 50:
            hessian = -links.toarray()
            hessian[-1] += border
            hessian += hessian.T
            np.fill_diagonal(hessian, degree)
            factor = scipy.linalg.cho_factor(hessian, overwrite_a=True, check_finite=False)
            return np.asarray(scipy.linalg.cho_solve(factor, -self.gather(slope), check_finite=False))
        last = scipy.sparse.coo_array((border, (np.full(size, size - 1), np.arange(size))), (size, size))
        sparse = (last - links + (last - links).T + scipy.sparse.diags_array(degree)).tocsc()
        lu = scipy.sparse.linalg.splu(sparse, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0)
        return np.asarray(lu.solve(-self.gather(slope)))

    def minimise(self, logs: Array, weight: Array) -> Array:
        def grown(t: Array) -> Array:
            return np.asarray(np.exp(2 * np.minimum(t, 200)))

        def cost(t: Array) -> float:
            return float((grown(t) / 2 + weight * (CURVATURE * t * t / 2 - t)).sum())

        # Least squares on the logarithms gives a start that is free of the user's units. A second pass
        # that weighs large entries more brings them within reach of Newton's method.
        scale = self.newton(weight * logs, weight)
        for _ in range(NEWTON_STEPS):
            t = logs + self.change(scale)
            if t.max() < 4:
                break
            heavy = np.where(t > 0, 1.0, 1e-3 * weight)
            scale += self.newton(heavy * t, heavy)
        for _ in range(NEWTON_STEPS):
            t = logs + self.change(scale)
            step = self.newton(grown(t) + weight * (CURVATURE * t - 1), 2 * grown(t) + weight * CURVATURE)
            move = self.change(step)
            length = min((4, 2, 1, 1 / 2, 1 / 4, 1 / 16, 1 / 64, 0), key=lambda a: cost(t + a * move))
            scale += length * step
            if length * np.abs(move).max() < 0.3:
                break
        return scale
