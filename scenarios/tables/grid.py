"""Readings as steps of a fixed length. Step `k` is the time from `k dt` to `(k + 1) dt`."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...privacy import checks
from ...privacy.checks import Array
from .pace import Pace

MAX_MADE_VALUES = 20_000_000  # beyond those that were read


@dataclass(frozen=True)
class Steps:
    """The numbers of the steps that have a reading, their values, and each one's first and last reading."""

    index: Array
    values: Array
    first: Array
    last: Array


def resampled(seconds: Array, values: Array, pace: Pace, dt: float, how: str = "mean", end: float = -np.inf) -> Steps:
    """Each step's "mean", "max" or "first" value. NaN counts for nothing. A log of changes lasts until `end`."""
    if pace.kind != "even":
        return _weighted(seconds, values, pace, dt, how, end)
    index, step = np.floor(seconds / dt + 1e-6).astype(np.int64), pace.step or dt
    if dt < step:  # hold each row until the next, but not across a gap
        spans = np.diff(index, append=index[-1] + round(step / dt))
        spans = np.where(spans > 1.5 * step / dt, round(step / dt), spans)
        index, rows = _spread(index, spans, values)
        return Steps(index, values[rows], rows, rows)
    return _reduced(index, np.arange(len(index)), values, None, how)


def _spread(index: Array, spans: Array, values: Array) -> tuple[Array, Array]:
    """The `spans` steps from each `index` on, and the row that each comes from."""
    made = (int(spans.sum()) - len(index)) * values.shape[1]
    checks.within_limit("values made by resampling (set a longer dt, or correct the dates)", made, MAX_MADE_VALUES)
    rows = np.repeat(np.arange(len(index)), spans)
    return index[rows] + np.arange(len(rows)) - (np.cumsum(spans) - spans)[rows], rows


def _weighted(seconds: Array, values: Array, pace: Pace, dt: float, how: str, end: float) -> Steps:
    """A reading holds until the next, and counts in each step by the time that it held there."""
    last = max(seconds[-1], end) if pace.kind == "changes" else seconds[-1]
    until = np.append(seconds[1:], (np.floor(last / dt + 1e-9) + 1) * dt)
    until = np.where(until - seconds > max(pace.reach, dt), seconds + (pace.step or dt), until)
    index = np.floor(seconds / dt + 1e-9).astype(np.int64)
    spans = np.maximum(np.ceil(until / dt - 1e-9).astype(np.int64) - index, 1)
    index, rows = _spread(index, spans, values)
    held = np.minimum(until[rows], (index + 1) * dt) - np.maximum(seconds[rows], index * dt)
    return _reduced(index, rows, values[rows], held, how)


def _reduced(index: Array, rows: Array, values: Array, weights: Array | None, how: str) -> Steps:
    starts = np.flatnonzero(np.diff(index, prepend=index[0] - 1))
    if len(starts) == len(index):
        return Steps(index, values, rows, rows)
    if how == "mean":
        out = np.empty((len(starts), values.shape[1]))
        for j, column in enumerate(values.T):
            share = ~np.isnan(column) * (1.0 if weights is None else weights)
            with np.errstate(invalid="ignore"):
                out[:, j] = np.add.reduceat(np.nan_to_num(column) * share, starts) / np.add.reduceat(share, starts)
    else:
        out = np.fmax.reduceat(values, starts) if how == "max" else values[starts]
    return Steps(index[starts], out, rows[starts], rows[np.append(starts[1:], len(index)) - 1])


def duration(seconds: float) -> str:
    unit, size = next(((u, s) for u, s in (("days", 86400), ("h", 3600), ("min", 60)) if seconds >= 2 * s), ("s", 1))
    return f"{seconds / size:.4g} {unit}"
