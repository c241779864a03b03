"""Readings as steps of a fixed length. Step `k` is the time from `k dt` to `(k + 1) dt`."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...privacy import InputError
from ...privacy.checks import Array
from .pace import NEAR, Pace

MAX_FILLED = 100_000  # steps; gaps may be longer only in a table with at least a fiftieth as many rows


@dataclass(frozen=True)
class Steps:
    """The numbers of the steps that have a reading, their values, and the position of each one's last reading."""

    index: Array
    values: Array
    last: Array


def resampled(seconds: Array, values: Array, pace: Pace, dt: float, how: str = "mean", end: float = -np.inf) -> Steps:
    """Each step's "mean", "max", "first" or "commonest" value. NaN counts for nothing.

    A log of changes lasts until `end`.
    """
    if how == "commonest":
        codes = np.unique(np.nan_to_num(values))
        shares = [resampled(seconds, 1 - np.sign(np.abs(values - code)), pace, dt, end=end) for code in codes]
        commonest = codes[np.argmax([one.values for one in shares], axis=0)]
        return replace(shares[0], values=np.where(np.isnan(shares[0].values), np.nan, commonest))
    index, spans, until = _spans(seconds, pace, dt, end)
    rows, weights = np.arange(len(index)), None
    if spans is not None:
        rows = np.repeat(rows, spans)
        index, values = index[rows] + np.arange(len(rows)) - (np.cumsum(spans) - spans)[rows], values[rows]
    if until is not None:
        weights = np.minimum(until[rows], (index + 1) * dt) - np.maximum(seconds[rows], index * dt)
    starts = np.flatnonzero(np.diff(index, prepend=index[0] - 1))
    if len(starts) == len(index):
        return Steps(index, values, rows)
    if how == "mean":
        share = ~np.isnan(values) * (1.0 if weights is None else weights)
        with np.errstate(invalid="ignore"):
            values = np.add.reduceat(np.nan_to_num(values) * share, starts) / np.add.reduceat(share, starts)
    else:
        values = np.fmax.reduceat(values, starts) if how == "max" else values[starts]
    return Steps(index[starts], values, rows[np.append(starts[1:], len(index)) - 1])


def _spans(seconds: Array, pace: Pace, dt: float, end: float) -> tuple[Array, Array | None, Array | None]:
    """Each reading's first step, the number of steps that it reaches into, and until when it holds if uneven."""
    step = pace.step or dt
    if pace.kind == "even":
        index = np.floor(seconds / dt + 1e-6).astype(np.int64)
        if dt >= step:
            return index, None, None
        spans = np.diff(index, append=index[-1] + round(step / dt))  # a row holds until the next, but not across a gap
        return index, np.where(spans > 1.5 * step / dt, round(step / dt), spans), None
    last = max(seconds[-1], end) if pace.kind == "changes" else seconds[-1]
    until = np.append(seconds[1:], (np.floor(last / dt + 1e-9) + 1) * dt)
    until = np.where(until - seconds > max(pace.reach, dt), seconds + step, until)
    index = np.floor(seconds / dt + 1e-9).astype(np.int64)
    return index, np.maximum(np.ceil(until / dt - 1e-9).astype(np.int64) - index, 1), until


def made_steps(seconds: Array, pace: Pace, dt: float, end: float) -> int:
    """How many steps resampling would add to the readings. It takes no memory for them."""
    spans = _spans(seconds, pace, dt, end)[1] if pace.kind != "even" or dt < (pace.step or dt) else None
    return 0 if spans is None else int(spans.sum(dtype=float)) - len(spans)


def own_phase(local: float, step: float) -> float:
    """Where steps begin, for rows that are a step apart: at round times, unless the rows are far from those."""
    phase = local % step
    return phase if NEAR < phase / step < 1 - NEAR else 0.0


def require_short_gaps(missing: int, rows: int, after: str, remedy: str) -> None:
    """Refuse to fill gaps that are far longer than the table. `after` is the place that follows the longest."""
    if missing > max(MAX_FILLED, 50 * rows):
        raise InputError(
            f"{after}: follows the longest gap, and {missing:,} steps would be made up for {rows:,} that were "
            f"read; {remedy}"
        )


def duration(seconds: float) -> str:
    """A length of time in words."""
    unit, size = next(((u, s) for u, s in (("days", 86400), ("h", 3600), ("min", 60)) if seconds >= 2 * s), ("s", 1))
    return f"{seconds / size:.4g} {unit}"
