"""`noise` and `scrub` as version 1 of sanitizer.json holds them. They are never fitted, and must never change.

With the same seed, a stored one gives the rows that it always gave.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.special import ndtr

from ..checks import Array
from ..learn.forecast import Forecast, RunningForecast
from ..learn.memory import Remembering
from ..learn.public import hats
from ..learn.regression import Taps, stepping
from .protocol import Now, Surprises, with_presence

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


class _Memory(Remembering):
    """The averages that a `Predictor` reads."""

    MEMORY: ClassVar = {"signals": "signals", "averages": "averages"}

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


class _Scrubbing(Remembering):
    """What `scrub` remembers beyond `noise`: the real room, the room under its usual occupants, and missing counts."""

    MEMORY: ClassVar = {"real": "real", "usual": "usual", "occupants": "occupants", "uncounted": "uncounted"}

    def __init__(self, p: Predictor) -> None:
        self.real, self.usual, self.occupants = _Memory(p), _Memory(p), RunningForecast(p.occupants)
        self.uncounted = np.zeros(len(p.occupants.mean) // 2, dtype=bool)


@dataclass
class FirstVersion(Remembering):
    """Adds noise in three `bands` to the news, and filters it. With a `predictor`, the news are its surprises."""

    MEMORY: ClassVar = {"blank": "_blank", "noise": "_noise", "averages": "_averages", "scrub": "_scrub"}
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
        self._scrub = _Scrubbing(self.predictor) if self.predictor else None

    def step(self, y: Array, now: Now, muted: Array | None = None) -> Array:
        """The release of the next step. The news of the signals in the mask `muted` are taken as missing."""
        blank, p, scrub = self._blank.step(now.slot, now.weekday, now.known), self.predictor, self._scrub
        news = self._surprise(p, scrub, y, now, blank) if p and scrub else (y - blank) / self.size
        news = self._news = news if muted is None else np.where(muted, np.nan, news)
        if (absent := np.isnan(news)).any():
            news = np.where(absent, self.padding * now.noise.normal(len(y)) if self.padding.any() else 0.0, news)
        if self.spreads.any():
            self._noise += (now.noise.normal(len(y))[:, None] - self._noise) / self.bands
            news = news + (self._noise @ TO_BANDS * self.spreads).sum(axis=1)
        self.exposed = fed = np.where(self.passed, news, 0.0)
        if p and scrub and p.rebuilt.any():
            predicted = scrub.usual.predict(scrub.occupants.step(now.slot, now.weekday, now.known), now, blank)
            usual = np.where(p.rebuilt, scrub.usual.within_reach(predicted + p.size * fed), blank)
            scrub.usual.observe(usual)
            fed = np.where(p.rebuilt, (usual - blank) / self.size, fed)
        self._averages += (fed[:, None] - self._averages) / self.smoother.spans
        released = blank + self._offsets[now.slot % len(self._offsets)] + self.smoother.at(self._averages)
        return np.asarray(np.minimum(np.maximum(released, self.bounds[0]), self.bounds[1]))

    def surprises(self) -> Surprises:
        """Of the latest `step` of `scrub`."""
        assert self.predictor and self._scrub
        p, averages = self.predictor, self._scrub.real.averages
        occupants = np.isin(np.arange(len(averages)) - len(p.size), np.arange(len(p.occupants.mean)))
        return Surprises(self._news, p.taps.at(averages * occupants[:, None]) / p.size)

    def _surprise(self, p: Predictor, scrub: _Scrubbing, y: Array, now: Now, blank: Array) -> Array:
        if p.grids.any():
            y = y + p.grids * (ndtr(now.noise.normal(len(y))) - 0.5)
        predicted, slot = scrub.real.predict(with_presence(now.private), now, blank), now.slot % len(p.daily)
        scrub.real.observe(np.where(np.isnan(y - predicted), scrub.real.within_reach(predicted), y))
        surprise = np.clip((y - predicted) / p.size, -p.limit, p.limit)
        spread = np.clip(p.unrest.at(scrub.real.averages) + p.daily_unrest[slot], *CALM)
        surprise = np.where(p.calmed, surprise * p.usual[slot] / spread, surprise)
        before, scrub.uncounted = scrub.uncounted, np.isnan(now.private)
        unsure = len(y) + np.flatnonzero(np.tile(before | scrub.uncounted, 2))
        return np.where((np.isin(p.taps.sources, unsure) & p.taps.weights.any(axis=2)).any(axis=1), np.nan, surprise)
