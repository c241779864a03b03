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
        size = np.where(rows != 0, np.frexp(rows)[1] + self.col, -(1 << 20))
        out = np.ldexp(rows, self.col - size.max(axis=1, keepdims=True))
        length = np.linalg.norm(out, axis=1, keepdims=True)
        return np.asarray(out / np.where(length > 0, length, 1))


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
        scale = _Fit(np.where(i < n, i, i + width - n), j, i < n, nodes).minimise(np.log(value), weight)
    power = np.rint(scale / np.log(2)).astype(np.int32)
    time = int(power[-1])
    row, col = np.concatenate([power[:n] + time, power[width:-1]]), power[:width]

    # Bring A, each input column and each output row to a length near one.
    M = Scaling(row, col, time).apply(sizes)
    shift = int(_exponent(np.sqrt(M[:n, :n].sum(axis=0).max() * M[:n, :n].sum(axis=1).max())))
    row[:n] += shift
    for _ in range(2):
        col[n:] -= _exponent(np.linalg.norm(Scaling(row, col, 0).apply(sizes)[:, n:], axis=0))
        row[n:] += _exponent(np.linalg.norm(Scaling(row, col, 0).apply(sizes)[n:], axis=1))
    return Scaling(row, col, time + shift)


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
