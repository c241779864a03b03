"""What is new in the outputs once the occupants are accounted for.

The surprise of an output is its error against a one-step prediction from the past outputs, the counts and public
knowledge (the innovation of an ARX model; Ljung, 1999). For a linear plant it is independent of the counts. It stays
so when an actuator saturates, as long as what the actuator did is among the outputs, because the plant is still linear.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..checks import Array
from ..forecast import Forecast
from ..model.names import same_place
from ..public import FOLDS, hats
from ..regression import Taps, bank, closest, fitted, selected, spans_up_to, trust_of, with_lags
from ..ridge import ridge
from ..series import held, mean_of, rms_of
from ..structure.linalg import nonzero
from .protocol import Record, with_presence

MEMORY_HOURS = 1.5  # a longer memory fits no better, and its errors are slow ones, which leak
KNOTS = 24
WORTH = 2.0
PATCHY = 0.1  # a signal from another room is not relied on if more of it is missing
CLIP = 4.0  # standard deviations. A surprise beyond this and the record is more likely an unseen crowd than news.
RESTLESS = 0.005  # the share of the variation in size that the counts must explain to matter
REACH = 10.0  # times the widest swing in the record
CALM = (0.3, 5.0)  # bounds on the predicted spread, relative to the overall one


def drivers_of(occupants: Array, known: Array, blank: Array) -> Array:
    """All that is read at the step itself."""
    return np.concatenate([occupants, known, blank], axis=-1)


@dataclass(frozen=True, eq=False)
class Predictor:
    """Its signals are the outputs up to the last step, then the `drivers_of`, each less its `centre`.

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
    def fit(cls, record: Record, rows: Array, untouched: Array) -> Predictor:
        """On the `rows` of a mask. The outputs in the mask `untouched` are predicted from public knowledge alone."""
        public, outputs = record.public, record.outputs.shape[1]
        spans, period = with_lags(spans_up_to(MEMORY_HOURS * public.hour)), record.forecast.period
        drivers = drivers_of(with_presence(record.private), public.known[:, public.telling], record.blank)
        signals = np.hstack([np.vstack([record.blank[:1], record.outputs[:-1]]), drivers])
        centre = mean_of(signals[rows])
        absent, uncounted = np.isnan(signals), np.isnan(record.private)[:, record.rooms[:, 0]]
        signals = np.nan_to_num(held(signals - centre))
        averages, goals = bank(signals - signals[0], spans) + signals[0, :, None], record.outputs - centre[:outputs]
        day = hats(np.arange(period), period, min(KNOTS, period))
        bumps = day[public.slots % period]

        hints = _hints(record)
        nearby = closest(goals[rows], signals[rows], hints)
        settled = rows & (np.arange(len(goals)) > min(spans[-1], len(goals) // 10))
        after_gap = np.isnan(np.roll(record.outputs, 1, axis=0))
        teaching = settled[:, None] & ~uncounted & ~after_gap & ~np.isnan(goals)
        folds = np.arange(len(goals)) // 4 % FOLDS  # surprises are white, and every fold should see the rare crowds
        filters, daily = [], np.zeros((period, outputs))
        for j, near in enumerate(nearby):
            seen = teaching[:, j]
            near = near[(hints[j, near] >= 1) | (absent[:, near][seen].sum(axis=0) <= PATCHY * seen.sum())]
            near = near[near >= outputs + 2 * record.private.shape[1]] if untouched[j] else near
            taught, forced = averages[:, near][seen], int((hints[j, near] >= 1).sum())
            chosen = selected(taught, goals[seen, j], bumps[seen], forced, WORTH) if seen.any() else []
            weights, on_bumps, _ = fitted(
                taught[:, chosen], goals[seen, j], bumps[seen], folds[seen], record.wild_days(seen)
            )
            filters.append((near[chosen], weights))
            daily[:, j] = day @ on_bumps
        taps = Taps.of(spans, filters)

        errors = goals - taps.over(averages) - daily[public.slots % period]
        errors[~teaching] = np.nan
        size = np.maximum(_ordinary_size(errors, record), 1e-9 * nonzero(rms_of(record.outputs)))
        unrest, daily_unrest, usual = _spreads(np.abs(errors) / size, averages, taps, record, day)
        limit = np.maximum(CLIP, np.abs(np.nan_to_num(errors)).max(axis=0) / size)
        reach = REACH * np.abs(np.nan_to_num(goals[record.usable])).max(axis=0)
        return cls(centre, public.telling, taps, daily, size, unrest, daily_unrest, usual, limit, reach, record.habits)


def _ordinary_size(errors: Array, record: Record) -> Array:
    """The RMS of each column. Noise is sized by it, so a measured record's wild days count as ordinary ones."""
    tamed = errors.copy()
    for column in tamed.T:
        seen = ~np.isnan(column)
        if seen.any() and (days := record.wild_days(seen)) is not None:
            column[seen] *= trust_of(column[seen], days)
    return rms_of(tamed)


def _hints(record: Record) -> Array:
    """How likely each signal is to matter to each output, before the data are seen. From 1 up, it is always used."""
    itself, room = np.eye(len(record.names)), same_place(record.names, record.private_names)
    past = itself + np.maximum(itself, same_place(record.names, record.names))
    counts = room + 0.3 * (room.shape[1] <= 4)
    presence, blank = 0.4 * room, 0.5 * itself
    known = np.full((len(itself), len(record.public.telling)), 0.3)
    return np.hstack([past, counts, presence, known, blank])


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
