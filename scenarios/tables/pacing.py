"""Give each series of a table its pace, and choose and check the step of a grid for them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...privacy import InputError
from ...privacy.checks import Array
from ...privacy.clock import DAY, HOUR
from ...privacy.errors import listing
from .columns import Column, matching
from .grid import duration, made_steps
from .order import LONGEST_PAUSE
from .pace import Pace, changes_beside, find_pace, is_restless, longest_silence, outages, polling_step, records_changes
from .schema import Group
from .series import Reader, Series

MAX_MADE_VALUES = 20_000_000  # by resampling, beyond those that were read
ON_CHANGE = 0.0  # in place of a polling step


class Uneven(InputError):
    """Rows that have no step of their own, where none was given."""


def is_on_change(column: Column, changes_only: bool | list[str] | None) -> bool:
    """Whether the user said that a column is logged on change."""
    if isinstance(changes_only, list):
        return any(matching(word, [column]) for word in changes_only)
    return bool(changes_only)


def paced(series: Sequence[Series], dt: float | None, expect_gaps: bool = False) -> list[Series]:
    """One table's series with their pace, and with any jitter taken out of their times.

    Points that are logged alike are judged together. To `expect_gaps` is to take even rows for samples.
    """
    if not series or series[0].reader.schema.end or not series[0].reader.schema.time:
        return list(series)
    reader = series[0].reader
    guess = reader.table.habits.options.changes_only is None
    used: dict[Group, list[Series]] = {}
    for one in series:
        used.setdefault(one.group, []).append(one)
    times = {g: used[g][0].seconds if g in used else np.unique(reader.times.seconds[g.rows]) for g in reader.groups}
    found: dict[Group, tuple[Pace, Array]] = {}
    for step, groups in _alike(reader, times, used).items():
        pace, seconds = Pace("changes", None), [times[group] for group in groups]
        if step != ON_CHANGE or not reader.unlike:
            pace, seconds = find_pace(seconds, dt, reader.times.offset[0], reader.row_step)
            _note_times(reader, pace, seconds[0])
        read = [(at, [one.values for one in used[group]]) for group, at in zip(groups, seconds) if group in used]
        in_doubt = guess and read and not (expect_gaps and pace.kind == "even")
        if step == ON_CHANGE or (in_doubt and records_changes(pace, read)):
            pace = Pace("changes", pace.step if pace.kind == "even" else None)
        found |= {group: (pace, at) for group, at in zip(groups, seconds)}
    out = [replace(one, pace=found[one.group][0], seconds=found[one.group][1]) for one in series]
    return _held(reader, out, guess) if any(one.pace.kind == "changes" for one in out) else out


def _alike(
    reader: Reader, times: dict[Group, Array], used: dict[Group, list[Series]]
) -> dict[float | None, list[Group]]:
    """The groups by their polling step. An irregular one is `ON_CHANGE`, or goes with the fastest."""
    stated = reader.table.habits.options.changes_only
    polled = {group: polling_step(at) for group, at in times.items() if len(times) > 1 and stated is not True}
    fastest = min(filter(None, polled.values()), default=None)
    reader.unlike = len(set(polled.values())) > 1
    alike: dict[float | None, list[Group]] = {}
    for group, at in times.items():
        own = used.get(group, [])
        on_change = stated is True or any(is_on_change(one.column, stated) for one in own)
        if fastest and not polled[group]:
            if not own:
                continue
            on_change |= stated is None and changes_beside(fastest, at, [one.values for one in own])
        alike.setdefault(ON_CHANGE if on_change else polled.get(group) or fastest, []).append(group)
    return alike


def _note_times(reader: Reader, pace: Pace, seconds: Array) -> None:
    table, step = reader.table, pace.step or 0
    if pace.moved >= 0.5:
        table.note(f"times were moved by up to {duration(pace.moved)}, onto steps of {duration(step)}.")
    if reader.times.dated and not reader.times.zoned and pace.kind == "even":
        resumed = seconds[1:][np.diff(seconds) == HOUR + step]
        sunday = (resumed // DAY + 3) % 7 == 6
        if (sunday & (np.abs(resumed % DAY - 3 * HOUR) <= HOUR)).any():
            table.note("an hour is missing early on a Sunday; if the clocks went forward, set timezone.")


def _held(reader: Reader, series: list[Series], guessed: bool) -> list[Series]:
    """Say how long values are held, and end them where the table has an outage."""
    habits, all_times = reader.table.habits, np.unique(reader.times.seconds)
    held = [one for one in series if one.pace.kind == "changes"]
    slowest = max(held, key=lambda one: np.diff(one.seconds).max(initial=0))
    pauses = np.diff(slowest.seconds, prepend=slowest.seconds[0])
    if guessed and pauses.max() > LONGEST_PAUSE and not reader.unlike:
        raise InputError(
            f"{reader.place(slowest.rows[pauses.argmax()])}: comes {duration(pauses.max())} after the row before; "
            "correct its date, or set changes_only to true if the value held so long"
        )
    if guessed and not habits.options.max_hold and (reader.unlike or any(is_restless(one.values) for one in held)):
        habits.settle(max_hold=longest_silence(all_times))
    ends = outages(all_times, habits.options.max_hold)
    which = f" in {listing(repr(one.column.name) for one in held)}" if len(held) < len(series) else ""
    limit = f"at most {duration(pauses.max())}"
    if len(ends):
        limit = f"but not across a silence of over {duration(habits.options.max_hold or 0)} (max_hold)"
    advice = "; set changes_only to false if rows are missing instead" if guessed else ""
    reader.table.note(f"was read as a log of changes{which}: each value holds until the next, {limit}{advice}.")
    return [_ended(one, ends[ends > one.seconds[0]]) if one.pace.kind == "changes" else one for one in series]


def _ended(series: Series, ends: Array) -> Series:
    """The series with a missing value at each of the `ends`, which has the row of the reading before it."""
    at = np.searchsorted(series.seconds, ends)
    rows, seconds = np.insert(series.rows, at, series.rows[at - 1]), np.insert(series.seconds, at, ends)
    return replace(series, rows=rows, seconds=seconds, values=np.insert(series.values, at, np.nan))


def own_steps(series: Sequence[Series]) -> dict[Reader, float]:
    """The shortest step of each table that has one. Uneven rows are refused, since they need a `dt`."""
    steps: dict[Reader, float] = {}
    for one in series:
        if one.pace.step and one.pace.kind != "uneven":
            steps[one.reader] = min(steps.get(one.reader, np.inf), one.pace.step)
    stepless = [one for one in series if one.pace.kind == "uneven" or (one.pace.kind == "changes" and not steps)]
    if not stepless:
        return steps
    one = max(stepless, key=lambda one: len(one.rows))
    apart = np.diff(one.seconds)
    if one.reader.schema.end or not len(apart):
        raise Uneven(f"{one.reader.table.source}: has no step of its own; set dt, such as 900 for 15 minutes")
    usual = float(np.quantile(apart, 0.5, method="lower"))
    i = int(np.argmax(np.abs(apart / usual - np.maximum(np.round(apart / usual), 1)) > 0.02))
    raise Uneven(
        f"{one.reader.place(one.rows[i + 1])}: comes {apart[i]:g} s after the row before, but other rows are "
        f"{usual:g} s apart; set dt to resample"
    )


def last_moment(series: Sequence[Series]) -> float:
    """Until when the values of a log of changes hold."""
    return max(one.reader.last if one.reader.unlike or one.reader.schema.end else one.seconds[-1] for one in series)


def require_few_steps(series: Sequence[Series], dt: float, most: int = MAX_MADE_VALUES) -> None:
    """Refuse a `dt` so short that holding the readings would make over `most` steps, before they take memory."""
    end = last_moment(series)
    made = [made_steps(one.seconds, one.pace, dt, end) for one in series]
    rows = max(len(one.rows) for one in series)
    if max(made) > max(most, 50 * rows) or max(made) > MAX_MADE_VALUES or sum(made) > 5 * MAX_MADE_VALUES:
        raise InputError(
            f"{series[int(np.argmax(made))].reader.table.source}: steps of {duration(dt)} would make {max(made):,} "
            f"steps out of {rows:,} rows, and tell nothing more; set a longer dt, or correct the dates"
        )
