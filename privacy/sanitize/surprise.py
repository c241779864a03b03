"""A `Predictor` at work: from outputs to surprises, and from surprises back to the outputs of a usual day."""

from __future__ import annotations

import numpy as np

from ..checks import Array
from ..forecast import RunningForecast
from ..regression import stepping
from .predictor import CALM, Predictor, drivers_of
from .protocol import Now, with_presence


class Memory:
    """The averages that a `Predictor` reads, a step at a time."""

    def __init__(self, predictor: Predictor) -> None:
        self.predictor, self.outputs = predictor, len(predictor.size)
        self.signals = np.zeros(len(predictor.centre))
        self.averages: Array | None = None
        self.carried, self.fresh = stepping(predictor.taps.spans)

    def predict(self, drivers: Array, slot: int, first: Array) -> Array:
        """This step's outputs. A missing driver holds. Before the first step, the outputs are taken to be `first`."""
        p, q = self.predictor, self.outputs
        self.signals[q:] = np.where(np.isnan(drivers), self.signals[q:], drivers - p.centre[q:])
        if self.averages is None:
            self.signals[:q] = np.nan_to_num(first - p.centre[:q])
            self.averages = np.tile(self.signals[:, None], len(p.taps.spans))
        self.averages = self.averages @ self.carried + self.signals[:, None] * self.fresh
        return np.asarray(p.centre[:q] + p.taps.at(self.averages) + p.daily[slot % len(p.daily)])

    def observe(self, y: Array) -> None:
        self.signals[: self.outputs] = y - self.predictor.centre[: self.outputs]

    def within_reach(self, y: Array) -> Array:
        """Predictions of predictions must not run away."""
        centre, reach = self.predictor.centre[: self.outputs], self.predictor.reach
        return np.asarray(np.minimum(np.maximum(y, centre - reach), centre + reach))


class Surprises(Memory):
    """From the outputs to their surprises. A missing output is taken to be as predicted.

    The surprises of the outputs in the mask `calmed` are brought to their usual size.
    """

    def __init__(self, predictor: Predictor, calmed: Array) -> None:
        super().__init__(predictor)
        self.calmed = calmed if calmed.any() else None
        self.uncounted = np.zeros(len(predictor.occupants.mean) // 2, dtype=bool)

    def _relying_on(self, counts: Array) -> Array:
        taps, signals = self.predictor.taps, np.zeros(len(self.signals), dtype=bool)
        signals[self.outputs : self.outputs + 2 * len(counts)] = np.tile(counts, 2)
        return np.asarray((signals[taps.sources] & taps.weights.any(axis=2)).any(axis=1))

    def step(self, y: Array, now: Now, blank: Array) -> Array:
        """In standard deviations. They are NaN where the output is missing, or a count that it relies on."""
        p, slot = self.predictor, now.slot % len(self.predictor.daily)
        predicted = self.predict(drivers_of(with_presence(now.private), now.known[p.known], blank), slot, blank)
        error = y - predicted
        self.observe(np.where(np.isnan(error), self.within_reach(predicted), y))
        surprise = np.minimum(np.maximum(error / p.size, -p.limit), p.limit)
        if self.calmed is not None and self.averages is not None:
            spread = np.minimum(np.maximum(p.unrest.at(self.averages) + p.daily_unrest[slot], CALM[0]), CALM[1])
            surprise = np.where(self.calmed, surprise * p.usual[slot] / spread, surprise)
        before, self.uncounted = self.uncounted, np.isnan(now.private)
        if (unsure := before | self.uncounted).any():  # a count shows in its own step and in the next
            surprise[self._relying_on(unsure)] = np.nan
        return np.asarray(surprise)


class UsualDay(Memory):
    """From surprises back to outputs: those of the same site with its usual occupants. It reads no count.

    The outputs outside the mask `wanted` stay at the blank release.
    """

    def __init__(self, predictor: Predictor, wanted: Array) -> None:
        super().__init__(predictor)
        self.wanted, self._occupants = wanted, RunningForecast(predictor.occupants)

    def step(self, surprise: Array, now: Now, blank: Array) -> Array:
        occupants = self._occupants.step(now.slot, now.weekday, now.known)
        predicted = self.predict(drivers_of(occupants, now.known[self.predictor.known], blank), now.slot, blank)
        y = np.where(self.wanted, self.within_reach(predicted + self.predictor.size * surprise), blank)
        self.observe(y)
        return y

    def response(self, surprises: Array) -> Array:
        """What the surprises of a whole record add to the outputs that no surprise would give."""
        p, out = self.predictor, surprises * self.predictor.size
        averages = np.zeros((len(p.centre), len(p.taps.spans)))
        own, widest = averages[: self.outputs], p.reach * self.wanted
        for y in out:
            y += p.taps.at(averages)
            np.minimum(np.maximum(y, -widest), widest, out=y)
            own[:] = own @ self.carried + y[:, None] * self.fresh
        return np.asarray(out)
