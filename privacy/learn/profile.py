"""The usual course of a day."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array

from ..checks import Array
from ..structure.linalg import nonzero
from .public import SATURDAY, Public

LEAST_DAYS = 2


def daily_profile(values: Array, slots: Array, period: int) -> Array:
    """The mean at each time of day, smoothed over about an hour. With under two days it is one flat row."""
    period = period if len(values) >= LEAST_DAYS * period else 1
    order = np.argsort(slots % period, kind="stable")
    present, starts, counts = np.unique(slots[order] % period, return_index=True, return_counts=True)
    table = np.zeros((period, values.shape[1] + 1))
    table[present] = np.column_stack([np.add.reduceat(values[order], starts), counts])
    reach = period // 48
    if reach:
        around = np.vstack([table[-reach:], table, table[:reach]])
        table = np.lib.stride_tricks.sliding_window_view(around, 2 * reach + 1, axis=0).sum(axis=2)
    totals, seen = table[:, :-1], table[:, -1:]
    return np.asarray(np.where(seen > 0, totals / nonzero(seen), values.mean(axis=0)))


def usual(values: Array, public: Public, train: Array | None = None) -> Array:
    """The daily profile of the `train` rows, at every row. Weekends get their own where they are seen enough."""
    train = np.ones(len(values), dtype=bool) if train is None else train
    weekend, out = public.weekdays >= SATURDAY, np.empty(values.shape)
    kinds = [weekend, ~weekend]
    if min(np.count_nonzero(kind & train) for kind in kinds) < LEAST_DAYS * public.period:
        kinds = [weekend | ~weekend]
    for kind in kinds:
        profile = daily_profile(values[kind & train], public.slots[kind & train], public.period)
        out[kind] = profile[public.slots[kind] % len(profile)]
    return out


def weekly(values: Array, public: Public, train: Array | None = None) -> Array:
    """`usual`, with as much of each weekday's own course as repeats from the even weeks to the odd ones."""
    train = np.ones(len(values), dtype=bool) if train is None else train
    daily = usual(values, public, train)
    if not public.is_daily or not np.ptp(public.weekdays):
        return daily
    times, weeks = public.weekdays * public.period + public.slots % public.period, np.zeros(len(values), dtype=int)
    for weekday in np.unique(public.weekdays[train]):
        rows = train & (public.weekdays == weekday)
        weeks[rows] = np.unique(public.days[rows], return_inverse=True)[1]
    cells, rows = (weeks % 2 * 7 * public.period + times)[train], np.flatnonzero(train)
    summing = csr_array((np.ones(len(rows)), (cells, rows)), shape=(14 * public.period, len(values)))
    totals = (summing @ np.nan_to_num(values - daily)).reshape(2, 7 * public.period, -1)
    seen = summing.sum(axis=1).reshape(2, -1, 1)
    both, halves = totals.sum(axis=0) / nonzero(seen.sum(axis=0)), totals / nonzero(seen)
    repeats = np.sum(halves[0] * halves[1], axis=0) / nonzero(np.sum(both**2, axis=0))
    return np.asarray(daily + np.clip(repeats, 0, 1) * both[times])
