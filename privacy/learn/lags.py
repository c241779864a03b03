"""Finds a signal that is early or late against the counts, by up to a week."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft
from scipy.special import ndtri

from ..checks import Array
from ..structure.linalg import nonzero
from .profile import usual, weekly
from .public import Public
from .series import box, held, mean_of, shifted

REACH_DAYS = 7
NEAR_HOURS = 1.5  # a room answers within this, and the learners' windows see as far
FALSE_ALARMS = 0.005  # per record
# The median match over all lags gives the size of one by chance. But a signal of a few spikes, such as a sensor's gaps,
# only copies the counts, whose median is near 0 and whose tail is long. So its scale comes from that tail.
SPARSE, SPARSE_QUANTILE = 0.03, 0.97
AT_ONCE = 100_000  # values in the correlations that are worked out together
MOST_PAIRS = 500  # above this, a signal is tried against its own room only


class Lag(NamedTuple):
    """A `signal` matches a `target` best when it is read so many `steps` later.

    `far` is that match and `near` the best one at about the same time, as multiples of what chance can reach.
    """

    signal: int
    target: int
    steps: int
    far: float
    near: float


def lags_of(signals: Array, counts: Array, public: Public, same_room: Array | None) -> list[Lag]:
    """For each pair, by cross-correlation after prewhitening (Box and Jenkins, 1976).

    `same_room[target, signal]` says which pairs to try where there are too many. Without it all are tried, and each
    target counts as a record of its own.
    """
    hour, reach = public.hour, min(REACH_DAYS * public.period + public.hour, len(public) // 2)
    lags, length = np.arange(-reach, reach + 1), next_fast_len(len(public) + reach)
    is_near = np.abs(lags) <= NEAR_HOURS * hour
    if not public.is_daily or is_near.all():
        return []
    pairs = np.ones((counts.shape[1], signals.shape[1]), dtype=bool)
    if same_room is not None and same_room.size > MOST_PAIRS:
        pairs = same_room > 0
    tries = signals.shape[1] if same_room is None else np.count_nonzero(pairs)
    likely = 1 / np.maximum(np.abs(lags), hour)  # clocks are out by hours more often than by days
    chance = -ndtri(FALSE_ALARMS * hour * likely / likely.sum() / (2 * max(1, tries)))

    def spectra(values: Array) -> tuple[Array, Array]:
        """Of each column, and of its usual power."""
        tamed = np.sign(values) * np.sqrt(np.abs(values))  # no one event decides
        tamed -= usual(tamed, public)
        return rfft(tamed.T, length), rfft(usual(tamed**2, public).T, length)

    news, secrets = spectra(_whitened(_hourly(signals, public), hour)), spectra(_hourly(counts, public))
    is_sparse = np.mean(np.abs(signals - np.median(signals, axis=0)) > 0, axis=0) < SPARSE
    targets, columns = np.nonzero(pairs)
    found: list[Lag] = []
    for first in range(0, len(targets), step := max(1, AT_ONCE // length)):
        target, j = targets[first : first + step], columns[first : first + step]
        products, variance = (
            irfft(late[j] * early[target].conj(), length).take(lags, axis=1) for late, early in zip(news, secrets)
        )
        varies = variance.max(axis=1) > 0
        target, j, products, variance = target[varies], j[varies], products[varies], variance[varies]
        # Both vary most by day, so chance matches are largest at whole days.
        match = np.abs(products) / np.sqrt(np.maximum(variance, variance.mean(axis=1, keepdims=True) / 4))
        for share, own in ((0.5, ~is_sparse[j]), (SPARSE_QUANTILE, is_sparse[j])):
            rank = round(share * (len(lags) - 1))
            match[own] /= chance * nonzero(np.partition(match[own], rank, axis=1)[:, [rank]]) / ndtri((1 + share) / 2)
        far = match * ~is_near
        parts = j, target, lags[far.argmax(axis=1)], far.max(axis=1), match[:, is_near].max(axis=1)
        found += map(Lag, *(part.tolist() for part in parts))
    return found


def _hourly(values: Array, public: Public) -> Array:
    """Running means of an hour, less the daily profile."""
    filled = np.nan_to_num(held(values - mean_of(values)))
    return box(filled - weekly(filled, public), 0, public.hour)


def _whitened(values: Array, lag: int) -> Array:
    before = shifted(values, -lag)
    memory = np.sum(values * before, axis=0) / nonzero(np.sum(before**2, axis=0))
    return np.asarray(values - memory * before)
