"""Which gaps stay empty in a release. The others are filled with estimates, because a gap can show an empty room."""

from __future__ import annotations

import numpy as np

from ...privacy.checks import Array
from ...privacy.learn.profile import usual
from ...privacy.learn.public import Public
from ...privacy.learn.series import day_starts

LONG_HOURS = 6
DAYS_PER_GAP = 5  # a signal with more gaps than this is taken to come and go with the people
SHORT_DAYS, SEVERAL = 3, 3  # so many outages of up to so many days look like days on which a room was not used


def outages(absent: Array, counts: Array, public: Public) -> Array:
    """The steps of one signal that stay empty, of those on which it is `absent`. `counts` are those of its room.

    They are its long gaps. But the times at which gaps begin and end are given away only if gaps are rare, and none
    stays empty if the room was much busier or quieter than usual in them.
    """
    days = np.unique(public.days, return_inverse=True)[1]
    gaps = _spells(absent)
    empty = absent & (np.bincount(gaps, absent)[gaps] >= LONG_HOURS * public.period / 24)
    if len(np.unique(gaps[empty])) * DAYS_PER_GAP > len(np.unique(days[~absent])):
        empty = (np.bincount(days, ~absent) == 0)[days]
    for room in counts.T:
        counted = ~np.isnan(room)
        if not (room == 0).any():  # the log may have rows only while somebody is there
            return np.zeros(len(absent), dtype=bool)
        expected = usual(np.nan_to_num(room)[:, None], public, counted)[:, 0]
        present, usually = np.nansum(room[empty]), expected[empty & counted].sum()
        if not usually / 2 <= present <= 2 * usually:
            empty &= ~np.isin(gaps, gaps[empty & counted])
        empty &= ~_unused_days(room, days, public.weekdays)
    return empty


def _unused_days(counts: Array, days: Array, weekdays: Array) -> Array:
    """Days with no count that may be the days with no visitor: all others had one, and such days keep coming."""
    peaks = np.fmax.reduceat(counts, day_starts(days))
    missing = np.isnan(peaks)[days]
    gaps = _spells(np.isnan(peaks))
    short = (np.bincount(gaps, np.isnan(peaks))[gaps] <= SHORT_DAYS + 2)[days]  # with a weekend
    irregular = missing & short & np.isin(weekdays, weekdays[~missing])
    return np.asarray(irregular & (len(np.unique(gaps[days][irregular])) >= SEVERAL) & ~(peaks == 0).any())


def _spells(mask: Array) -> Array:
    """Numbers the runs of a mask."""
    return np.asarray(np.cumsum(np.diff(mask, prepend=False)))
