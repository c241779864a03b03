"""Occupancy from a wide table, a long table, or one file per room."""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...privacy import InputError, checks
from ...privacy.checks import Array
from ...privacy.errors import listing
from ..spec.occupancy import OccupancySpec
from .cells import NUMERIC, Table, key, read_table
from .numbers import MISSING, celsius, numbers
from .timeline import Recording, Series, on_one_grid
from .times import Times, read_times, time_columns

ROOM_NAMES = re.compile(r"(room|zone|space|location)(_?(id|name|no|number))?")
INDEX_NAMES = {"", "step", "k", "tick", "index", "row", "unnamed:_0"}


def read_counts(spec: OccupancySpec, dt: float | None = None, *, people: bool = True, table: Any = None) -> Recording:
    """Read `spec.file`, resampled to `dt` if given. Unless `people`, values may be any real numbers."""
    series: list[Series] = []
    notes: list[str] = []
    outdoor = None
    given = [] if table is None else [_from_memory(table)]
    for table in given or [read_table(path, encoding=spec.encoding, sheet=spec.sheet) for path in spec.file]:
        reader = _Reader(table, spec, people)
        found, weather = reader.series(Path(table.source).stem if len(spec.file) > 1 and not given else None)
        series, outdoor, notes = series + found, outdoor or weather, notes + table.notes
    names = [key(one.name) for one in series]
    if repeated := [one.name for one in series if names.count(key(one.name)) > 1]:
        raise InputError(f"{listing(spec.file)}: the room {repeated[0]!r} appears twice; rename one")
    return on_one_grid(series, outdoor, spec, dt, notes)


def _from_memory(data: Any) -> Table:
    import pandas as pd

    frame = pd.DataFrame(data)
    if not isinstance(data, pd.DataFrame):
        frame.columns = [f"zone{j + 1}" for j in range(frame.shape[1])]
    if isinstance(frame.index, pd.DatetimeIndex):
        frame = frame.reset_index(names="time")
    rows = [[str(cell) for cell in row] for row in frame.itertuples(index=False)]
    return Table("the table", list(map(str, frame.columns)), rows, list(range(len(rows))), ",", [])


@dataclass
class _Reader:
    table: Table
    spec: OccupancySpec
    people: bool

    def series(self, own_name: str | None) -> tuple[list[Series], Series | None]:
        table, spec = self.table, self.spec
        when = time_columns(table, spec.time_column)
        weather = [table.find(spec.outdoor_column)] if spec.outdoor_column else []
        rest = [j for j, title in enumerate(table.header) if j not in when + weather and not self._is_index(j, title)]
        room = self._room_column(rest)
        values = [table.find(name) for name in spec.column] or [j for j in rest if j != room]
        if not values or (len(values) > 1 and (own_name or room is not None)):
            raise InputError(
                f"{table.source}: set column (--column) to the one that holds the counts, out of "
                f"{listing((table.header[j] for j in values), 40) or 'none'}"
            )
        checks.within_limit(f"{table.source}: count columns", len(values), checks.MAX_ZONES)
        rooms = [""] * len(table.rows) if room is None else [key(cell) for cell in table.column(room)]
        times = Times(np.arange(len(rooms), dtype=float), np.zeros(len(rooms)), [])
        if when:
            times = read_times(
                table, when, rooms, day_first=spec.day_first, timezone=spec.timezone, unit=spec.time_unit
            )
        counts, everything = self._counts(values), np.arange(len(rooms))

        def one(name: str, j: int, column: Array, rows: Array) -> Series:
            return Series(name, table, j, rows, column[rows], times)

        if room is None:
            found = [one(own_name or table.header[j], j, counts[:, i], everything) for i, j in enumerate(values)]
        else:
            if not when:
                raise InputError(f"{table.source}: a table with a room column needs a time column too")
            if "" in rooms:
                raise table.error(rooms.index(""), room, "the room is missing")
            checks.within_limit(f"{table.source}: rooms", len(set(rooms)), checks.MAX_ZONES)
            members = [np.flatnonzero(np.array(rooms) == name) for name in dict.fromkeys(rooms)]
            found = [one(table.rows[rows[0]][room], values[0], counts[:, 0], rows) for rows in members]
        for j in weather:
            degrees = celsius(table, j, numbers(table, [j], spec.decimal)[:, 0], spec.temperature_unit)
            return found, one(table.header[j], j, degrees, found[0].rows)
        return found, None

    def _is_index(self, j: int, title: str) -> bool:
        if key(title) not in INDEX_NAMES:
            return False
        steps = np.diff(numbers(self.table, [j], self.spec.decimal)[:, 0])
        for i in np.flatnonzero(steps != 1).tolist() if not self.spec.column else ():
            problem = "looks like a row number but does not rise by one; name the count columns with column"
            raise self.table.error(i + 1, j, problem)
        return True

    def _room_column(self, candidates: list[int]) -> int | None:
        table = self.table
        if self.spec.room_column:
            return table.find(self.spec.room_column)
        for j in candidates:
            cells = set(table.column(j))
            words = not any(NUMERIC.fullmatch(cell) for cell in cells) and {c.casefold() for c in cells} - MISSING
            if ROOM_NAMES.fullmatch(key(table.header[j])) and len(candidates) > 1:
                return j
            if words and len(candidates) == 2 and len(cells) > 1:
                return j
        return None

    def _counts(self, columns: list[int]) -> Array:
        spec = self.spec
        for j in columns if not spec.column else ():
            words = [i for i, cell in enumerate(self.table.column(j)) if cell.casefold() not in MISSING]
            if words and not any(NUMERIC.search(self.table.rows[i][j]) for i in words):
                raise self.table.error(words[0], j, "holds only text; name the count columns with column (--column)")
        counts = numbers(self.table, columns, spec.decimal)
        if not self.people:
            return counts
        for i, j in np.argwhere(counts % 1 > 0) if not spec.fractional else ():
            problem = (
                f"{counts[i, j]:g} is not a whole number of people. Pick the count columns with column "
                "(--column), or set fractional = true"
            )
            raise self.table.error(i, columns[j], problem)
        for i, j in np.argwhere(counts < 0) if spec.negative == "error" else ():
            problem = f'the count {counts[i, j]:g} is negative; set negative to "zero" or "missing"'
            raise self.table.error(i, columns[j], problem)
        return np.where(counts < 0, 0.0 if spec.negative == "zero" else np.nan, counts) + 0.0
