"""Occupancy from a wide table, a long table, or one file per room."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ...privacy import InputError, checks
from ...privacy.checks import Array
from ...privacy.errors import listing
from ..spec.occupancy import OccupancySpec
from .cells import Table
from .numbers import BOTH_WAYS, celsius, numbers
from .roles import VALUES, is_total
from .rooms import is_quantity
from .sources import Source, read_table
from .survey import Group, Survey, read_line, survey
from .timeline import Recording, Track, on_one_grid
from .words import MISSING, REMARK, index_title, key, words


def read_counts(
    spec: OccupancySpec, dt: float | None = None, *, people: bool = True, table: Source = None
) -> Recording:
    """Read `spec.file`, or an array or DataFrame given as `table`, resampled to `dt` if that is given.

    Unless `people`, values may be any real numbers. The first note says how the table was read.
    """
    sources = list(spec.file) if table is None else [table]
    tracks: list[Track] = []
    weather: list[Track] = []
    summaries, tables = [], []
    for source in sources:
        tables.append(read_table(source, spec))
        if isinstance(source, np.ndarray | list | tuple) and not spec.column:  # a bare array holds nothing but counts
            spec = spec.model_copy(update={"column": [t for t in tables[-1].header if t != spec.outdoor_column]})
        own_name = Path(source).stem if len(sources) > 1 else None
        rooms, outdoor, summary = _tracks(tables[-1], spec, dt, people, own_name)
        tracks, weather = tracks + rooms, weather or outdoor
        summaries.append(summary)
    names = [name for track in tracks for name in track.names]
    checks.within_limit(f"{tables[0].source}: rooms", len(names), checks.MAX_ZONES)
    uses = Counter(map(key, names))
    if repeated := [name for name in names if uses[key(name)] > 1]:
        raise InputError(f"{listing(one.source for one in tables)}: the room {repeated[0]!r} appears twice; rename one")
    notes = [read_line(summaries), *(note for one in tables for note in one.notes)]
    return on_one_grid(tracks, weather[0] if weather else None, spec, dt, notes)


def _tracks(
    table: Table, spec: OccupancySpec, dt: float | None, people: bool, own_name: str | None
) -> tuple[list[Track], list[Track], str]:
    """The rooms' readings, the outdoor temperature's, and the words that say how they were read."""
    stacked = {key(name) for j, title in enumerate(table.header) if is_quantity(title) for name in table.labels(j)[1]}
    stacked -= set(map(key, table.header))  # `column` may name a quantity of a long table
    chosen = [table.find(name) for name in spec.column if key(name) not in stacked]
    outside = [table.find(name) for name in [spec.outdoor_column] if name and key(name) not in stacked]
    found = survey(table, spec, dt, chosen + outside)
    columns = chosen or count_columns(found, outside, people, single=bool(own_name or found.keys))
    if len(columns) > 1 and (own_name or len(found.groups) > 1):
        raise _which(table, columns)
    counts, groups = _filled_columns(table, columns), _rooms(found, spec)
    readings = [(group.seconds, _rows(counts, group.rows)) for group in groups]
    for group, (_, values) in zip(groups, readings) if people else ():
        for column, j in zip(values.T, columns):
            _require_people(table, j, group.rows, column, spec)
    guess = False if spec.gaps in ("zero", "error") and found.pace.kind == "even" else None  # the user expects gaps
    pace = found.paced(readings, guess if spec.changes_only is None else spec.changes_only)
    rooms = []
    for group, (_, values) in zip(groups, readings):
        own = group.room if len(groups) > 1 else own_name or group.room or group.quantity
        names = [own] if own and len(columns) == 1 else [table.title(j) for j in columns]
        rooms.append(Track(names, found, group, values, pace))
    outdoor = []
    if spec.outdoor_column:
        j = (outside or columns)[0]
        group = groups[0] if outside else next(g for g in found.groups if key(g.quantity) == key(spec.outdoor_column))
        own_rows = np.isin(np.arange(len(table)), group.rows) | bool(outside)
        degrees = celsius(table, j, np.where(own_rows, numbers(table, j), np.nan), spec.temperature_unit)
        outdoor = [Track([spec.outdoor_column], found, group, degrees[group.rows, None], pace)]
    used = {*columns, *outside, *found.keys, *found.times.columns}
    unused = [table.title(j) for j, title in enumerate(table.header) if j not in used and title]
    what = f"{'counts' if people else 'values'} in {listing(repr(table.title(j)) for j in columns)}"
    return rooms, outdoor, found.summary(what + (f", not used: {listing(map(repr, unused), 4)}" if unused else ""))


def _rows(values: Array, rows: Array) -> Array:
    return values if len(rows) == len(values) and (np.diff(rows) == 1).all() else values[rows]


def _which(table: Table, columns: Sequence[int]) -> InputError:
    titles = listing(map(table.title, columns), 40) or "none"
    return InputError(f"{table.source}: set column (--column) to the one that holds the counts, out of {titles}")


def count_columns(found: Survey, taken: Sequence[int], people: bool, single: bool) -> list[int]:
    """The columns of counts, where the user named none. A column in doubt is refused, never taken."""
    table = found.table
    roles = {j: role for j, role in enumerate(found.roles) if j not in taken}
    readings = [j for j, role in roles.items() if role.name in VALUES and (role.name != "total" or not people)]
    if single and len(readings) > 1:
        raise _which(table, readings)
    clear = [table.title(j) for j in readings if roles[j].name == "count"]
    advice = "name the count columns with column (--column)" + (f", such as {listing(clear)}" if clear else "")
    for j, role in roles.items():
        remark = set(words(table.header[j])) <= REMARK
        if role.name == "text" and not (single and readings):
            row = next(i for i in range(len(table)) if table.cell(i, j).casefold() not in MISSING)
            raise table.error(row, j, f"holds only text; {advice}, or set room_column if it names the rooms")
        if role.name == "empty" and not remark and not (single and readings):
            raise InputError(f"{table.source}: column {table.title(j)!r} is empty; {advice}")
        doubted = role.name == "in doubt" and (people or index_title(table.header[j]))
        if doubted or (role.name == "measurement" and role.why and people):
            raise InputError(f"{table.source}: column {table.title(j)!r} {role.why}; {advice}")
    if not readings:
        raise _which(table, [j for j in roles if j not in found.times.columns and j not in found.keys])
    return readings


def _rooms(found: Survey, spec: OccupancySpec) -> list[Group]:
    """The groups that hold a room's counts."""
    groups, table = found.groups, found.table
    if found.has_quantities:
        asked = set(map(key, spec.column))
        quantities = list(dict.fromkeys(group.quantity for group in groups))
        groups = [group for group in groups if key(group.quantity) in asked]
        if not groups or (groups[0].room and len({group.quantity for group in groups}) > 1):
            raise InputError(
                f"{table.source}: holds several quantities; set column (--column) to the one that is the count, out "
                f"of {listing(quantities, 40)}"
            )
        return groups if groups[0].room else [Group(g.quantity, "", g.rows, g.seconds) for g in groups]
    rooms = [group for group in groups if not is_total(group.room) or key(group.room) in ("max", "all")]
    if 1 < len(rooms) < len(groups):
        table.note(f"the rows of {listing(repr(g.room) for g in groups if is_total(g.room))} are totals, not a room.")
        return rooms
    return groups


def _filled_columns(table: Table, columns: Sequence[int]) -> Array:
    counts = np.empty((len(columns), len(table))).T
    for column, j in zip(counts.T, columns):
        column[:] = numbers(table, j)
        if np.isnan(column[0]) and np.isnan(column).all():
            raise InputError(f"{table.source}: column {table.title(j)!r} is empty; name another with column (--column)")
    return counts


def _require_people(table: Table, j: int, rows: Array, counts: Array, spec: OccupancySpec) -> None:
    """Refuse what is no head count, or mend `counts` in place as the options say."""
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
    negative = np.flatnonzero(counts < 0)
    if len(negative) and spec.negative == "error":
        problem = f'the count {counts[negative[0]]:g} is negative; set negative to "zero" or "missing"'
        raise table.error(rows[negative[0]], j, problem)
    counts[negative] = 0.0 if spec.negative == "zero" else np.nan
    counts += 0.0  # a written -0 is 0
