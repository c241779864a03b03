"""Fits the stages that come before the noise.

The surprise of an output is its error against a one-step prediction from the past outputs and the counts (the
innovation of an ARX model; Ljung, 1999). For a linear plant it is independent of the counts. It stays so when an
actuator saturates, as long as what the actuator did is among the outputs, because the plant is still linear.
"""

from __future__ import annotations

import numpy as np

from ..checks import Array
from ..jobs import advance
from ..learn.public import hats
from ..learn.regression import Taps, bank, closest, least_squares, selected, spans_up_to, trust_of, with_lags
from ..learn.series import grids_of, held, rms_of, shifted
from ..model.names import together
from ..structure.linalg import nonzero
from .protocol import Training, with_presence
from .stages import Accumulate, Clip, Decorrelate, Dither, Fill, Stage, Surprise

MEMORY_HOURS = 1.5  # of the prediction
LONGEST_HOURS = 12  # for which anything is remembered. With no such limit, the errors of the fit would add up for ever.
CLIP = 4.0  # times the RMS of an ordinary day
HEAVY = 4.0  # kurtosis; that of a normal distribution is 3
WORTH = 2.0  # a signal joins a prediction by Akaike's criterion


def filling(record: Training) -> list[Stage]:
    """For `noise`: the outputs as they are, without gaps."""
    return [Fill(rms_of(record.outputs - record.blank))]


def scrubbing(record: Training) -> list[Stage]:
    """For `scrub`: the outputs without what the occupants did to them. The last stage sums the surprises up again."""
    surprise = Surprise(_predictor(record))
    surprise.reset()
    surprises = surprise(record.outputs - record.blank, unusual_occupants(record), np.zeros(0))
    decorrelate = Decorrelate(_overlaps(record, surprises))
    surprises = decorrelate(surprises, np.zeros(0), np.zeros(0))
    trust = np.column_stack([trust_of(np.nan_to_num(column), record.split.days) for column in surprises.T])
    limits = CLIP * rms_of(trust * surprises)
    usual = rms_of(np.clip(surprises, -limits, limits))
    return [
        Dither(grids_of(record.outputs)),
        surprise,
        decorrelate,
        Clip(limits),
        Fill(usual),
        Accumulate(_memory(record)),
    ]


def unusual_occupants(record: Training) -> Array:
    """The counts and presence, less their forecast from public knowledge."""
    return np.asarray(with_presence(record.private) - record.habits.at(record.public))


def daily_bumps(record: Training) -> Array:
    """One for each hour. They take part in a fit, so that what repeats each day is not put down to a signal."""
    return hats(record.public.slots, record.forecast.period, min(24, record.forecast.period))


def _predictor(record: Training) -> Taps:
    """Each output is predicted from its own room, and from those other signals that earn their place.

    The fit has no penalty, which would leave some of the occupants' effect in.
    """
    public, news, occupants = record.public, record.outputs - record.blank, unusual_occupants(record)
    spans = with_lags(spans_up_to(MEMORY_HOURS * public.hour))
    signals = np.hstack([shifted(news, -1), occupants])
    absent, signals = np.isnan(signals), np.nan_to_num(held(signals))
    averages = bank(signals - signals[0], spans) + signals[0, :, None]
    known = public.filled[:, public.telling]
    beside = np.hstack([daily_bumps(record), known - known.mean(axis=0), shifted(known, -1) - known])

    itself, counted = np.eye(len(record.names), dtype=bool), together(record.rooms, record.private_rooms)
    mates = itself | together(record.rooms, record.rooms)
    hints = np.hstack([1.0 * itself + mates, counted, counted / 2])
    filters = []
    for j, near in enumerate(closest(news, signals, hints)):
        needed = np.concatenate([itself[j], counted[j], counted[j]])
        rows = ~np.isnan(news[:, j]) & ~absent[:, needed].any(axis=1)
        taught, goal = averages[:, near][rows], news[rows, j]
        chosen = selected(taught, goal, beside[rows], int((hints[j, near] >= 1).sum()), WORTH) if rows.any() else []
        weights = least_squares(taught[:, chosen], goal, beside[rows], record.split.days[rows])
        own = np.repeat(near[chosen] == j, len(spans))
        weights[own] /= max(1, weights[own].sum() / (1 - 1 / (LONGEST_HOURS * public.hour)))
        filters.append((near[chosen], weights))
        advance(1)
    return Taps.of(spans, filters)


def _overlaps(record: Training, surprises: Array) -> Taps:
    """Regresses each surprise on the earlier ones in its room. Heavy tails are far from linear, and come last."""
    surprises = np.nan_to_num(surprises)
    kurtosis = np.mean(surprises**4, axis=0) / nonzero(np.mean(surprises**2, axis=0)) ** 2
    rank = np.argsort(np.argsort(np.maximum(kurtosis, HEAVY), kind="stable"))
    earlier = together(record.rooms, record.rooms) & (rank < rank[:, None])
    sources = [np.flatnonzero(row) for row in earlier]
    fits = (np.linalg.lstsq(surprises[:, near], goal)[0] for near, goal in zip(sources, surprises.T))
    return Taps.of(np.ones(1), list(zip(sources, fits)))


def _memory(record: Training) -> Taps:
    """For each output, the average over as long as the output itself takes to forget.

    White noise on that average leaves the slow changes, which are most of a signal, and drowns the quick ones, which
    are most of the occupancy.
    """
    news, hour = np.nan_to_num(held(record.wanted - record.blank)), record.public.hour
    news -= news.mean(axis=0)
    spans = spans_up_to(LONGEST_HOURS * hour)
    correlation = np.sum(news * shifted(news, -hour), axis=0) / nonzero(np.sum(news**2, axis=0))
    nearest = np.abs(np.log(1 - (1 - 1 / spans) ** hour)[:, None] - np.log(np.maximum(1 - correlation, 1e-9))).argmin(0)
    return Taps.of(spans, [(np.array([j]), np.diag(spans)[best]) for j, best in enumerate(nearest)])
