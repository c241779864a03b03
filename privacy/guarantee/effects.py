"""What one person does to a signal, as a spell of head counts shows it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from ..checks import Array
from ..clock import DAY, HOUR
from ..learn.public import SATURDAY
from ..learn.series import day_starts, held, recursed
from .course import Course

MEMORIES = 0.25 * 2.0 ** np.arange(0, 6.5, 0.5)  # hours
CROWDS = np.array([1.0, 3.0, 8.0, np.inf])  # up to each of which a person may have another effect
DRIFT_DAYS = 3  # each stretch of so many has a level of its own
LEAST_DAYS = 5
BUSY = 0.1  # of the busiest hour's variance of the counts. Quieter hours add next to nothing to the fit.


class Estimate(NamedTuple):
    """One person's `rise` in an hour, its standard `error` from so many `days`, and its `memory` in hours."""

    rise: float
    error: float
    memory: float
    days: int

    def limits(self, tail: float) -> tuple[float, float]:
        """Each is passed with the chance `tail`."""
        reach = float(stdtrit(self.days - 1, 1 - tail)) * self.error
        return max(0.0, self.rise - reach), self.rise + reach


class Spell:
    """One room's `counts` at consecutive steps, with what else moves its signals."""

    def __init__(self, seconds: Array, counts: Array, known: Array, dt: float) -> None:
        self.seconds, self.counts, self.dt = seconds, counts, dt
        self._features = Course.of(dt, known).features(seconds, known)

    def hours(self) -> Array:
        """The hours of the week that the counts tell of, with all weekdays alike and both days of the weekend."""
        days, seen = self.seconds // DAY, ~np.isnan(self.counts)
        hours = (24 * ((days + 3) % 7 >= SATURDAY) + self.seconds % DAY // HOUR).astype(int)
        each = [seen & (hours == hour) for hour in range(48)]
        variances = np.array([self.counts[rows].var() if rows.any() else 0 for rows in each])
        occupied = np.array([len(np.unique(days[rows & (self.counts > 0)])) for rows in each])
        telling = (variances > BUSY * variances.max()) & (occupied >= LEAST_DAYS)
        return np.append(np.tile(telling[:24], 5), np.tile(telling[24:], 2))

    def effect(self, values: Array, *, first: float = np.inf, longest: float = np.inf) -> Estimate | None:
        """Of each of the `first` people to come, with the memory up to the `longest` that fits best.

        None if the counts vary beside these values on too few days.
        """
        memories = _up_to(longest)
        return self._fitted(values, [self._causes(first, memory) for memory in memories], memories)

    def first_effects(self, values: Array, crowd: float, longest: float) -> list[Estimate | None]:
        """Of the first person, for each memory up to the `longest`. That of the others is `crowd`."""
        others = self._causes(1, crowd)[:, 1:]
        return [
            self._fitted(values, [np.hstack([self._causes(1, memory)[:, :1], others])], np.array([memory]))
            for memory in _up_to(longest)
        ]

    def _causes(self, first: float, memory: float) -> Array:
        """The trace of the `first` people at unit rise, and then those of the larger crowds that there are."""
        parts = np.diff(np.minimum(np.nan_to_num(held(self.counts[:, None])), CROWDS[first <= CROWDS]), prepend=0)
        parts = parts[:, parts.any(axis=0) | (np.arange(parts.shape[1]) == 0)] * self.dt / HOUR
        return recursed(parts, np.exp(-self.dt / HOUR / memory))

    def gaps(self, values: Array) -> Estimate | None:
        """By how much somebody's presence changes the chance of a gap, on the days that have readings."""
        days = self.seconds // DAY
        missing = np.where(np.isin(days, days[~np.isnan(values)]), np.isnan(values), np.nan)
        return self._fitted(missing, [np.minimum(np.nan_to_num(self.counts), 1)[:, None]], np.zeros(1))

    def _fitted(self, values: Array, causes: list[Array], memories: Array) -> Estimate | None:
        """The first column's weight in the set of `causes` that fits best. Errors may hang together within a day."""
        rows = ~np.isnan(values) & ~np.isnan(self.counts)
        days = self.seconds[rows] // DAY
        if len(np.unique(days[self.counts[rows] > 0])) < LEAST_DAYS or not np.ptp(self.counts[rows]):
            return None
        table = np.column_stack([values, *causes, self._features])[rows]
        starts = day_starts(days // DRIFT_DAYS)
        sizes = np.diff(starts, append=len(table))
        table -= np.repeat(np.add.reduceat(table, starts) / sizes[:, None], sizes, axis=0)
        own, others = np.split(table, [-self._features.shape[1]], axis=1)
        own = own - others @ np.linalg.lstsq(others.T @ others, others.T @ own, rcond=1e-10)[0]

        goal, options = own[:, 0], np.split(own[:, 1:], len(causes), axis=1)
        inverses = [np.linalg.pinv(option, rcond=1e-6) for option in options]
        residuals = [goal - option @ (inverse @ goal) for option, inverse in zip(options, inverses)]
        best = int(np.argmin([residual @ residual for residual in residuals]))
        if not inverses[best][0] @ options[best][:, 0] > 0.99:  # the calendar or the other columns explain it all
            return None
        by_day = np.add.reduceat(inverses[best][0] * residuals[best], day_starts(days))
        error = np.sqrt(by_day @ by_day * len(by_day) / (len(by_day) - 1))
        return Estimate(abs(float(inverses[best][0] @ goal)), float(error), float(memories[best]), len(by_day))


def _up_to(longest: float) -> Array:
    return np.asarray(MEMORIES[: max(1, np.searchsorted(MEMORIES, longest * 1.001))])
