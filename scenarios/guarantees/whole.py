"""The guarantee on a whole log, which may be smoothed with its future and made to agree with its answers."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from ...privacy.checks import Array
from ...privacy.clock import DAY, HOUR
from ...privacy.guarantee.noising import Noising, Readings
from ...privacy.guarantee.smoothing import smoothed
from ...privacy.guarantee.tracking import Tracking
from ...privacy.learn.series import day_starts
from ...privacy.noise import NoiseSource
from .channels import Gauge
from .guarantee import Answer, Answering, Guarantee, in_units, iso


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
    stamp: Callable[[float], str] = iso,
    before: Before | None = None,
    progress: Callable[[int, int], object] = lambda done, total: None,
) -> Whole:
    """`seconds` are the local times of consecutive steps.

    Steps that went out `before` keep their noised values, and enter no answer again.
    """
    shape = len(seconds), len(guarantee.channels)
    is_old = np.append(np.zeros(len(seconds), dtype=bool) if before is None else before.found, True).tolist()
    covered = _covered(guarantee, seconds, signals, noise)
    gauge, answering = Gauge(guarantee.channels, guarantee.signals, guarantee.dt), Answering(guarantee, stamp)
    noising = Noising(guarantee.shaped) if guarantee.names else None
    noised, honest = np.full(shape, np.nan), np.empty(shape)
    answers: list[Answer] = []
    periods: list[slice] = []
    truth: list[float] = []
    places, opened = {one.name: (j, one) for j, one in enumerate(guarantee.channels)}, 0
    for k, (now, row) in enumerate(zip(seconds.tolist(), signals)):
        step = gauge.read(row)
        honest[k] = step.value
        if noising:
            readings = Readings(*(part * covered[k] for part in step.readings))
            noised[k] = noising.step(now, readings, noise, before.noised[k] if before and is_old[k] else None)
        if is_old[k]:
            opened = k + 1
        elif answering.add(now, step, noised[k]) or is_old[k + 1]:
            exact, closed = answering.tallies.truth(), answering.close(now, noise)
            truth += [float(in_units(exact, *places[one.signal], one.question)) for one in closed]
            answers, periods, opened = answers + closed, periods + [slice(opened, k + 1)] * len(closed), k + 1
        if not k % 96:
            progress(k, len(seconds))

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
