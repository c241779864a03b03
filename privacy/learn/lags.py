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


def lags_of(signals: Array, counts: Array, public: Public, same_room: Array) -> list[Lag]:
    """For each pair, by cross-correlation after prewhitening (Box and Jenkins, 1976).

    `same_room[target, signal]` says which pairs to try where there are too many.
    """
    if not public.is_daily:
        return []
    hour, reach = public.hour, min(REACH_DAYS * public.period + public.hour, len(public) // 2)
    targets, columns = np.nonzero(same_room if same_room.size > MOST_PAIRS else np.ones(same_room.shape))
    news, secrets = _whitened(_hourly(signals, public), hour), _hourly(counts, public)
    news, secrets = (np.sign(part) * np.sqrt(np.abs(part)) for part in (news, secrets))  # no one event decides
    news, secrets = (part - usual(part, public) for part in (news, secrets))
    lags, length = np.arange(-reach, reach + 1), next_fast_len(len(public) + reach)

    def correlated(late: Array, early: Array) -> Array:
        return np.asarray(irfft(rfft(late, length) * rfft(early, length).conj(), length)[lags])

    powers = usual(news**2, public), usual(secrets**2, public)
    likely = 1 / np.maximum(np.abs(lags), hour)  # clocks are out by hours more often than by days
    chance = -ndtri(FALSE_ALARMS * hour * likely / likely.sum() / (2 * max(1, len(targets))))
    is_near, found = np.abs(lags) <= NEAR_HOURS * hour, []
    for target, j in zip(targets.tolist(), columns.tolist()):
        variance = correlated(powers[0][:, j], powers[1][:, target])
        if not variance.max() > 0 or is_near.all():
            continue
        # Both vary most by day, so chance matches are largest at whole days.
        match = np.abs(correlated(news[:, j], secrets[:, target])) / np.sqrt(np.maximum(variance, variance.mean() / 4))
        match /= chance * nonzero(np.median(match)) / ndtri(0.75)
        best = int(np.argmax(match * ~is_near))
        found.append(Lag(j, target, int(lags[best]), float(match[best]), float(match[is_near].max())))
    return found


def _hourly(values: Array, public: Public) -> Array:
    """Running means of an hour, less the daily profile."""
    filled = np.nan_to_num(held(values - mean_of(values)))
    return box(filled - weekly(filled, public), 0, public.hour)


def _whitened(values: Array, lag: int) -> Array:
    before = shifted(values, -lag)
    memory = np.sum(values * before, axis=0) / nonzero(np.sum(before**2, axis=0))
    return np.asarray(values - memory * before)
