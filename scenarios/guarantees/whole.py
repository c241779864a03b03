"""The guarantee on a whole log, which may be smoothed with its future and made to agree with its answers."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from ...privacy.checks import Array
from ...privacy.clock import DAY, HOUR
from ...privacy.guarantee.noising import Noising, Readings
from ...privacy.guarantee.smoothing import smoothed
from ...privacy.guarantee.tracking import Tracking
from ...privacy.jobs import advance
from ...privacy.learn.series import day_starts
from ...privacy.noise import NoiseSource
from .answering import Answer, Answering, in_units
from .gauge import Gauge
from .guarantee import Guarantee

NOISING = 8  # the cost of a channel's secret noise, where that of smoothing it is 1


class Whole(NamedTuple):
    """Arrays have a row per step and a column per channel, in the units that go out, with meters as use per step.

    `guarantee` has learnt its model. `estimate` is NaN on the days without readings. `noised` is as a stream records
    it. `periods` are the rows of each answer. `honest` and the answers' `truth` are private.
    """

    guarantee: Guarantee
    estimate: Array
    noised: Array
    answers: list[Answer]
    periods: list[slice]
    honest: Array
    truth: list[float]


class Before(NamedTuple):
    """The steps that are `found` went out before, from these `noised` values."""

    found: Array
    noised: Array


def release_whole(
    guarantee: Guarantee,
    seconds: Array,
    signals: Array,
    known: Array,
    noise: NoiseSource,
    *,
    stamps: Callable[[int], str] | None = None,
    before: Before | None = None,
) -> Whole:
    """`seconds` are the local times of consecutive steps, and `stamps(step)` spells one for the answers.

    Steps that went out `before` keep their noised values, and enter no answer again.
    """
    shape = len(seconds), len(guarantee.channels)
    before = before or Before(np.zeros(shape[0], dtype=bool), np.zeros((0, 0)))
    is_old = np.append(before.found, True)
    covered = _covered(guarantee, seconds, signals, noise)
    gauge, answering = Gauge(guarantee.channels, guarantee.signals, guarantee.dt), Answering(guarantee)
    noising = Noising(guarantee.shaped) if guarantee.names else None
    noised, honest = np.full(shape, np.nan), np.empty(shape)
    answers: list[Answer] = []
    periods: list[slice] = []
    truth: list[float] = []
    places, opened, cost = {one.name: (j, one) for j, one in enumerate(guarantee.channels)}, 0, NOISING * shape[1]
    starts = np.union1d(day_starts(seconds // DAY), np.flatnonzero(np.diff(is_old[:-1])) + 1).tolist()
    for first, end in pairwise([*starts, shape[0]]):  # a day, or the part of one that is old or new
        steps, rows = gauge.read(signals[first:end]), slice(first, end)
        honest[rows] = steps.value
        if noising:
            for k, readings in enumerate(map(Readings, *(part * covered[rows] for part in steps.readings)), first):
                noised[k] = noising.step(seconds[k], readings, noise, before.noised[k] if is_old[k] else None)
        if is_old[first]:
            opened = end
        elif answering.add(seconds[rows], steps, noised[rows]) or is_old[end]:
            exact, closed = answering.tallies.truth(), answering.close(seconds[end - 1], noise)
            if stamps:
                since, until = stamps(opened), stamps(end)
                closed = [one._replace(start=since, end=until) for one in closed]
            truth += [float(in_units(exact, *places[one.signal], one.question)) for one in closed]
            answers, periods, opened = answers + closed, periods + [slice(opened, end)] * len(closed), end
        advance(end * cost // shape[0] - first * cost // shape[0])

    estimate = np.full(shape, np.nan)
    if noising:
        guarantee, estimate = _estimated(guarantee, seconds, noised, known, covered)
    honest *= guarantee.scales
    return Whole(guarantee, estimate, noised, answers, periods, honest, truth)


def _covered(guarantee: Guarantee, seconds: Array, signals: Array, noise: NoiseSource) -> Array:
    """For each step and channel, whether its day has enough readings to go out. Those of other days are not used.

    The line is drawn at random, above the hours of a visit and as far below a whole day. So the rows that a visit adds
    to an empty day, or takes from a full one, never show. A channel with no bound shows no gap at all.
    """
    starts, place = day_starts(seconds // DAY), {name: j for j, name in enumerate(guarantee.signals)}
    hours = np.add.reduceat(~np.isnan(signals), starts, dtype=float) * guarantee.dt / HOUR
    hours = np.column_stack(
        [hours[:, [place[name] for name in one.members]].mean(axis=1) for one in guarantee.channels]
    )
    visit = guarantee.hide.hours + guarantee.dt / HOUR
    line = visit + ndtr(noise.normal(len(starts)))[:, None] * min(2 * visit, 24 - 2 * visit)
    has_gaps = np.array([one.is_bounded and visit < 12 for one in guarantee.channels])
    return np.repeat((hours > line) | ~has_gaps, np.diff(starts, append=len(seconds)), axis=0)


def _estimated(
    guarantee: Guarantee, seconds: Array, noised: Array, known: Array, covered: Array
) -> tuple[Guarantee, Array]:
    shaped = guarantee.shaped
    ends = np.flatnonzero(shaped.ends_cell(seconds))
    by_cell, model = smoothed(shaped, guarantee.prior, seconds[ends], noised[ends], known[ends], covered[ends])
    middles = ends - (guarantee.cell / guarantee.dt - 1) / 2
    estimate = np.column_stack([np.interp(np.arange(len(seconds)), middles, column) for column in by_cell.T])
    estimate = np.clip(estimate, shaped.least, shaped.most, out=estimate)
    estimate *= guarantee.scales
    estimate[~covered] = np.nan
    return replace(guarantee, model=model), estimate


def tracked(whole: Whole, seconds: Array, known: Array) -> Array:
    """The `estimate` as a stream would have made it from the same noised values."""
    guarantee = whole.guarantee
    assert guarantee.model
    tracking = Tracking(guarantee.shaped, guarantee.prior, guarantee.model)
    rows = np.array([tracking.step(*step) for step in zip(seconds.tolist(), whole.noised, known)])
    return np.where(np.isnan(whole.estimate), np.nan, rows * guarantee.scales)
