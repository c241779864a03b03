"""How a table is read, as the text of `dynveil inspect`."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from ...privacy import InputError, checks
from ...privacy.errors import listing
from ..spec.occupancy import ReadOptions
from .cells import BOOKED, NotNumbers, Table, Unsettled
from .columns import Column, full_name
from .counts import count_columns
from .grid import duration
from .numbers import decimal_mark
from .pacing import paced
from .points import described, distinct_titles
from .roles import VALUES
from .series import Reader, Series
from .sources import Source, read_table

SHOWN_ROWS, SHOWN_COLUMNS, SHOWN_GAPS, CELL_WIDTH = 5, 8, 5, 26
Fact = tuple[str, str, str]  # what, how it was read, and the option that changes it


def describe_table(source: Source, options: ReadOptions, dt: float | None = None) -> Iterator[str]:
    """Lines of text. Where the table is refused, what was found up to there comes first."""
    table = read_table(source, options)
    table.header = distinct_titles(table)
    yield f"{table.source}: {len(table):,} rows of {len(table.header)} columns"
    try:
        reader = Reader(table)
        series: list[Series] = []
        columns = [_column(reader, j, series) for j in range(len(table.header))]
        series = series or [reader.read(Column("", ""), group, BOOKED) for group in reader.groups if reader.schema.end]
        series = paced(series, dt and checks.number("dt", dt, above=0))
    except InputError:
        yield from ["", *_facts(table, []), "", *_first_rows(table), ""]
        raise
    yield from ["", *_facts(table, [*_time(reader, series), *_rooms(reader)])]
    yield from ["", *_aligned([("Column", "Role", "Missing", "Content"), *columns])]
    yield from ["", *_first_rows(table), "", *_gaps(series), *table.notes, _as_occupancy(reader)]
    yield "In a scenario the options are keys of [occupancy], such as --set occupancy.time_column=NAME."


def _aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    shown = [["".join(c if c.isprintable() else " " for c in cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*shown)]
    return ["  ".join(cell.ljust(width) for cell, width in zip(row, widths)).rstrip() for row in shown]


def _facts(table: Table, more: Sequence[Fact]) -> list[str]:
    found = table.habits.options
    facts = [
        *((option, getattr(found, option), option) for option in ("sheet", "encoding", "delimiter")),
        ("header", found.header_row and f"row {found.header_row}", "header_row"),
        ("decimal mark", found.delimiter and repr(decimal_mark(table) or "."), "decimal"),
        *more,
    ]
    rows = [(what, value, option and f"--{option.replace('_', '-')}") for what, value, option in facts if value]
    return _aligned([("What", "Read as", "Change with"), *rows])


def _first_rows(table: Table) -> list[str]:
    columns = range(min(len(table.header), SHOWN_COLUMNS))
    more = ["..."] if len(table.header) > SHOWN_COLUMNS else []
    rows = [["Row", *(table.title(j)[:CELL_WIDTH] for j in columns), *more]]
    for i in range(min(len(table), SHOWN_ROWS)):
        rows.append([str(table.lines[i]), *(table.cell(i, j)[:CELL_WIDTH] for j in columns), *more])
    return _aligned(rows)


def _time(reader: Reader, series: Sequence[Series]) -> list[Fact]:
    table, times = reader.table, reader.times
    if not times.columns:
        return [("time", "none: the rows are one step apart from midnight", "time_column")]
    ends = [int(times.seconds.argmin()), int(times.seconds.argmax())]
    local = (times.seconds + times.offset)[ends].round().astype("M8[s]").tolist()
    first, last = local if times.dated else [table.label(times.columns, i) for i in ends]
    offsets = listing(f"UTC{hours:+g}" for hours in np.unique(times.offset) / 3600)
    steps = (duration(one.pace.step) if one.pace.step and one.pace.kind != "uneven" else "uneven" for one in series)
    kinds = ("only where a value changes" if one.pace.kind == "changes" else "samples" for one in series)
    return [
        ("time", table.quoted(times.columns), "time_column"),
        (
            "stamps",
            times.how,
            "day_first" if "first" in times.how else "time_unit" if "numbers in" in times.how else "",
        ),
        ("end of a booking", table.quoted(reader.schema.end), "end_column"),
        (
            "time zone",
            table.habits.options.timezone or (offsets if times.zoned else "none: times are taken as written"),
            "timezone",
        ),
        ("span", f"{first} to {last} ({duration(float(np.ptp(times.seconds)))})", ""),
        ("step", listing(dict.fromkeys(steps)), "dt"),
        ("rows", listing(dict.fromkeys(kinds)), "changes_only"),
    ]


def _rooms(reader: Reader) -> list[Fact]:
    rooms = listing(dict.fromkeys(group.room for group in reader.groups if group.room))
    return [
        ("rooms", rooms or "no column names them", "room_column"),
        ("quantities", listing(dict.fromkeys(group.quantity for group in reader.groups)), "quantity_column"),
        ("status", reader.table.quoted(reader.schema.status), "status_column"),
    ]


def _column(reader: Reader, j: int, series: list[Series]) -> tuple[str, str, str, str]:
    """A column's title, role, missing values and content. Its readings are added to `series`."""
    table, role = reader.table, reader.schema.roles[j]
    if role.name not in (*VALUES, "category"):
        return table.title(j), role.name, "", role.why
    names = [full_name(group.quantity or table.title(j), group.room) for group in reader.groups]
    try:
        own = [reader.read(Column(name, name), group, j) for name, group in zip(names, reader.groups)]
    except (NotNumbers, Unsettled) as error:
        return table.title(j), role.name, "", str(error).removeprefix(f"{table.source}, ")
    series += own
    values, units = np.concatenate([one.values for one in own]), dict.fromkeys(described(one).unit for one in own)
    content = f"{np.fmin.reduce(values):g} to {np.fmax.reduce(values):g} {listing(filter(None, units))}".strip()
    doubt = f"; {role.why}" if role.name in ("total", "in doubt") else ""
    return table.title(j), role.name, f"{np.isnan(values).sum():,}", content + doubt


def _gaps(series: Sequence[Series]) -> list[str]:
    gaps = []
    for one in {one.group: one for one in series if one.pace.kind != "changes"}.values():
        apart, step = np.diff(one.seconds), one.pace.step or np.inf
        wide = np.flatnonzero(apart > (1.5 * step if one.pace.kind == "even" else one.pace.reach))
        gaps += [
            (apart[i] - step, one.reader.place(one.rows[i]).removeprefix(f"{one.reader.table.source}, ")) for i in wide
        ]
    listed = [f"  {duration(size)} after {place}" for size, place in sorted(gaps, reverse=True)[:SHOWN_GAPS]]
    return [f"Gaps: {len(gaps) or 'none.'}{', the longest being' if len(gaps) > SHOWN_GAPS else ''}", *listed]


def _as_occupancy(reader: Reader) -> str:
    try:
        columns = count_columns(reader, (), people=True, single=bool(reader.schema.keys))
    except InputError as error:
        return f"As occupancy: {str(error).removeprefix(reader.table.source).lstrip(':, ')}."
    titles = listing(repr(reader.table.title(j)) for j in columns)
    return f"As occupancy, the counts are in {titles}; change with --column."
