"""What everybody knows without the release: the calendar and the known inputs."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..checks import Array
from .series import day_numbers, held, mean_of

SATURDAY = 5
MOST_KNOWN = 16


@dataclass(frozen=True, eq=False)
class Public:
    """A row per step. `slots` is the time of day out of `period`, and `weekdays` counts from Monday as 0.

    `known` holds the known inputs and set-points. Rows with the same number in `days` are never split over folds.
    If `dated`, learners and their control also get the day's number, so that a signal which merely drifts with the
    date earns no skill. A measured log is not, because there a slow signal can truly show which weeks were busy.
    """

    slots: Array
    period: int
    weekdays: Array
    known: Array
    days: Array
    dated: bool = True

    @classmethod
    def of(cls, slots: Array, period: int, weekdays: Array | None = None, known: Array | None = None) -> Public:
        weekdays = np.zeros(len(slots), dtype=int) if weekdays is None else weekdays
        return cls(slots, period, weekdays, np.zeros((len(slots), 0)) if known is None else known, day_numbers(slots))

    def __len__(self) -> int:
        return len(self.slots)

    def __getitem__(self, rows: slice | Array) -> Public:
        return Public(self.slots[rows], self.period, self.weekdays[rows], self.known[rows], self.days[rows], self.dated)

    @property
    def hour(self) -> int:
        """Steps in an hour. Where the record is too short for a day to matter, four stand in."""
        return max(1, round(self.period / 24)) if self.is_daily else 4

    @cached_property
    def is_daily(self) -> bool:
        return self.period >= 3 and len(self) >= 2 * self.period

    @cached_property
    def telling(self) -> Array:
        """The columns of `known` that vary, without copies such as one set-point for every zone."""
        filled = self.filled
        varying = np.flatnonzero(np.ptp(filled, axis=0) > 1e-9 * np.abs(filled).max(axis=0, initial=0))
        distinct = {filled[:, j].tobytes(): j for j in varying[::-1].tolist()}
        return np.array(sorted(distinct.values())[:MOST_KNOWN], dtype=int)

    @cached_property
    def filled(self) -> Array:
        """`known` with its gaps held over."""
        known = held(self.known)
        return np.where(np.isnan(known), mean_of(known), known)


def hats(slots: Array, period: int, knots: int) -> Array:
    """Triangular bumps around the day that sum to one, with a column per knot."""
    position = (slots % period) * knots / period
    left, rows = position.astype(int), np.arange(len(slots))
    out = np.zeros((len(slots), knots))
    out[rows, left] = 1 - (position - left)
    out[rows, (left + 1) % knots] += position - left
    return out
