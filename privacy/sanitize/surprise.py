"""What is new in the outputs once the occupants are accounted for.

The surprise of an output is its error against a one-step prediction from the past outputs, the counts and public
knowledge (the innovation of an ARX model; Ljung, 1999). For a linear plant it is independent of the counts. It stays
so when an actuator saturates, as long as what the actuator did is among the outputs, because the plant is still linear.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..checks import Array
from ..forecast import Forecast, RunningForecast
from ..model.names import same_place
from ..public import FOLDS, hats
from ..regression import Taps, bank, closest, fitted, selected, spans_up_to
from ..ridge import ridge
from ..series import held, mean_of, rms_of
from ..structure.linalg import nonzero
from .protocol import Now, Record, with_presence

MEMORY_HOURS = 6
KNOTS = 24
WORTH = 2.0
PATCHY = 0.1  # a signal from another room is not relied on if more of it is missing
CLIP = 4.0  # standard deviations. A surprise beyond this and the record is more likely an unseen crowd than news.
RESTLESS = 0.005  # the share of the variation in size that the counts must explain to matter
REACH = 10.0  # times the widest swing in the record
CALM = (0.3, 5.0)  # bounds on the predicted spread, relative to the overall one


def _drivers(occupants: Array, known: Array, blank: Array) -> Array:
    """All that is read at the step itself."""
    return np.concatenate([occupants, known, blank], axis=-1)


@dataclass(frozen=True, eq=False)
class Predictor:
    """Its signals are the outputs up to the last step, then the `_drivers`, each less its `centre`.

    `daily[slot]` is added to the prediction. A surprise can be divided by a spread that is predicted by `unrest` and
    `daily_unrest`, since its size alone can show presence, and multiplied by the `usual` spread of that time of day.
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

    @classmethod
    def fit(cls, record: Record, followers: Array) -> Predictor:
        """The outputs in the mask `followers` only follow the others, as a controller's command does.

        They are fitted where they do so linearly, in calm times, and are held to the range that they were seen in.
        """
        public, outputs, rooms = record.public, record.outputs.shape[1], record.private.shape[1]
        spans, period = spans_up_to(MEMORY_HOURS * public.hour), record.forecast.period
        drivers = _drivers(with_presence(record.private), public.known[:, public.telling], record.blank)
        signals = np.hstack([np.vstack([record.blank[:1], record.outputs[:-1]]), drivers])
        centre = mean_of(signals[record.fitting])
        absent, uncounted = np.isnan(signals), np.isnan(record.private)[:, record.rooms[:, 0]]
        signals = np.nan_to_num(held(signals - centre))
        averages, goals = bank(signals - signals[0], spans) + signals[0, :, None], record.outputs - centre[:outputs]
        day = hats(np.arange(period), period, min(KNOTS, period))
        bumps = day[public.slots % period]

        room = same_place(record.names, record.private_names)
        here = np.maximum(np.eye(outputs), same_place(record.names, record.names))
        hints = np.hstack(
            [
                here + np.eye(outputs),
                room,
                0.4 * room,
                np.full((outputs, len(public.telling)), 0.3),
                0.5 * np.eye(outputs),
            ]
        )
        hints[:, outputs : outputs + rooms] += 0.3 * (rooms <= 4)
        nearby = closest(goals[record.fitting], signals[record.fitting], hints)
        settled = record.fitting & (np.arange(len(goals)) > min(spans[-1], len(goals) // 10))
        after_gap = np.isnan(np.roll(record.outputs, 1, axis=0))
        folds = np.arange(len(goals)) // 4 % FOLDS  # surprises are white, and every fold should see the rare crowds
        rows, daily = [], np.zeros((period, outputs))
        for j, near in enumerate(nearby):
            seen = (
                settled
                & ~uncounted[:, j]
                & ~np.isnan(goals[:, j])
                & ~after_gap[:, j]
                & (record.calm(j) if followers[j] else True)
            )
            near = near[(hints[j, near] >= 1) | (absent[:, near][seen].sum(axis=0) <= PATCHY * seen.sum())]
            taught, forced = averages[:, near][seen], int((hints[j, near] >= 1).sum())
            chosen = selected(taught, goals[seen, j], bumps[seen], forced, WORTH) if seen.any() else []
            weights, on_bumps, _ = fitted(taught[:, chosen], goals[seen, j], bumps[seen], folds[seen])
            rows.append((near[chosen], weights))
            daily[:, j] = day @ on_bumps
        taps = Taps.of(spans, rows)

        errors = goals - taps.over(averages) - daily[public.slots % period]
        errors[after_gap | uncounted | ~settled[:, None]] = np.nan
        size = np.maximum(rms_of(errors), 1e-9 * nonzero(rms_of(record.outputs)))
        unrest, daily_unrest, usual = _spreads(np.abs(errors) / size, averages, taps, record, day)
        limit = np.maximum(CLIP, np.abs(np.nan_to_num(errors)).max(axis=0) / size)
        reach = REACH * np.abs(np.nan_to_num(goals[record.usable])).max(axis=0)
        low, high = (pick(np.nan_to_num(goals[record.usable]), axis=0) for pick in (np.min, np.max))
        reach = np.where(followers, [low, high], [-reach, reach])
        return cls(centre, public.telling, taps, daily, size, unrest, daily_unrest, usual, limit, reach, record.habits)


def _spreads(sizes: Array, averages: Array, taps: Taps, record: Record, day: Array) -> tuple[Taps, Array, Array]:
    """Regress the size of each surprise on the time of day, and then on the counts that its prediction uses."""
    outputs, rooms, slots = sizes.shape[1], record.private.shape[1], record.public.slots % len(day)
    rows, daily, usual = [], np.ones((len(day), outputs)), np.ones((len(day), outputs))
    for j, sources in enumerate(taps.sources):
        seen = ~np.isnan(sizes[:, j])
        counts = np.unique((sources[(sources >= outputs) & (sources < outputs + 2 * rooms)] - outputs) % rooms)
        near = outputs + np.append(counts, counts + rooms)
        rows.append((near[:0], np.zeros(0)))
        if not seen.any():
            continue
        goal, folds, bumps = (
            sizes[seen, j] / nonzero(sizes[seen, j].mean()) - 1,
            record.public.folds[seen],
            day[slots[seen]],
        )
        by_time = ridge(bumps, goal[:, None], folds)
        weights, on_bumps, error = fitted(averages[:, near][seen], goal, bumps, folds)
        if error < (1 - RESTLESS) * by_time.error[0]:
            rows[j], daily[:, j] = (near, weights), 1 + day @ on_bumps
            usual[:, j] = np.clip(1 + day @ by_time.weights[:, 0], *CALM)
    return Taps.of(taps.spans, rows), daily, usual


class Memory:
    """The averages that a `Predictor` reads, a step at a time."""

    def __init__(self, predictor: Predictor) -> None:
        self.predictor, self.outputs = predictor, len(predictor.size)
        self.signals = np.zeros(len(predictor.centre))
        self.averages: Array | None = None

    def predict(self, drivers: Array, slot: int, first: Array) -> Array:
        """This step's outputs. A missing driver holds. Before the first step, the outputs are taken to be `first`."""
        p, q = self.predictor, self.outputs
        self.signals[q:] = np.where(np.isnan(drivers), self.signals[q:], drivers - p.centre[q:])
        if self.averages is None:
            self.signals[:q] = np.nan_to_num(first - p.centre[:q])
            self.averages = np.tile(self.signals[:, None], len(p.taps.spans))
        self.averages += (self.signals[:, None] - self.averages) / p.taps.spans
        return np.asarray(p.centre[:q] + p.taps.at(self.averages) + p.daily[slot % len(p.daily)])

    def observe(self, y: Array) -> None:
        self.signals[: self.outputs] = y - self.predictor.centre[: self.outputs]

    def within_reach(self, y: Array) -> Array:
        """Predictions of predictions must not run away."""
        centre, reach = self.predictor.centre[: self.outputs], self.predictor.reach
        return np.asarray(np.minimum(np.maximum(y, centre + reach[0]), centre + reach[1]))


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
        predicted = self.predict(_drivers(with_presence(now.private), now.known[p.known], blank), slot, blank)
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
    """From surprises back to outputs: those of the same site with its usual occupants. It reads no count."""

    def __init__(self, predictor: Predictor) -> None:
        super().__init__(predictor)
        self._occupants = RunningForecast(predictor.occupants)

    def step(self, surprise: Array, now: Now, blank: Array) -> Array:
        drivers = _drivers(
            self._occupants.step(now.slot, now.weekday, now.known), now.known[self.predictor.known], blank
        )
        y = self.within_reach(self.predict(drivers, now.slot, blank) + self.predictor.size * surprise)
        self.observe(y)
        return y

    def response(self, surprises: Array) -> Array:
        """What the surprises of a whole record add to the outputs that no surprise would give."""
        p, out = self.predictor, surprises * self.predictor.size
        averages = np.zeros((len(p.centre), len(p.taps.spans)))
        own, widest = averages[: self.outputs], p.reach[1] - p.reach[0]
        for y in out:
            y += p.taps.at(averages)
            np.minimum(np.maximum(y, -widest), widest, out=y)
            own += (y[:, None] - own) / p.taps.spans
        return np.asarray(out)
