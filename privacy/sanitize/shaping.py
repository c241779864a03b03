"""Noise with a level for each signal and each band of frequencies."""

from __future__ import annotations

import numpy as np

from ..attacks.clues import stacked, usual
from ..checks import Array
from ..model.names import same_place
from ..regression import bank, closest, fitted, spans_up_to
from ..ridge import ridge
from ..structure.linalg import nonzero
from .protocol import Record

EDGE_HOURS = (1.0, 8.0)
TO_BANDS = np.array([[1.0, 0, 0], [-1, 1, 0], [0, -1, 1]])  # from the value and two averages to fast, middle, slow
HEAVY = 4.0  # kurtosis; that of a normal distribution is 3
TELLING = 0.5  # of the budget
DOUBT = 0.01  # shares below this cannot be told from none
TEMPER = 0.3  # both shares are rough, so their ratio is followed only part of the way
MOST_SOURCES = 4
NEXT_TO_NOTHING = 0.2  # of what the surprises explain of the outputs


def band_spans(hour: int) -> Array:
    return np.array([1.0, *(max(2.0, hour) * edge for edge in EDGE_HOURS)])


def noise_shape(record: Record, surprises: Array) -> Array:
    """Relative noise as `[signal, band]`: high where a band tells much about the counts and is worth little.

    Noise at the ratio `r` to a band leaves `1 / (1 + r^2)` both of its worth and of its leak, so the bands with the
    most leak per worth should be drowned first.
    """
    bands = bank(surprises, band_spans(record.public.hour)) @ TO_BANDS
    leak, worth = band_leak(record, surprises), _worth(record, bands)
    ratio = ((leak + DOUBT) / (worth + DOUBT)) ** TEMPER
    pulse = np.eye(len(surprises), 1)
    white = np.linalg.norm(bank(pulse, band_spans(record.public.hour)) @ TO_BANDS, axis=0)
    colour = np.minimum(
        1, bands[record.usable].std(axis=0) / white
    )  # where a band is weaker than white, so is its noise
    return np.asarray(colour * ratio / np.exp(np.average(np.log(ratio), weights=worth + 1e-9)))


def redundant(record: Record, surprises: Array) -> Array:
    """The surprises that add next to nothing to the others in their room. They can only leak, so they are dropped.

    A controller's command is one: it follows from the temperatures, and it is far from linear when it saturates.
    Of two that repeat each other, the one with heavy tails goes, or else the later one.
    """
    public, dropped = record.public, np.zeros(surprises.shape[1], dtype=bool)
    here, spans = same_place(record.names, record.names) > 0, spans_up_to(24 * public.hour)
    averages, goals = bank(surprises, spans), np.nan_to_num(record.honest - record.blank)
    tails = (
        np.mean(surprises[record.usable] ** 4, axis=0) / nonzero(np.mean(surprises[record.usable] ** 2, axis=0)) ** 2
    )

    def error(sources: Array, room: Array) -> Array:
        """In the calmer half of the time, where no surprise can earn its place by telling of a crowd."""
        if record.usual is not None:
            X = np.hstack([averages[:, sources].reshape(len(goals), -1), record.day])
            return ridge(X, (record.usual - record.blank)[:, room], public.folds).error
        rows, occupants = record.calm(room[0]), bank(record.unusual[:, record.rooms[room[0]]], spans)[:, 0]
        X = np.hstack([averages[:, sources].reshape(len(goals), -1), occupants, record.day])
        return ridge(X[rows], goals[:, room][rows], public.folds[rows]).error

    order = np.argsort(np.maximum(tails, HEAVY), kind="stable")
    for place, j in reversed(list(enumerate(order))):
        room = np.flatnonzero(here[j])
        others = room[~dropped[room] & (room != j)]
        if here[j, order[:place]].any() and len(others) < MOST_SOURCES:
            none, without, with_it = (error(sources, room) for sources in (room[:0], others, np.append(others, j)))
            dropped[j] = np.sum((without - with_it) / nonzero(none)) < NEXT_TO_NOTHING * np.sum(
                1 - with_it / nonzero(none)
            )
    return dropped


def size_leak(record: Record, surprises: Array) -> Array:
    """For each signal, the share of a target's variance that the size of its surprises explains."""
    return _explained(record, surprises, _sizes(np.sqrt(np.abs(surprises)), record.public.hour))


def telling_gaps(record: Record, absent: Array) -> Array:
    """The signals whose missing values show the occupancy."""
    if not absent.any():
        return np.zeros(absent.shape[1], dtype=bool)
    return np.asarray(size_leak(record, 1.0 * absent) > TELLING * record.max_skill)


def band_leak(record: Record, surprises: Array) -> Array:
    """The same for each band, from its values as well as their size."""
    hour = record.public.hour
    bands = bank(surprises, band_spans(hour)) @ TO_BANDS
    windows = [(-3 * hour, -hour), (-hour, 0), (0, 1), (1, 2), (2, 2 + hour), (2 + hour, 2 + 3 * hour)]
    features = (np.dstack([stacked(band, windows), _sizes(np.abs(band), hour)]) for band in np.moveaxis(bands, 2, 0))
    return np.column_stack([_explained(record, surprises, one) for one in features])


def _sizes(magnitudes: Array, hour: int) -> Array:
    return stacked(magnitudes, [(0, 2), (-hour, hour + 1), (-3 * hour, 3 * hour)])


def _explained(record: Record, surprises: Array, features: Array) -> Array:
    """On held-out days, by each signal's `features[step, signal, feature]`, for the target that fares worst."""
    public, counted, shares = record.public, record.usable[:, None] & ~np.isnan(record.truth), []
    unusual = np.zeros(record.truth.shape)
    for target, rows in enumerate(counted.T):
        if rows.any():
            truth = np.nan_to_num(record.truth[:, [target]])
            unusual[rows, target] = (truth - usual(truth, public, rows))[rows, 0]
    for own, near in zip(features.swapaxes(0, 1), closest(surprises, unusual, record.hints.T, 2)):
        rows = np.asarray(counted[:, near].any(axis=1))
        if not rows.any():
            shares.append(0.0)
            continue
        variance = np.mean(unusual[:, near][rows] ** 2, axis=0)
        error = ridge((own - usual(own, public, rows))[rows], unusual[:, near][rows], public.folds[rows]).error
        shares.append(np.max((variance - error) / nonzero(variance)))
    return np.asarray(np.clip(shares, 0, 1))


def _worth(record: Record, bands: Array) -> Array:
    """The share of their variance that each band adds to the outputs nearby, summed over those outputs."""
    goals, spans = np.nan_to_num(record.honest - record.blank), spans_up_to(24 * record.public.hour)[::2]
    rows, worth = record.usable, np.zeros(bands.shape[1:])
    here = same_place(record.names, record.names) + np.eye(len(record.names))
    folds, nothing = record.public.folds[rows], np.zeros((np.count_nonzero(rows), 0))
    for output, goal in enumerate(goals[rows].T):
        near = np.argsort(-here[output], kind="stable")[: min(MOST_SOURCES, np.count_nonzero(here[output]))]
        weights = fitted(bank(bands[:, near].sum(axis=2), spans)[rows], goal, nothing, folds)[0]
        for j, own in zip(near, weights.reshape(len(near), -1)):
            worth[j] += np.mean((bank(bands[:, j], spans)[rows] @ own) ** 2, axis=0) / nonzero(np.mean(goal**2))
    return worth
