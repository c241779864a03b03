"""Name the columns and points of a log's files, and read those that the user asked for."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from ...privacy import InputError
from ...privacy.errors import listing
from ..spec.occupancy import ReadOptions
from .cells import BOOKED, NotNumbers, Table
from .columns import Column, full_name, resolve
from .numbers import unit_of
from .readings import is_category, labels_of
from .roles import VALUES
from .schema import Group
from .series import Reader, Series
from .sources import Source, is_path, read_table
from .words import key, unit_in, value_title, words


@dataclass(frozen=True)
class _Point:
    """Where a column's readings are."""

    column: Column
    reader: Reader
    group: Group
    j: int


def open_log(source: Source, options: ReadOptions, names: Sequence[str]) -> Reader:
    """The reader of one source. Columns that are titled with one of the `names` hold readings."""
    table, asked = read_table(source, options), set(map(key, names))
    table.header = distinct_titles(table)
    return Reader(table, [j for j, title in enumerate(table.header) if key(title) in asked and table.kind(j) != "time"])


def distinct_titles(table: Table) -> list[str]:
    """The titles. Columns of numbers that share one get their unit, or else their position, added to it."""
    header = list(table.header)
    for title in [title for title, uses in Counter(header).items() if title and uses > 1]:
        twins = [j for j, own in enumerate(table.header) if own == title and table.kind(j) != "word"]
        units = [unit_of(table, j) or _unit_beside(table, j, 0) for j in twins]
        for j, unit in zip(twins, units):
            header[j] = f"{title} ({unit if unit and units.count(unit) == 1 else f'column {j + 1}'})"
    return header


def _unit_beside(table: Table, j: int, row: int) -> str:
    """The unit of a value, from the column of units that follows it or that the table has for its one `Value`."""
    columns = range(len(table.header))
    near = [*columns[j + 1 : j + 2], *(columns if value_title(table.header[j]) else ())]
    units = [k for k in near if {"unit", "units", "uom"} & set(words(table.header[k])) and table.kind(k) == "word"]
    return table.cell(row, units[0]) if units else ""


def described(series: Series) -> Column:
    """A series' column, with the unit or the words that its cells have shown."""
    column, table, j = series.column, series.reader.table, series.j
    if is_category(labels := table.habits.labels.get(column.name, [])):
        return replace(column, unit="|".join(labels), role="category")
    if j == BOOKED:
        return column
    unlike = value_title(table.header[j]) and len(series.reader.groups) > 1
    shared = unit_in(table.header[j]) if unlike else unit_of(table, j)
    unit = table.habits.units.get(column.name) or shared or _unit_beside(table, j, series.rows[0])
    return replace(column, unit=unit, role="measurement" if column.role == "category" else column.role)


def chosen_series(
    readers: Sequence[Reader], sources: Sequence[Source], names: Sequence[str] | None, notes: list[str]
) -> dict[Column, list[Series]]:
    """The columns that the user's `names` choose, or else all, except those with no values."""
    points = _named(readers, _file_names(sources), notes)
    columns = [parts[0].column for parts in points]
    picks = {"*": list(range(len(columns)))} if names is None else {name: resolve(name, columns) for name in names}
    asked = list(dict.fromkeys(k for found in picks.values() for k in found))
    if not asked:
        raise InputError("no column was named")
    series = {k: _read(points[k], required=names is not None) for k in asked}
    empty = [k for k in asked if all(np.isnan(one.values).all() for one in series[k])]
    for name, found in picks.items():
        if set(found) <= set(empty):
            table = points[found[0]][0].reader.table
            problem = "no column has any values" if names is None else f"{name!r} has no values; choose another column"
            raise InputError(" ".join([f"{table.source}: {problem}.", *table.notes]).removesuffix("."))
    if empty:
        notes.append(f"Columns with no values were left out: {listing(columns[k].name for k in empty)}.")
    return {columns[k]: series[k] for k in asked if k not in empty}


def _read(parts: Sequence[_Point], required: bool) -> list[Series]:
    """The parts of one column. Among unlike points, one that holds no numbers is refused only if it is `required`."""
    column, table, name = parts[0].column, parts[0].reader.table, parts[0].column.name
    try:
        series = [one.reader.read(column, one.group, one.j) for one in parts]
    except NotNumbers as error:
        if required or not value_title(table.header[parts[0].j]) or len(parts[0].reader.groups) == 1:
            raise
        table.note(f"{name!r} holds no readings: {str(error).rpartition(': ')[2]}.")
        return []
    labels = {tuple(one.reader.table.habits.labels.get(name, ())) for one in parts}
    if len(labels) == 1 or not any(map(is_category, labels)):
        return series
    for one in parts:  # each file has shown only some of a category's words
        one.reader.table.habits.labels[name] = labels_of([word for own in labels for word in own])
    return [one.reader.read(column, one.group, one.j) for one in parts]


def _file_names(sources: Sequence[Source]) -> list[str]:
    """Each file's name without its ending, and with its folder if that is needed to tell them apart."""
    paths = [Path(source).absolute() if is_path(source) and str(source) != "-" else None for source in sources]
    others = [f"table{k + 1}" for k in range(len(paths))] if len(paths) > 1 else [""]
    for spell in (lambda path: path.stem, lambda path: f"{path.parent.name}/{path.stem}", str):
        names = [spell(path) if path else other for path, other in zip(paths, others)]
        if len(set(names)) == len(names):
            return names
    raise InputError(f"{Counter(names).most_common(1)[0][0]}: is given twice")


def _points(reader: Reader, file: str) -> list[_Point]:
    table, roles = reader.table, reader.schema.roles
    held = [j for j, role in enumerate(roles) if role.name in VALUES or (role.name == "empty" and table.header[j])]
    categories = [j for j, role in enumerate(roles) if role.name == "category"]
    points = []
    for group in reader.groups:
        if reader.schema.end:
            booked = Column(full_name("booked", group.room), "booked", group.room, file, role="count")
            points.append(_Point(booked, reader, group, BOOKED))
        for j in sorted(held + categories):
            title = group.quantity if group.quantity and held == [j] else f"{group.quantity} {table.title(j)}".strip()
            column = Column(full_name(title, group.room), title, group.room, file, role=roles[j].name)
            points.append(_Point(column, reader, group, j))
    for name, uses in Counter(point.column.name for point in points).most_common(1):
        if uses > 1:
            raise InputError(f"{table.source}: two columns are called {name!r}; rename one")
    return points


def _named(readers: Sequence[Reader], files: Sequence[str], notes: list[str]) -> list[list[_Point]]:
    """Every column of readings, as its parts. It has several if files continue one another."""
    points = [point for reader, file in zip(readers, files) for point in _points(reader, file)]
    if not points:
        raise InputError(f"{readers[0].table.source}: has no column of readings")
    alike: dict[str, list[_Point]] = {}
    for point in points:
        alike.setdefault(point.column.name, []).append(point)
    times = [[one.reader.times.seconds[one.group.rows] for one in parts] for parts in alike.values() if len(parts) > 1]
    pairs = [pair for parts in times for pair in pairwise(sorted((own.min(), own.max()) for own in parts))]
    if not all(before[1] <= after[0] and before[0] < after[0] for before, after in pairs):
        return [
            [replace(one, column=replace(one.column, name=f"{one.column.file}:{one.column.name}"))] for one in points
        ]
    if pairs:
        notes.append("Files with the same titles follow one another in time, and were joined.")
    return list(alike.values())
