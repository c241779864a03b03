"""Rounding that respects correlated errors.

A release may leave each count uncertain while pinning combinations of them exactly. Few whole-number
vectors fit such combinations, and lattice reduction finds them where plain rounding cannot.
"""

from __future__ import annotations

import numpy as np

from ..checks import Array

MOST_INPUTS = 40


def nearest_whole(estimates: Array, errors: Array) -> Array:
    """For each row, a whole-number row that is near in the metric of the sample `errors` (Babai's rule)."""
    spreads, directions = np.linalg.svd(errors, full_matrices=False)[1:]
    basis = directions / np.maximum(spreads, 1e-7 * np.sqrt(len(errors)))[:, None]
    change = reduction(basis)
    Q, R = np.linalg.qr(basis @ change)
    start = np.round(estimates)
    rest, found = (estimates - start) @ basis.T @ Q, np.zeros(estimates.shape)
    for j in reversed(range(len(R))):
        found[:, j] = np.round((rest[:, j] - found @ R[j]) / R[j, j])
    return np.asarray(start + found @ change.T)


def reduction(basis: Array) -> Array:
    """A unimodular matrix that makes the columns of `basis` nearly orthogonal (Lenstra, Lenstra and Lovasz)."""
    R, change, k = np.linalg.qr(basis)[1], np.eye(basis.shape[1]), 1
    while k < len(change):
        for j in reversed(range(k)):
            if times := round(R[j, k] / R[j, j]):
                R[:, k] -= times * R[:, j]
                change[:, k] -= times * change[:, j]
        a, b = R[k - 1, k], R[k, k]
        if a * a + b * b >= 0.99 * R[k - 1, k - 1] ** 2:
            k += 1
            continue
        for M in (R, change):
            M[:, [k - 1, k]] = M[:, [k, k - 1]]
        R[k - 1 : k + 1] = np.array([[a, b], [-b, a]]) @ R[k - 1 : k + 1] / np.hypot(a, b)
        R[k, k - 1], k = 0, max(1, k - 1)
    return change
