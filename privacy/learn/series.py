"""Small operations on signals that have time on their first axis. NaN marks a missing value."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.linalg.lapack import dtbtrs

from ..checks import Array
from ..structure.linalg import nonzero


def recursed(values: Array, pole: float) -> Array:
    """`out[k] = pole * out[k - 1] + values[k]`, from rest. It is solved as a bidiagonal system."""
    if not values.size:
        return np.zeros(values.shape)
    band = np.ones((2, len(values)))
    band[1] = -pole
    solved = dtbtrs(band, values.reshape(len(values), -1), uplo="L", diag="U")[0]
    return np.asarray(solved.reshape(values.shape))


def averaged(values: Array, span: float) -> Array:
    """The exponential average over about `span` steps, from rest. A span of one gives the values."""
    return recursed(values / span, 1 - 1 / span)


def shifted(values: Array, lead: int) -> Array:
    """Row `k` holds `values[k + lead]`. The ends are repeated."""
    return values[np.clip(np.arange(len(values)) + lead, 0, len(values) - 1)]


def held(values: Array) -> Array:
    """Each missing value replaced by the one before it. Those at the start stay missing."""
    seen = ~np.isnan(values)
    if seen.all():
        return values
    latest = np.maximum.accumulate(seen * np.arange(len(seen))[:, None], axis=0)
    return np.take_along_axis(values, latest, axis=0)


def mean_of(values: Array) -> Array:
    """The mean of what is present in each column, and zero where nothing is."""
    return np.asarray(np.nansum(values, axis=0) / nonzero((~np.isnan(values)).sum(axis=0)))


def rms_of(values: Array) -> Array:
    return np.asarray(np.sqrt(mean_of(values**2)))


def day_numbers(slots: Array) -> Array:
    """Counts from 0, and goes up whenever the time of day falls back by more than the clocks can."""
    drop = -np.diff(slots, prepend=slots[:1])
    return np.asarray(np.cumsum(drop > slots.max(initial=0) // 12))


def day_starts(days: Array) -> Array:
    """The first row of each day, from the rows' day numbers."""
    return np.flatnonzero(np.diff(days, prepend=-1))


def box(values: Array, start: int, stop: int) -> Array:
    """Row `k` holds the mean of `values[k + start : k + stop]`, with the ends repeated."""
    return boxes(values, [(start, stop)])[0]


def boxes(values: Array, windows: Sequence[tuple[int, int]]) -> list[Array]:
    """`box` for each window."""
    return list(box_stack(values, windows))


def box_stack(values: Array, windows: Sequence[tuple[int, int]]) -> Array:
    """The `boxes` as one array, from one running sum."""
    reach, count = max(abs(end) for window in windows for end in window), len(values)
    padded = values[np.clip(np.arange(-reach - 1, count + reach), 0, count - 1)]
    running, out = np.cumsum(padded, axis=0), np.empty((len(windows), *values.shape))
    for mean, (start, stop) in zip(out, windows):
        if stop == start + 1:
            mean[:] = padded[reach + stop :][:count]
        else:
            np.subtract(running[reach + stop :][:count], running[reach + start :][:count], out=mean)
            mean /= stop - start
    return out


def by_presence(values: Array) -> list[tuple[Array, Array]]:
    """Groups of columns that are present in the same rows, each with the mask of those rows."""
    groups: dict[bytes, list[int]] = {}
    for j, seen in enumerate(~np.isnan(values.T)):
        groups.setdefault(seen.tobytes(), []).append(j)
    masks = ((np.frombuffer(seen, dtype=bool), np.array(columns)) for seen, columns in groups.items())
    return [(seen, columns) for seen, columns in masks if seen.any()]


def grids_of(values: Array) -> Array:
    """The step of the grid that nearly all of a column lies on, as a sensor's rounding leaves it, or else zero."""
    grids = np.zeros(values.shape[1])
    for j, column in enumerate(values.T):
        seen = column[~np.isnan(column)]
        steps = np.diff(np.unique(seen))
        if (steps := steps[steps > 1e-9 * np.abs(seen).max(initial=0)]).size:
            step = np.sort(steps)[len(steps) // 4]
            places = np.diff(seen) / step
            grids[j] = step * (np.mean(np.abs(places - np.round(places)) < 1e-3) > 0.9 and len(steps) < 0.9 * len(seen))
    return grids
