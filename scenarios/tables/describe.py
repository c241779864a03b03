"""How a table is read, as the text of `dynveil inspect`."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from ...privacy import InputError, checks
from ...privacy.errors import listing
from ..spec.occupancy import ReadOptions
from .cells import Table
from .counts import count_columns
from .grid import duration
from .numbers import numbers, unit_of
from .roles import VALUES
from .sources import Source, read_table
from .survey import Survey, survey
from .times import label

SHOWN_ROWS, SHOWN_COLUMNS, SHOWN_GAPS, CELL_WIDTH = 5, 8, 5, 26


def describe_table(source: Source, options: ReadOptions, dt: float | None = None) -> Iterator[str]:
    """Lines of text. Where the table is refused, what was found up to there comes first."""
    table = read_table(source, options)
    yield f"{table.source}: {len(table):,} rows of {len(table.header)} columns"
    facts = list(table.form)
    try:
        found = survey(table, options, dt and checks.number("dt", dt, above=0))
        columns = [_column(found, j) for j in range(len(table.header))]
        facts += [*_decimal(table), *_time(found, options), *_rooms(found)]
    except InputError:
        yield from ["", *_facts(facts), "", *_first_rows(table), ""]
        raise
    yield from ["", *_facts(facts), "", *_aligned([("Column", "Role", "Missing", "Content"), *columns])]
    yield from ["", *_first_rows(table), "", *_gaps(found), *table.notes, _as_occupancy(found)]
    yield "In a scenario the options are keys of [occupancy], such as --set occupancy.time_column=NAME."


def _aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    shown = [["".join(c if c.isprintable() else " " for c in cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*shown)]
    return ["  ".join(cell.ljust(width) for cell, width in zip(row, widths)).rstrip() for row in shown]


def _facts(facts: Sequence[tuple[str, str, str]]) -> list[str]:
    rows = [(what, value, option and f"--{option.replace('_', '-')}") for what, value, option in facts]
    return _aligned([("What", "Read as", "Change with"), *rows])


def _first_rows(table: Table) -> list[str]:
    columns = range(min(len(table.header), SHOWN_COLUMNS))
    more = ["..."] * (len(table.header) > SHOWN_COLUMNS)
    rows = [["Row", *(table.title(j)[:CELL_WIDTH] for j in columns), *more]]
    for i in range(min(len(table), SHOWN_ROWS)):
        rows.append([str(table.lines[i]), *(table.cell(i, j)[:CELL_WIDTH] for j in columns), *more])
    return _aligned(rows)


def _decimal(table: Table) -> list[tuple[str, str, str]]:
    habits = table.habits
    marks = {habits.decimal} if habits.decimal else set(habits.assumed.values()).union(*habits.marks.values())
    return [("decimal mark", " and ".join(sorted(map(repr, marks))) or "'.'", "decimal")] * bool(habits.delimiter)


def _time(found: Survey, options: ReadOptions) -> list[tuple[str, str, str]]:
    table, times = found.table, found.times
    if not times.columns:
        return [("time", "none: the rows are one step apart from midnight", "time_column")]
    option = "day_first" if "first" in times.how else "time_unit" if "numbers in" in times.how else ""
    ends = [int(pick(times.seconds)) for pick in (np.argmin, np.argmax)]
    local = [np.datetime64(round(times.seconds[i] + times.offset[i]), "s") for i in ends]
    span = (
        [str(one).replace("T", " ") for one in local] if times.dated else [label(table, times.columns, i) for i in ends]
    )
    offsets = listing(f"UTC{hours:+g}" for hours in np.unique(times.offset) / 3600)
    zone = options.timezone or (offsets if times.zoned else "none: times are taken as written")
    held = [j for j, role in enumerate(found.roles) if role.name in VALUES and _fault(table, j) is None]
    values = np.array([numbers(table, j) for j in held]).reshape(len(held), len(table)).T
    pace = found.paced([(group.seconds, values[group.rows]) for group in found.groups], options.changes_only)
    step = duration(found.pace.step) if found.pace.step else "none: there is one time only"
    return [
        ("time", " + ".join(repr(table.title(j)) for j in times.columns), "time_column"),
        ("stamps", times.how, option),
        ("time zone", zone, "timezone"),
        ("span", f"{span[0]} to {span[1]} ({duration(float(np.ptp(times.seconds)))})", ""),
        ("step", step if found.pace.kind == "even" else f"uneven, about {step}; a step must be given", "dt"),
        ("rows", "only where a value changes" if pace.kind == "changes" else "samples", "changes_only"),
    ]


def _rooms(found: Survey) -> list[tuple[str, str, str]]:
    rooms = dict.fromkeys(group.room for group in found.groups if group.room)
    quantities = listing(dict.fromkeys(group.quantity for group in found.groups))
    facts = [("rooms", listing(rooms) or "no column names them", "room_column")]
    return facts + [("quantities", quantities, "")] * found.has_quantities


def _fault(table: Table, j: int) -> str | None:
    try:
        numbers(table, j)
    except InputError as error:
        return str(error).removeprefix(f"{table.source}, ")
    return None


def _column(found: Survey, j: int) -> tuple[str, str, str, str]:
    table, role = found.table, found.roles[j]
    missing, content = "", role.why
    if role.name in VALUES and (fault := _fault(table, j)):
        content = fault
    elif role.name in VALUES:
        values = numbers(table, j)
        missing = f"{np.isnan(values).sum():,}"
        content = f"{np.nanmin(values):g} to {np.nanmax(values):g} {unit_of(table, j)}".strip()
        content += f"; {role.why}" * (role.name in ("total", "in doubt"))
    return table.title(j), role.name, missing, content


def _gaps(found: Survey) -> list[str]:
    pace, gaps = found.pace, []
    if not pace.step or any("log of changes" in note for note in found.table.notes):
        return []
    for group in found.groups:
        apart = np.diff(group.seconds)
        wide = np.flatnonzero(apart > (1.5 * pace.step if pace.kind == "even" else pace.reach))
        gaps += [(float(apart[i] - pace.step), int(group.rows[i])) for i in wide]
    longest = sorted(gaps, reverse=True)[:SHOWN_GAPS]
    listed = [
        f"  {duration(size)} after {found.place(row).removeprefix(f'{found.table.source}, ')}" for size, row in longest
    ]
    return [f"Gaps: {len(gaps) or 'none'}{', the longest being' * (len(gaps) > SHOWN_GAPS)}{'.' * (not gaps)}", *listed]


def _as_occupancy(found: Survey) -> str:
    try:
        columns = count_columns(found, (), people=True, single=bool(found.keys))
    except InputError as error:
        return f"As occupancy: {str(error).removeprefix(found.table.source).lstrip(':, ')}."
    return (
        f"As occupancy, the counts are in {listing(repr(found.table.title(j)) for j in columns)}; change with --column."
    )
