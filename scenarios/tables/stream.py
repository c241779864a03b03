"""What `read_log` would give, as a series of short `Log`s, row by row and in constant memory.

    for part in read_steps("-", log.columns, log.dt, options, row_step=log.row_step):
        ...  # part.values, part.clock, part.weekday, part.stamps(), part.notes

A stream cannot be sorted or looked through first. Its rows must come in the order of time, and a log that records only
changes needs `changes_only` (see `Log.changes_only`). Otherwise a step's value is the plain mean of its rows.
"""

from __future__ import annotations

import io
import itertools
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from typing import cast

import numpy as np

from ...privacy import InputError, checks
from ...privacy.checks import Array
from ...privacy.clock import DAY, HOUR
from ...privacy.errors import listing
from ..spec.occupancy import ReadOptions
from .cells import Table
from .columns import Column
from .log import Log, own_phase, read_log
from .numbers import numbers
from .pace import JITTER, NEAR, round_step
from .pipe import Pipe
from .rooms import is_quantity
from .sources import STDIN, Source, is_path
from .timeline import MAX_FILLED
from .times import label, time_columns, wall_clock
from .words import identifier_title, key, room_title
from .workbook import SIGNATURES
from .zones import localized, offsets_at, zone_named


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
    gives that spacing before two rows have shown it. Each part has the notes that are new. A DataFrame or a workbook
    comes as one part.
    """
    options = options or ReadOptions()
    wanted = [Column(one, one) if isinstance(one, str) else one for one in columns]
    with ExitStack() as stack:
        stream = None
        if is_path(source):
            piped = str(source) == "-"
            stream = sys.stdin.buffer if piped else stack.enter_context(checks.readable_file(source).open("rb"))
        if stream is None or (not piped and cast(io.BufferedReader, stream).peek(4).startswith(SIGNATURES)):
            yield read_log(source, [f"{one.title}{'@' * bool(one.room)}{one.room}" for one in wanted], dt, options)
            return
        titles = [*(one.title for one in wanted), "value"]
        pipe = Pipe(cast(io.BufferedIOBase, stream), titles, options, STDIN if piped else str(source))
        rows, steps = _Readings(wanted, options), _Stepper(len(wanted), dt, row_step, bool(options.changes_only))
        told = 0
        for batch in itertools.chain(pipe.read(rows.convert), [None]):
            done = steps.finish() if batch is None else [step for row in batch for step in steps.add(*row)]
            if done:
                notes = [rows.read_line, *pipe.notes]
                late = [f"{pipe.source}: {steps.late} rows came after their step, and were left out."]
                seconds, offset, values = map(np.array, zip(*done))
                if options.timezone and rows.dated:
                    offset = offsets_at(seconds, zone_named(options.timezone))
                new, told = notes[told:] + late * bool(steps.late), len(notes)
                steps.late = 0
                yield Log(
                    tuple(wanted), values, dt, seconds, offset, rows.dated, rows.zoned, rows.title, new, steps.spacing
                )


class _Readings:
    """Turns batches of cells into rows of (seconds, offset, values, which columns the row is about, its place)."""

    def __init__(self, columns: Sequence[Column], options: ReadOptions) -> None:
        self.columns, self.options = columns, options
        self.when: list[int] | None = None
        self.dated = self.zoned = False
        self.title = self.read_line = ""
        self.latest: dict[bytes, float] = {}
        self.turns = 0.0

    def _about(self, table: Table) -> tuple[Array, list[int]]:
        """Which rows belong to each column, and where their values are."""
        present, about, places = set(map(key, table.header)), [], []
        quantity = [j for j, title in enumerate(table.header) if is_quantity(title)]
        for column in self.columns:
            rows = np.ones(len(table), dtype=bool)
            if key(column.title) in present or not quantity:
                places.append(table.find(column.title))
            else:
                places.append(table.find("value"))
                rows &= _labelled(table, quantity[:1], column.title)
            if column.room:
                rows &= self._in_room(table, column.room, places[-1])
            about.append(rows)
        return np.array(about).T, places

    def _in_room(self, table: Table, room: str, own: int) -> Array:
        named, titles = self.options.room_column, list(enumerate(table.header))
        found = table.find_all(named) if named else [j for j, title in titles if room_title(title)]
        found = found or [j for j, title in titles if identifier_title(title) and not is_quantity(title)]
        found = found or [j for j, title in titles if table.kind(j) == "word" and not is_quantity(title)]
        if not found:
            raise InputError(f"{table.source}: has no column that names the room {room!r}; set room_column")
        choices = [found] + [[j] for j in found if j != own] * (len(found) > 1 and not named)
        return np.asarray(np.any([_labelled(table, columns, room) for columns in choices], axis=0))

    def convert(self, table: Table) -> list[tuple[float, float, Array, Array, str]]:
        about, places = self._about(table)
        if self.when is None:
            self.when = time_columns(table, self.options.time_column, places)
        if not (when := self.when):
            raise InputError(f"{table.source}: has no time column; set time_column")
        stamps = wall_clock(table, when, self.options.time_unit)
        values = np.where(about, np.column_stack([numbers(table, j) for j in places]), np.nan)

        def refuse(i: int, problem: str) -> InputError:
            return table.error(i, when[0], f"{label(table, when, i)!r} {problem}")

        seconds, offset = localized(stamps, [], self.options.timezone, refuse)
        self.dated, self.zoned = stamps.has == "year", not np.isnan(offset[0])
        self.title = table.header[when[0]] or "time" if len(when) == 1 else "time"
        titles = listing(dict.fromkeys(repr(column.title) for column in self.columns), 4)
        self.read_line = f"Read {table.source} row by row: time in {self.title!r}, readings in {titles}."
        news = about & ~np.column_stack([table.is_empty(j) for j in places]) if self.options.changes_only else about
        out = []
        for i in np.flatnonzero(about.any(axis=1)).tolist():
            whose = about[i].tobytes()
            latest = self.latest.get(whose, -np.inf)
            at, shift = self._after(float(seconds[i]), float(np.nan_to_num(offset[i])), latest, stamps.has)
            if at < latest or (at == latest and self.options.duplicates != "first"):
                remedy = "set timezone if the clocks went back, or give the file's path"
                raise refuse(i, f"is not later than the row before, and a stream cannot be sorted; {remedy}")
            if at > latest:
                self.latest[whose] = at
                out.append((at, shift, values[i], news[i], f"{table.source}, row {table.lines[i]}"))
        return out

    def _after(self, at: float, offset: float, latest: float, has: str) -> tuple[float, float]:
        """A row's time, past any midnight, new year or change of the clocks that lies behind it."""
        period = {"clock": DAY, "day": 365 * DAY}.get(has)
        if period and at + self.turns < latest - period / 2:
            self.turns += period
        if at <= latest < at + HOUR and self.options.timezone and has == "year":
            later = float(offsets_at(np.array([at + HOUR]), zone_named(self.options.timezone))[0])
            return at + max(offset - later, 0), min(offset, later)
        return round(at + self.turns, 3), offset


def _labelled(table: Table, columns: Sequence[int], name: str) -> Array:
    labels = (
        np.array([key(text) for text in names], dtype=object)[codes] for codes, names in map(table.labels, columns)
    )
    return np.array(["_".join(parts) == key(name) for parts in zip(*labels)])


Step = tuple[float, float, Array]


class _Stepper:
    """Gathers rows into steps. It holds only the open step's sums."""

    def __init__(self, width: int, dt: float, spacing: float | None, changes: bool) -> None:
        self.dt, self.spacing, self.changes = dt, spacing, changes
        self.sums, self.weights = np.zeros(width), np.zeros(width)
        self.held, self.until = np.full(width, np.nan), np.full(width, -np.inf)
        self.early: list[tuple[float, float, Array, Array, str]] = []
        self.shift: float | None = None
        self.index = self.late = self.steps = 0
        self.offset, self.last = 0.0, -np.inf
        self.seen = np.full(width, -np.inf)

    def add(self, at: float, offset: float, values: Array, about: Array, place: str) -> list[Step]:
        apart = at - self.seen[about].max(initial=-np.inf)
        closer = self.spacing is None or (self.steps < 3 and apart < 0.55 * self.spacing)  # the first may be a gap
        if closer and not self.changes and 0 < apart < np.inf:
            self.spacing = round_step(apart)
        self.seen[about] = at
        self.early.append((at, offset, values, about, place))
        if self.spacing is None and not self.changes:
            return []
        rows, self.early = self.early, []
        return [step for row in rows for step in self._take(*row)]

    def _take(self, at: float, offset: float, values: Array, about: Array, place: str) -> list[Step]:
        spacing = self.spacing or self.dt
        if opening := self.shift is None:
            self.shift = offset - (own_phase(at + offset, spacing) if spacing == self.dt and not self.changes else 0)
        assert self.shift is not None
        local = at + self.shift
        if not self.changes:
            nearest = round(local / spacing) * spacing
            local = nearest if abs(local - nearest) <= JITTER * spacing else local + NEAR * min(spacing, self.dt)
        index = int(np.floor(local / self.dt + 1e-9))
        if opening:
            self.index, self.last, self.offset = index, local, offset
        if index < self.index:
            if index < self.index - 1 or not about.all():
                raise InputError(f"{place}: is earlier than a step that is already complete; sort the rows by time")
            self.late += 1
            return []
        if index - self.index > max(MAX_FILLED, 50 * self.steps):
            raise InputError(f"{place}: comes {index - self.index:,} steps after the row before; correct its date")
        done = self._close(index)
        self.offset = offset
        if self.changes:
            self._hold(local)
            self.held[about] = values[about]
            return done
        read = ~np.isnan(values)
        self.sums[read] += values[read]
        self.weights += read
        if spacing > self.dt:
            self.held[about], self.until[about] = values[about], index + round(spacing / self.dt)
        self.last = local
        return done + (self._close(int((local + spacing) / self.dt + 1e-9)) if about.all() else [])

    def _hold(self, until: float) -> None:
        read = ~np.isnan(self.held) * max(until - self.last, 0)
        self.sums += np.nan_to_num(self.held) * read
        self.weights += read
        self.last = max(until, self.last)

    def _close(self, index: int) -> list[Step]:
        """Complete the steps before `index`."""
        done = []
        while self.index < index:
            if self.changes:
                self._hold((self.index + 1) * self.dt)
            values = np.where(self.until > self.index, self.held, np.nan)
            np.divide(self.sums, self.weights, out=values, where=self.weights > 0)
            done.append((self.index * self.dt - (self.shift or 0), self.offset, values))
            self.sums[:] = self.weights[:] = 0
            self.index, self.steps = self.index + 1, self.steps + 1
        return done

    def finish(self) -> list[Step]:
        done = [step for row in self.early for step in self._take(*row)]
        if self.shift is None:
            return done
        return done + self._close(int(max(self.last / self.dt + 1 + 1e-9, self.until.max())))
