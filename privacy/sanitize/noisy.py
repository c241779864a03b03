"""The sanitizers that add noise and then filter: `noise` and `scrub`."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cache
from typing import ClassVar

import numpy as np

from ..checks import Array
from ..forecast import Forecast, RunningForecast
from ..model.names import same_place
from ..noise import Seeded
from ..regression import Taps, bank, closest, fitted, selected, spans_up_to
from ..series import rms_of
from ..structure.linalg import nonzero
from .budget import Ladder
from .protocol import Now, Record
from .shaping import TO_BANDS, band_spans, noise_shape, redundant, size_leak
from .surprise import Predictor, Surprises, UsualDay

LEVELS = np.array([0.0, *2.0 ** np.arange(-3, 4.1, 0.5), np.inf])  # noise over signal; the last is silence
SOURCES = 6
RUNAWAY = 2.0  # times the signal's own swing
USUAL = 0.75  # of the time
TELLING = 0.5  # of the budget
LEAST_IF_CALMED = 0.35  # such a signal is not linear in the counts, so the fit has missed something
WORTH = 12.0  # the goal is slow, so far fewer rows count than there are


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

    def fit(self, record: Record) -> Noise:
        self.forecast, self.bands = record.forecast, band_spans(record.public.hour)
        self.size = nonzero(rms_of((record.outputs - record.blank)[record.usable]))
        news = self._news_of(record)
        white, spare = np.random.default_rng([record.seed, 1]).standard_normal((2, *news.shape))
        noise, absent = bank(white, self.bands) @ TO_BANDS, np.isnan(news)
        self.padding = rms_of(news) * (
            size_leak(record, 1.0 * absent) > TELLING * record.max_skill if absent.any() else 0
        )
        news = np.where(absent, self.padding * spare, news)
        shape = cache(lambda: self._shape(record, news))
        idle = self._idle(record)

        def trial(levels: Array) -> tuple[Array, Array]:
            """Sets the noise and the filter, and gives what they would release on the record."""
            self.passed = np.isfinite(levels)
            levels = np.where(self.passed, levels, 0)[:, None]
            self.spreads = levels * (shape() if levels.any() else np.ones(len(self.bands)))
            exposed = (news + (noise * self.spreads).sum(axis=2)) * self.passed
            rebuilt = self._rebuilt_of(record, news, exposed)
            self.smoother = self._smoother(record, (idle + rebuilt) * rebuilt.any(axis=0))
            return record.blank + self.smoother.over(bank(rebuilt, self.smoother.spans)), exposed

        def levels_at(rungs: Array) -> Array:
            return np.asarray(np.maximum(LEVELS[rungs], self._least_level()))

        if self.level is None:
            ladder = Ladder(record, len(LEVELS) - 1, lambda rungs: trial(levels_at(rungs)))
            trial(levels_at(ladder.lowest_safe(spare=1)))
        else:
            trial(np.where(np.isinf(self._least_level()), np.inf, self.level))
        self.reset()
        return self

    def _least_level(self) -> Array:
        return np.zeros(len(self.size))

    def _news_of(self, record: Record) -> Array:
        return np.asarray((record.outputs - record.blank) / self.size)

    def _news(self, y: Array, now: Now, blank: Array) -> Array:
        return np.asarray((y - blank) / self.size)

    def _idle(self, record: Record) -> Array:
        """What the filter is fed when there is no news. That is public, so trials leave it out of their release."""
        return np.zeros(record.outputs.shape)

    def _rebuilt_of(self, record: Record, news: Array, exposed: Array) -> Array:
        return exposed

    def _rebuilt(self, exposed: Array, now: Now, blank: Array) -> Array:
        return exposed

    def _shape(self, record: Record, news: Array) -> Array:
        return np.ones((news.shape[1], len(self.bands)))

    def _teaching(self, record: Record, output: int) -> Array:
        return record.usable

    def _nuisance(self, record: Record, output: int) -> Array:
        return np.zeros((len(record.outputs), 0))

    def _smoother(self, record: Record, exposed: Array) -> Taps:
        """The causal least-squares (Wiener) estimate of the honest outputs. It reads nothing but the noised signals."""
        spans, goals = spans_up_to(self.MEMORY_HOURS * record.public.hour), record.honest - record.blank
        averages, here = bank(exposed, spans), same_place(record.names, record.names) + np.eye(len(record.names))
        nearby = closest(goals[record.usable], averages[record.usable, :, len(spans) // 2], here, SOURCES)
        rows = []
        for j, near in enumerate(nearby):
            near, seen = near[exposed[:, near].any(axis=0)], self._teaching(record, j) & ~np.isnan(goals[:, j])
            taught, beside = averages[:, near][seen], self._nuisance(record, j)[seen]
            forced = int((here[j, near] > 0).sum())
            chosen = selected(taught, goals[seen, j], beside, forced, WORTH * record.public.hour) if taught.size else []
            rows.append((near[chosen], fitted(taught[:, chosen], goals[seen, j], beside, record.public.folds[seen])[0]))
        return Taps.of(spans, rows)

    @property
    def silent(self) -> Array:
        """The signals that go out blank."""
        return np.asarray(~self.smoother.weights.any(axis=(1, 2)))

    def reset(self) -> None:
        """Forget the steps so far."""
        self._blank, self._noisy = RunningForecast(self.forecast), bool(self.spreads.any())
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
        return np.asarray(blank + self.smoother.at(self._averages))


@dataclass
class Scrub(Noise):
    """Takes the occupants' learnt effect out, adds shaped noise to cover what the fit missed, and filters.

    The release is the blank one plus a filter of the noised surprises, so it shows the site as it would be with its
    usual occupants. `level` scales the noise. Without it, each signal gets the least that meets the budget.
    """

    MEMORY_HOURS: ClassVar[float] = 2  # the usual day has done the slow part of the filtering

    name: str = "scrub"
    predictor: Predictor = field(init=False, repr=False)
    calmed: Array = field(init=False, repr=False)
    dropped: Array = field(init=False, repr=False)
    filling: Taps = field(init=False, repr=False)  # estimates a surprise that is not passed from those that are

    def _news_of(self, record: Record) -> Array:
        """Calming a surprise hides presence but bends the signal, so it is kept for those whose size tells."""

        def plain_surprises(followers: Array) -> Array:
            self.predictor = Predictor.fit(record, followers)
            return _through(Surprises(self.predictor, np.zeros(len(followers), dtype=bool)), record.outputs, record)

        plain = plain_surprises(np.zeros(len(record.names), dtype=bool))
        self.dropped = redundant(record, np.nan_to_num(plain))
        if self.dropped.any():
            plain = plain_surprises(self.dropped)
            swing = rms_of(UsualDay(self.predictor).response(np.nan_to_num(plain) * ~self.dropped)) / self.size
            if (wild := self.dropped & (swing > RUNAWAY)).any():  # a fit to calm times alone need not be stable
                plain = plain_surprises(self.dropped & ~wild)
        self.calmed = ~self.dropped & (size_leak(record, np.nan_to_num(plain)) > TELLING * record.max_skill)
        return _through(Surprises(self.predictor, self.calmed), record.outputs, record) if self.calmed.any() else plain

    def _least_level(self) -> Array:
        return np.where(self.dropped, np.inf, LEAST_IF_CALMED * self.calmed)

    def _news(self, y: Array, now: Now, blank: Array) -> Array:
        return self._surprises.step(y, now, blank)

    def _idle(self, record: Record) -> Array:
        return np.asarray(
            (_through(UsualDay(self.predictor), np.zeros(record.outputs.shape), record) - record.blank) / self.size
        )

    def _rebuilt_of(self, record: Record, news: Array, exposed: Array) -> Array:
        here, rows = same_place(record.names, record.names) > 0, []
        for j, surprise in enumerate(news.T):
            near = np.flatnonzero(here[j] & self.passed)
            if self.passed[j] or not len(near):
                rows.append((np.array([j]), np.ones(1)))
            else:
                rows.append((near, np.linalg.lstsq(exposed[record.calm(j)][:, near], surprise[record.calm(j)])[0]))
        self.filling = Taps.of(np.ones(1), rows)
        return np.asarray(UsualDay(self.predictor).response(self.filling.over(exposed[:, :, None])) / self.size)

    def _rebuilt(self, exposed: Array, now: Now, blank: Array) -> Array:
        return np.asarray((self._usual_day.step(self.filling.at(exposed[:, None]), now, blank) - blank) / self.size)

    def _shape(self, record: Record, news: Array) -> Array:
        return noise_shape(record, news * ~self.dropped)

    def _teaching(self, record: Record, output: int) -> Array:
        """A usual day has no crowds, and no actuator that they saturate."""
        return record.calm(output, USUAL)

    def _nuisance(self, record: Record, output: int) -> Array:
        """The occupants' effect is no part of the release. Left in the goal, it would only blur the fit."""
        return bank(record.unusual[:, record.rooms[output]], self.predictor.taps.spans)[:, 0]

    def reset(self) -> None:
        super().reset()
        self._surprises, self._usual_day = Surprises(self.predictor, self.calmed), UsualDay(self.predictor)


def _through(stage: Surprises | UsualDay, values: Array, record: Record) -> Array:
    public, unused = record.public, Seeded(np.random.default_rng(0))
    steps = zip(public.slots.tolist(), public.weekdays.tolist(), public.known, record.private)
    return np.array([stage.step(row, Now(*now, unused), blank) for row, now, blank in zip(values, steps, record.blank)])
