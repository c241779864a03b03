"""What `read_log` would give, as a series of short `Log`s. Standard input is read row by row, in constant memory.

    for part in read_steps("-", log.columns, log.dt, log.options, row_step=log.row_step):
        ...  # part.values, part.clock, part.weekday, part.stamps(), part.notes

A stream cannot be sorted or looked through first. Its rows must come in the order of time, and it takes `changes_only`
from the options.
"""

from __future__ import annotations

import io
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
from .locating import Place, locate
from .log import Log, on_grid
from .pace import JITTER, NEAR, Pace, outages, round_step
from .pacing import is_on_change
from .pipe import Pipe
from .readings import readings
from .schema import groups_of, sniff
from .series import Reader
from .sources import STDIN, Source, is_path, read_table
from .times import Times, local_offsets, read_times, time_columns, timed_rows, wall_clock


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
    stream: _Stream | None = None

    def take(table: Table) -> None:
        nonlocal stream
        if not stream:
            table.habits.settle(end_column="none")
            places = locate(table, wanted)
            stream = _Stream(table, places, dt, row_step) if places else None
        if stream:
            stream.add(table)

    for _ in pipe.read(take):
        yield from stream.complete_steps(pipe.notes) if stream else ()
    if not stream or not stream.latest:
        raise _no_rows(STDIN, wanted)
    yield from stream.complete_steps(pipe.notes, ended=True)


def _no_rows(source: str, columns: Sequence[Column]) -> InputError:
    return InputError(f"{source}: has no rows for {listing(repr(column.name) for column in columns)}")


def _whole(table: Table, columns: Sequence[Column], dt: float, options: ReadOptions, row_step: float | None) -> Log:
    if not (places := locate(table, columns)):
        raise _no_rows(table.source, columns)
    reader = Reader(table, {place.j for place in places} - {BOOKED}, row_step)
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
    return replace(on_grid(series, dt, options, []), columns=tuple(columns))


class _Stream:
    """Reads each batch by the schema of the first. It keeps only the readings that open steps need."""

    def __init__(self, first: Table, places: list[Place], dt: float, spacing: float | None) -> None:
        wanted = {place.j for place in places}
        if not time_columns(first, wanted):
            raise Unsettled(f"{STDIN}: has no time column; set time_column")
        self.schema, self.habits = sniff(first, wanted)[1], first.habits
        self.places, self.dt, self.spacing, self.title = places, dt, spacing, first.time_title(self.schema.time)
        self.on_change = {one.whose: is_on_change(one.column, first.habits.options.changes_only) for one in places}
        self.kept = [np.zeros((2, 0)) for _ in places]  # each column's times and values
        self.latest: dict[tuple[str, str], float] = {}  # the time of each group's last row
        self.offsets: list[tuple[float, float]] = []  # each new offset from UTC, and since when it holds
        self.times = Times(np.zeros(0), np.zeros(0), self.schema.time)  # of the last batch
        self.turns, self.last = 0.0, -np.inf  # the days or years that have passed unwritten, and the latest time
        self.shift: float | None = None  # from the rows' times to those of the steps
        self.next = self.done = self.late = self.told = 0  # the open step; counts of steps, late rows and notes

    def add(self, table: Table) -> None:
        """Take in a batch of rows. Nothing changes until all its cells are read, since they may be `Unsettled`."""
        if not len(table := timed_rows(table, self.schema.time)):
            return
        stamps, groups = wall_clock(table, self.schema.time), groups_of(table, self.schema)
        rows = {place: group.rows for place in self.places if (group := place.group(groups))}
        values = {one: readings(table, one.j, rows[one], one.column.name, self.schema.status) for one in rows}
        self.times, before = read_times(table, self.schema.time, stamps, []), self.last
        fresh = np.zeros(len(table), dtype=bool)
        for i, whose in sorted({i: place.whose for place in rows for i in rows[place].tolist()}.items()):
            self._move_on(i, self.latest.get(whose, -np.inf), stamps.has)
            fresh[i] = self._admit(table, i, whose)
        ends = outages(np.unique([before, *self.times.seconds[fresh]]), self.habits.options.max_hold)
        for k, place in enumerate(self.places):
            parts, on_change = [self.kept[k]], self.on_change[place.whose]
            if place in rows:
                news = (fresh & table.filled(place.j) if on_change else fresh)[rows[place]]
                parts.append(np.array([self.times.seconds[rows[place]], values[place]])[:, news])
            if on_change:
                parts += [np.array([[end], [np.nan]]) for end in ends[np.isfinite(ends)]]
            kept = np.hstack(parts)
            self.kept[k] = kept[:, np.argsort(kept[0])]

    def _move_on(self, i: int, latest: float, has: str) -> None:
        """Move a row's time past any midnight, new year or change of the clocks that lies behind it."""
        times, timezone = self.times, self.habits.options.timezone
        at, period = float(times.seconds[i]), {"clock": DAY, "day": 365 * DAY}.get(has)
        if period and at + self.turns < latest - period / 2:
            self.turns += period
        if at <= latest < at + HOUR and timezone and times.dated:
            later = min(times.offset[i], local_offsets(np.array([at + HOUR]), [times], timezone)[0])
            at, times.offset[i] = at + times.offset[i] - later, later
        times.seconds[i] = round(at + self.turns, 3)

    def _admit(self, table: Table, i: int, whose: tuple[str, str]) -> bool:
        """Whether a row is new. One that is out of order is refused."""
        at, offset, time = float(self.times.seconds[i]), float(self.times.offset[i]), self.schema.time
        apart, ahead = at - self.latest.get(whose, -np.inf), (at - self.last) / self.dt
        if apart < 0 or (apart == 0 and self.habits.options.duplicates != "first"):
            remedy = "set timezone if the clocks went back, or give the file's path"
            raise table.time_error(
                i, time, f"is not later than the row before, and a stream cannot be sorted; {remedy}"
            )
        if self.latest and ahead > max(MAX_FILLED, 50 * self.done):
            raise table.time_error(i, time, f"comes {ahead:,.0f} steps after the row before; correct its date")
        closer = not self.spacing or (self.done < 3 and apart < 0.55 * self.spacing)  # the first may be a gap
        if closer and 0 < apart < np.inf and not self.on_change[whose]:
            self.spacing = round_step(apart)
        behind = 0 if self.shift is None else self.next - self._local(at, self.on_change[whose]) // self.dt
        if behind > (len(self.on_change) == 1):  # only a wide table's step is closed early, by its spacing
            raise table.time_error(i, time, "is earlier than a step that is already complete; sort the rows by time")
        self.late += int(behind > 0)
        if not self.offsets or self.offsets[-1][1] != offset:
            self.offsets.append((at, offset))
        self.latest[whose], self.last = at, max(at, self.last)
        return apart > 0

    def _local(self, seconds: Array | float, on_change: bool) -> Array:
        """Times on the clock of the steps. Those of polled rows lose their jitter."""
        local, spacing = np.add(seconds, self.shift or 0), self.spacing or self.dt
        nearest = np.round(local / spacing) * spacing
        snapped = np.where(np.abs(local - nearest) <= JITTER * spacing, nearest, local + NEAR * min(spacing, self.dt))
        return np.asarray(local if on_change else snapped + 1e-9 * self.dt)

    def complete_steps(self, notes: list[str], ended: bool = False) -> Iterator[Log]:
        """The steps that no later row can change, if there are new ones, with those of the `notes` that are new."""
        dt, spacing, polled = self.dt, self.spacing or self.dt, not all(self.on_change.values())
        if not self.latest or (polled and not self.spacing and not ended):
            return
        if self.shift is None:
            first, offset = self.offsets[0]
            self.shift = offset - (own_phase(first + offset, dt) if polled and spacing == dt else 0)
            self.next = int(self._local(min(kept[0].min(initial=first) for kept in self.kept), not polled) // dt)
        now = float(self._local(self.last, not polled))
        until = int(now // dt) + ended
        if polled and (ended or len(self.on_change) == 1):
            until = max(until, int((now + spacing) // dt))
        if until > self.next:
            yield self._log(np.transpose([self._values(k, until) for k in range(len(self.places))]), notes)

    def _values(self, k: int, until: int) -> Array:
        """A column's steps up to `until`. Of their readings, only the last is kept."""
        place, kept, values = self.places[k], self.kept[k], np.full(until - self.next, np.nan)
        if kept.size:
            on_change = self.on_change[place.whose]
            local, pace = self._local(kept[0], on_change), Pace("changes" if on_change else "even", self.spacing)
            how = "commonest" if place.column.role == "category" else "mean"
            steps = resampled(local, kept[1], pace, self.dt, how, until * self.dt)
            new = (steps.index >= self.next) & (steps.index < until)
            values[steps.index[new] - self.next] = steps.values[new]
            self.kept[k] = kept[:, max(0, int(np.searchsorted(local, until * self.dt)) - 1) :]
        return values

    def _log(self, values: Array, notes: list[str]) -> Log:
        seconds = (self.next + np.arange(len(values))) * self.dt - (self.shift or 0)
        titles = listing(dict.fromkeys(repr(place.column.title) for place in self.places), 4)
        notes = [f"Read {STDIN} row by row: time in {self.title!r}, readings in {titles}.", *notes]
        new = notes[self.told :]
        if self.late:
            new.append(f"{STDIN}: {self.late} rows came after their step, and were left out.")
        self.next, self.done, self.late, self.told = self.next + len(values), self.done + len(values), 0, len(notes)
        since, offset = np.transpose(self.offsets)
        times, options = replace(self.times, seconds=since, offset=offset), self.habits.options
        return Log(
            columns=tuple(place.column for place in self.places),
            values=values,
            dt=self.dt,
            seconds=seconds,
            offset=local_offsets(seconds, [times], options.timezone),
            dated=times.dated,
            zoned=times.zoned,
            time_title=self.title,
            notes=new,
            row_step=self.spacing,
            changes_only=any(self.on_change.values()),
            labels={name: tuple(words) for name, words in self.habits.labels.items()},
            options=options,
        )
