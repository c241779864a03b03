"""The discrete algebraic Riccati equation, by the quickest of three methods that fits the network."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.linalg

from ..privacy.checks import Array
from ..privacy.structure.linalg import spectral_radius

SMALL = 64  # states; up to here the QZ method and eigenvalues cost next to nothing
QZ_UP_TO = 400  # states; it takes minutes on thousands
SPARSE_FROM = 200  # rows
NEGLIGIBLE = 1e-12
CORE, FIRST_HALO = 64, 24  # states in the middle of a window, and on either side


def riccati(A: Array, B: Array, Q: Array, R: Array) -> tuple[Array, Array] | None:
    """The stabilising `P` and the gain `L` of `u = -L x`, or None if there is none.

    `P = A' P (A - B L) + Q`, with `L = (R + B' P B)^-1 B' P A`.
    """
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for method in _methods(len(A)):
            try:
                if (P := method(A, B, Q, R)) is None:
                    continue
                a, b, p = compact(A), compact(B), compact(P)
                L = trimmed(np.linalg.solve(R + dense(b.T @ p @ b), dense(b.T @ p @ a)))
                closed = a - b @ compact(L)
                residual = abs(a.T @ p @ closed + compact(Q) - p).max()
                if (method is _by_qz or residual <= 100 * NEGLIGIBLE * np.abs(P).max()) and is_stable(closed):
                    return P, L
            except (ValueError, np.linalg.LinAlgError):
                continue
    return None


def _methods(states: int) -> Iterator[Any]:
    if states >= SPARSE_FROM:
        yield _by_windows
    if states > SMALL:
        yield _by_doubling
    if states <= QZ_UP_TO:
        yield _by_qz


def _by_qz(A: Array, B: Array, Q: Array, R: Array) -> Array:
    return np.asarray(scipy.linalg.solve_discrete_are(A, B, Q, R))


def _by_doubling(A: Array, B: Array, Q: Array, R: Array) -> Array:
    return doubling(A, B @ np.linalg.solve(R, B.T), Q)


def doubling(A: Array, G: Array, Q: Array) -> Array:
    """Solve `P = A' P (I + G P)^-1 A + Q` by structure-preserving doubling (Chu, Fan, Lin and Wang, 2004).

    Each pass doubles the horizon whose cost is `P`, with products and one factorisation.
    """
    step, reach, cost = A, G, Q
    for _ in range(60):
        inverse = trimmed(np.linalg.inv(np.eye(len(A)) + reach @ cost))
        ahead = trimmed(inverse @ step)
        gained = step.T @ cost @ ahead
        cost = trimmed(cost + (gained + gained.T) / 2)
        if not np.abs(gained).max() > 1e-14 * np.abs(cost).max():
            break
        reach = trimmed(reach + step @ inverse @ reach @ step.T)
        step = trimmed(step @ ahead)
    return cost


def _by_windows(A: Array, B: Array, Q: Array, R: Array) -> Array | None:
    """In a long, thin network, `P` decays with distance, so each stretch of it needs only its surroundings.

    The states are put in a line, and overlapping windows are solved apart. The overlap grows until what
    reaches its edge is negligible. None means that the network is too well connected for this to pay.
    """
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    if np.count_nonzero(R) > len(R) or not np.diag(R).all():
        return None
    size, G = len(A), dense(compact(B / np.diag(R)) @ compact(B).T)
    linked = (A != 0) | (A.T != 0) | (G != 0) | (Q != 0)
    if linked.mean() > 0.1:
        return None
    order = reverse_cuthill_mckee(csr_array(linked), symmetric_mode=True)
    P, first, halo, neighbours = np.zeros(A.shape), 0, FIRST_HALO, linked.sum(axis=1)
    while first < size:
        if CORE + 2 * halo > 0.6 * size:
            return None
        low = max(0, first - halo)
        window, core = order[low : first + CORE + halo], slice(first - low, first - low + CORE)
        block = np.ix_(window, window)
        edge = linked[block].sum(axis=1) < neighbours[window]
        # Edge states lose their dynamics, lest an integrator be cut off from the control that steadies it.
        columns = doubling(A[block] * ~edge[:, None], G[block], Q[block])[:, core]
        rim = edge | linked[block][edge].any(axis=0)
        if not np.abs(columns[rim]).max(initial=0) <= NEGLIGIBLE * np.abs(columns).max():
            halo += halo // 2
            continue
        P[np.ix_(window, window[core])] = columns
        first += CORE
    return np.asarray((P + P.T) / 2)


def is_stable(M: Any) -> bool:
    """Whether every pole is inside the unit circle. A large matrix is squared until a power of it is small."""
    if M.shape[0] <= SMALL:
        return spectral_radius(M) < 1 - 1e-10
    for _ in range(34):
        size = abs(M).sum(axis=1).max()
        if size < 0.9 or not size < 1e50:
            return bool(size < 0.9)
        M = trimmed(M @ M)
    return False


def trimmed(M: Any) -> Any:
    """`M`, in place, less entries far below rounding: they would decay into subnormal numbers, which are slow."""
    if isinstance(M, np.ndarray):
        M[np.abs(M) < 1e-100] = 0
    else:
        M.data[np.abs(M.data) < 1e-18 * np.abs(M.data).max(initial=0)] = 0
        M.eliminate_zeros()
    return M


def compact(M: Array) -> Any:
    """`M` as a sparse array, if products with it are quicker that way."""
    if len(M) < SPARSE_FROM or np.count_nonzero(M) > 0.03 * M.size:
        return M
    from scipy.sparse import csr_array

    return csr_array(M)


def dense(M: Any) -> Array:
    return np.asarray(M if isinstance(M, np.ndarray) else M.toarray())
