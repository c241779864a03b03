"""The longest spell for which a signal stands still, as the largest sum of gains over a stretch (Kadane's algorithm).

A largest sum moves by no more than all the gains together do, which gives each its sensitivity.
"""

from __future__ import annotations

import numpy as np

from ..checks import Array

BREAK = 0.25  # what an hour at another value takes off a spell of `Repeats`
LEVELS = 512  # over a channel's range


class Repeats:
    """Hours at one exact value, less `BREAK` times the hours at others. A `resting` value does not count.

    An hour of other readings moves it by at most `1 + BREAK`.
    """

    STATE = ("values", "spells")

    def __init__(self, resting: Array, step_hours: float) -> None:
        self.resting, self.step_hours = resting, step_hours
        self.reset()

    def reset(self) -> None:
        """Begin a new period."""
        self.values, self.spells = np.zeros((2, len(self.resting), 1))

    def add(self, value: Array) -> Array:
        """The longest of the spells that end now."""
        same = (self.values == value[:, None]) & (self.spells > 0)
        lost = BREAK * self.step_hours * ~np.isnan(value)[:, None]
        self.spells = np.where(same, self.spells + self.step_hours, np.maximum(self.spells - lost, 0))
        new = np.flatnonzero(~same.any(axis=1) & ~np.isnan(value) & (value != self.resting))
        if (self.spells[new] > 0).all(axis=1).any():
            self.values, self.spells = (np.pad(part, ((0, 0), (0, 1))) for part in (self.values, self.spells))
        free = self.spells[new].argmin(axis=1)
        self.values[new, free], self.spells[new, free] = value[new], self.step_hours
        return np.asarray(self.spells.max(axis=1))


class Stillness:
    """Hours at one level. An hour that is a `width` off it counts for nothing, and one further off counts against.

    A faint trace would end a spell of exact repeats for days. This moves by at most the trace's area over the `width`.
    """

    STATE = ("spells",)

    def __init__(self, least: Array, most: Array, width: Array, step_hours: float) -> None:
        self._levels, self._width = np.linspace(least, most, LEVELS, axis=1), width[:, None]
        self._slack, self.step_hours = (most - least)[:, None] / (2 * (LEVELS - 1)), step_hours
        self.reset()

    def reset(self) -> None:
        """Begin a new period."""
        self.spells = np.zeros(self._levels.shape)

    def add(self, weight: Array, weighted: Array) -> Array:
        """The longest of the spells that end now, from one step's `Readings`."""
        weight = weight[:, None]
        off = np.maximum(np.abs(weighted[:, None] - weight * self._levels) - weight * self._slack, 0)
        self.spells = np.maximum(self.spells + self.step_hours * (weight - off / self._width), 0)
        return np.asarray(self.spells.max(axis=1))
