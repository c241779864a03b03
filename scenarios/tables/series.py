"""Read a whole table by its schema, into a `Series` for each column or point."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...privacy import InputError
from ...privacy.checks import Array
from ...privacy.clock import DAY, HOUR
from ...privacy.errors import listing
from .bookings import end_stamps, in_force
from .cells import BOOKED, Table
from .columns import Column, matching
from .faults import bad_rows
from .grid import duration, made_steps
from .order import LONGEST_PAUSE, in_order
from .pace import Pace, changes_beside, find_pace, is_restless, longest_silence, outages, polling_step, records_changes
from .readings import readings
from .schema import Group, groups_of, sniff
from .times import Times, read_times, wall_clock

MAX_MADE_VALUES = 20_000_000  # by resampling, beyond those that were read


@dataclass(frozen=True, eq=False)
class Series:
    """The readings of a `group` in column `j`, by rising time, and the row that each comes from."""

    column: Column
    reader: Reader
    group: Group
    j: int
    rows: Array
    seconds: Array
    values: Array
    pace: Pace

    def place(self, at: float) -> str:
        """The file, row and time of the first reading from a moment on, or else of the last."""
        return self.reader.place(self.rows[min(int(np.searchsorted(self.seconds, at - 1e-3)), len(self.rows) - 1)])


class Reader:
    """A table with its schema, its times and its groups of rows. A table with no time counts its rows."""

    def __init__(self, table: Table, wanted: Collection[int] = ()) -> None:
        self.table, self.schema = sniff(table, wanted)
        self.groups = groups_of(self.table, self.schema)
        self.times = Times(np.arange(len(self.table), dtype=float), np.zeros(len(self.table)), ())
        if time := self.schema.time:
            members = [] if self.schema.end else [group.rows for group in self.groups]
            self.times = read_times(self.table, time, wall_clock(self.table, time), members)
        self.unlike = False  # whether some points are polled, and others are not or at another step
        self.last = float(self.times.seconds.max())
        self._ordered: dict[Group, tuple[Array, Array]] = {}

    def place(self, row: int) -> str:
        """The file, row and time of a row."""
        stamp = f" ({self.table.label(self.schema.time, row)})" if self.schema.time else ""
        return f"{self.table.source}, row {self.table.lines[row]}{stamp}"

    def read(self, column: Column, group: Group, j: int, strict: bool = False) -> Series:
        """The readings of one group in one column, at the times that the rows state."""
        if self.schema.end:
            return self._booked(column, group, j)
        if group not in self._ordered:
            rows = in_order(self.table, self.times, group.rows, self.schema.keys)
            self._ordered[group] = rows, self.times.seconds[rows]
        rows, seconds = self._ordered[group]
        values = readings(self.table, j, rows, column.name, self.schema.status, strict)
        return Series(column, self, group, j, rows, seconds, values, Pace("even", None))

    def _booked(self, column: Column, group: Group, j: int) -> Series:
        table, schema, starts = self.table, self.schema, self.times.seconds
        ends = read_times(table, tuple(schema.end), end_stamps(table, schema.time, schema.end), []).seconds
        for i in np.flatnonzero((ends < starts) | (ends - starts > LONGEST_PAUSE))[:1]:
            raise table.time_error(i, schema.end, "is before the booking's start, or a year after it; correct it")
        table.note('was read as bookings, with 0 between them; set end_column to "none" if its rows are readings.')
        off = bad_rows(table, schema.status, j)
        if off.any():
            table.note(f"{off.sum():,} bookings were left out for their status, from row {table.lines[off][0]} on.")
        rows = group.rows
        sizes = np.ones(len(rows)) if j == BOOKED else readings(table, j, rows, column.name, ())
        midnight = starts.min() - (starts + self.times.offset)[starts.argmin()] % DAY
        self.last = midnight + np.ceil((ends.max() - midnight) / DAY) * DAY - 1e-3
        seconds, values, which = in_force(starts[rows], ends[rows], np.where(off[rows], 0, sizes), midnight)
        keep = seconds <= self.last
        return Series(column, self, group, j, rows[which][keep], seconds[keep], values[keep], Pace("changes", None))

    def paced(self, series: Sequence[Series], dt: float | None, expect_gaps: bool = False) -> list[Series]:
        """The series with their pace, and with any jitter taken out of their times.

        Points that are logged alike are judged together. To `expect_gaps` is to take even rows for samples.
        """
        if self.schema.end or not self.schema.time:
            return list(series)
        stated = self.table.habits.options.changes_only
        values = {group: [one.values for one in series if one.group is group] for group in self._ordered}
        times = {g: self._ordered[g][1] if g in values else np.unique(self.times.seconds[g.rows]) for g in self.groups}
        polled = {group: polling_step(times[group]) for group in self.groups if len(times) > 1 and stated is not True}
        fastest = min(filter(None, polled.values()), default=None)
        self.unlike = len(set(polled.values())) > 1
        named = {one.group for one in series if is_on_change(one.column, stated)}
        alike: dict[float | None, list[Group]] = {}
        for group in self.groups:
            step = polled.get(group) or fastest
            if fastest and not polled[group]:
                if not values.get(group):
                    continue
                if stated is None and changes_beside(fastest, times[group], values[group]):
                    named.add(group)
            alike.setdefault(0 if group in named else step, []).append(group)
        found: dict[Group, tuple[Pace, Array]] = {}
        for step, groups in alike.items():
            pace, seconds = Pace("changes", None), [times[group] for group in groups]
            if step != 0 or not self.unlike:
                pace, seconds = find_pace(seconds, dt, self.times.offset[0])
                self._note_times(pace, seconds[0])
            guess = stated is None and not (expect_gaps and pace.kind == "even")
            in_use = [(at, values[group]) for group, at in zip(groups, seconds) if values.get(group)]
            if in_use and (step == 0 or (guess and records_changes(pace, in_use))):
                pace = Pace("changes", pace.step if pace.kind == "even" else None)
            pace = series[0].pace if pace == Pace("even", None) else pace  # one row shows no step
            found |= {group: (pace, at) for group, at in zip(groups, seconds)}
        out = [replace(one, pace=found[one.group][0], seconds=found[one.group][1]) for one in series]
        return self._held(out, guessed=stated is None) if any(one.pace.kind == "changes" for one in out) else out

    def _note_times(self, pace: Pace, seconds: Array) -> None:
        if pace.moved >= 0.5:
            self.table.note(
                f"times were moved by up to {duration(pace.moved)}, onto steps of {duration(pace.step or 0)}."
            )
        if self.times.dated and not self.times.zoned and pace.kind == "even" and pace.step:
            resumed = seconds[1:][np.diff(seconds) == HOUR + pace.step]
            if (((resumed // DAY + 3) % 7 == 6) & (np.abs(resumed % DAY - 3 * HOUR) <= HOUR)).any():
                self.table.note("an hour is missing early on a Sunday; if the clocks went forward, set timezone.")

    def _held(self, series: list[Series], guessed: bool) -> list[Series]:
        """Say how long values are held, and end them where the table has an outage."""
        table, all_times = self.table, np.unique(self.times.seconds)
        held = [one for one in series if one.pace.kind == "changes"]
        slowest = max(held, key=lambda one: np.diff(one.seconds).max(initial=0))
        pauses = np.diff(slowest.seconds, prepend=slowest.seconds[0])
        if guessed and pauses.max() > LONGEST_PAUSE:
            raise InputError(
                f"{self.place(slowest.rows[pauses.argmax()])}: comes {duration(pauses.max())} after the row before; "
                "correct its date, or set changes_only to true if the value held so long"
            )
        if guessed and not table.habits.options.max_hold and (self.unlike or any(is_restless(s.values) for s in held)):
            table.habits.settle(max_hold=longest_silence(all_times))
        ends = outages(all_times, table.habits.options.max_hold)
        which = f"{listing(repr(one.column.name) for one in held)} " if len(held) < len(series) else ""
        limit = (
            f"but not across {len(ends)} outages (see max_hold)" if len(ends) else f"at most {duration(pauses.max())}"
        )
        advice = "; set changes_only to false if rows are missing instead" if guessed else ""
        table.note(f"{which}was read as a log of changes: each value holds until the next, {limit}{advice}.")
        return [_ended(one, ends[ends > one.seconds[0]]) if one in held else one for one in series]

    def summary(self, series: Sequence[Series], what: str) -> str:
        """How the table was read, to follow the word "Read"."""
        table, time, pace = self.table, self.schema.time, series[0].pace
        parts = [f"{len(table):,} {'row' if len(table) == 1 else 'rows'}"]
        if pace.kind == "even" and pace.step and time and not self.unlike:
            parts[0] += f" {duration(pace.step)} apart"
        if time:
            first, last = int(self.times.seconds.argmin()), int(self.times.seconds.argmax())
            parts[0] += f" from {table.label(time, first)} to {table.label(time, last)}"
        parts.append(f"time in {table.quoted(time)}" if time else "no time column")
        if self.schema.keys:
            parts.append(f"rooms in {table.quoted(self.schema.keys)}")
        return f"{table.source}: {', '.join(parts)}, {what}"


def _ended(series: Series, ends: Array) -> Series:
    at = np.searchsorted(series.seconds, ends)
    rows, seconds = np.insert(series.rows, at, series.rows[at - 1]), np.insert(series.seconds, at, ends)
    return replace(series, rows=rows, seconds=seconds, values=np.insert(series.values, at, np.nan))


def is_on_change(column: Column, changes_only: bool | list[str] | None) -> bool:
    """Whether the user said that a column is logged on change."""
    if isinstance(changes_only, list):
        return any(matching(word, [column]) for word in changes_only)
    return bool(changes_only)


def read_line(summaries: Sequence[str]) -> str:
    """The one line that says how the sources were read."""
    more = f", and {len(summaries) - 2} more files" if len(summaries) > 3 else ""
    return f"Read {'; '.join(summaries[:2] if more else summaries)}{more}."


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
        raise InputError(f"{one.reader.table.source}: has no step of its own; set dt, such as 900 for 15 minutes")
    usual = float(np.quantile(apart, 0.5, method="lower"))
    i = int(np.argmax(np.abs(apart / usual - np.maximum(np.round(apart / usual), 1)) > 0.02))
    raise InputError(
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


def require_one_clock(readers: Sequence[Reader]) -> None:
    """Refuse files whose times cannot be compared."""
    first = readers[0]
    for other in readers[1:]:
        both = f"{first.table.source} and {other.table.source}"
        if bool(other.times.columns) != bool(first.times.columns):
            raise InputError(f"{both}: either every file has a time column, or none")
        if other.times.dated != first.times.dated:
            raise InputError(f"{both}: either every file has full dates, or none")
        if other.times.zoned != first.times.zoned:
            raise InputError(f"{both}: only one has times with an offset from UTC; set timezone for the other")
