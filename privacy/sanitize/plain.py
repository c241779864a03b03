"""The sanitizers that add no noise: the public forecast, and means over a period."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import ClassVar

import numpy as np

from ..checks import Array
from ..clock import DAY, HOUR
from ..learn.forecast import Forecast, RunningForecast
from ..learn.memory import Remembering
from ..noise import Seeded
from ..structure.linalg import nonzero
from .calibration import allowed_shares, skills_alone, tighten
from .protocol import Now, Training, replay

PERIOD_HOURS = (0.0, 1.0, 4.0, 24.0, 168.0)


@dataclass
class Blank(Remembering):
    """Releases the forecast from public knowledge, and so nothing."""

    MEMORY: ClassVar = {"blank": "_blank"}
    name: str = "blank"
    forecast: Forecast = field(init=False, repr=False)

    def fit(self, record: Training) -> Blank:
        self.forecast = record.forecast
        self.reset()
        return self

    @property
    def silent(self) -> Array:
        return np.ones(len(self.forecast.mean), dtype=bool)

    def reset(self) -> None:
        self._blank = RunningForecast(self.forecast)

    def step(self, y: Array, now: Now) -> Array:
        return self._blank.step(now.slot, now.weekday, now.known)


@dataclass
class Coarsen(Remembering):
    """Releases each signal's mean over the last whole period. The blank release stands in until there is one.

    Without `period_hours`, each signal gets the shortest period that meets the budget, or goes out blank.
    """

    MEMORY: ClassVar = {"blank": "_blank", "clock": "_clock", "total": "_total", "seen": "_seen", "mean": "_mean"}
    period_hours: float | None = None
    name: str = "coarsen"
    forecast: Forecast = field(init=False, repr=False)
    lengths: Array = field(init=False, repr=False)  # in steps; 0 never ends

    def fit(self, record: Training) -> Coarsen:
        self.forecast, outputs = record.forecast, len(record.names)
        hours = PERIOD_HOURS if self.period_hours is None else (self.period_hours,)
        lengths = np.unique([max(1, round(span * HOUR / DAY * record.public.period)) for span in hours])
        if self.period_hours is not None:
            return self._with(np.full(outputs, lengths[0]))
        # A period that the record does not hold several times cannot be shown to be safe.
        lengths = np.append(lengths[(lengths == 1) | (3 * lengths <= len(record.outputs))], 0)

        def release(rungs: Array) -> tuple[Array, Array]:
            self._with(lengths[np.minimum(rungs, len(lengths) - 1)])
            return replay(self, record.outputs, record.private, record.public, Seeded(np.random.default_rng(0)))

        # Means add no noise, so each period can be attacked as it is.
        rungs, unsafe = np.zeros(outputs, dtype=int), np.ones(outputs, dtype=bool)
        while (unsafe := unsafe & (rungs < len(lengths) - 1)).any():
            skills = skills_alone(replace(record, barred=record.barred | ~unsafe), release(rungs)[0] - record.blank)
            unsafe &= allowed_shares(record, skills) < 1
            rungs += unsafe
        # To halve a share is to take the next longer period.
        tighten(
            record, 1.0 * ~record.barred, lambda shares: release(rungs - np.log2(np.maximum(shares, 1e-9)).astype(int))
        )
        self.reset()
        return self

    def _with(self, lengths: Array) -> Coarsen:
        self.lengths = lengths
        self.reset()
        return self

    @property
    def silent(self) -> Array:
        return np.asarray(self.lengths == 0)

    def reset(self) -> None:
        self._blank, self._clock = RunningForecast(self.forecast), -1
        self._total, self._seen = np.zeros((2, len(self.lengths)))
        self._mean = np.full(len(self.lengths), np.nan)

    def step(self, y: Array, now: Now) -> Array:
        self._clock = now.slot + 1 if self._clock < 0 else self._clock + 1  # periods count from midnight
        self._total += np.nan_to_num(y)
        self._seen += ~np.isnan(y)
        ended = (self._clock % np.maximum(self.lengths, 1) == 0) & (self.lengths > 0)
        if ended.any():
            self._mean[ended] = np.where(self._seen > 0, self._total / nonzero(self._seen), np.nan)[ended]
            self._total[ended] = self._seen[ended] = 0
        return np.where(np.isnan(self._mean), self._blank.step(now.slot, now.weekday, now.known), self._mean)
