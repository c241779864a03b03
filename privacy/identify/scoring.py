"""Multi-step forecast errors on held-out days."""

from __future__ import annotations

import numpy as np

from ..checks import Array
from ..errors import InputError
from .model import Model
from .record import FITTING, Record, unbroken

SETTLING = 8  # rows of data before a forecast starts
MOST_ORIGINS = 4000


class Trial:
    """Forecasts of 1 to `steps` rows ahead that land on the days of one `part`. All methods face the same ones."""

    def __init__(self, record: Record, part: int, steps: int) -> None:
        self.record, self.steps, last = record, steps, len(record.y) - 1
        origins = np.flatnonzero(unbroken(record.bridgeable, SETTLING))
        origins = origins[(record.part[origins] == part) | (record.part[np.minimum(origins + steps, last)] == part)]
        self.origins = origins[:: 1 + len(origins) // MOST_ORIGINS]
        ahead = self.origins + np.arange(1, steps + 1)[:, None]
        self.targets = np.minimum(ahead, last)
        breaks = np.cumsum(~record.usable)
        fair = (ahead <= last) & (record.part[self.targets] == part) & (breaks[self.targets] == breaks[self.origins])
        self.truth = record.y[self.targets]
        self.scored = fair[..., None] & ~np.isnan(self.truth) & ~np.isnan(record.y[self.origins])
        if not self.scored.any():
            raise InputError(f"the held-out days have no stretch of over {SETTLING} rows to test a forecast on")

    def rms(self, forecast: Array) -> Array:
        """By steps ahead and output. NaN where nothing could be scored."""
        squares, count = (np.where(self.scored, forecast - self.truth, 0) ** 2).sum(axis=1), self.scored.sum(axis=1)
        return np.asarray(np.sqrt(squares / np.where(count, count, np.nan)))

    def model(self, model: Model) -> Array:
        return self.rms(model.forecast(self.record.y, self.record.u, self.origins, self.steps))

    def persistence(self) -> Array:
        return self.rms(self.record.y[self.origins])

    def profile(self, slots: Array) -> Array:
        """The forecast is the mean at that time of day, over the fitting days."""
        y = self.record.y
        counted = ~np.isnan(y) & (self.record.part == FITTING)[:, None]
        sums, counts = np.zeros((2, slots.max() + 1, y.shape[1]))
        np.add.at(sums, slots, np.where(counted, y, 0))
        np.add.at(counts, slots, counted)
        return self.rms((sums / np.maximum(counts, 1))[slots[self.targets]])
