"""The sanitizer `noise`: add noise, then filter. `scrub` builds on it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple

import numpy as np

from ..checks import Array
from ..forecast import Forecast, RunningForecast
from ..model.names import same_place
from ..public import hats
from ..regression import Taps, bank, closest, fitted, selected, spans_up_to
from ..series import rms_of
from ..structure.linalg import nonzero
from .budget import Ladder
from .protocol import Now, Record
from .shaping import TO_BANDS, band_leak, band_spans, telling_gaps

LEVELS = np.array([0.0, *2.0 ** np.arange(-3, 4.1, 0.5), np.inf])  # noise over signal; the last is silence
MOST_WORTH = 4.0  # of those levels
SOURCES = 6
OFF_GRID = 0.5  # the least noise where gaps tell. Without it, a real reading's digits would show that it is real.
INNOCENT = 0.2  # of the budget
WORTH = 12.0  # the goal is slow, so far fewer rows count than there are


Trial = Callable[[Array], tuple[Array, Array]]


class Goal(NamedTuple):
    """What the filter for one output is fitted to, on the `rows` of a mask.

    The columns `beside` take part in the fit and are then left out, unless they are the `daily` bumps.
    """

    values: Array
    rows: Array
    beside: Array
    daily: bool = False


@dataclass
class Noise:
    """Adds white noise to each signal's departure from the blank release, and gives the requester's best filter of it.

    `level` is the noise over that departure, in RMS. Without it, each signal gets the least that meets the budget.
    """

    MEMORY_HOURS: ClassVar[float] = 24

    level: float | None = None
    name: str = "noise"
    forecast: Forecast = field(init=False, repr=False)
    size: Array = field(init=False, repr=False)
    bands: Array = field(init=False, repr=False)  # the averaging times that split the noise into bands
    spreads: Array = field(init=False, repr=False)  # of the noise, as [signal, band]
    passed: Array = field(init=False, repr=False)  # false for a signal that no noise could make safe
    padding: Array = field(init=False, repr=False)  # the spread of the noise that stands in for a missing value
    smoother: Taps = field(init=False, repr=False)
    bounds: Array = field(init=False, repr=False)  # the least and the greatest release of each signal
    offsets: Array = field(init=False, repr=False)  # added to the release, as [signal, time of day]

    def fit(self, record: Record) -> Noise:
        record = self._as_read(record)
        self.forecast, self.bands = record.forecast, band_spans(record.public.hour)
        self.size = nonzero(rms_of((record.outputs - record.blank)[record.usable]))
        self._tilt: Array | None = None
        self._floor, rungs = np.zeros(len(self.size)), np.zeros(len(self.size), dtype=int)
        if self.level is None:
            trial, news = self._trials(record, record.fitting)
            ladder = Ladder(record, len(LEVELS) - 1, lambda rungs: trial(self._levels(rungs)), self._harmless())
            rungs = ladder.lowest_safe(spare=1)
            if rungs.any():
                rungs = ladder.sparing(rungs, band_leak(record, news).max(axis=1) < INNOCENT * record.max_skill)
        self._settle(record, self._levels(rungs))
        return self

    def strengthen(self, record: Record, outputs: Array) -> None:
        """Add noise to the outputs in a mask. Past the point where little is left of them, they go out blank."""
        raised = np.maximum(self._settled + 0.4, self._settled**2)  # gently at first, while much is at stake
        raised[raised > MOST_WORTH] = np.inf
        self._settle(self._as_read(record), np.where(outputs, raised, self._settled))

    def _settle(self, record: Record, levels: Array) -> None:
        trial, _ = self._trials(record, record.usable)  # with the noise settled, every day can teach
        trial(levels)
        self._settled, self.bounds = levels, self._bounds(record)
        self.reset()

    def _as_read(self, record: Record) -> Record:
        return record

    def _harmless(self) -> Array | None:
        return None

    def _bounds(self, record: Record) -> Array:
        return np.repeat([[-1e300], [1e300]], len(self.size), axis=1)

    def _levels(self, rungs: Array) -> Array:
        if self.level is None:
            return np.asarray(np.maximum(LEVELS[rungs], self._floor))
        return np.where(np.isinf(self._floor), np.inf, self.level)

    def _trials(self, record: Record, rows: Array) -> tuple[Trial, Array]:
        """Learns from `rows`. Gives a function that sets the noise and releases the record, and the news."""
        news = self._news_of(record, rows)
        white, spare = np.random.default_rng([record.seed, 1]).standard_normal((2, *news.shape))
        noise, absent = bank(white, self.bands) @ TO_BANDS, np.isnan(news)
        gaps_tell = telling_gaps(record, absent)
        self.padding = rms_of(news) * gaps_tell
        news = np.where(absent, self.padding * spare, news)
        idle = self._idle(record)

        def trial(levels: Array) -> tuple[Array, Array]:
            self.passed = np.isfinite(levels)
            levels = np.where(self.passed, np.maximum(levels, OFF_GRID * gaps_tell), 0)[:, None]
            if levels.any() and self._tilt is None:
                self._tilt = self._shape(record, news)
            self.spreads = levels * (np.ones(len(self.bands)) if self._tilt is None else self._tilt)
            exposed = (news + (noise * self.spreads).sum(axis=2)) * self.passed
            rebuilt = self._rebuilt_of(record, exposed)
            self._fit_smoother(record, (idle + rebuilt) * rebuilt.any(axis=0))
            return record.blank + self.smoother.over(bank(rebuilt, self.smoother.spans)), exposed

        return trial, news

    def _news_of(self, record: Record, rows: Array) -> Array:
        return np.asarray((record.outputs - record.blank) / self.size)

    def _news(self, y: Array, now: Now, blank: Array) -> Array:
        return np.asarray((y - blank) / self.size)

    def _idle(self, record: Record) -> Array:
        """What the filter is fed when there is no news. That is public, so trials leave it out of their release."""
        return np.zeros(record.outputs.shape)

    def _rebuilt_of(self, record: Record, exposed: Array) -> Array:
        return exposed

    def _rebuilt(self, exposed: Array, now: Now, blank: Array) -> Array:
        return exposed

    def _shape(self, record: Record, news: Array) -> Array:
        return np.ones((news.shape[1], len(self.bands)))

    def _goal(self, record: Record, output: int) -> Goal:
        return Goal(record.honest[:, output], record.usable, np.zeros((len(record.outputs), 0)))

    def _fit_smoother(self, record: Record, fed: Array) -> None:
        """The causal least-squares (Wiener) estimate of the goals. It reads nothing but the noised signals."""
        spans, outputs = spans_up_to(self.MEMORY_HOURS * record.public.hour), len(record.names)
        averages, here = bank(fed, spans), same_place(record.names, record.names) + np.eye(outputs)
        slow = averages[record.usable, :, len(spans) // 2]
        nearby = closest((record.honest - record.blank)[record.usable], slow, here, SOURCES)
        rows, self.offsets = [], np.zeros((outputs, record.day.shape[1]))
        for j, near in enumerate(nearby):
            barred = record.barred is not None and record.barred[j]
            goal, near = self._goal(record, j), near[fed[:, near].any(axis=0) & (not barred)]
            seen = goal.rows & ~np.isnan(goal.values)
            taught, wanted, beside = (
                averages[:, near][seen],
                (goal.values - record.blank[:, j])[seen],
                goal.beside[seen],
            )
            forced = int((here[j, near] > 0).sum())
            chosen = selected(taught, wanted, beside, forced, WORTH * record.public.hour) if taught.size else []
            weights, on_beside, _ = fitted(
                taught[:, chosen], wanted, beside, record.public.folds[seen], record.wild_days(seen)
            )
            rows.append((near[chosen], weights))
            if goal.daily and weights.any():
                self.offsets[j] = on_beside
        self.smoother = Taps.of(spans, rows)

    @property
    def silent(self) -> Array:
        """The signals that go out blank."""
        return np.asarray(~self.smoother.weights.any(axis=(1, 2)))

    def reset(self) -> None:
        """Forget the steps so far."""
        self._blank, self._noisy = RunningForecast(self.forecast), bool(self.spreads.any())
        period = self.forecast.period
        self._offsets = hats(np.arange(period), period, self.offsets.shape[1]) @ self.offsets.T
        self._noise = np.zeros(self.spreads.shape)
        self._averages = np.zeros((len(self.passed), len(self.smoother.spans)))

    def step(self, y: Array, now: Now) -> Array:
        blank = self._blank.step(now.slot, now.weekday, now.known)
        news = self._news(y, now, blank)
        if (absent := np.isnan(news)).any():
            news = np.where(absent, self.padding * now.noise.normal(len(y)) if self.padding.any() else 0.0, news)
        if self._noisy:
            self._noise += (now.noise.normal(len(y))[:, None] - self._noise) / self.bands
            news = news + (self._noise @ TO_BANDS * self.spreads).sum(axis=1)
        self.exposed = np.where(self.passed, news, 0.0)
        self._averages += (self._rebuilt(self.exposed, now, blank)[:, None] - self._averages) / self.smoother.spans
        released = blank + self._offsets[now.slot % len(self._offsets)] + self.smoother.at(self._averages)
        return np.asarray(np.minimum(np.maximum(released, self.bounds[0]), self.bounds[1]))
