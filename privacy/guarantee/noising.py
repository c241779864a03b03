"""The one step at which the series meets its noise. Whatever is made of the result is free of charge."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..checks import Array
from ..clock import DAY
from ..noise import NoiseSource
from .bound import pole_of, slots_of

GRID = 2.0**-20  # of the noise. Lower bits of a floating-point sum could tell what was added to.


class Readings(NamedTuple):
    """For each channel, the `weight` of its readings that count, from 0 to 1, and their `weighted` mean."""

    weight: Array
    weighted: Array


def weighed(values: Array, least: Array, most: Array) -> Readings:
    """A gap has no weight, and a reading loses its own as it leaves the range, until it is one range away.

    So an error code counts as a gap. With any stand-in within the range, `weighted + (1 - weight) * stand-in` moves no
    more than the reading does, which a sharp cut-off would not ensure.
    """
    within = np.clip(values, least, most)
    weight = np.fmax(1 - np.abs(values - within) / (most - least), 0)
    return Readings(weight, np.where(weight > 0, weight * within, 0))


@dataclass(frozen=True, eq=False)
class Shaped:
    """The noise of some channels. `spreads` has a row for each cell of the week, and `spans` are those of `W`.

    Each channel lies from `least` to `most`, and is taken to start at `usual`.
    """

    dt: float
    cell: float
    spans: Array
    spreads: Array
    least: Array
    most: Array
    usual: Array

    @property
    def poles(self) -> Array:
        """Of each channel's `W`."""
        return np.array([pole_of(span, self.cell) for span in self.spans.tolist()])

    def ends_cell(self, seconds: Array | float) -> Array:
        """Whether the steps that start at these local times are the last of their cells."""
        return np.asarray(
            np.add(seconds, 1.000001 * self.dt) // self.cell != np.add(seconds, 1e-6 * self.dt) // self.cell
        )


class Noising:
    """Gives `W y + n` at the end of each cell. A gap is filled first, with the last day's mean of what was given.

    The stand-in owes nothing to the readings but through the noise. One that held the last reading would also hold a
    visitor's trace, for as long as the gap lasts.
    """

    STATE = ("weight", "weighted", "average", "stand_in", "cells")

    def __init__(self, shaped: Shaped) -> None:
        self.shaped, self._poles = shaped, shaped.poles
        self.weight, self.weighted = np.zeros((2, len(shaped.usual)))
        self.average, self.stand_in, self.cells = shaped.usual.copy(), shaped.usual.copy(), np.zeros(())

    def step(self, seconds: float, readings: Readings, noise: NoiseSource, recorded: Array | None = None) -> Array:
        """NaN within a cell. A value that was `recorded` for this step earlier is given again."""
        shaped = self.shaped
        self.weight = self.weight + readings.weight * (shaped.dt / shaped.cell)
        self.weighted = self.weighted + readings.weighted * (shaped.dt / shaped.cell)
        if not shaped.ends_cell(seconds):
            return np.full(len(self.weight), np.nan)
        filled = self.weighted + (1 - self.weight) * self.stand_in
        self.average = filled + self._poles * (self.average - filled)
        self.weight, self.weighted = np.zeros((2, len(filled)))

        spreads = shaped.spreads[slots_of(seconds, shaped.cell)]
        noised = np.round((self.average / spreads + noise.normal(len(filled))) / GRID) * GRID * spreads
        if recorded is not None:
            noised = np.where(np.isnan(recorded), noised, recorded)
        self.cells = self.cells + 1
        moved = self.stand_in + (noised - self.stand_in) / min(float(self.cells) + 1, max(1.0, DAY / shaped.cell))
        self.stand_in = np.clip(moved, shaped.least, shaped.most)
        return np.asarray(noised)
