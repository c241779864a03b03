"""The features of a signal's usual course: the time of day, the weekend, and averages of the known inputs."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..checks import Array
from ..clock import DAY, HOUR
from ..learn.public import MOST_KNOWN, SATURDAY
from ..learn.series import averaged, held, mean_of, rms_of
from ..structure.linalg import nonzero

HARMONICS, WEEKEND_HARMONICS = 12, 4
KNOWN_HOURS = (1.0, 6.0, 24.0)
FEW = 1 + 2 * WEEKEND_HARMONICS  # of the first features: the level and the lowest harmonics


@dataclass(frozen=True, eq=False)
class Prior:
    """Public guesses. `usual` and `activity` have a row for each hour of the week and a column for each channel.

    A channel strays from its usual course by about its `spread`, times its `activity` where it moves fast.
    """

    usual: Array
    activity: Array
    spread: Array

    def at(self, seconds: Array, channels: int | slice = slice(None)) -> tuple[Array, Array]:
        """`usual` and `activity` at some local times. Each hour's value stands at its middle."""
        hours = (seconds + 3 * DAY) / HOUR - 0.5
        before, part = np.floor(hours).astype(int), hours % 1
        usual, activity = (
            (own[before % 168].T * (1 - part) + own[(before + 1) % 168].T * part).T
            for own in (self.usual[:, channels], self.activity[:, channels])
        )
        return usual, activity


@dataclass(frozen=True, eq=False)
class Course:
    """`centre` and `size` standardise the known inputs, of which the first `MOST_KNOWN` are used."""

    cell: float
    centre: Array
    size: Array

    @classmethod
    def of(cls, cell: float, known: Array) -> Course:
        """For cells of so many seconds, and a log's `known` columns."""
        known = known[:, :MOST_KNOWN]
        return cls(cell, mean_of(known), nonzero(rms_of(known - mean_of(known))))

    @property
    def spans(self) -> Array:
        """In cells."""
        return np.array([max(1.0, hours * HOUR / self.cell) for hours in KNOWN_HOURS])

    @property
    def blocks(self) -> Array:
        """Numbers the features that are of one size beforehand: the level, the day, the weekend and each input.

        Last come a channel's own, which are the first `FEW` times its activity.
        """
        inputs = len(self.centre)
        calendar = np.repeat([0, 1, 2], [1, 2 * HARMONICS, FEW])
        return np.concatenate([calendar, np.tile(3 + np.arange(inputs), len(KNOWN_HOURS)), np.full(FEW, 3 + inputs)])

    def standardised(self, known: Array) -> Array:
        """The known inputs that are used, at unit size."""
        return np.asarray((known[..., :MOST_KNOWN] - self.centre) / self.size)

    def features(self, seconds: Array, known: Array) -> Array:
        """For consecutive cells. A missing known input holds."""
        inputs = np.nan_to_num(held(self.standardised(known)))
        averages = [inputs[:1] + averaged(inputs - inputs[:1], span) for span in self.spans]
        return np.hstack([calendar(seconds), *averages])


def calendar(seconds: Array) -> Array:
    """The features that local times alone give. Higher harmonics are smaller, as those of a step are."""
    orders = np.arange(1, HARMONICS + 1)
    angles = 2 * np.pi * (seconds[:, None] % DAY) / DAY * orders
    waves = np.stack([np.cos(angles) / orders, np.sin(angles) / orders], axis=2).reshape(len(seconds), -1)
    daily = np.hstack([np.ones((len(seconds), 1)), waves])
    is_weekend = (seconds[:, None] // DAY + 3) % 7 >= SATURDAY
    return np.hstack([daily, is_weekend * daily[:, :FEW]])
