"""What a table holds: its time, its rooms and each column's role. Occupancy, logs and `inspect` all start here."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...privacy import InputError, checks
from ...privacy.checks import Array
from ...privacy.clock import DAY, HOUR
from ...privacy.errors import listing
from ..spec.occupancy import ReadOptions
from .cells import Table
from .grid import duration
from .pace import LONGEST_PAUSE, Pace, find_pace, records_changes, refuse_strays
from .roles import Role, column_roles
from .rooms import combined, is_quantity, key_columns, likely_key, refuse_hidden_rooms, repeats
from .stamps import Stamps
from .times import Times, label, read_times, time_columns, wall_clock
from .words import index_title


@dataclass(frozen=True)
class Group:
    """The rows of one room, or of one quantity in one room, by rising time. A wide table is one group with no name."""

    room: str
    quantity: str
    rows: Array
    seconds: Array


@dataclass(frozen=True)
class Survey:
    table: Table
    times: Times
    keys: list[int]
    groups: list[Group]
    pace: Pace
    wanted: Collection[int]

    @cached_property
    def roles(self) -> list[Role]:
        given = {j: Role("time" if len(self.times.columns) == 1 else "part of the time") for j in self.times.columns}
        given |= {j: Role("quantity" if self.has_quantities and self._is_quantity(j) else "room") for j in self.keys}
        return column_roles(self.table, self.times, given, self.wanted)

    @property
    def has_quantities(self) -> bool:
        return bool(self.groups[0].quantity)

    def _is_quantity(self, j: int) -> bool:
        return is_quantity(self.table.header[j])

    def place(self, row: int) -> str:
        stamp = f" ({label(self.table, self.times.columns, row)})" if self.times.columns else ""
        return f"{self.table.source}, row {self.table.lines[row]}{stamp}"

    def paced(self, readings: Sequence[tuple[Array, Array]], changes_only: bool | None) -> Pace:
        """The pace, now that the values are known. `readings` holds the times and values of each group in use."""
        if not self.times.columns or changes_only is False:
            return self.pace
        if not changes_only and not records_changes(self.pace, readings):
            return self.pace
        longest = max(float(np.diff(seconds).max(initial=0)) for seconds, _ in readings)
        if longest > LONGEST_PAUSE and not changes_only:
            group = max(self.groups, key=lambda group: np.diff(group.seconds).max(initial=0))
            raise InputError(
                f"{self.place(group.rows[np.diff(group.seconds).argmax() + 1])}: comes {duration(longest)} after the "
                "row before; correct its date, or set changes_only to true if the value held so long"
            )
        self.table.note(
            f"was read as a log of changes: each value holds until the next, at most {duration(longest)}"
            + ("." if changes_only else "; set changes_only to false if rows are missing instead.")
        )
        return Pace("changes", self.pace.step if self.pace.kind == "even" else None)

    def uneven(self) -> InputError:
        """The refusal of rows that have no step of their own."""
        group = max(self.groups, key=lambda group: len(group.rows))
        steps = np.diff(group.seconds)
        if not len(steps):
            return InputError(f"{self.table.source}: has one time only; set dt")
        usual = float(np.quantile(steps, 0.5, method="lower"))
        i = int(np.argmax(np.abs(steps / usual - np.maximum(np.round(steps / usual), 1)) > 0.02))
        return InputError(
            f"{self.place(group.rows[i + 1])}: comes {steps[i]:g} s after the row before, but other rows are "
            f"{usual:g} s apart; set dt to resample"
        )

    def summary(self, what: str) -> str:
        """How the table was read, to follow the word "Read"."""
        table = self.table

        def titles(columns: Sequence[int]) -> str:
            return " + ".join(repr(table.title(j)) for j in columns)

        parts = [f"{len(table):,} row{'s' * (len(table) > 1)}"]
        if self.times.columns:
            first, last = (label(table, self.times.columns, int(f(self.times.seconds))) for f in (np.argmin, np.argmax))
            parts[0] += f" {duration(self.pace.step)} apart" if self.pace.kind == "even" and self.pace.step else ""
            parts[0] += f" from {first} to {last}"
        parts.append(f"time in {titles(self.times.columns)}" if self.times.columns else "no time column")
        parts += [f"rooms in {titles(self.keys)}"] * bool(self.keys)
        return f"{table.source}: {', '.join(parts)}, {what}"


def read_line(summaries: Sequence[str]) -> str:
    """The one line that says how the sources were read."""
    more = f", and {len(summaries) - 2} more files" if len(summaries) > 3 else ""
    return f"Read {'; '.join(summaries[:2] if more else summaries)}{more}."


def survey(table: Table, options: ReadOptions, dt: float | None, wanted: Collection[int] = ()) -> Survey:
    """`wanted` are the columns that the user named as readings, so they are neither times nor rooms."""
    named = table.find_all(options.room_column) if options.room_column else []
    when = time_columns(table, options.time_column, {*wanted, *named})
    stamps = wall_clock(table, when, options.time_unit) if when else None
    instants = stamps.wall - np.nan_to_num(stamps.offset) if stamps else None
    keys = key_columns(table, instants, options.room_column, {*wanted, *when})
    members = _members(table, keys)
    if stamps is None:
        if len(members) > 1:
            raise InputError(f"{table.source}: a table with a room column needs a time column too; set time_column")
        times = Times(np.arange(len(table), dtype=float), np.zeros(len(table)), [])
    else:
        if not keys:
            _spread_hours(table, stamps, when)
        times = read_times(table, when, stamps, members, options)
    ordered = [_in_order(table, times, rows, keys, options) for rows in members]
    if when and not keys and not options.room_column and len(ordered[0]) == len(table):
        refuse_hidden_rooms(table, times.seconds, {*wanted, *when}, len(wanted))
    pace, seconds = find_pace([times.seconds[rows] for rows in ordered], dt if when else None, times.offset[0])
    if pace.moved >= 0.5:
        table.note(f"times were moved by up to {duration(pace.moved)}, onto steps of {duration(pace.step or 0)}.")
    if times.dated and not times.zoned and pace.kind == "even" and pace.step:
        _note_spring(table, seconds[0], pace.step)
    quantity = [j for j in keys if is_quantity(table.header[j]) and j not in named]
    spelling = {j: table.labels(j) for j in keys}

    def name(columns: Sequence[int], row: int) -> str:
        return " ".join(spelling[j][1][spelling[j][0][row]] for j in columns)

    rooms = [j for j in keys if j not in quantity]
    groups = [Group(name(rooms, rows[0]), name(quantity, rows[0]), rows, at) for rows, at in zip(ordered, seconds)]
    return Survey(table, times, keys, groups, pace if when else replace(pace, step=None), wanted)


def _note_spring(table: Table, seconds: Array, step: float) -> None:
    resumed = seconds[1:][np.diff(seconds) == HOUR + step]
    sunday = (resumed // DAY + 3) % 7 == 6
    if (sunday & (resumed % DAY >= 2 * HOUR) & (resumed % DAY <= 4 * HOUR)).any():
        table.note("an hour is missing early on a Sunday; if the clocks went forward, set timezone.")


def _members(table: Table, keys: Sequence[int]) -> list[Array]:
    for j in keys:
        codes, names = table.labels(j)
        if "" in names:
            raise table.error(int(np.argmax(codes == names.index(""))), j, "the room is missing")
    if not keys:
        return [np.arange(len(table))]
    codes = combined(table, keys)
    checks.within_limit(f"{table.source}: rooms in {table.title(keys[0])!r}", codes.max() + 1, checks.MAX_ZONES)
    return np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])


def _spread_hours(table: Table, stamps: Stamps, when: Sequence[int]) -> None:
    """Simulators number their steps and give only the hour. Equal runs of rows then divide each hour."""
    counters = [j for j, title in enumerate(table.header) if "step" in title.casefold() and index_title(title)]
    if not counters or table.kind(when[-1]) != "number" or (stamps.wall % HOUR).any() or not repeats(stamps.wall):
        return
    starts = np.flatnonzero(np.diff(stamps.wall, prepend=np.nan))
    sizes = np.diff(starts, append=len(table))
    if np.ptp(sizes) == 0 and sizes[0] > 1 and len(set(table.text(counters[0])[: sizes[0]])) == sizes[0]:
        stamps.wall = stamps.wall + np.arange(len(table)) % sizes[0] * HOUR / sizes[0]
        table.note(f"each hour has {sizes[0]} numbered rows, which were taken as equal steps of it.")


def _in_order(table: Table, times: Times, rows: Array, keys: Sequence[int], options: ReadOptions) -> Array:
    """A group's rows by rising time, with one for each time."""
    seconds = times.seconds[rows]

    def refuse(i: int, problem: str) -> InputError:
        return table.error(rows[i], times.columns[0], f"{label(table, times.columns, rows[i])!r} {problem}")

    if times.dated:
        refuse_strays(seconds, refuse)
    if (np.diff(seconds) > 0).all():
        return rows
    order = np.argsort(seconds, kind="stable")
    twice = np.diff(seconds[order]) == 0
    if not twice.any():
        table.note("rows were sorted by time.")
    elif options.duplicates == "error":
        first, second = rows[order[twice.argmax() :][:2]]
        raise InputError(
            f"{table.source}, row {table.lines[second]}: the time {label(table, times.columns, second)!r} is also on "
            f"row {table.lines[first]}. {_remedy(table, times, keys, seconds[order][1:][twice])}"
        )
    else:
        table.note(f"of rows with the same time, the {options.duplicates} was kept.")
    return np.asarray(
        rows[order[np.append(True, ~twice) if options.duplicates == "first" else np.append(~twice, True)]]
    )


def _remedy(table: Table, times: Times, keys: Sequence[int], repeated: Array) -> str:
    """What to do about repeated times. It names no option that would drop a room or a step."""
    keep = 'set duplicates to "first" or "last"'
    if (j := likely_key(table, times.seconds, keys, times.columns)) is not None:
        titles = listing(table.title(k) for k in sorted([*keys, j])).replace(", ", ",")
        return f"If column {table.title(j)!r} tells the rooms apart, set room_column to {titles!r}"
    if times.dated and not times.zoned and (repeated[0] + HOUR) % DAY < 5 * HOUR and _one_night(repeated):
        return f"If the clocks went back, set timezone; if not, {keep}"
    if 4 * len(repeated) < len(table) or len(repeated) < 2:
        return f"To keep one of them, {keep}"
    return (
        "Many times repeat. If a column tells the rooms apart, set room_column. If the rows are steps that the time "
        f'is too coarse to tell apart, set time_column to "none", and dt. If they are copies, {keep}'
    )


def _one_night(repeated: Array) -> bool:
    return bool(np.ptp(repeated[repeated < repeated[0] + 30 * DAY]) <= HOUR)
