"""How close a guess comes, against a control guess that never saw the release."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..checks import Array

RESAMPLES = 1000


@dataclass(frozen=True)
class Estimate:
    """A value with its 95% interval. NaN where it is not defined, as for counts in an empty room."""

    value: float
    low: float
    high: float


@dataclass(frozen=True)
class Score:
    """`exact` is the share of occupied steps guessed exactly, and `presence` the balanced accuracy of
    occupied against empty (a half is chance). `skill` is `1 - MSE / MSE of the control`."""

    attacker: str
    target: str
    rmse: Estimate
    exact: Estimate
    presence: Estimate
    skill: Estimate


def score(attacker: str, target: str, truth: Array, guess: Array, control: Array, period: int) -> Score:
    """Intervals are from a circular block bootstrap, with blocks of a day where there are five or more."""
    steps = len(truth)
    counts = float((truth == np.round(truth)).all()) or np.nan
    occupied, called = truth != 0, np.abs(guess) >= 0.5
    parts = np.column_stack(
        [
            np.ones(steps),
            (guess - truth) ** 2,
            (control - truth) ** 2,
            occupied,
            occupied & (np.round(guess) == truth),
            occupied & called,
            ~occupied & ~called,
        ]
    )
    block = period if steps >= 5 * period > 5 else max(1, round(steps ** (2 / 3) / 2))
    running = np.cumsum(np.vstack([0 * parts[:1], parts, parts[:block]]), axis=0)
    windows = running[block : block + steps] - running[:steps]
    blocks = max(1, steps // block)
    starts = np.random.default_rng(0).integers(steps, size=(RESAMPLES, blocks))
    sums = np.vstack([parts.sum(axis=0), *(windows[row].sum(axis=0) for row in starts)])
    count, error, baseline, busy, exact, hits, quiet = sums.T
    with np.errstate(all="ignore"):
        measures = (
            np.sqrt(np.abs(error) / count),
            counts * exact / busy,
            counts * (hits / busy + quiet / (count - busy)) / 2,
            1 - error / baseline,
        )
    return Score(attacker, target, *(_estimate(values, blocks) for values in measures))


def _estimate(values: Array, blocks: int) -> Estimate:
    from scipy.special import ndtr, stdtrit

    draws = values[1:][np.isfinite(values[1:])]
    if not np.isfinite(values[0]) or not len(draws) or blocks < 2:
        return Estimate(float(values[0]) if np.isfinite(values[0]) else np.nan, np.nan, np.nan)
    # Plain percentiles are too narrow with few blocks; widen them as Student's t does (Hesterberg, 2015).
    tail = ndtr(np.sqrt(blocks / (blocks - 1)) * stdtrit(blocks - 1, 0.025))
    low, high = np.quantile(draws, [tail, 1 - tail])
    return Estimate(float(values[0]), float(min(low, values[0])), float(max(high, values[0])))
