"""Ridge regression, with each column's penalty chosen on held-out folds."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgtsv, dorgqr, dsytrd

from .checks import Array
from .structure.linalg import nonzero

PENALTIES = np.append(10.0 ** np.arange(-13, 2.5, 0.5), np.inf)  # per row, on features of unit size
FEATURES_PER_GOAL = 4  # with more goals than that, eigenvalues are the quicker way
ROUNDING = 4e-16  # of a Gram matrix's trace. A penalty below this might not keep it definite.


class Fit(NamedTuple):
    """`weights` has a row per feature and a column per goal. `error` is each goal's held-out mean square."""

    weights: Array
    error: Array


def ridge(X: Array, goals: Array, folds: Array, *, scaled: bool = False) -> Fit:
    """Minimises `|X w - goal|^2 + penalty |w|^2` (Hoerl and Kennard, 1970). There is no intercept.

    One decomposition of `X'X` per fold serves every penalty. Features are brought to unit size first, unless they are
    `scaled` already.
    """
    parts = [(X[rows], goals[rows]) for rows in folds == np.unique(folds)[:, None]]
    grams = np.array([rows.T @ rows for rows, _ in parts])
    moments = np.array([rows.T @ goal for rows, goal in parts])
    size = np.ones(X.shape[1]) if scaled else nonzero(np.sqrt(np.einsum("fii->i", grams) / max(1, len(X))))
    grams, moments = grams / size / size[:, None], moments / size[:, None]
    whole, pull, penalties = grams.sum(axis=0), moments.sum(axis=0), max(1, len(X)) * PENALTIES[:-1]
    few_goals = 2 < len(whole) >= FEATURES_PER_GOAL * goals.shape[1] > 0
    solved = _by_tridiagonal if few_goals and ROUNDING * np.trace(whole) < penalties[0] else _by_eigenvalues

    errors = np.zeros((len(PENALTIES), goals.shape[1])) + np.einsum("kg,kg->g", goals, goals)
    for gram, moment in zip(grams, moments):
        directions, along = solved(whole - gram, pull - moment, penalties)
        weights = along.reshape(goals.shape[1] * len(penalties), len(whole)) @ directions.T
        misfit = (weights @ gram).reshape(along.shape) - 2 * moment.T[:, None]
        errors[:-1] += np.vecdot(weights.reshape(along.shape), misfit).T
    best, weights = errors.argmin(axis=0), np.zeros(pull.shape)
    if len(fitted := np.flatnonzero(best < len(penalties))):  # an infinite penalty leaves the weights at zero
        used, place = np.unique(best[fitted], return_inverse=True)
        directions, along = solved(whole, pull, penalties[used])
        weights[:, fitted] = directions @ along[fitted, place].T
    return Fit(weights / size[:, None], np.maximum(errors.min(axis=0), 0) / max(1, len(X)))


def _by_eigenvalues(gram: Array, moment: Array, penalties: Array) -> tuple[Array, Array]:
    """`V` of `gram = V diag(s) V'`, and the weights along it, `V' moment / (s + penalty)`, by goal and penalty."""
    strengths, directions = np.linalg.eigh(gram)
    return directions, (moment.T @ directions)[:, None] / (np.abs(strengths) + penalties[:, None])


def _by_tridiagonal(gram: Array, moment: Array, penalties: Array) -> tuple[Array, Array]:
    """The same for `gram = V T V'` with a tridiagonal `T`, which takes a quarter of the time.

    The systems `T + penalty I` stand one after the other in one long one.
    """
    packed, diagonal, beside, factors, _ = dsytrd(gram, lower=True)
    directions = np.eye(len(gram))
    directions[1:, 1:] = dorgqr(packed[1:, :-1], factors)[0]
    bands = np.zeros((len(penalties), len(gram)))
    bands[:, :-1] = beside
    band, pulls = bands.ravel()[:-1], (moment.T @ directions)[:, None].repeat(len(penalties), axis=1)
    along = dgtsv(band, (diagonal + penalties[:, None]).ravel(), band, pulls.reshape(len(pulls), -1).T)[3]
    return directions, along.T.reshape(pulls.shape)
