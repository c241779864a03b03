"""Read a whole table by its schema, into a `Series` for each column or point."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from ...privacy import InputError
from ...privacy.checks import Array
from ...privacy.clock import DAY
from .bookings import end_stamps, in_force
from .cells import BOOKED, Table
from .columns import Column
from .faults import bad_rows
from .grid import duration
from .order import LONGEST_PAUSE, in_order
from .pace import Pace
from .readings import readings
from .schema import Group, groups_of, sniff
from .times import Times, read_times, wall_clock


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
    """A table with its schema, its times and its groups of rows. A table with no time counts its rows.

    `row_step` is the time between the rows of an earlier table of this kind.
    """

    def __init__(self, table: Table, wanted: Collection[int] = (), row_step: float | None = None) -> None:
        self.row_step = row_step
        self.table, self.schema = sniff(table, wanted)
        self.groups = groups_of(self.table, self.schema)
        self.times = Times(np.arange(len(self.table), dtype=float), np.zeros(len(self.table)), ())
        if time := self.schema.time:
            members = [] if self.schema.end else [group.rows for group in self.groups]
            self.times = read_times(self.table, time, wall_clock(self.table, time), members)
        self.unlike = False  # whether some points are polled, and others are not or at another step
        self.last = float(self.times.seconds.max())  # the moment up to which the table tells anything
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


def read_line(summaries: Sequence[str]) -> str:
    """The one line that says how the sources were read."""
    more = f", and {len(summaries) - 2} more files" if len(summaries) > 3 else ""
    return f"Read {'; '.join(summaries[:2] if more else summaries)}{more}."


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
