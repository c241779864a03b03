"""The last stage: the least-squares (Wiener) estimate of the outputs from the noised signals, and from nothing else."""

from __future__ import annotations

import numpy as np

from ..checks import Array
from ..jobs import advance
from ..learn.regression import Taps, bank, closest, fitted, selected, spans_up_to, trust_of
from ..learn.series import averaged, held
from ..model.names import together
from .cleaning import daily_bumps, unusual_occupants
from .protocol import Training

MEMORY_HOURS = 6
EFFECT_HOURS = 8  # for which the occupants' effect lasts
WIDEST = 1e300  # stands for no bound, which JSON cannot hold
SOURCES = 6  # signals that are tried for one output
WORTH = 4.0  # per step in an hour. The outputs are slow, so far fewer rows count than there are.


def smoother(record: Training, trials: list[Array], scrubbed: bool, *, hindsight: bool = False) -> list[Taps]:
    """A filter of the past of the exposed signals, and with `hindsight` a second one of their future.

    `trials` holds those signals under some draws of the noise. Where they are `scrubbed`, the occupants take part in
    the fit and are then left out, so that the filter gains nothing by what is left of their effect.
    """
    hour, sides = record.public.hour, (slice(None), slice(None, None, -1))[: 1 + hindsight]
    goals, spans = (record.wanted if scrubbed else record.honest) - record.blank, spans_up_to(MEMORY_HOURS * hour)
    trials = [np.nan_to_num(trial) for trial in trials]
    occupants = np.nan_to_num(held(unusual_occupants(record)))[:, : record.private.shape[1]]
    causes = closest(goals, occupants, together(record.rooms, record.private_rooms), int(scrubbed))
    hints = np.eye(len(record.names)) + together(record.rooms, record.rooms)
    speaks, bumps, filters = np.asarray(trials[0].any(axis=0)), daily_bumps(record), []
    for j, near in enumerate(closest(goals, averaged(trials[0], hour), hints, SOURCES)):
        near, seen = near[speaks[near] & ~record.barred[j]], np.flatnonzero(~np.isnan(goals[:, j]))
        banks = (np.dstack([bank(trial[side, near], spans)[side] for side in sides]) for trial in trials)
        taught, rows = np.concatenate([averages[seen] for averages in banks]), np.tile(seen, len(trials))
        effects = bank(occupants[:, causes[j]], spans_up_to(EFFECT_HOURS * hour)).reshape(len(goals), -1)
        goal, beside = goals[rows, j], np.hstack([bumps, effects])[rows]
        chosen = selected(taught, goal, beside, 0, WORTH * hour * len(trials)) if taught.size else []
        # The outputs are slow, so a signal can seem to help by chance. It must also help on held-out days.
        trust, folds = trust_of(goal, record.split.days[rows]), record.split.folds[rows]
        taught, goal, beside = taught * trust[:, None, None], goal * trust, beside * trust[:, None]
        fits = [fitted(taught[:, chosen[:count]], goal, beside, folds) for count in range(len(chosen) + 1)]
        count = int(np.argmin([error for _, error in fits]))
        chosen, weights = chosen[:count], fits[count][0]
        filters.append((near[chosen], weights.reshape(len(chosen), len(sides), len(spans))))
        advance(1)
    return [Taps.of(spans, [(near, weights[:, side]) for near, weights in filters]) for side in range(len(sides))]


def followers(taps: Taps) -> Array:
    """The outputs that a smoother estimates mainly from another signal. Such a one is likely an actuator's."""
    return np.asarray((taps.sources[:, 0] != np.arange(len(taps.sources))) & taps.weights.any(axis=(1, 2)))


def bounds_of(record: Training, taps: Taps) -> Array:
    """The least and the greatest release of each output. A filter would take an actuator past its limits."""
    seen = [np.fmin.reduce(record.honest), np.fmax.reduce(record.honest)]
    return np.where(followers(taps), seen, [[-WIDEST], [WIDEST]])
