"""A record of outputs and inputs with gaps, scaled and split by days."""

from __future__ import annotations

import numpy as np

from ..checks import Array
from ..errors import InputError
from ..structure.linalg import nonzero

BRIDGED = 4  # rows; a longer gap in an input breaks the record in two
FEWEST_DAYS = 4
FITTING, CHOOSING, TESTING = 0, 1, 2


class Record:
    """`y` and `u` have zero mean and unit spread on the fitting days, and `u` ends with a column of ones.

    `y` keeps its gaps. Those of `u` are filled in: `exact` marks the rows that had none, and `usable` those
    with none longer than `BRIDGED`. `part` says what each row's day is for.
    """

    def __init__(self, y: Array, u: Array, days: Array, names: tuple[str, ...]) -> None:
        signals = np.hstack([y, u])
        if empty := [name for name, column in zip(names, signals.T) if np.isnan(column).all()]:
            raise InputError(f"{empty[0]} has no values")
        self.exact = ~np.isnan(u).any(axis=1)
        self.usable = ~_long_gaps(u).any(axis=1)
        self.bridgeable: Array = np.asarray(self.usable & ~_long_gaps(y).any(axis=1))
        self.part = _split(days, self.bridgeable)
        fitting = signals[self.part == FITTING]
        if absent := [name for name, column in zip(names, fitting.T) if np.isnan(column).all()]:
            raise InputError(f"{absent[0]} has no values on the days that the model is fitted to")
        self.constant = np.nanmax(fitting, axis=0) == np.nanmin(fitting, axis=0)
        self.mean = np.where(self.constant, np.nanmax(fitting, axis=0), np.nanmean(fitting, axis=0))
        self.scale = nonzero(np.nanstd(fitting, axis=0) * ~self.constant)
        self.y, inputs = np.split((signals - self.mean) / self.scale, [y.shape[1]], axis=1)
        self.u = np.column_stack([*(_interpolated(column) for column in inputs.T), np.ones(len(u))])
        self.observed = ~np.isnan(y).any(axis=1)

    def rows(self, past: int, wanted: int) -> Array:
        """The fitting rows whose `past` rows are fitting rows too: with no gap, if there are `wanted` such."""
        fitting = self.part == FITTING
        whole = np.flatnonzero(unbroken(fitting & self.exact & self.observed, past + 1))
        bridged = np.flatnonzero(unbroken(fitting & self.bridgeable, past + 1) & self.exact & self.observed)
        return whole if len(whole) >= min(max(wanted, len(bridged) // 3), len(bridged)) else bridged


def unbroken(good: Array, length: int) -> Array:
    """Whether each row ends a run of `length` good rows."""
    rows = np.arange(len(good))
    return np.asarray(rows - np.maximum.accumulate(np.where(good, -1, rows)) >= length)


def held(y: Array) -> Array:
    """`y` with each gap filled by the last value before it, or by zero at the start."""
    last = np.maximum.accumulate(np.where(np.isnan(y), 0, np.arange(len(y))[:, None]), axis=0)
    return np.asarray(np.nan_to_num(np.take_along_axis(y, last, axis=0)))


def _interpolated(column: Array) -> Array:
    rows, present = np.arange(len(column)), ~np.isnan(column)
    return np.asarray(np.interp(rows, rows[present], column[present]))


def _long_gaps(signals: Array) -> Array:
    missing, rows = np.isnan(signals), np.arange(len(signals))[:, None]
    before = np.maximum.accumulate(np.where(missing, -1, rows), axis=0)
    after = np.minimum.accumulate(np.where(missing, len(signals), rows)[::-1], axis=0)[::-1]
    return np.asarray(after - before - 1 > BRIDGED)


def _split(days: Array, good: Array) -> Array:
    """Of every five days with data, three in a row fit, one chooses and one tests. So all see every weekday."""
    labels, day = np.unique(days, return_inverse=True)
    filled = np.bincount(day, good, len(labels))
    counted = filled > filled.max(initial=0) / 4
    if (count := int(counted.sum())) < FEWEST_DAYS:
        raise InputError(
            f"a model needs at least {FEWEST_DAYS} days on which all its signals were measured, to fit, choose and "
            f"test on different days; there are {count}"
        )
    turn = np.cumsum(counted) - 1 + (count < 5)
    parts = np.array([FITTING, FITTING, FITTING, CHOOSING, TESTING])[turn % 5]
    return np.asarray(np.where(counted, parts, FITTING)[day])
