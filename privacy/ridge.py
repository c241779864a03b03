"""Ridge regression, with each column's penalty chosen on held-out folds."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .checks import Array
from .structure.linalg import nonzero

PENALTIES = np.append(10.0 ** np.arange(-13, 2.5, 0.5), np.inf)  # per row, on features of unit size


class Fit(NamedTuple):
    """`weights` has a row per feature and a column per goal. `error` is each goal's held-out mean square."""

    weights: Array
    error: Array


def ridge(X: Array, goals: Array, folds: Array, *, scaled: bool = False) -> Fit:
    """Minimises `|X w - goal|^2 + penalty |w|^2` (Hoerl and Kennard, 1970). There is no intercept.

    With `X'X = V diag(s) V'`, the answer is `V (V'X' goal) / (s + penalty)`, so one decomposition per fold serves
    every penalty. Features are brought to unit size first, unless they are `scaled` already.
    """
    size = np.ones(X.shape[1]) if scaled else nonzero(np.sqrt(np.einsum("ij,ij->j", X, X) / max(1, len(X))))
    penalties = max(1, len(X)) * PENALTIES[:, None, None]
    parts = [(X[folds == fold] / size, goals[folds == fold]) for fold in np.unique(folds)]
    grams = np.array([rows.T @ rows for rows, _ in parts])
    moments = np.array([rows.T @ goal for rows, goal in parts])

    def solutions(gram: Array, moment: Array) -> tuple[Array, Array]:
        strengths, directions = np.linalg.eigh(gram)
        return directions, (directions.T @ moment) / (np.abs(strengths)[:, None] + penalties)

    errors = np.zeros((len(PENALTIES), goals.shape[1])) + np.sum(goals**2, axis=0)
    for gram, moment in zip(grams, moments):
        directions, along = solutions(grams.sum(axis=0) - gram, moments.sum(axis=0) - moment)
        weights = directions @ along
        errors += np.sum(weights * (gram @ weights - 2 * moment), axis=1)
    best = errors.argmin(axis=0)
    directions, along = solutions(grams.sum(axis=0), moments.sum(axis=0))
    weights = directions @ along[best, :, np.arange(len(best))].T
    return Fit(weights / size[:, None], np.maximum(errors.min(axis=0), 0) / max(1, len(X)))
