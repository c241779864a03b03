"""Find the columns of an earlier log in a new table, which may be too short to show its own shape."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .cells import BOOKED, Table
from .columns import Column
from .points import distinct_titles
from .rooms import combined
from .schema import Group
from .words import identifier_title, key, quantity_title, room_title, value_title


@dataclass(frozen=True)
class Place:
    """A column's values are in column `j`, in the rows of its room and, if the table is stacked, of this `quantity`."""

    column: Column
    quantity: str
    j: int

    @property
    def whose(self) -> tuple[str, str]:
        return key(self.column.room), key(self.quantity)

    def group(self, groups: Sequence[Group]) -> Group | None:
        """The group of the column's rows, if it has any."""
        return next((one for one in groups if (key(one.room), key(one.quantity)) == self.whose), None)


def locate(table: Table, columns: Sequence[Column]) -> list[Place]:
    """Each column's place, or nothing if no row is of a wanted room and quantity. The keys go to the options."""
    table.header = distinct_titles(table)
    places, options = [_place(table, column) for column in columns], table.habits.options
    rooms = options.room_column or _naming(table, places, {place.whose[0] for place in places})
    quantities = options.quantity_column or _naming(table, places, {place.whose[1] for place in places})
    if not rooms or not quantities:
        return []
    table.habits.settle(room_column=rooms, quantity_column=quantities)
    return places


def _place(table: Table, column: Column) -> Place:
    options, present = table.habits.options, key(column.title) in map(key, table.header)
    if column.title == "booked" and not present and options.end_column != "none":
        return Place(column, "", BOOKED)
    stacked = options.quantity_column != "none" and (options.quantity_column or any(map(quantity_title, table.header)))
    if present or not stacked:
        return Place(column, "", table.find(column.title))
    for j, title in enumerate(table.header):
        if column.title.endswith(f" {title}") and not quantity_title(title):
            return Place(column, column.title.removesuffix(f" {title}"), j)
    numeric = [j for j in range(len(table.header)) if table.kind(j) == "number"]
    values = [j for j, title in enumerate(table.header) if value_title(title)]
    return Place(column, column.title, (values or numeric[::-1] or [len(table.header) - 1])[0])


def _naming(table: Table, places: Sequence[Place], names: set[str]) -> str | None:
    """The fewest columns whose cells spell one of the `names`."""
    if not (names := names - {""}):
        return "none"
    titled = {j for j, title in enumerate(table.header) if room_title(title) or identifier_title(title)}
    worded = {j for j in range(len(table.header)) if table.kind(j) == "word"}
    free = sorted((titled | worded) - {place.j for place in places})[:20]
    for keys in (keys for size in (1, 2, 3) for keys in itertools.combinations(free, size)):
        rows = np.unique(combined(table, keys), return_index=True)[1]
        if any(key(" ".join(table.text(j)[row] for j in keys)) in names for row in rows):
            return table.option_for(keys)
    return None
