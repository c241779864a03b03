"""What is checked when a day ends: the counts, as `protect` checks them, and what attackers make of the release."""

from __future__ import annotations

import numpy as np

from ...privacy.checks import Array
from ...privacy.evaluate.conclusion import LEAKS, outcome_of
from ...privacy.evaluate.evaluation import attacked, features_of
from ...privacy.evaluate.intervals import LEAST_DAYS
from ...privacy.evaluate.record import Record
from ...privacy.learn.series import day_starts
from ...privacy.learn.split import Splitter
from ...privacy.threads import one_thread
from ..logs import counts as checked
from ..logs.measured import CROWD, LEAST_ROWS, PATCHY
from .causes import Cause
from .history import Window

# The one rule is for one look, and a feed is looked at every day. A month's skill swings by this much on simulated
# rooms that are within their budget, and without it benchmarks/feeds.py loses a tenth of their days.
SWING = 0.05


def fault_of(window: Window, room: int, signals: Array) -> Cause | None:
    """What is wrong with a room's count on the window's last day. `signals` is the mask of the room's own."""
    public, counts, inputs = window.public, window.counts[:, room], window.inputs[:, signals]
    today = public.days == public.days[-1]
    beside = counts[today & ~np.isnan(inputs).all(axis=1)]
    if len(beside) < public.period / 2:
        return None
    if np.isnan(beside).mean() > (0.5 if (beside == 0).any() else PATCHY):
        return Cause.MISSING
    if np.nanmin(np.abs(beside)) > 0 and checked.drift("", counts, public, lambda rows: ""):
        return Cause.ADRIFT
    if has_moved(window)[room]:
        return None
    starts = day_starts(public.days)
    live = np.fmax.reduceat(counts, starts) > np.fmin.reduceat(counts, starts)
    if len(live) > checked.IDLE_DAYS and not live[-checked.IDLE_DAYS - 1 :].any() and live.sum() < 4:
        return Cause.STUCK  # too few days are left to show what the signals of an occupied room look like
    with one_thread():
        dead = checked.dead_days("", counts, inputs, public, lambda rows: "")
    return Cause.STUCK if dead and dead.rows is not None and dead.rows[-1] else None


def has_moved(window: Window) -> Array:
    """For each room, whether its count changed on the window's last day."""
    today = window.counts[window.public.days == window.public.days[-1]]
    return np.asarray(np.fmax.reduce(today) > np.fmin.reduce(today))


def leaking(window: Window, same_room: Array, dt: float, max_skill: float) -> Array:
    """For each room, whether the release clearly leaks. Counts that were not trusted teach nothing."""
    truth, rooms = np.where(window.doubted > 0, np.nan, window.counts), len(same_room)
    starts, leaks = day_starts(window.public.days), np.zeros(rooms, dtype=bool)
    busy = np.fmax.reduceat(truth, starts) > np.fmin.reduceat(truth, starts)
    tried = np.flatnonzero((busy.sum(axis=0) >= LEAST_DAYS) | (window.public.period < 3))
    if len(truth) < LEAST_ROWS or not tried.size:
        return leaks
    record = Record(
        split=Splitter(window.public),
        dt=dt,
        targets=tuple(map(str, tried)),
        truth=np.column_stack([_without_glitches(truth[:, room]) for room in tried]),
        names=tuple(map(str, range(window.news.shape[1]))),
        honest=window.inputs,
        blank=np.zeros(window.news.shape),
        groups={},
        same_room=same_room[tried],
        max_skill=max_skill,
    )
    with one_thread():
        skills = attacked(record, features_of(record, window.news, window.exposed)).by_target
    for room, skill in zip(tried, skills.values()):
        leaks[room] = skill["low"] > max_skill or outcome_of(skill, max_skill + SWING) == LEAKS
    return leaks


def _without_glitches(counts: Array) -> Array:
    """One glitch would hold all of a count's variance, and so hide every leak."""
    sizes = np.abs(counts[np.nan_to_num(counts) != 0])
    crowd = CROWD * np.quantile(sizes, 0.95, method="lower") if sizes.size else 0
    return np.asarray(np.clip(counts, -crowd, crowd))
