"""Sniff a table once into a `Schema`, which says what each column is for. Logs, streams and counts are read by it."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from ...privacy import InputError, checks
from ...privacy.checks import Array
from .bookings import end_columns, people_columns
from .cells import Table
from .faults import status_columns
from .roles import Role, column_roles
from .rooms import combined, key_columns, refuse_hidden_rooms
from .times import spread_hours, time_columns, timed_rows, wall_clock
from .words import ROOM, words


@dataclass(frozen=True)
class Schema:
    """Positions of columns, and every column's role.

    A wide table has neither `rooms` nor `quantities`. Only a table of bookings has an `end`.
    """

    time: tuple[int, ...]
    end: list[int]
    rooms: list[int]
    quantities: list[int]
    status: list[int]
    roles: list[Role]

    @property
    def keys(self) -> list[int]:
        """The columns that say whose each row is."""
        return sorted(self.rooms + self.quantities)


@dataclass(frozen=True, eq=False)
class Group:
    """The rows of one room, or of one quantity in one room. A wide table is one group with no name."""

    room: str
    quantity: str
    rows: Array


def sniff(table: Table, wanted: Collection[int] = ()) -> tuple[Table, Schema]:
    """The rows that have a time, and their schema. The choices are written into the table's options as well.

    `wanted` are the columns that the user named as readings, so they are neither times nor rooms.
    """
    options = table.habits.options
    named = table.find_all(options.room_column) if options.room_column else []
    time = tuple(time_columns(table, {*wanted, *named}))
    table = timed_rows(table, time)
    stamps = wall_clock(table, time) if time else None
    wall = stamps.wall - np.nan_to_num(stamps.offset) if stamps else None
    status = status_columns(table, {*wanted, *time})
    given = dict.fromkeys(time, Role("time" if len(time) == 1 else "part of the time"))
    given |= dict.fromkeys(status, Role("status"))
    if end := end_columns(table, time) if time else []:
        titled = [j for j, title in enumerate(table.header) if (ROOM | {"resource"}) & set(words(title))]
        rooms, quantities = named if options.room_column else titled[:1], list[int]()
        given = dict.fromkeys(range(len(table.header)), Role("detail of a booking")) | given
        given |= dict.fromkeys(end, Role("end")) | dict.fromkeys(people_columns(table, rooms), Role("count"))
    else:
        rooms, quantities = key_columns(table, wall, {*wanted, *time, *status})
        if wall is not None and not rooms + quantities:
            spread_hours(table, time)
            refuse_hidden_rooms(table, wall, {*wanted, *time}, wanted)
    given |= dict.fromkeys(rooms, Role("room")) | dict.fromkeys(quantities, Role("quantity"))
    roles = column_roles(table, time, given, wanted)
    chosen = {"time": time, "end": end, "room": rooms, "quantity": quantities, "status": status}
    table.habits.settle(**{f"{role}_column": table.option_for(columns) for role, columns in chosen.items()})
    return table, Schema(time, end, rooms, quantities, status, roles)


def groups_of(table: Table, schema: Schema) -> list[Group]:
    """The table's rows by room and quantity, in the order of first appearance."""
    if not schema.keys:
        return [Group("", "", np.arange(len(table)))]
    for j in schema.quantities or ([] if schema.end else schema.rooms):
        codes, names = table.labels(j)
        if "" in names:
            raise table.error(int(np.argmax(codes == names.index(""))), j, "the room is missing")
    codes = combined(table, schema.keys)
    checks.within_limit(f"{table.source}: rooms in {table.title(schema.keys[0])!r}", codes.max() + 1, checks.MAX_ZONES)
    members = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    if len(members) > 1 and not schema.time:
        raise InputError(f"{table.source}: a table with a room column needs a time column too; set time_column")

    def name(columns: Sequence[int], row: int) -> str:
        return " ".join(names[own[row]] for own, names in map(table.labels, columns)).strip()

    return [Group(name(schema.rooms, rows[0]), name(schema.quantities, rows[0]), rows) for rows in members]
