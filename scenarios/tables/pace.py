"""How a table's rows are spaced: on a grid, perhaps with jitter or drift; unevenly; or only where a value changes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ...privacy.checks import Array
from ...privacy.clock import DAY

ROUND_STEPS = np.outer([1e-3, 1e-2, 0.1], [1, 2, 5]).ravel().tolist()
ROUND_STEPS += [unit * k for unit in (1, 60) for k in (1, 2, 3, 5, 10, 15, 20, 30)]
ROUND_STEPS += [3600 * k for k in (1, 2, 3, 4, 6, 8, 12, 24)]
JITTER = 0.3  # of a step: how far a stamp may lie from its place on the grid
NEAR = 0.15  # of a step: how far a grid may lie from round times and still be put on them


@dataclass(frozen=True)
class Pace:
    """`step` is the usual time between rows, or None if there is one row. A reading holds until the next, unless that
    is more than `reach` away; then it holds for one step. `moved` is the farthest that a stamp was moved."""

    kind: Literal["even", "uneven", "changes"]
    step: float | None
    reach: float = np.inf
    moved: float = 0.0


def round_step(step: float, tolerance: float = 0.2) -> float:
    """The round step nearest to `step`, if it is within the tolerance."""
    nearest = min(ROUND_STEPS, key=lambda one: abs(np.log(one / step)))
    return float(nearest if abs(nearest / step - 1) <= tolerance else step)


def _usual_step(steps: Array) -> float:
    if np.count_nonzero(steps == steps[0]) * 2 > len(steps):
        return round(float(steps[0]), 3)
    sizes, counts = np.unique(np.round(steps, 3), return_counts=True)
    return float(sizes[counts.argmax()])


def find_pace(
    groups: Sequence[Array], dt: float | None, offset: float, known: float | None = None
) -> tuple[Pace, list[Array]]:
    """The pace of the rooms' sorted times, and those times with any jitter taken out. A `known` step is tried first."""
    steps = np.concatenate([np.diff(seconds) for seconds in groups])
    if known and (found := _snapped(groups, known, offset)):
        return found
    if not len(steps):
        return Pace("even", None), list(groups)
    usual, middle = _usual_step(steps), float(np.quantile(steps, 0.4, method="lower"))
    meant = dt if dt and abs(dt / usual - 1) < 0.01 else usual if usual % 1 == 0 else round_step(usual, 0.01)
    apart = steps / usual
    if meant == usual and np.abs(apart - np.round(apart)).max() * usual < 1e-4:
        if np.ptp([(seconds[0] - groups[0][0] + usual / 2) % usual for seconds in groups]) < 1e-4:
            return Pace("even", usual), list(groups)
        return _snapped(groups, usual, offset) or (Pace("even", usual), list(groups))
    mean = float(steps[np.abs(steps / middle - 1) < 0.5].mean())
    candidates = [dt] if dt and abs(dt / mean - 1) < 0.2 else []
    candidates += [round_step(mean)] + [float(f"{mean:.2g}"), round(mean, 3)] * (len(steps) > 10)
    for step in dict.fromkeys(candidates):
        if step == mean and len(steps) <= 10 and np.ptp(steps) > 0.02 * mean:  # a few stamps fit some grid by chance
            continue
        whole = np.round(steps / step)
        if (whole == 1).mean() > 0.6 and (found := _snapped(groups, step, offset)):
            return found
        if whole.min() >= 1 and _drifts(steps / step):
            return Pace("even", step), list(groups)
    return Pace("uneven", float(np.median(steps)), 3 * float(np.quantile(steps, 0.9, method="higher"))), list(groups)


def _snapped(groups: Sequence[Array], step: float, offset: float) -> tuple[Pace, list[Array]] | None:
    local = np.concatenate(groups) + offset
    phase = np.angle(np.exp(2j * np.pi * (local % step) / step).mean()) / (2 * np.pi) * step
    errors = (local - phase + step / 2) % step - step / 2
    phase, errors = phase + np.median(errors), errors - np.median(errors)
    if (np.abs(errors) > JITTER * step).mean() > 0.01:
        return None
    phase = 0 if abs(phase) <= NEAR * step else round(phase, 0 if step >= 10 else 3)
    moved = [np.round((seconds + offset - phase) / step) * step + phase - offset for seconds in groups]
    if any((np.diff(seconds) <= 0).any() for seconds in moved):
        return None
    return Pace("even", step, moved=float(np.abs(np.concatenate(moved) + offset - local).max())), moved


def _drifts(apart: Array) -> bool:
    """Whether rows are a step apart, by a clock that runs fast or slow or starts anew after a gap."""
    near = apart[apart < 1.5]
    if len(near) <= 0.5 * len(apart) or abs(near.mean() - 1) > 0.01:
        return False
    whole = np.abs(apart - np.round(apart)).max() <= 0.02
    return bool(whole or (len(near) >= 0.8 * len(apart) and np.abs(near - 1).max() <= 0.2))


def records_changes(pace: Pace, groups: Sequence[tuple[Array, list[Array]]]) -> bool:
    """Whether rows come only when a value changes. `groups` holds each room's times and columns."""
    apart = np.concatenate([np.diff(seconds) for seconds, _ in groups]) / (pace.step or 1)
    if not len(apart):
        return False
    pauses = int((apart > 1.5).sum())
    if pace.kind == "even" and pauses < max(2, (0.4 if pauses > 2 else 0.6) * len(apart)):
        return False
    same = np.concatenate([(np.diff(columns) == 0).all(axis=0) for _, columns in groups]).mean()
    if pace.kind == "even":
        return bool(same == 0 and not any((np.mod(columns, 1) > 0).any() for _, columns in groups))
    polled = len(apart) >= 8 and ((apart > 0.4) & (apart < 2.5)).mean() >= 0.9
    return bool(same <= 0.3 and not polled)


def polling_step(seconds: Array) -> float | None:
    """The round step near which a point is polled, if it is."""
    steps = np.diff(seconds)
    if len(steps) < 7 or (np.abs(steps / (middle := float(np.median(steps))) - 1) < JITTER).mean() < 0.8:
        return None
    return round_step(middle, np.inf)


def changes_beside(step: float, seconds: Array, columns: list[Array]) -> bool:
    """Whether a point is logged on change, in a table whose other points are polled at this `step`."""
    repeated = (np.diff(columns) == 0).all(axis=0).sum()
    in_step = (np.abs(np.diff(seconds) / step - 1) < JITTER).sum()
    return bool(repeated <= 0.3 * (len(seconds) - 1) and in_step <= 0.25 * (len(seconds) - 1))


def is_restless(values: Array) -> bool:
    """Whether a signal never rests for long, unlike a count, a switch or a meter."""
    return len(np.unique(values[~np.isnan(values)])) > 20 and bool(values.all() and (np.diff(values) < 0).any())


def longest_silence(seconds: Array) -> float:
    """How long a table with a restless signal may have no row before it must have had an outage."""
    return max(DAY, 10 * round(float(np.quantile(np.diff(seconds), 0.9))))


def outages(seconds: Array, max_hold: float | None) -> Array:
    """The moments from which values no longer hold, since the whole table falls silent."""
    return np.asarray(seconds[:-1][np.diff(seconds) > (max_hold or np.inf)] + 1e-3)
