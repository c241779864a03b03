"""`scrub` for a run, with a way through for the faults that it would take for a crowd."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ..checks import Array
from ..learn.series import day_starts
from ..noise import Seeded
from .protocol import Now, Training
from .staged import Staged

BEYOND = 2.0  # times the largest error of a day in the rehearsal, whose crowds are larger than the site's peak


@dataclass
class Alarmed(Staged):
    """Where a signal's mean error over a day passes its limit, the next day's release is shifted by that error.

    A jammed valve then shows within two days. While it lasts, so does the room's daily mean, occupants and all, and the
    attackers get that with the rest.
    """

    limits: Array = field(init=False, repr=False)

    def fit(self, record: Training) -> Alarmed:
        """Fit `scrub`, and find how far it errs while all is well."""
        super().fit(record)
        noise, starts = Seeded(np.random.default_rng(record.seed)), day_starts(record.public.days)
        errors = np.nan_to_num(record.outputs - self.at_once(record.outputs, record.private, record.public, noise)[0])
        daily = np.abs(np.add.reduceat(errors, starts)).max(axis=0) / record.public.period
        self.limits = np.where(record.public.is_daily & ~self.silent, BEYOND * daily, np.inf)
        self._period = record.public.period
        return self

    def reset(self) -> None:
        """Forget the steps so far."""
        super().reset()
        self._error, self._shift = np.zeros((2, len(self.untouched)))

    def step(self, y: Array, now: Now, muted: Array | None = None) -> Array:
        """The release of the next step, shifted if the last day raised an alarm."""
        released = super().step(y, now, muted)
        shifted = released + self._shift
        self._error = self._error + np.nan_to_num(y - released) / self._period
        if now.slot == self._period - 1:
            self._shift, self._error = np.where(np.abs(self._error) > self.limits, self._error, 0), 0 * self._error
        return np.asarray(shifted)
