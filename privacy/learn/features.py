"""A release as the learners see it: cleaned signals, and windows and slow averages of them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby, islice

import numpy as np

from ..checks import Array
from ..structure.linalg import nonzero
from .lags import lags_of
from .profile import usual, weekly
from .public import Public, hats
from .series import box_stack, boxes, held, mean_of, shifted
from .split import Splitter

ROUNDING = 1e-9  # a release is trusted to this share of its size, even from exact sensors
NEARBY = 6  # signals that one target's learner looks at
FEW_NEARBY, MANY_TARGETS = 3, 60


@dataclass(frozen=True, eq=False)
class Features:
    """`levels` are the signals less the empty building's, and `surprises` the signals less their best public guess.

    Signals that say nothing have been dropped. `same_room[t, j]` is true if signal `j` belongs to target `t`'s room.
    """

    levels: Array
    surprises: Array
    same_room: Array

    @classmethod
    def of(
        cls,
        signals: Array,
        public: Public,
        same_room: Array,
        *,
        empty: Array | None = None,
        blank: Array | None = None,
        resolution: Array | None = None,
        settled: int = 0,
    ) -> Features:
        """A signal says nothing if from row `settled` on it is a public one, to within its `resolution`.

        Where values are missing, that fact is a signal too.
        """
        absent = np.isnan(signals)
        if resolution is None:
            resolution = ROUNDING * np.abs(np.nan_to_num(signals)).max(axis=0, initial=0)
        guesses = [guess for guess in (empty, blank, np.zeros(signals.shape)) if guess is not None]
        options = np.array([_centred(signals - guess) for guess in guesses])
        unusual = np.array([(option - usual(option, public)).std(axis=0) for option in options])
        best, each = unusual.argmin(axis=0), np.arange(signals.shape[1])
        surprises = options[best, :, each].T
        levels = options[-1] if empty is None else np.where(unusual[0] <= unusual[-1], options[0], options[-1])
        speaks = (options[:, settled:].std(axis=1) > resolution).all(axis=0)
        flickers = absent.any(axis=0) & ~absent.all(axis=0)
        gaps = _centred(absent[:, flickers] * 1.0)
        return cls(
            np.hstack([levels[:, speaks], gaps]),
            np.hstack([surprises[:, speaks], gaps]),
            np.hstack([same_room[:, speaks], same_room[:, flickers]]),
        )

    def __bool__(self) -> bool:
        return bool(self.levels.shape[1])

    def beside(self, other: Features) -> Features:
        """The signals of both."""
        return Features(*(np.hstack(pair) for pair in zip(vars(self).values(), vars(other).values())))

    def only(self, signals: Array) -> Features:
        """The signals in a mask, or at some positions."""
        return Features(self.levels[:, signals], self.surprises[:, signals], self.same_room[:, signals])

    def realigned(self, truth: Array, public: Public, *, every_pair: bool = False) -> Features:
        """With a copy of each signal that is clearly early or late, moved to where it matches its target."""
        lags = lags_of(self.surprises, truth, public, None if every_pair else self.same_room)
        if not (lags := [lag for lag in lags if lag.far > max(1, lag.near)]):
            return self
        if every_pair:  # false alarms would otherwise grow as the pairs do
            ranked = sorted(lags, key=lambda lag: (lag.target, -lag.far))
            lags = [lag for _, own in groupby(ranked, lambda lag: lag.target) for lag in islice(own, FEW_NEARBY)]
        levels, surprises = (
            np.column_stack([np.roll(part[:, lag.signal], -lag.steps) for lag in lags])
            for part in (self.levels, self.surprises)
        )
        rooms = np.arange(truth.shape[1])[:, None] == [lag.target for lag in lags]
        if every_pair:  # a copy from elsewhere must earn its place beside the room's own signals
            rooms &= self.same_room[:, [lag.signal for lag in lags]] > 0
        return self.beside(Features(levels, surprises, rooms))


def _centred(signals: Array) -> Array:
    return np.asarray(np.nan_to_num(held(signals) - mean_of(signals)))


def windows(hour: int) -> list[tuple[int, int]]:
    """Single steps nearby, then ever longer stretches on both sides. The last sees a mean that comes a day late."""
    edges = sorted({3, 5, max(6, 2 * hour), max(12, 6 * hour), max(24, 24 * hour)})
    ahead = list(zip(edges, edges[1:]))  # noqa: RUF007
    return [
        *((k, k + 1) for k in range(-2, 3)),
        *ahead,
        *((1 - b, 1 - a) for a, b in ahead),
        (edges[-1], edges[-1] + 1),
    ]


@dataclass(frozen=True, eq=False)
class Fold:
    """One round of cross-validation: learn from the `train` rows of `truth`, to guess the `test` rows.

    Learners predict `goal`, which is what the daily profile `base` misses. Its other rows are never read.
    """

    features: Features
    split: Splitter
    truth: Array
    train: Array
    test: Array

    @property
    def public(self) -> Public:
        return self.split.public

    @cached_property
    def base(self) -> Array:
        return weekly(self.truth, self.public, self.train)

    @cached_property
    def goal(self) -> Array:
        return np.asarray((self.truth - self.base)[self.train])

    @cached_property
    def spread(self) -> Array:
        """How far each target strays from `base` at this time of day. A signal says more where there is more to say."""
        return np.asarray(np.sqrt(usual(np.nan_to_num(self.truth - self.base) ** 2, self.public, self.train)))

    @cached_property
    def folds(self) -> Array:
        return self.split.inner_folds(self.train)

    def _unusual(self, values: Array) -> Array:
        """Less the daily profile, in units of what is left. Nothing is left of a signal that repeats each day."""
        rest = values - weekly(values, self.public, self.train)
        spread = rest[self.train].std(axis=0)
        return np.asarray(rest * (spread > ROUNDING * np.abs(values).max(axis=0, initial=0)) / nonzero(spread))

    @cached_property
    def signals(self) -> Array:
        return self._unusual(self.features.surprises)

    @cached_property
    def roughness(self) -> Array:
        """How much each signal jumps about. Noise can grow with the number of people."""
        levels = self.features.levels
        return self._unusual(np.sqrt(np.abs(shifted(levels, 1) - 2 * levels + shifted(levels, -1))))

    @cached_property
    def known(self) -> Array:
        return self._unusual(self.public.filled[:, self.public.telling])

    @cached_property
    def timetable(self) -> Array:
        """Bumps over each weekday."""
        bumps = hats(self.public.slots, self.public.period, min(12, self.public.period))
        each = (np.eye(7)[self.public.weekdays, :, None] * bumps[:, None]).reshape(len(bumps), -1)
        return np.asarray(each[:, each[self.train].any(axis=0)])

    @property
    def closeness(self) -> Array:
        """As `[target, signal]`, the best correlation of the goal with the signal's level, change or roughness."""
        hour, goal = self.public.hour, self.goal / nonzero(np.linalg.norm(self.goal, axis=0))
        now, ahead, behind = boxes(self.signals, [(0, 2), (1, 1 + hour), (-hour, 0)])
        change = shifted(self.signals, 1) - self.signals
        closeness = np.zeros((goal.shape[1], now.shape[1]))
        for view in (now, change, ahead - behind, boxes(self.roughness, [(-hour, hour + 1)])[0]):
            seen = view[self.train] - view[self.train].mean(axis=0)
            np.maximum(closeness, np.abs(goal.T @ (seen / nonzero(np.linalg.norm(seen, axis=0)))), out=closeness)
        return np.nan_to_num(closeness, nan=-2.0, copy=False)

    @cached_property
    def nearby(self) -> Array:
        """For each target, the signals that are in its room or go with it most, best first."""
        closeness = self.closeness + self.features.same_room
        count = NEARBY if len(closeness) <= MANY_TARGETS else FEW_NEARBY
        best = np.zeros((len(closeness), 0), dtype=int)
        for _ in range(min(count, closeness.shape[1])):
            best = np.column_stack([best, closeness.argmax(axis=1)])
            np.put_along_axis(closeness, best, -np.inf, axis=1)
        return best


def stacked(values: Array, spans: Sequence[tuple[int, int]]) -> Array:
    """The mean over each window, as `[step, signal, window]`."""
    return np.moveaxis(box_stack(values, spans), 0, 2)
