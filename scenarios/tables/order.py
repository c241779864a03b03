"""Put one room's rows in the order of time, and refuse times that are mistyped or repeated."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from ...privacy import InputError
from ...privacy.checks import Array
from ...privacy.clock import DAY, HOUR
from .cells import Table
from .rooms import likely_key
from .times import Times

FAR = 27 * DAY  # a mistyped month
LONGEST_PAUSE = 300 * DAY  # beyond this, a mistyped year is likelier


def in_order(table: Table, times: Times, rows: Array, keys: Sequence[int]) -> Array:
    """The rows by rising time, with one for each time. `keys` are the columns that name the room."""
    seconds, keep = times.seconds[rows], table.habits.options.duplicates
    if times.dated and (stray := stray_row(seconds)):
        raise table.time_error(rows[stray[0]], times.columns, stray[1])
    if (np.diff(seconds) > 0).all():
        return rows
    order = np.argsort(seconds, kind="stable")
    twice = np.diff(seconds[order]) == 0
    if twice.any() and keep == "error":
        first, second = rows[order[twice.argmax() :][:2]]
        raise InputError(
            f"{table.source}, row {table.lines[second]}: the time {table.label(times.columns, second)!r} is also on "
            f"row {table.lines[first]}. {_remedy(table, times, keys, seconds[order][1:][twice])}"
        )
    table.note(f"of rows with the same time, the {keep} was kept." if twice.any() else "rows were sorted by time.")
    return np.asarray(rows[order[np.append(True, ~twice) if keep == "first" else np.append(~twice, True)]])


def stray_row(seconds: Array) -> tuple[int, str] | None:
    """A mistyped date: a few rows far from their neighbours in the file, or from all the others."""
    steps = np.diff(seconds)
    if len(steps) < 2 or np.ptp(seconds) < FAR:
        return None
    jumps = np.flatnonzero(np.abs(steps) > FAR)
    usual = float(np.median(np.abs(np.delete(steps, jumps)))) if len(jumps) < len(steps) else np.inf
    for out, back in pairwise(jumps) if len(jumps) <= max(2, len(steps) // 10) else ():
        rows, between = back - out, abs(seconds[back + 1] - seconds[out])
        fits = between <= 3 * (rows + 1) * usual or (rows == 1 and between < 3 * DAY)
        if rows > 1 and fits:  # a chunk that was only moved adjoins other rows where it belongs
            others = np.delete(seconds, np.s_[out + 1 : back + 1])
            fits = min(np.abs(others - seconds[i]).min() for i in (out + 1, back)) > 1.5 * usual
        if rows <= max(1, len(steps) // 10) and fits and abs(steps[out]) > 10 * between:
            return int(out) + 1, f"is {abs(steps[out]) / DAY:,.0f} days from the rows around it; correct its date"
    order = np.argsort(seconds, kind="stable")
    apart = np.diff(seconds[order])
    widest = int(apart.argmax())
    few = min(widest + 1, len(apart) - widest) <= max(1, len(apart) // 1000)
    if few and apart[widest] > max(LONGEST_PAUSE, 100 * float(np.quantile(apart, 0.5, method="lower"))):
        problem = f"is {apart[widest] / DAY:,.0f} days from all other rows; correct its date or delete it"
        return int(order[widest + (2 * widest + 1 >= len(apart))]), problem
    return None


def _remedy(table: Table, times: Times, keys: Sequence[int], repeated: Array) -> str:
    """What to do about repeated times. It names no option that would drop a room or a step."""
    keep = 'set duplicates to "first" or "last"'
    if (j := likely_key(table, times.seconds, keys, times.columns)) is not None:
        titles = table.option_for(sorted([*keys, j]))
        return f"If column {table.title(j)!r} tells the rooms apart, set room_column to {titles!r}"
    one_night = np.ptp(repeated[repeated < repeated[0] + 30 * DAY]) <= HOUR and (repeated[0] + HOUR) % DAY < 5 * HOUR
    if times.dated and not times.zoned and one_night:
        return f"If the clocks went back, set timezone; if not, {keep}"
    if 4 * len(repeated) < len(table) or len(repeated) < 2:
        return f"To keep one of them, {keep}"
    return (
        "Many times repeat. If a column tells the rooms apart, set room_column. If the rows are steps that the time "
        f'is too coarse to tell apart, set time_column to "none", and dt. If they are copies, {keep}'
    )
