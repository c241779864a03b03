"""Several guesses made into one, as in Breiman's stacked regressions (1996)."""

from __future__ import annotations

import numpy as np

from ..checks import Array
from ..learn.series import day_starts
from ..learn.split import Splitter
from ..structure.linalg import nonzero

MOST_WEIGHT = 1.25
CONVINCING = 1.0  # standard errors. A smaller gain is taken for luck.


def best_blend(truth: Array, guesses: list[Array], rows: Array) -> Array:
    """For each target, the weighted mean of `guesses` that is best on `rows`.

    This makes the control guess. Its few weights are chosen with hindsight, so that no guess without the release can
    beat it and be taken for a leak. Attackers start from it, and so share that help.
    """
    table = np.stack(guesses, axis=2)
    errors = (table - np.nan_to_num(truth)[:, :, None])[rows].swapaxes(0, 1)
    errors = errors / nonzero(np.linalg.norm(errors[:, :, :1], axis=1, keepdims=True))
    total = np.ones((len(errors), 1, len(guesses) + 1))  # one more equation: the weights sum to one
    weights = _nonnegative(np.concatenate([np.pad(errors, ((0, 0), (0, 0), (0, 1))), total], axis=1))
    failed = ~weights.any(axis=1)  # SciPy 1.13 can give all zeros where one guess is exact
    weights[failed, np.linalg.norm(errors[failed], axis=1).argmin(axis=1)] = 1
    return np.asarray(np.einsum("kts,ts->kt", table, weights / weights.sum(axis=1, keepdims=True)))


def correction(missed: Array, steps: list[Array], split: Splitter, rows: Array) -> Array:
    """For each fold and target, the sum of `steps` that best fits `missed` on the `rows` of the other folds.

    A sum whose gain is not steady from day to day is shrunk towards none (James and Stein, 1961).
    """
    out, table = np.zeros(missed.shape), np.stack([*steps, np.nan_to_num(missed)], axis=2).swapaxes(0, 1)
    for fold in np.unique(split.folds):
        others = rows & (split.folds != fold)
        if not others.any():
            continue
        taught = table[:, others]
        weights = _nonnegative(taught)
        weights /= np.maximum(1, weights.sum(axis=1, keepdims=True) / MOST_WEIGHT)
        days = day_starts(split.days[others])
        doubt = _doubt(np.matvec(taught[:, :, :-1], weights), taught[:, :, -1], days)
        weights *= np.maximum(0, 1 - CONVINCING**2 * doubt)[:, None]
        out[split.folds == fold] = np.matvec(table[:, split.folds == fold, :-1], weights).T
    return out


def _doubt(guess: Array, goal: Array, days: Array) -> Array:
    """The squared standard error of the slope of `goal` on `guess`, over the squared slope. Days are independent."""
    agreement = np.add.reduceat(guess * goal, days, axis=1)
    size = np.add.reduceat(guess**2, days, axis=1)
    slope = agreement.sum(axis=1) / nonzero(size.sum(axis=1))
    return np.asarray(np.sum((agreement - slope[:, None] * size) ** 2, axis=1) / nonzero(agreement.sum(axis=1) ** 2))


def _nonnegative(tables: Array) -> Array:
    """For each table, the weights of at least zero with which its other columns best fit its last."""
    from scipy.optimize import nnls

    triangles = np.linalg.qr(tables, mode="r")
    triangles = triangles / nonzero(np.abs(triangles).max(axis=(1, 2), keepdims=True))
    damping = 1e-7 * np.eye(tables.shape[2] - 1, tables.shape[2])  # columns can be copies of each other
    systems = (np.vstack([R, damping]) for R in triangles)
    return np.array([nnls(R[:, :-1], R[:, -1], maxiter=100 * len(R))[0] for R in systems])
