"""Ridge regression, with each column's penalty chosen on held-out folds."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgtsv, dorgqr, dsytrd

from ..checks import Array
from ..structure.linalg import nonzero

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


def ridge_each(tables: Array, goals: Array, folds: Array) -> Fit:
    """`ridge` for many goals that each have their own features, as `tables[goal, feature, row]` and `goals[row, goal]`.

    It is quickest with the rows in the order of their `folds`.
    """
    count, width, rows = tables.shape
    if width < 3 or ROUNDING * width >= PENALTIES[0]:
        weights, errors = zip(*(ridge(X.T, goal[:, None], folds) for X, goal in zip(tables, goals.T)))
        return Fit(np.hstack(weights), np.concatenate(errors))
    starts = np.flatnonzero(np.diff(folds, prepend=-1))
    stretches = [slice(*ends) for ends in zip(starts, [*starts[1:], rows])]
    names, penalties = np.unique(folds), rows * PENALTIES[:-1]
    grams, moments = np.zeros((len(names), count, width, width)), np.zeros((len(names), count, width))
    for fold, stretch in zip(np.searchsorted(names, folds[starts]), stretches):
        part = tables[:, :, stretch]
        grams[fold] += part @ part.mT
        moments[fold] += np.matvec(part, np.ascontiguousarray(goals[stretch].T))
    size = nonzero(np.sqrt(np.einsum("fgii->gi", grams) / rows))
    grams /= size[:, :, None] * size[:, None]
    moments /= size
    whole, pull = grams.sum(axis=0), moments.sum(axis=0)

    errors = np.zeros((count, len(PENALTIES))) + np.einsum("kg,kg->g", goals, goals)[:, None]
    for gram, moment in zip(grams, moments):
        directions, diagonal, beside = _tridiagonal(whole - gram)
        tried = directions @ _eliminated(diagonal, beside, np.vecmat(pull - moment, directions), penalties)
        errors[:, :-1] += np.einsum("gip,gip->gp", tried, gram @ tried) - 2 * np.vecmat(moment, tried)
    best = errors.argmin(axis=1)
    fitted, found = best < len(penalties), np.zeros(pull.shape)
    damped = whole[fitted] + penalties[best[fitted], None, None] * np.eye(width)
    found[fitted] = np.linalg.solve(damped, pull[fitted, :, None])[:, :, 0]
    return Fit((found / size).T, np.maximum(errors.min(axis=1), 0) / rows)


def _tridiagonal(grams: Array) -> tuple[Array, Array, Array]:
    """For each of `grams = V T V'`: `V`, the diagonal of `T`, and the entries beside that."""
    directions = np.zeros(grams.shape)
    directions[:, 0, 0] = 1
    diagonal, beside = np.empty(grams.shape[:2]), np.empty((len(grams), grams.shape[1] - 1))
    for i, gram in enumerate(grams):
        packed, diagonal[i], beside[i], factors, _ = dsytrd(gram.T, lower=True)
        directions[i, 1:, 1:] = dorgqr(packed[1:, :-1], factors)[0]
    return directions, diagonal, beside


def _eliminated(diagonal: Array, beside: Array, pull: Array, penalties: Array) -> Array:
    """Solves each `(T + penalty I) w = pull`, as `[goal, entry, penalty]`. They are definite and need no swaps."""
    pivots, off = diagonal.T[:, :, None] + penalties, beside.T[:, :, None]
    found = pull.T[:, :, None] + np.zeros(len(penalties))
    for i in range(len(off)):
        found[i] /= pivots[i]
        pivots[i] = off[i] / pivots[i]
        pivots[i + 1] -= off[i] * pivots[i]
        found[i + 1] -= off[i] * found[i]
    found[-1] /= pivots[-1]
    for i in reversed(range(len(off))):
        found[i] -= pivots[i] * found[i + 1]
    return np.asarray(found.swapaxes(0, 1))


def _by_eigenvalues(gram: Array, moment: Array, penalties: Array) -> tuple[Array, Array]:
    """`V` of `gram = V diag(s) V'`, and the weights along it, `V' moment / (s + penalty)`, by goal and penalty."""
    strengths, directions = np.linalg.eigh(gram)
    return directions, (moment.T @ directions)[:, None] / (np.abs(strengths) + penalties[:, None])


def _by_tridiagonal(gram: Array, moment: Array, penalties: Array) -> tuple[Array, Array]:
    """The same for `gram = V T V'` with a tridiagonal `T`, which takes a quarter of the time.

    The systems `T + penalty I` stand one after the other in one long one.
    """
    (directions,), (diagonal,), (beside,) = _tridiagonal(gram[None])
    bands = np.zeros((len(penalties), len(gram)))
    bands[:, :-1] = beside
    band, pulls = bands.ravel()[:-1], (moment.T @ directions)[:, None].repeat(len(penalties), axis=1)
    along = dgtsv(band, (diagonal + penalties[:, None]).ravel(), band, pulls.reshape(len(pulls), -1).T)[3]
    return directions, along.T.reshape(pulls.shape)
