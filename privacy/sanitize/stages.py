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
from ..learn.memory import Remembering
from ..learn.regression import Filter, Taps
from ..learn.series import held


class Stage(Remembering):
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

    MEMORY: ClassVar = {
        "filter": "_predict",
        "first": "_first",
        "last": "_last",
        "absent": "_absent",
        "steady": "_steady",
    }
    taps: Taps

    def reset(self) -> None:
        self._predict = Filter(self.taps)
        self._last: Array | None = None
        self._first = self._absent = self._steady = self._relies = np.zeros(0)

    def __call__(self, signals: Array, occupants: Array, normal: Array) -> Array:
        rows, q = np.hstack([signals, occupants]), signals.shape[1]
        if self._last is None:  # all is taken to have been as it first is
            self._last = self._first = np.nan_to_num(rows[:1])
            self._absent = np.ones((1, rows.shape[1]), dtype=bool)
            self._steady = self.taps.at(np.tile(self._first.T, len(self.taps.spans)))
        if not self._relies.size:
            self._relies = 1.0 * np.vstack([np.eye(q), self.taps.reads(rows.shape[1])[q:]])
        filled, absent = held(np.vstack([self._last, rows])), np.vstack([self._absent, np.isnan(rows)])
        self._last, self._absent = filled[-1:], absent[-1:]
        errors = signals - self._steady - self._predict(np.hstack([filled[:-1, :q], filled[1:, q:]]) - self._first)
        if absent.any():
            errors[(absent[:-1] | absent[1:]) @ self._relies > 0] = np.nan
        return np.asarray(errors)

    def occupants_part(self) -> Array:
        """What the occupants added to the latest prediction."""
        q = len(self._steady)
        first = np.where(np.arange(self._first.size) >= q, self._first[0], 0)
        return np.asarray(self._predict.latest_from(q) + self.taps.at(np.tile(first[:, None], len(self.taps.spans))))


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

    MEMORY: ClassVar = {"filter": "_filter"}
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
