"""Kept: how much of the honest outputs a release gives the requester, beyond what is public."""

from __future__ import annotations

from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from ..checks import Array
from ..learn.regression import bank, closest, fitted, spans_up_to
from ..learn.series import day_starts, held, rms_of
from ..learn.split import Splitter
from ..structure.linalg import nonzero
from .conclusion import is_useless
from .intervals import Estimate, blocks_of, estimates, resampling
from .record import Record

DIGITS = 1e-4  # even an exact sensor is taken to resolve no more than this share of its reading
CLEARLY_BETTER = 0.9
FILTER_SIGNALS = 3


@dataclass(frozen=True, eq=False)
class Utility:
    """Per group of outputs: kept per step and for daily means, and the RMS errors of the release and the blank one.

    `estimate` is the release after the requester's filter. `ceiling` is the most that a safe release could keep.
    """

    per_step: dict[str, Estimate | None]
    daily: dict[str, Estimate | None]
    error: dict[str, float]
    blank_error: dict[str, float]
    estimate: Array = field(repr=False)
    ceiling: dict[str, float | None] = field(default_factory=dict)

    @property
    def kept(self) -> dict[str, float | None]:
        return {group: found.value if found else None for group, found in self.per_step.items()}

    def to_dict(self) -> dict[str, Any]:
        return {
            "kept": self.kept,
            "kept_daily": {group: found and found.value for group, found in self.daily.items()},
            "per_step": {group: found and asdict(found) for group, found in self.per_step.items()},
            "daily": {group: found and asdict(found) for group, found in self.daily.items()},
            "useless": [group for group, share in self.kept.items() if is_useless(share)],
            "error": self.error,
            "blank_error": self.blank_error,
            "ceiling": self.ceiling,
        }


def kept_of(record: Record, released: Array) -> Utility:
    """What the requester keeps of a release, after their best filter."""
    return utility_of(record, best_filtered(record, released))


def utility_of(record: Record, estimate: Array) -> Utility:
    """`kept = 1 - MSE of the estimate / MSE of the blank release`, on the reporting days.

    A withheld value counts as the blank one. A group has no figure if the blank release is within its resolution.
    """
    blank, groups, public, scored = record.blank, record.groups, record.public, record.split.reporting
    truth = record.honest[scored]
    missed, baseline = np.where(np.isnan(estimate), blank, estimate)[scored] - truth, blank[scored] - truth
    floor = np.maximum(DIGITS * rms_of(truth), record.resolution)
    starts = blocks_of(len(truth), public.period)
    days = day_starts(public.days[scored])
    seen = np.add.reduceat(1.0 * ~np.isnan(truth), days)
    by_day = [np.add.reduceat(np.nan_to_num(error), days) ** 2 / nonzero(seen) for error in (missed, baseline)]
    by_block = [np.add.reduceat(np.nan_to_num(error) ** 2, starts) for error in (missed, baseline)]

    def size(values: Array) -> float:
        return float(rms_of(values.reshape(-1, 1))[0])

    def share(squares: list[Array], columns: Array, least: Array) -> Estimate | None:
        if not squares[1][:, columns].sum() > seen[:, columns].sum() * np.mean(least[columns] ** 2):
            return None
        error, without = (resampling(len(part)) @ part[:, columns].sum(axis=1) for part in squares)
        return estimates(1 - (error / np.where(without > 0, without, np.nan))[:, None], len(squares[0]))[0]

    per_step = {group: share(by_block, columns, floor) for group, columns in groups.items()}
    finer = DIGITS * rms_of(truth)  # a day's mean resolves more than one reading does
    has_days = public.is_daily and len(days) >= 2
    daily = {
        group: share(by_day, columns, finer) if has_days and per_step[group] else None
        for group, columns in groups.items()
    }
    errors = ({group: size(error[:, columns]) for group, columns in groups.items()} for error in (missed, baseline))
    return Utility(per_step, daily, next(errors), next(errors), estimate)


def best_filtered(record: Record, released: Array) -> Array:
    """The requester's best causal estimate of the honest outputs, learnt on the fitting days.

    A signal is taken as it comes unless a filter does clearly better on held-out training days, and no worse later.
    The second condition is hindsight. Without it, a filter that a later fault upsets would be held against the release.
    """
    honest, blank, public, training = record.honest, record.blank, record.public, record.teaching
    news, goals = np.nan_to_num(held(released - blank)), honest - blank
    estimate = np.where(np.isnan(released), blank, released)
    as_it_comes = rms_of((estimate - honest)[training]) ** 2
    improvable = (as_it_comes > 1e-3 * rms_of(goals[training]) ** 2) & (rms_of(news) > 1e-9 * rms_of(blank))
    if not improvable.any() or np.count_nonzero(training) < 12:
        return estimate
    averages = bank(news, spans_up_to(12 * public.hour))
    nearby = closest(goals[training], news[training], np.eye(news.shape[1]), FILTER_SIGNALS)
    for j in np.flatnonzero(improvable):
        rows, least = training & ~np.isnan(goals[:, j]), CLEARLY_BETTER * as_it_comes[j]
        folds, nothing = Splitter(public[rows]).folds, np.zeros((np.count_nonzero(rows), 0))
        for near in (nearby[j, :1], nearby[j]):
            weights, error = fitted(averages[:, near][rows], goals[rows, j], nothing, folds)
            if error < least:
                least = CLEARLY_BETTER * error
                filtered = blank[:, j] + averages[:, near].reshape(len(news), -1) @ weights
                later = rms_of((np.column_stack([filtered, estimate[:, j]]) - honest[:, [j]])[~training])
                if later[0] <= later[1]:
                    estimate[:, j] = filtered
    return estimate
