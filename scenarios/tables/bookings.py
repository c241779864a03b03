"""A table with a start and an end in each row: bookings, or the intervals of a meter."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from ...privacy.checks import Array
from ...privacy.clock import DAY
from .cells import Table
from .stamps import Stamps
from .times import wall_clock
from .words import (
    GUESTS,
    MEASURED,
    PEOPLE,
    VALUE,
    edge_title,
    identifier_title,
    index_title,
    room_title,
    unit_in,
    words,
)


def end_columns(table: Table, start: Sequence[int]) -> list[int]:
    """The columns that end each booking. There are none if the rows are readings, whatever times they carry."""
    options = table.habits.options
    if options.end_column:
        return table.find_all(options.end_column)
    kinds = {"time", *map(table.kind, start)}
    end = [j for j, title in enumerate(table.header) if edge_title(title) == "end" and table.kind(j) in kinds]
    if options.time_column or not set(end) - set(start) or "start" not in (edge_title(table.header[j]) for j in start):
        return []
    titles = [title for j, title in enumerate(table.header) if table.kind(j) == "number" and j not in (*start, *end)]
    titles = [title for title in titles if not (identifier_title(title) or index_title(title) or room_title(title))]
    if any(
        (MEASURED | VALUE) & set(words(title)) or unit_in(title).casefold() not in ("", *PEOPLE) for title in titles
    ):
        return []
    if any(GUESTS & set(words(title)) for title in titles):
        return end
    spans = np.unique([wall_clock(table, tuple(start)).wall, end_stamps(table, start, end).wall], axis=1)
    follow_on = np.abs(spans[0, 1:] - spans[1, :-1]) <= 60
    if people_columns(table, ()):  # bookings too may come back to back
        follow_on &= np.diff(spans[1] - spans[0]) == 0
    return [] if titles and len(follow_on) and follow_on.mean() >= 0.8 else end


def people_columns(table: Table, taken: Collection[int]) -> list[int]:
    """The columns that say how many people a booking is for."""
    titled = [j for j, title in enumerate(table.header) if (PEOPLE | GUESTS) & set(words(title))]
    return [j for j in titled if j not in taken and table.kind(j) == "number"]


def end_stamps(table: Table, start: Sequence[int], end: Sequence[int]) -> Stamps:
    """When each row ends. A time of day is the next such after the start."""
    began, ended = wall_clock(table, tuple(start)), wall_clock(table, tuple(end))
    if ended.has != "clock":
        return ended
    lasts = ended.wall - began.wall % DAY
    return replace(began, wall=began.wall + np.where(lasts < 0, lasts + DAY, lasts))


def in_force(starts: Array, ends: Array, sizes: Array, since: float) -> tuple[Array, Array, Array]:
    """The times at which the sum of the bookings' sizes changes, that sum, and a booking that changes it.

    It is 0 from `since` on, and NaN during a booking of unknown size.
    """
    seconds, first, event = np.unique(np.concatenate([[since], starts, ends]), return_index=True, return_inverse=True)
    total, unknown = (
        np.bincount(event, np.concatenate([[0], part, -part])).cumsum().round(9) + 0.0
        for part in (np.nan_to_num(sizes), np.isnan(sizes).astype(float))
    )
    return seconds, np.where(unknown > 0, np.nan, total), np.maximum(first - 1, 0) % len(starts)
