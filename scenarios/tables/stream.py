"""What `read_log` would give, as a series of short `Log`s. Standard input is read row by row, in constant memory.

Rows that are late, repeated, malformed or far ahead in time are set aside. A file is sorted first, and a stream cannot
be. Both take `changes_only` from the options.
"""

from __future__ import annotations

import io
import sys
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from ...privacy import InputError
from ...privacy.checks import Array
from ...privacy.clock import DAY, HOUR
from ...privacy.errors import listing
from ..spec.occupancy import ReadOptions
from .aside import FAR, FEW_BAD, MALFORMED, MOST_BAD, line_of, tolerated
from .cells import BOOKED, Table, Unsettled
from .columns import Column
from .locating import Place, locate
from .log import Log, on_grid
from .order import stray_row
from .pipe import Pipe
from .readings import readings
from .schema import Schema, groups_of, sniff
from .series import Reader
from .sources import STDIN, Source, is_path, read_table
from .stamps import Stamps
from .steps import Assembler, Row
from .times import Times, local_offsets, read_times, time_columns, timed_rows, wall_clock


def for_new_rows(options: ReadOptions, columns: Sequence[Column]) -> ReadOptions:
    """The options, with what a few rows could not show: the categories' words, and what is logged on change."""
    labels = {one.name: one.unit.split("|") for one in columns if one.role == "category"} | (options.labels or {})
    return options.model_copy(update={"labels": labels, "changes_only": options.changes_only or False})


def is_stream(source: Source) -> bool:
    """Whether a source is standard input."""
    return is_path(source) and str(source) == "-"


def parts_of(source: Source, steps: Assembler) -> Iterator[tuple[Log | None, list[str]]]:
    """A source that no other will follow, as parts and new notes. A sound file is read whole, as `read_log` does."""
    if not is_stream(source):
        try:
            log = whole(read_table(source, steps.options), steps)
        except InputError as error:
            if line_of(error) is None:
                raise
        else:
            yield log, log.notes
            return
    notes: list[str] = []
    for new in pour(source, steps):
        notes += new
        if is_stream(source):
            yield steps.take(), notes
            notes = []
    steps.end()
    yield steps.take(), notes + _drained(steps.aside.notes)


def pour(source: Source, steps: Assembler) -> Iterator[list[str]]:
    """Add the rows of a source to `steps`. It pauses after each batch of them, and gives the notes that are new."""
    if not is_stream(source):
        yield _pour_file(source, steps) + _drained(steps.aside.notes)
        return
    titles = [title for one in steps.columns for title in (one.title, one.title.partition(" (")[0])]
    pipe = Pipe(cast(io.BufferedIOBase, sys.stdin.buffer), [*titles, "value", "_value"], steps.options, steps.aside)
    rows, told = _Rows(steps), 0

    def take(table: Table) -> None:
        table.habits.settle(end_column="none")
        rows.add(table, len(table) if rows.count else FEW_BAD - steps.aside.counts[MALFORMED])

    for _ in pipe.read(take):
        notes = [f"Read {STDIN} row by row: {rows.described()}.", *pipe.notes] if rows.count else []
        yield notes[told:] + _drained(steps.aside.notes)
        told = len(notes)
    rows.require_some(STDIN)
    yield _drained(steps.aside.notes)


def pour_log(log: Log, steps: Assembler) -> None:
    """Add a log that is on its grid already."""
    _require_same_clock("the data", steps, log.time_title, log.dated, log.zoned)
    steps.spacing, steps.on_change = log.dt, np.zeros(len(steps.columns), dtype=bool)
    each = zip(log.seconds.tolist(), log.offset.tolist(), log.values, log.stamps())
    columns = np.arange(len(steps.columns))
    steps.add([Row(seconds, offset, columns, values, f"the step {stamp}") for seconds, offset, values, stamp in each])


def _pour_file(source: Source, steps: Assembler) -> list[str]:
    table = steps.aside.sparing(lambda without: read_table(source, steps.options, without), MOST_BAD)
    if table.habits.options.end_column not in (None, "none") or _has_bookings(table, steps.columns):
        pour_log(log := whole(table, steps), steps)
        return log.notes
    rows = _Rows(steps, sort=True)
    rows.add(table, tolerated(len(table)))
    rows.require_some(table.source)
    return [f"Read {table.source}: {rows.count:,} rows, {rows.described()}.", *table.notes]


def _has_bookings(table: Table, columns: Sequence[Column]) -> bool:
    return any(place.j == BOOKED for place in locate(table, columns))


def _drained(notes: list[str]) -> list[str]:
    drained = notes.copy()
    notes.clear()
    return drained


def _no_rows(source: str, columns: Sequence[Column]) -> InputError:
    return InputError(f"{source}: has no rows for {listing(repr(column.name) for column in columns)}")


def whole(table: Table, steps: Assembler) -> Log:
    """A table on its own grid, with the columns and the step of `steps`. Any bad row is refused."""
    columns = steps.columns
    if not (places := locate(table, columns)):
        raise _no_rows(table.source, columns)
    reader = Reader(table, {place.j for place in places} - {BOOKED}, steps.spacing or None)
    if not reader.schema.time:
        raise InputError(f"{table.source}: has no time column; set time_column")
    if not reader.schema.end and any(place.j == BOOKED for place in places):
        raise InputError(f"{table.source}: has no column 'booked', and no start and end of bookings")
    groups = [place.group(reader.groups) for place in places]
    if not any(groups):
        raise _no_rows(table.source, columns)
    series = {
        one.column: [reader.read(one.column, group, one.j)] if group else [] for one, group in zip(places, groups)
    }
    return replace(on_grid(series, steps.dt, steps.options, []), columns=columns)


def _require_same_clock(source: str, steps: Assembler, title: str, dated: bool, zoned: bool) -> None:
    """The first rows settle what kind of time a feed has."""
    if not steps.title:
        steps.title, steps.dated, steps.zoned = title, dated, zoned
    if dated != steps.dated:
        raise InputError(f"{source}: only one of this time and those before it has a full date")
    if zoned != steps.zoned:
        raise InputError(f"{source}: only one of this time and those before it has an offset from UTC; set timezone")


class _Rows:
    """Reads each batch of a source by the schema of the first, and adds its rows to `steps`."""

    def __init__(self, steps: Assembler, sort: bool = False) -> None:
        self.steps, self.sort, self.count = steps, sort, 0
        self.places: list[Place] = []
        self.schema: Schema | None = None
        self.refused: InputError | None = None

    def described(self) -> str:
        titles = listing(dict.fromkeys(repr(place.column.title) for place in self.places), 4)
        return f"time in {self.steps.title!r}, readings in {titles}"

    def require_some(self, source: str) -> None:
        if not self.count:
            raise self.refused or _no_rows(source, self.steps.columns)

    def add(self, table: Table, most: int) -> None:
        """No more than `most` rows may be malformed. Nothing changes if a cell is `Unsettled`."""

        def read(without: Collection[int]) -> list[Row]:
            try:
                return self._read(table.where(~np.isin(table.lines, list(without))) if without else table)
            except InputError as error:
                self.refused = self.refused or error
                raise

        rows = self.steps.aside.sparing(read, most)
        self.count += len(rows)
        self.steps.add(rows)

    def _read(self, table: Table) -> list[Row]:
        if not len(table) or not (schema := self.schema or self._sniffed(table)):
            return []
        timed = timed_rows(table, schema.time)
        if not len(timed):
            raise table.error(0, schema.time[0], "the time is missing")
        stamps, groups = wall_clock(timed, schema.time), groups_of(timed, schema)
        own = {k: group.rows for k, place in enumerate(self.places) if (group := place.group(groups))}
        cells = [self._cells(timed, schema, k, rows) for k, rows in own.items()]
        times = read_times(timed, schema.time, stamps, [group.rows for group in groups] if self.sort else [])
        where = f"{table.source}, row {timed.lines[0]}"
        _require_same_clock(where, self.steps, timed.time_title(schema.time), times.dated, times.zoned)
        self.schema = schema
        self.steps.aside.add(MALFORMED, f"{table.source}: a row has no time", len(table) - len(timed))
        if not own:
            return []
        found = np.hstack(cells)
        found = found[:, np.argsort(found[0], kind="stable")]
        starts = np.searchsorted(found[0], np.arange(len(timed) + 1))
        latest, rows = self.steps.latest.copy(), []
        for i in self._ordered(timed, times, np.unique(np.concatenate(list(own.values())))).tolist():
            _, columns, values = found[:, starts[i] : starts[i + 1]]
            row = Row(times.seconds[i], times.offset[i], columns.astype(int), values, "")
            row = self._moved_on(row, latest[row.columns].max(initial=-np.inf), times, stamps)
            latest[row.columns] = np.maximum(latest[row.columns], row.seconds)
            rows.append(row._replace(place=f"{table.source}, row {timed.lines[i]}"))
        return rows

    def _sniffed(self, table: Table) -> Schema | None:
        self.places = locate(table, self.steps.columns)
        wanted = {place.j for place in self.places}
        if self.places and not time_columns(table, wanted):
            raise Unsettled(f"{table.source}: has no time column; set time_column")
        return sniff(table, wanted)[1] if self.places else None

    def _cells(self, table: Table, schema: Schema, k: int, rows: Array) -> Array:
        """The row, column and value of each reading of one column. In a log of changes, an empty cell is no news."""
        place = self.places[k]
        values = readings(table, place.j, rows, place.column.name, schema.status)
        cells = np.array([rows, np.full(len(rows), k), values])
        return np.asarray(cells[:, table.filled(place.j)[rows]] if self.steps.on_change[k] else cells)

    def _ordered(self, table: Table, times: Times, rows: Array) -> Array:
        """A file's rows by time, without those whose date is plainly mistyped."""
        if not self.sort:
            return rows
        for _ in range(tolerated(len(rows)) if times.dated else 0):
            if not (stray := stray_row(times.seconds[rows])):
                break
            self.steps.aside.add(FAR, str(table.time_error(rows[stray[0]], times.columns, stray[1])))
            rows = np.delete(rows, stray[0])
        if (np.diff(times.seconds[rows]) < 0).any():
            table.note("rows were sorted by time.")
        rows = rows[::-1] if self.steps.options.duplicates == "last" else rows
        return np.asarray(rows[np.argsort(times.seconds[rows], kind="stable")])

    def _moved_on(self, row: Row, latest: float, times: Times, stamps: Stamps) -> Row:
        """With its time past any midnight, new year or change of the clocks that lies behind it."""
        steps, timezone = self.steps, self.steps.options.timezone
        at, offset, period = float(row.seconds), float(row.offset), {"clock": DAY, "day": 365 * DAY}.get(stamps.has)
        while period and at + steps.turns < latest - period / 2:
            steps.turns += period
        if at <= latest < at + HOUR and timezone and times.dated and np.isnan(stamps.offset).all():
            later = min(offset, float(local_offsets(np.array([at + HOUR]), [times], timezone)[0]))
            at, offset = at + offset - later, later
        return row._replace(seconds=round(at + steps.turns, 3), offset=offset)
