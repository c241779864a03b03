"""The stages that `scrub` and `noise` are composed of. Each works on rows that come one at a time or all at once.

A stage takes the outputs less the blank release, or what the stage before made of them, with a row per step. It may
also read the `occupants`, which are the counts and presence less their usual course, and standard `normal` noise.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.special import ndtr

from ..checks import Array
from ..learn.regression import Filter, Taps
from ..learn.series import held


class Stage:
    """Only one that is `random` is given noise."""

    random: ClassVar[bool] = False

    def reset(self) -> None:
        """Forget the rows so far."""

    def __call__(self, signals: Array, occupants: Array, normal: Array) -> Array:
        raise NotImplementedError


@dataclass
class Dither(Stage):
    """Moves readings off their sensors' `grids`. Otherwise the true count is the one that puts them back on it."""

    random: ClassVar[bool] = True
    grids: Array

    def __call__(self, signals: Array, occupants: Array, normal: Array) -> Array:
        return np.asarray(signals + self.grids * (ndtr(normal) - 0.5))


@dataclass
class Surprise(Stage):
    """The error of a prediction from the outputs up to the last step, and then the occupants up to this one.

    It is NaN where its output, or a count that it relies on, is missing now or was a step ago.
    """

    taps: Taps

    def reset(self) -> None:
        self._predict = Filter(self.taps)
        self._last: Array | None = None

    def __call__(self, signals: Array, occupants: Array, normal: Array) -> Array:
        rows, q = np.hstack([signals, occupants]), signals.shape[1]
        if self._last is None:  # all is taken to have been as it first is
            self._last = self._first = np.nan_to_num(rows[:1])
            self._absent = np.ones((1, rows.shape[1]), dtype=bool)
            self._steady = self.taps.at(np.tile(self._first.T, len(self.taps.spans)))
            self._relies = np.eye(rows.shape[1], q)
            used = self.taps.weights.any(axis=2) & (self.taps.sources >= q)
            self._relies[self.taps.sources[used], np.nonzero(used)[0]] = 1
        filled, absent = held(np.vstack([self._last, rows])), np.vstack([self._absent, np.isnan(rows)])
        self._last, self._absent = filled[-1:], absent[-1:]
        errors = signals - self._steady - self._predict(np.hstack([filled[:-1, :q], filled[1:, q:]]) - self._first)
        if absent.any():
            errors[(absent[:-1] | absent[1:]) @ self._relies > 0] = np.nan
        return np.asarray(errors)


@dataclass
class Decorrelate(Stage):
    """Takes out of each surprise what those before it in its room explain, with the weights `taps`.

    A controller's command follows from the readings. What is left of it then is its saturation, which leaks and is
    worth nothing, so it can be drowned without loss.
    """

    taps: Taps

    def __call__(self, signals: Array, occupants: Array, normal: Array) -> Array:
        others = np.nan_to_num(signals)[:, self.taps.sources]
        return np.asarray(signals - np.sum(others * self.taps.weights[:, :, 0], axis=2))


@dataclass
class Clip(Stage):
    """Holds each signal within its `limits`. A large surprise is more often a crowd that was missed than news."""

    limits: Array

    def __call__(self, signals: Array, occupants: Array, normal: Array) -> Array:
        return np.asarray(np.minimum(np.maximum(signals, -self.limits), self.limits))


@dataclass
class Fill(Stage):
    """Puts noise of the usual `spreads` in the place of a missing value, because a gap can show an empty room."""

    random: ClassVar[bool] = True
    spreads: Array

    def __call__(self, signals: Array, occupants: Array, normal: Array) -> Array:
        return np.where(np.isnan(signals), self.spreads * normal, signals)


@dataclass
class Accumulate(Stage):
    """Sums surprises up into a signal again, with the memory that its `taps` give."""

    taps: Taps

    def reset(self) -> None:
        self._filter = Filter(self.taps)

    def __call__(self, signals: Array, occupants: Array, normal: Array) -> Array:
        return self._filter(signals)


@dataclass
class AddNoise(Stage):
    """Adds white noise of these `spreads`. Of a signal that is not `passed`, nothing is left."""

    random: ClassVar[bool] = True
    spreads: Array
    passed: Array

    def __call__(self, signals: Array, occupants: Array, normal: Array) -> Array:
        return np.where(self.passed, signals + self.spreads * normal, 0.0)
