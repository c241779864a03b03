"""`noise` and `scrub` as version 1 of sanitizer.json holds them. They are never fitted, and must never change.

With the same seed, a stored one gives the rows that it always gave.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from ..checks import Array
from ..learn.forecast import Forecast, RunningForecast
from ..learn.public import hats
from ..learn.regression import Taps, stepping
from .protocol import Now, with_presence

TO_BANDS = np.array([[1.0, 0, 0], [-1, 1, 0], [0, -1, 1]])  # from the value and two averages to fast, middle, slow
CALM = (0.3, 5.0)  # bounds on a surprise's predicted spread


@dataclass(frozen=True, eq=False)
class Predictor:
    """Predicts the outputs from their past, the occupants, the `known` inputs and the blank release.

    The surprises that are `calmed` are divided by the spread that `unrest` predicts. The outputs that are `rebuilt`
    are simulated from the noised surprises, under the usual `occupants`.
    """

    centre: Array
    known: Array
    taps: Taps
    daily: Array
    size: Array
    unrest: Taps
    daily_unrest: Array
    usual: Array
    limit: Array
    reach: Array
    occupants: Forecast
    grids: Array
    calmed: Array
    rebuilt: Array


class _Memory:
    """The averages that a `Predictor` reads."""

    def __init__(self, predictor: Predictor) -> None:
        self.p, self.q = predictor, len(predictor.size)
        self.signals, self.averages = np.zeros(len(predictor.centre)), np.zeros(0)
        self.carried, self.fresh = stepping(predictor.taps.spans)

    def predict(self, occupants: Array, now: Now, blank: Array) -> Array:
        p, q, drivers = self.p, self.q, np.concatenate([occupants, now.known[self.p.known], blank])
        self.signals[q:] = np.where(np.isnan(drivers), self.signals[q:], drivers - p.centre[q:])
        if not self.averages.size:
            self.signals[:q] = np.nan_to_num(blank - p.centre[:q])
            self.averages = np.tile(self.signals[:, None], len(p.taps.spans))
        self.averages = self.averages @ self.carried + self.signals[:, None] * self.fresh
        return np.asarray(p.centre[:q] + p.taps.at(self.averages) + p.daily[now.slot % len(p.daily)])

    def observe(self, y: Array) -> None:
        self.signals[: self.q] = y - self.p.centre[: self.q]

    def within_reach(self, y: Array) -> Array:
        return np.asarray(np.clip(y, self.p.centre[: self.q] - self.p.reach, self.p.centre[: self.q] + self.p.reach))


@dataclass
class FirstVersion:
    """Adds noise in three `bands` to the news, and filters it. With a `predictor`, the news are its surprises."""

    name: str
    forecast: Forecast
    size: Array
    bands: Array
    spreads: Array
    passed: Array
    padding: Array
    smoother: Taps
    bounds: Array
    offsets: Array
    predictor: Predictor | None

    def reset(self) -> None:
        """Forget the steps so far."""
        period = self.forecast.period
        self._blank, self._noise = RunningForecast(self.forecast), np.zeros(self.spreads.shape)
        self._offsets = hats(np.arange(period), period, self.offsets.shape[1]) @ self.offsets.T
        self._averages = np.zeros((len(self.passed), len(self.smoother.spans)))
        if p := self.predictor:
            self._real, self._usual, self._occupants = _Memory(p), _Memory(p), RunningForecast(p.occupants)
            self._uncounted = np.zeros(len(p.occupants.mean) // 2, dtype=bool)

    def step(self, y: Array, now: Now) -> Array:
        blank, p = self._blank.step(now.slot, now.weekday, now.known), self.predictor
        news = self._surprise(p, y, now, blank) if p else (y - blank) / self.size
        if (absent := np.isnan(news)).any():
            news = np.where(absent, self.padding * now.noise.normal(len(y)) if self.padding.any() else 0.0, news)
        if self.spreads.any():
            self._noise += (now.noise.normal(len(y))[:, None] - self._noise) / self.bands
            news = news + (self._noise @ TO_BANDS * self.spreads).sum(axis=1)
        self.exposed = fed = np.where(self.passed, news, 0.0)
        if p and p.rebuilt.any():
            predicted = self._usual.predict(self._occupants.step(now.slot, now.weekday, now.known), now, blank)
            usual = np.where(p.rebuilt, self._usual.within_reach(predicted + p.size * fed), blank)
            self._usual.observe(usual)
            fed = np.where(p.rebuilt, (usual - blank) / self.size, fed)
        self._averages += (fed[:, None] - self._averages) / self.smoother.spans
        released = blank + self._offsets[now.slot % len(self._offsets)] + self.smoother.at(self._averages)
        return np.asarray(np.minimum(np.maximum(released, self.bounds[0]), self.bounds[1]))

    def _surprise(self, p: Predictor, y: Array, now: Now, blank: Array) -> Array:
        if p.grids.any():
            y = y + p.grids * (ndtr(now.noise.normal(len(y))) - 0.5)
        predicted, slot = self._real.predict(with_presence(now.private), now, blank), now.slot % len(p.daily)
        self._real.observe(np.where(np.isnan(y - predicted), self._real.within_reach(predicted), y))
        surprise = np.clip((y - predicted) / p.size, -p.limit, p.limit)
        spread = np.clip(p.unrest.at(self._real.averages) + p.daily_unrest[slot], *CALM)
        surprise = np.where(p.calmed, surprise * p.usual[slot] / spread, surprise)
        before, self._uncounted = self._uncounted, np.isnan(now.private)
        unsure = len(y) + np.flatnonzero(np.tile(before | self._uncounted, 2))
        return np.where((np.isin(p.taps.sources, unsure) & p.taps.weights.any(axis=2)).any(axis=1), np.nan, surprise)
