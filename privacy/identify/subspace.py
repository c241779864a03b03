"""Predictor-based subspace identification, which stays consistent when a controller closes the loop.

The method is PBSID-opt (Chiuso, Automatica 43, 2007). It is written out here because it must skip gaps
and held-out days, and the subspace libraries for Python take one unbroken record.
"""

from __future__ import annotations

import numpy as np
import scipy.linalg

from ..checks import Array
from ..structure.linalg import rank_of, svd
from .model import Model

SLOWEST = 0.9995  # the largest modulus of a pole


class Subspace:
    """The states that the `past` rows before each of `rows` reveal, most telling first.

    `y` has no gaps. `direct[i, j]` says whether input `j` may move output `i` within the same step.
    """

    def __init__(self, y: Array, u: Array, rows: Array, past: int, direct: Array) -> None:
        self.y, self.u, self.direct = y[rows], u[rows], direct
        signals = np.hstack([y, u[:, :-1]])
        width = signals.shape[1]
        # A row of `history` holds the signals 1, 2, ... `past` steps earlier.
        history = np.hstack([signals[rows - lag] for lag in range(1, past + 1)])
        following = np.hstack([signals[rows], history[:, :-width]])

        # The long autoregression y = markov history + D u estimates C (A - K C)^j [K, B - K D] for each lag j.
        allowed = np.hstack([np.ones((len(direct), history.shape[1]), dtype=bool), direct])
        markov = regress(np.hstack([history, self.u]), self.y, allowed)[:, : history.shape[1]]

        # Shifted copies of it map the history to the observability matrix times the state.
        shifted = np.vstack([np.pad(markov[:, j * width :], ((0, 0), (0, j * width))) for j in range(past)])
        centre = history.mean(axis=0)
        _, sizes, directions = svd(np.asarray(np.linalg.qr((history - centre) @ shifted.T, mode="r")))
        self.most = rank_of(sizes, 1e-7)
        to_state = directions[: self.most] @ shifted * np.sqrt(len(rows)) / sizes[: self.most, None]
        self.now, self.next = (history - centre) @ to_state.T, (following - centre) @ to_state.T

    def model(self, order: int) -> Model:
        x = self.now[:, :order]
        both = np.hstack([x, self.u])
        output = regress(both, self.y, np.hstack([np.ones((len(self.direct), order), dtype=bool), self.direct]))
        surprise = self.y - both @ output.T
        # The surprise is a regressor too: under feedback it is correlated with the controls.
        A, B, left = transition(x, np.hstack([self.u, surprise]), self.next[:, :order])
        B, gain = np.split(B, [self.u.shape[1]], axis=1)
        errors = np.hstack([left + surprise @ gain.T, surprise])
        return Model(A, B, output[:, :order], output[:, order:], errors.T @ errors / len(errors))


def measured_model(y: Array, u: Array, rows: Array) -> Model:
    """`y+ = A y + B u` by least squares, for outputs that are the states."""
    A, B, errors = transition(y[rows - 1], u[rows - 1], y[rows])
    n = len(A)
    noise = scipy.linalg.block_diag(errors.T @ errors / len(errors), np.zeros((n, n)))
    return Model(A, B, np.eye(n), np.zeros(B.shape), noise)


def transition(x: Array, u: Array, following: Array) -> tuple[Array, Array, Array]:
    """A stable `A`, `B` and the residuals of `following = A x + B u`."""
    A = _stabilised(regress(np.hstack([x, u]), following)[:, : x.shape[1]])
    B = regress(u, following - x @ A.T)
    return A, B, following - x @ A.T - u @ B.T


def regress(X: Array, Y: Array, allowed: Array | None = None) -> Array:
    """`W` of `Y = X W'` by least squares, with zeros where not `allowed`. A tiny ridge settles collinear columns."""
    gram, moments = X.T @ X, X.T @ Y
    gram[np.diag_indices_from(gram)] += 1e-11 * len(X)
    if allowed is None:
        return np.asarray(np.linalg.solve(gram, moments).T)
    W = np.zeros(allowed.shape)
    for columns in np.unique(allowed, axis=0):
        rows = (allowed == columns).all(axis=1)
        W[np.ix_(rows, columns)] = np.linalg.solve(gram[np.ix_(columns, columns)], moments[np.ix_(columns, rows)]).T
    return W


def _stabilised(A: Array) -> Array:
    """`A` with any pole beyond `SLOWEST` pulled in to it, through the blocks of its real Schur form."""
    T, basis = scipy.linalg.schur(A)
    first = 0
    while first < len(T):
        size = 2 if first + 1 < len(T) and T[first + 1, first] else 1
        block = T[first : first + size, first : first + size]
        block /= max(1.0, abs(np.linalg.det(block)) ** (1 / size) / SLOWEST)
        first += size
    return np.asarray(basis @ T @ basis.T)
