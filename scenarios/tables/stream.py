"""What `read_log` would give, as a series of short `Log`s. Standard input is read row by row, in constant memory.

    for part in read_steps("-", log.columns, log.dt, log.options, row_step=log.row_step):
        ...  # part.values, part.clock, part.weekday, part.stamps(), part.notes

A stream cannot be sorted or looked through first. Its rows must come in the order of time, and it takes `changes_only`
from the options.
"""

from __future__ import annotations

import io
import itertools
import sys
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from ...privacy import InputError
from ...privacy.checks import Array
from ...privacy.clock import DAY, HOUR
from ...privacy.errors import listing
from ..spec.occupancy import ReadOptions
from .cells import BOOKED, Table, Unsettled
from .columns import Column
from .grid import MAX_FILLED, own_phase, resampled
from .log import Log, on_grid
from .pace import JITTER, NEAR, Pace, outages, round_step
from .pipe import Pipe
from .points import distinct_titles
from .readings import readings
from .rooms import combined
from .schema import Group, Schema, groups_of, sniff
from .series import Reader, is_on_change
from .sources import STDIN, Source, is_path, read_table
from .times import Times, local_offsets, read_times, time_columns, timed_rows, wall_clock
from .words import identifier_title, key, quantity_title, room_title, value_title


def read_steps(
    source: Source,
    columns: Sequence[Column | str],
    dt: float,
    options: ReadOptions | None = None,
    *,
    row_step: float | None = None,
) -> Iterator[Log]:
    """Consecutive parts of the log, with the given columns in their order, each as soon as its steps are complete.

    A column is found by its `title`, and in a long table by its `room` too; a string stands for a title. A step is
    complete when a later one begins, or at once if it is a wide table's last row by the rows' spacing. `row_step`
    gives that spacing before two rows have shown it. Each part has the notes that are new. A file or a DataFrame
    comes as one part.
    """
    wanted, options = [Column(one, one) if isinstance(one, str) else one for one in columns], options or ReadOptions()
    labels = {one.name: one.unit.split("|") for one in wanted if one.role == "category"} | (options.labels or {})
    options = options.model_copy(update={"labels": labels, "changes_only": options.changes_only or False})
    if not is_path(source) or str(source) != "-":
        yield _whole(read_table(source, options), wanted, dt, options, row_step)
        return
    titles = [title for one in wanted for title in (one.title, one.title.partition(" (")[0])] + ["value", "_value"]
    pipe = Pipe(cast(io.BufferedIOBase, sys.stdin.buffer), titles, options)
    stream, told = _Stream(wanted, dt, row_step), 0
    for ended in itertools.chain(pipe.read(stream.add), [True]):
        if part := stream.complete_steps(ended):
            notes = [stream.read_line, *pipe.notes]
            yield replace(part, notes=notes[told:] + part.notes)
            told = len(notes)
    if not told:
        raise _no_rows(pipe.source, wanted)


def _no_rows(source: str, columns: Sequence[Column]) -> InputError:
    return InputError(f"{source}: has no rows for {listing(repr(column.name) for column in columns)}")


def _place(table: Table, column: Column) -> tuple[str, int]:
    """The quantity that a column is in a stacked table, and where its values are."""
    present = key(column.title) in map(key, table.header)
    if not present and column.title == "booked":
        return "", BOOKED
    if present or not (table.habits.options.quantity_column or any(map(quantity_title, table.header))):
        return "", table.find(column.title)
    for j, title in enumerate(table.header):
        if column.title.endswith(f" {title}") and not quantity_title(title):
            return column.title.removesuffix(f" {title}"), j
    return column.title, next((j for j, title in enumerate(table.header) if value_title(title)), len(table.header) - 1)


def _locate(table: Table, columns: Sequence[Column]) -> list[tuple[str, int]] | None:
    """Each column's place, once the table shows which columns name the wanted rooms and quantities."""
    table.header = distinct_titles(table)
    places = [_place(table, column) for column in columns]
    titled = [j for j, title in enumerate(table.header) if room_title(title) or identifier_title(title)]
    free = sorted({*titled, *(j for j in range(len(table.header)) if table.kind(j) == "word")} - {j for _, j in places})
    found = {}
    for option, names in ("room_column", [one.room for one in columns]), ("quantity_column", [q for q, _ in places]):
        choices = (keys for size in (1, 2, 3) for keys in itertools.combinations(free, size))
        keys = (
            next((keys for keys in choices if _names(table, keys) & set(map(key, names))), None) if any(names) else ()
        )
        found[option] = getattr(table.habits.options, option) or (keys is not None and table.option_for(keys))
    if not all(found.values()):
        return None
    table.habits.settle(**found)
    return places


def _names(table: Table, keys: Sequence[int]) -> set[str]:
    rows = np.unique(combined(table, keys), return_index=True)[1]
    return {key(" ".join(table.text(j)[row] for j in keys)) for row in rows} - {""}


def _group(groups: Sequence[Group], column: Column, quantity: str) -> Group | None:
    return next((g for g in groups if (key(g.room), key(g.quantity)) == (key(column.room), key(quantity))), None)


def _whole(table: Table, columns: Sequence[Column], dt: float, options: ReadOptions, row_step: float | None) -> Log:
    if not (places := _locate(table, columns)):
        raise _no_rows(table.source, columns)
    reader = Reader(table, [j for _, j in places if j != BOOKED])
    if not reader.schema.time:
        raise InputError(f"{table.source}: has no time column; set time_column")
    series = {}
    for column, (quantity, j) in zip(columns, places):
        group, j = (
            _group(reader.groups, column, quantity),
            j if j != BOOKED or reader.schema.end else table.find("booked"),
        )
        series[column] = [replace(reader.read(column, group, j), pace=Pace("even", row_step))] if group else []
    if not any(series.values()):
        raise _no_rows(table.source, columns)
    return replace(on_grid(series, dt, options, []), columns=tuple(columns))


class _Stream:
    """Reads each batch by the schema of the first. It keeps only the readings that open steps need."""

    def __init__(self, columns: Sequence[Column], dt: float, spacing: float | None) -> None:
        self.columns, self.dt, self.spacing = tuple(columns), dt, spacing
        self.schema: Schema | None = None
        self.kept = [np.zeros((2, 0)) for _ in columns]  # times and values
        self.latest: dict[tuple[str, str], float] = {}  # of each group
        self.shift: float | None = None
        self.next = self.done = self.late = 0
        self.turns, self.last = 0.0, -np.inf

    def _sniff(self, table: Table) -> None:
        if places := _locate(table, self.columns):
            self.places = [(quantity, table.find("booked") if j == BOOKED else j) for quantity, j in places]
            table.habits.settle(end_column="none")
            if not time_columns(table, {j for _, j in places}):
                raise Unsettled(f"{table.source}: has no time column; set time_column")
            self.schema = sniff(table, [j for _, j in places])[1]
            self.title, self.habits = table.time_title(self.schema.time), table.habits
            self.changes = [is_on_change(column, table.habits.options.changes_only) for column in self.columns]
            titles = listing(dict.fromkeys(repr(column.title) for column in self.columns), 4)
            self.read_line = f"Read {table.source} row by row: time in {self.title!r}, readings in {titles}."

    def add(self, table: Table) -> bool:
        """Take in a batch of rows. Says that the stream has not ended."""
        if not self.schema:
            self._sniff(table)
        if not self.schema or not len(table := timed_rows(table, self.schema.time)):
            return False
        stamps, all_groups = wall_clock(table, self.schema.time), groups_of(table, self.schema)
        times = read_times(table, self.schema.time, stamps, [])
        groups = [_group(all_groups, column, quantity) for column, (quantity, _) in zip(self.columns, self.places)]
        read = [
            (k, group.rows, readings(table, j, group.rows, column.name, self.schema.status))
            for k, (column, group, (_, j)) in enumerate(zip(self.columns, groups, self.places))
            if group
        ]
        before = self.last
        fresh = self._in_order(table, times, stamps.has, {i: g for g in set(groups) if g for i in g.rows.tolist()})
        ends = outages(np.unique([before, *times.seconds[fresh]]), self.habits.options.max_hold)
        for k, rows, values in read:
            news = fresh[rows] & (table.filled(self.places[k][1])[rows] if self.changes[k] else True)
            self.kept[k] = np.hstack([self.kept[k], [times.seconds[rows][news], values[news]]])
        for k in np.flatnonzero(self.changes).tolist() if np.isfinite(ends).any() else ():
            both = np.hstack([self.kept[k], [ends, ends * np.nan]])
            self.kept[k] = both[:, np.argsort(both[0])[np.isinf(ends).sum() :]]
        if fresh.any():  # a step takes the offset of the row before it, so each change of the offset is remembered
            at, offset = times.seconds[fresh], times.offset[fresh]
            if np.isfinite(before):
                at, offset = np.append(self.times.seconds, at), np.append(self.times.offset, offset)
            changed = np.diff(offset, prepend=np.nan) != 0
            self.times: Times = replace(times, seconds=at[changed], offset=offset[changed])
        return False

    def _in_order(self, table: Table, times: Times, has: str, groups: dict[int, Group]) -> Array:
        """Which rows are new. Their times are moved past any midnight, new year or change of the clocks behind them."""
        options, fresh = table.habits.options, np.zeros(len(table), dtype=bool)
        period = {"clock": DAY, "day": 365 * DAY}.get(has)
        for i, group in sorted(groups.items()):
            whose = key(group.room), key(group.quantity)
            at, latest = float(times.seconds[i]), self.latest.get(whose, -np.inf)
            if period and at + self.turns < latest - period / 2:
                self.turns += period
            if at <= latest < at + HOUR and options.timezone and times.dated:
                later = min(times.offset[i], local_offsets(np.array([at + HOUR]), [times], options.timezone)[0])
                at, times.offset[i] = at + times.offset[i] - later, later
            at = times.seconds[i] = round(at + self.turns, 3)
            if at < latest or (at == latest and options.duplicates != "first"):
                remedy = "set timezone if the clocks went back, or give the file's path"
                problem = f"is not later than the row before, and a stream cannot be sorted; {remedy}"
                raise table.time_error(i, times.columns, problem)
            if self.latest and (steps := (at - self.last) / self.dt) > max(MAX_FILLED, 50 * self.done):
                raise table.time_error(
                    i, times.columns, f"comes {steps:,.0f} steps after the row before; correct its date"
                )
            closer = not self.spacing or (self.done < 3 and at - latest < 0.55 * self.spacing)  # the first may be a gap
            if closer and 0 < at - latest < np.inf and not any(self.changes[k] for k in self._columns_of(group)):
                self.spacing = round_step(at - latest)
            if (
                self.shift is not None
                and (behind := self.next - self._local(np.array(at), self.changes[0]) // self.dt) > 0
            ):
                if behind > 1 or len(self.latest) > 1:
                    raise table.time_error(
                        i, times.columns, "is earlier than a step that is already complete; sort the rows"
                    )
                self.late += 1
            fresh[i], self.latest[whose], self.last = at > latest, at, max(at, self.last)
        return fresh

    def _columns_of(self, group: Group) -> list[int]:
        return [k for k, column in enumerate(self.columns) if _group([group], column, self.places[k][0])]

    def _local(self, seconds: Array, on_change: bool) -> Array:
        """Times on the clock of the steps. Those of polled rows lose their jitter."""
        local, spacing = seconds + (self.shift or 0), self.spacing or self.dt
        nearest = np.round(local / spacing) * spacing
        snapped = np.where(np.abs(local - nearest) <= JITTER * spacing, nearest, local + NEAR * min(spacing, self.dt))
        return np.asarray(local if on_change else snapped + 1e-9 * self.dt)

    def complete_steps(self, ended: bool) -> Log | None:
        """The steps that no later row can change, if there are new ones."""
        if not self.latest or not (self.spacing or ended or all(self.changes)):
            return None
        dt, spacing, polled = self.dt, self.spacing or self.dt, not all(self.changes)
        if self.shift is None:
            first, offset = self.times.seconds[0], self.times.offset[0]
            self.shift = offset - (own_phase(first + offset, dt) if polled and spacing == dt else 0)
            first = min([first, *(kept[0, 0] for kept in self.kept if kept.size)])
            self.next = int(self._local(np.array(first), not polled) // dt)
        now = float(self._local(np.array(self.last), not polled))
        wide = len({(column.room, quantity) for column, (quantity, _) in zip(self.columns, self.places)}) == 1
        until = max(int((now + spacing if polled and (wide or ended) else now) // dt), int(now // dt) + ended)
        if until <= self.next:
            return None
        values = np.full((until - self.next, len(self.columns)), np.nan)
        for k, (column, kept, on_change) in enumerate(zip(self.columns, self.kept, self.changes)):
            if kept.size:
                local, how = self._local(kept[0], on_change), "commonest" if column.role == "category" else "mean"
                steps = resampled(
                    local, kept[1], Pace("changes" if on_change else "even", spacing), dt, how, until * dt
                )
                new = (steps.index >= self.next) & (steps.index < until)
                values[steps.index[new] - self.next, k] = steps.values[new]
                self.kept[k] = kept[:, max(0, int(np.searchsorted(local, until * dt)) - 1) :]
        seconds = np.arange(self.next, until) * dt - self.shift
        late = [f"{STDIN}: {self.late} rows came after their step, and were left out."] if self.late else []
        self.next, self.done, self.late = until, self.done + len(values), 0
        times, options = self.times, self.habits.options
        return Log(
            columns=self.columns,
            values=values,
            dt=dt,
            seconds=seconds,
            offset=local_offsets(seconds, [times], options.timezone),
            dated=times.dated,
            zoned=times.zoned,
            time_title=self.title,
            notes=late,
            row_step=self.spacing,
            changes_only=any(self.changes),
            labels={name: tuple(words) for name, words in self.habits.labels.items()},
            options=options,
        )
