"""Counts are checked before they are trusted. Against a faulty counter no attacker has any skill, so all looks safe."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...privacy.attacks.folds import CONTROL, learnt_guesses
from ...privacy.attacks.learners import Regression
from ...privacy.checks import Array
from ...privacy.clock import HOUR
from ...privacy.learn.features import Features, stacked
from ...privacy.learn.lags import lags_of
from ...privacy.learn.profile import usual
from ...privacy.learn.public import Public
from ...privacy.learn.ridge import ridge
from ...privacy.learn.series import box, day_starts, held, mean_of
from ...privacy.learn.split import Splitter
from ...privacy.sanitize.protocol import with_presence
from ...privacy.structure.linalg import nonzero

CODES = {*(2**bits - less for bits in (7, 8, 10, 12, 15, 16) for less in (0, 1, 2)), 99, 999, 9999, 99999}
APART = 2.0  # an error code is this many times above every true count
NO_ROOM_HOLDS = 10_000
ALL_HOURS = 16  # different hours of the day
DRIFT_DAYS = 3  # in a row
IDLE_DAYS = 7  # in a row. A longer spell without a visitor is suspect.
CLEARLY = 1.5  # times the best match at about the same time

Dates = Callable[[Array], str]  # names the days of the rows in a mask


class Finding(NamedTuple):
    """The counts in the mask `rows` are left out, and all are moved `shift` steps later.

    If it is `grave`, no release can pass against these counts. If it is also `beyond_repair`, none can be made.
    """

    text: str
    rows: Array | None = None
    shift: int = 0
    grave: bool = False
    beyond_repair: bool = False


def is_head_count(counts: Array) -> bool:
    """Private columns may hold other things. Even means of a head count are whole numbers all night."""
    seen = counts[~np.isnan(counts)]
    return bool(seen.size and np.mean(seen % 1 == 0) > 0.25)


def error_codes(name: str, counts: Array, public: Public, dates: Dates) -> Finding | None:
    """Values that stand far above the rest, and are a code such as 255 or come at all hours, as no crowd does."""
    values, uses = np.unique(counts[counts > 0], return_counts=True)
    for first in values[values > APART * np.maximum(np.append(values[:1], values[:-1]), 1)]:
        rows, code = counts >= first, values[values >= first][uses[values >= first].argmax()]
        repeats = code >= min(CODES) and np.sum(counts == code) > max(5, 0.9 * rows.sum())
        is_code = (code in CODES or code > NO_ROOM_HOLDS or repeats) and first > min(code, max(CODES)) / 8
        hours = [len(np.unique(public.slots[own] * 24 // public.period)) for own in (rows, (counts > 0) & ~rows)]
        if is_code or (hours[0] > max(ALL_HOURS, hours[1]) and rows.mean() < 0.5):
            what = f"the error code {code:g}" if is_code else f"values from {first:g} up, at all hours,"
            return Finding(f"{name} holds {what} on {dates(rows)}. Those {rows.sum():,} counts were left out.", rows)
    return None


def negatives(name: str, counts: Array, dates: Dates) -> Finding | None:
    """Error codes such as -999, or a counter that has missed people coming in."""
    if not (rows := counts < 0).any():
        return None
    text = (
        f"{name} falls to {np.nanmin(counts):g} on {dates(rows)}. Those {rows.sum():,} negative counts were left out."
    )
    return Finding(text, rows)


def drift(name: str, counts: Array, public: Public, dates: Dates) -> Finding | None:
    """A door counter that is never reset. Its level at night wanders further than a day's visitors take it."""
    starts = day_starts(public.days)
    counts = np.where(np.isin(np.abs(counts), list(CODES)), np.nan, counts)
    floors, peaks = np.fmin.reduceat(counts, starts), np.fmax.reduceat(counts, starts)
    if not public.is_daily or np.count_nonzero(peaks > floors) < 2:
        return None
    swing = np.median((peaks - floors)[peaks > floors])
    adrift = np.abs(floors) > swing / 2
    lasting = np.convolve(adrift, np.ones(DRIFT_DAYS), "valid") == DRIFT_DAYS
    if len(starts) < DRIFT_DAYS or not lasting.any() or np.nanmax(floors) - np.nanmin(floors) < swing:
        return None
    rows = np.repeat(adrift, np.diff(starts, append=len(counts)))
    text = f"{name} drifts: it does not return to 0 on {dates(rows)}. Reset the counter each night."
    if adrift.mean() < 1 / 4:
        return Finding(f"{text} The counts of those days were not trusted.", rows)
    return Finding(text, grave=True, beyond_repair=True)


def dead_days(name: str, counts: Array, signals: Array, public: Public, dates: Dates) -> Finding | None:
    """Days on which the count stands still although the room's `signals` are as busy as on other days.

    Signals that hardly tell of the counts are as busy on a holiday. They are believed only over a long spell.
    """
    starts = day_starts(public.days)
    lengths = np.diff(starts, append=len(counts))
    counted = np.add.reduceat(1 * ~np.isnan(counts), starts)
    swings = np.fmax.reduceat(counts, starts) - np.fmin.reduceat(counts, starts)
    still, live = (swings == 0) & (counted > public.period / 2), swings > 0
    if not public.is_daily or not still.any() or live.sum() < 4:
        return None
    shown, is_sure = _shown(counts, signals, public, np.repeat(live, lengths))
    seen = np.maximum.reduceat(shown, starts) - np.minimum.reduceat(shown, starts)
    busy, spell = still & (seen >= np.median(seen[live]) / 2), np.cumsum(~still)
    length, busy_days = (np.bincount(spell, days)[spell] for days in (still, busy))
    dead = (busy & is_sure) | (still & (length > IDLE_DAYS) & (busy_days > length / 3))
    if not dead.any():
        return None
    rows = np.repeat(dead, lengths)
    text = f"{name} stands still on {dates(rows)}, and the signals cannot tell an empty room from a stuck counter."
    if is_sure:
        text = f"{name} is stuck on {dates(rows)}, while the signals show people coming and going."
    return Finding(f"{text} The counts of those days were not trusted.", rows)


def _shown(counts: Array, signals: Array, public: Public, live: Array) -> tuple[Array, bool]:
    """The counts as the signals alone show them, and whether on the `live` rows that halves the profile's error."""
    hour, rows = public.hour, live & ~np.isnan(counts)
    windows = [(-3 * hour, -hour), (-hour, 0), (0, 1), (1, 2), (2, 2 + hour)]
    table = stacked(np.nan_to_num(held(signals - mean_of(signals))), windows).reshape(len(counts), -1)
    table = table - table[rows].mean(axis=0)
    goal = np.nan_to_num(counts - counts[rows].mean())[:, None]
    weights, error = ridge(table[rows], goal[rows], Splitter(public).inner_folds(rows))
    without = np.mean((goal - usual(goal, public, rows))[rows] ** 2)
    return box(table @ weights, 0, hour)[:, 0], bool(error[0] < without / 2)


def clock_offset(name: str, counts: Array, signals: Array, public: Public, dt: float) -> Finding | None:
    """The room's `signals` match its counts far better at another time than at the same time."""
    lags = lags_of(signals, counts[:, None], public, np.ones((1, signals.shape[1]), dtype=bool))
    best = max(lags, key=lambda lag: lag.far, default=None)
    if best is None or best.far < max(1, CLEARLY * max(lag.near for lag in lags)):
        return None
    half_hour = max(1, round(HOUR / 2 / dt))
    shift = (best.steps - 1) // half_hour * half_hour  # rounded down, since a room answers after its cause
    hours, side = abs(shift) * dt / HOUR, "early" if shift > 0 else "late"
    text = (
        f"{name} runs about {hours:.0f} hours {side} against the signals, and was moved to match them. "
        "Put the clocks and time zones right. If they are right, as where the heating starts long before people come, "
        "set clock_checked = true for the room in a plan."
    )
    return Finding(text, shift=shift, grave=True)


def presence_only(name: str, counts: Array) -> Finding | None:
    """A motion sensor, or a room for one."""
    occupied = counts[counts > 0]
    if not occupied.size or not (occupied.max() <= 1 or np.mean(occupied == occupied.max()) > 0.75):
        return None
    return Finding(
        f"{name} only tells whether anyone is there. If the room can hold several people, how many there are is "
        "neither tested nor protected, and the signals may give it away."
    )


def told_by_known(truth: Array, public: Public) -> Array:
    """For each count, the share of it or of its presence that the known columns tell, beyond the calendar."""
    both = with_presence(truth)
    nothing = Features(*np.zeros((2, len(truth), 0)), np.zeros((both.shape[1], 0), dtype=bool))  # type: ignore[call-arg]
    calendar = replace(public, known=public.known[:, :0])
    controls = (learnt_guesses(both, nothing, Splitter(one), [Regression()])[CONTROL] for one in (public, calendar))
    with_known, without = (mean_of((control - both) ** 2) for control in controls)
    return np.asarray(((without - with_known) / nonzero(without)).reshape(2, -1).max(axis=0))
