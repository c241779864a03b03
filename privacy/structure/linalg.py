"""Dense linear algebra that tolerates empty and badly scaled matrices."""

from __future__ import annotations

import numpy as np
import scipy.linalg
import scipy.sparse

from ..checks import Array
from .local import is_large, times

EPS = float(np.finfo(float).eps)


def svd(M: Array, full: bool = False) -> tuple[Array, Array, Array]:
    if is_large(*M.shape) and _is_monomial(M):
        return _monomial_svd(M, full)
    try:
        U, s, Vt = np.linalg.svd(M, full_matrices=full)
    except np.linalg.LinAlgError:  # the divide-and-conquer driver fails on rare clustered spectra
        U, s, Vt = scipy.linalg.svd(M, full_matrices=full, lapack_driver="gesvd")
    return U, s, Vt


def _is_monomial(M: Array) -> bool:
    """Whether no row or column has more than one entry, as with one sensor or actuator to a zone."""
    used = M != 0
    return bool(np.count_nonzero(used) == used.any(axis=0).sum() == used.any(axis=1).sum())


def _monomial_svd(M: Array, full: bool) -> tuple[Array, Array, Array]:
    """The singular values are the entries' sizes, and the singular vectors are unit vectors."""
    rows, columns = np.nonzero(M)
    order = np.argsort(-np.abs(M[rows, columns]), kind="stable")
    entries = M[rows, columns][order]

    def units(first: Array, length: int) -> Array:
        at = np.concatenate([first, np.setdiff1d(np.arange(length), first)])[: length if full else min(M.shape)]
        out = np.zeros((len(at), length))
        out[np.arange(len(at)), at] = 1
        return out

    U, Vt = units(rows[order], M.shape[0]).T, units(columns[order], M.shape[1])
    U[rows[order], np.arange(len(entries))] = np.sign(entries)
    return U, np.pad(np.abs(entries), (0, min(M.shape) - len(entries))), Vt


def rank_of(s: Array, rtol: float = 1e-12) -> int:
    return int((s > rtol * s.max(initial=0)).sum())


def complement(rows: Array) -> Array:
    """Orthonormal columns that span the null space of linearly independent `rows`."""
    count, size = rows.shape
    if count == 0:
        return np.eye(size)
    if count >= size:
        return np.zeros((size, 0))
    if is_large(count) and _is_monomial(rows):
        return np.eye(size)[:, ~rows.any(axis=0)]
    return np.linalg.qr(rows.T, mode="complete")[0][:, count:]


def solve_transposed(R: Array, rhs: Array) -> Array:
    """Solve `R.T X = rhs` for an upper triangular `R`. SciPy before 1.14 refuses empty blocks."""
    return np.asarray(scipy.linalg.solve_triangular(R, rhs, trans="T")) if rhs.size else np.zeros(rhs.shape)


def null_space(M: Array, rtol: float = 1e-12) -> Array:
    _, s, Vt = svd(M, full=M.shape[0] < M.shape[1])
    return Vt[rank_of(s, rtol) :].T


def norm2(M: Array) -> float:
    """Spectral norm, from the smaller Gram matrix of the nonzero rows and columns."""
    M = M[M.any(axis=1)][:, M.any(axis=0)]
    if not M.size:
        return 0.0
    top = np.abs(M).max()
    M = M / top
    return float(top * np.sqrt(np.linalg.eigvalsh(times(M, M.T) if len(M) < M.shape[1] else times(M.T, M))[-1]))


def spectral_radius(A: Array) -> float:
    symmetric = _symmetrised(A) if is_large(len(A)) else None
    poles = np.linalg.eigvals(A) if symmetric is None else np.linalg.eigvalsh(symmetric)
    return float(np.abs(poles).max(initial=0))


def _symmetrised(A: Array) -> Array | None:
    """`A` in the units of its states that make it symmetric, if there are any, as there are for heat conduction."""
    from scipy.sparse.csgraph import breadth_first_order

    if not np.array_equal(np.sign(A), np.sign(A.T)):
        return None
    i, j = np.nonzero(A)
    skew = (np.log(np.abs(A[i, j])) - np.log(np.abs(A[j, i]))) / 2
    logs, placed = np.zeros(len(A)), np.zeros(len(A), dtype=bool)
    links = scipy.sparse.csr_array(A)
    for root in range(len(A)):
        if not placed[root]:  # along a spanning tree, each link fixes one more unit
            order, parent = breadth_first_order(links, root)
            for node in order[1:]:
                ratio = A[node, parent[node]] / A[parent[node], node]
                logs[node] = logs[parent[node]] + np.log(ratio) / 2
            placed[order] = True
    if np.abs(logs[i] - logs[j] - skew).max(initial=0) > 1e-13:
        return None
    return np.asarray(np.sign(A) * np.sqrt(np.abs(A)) * np.sqrt(np.abs(A.T)))


def nonzero(scale: Array) -> Array:
    """`scale` with ones for its zeros, ready to divide by."""
    return np.where(scale > 0, scale, 1.0)


def solve_in_range(M: Array, rhs: Array) -> tuple[Array, Array]:
    """Solve `M X = rhs` by least squares, and say for each column whether the solution is exact.

    Rows and columns are equilibrated, so the answer does not depend on units. Entries of `X` that are
    only rounding become zero, so they do not count as links.
    """
    if (np.count_nonzero(M, axis=0) <= 1).all() and (np.count_nonzero(M, axis=1) <= 1).all():
        X = np.zeros((M.shape[1], rhs.shape[1]))
        i, j = np.nonzero(M)
        X[j] = rhs[i] / M[i, j][:, None]
        return X, np.asarray(~rhs[~M.any(axis=1)].any(axis=0))
    col = nonzero(np.abs(M).max(axis=0))
    size = nonzero(np.abs(rhs).max(axis=0, initial=0))
    row = nonzero(np.maximum(np.abs(M / col).max(axis=1), np.abs(rhs / size).max(axis=1, initial=0)))
    scaled, goal = M / col / row[:, None], rhs / size / row[:, None]
    X = scipy.linalg.lstsq(scaled, goal, cond=1e-12)[0]
    X[np.abs(X) < 8 * EPS * np.abs(X).max(axis=0, initial=0)] = 0
    exact = np.abs(scaled @ X - goal).max(axis=0) <= 1e-12 * (1 + np.abs(X).max(axis=0, initial=0))
    return X / col[:, None] * size, exact


def riccati_gain(A: Array, B: Array, Q: Array, R: Array) -> Array:
    """The LQR gain `L` of `u = -L x`, by structure-preserving doubling (Chu, Fan, Lin and Wang, 2004).

    It needs only products and solves, which makes it many times faster than the QZ method on
    thousands of states. The caller checks that the result stabilises.
    """
    step, reach, cost = A, B @ np.linalg.solve(R, B.T), Q
    for _ in range(60):
        lu = scipy.linalg.lu_factor(np.eye(len(A)) + reach @ cost, overwrite_a=True, check_finite=False)
        ahead = scipy.linalg.lu_solve(lu, step, check_finite=False)
        reach = reach + step @ scipy.linalg.lu_solve(lu, reach, check_finite=False) @ step.T
        gained = step.T @ cost @ ahead
        cost, step = cost + (gained + gained.T) / 2, step @ ahead
        if not np.abs(gained).max(initial=0) > 1e-14 * np.abs(cost).max(initial=0):
            break
    return np.asarray(np.linalg.solve(R + B.T @ cost @ B, B.T @ cost @ A))
