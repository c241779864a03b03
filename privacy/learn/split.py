"""The one way in which a record's days are split."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..checks import Array
from ..errors import InfeasibleError
from .profile import LEAST_DAYS
from .public import Public

FOLDS = 4
LONGEST_STRETCH = 250  # steps that stand in for a day, in a record with too few days
LEAST_STEPS = 18
MOST_DAYS, MOST_STEPS = 30, 20_000  # of a run's training


@dataclass(frozen=True, eq=False)
class Splitter:
    """The rows before `first_reporting` may fit and choose. The rest come later and only report.

    Attackers learn from all days, by `folds`, and never from the day that they guess.
    """

    public: Public
    first_reporting: int = 0

    @classmethod
    def of_run(cls, public: Public) -> Splitter:
        """A run fits on its training days."""
        return cls(public, training_steps(len(public), public.period))

    @classmethod
    def of_log(cls, public: Public) -> Splitter:
        """A log cannot be made longer, so it fits on two thirds of its days."""
        days = cls(public).days
        return cls(public, int(np.searchsorted(days, round(2 * (days[-1] + 1) / 3))))

    @cached_property
    def days(self) -> Array:
        """What is held out as a whole, numbered from 0: days, or stretches if those are too few."""
        distinct, rank = np.unique(self.public.days, return_inverse=True)
        if self.public.is_daily and len(distinct) >= FOLDS:
            return np.asarray(rank)
        steps = len(self.public)
        return np.arange(steps) // min(LONGEST_STRETCH, max(1, steps // (3 * FOLDS)))

    @property
    def reporting(self) -> Array:
        """A mask of rows."""
        return np.arange(len(self.public)) >= self.first_reporting

    @property
    def fitting(self) -> Array:
        """A mask of rows."""
        return ~self.reporting

    @property
    def folds(self) -> Array:
        """Each row's fold. The days take turns."""
        return np.asarray(self.days % FOLDS)

    def inner_folds(self, rows: Array) -> Array:
        """The folds of the `rows` of a mask among themselves, for choosing a penalty."""
        return np.asarray(np.unique(self.days[rows], return_inverse=True)[1] % (FOLDS - 1))


def training_steps(steps: int, period: int) -> int:
    """The first third of a run, in whole days where it has three or more, and no more than a month."""
    if steps < LEAST_STEPS:
        raise InfeasibleError(f"an attack needs at least {LEAST_STEPS} steps to train and score on, not {steps}")
    days = steps // period
    if days > LEAST_DAYS and period >= 3:
        return max(LEAST_DAYS, min(days // 3, MOST_DAYS)) * period
    return min(steps // 3, MOST_STEPS)
