"""Occupancy from a wide table, a long table, or one file per room."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...privacy import InputError, checks
from ...privacy.errors import listing
from ..spec.occupancy import OccupancySpec
from .cells import BOOKED, Table
from .columns import Column
from .numbers import BOTH_WAYS, celsius, numbers
from .pacing import paced
from .roles import VALUES, is_total
from .schema import Group
from .series import Reader, Series, read_line, require_one_clock
from .sources import Source, read_table
from .timeline import Recording, Timeline
from .words import REMARK, identifier_title, index_title, key, words


def read_counts(
    spec: OccupancySpec, dt: float | None = None, *, people: bool = True, table: Source = None
) -> Recording:
    """Read `spec.file`, or an array or DataFrame given as `table`, resampled to `dt` if that is given.

    Unless `people`, values may be any real numbers. The first note says how the table was read.
    """
    sources = list(spec.file) if table is None else [table]
    rooms: list[Series] = []
    weather: list[Series] = []
    summaries, tables = [], []
    for source in sources:
        tables.append(read_table(source, spec))
        if isinstance(source, np.ndarray | list | tuple) and not spec.column:  # a bare array holds nothing but counts
            spec = spec.model_copy(update={"column": [t for t in tables[-1].header if t != spec.outdoor_column]})
            tables[-1].habits.settle(error_codes=spec.error_codes or [])
        own, outdoor, summary = _series(tables[-1], spec, dt, people, Path(source).stem if len(sources) > 1 else "")
        rooms, weather = rooms + own, weather or outdoor
        summaries.append(summary)
    checks.within_limit(f"{tables[0].source}: rooms", len(rooms), checks.MAX_ZONES)
    uses = Counter(key(one.column.name) for one in rooms)
    if repeated := [one.column.name for one in rooms if uses[key(one.column.name)] > 1]:
        raise InputError(f"{listing(one.source for one in tables)}: the room {repeated[0]!r} appears twice; rename one")
    require_one_clock([one.reader for one in rooms])
    notes = [read_line(summaries), *(note for one in tables for note in one.notes)]
    return Timeline(rooms + weather, len(rooms), spec, notes).recording(dt)


def _series(
    table: Table, spec: OccupancySpec, dt: float | None, people: bool, file: str
) -> tuple[list[Series], list[Series], str]:
    """The rooms' readings, the outdoor temperature's, and the words that say how they were read."""
    naming = [j for j, title in enumerate(table.header) if identifier_title(title) and table.kind(j) == "word"]
    points = {key(name) for j in naming for name in table.labels(j)[1]} - set(map(key, table.header))
    chosen = [table.find(name) for name in spec.column if key(name) not in points]  # it may name a point instead
    outside = [table.find(name) for name in [spec.outdoor_column] if name and key(name) not in points]
    reader = Reader(table, chosen + outside)
    table, schema = reader.table, reader.schema
    columns = chosen or count_columns(reader, outside, people, single=bool(file or schema.keys))
    if len(columns) > 1 and (file or len(reader.groups) > 1):
        raise _which(table, columns)
    groups, series = _rooms(reader, points & set(map(key, spec.column))), []
    for group, j in itertools.product(groups, columns):
        name = group.room or group.quantity if len(groups) > 1 else file or group.room or group.quantity
        name = name if name and len(columns) == 1 else table.title(j)
        series.append(reader.read(Column(name, name), group, j, strict=True))
        if people:
            _require_people(series[-1], spec)
        if len(columns) > 1 and j not in outside and columns.count(j) == 1:  # a wide table is not held twice over
            table.columns[j] = table.columns[j][:0].copy()
    for j in set(columns) - {one.j for one in series if not np.isnan(one.values).all()}:
        raise InputError(f"{table.source}: column {table.title(j)!r} is empty; name another with column (--column)")
    series = paced(series, dt, expect_gaps=spec.gaps in ("zero", "error"))
    outdoor = []
    if name := spec.outdoor_column or "":
        group = groups[0] if outside else _rooms(reader, {key(name)})[0]
        read = reader.read(Column(name, name), group, (outside or columns)[0], strict=True)
        read = replace(read, values=celsius(table, read.j, read.values, spec.temperature_unit, read.rows, name))
        shared = outside and len(read.rows) == len(series[0].rows)  # it then has the first room's pace
        outdoor = [replace(read, seconds=series[0].seconds, pace=series[0].pace)] if shared else paced([read], dt)
    used = {*columns, *outside, *schema.keys, *schema.time, *schema.end}
    unused = [repr(title) for j, title in enumerate(table.header) if j not in used and title]
    what = f"{'counts' if people else 'values'} in {listing(repr(table.title(j)) for j in columns)}"
    return series, outdoor, reader.summary(series, f"{what}, not used: {listing(unused, 4)}" if unused else what)


def _which(table: Table, columns: Sequence[int]) -> InputError:
    titles = listing(map(table.title, columns), 40) or "none"
    return InputError(f"{table.source}: set column (--column) to the one that holds the counts, out of {titles}")


def count_columns(reader: Reader, taken: Sequence[int], people: bool, single: bool) -> list[int]:
    """The columns of counts, where the user named none. A column in doubt is refused, never taken."""
    table, schema = reader.table, reader.schema
    roles = {j: role for j, role in enumerate(schema.roles) if j not in taken}
    readings = [j for j, role in roles.items() if role.name in VALUES and (role.name != "total" or not people)]
    if single and len(readings) > 1:
        raise _which(table, readings)
    clear = [table.title(j) for j in readings if roles[j].name == "count"]
    advice = "name the count columns with column (--column)" + (f", such as {listing(clear)}" if clear else "")
    for j, role in roles.items():
        remark = set(words(table.header[j])) <= REMARK
        if role.name in ("text", "category") and not (single and readings):
            row = int(table.filled(j).argmax())
            raise table.error(row, j, f"holds only text; {advice}, or set room_column if it names the rooms")
        if role.name == "empty" and not remark and not (single and readings):
            raise InputError(f"{table.source}: column {table.title(j)!r} is empty; {advice}")
        doubted = role.name == "in doubt" and (people or index_title(table.header[j]))
        if doubted or (role.name == "measurement" and role.why and people):
            raise InputError(f"{table.source}: column {table.title(j)!r} {role.why}; {advice}")
    if not readings and not schema.end:
        raise _which(table, [j for j in roles if j not in schema.time and j not in schema.keys])
    return readings or [BOOKED]


def _rooms(reader: Reader, asked: set[str]) -> list[Group]:
    """The groups that hold a room's counts. `asked` are the quantities or points that the user named."""
    groups, table = reader.groups, reader.table
    if reader.schema.quantities or asked:
        chosen = [group for group in groups if key(group.quantity or group.room) in asked]
        if not chosen or (chosen[0].room and len({group.quantity for group in chosen}) > 1):
            raise InputError(
                f"{table.source}: holds several quantities; set column (--column) to the one that is the count, out "
                f"of {listing(dict.fromkeys(group.quantity or group.room for group in groups), 40)}"
            )
        return chosen
    rooms = [group for group in groups if not is_total(group.room) or key(group.room) in ("max", "all")]
    if 1 < len(rooms) < len(groups):
        table.note(f"the rows of {listing(repr(g.room) for g in groups if is_total(g.room))} are totals, not a room.")
        return rooms
    return groups


def _require_people(series: Series, spec: OccupancySpec) -> None:
    """Refuse what is no head count, or mend the values in place as the options say."""
    table, j, rows, counts = series.reader.table, series.j, series.rows, series.values
    if not spec.fractional and table.columns[j].dtype.kind not in "iub":
        for i in np.flatnonzero(counts > np.floor(counts))[:1].tolist():
            problem = (
                f"{counts[i]:g} is not a whole number of people. Pick the count columns with column (--column), or "
                "set fractional = true"
            )
            if BOTH_WAYS.fullmatch(cell := table.text(j)[rows[i]].strip()):
                mark = "." if "," in cell else ","
                problem = f"{cell!r} is not a whole number of people. If it is in thousands, set decimal to "
                problem += f'"{mark}"; if not, set fractional = true'
            raise table.error(rows[i], j, problem)
    coded = min(table.habits.error_codes.get(series.column.name) or [0]) < 0 and spec.negative == "zero"
    negative = np.flatnonzero((numbers(table, j)[rows] if coded else counts) < 0)
    if len(negative) and spec.negative == "error":
        problem = f'the count {counts[negative[0]]:g} is negative; set negative to "zero" or "missing"'
        raise table.error(rows[negative[0]], j, problem)
    counts[negative] = 0.0 if spec.negative == "zero" else np.nan
    counts += 0.0  # a written -0 is 0
