"""How a table's rows are spaced: on a grid, perhaps with jitter or drift; unevenly; or only where a value changes."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ...privacy import InputError
from ...privacy.checks import Array
from ...privacy.clock import DAY

ROUND_STEPS = np.outer([1e-3, 1e-2, 0.1], [1, 2, 5]).ravel().tolist()
ROUND_STEPS += [unit * k for unit in (1, 60) for k in (1, 2, 3, 5, 10, 15, 20, 30)]
ROUND_STEPS += [3600 * k for k in (1, 2, 3, 4, 6, 8, 12, 24)]
JITTER = 0.3  # of a step: how far a stamp may lie from its place on the grid
NEAR = 0.15  # of a step: how far a grid may lie from round times and still be put on them
LONGEST_PAUSE = 300 * DAY  # beyond this, a mistyped year is likelier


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


def usual_step(steps: Array) -> float:
    if np.count_nonzero(steps == steps[0]) * 2 > len(steps):
        return round(float(steps[0]), 3)
    sizes, counts = np.unique(np.round(steps, 3), return_counts=True)
    return float(sizes[counts.argmax()])


def find_pace(groups: Sequence[Array], dt: float | None, offset: float) -> tuple[Pace, list[Array]]:
    """The pace of the rooms' sorted times, and those times with any jitter taken out."""
    steps = np.concatenate([np.diff(seconds) for seconds in groups])
    if not len(steps):
        return Pace("even", None), list(groups)
    usual, middle = usual_step(steps), float(np.quantile(steps, 0.4, method="lower"))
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


def records_changes(pace: Pace, groups: Sequence[tuple[Array, Array]]) -> bool:
    """Whether rows come only when a value changes. `groups` holds each room's times and values."""
    if pace.step is None:
        return False
    apart = np.concatenate([np.diff(seconds) for seconds, _ in groups]) / pace.step
    pauses = int((apart > 1.5).sum())
    if pace.kind == "even" and pauses < max(2, (0.4 if pauses > 2 else 0.6) * len(apart)):
        return False
    same = np.concatenate([(values[1:] == values[:-1]).all(axis=1) for _, values in groups]).mean()
    if pace.kind == "even":
        return bool(same == 0 and not any((values % 1 > 0).any() for _, values in groups))
    polled = len(apart) >= 8 and ((apart > 0.4) & (apart < 2.5)).mean() >= 0.9
    return bool(same <= 0.3 and not polled)


def refuse_strays(seconds: Array, refuse: Callable[[int, str], InputError]) -> None:
    """Refuse a mistyped date: a few rows far from their neighbours in the file, or from all the others."""
    steps = np.diff(seconds)
    if len(steps) < 2 or np.ptp(seconds) < 27 * DAY:
        return
    jumps = np.flatnonzero(np.abs(steps) > 27 * DAY)
    usual = float(np.median(np.abs(np.delete(steps, jumps)))) if len(jumps) < len(steps) else np.inf
    for out, back in zip(jumps, jumps[1:]) if len(jumps) <= max(2, len(steps) // 10) else ():  # noqa: RUF007
        rows, between = back - out, abs(seconds[back + 1] - seconds[out])
        fits = between <= 3 * (rows + 1) * usual or (rows == 1 and between < 3 * DAY)
        if rows <= max(1, len(steps) // 10) and fits and abs(steps[out]) > 10 * between:
            raise refuse(
                int(out) + 1, f"is {abs(steps[out]) / DAY:,.0f} days from the rows around it; correct its date"
            )
    order = np.argsort(seconds, kind="stable")
    apart = np.diff(seconds[order])
    widest = int(apart.argmax())
    few = min(widest + 1, len(apart) - widest) <= max(1, len(apart) // 1000)
    if few and apart[widest] > max(LONGEST_PAUSE, 100 * float(np.quantile(apart, 0.5, method="lower"))):
        stray = order[widest + (2 * widest + 1 >= len(apart))]
        raise refuse(
            int(stray), f"is {apart[widest] / DAY:,.0f} days from all other rows; correct its date or delete it"
        )
