"""The ADMM's proximal steps on eigenvalues and singular values."""

from __future__ import annotations

import numpy as np
from scipy.linalg.lapack import dpotrf, dsyevd

from ..checks import Array
from ..structure.linalg import svd


def shrink(M: Array, threshold: float) -> tuple[Array, int]:
    """Singular-value thresholding (Cai, Candès and Shen, 2010), through the smaller Gram matrix, and the rank left."""
    if len(M) > M.shape[1]:
        out, rank = shrink(M.T, threshold)
        return out.T, rank
    squares, U, _ = dsyevd(M.dot(M.T))
    first = int(squares.searchsorted(threshold**2, side="right"))
    kept, U = 1 - threshold / np.sqrt(squares[first:]), U[:, first:]
    return (U * kept).dot(U.T).dot(M), len(M) - first


def clip(S: Array) -> Array:
    """The nearest positive semidefinite matrix. Often that is all or none of `S`, as Cholesky shows."""
    sign = 1.0 if S[0, 0] > 0 else -1.0
    if not dpotrf(sign * S, overwrite_a=True)[1]:
        return S if sign > 0 else np.zeros(S.shape)
    values, U, _ = dsyevd(S)
    return np.asarray((U * np.maximum(values, 0)).dot(U.T))


def level_off(M: Array, budget: float) -> Array:
    """The step for the spectral norm: cut the largest singular values to one level, removing `budget` in all."""
    U, s, Vt = svd(M)
    level = max(0.0, float(((np.cumsum(s) - budget) / np.arange(1, len(s) + 1)).max()))
    return np.asarray((U * np.minimum(s, level)) @ Vt)
