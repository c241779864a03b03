"""Tables whose rows name their own columns: JSON lines, and the blocks of an InfluxDB export."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from ...privacy import InputError
from ...privacy.files import parse_json
from .cells import Habits, Table, from_rows
from .layout import Row
from .numbers import record_marks

Record = tuple[int, dict[str, Any]]
FLUX_OWN = ("", "result", "table", "_start", "_stop")  # these describe the query, not the readings


def json_records(source: str, lines: Iterable[str], first_line: int = 1) -> Iterator[Record]:
    """Each line's object. The members of a nested one are called `outer.inner`."""
    for number, line in enumerate(lines, first_line):
        if line.strip():
            found = parse_json(line, f"{source}, row {number}")
            if not isinstance(found, dict):
                raise InputError(f'{source}, row {number}: is not a JSON object such as {{"time": ..., "co2": ...}}')
            yield number, dict(_flat(found))


def _flat(members: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in members.items():
        if isinstance(value, dict):
            yield from _flat(value, f"{prefix}{name}.")
        elif value is not None:
            yield prefix + name, value if type(value) is float else str(value)


def is_flux_header(cells: Sequence[str]) -> bool:
    """Whether a row heads a block of InfluxDB's annotated CSV."""
    return "result" in cells and "table" in cells and "_time" in cells


def flux_records(rows: Iterable[Row]) -> Iterator[Record]:
    """Each block has annotations and a header of its own, and may have other columns than the last."""
    header: list[str] = []
    for line, cells in rows:
        if is_flux_header(cells):
            header = cells
        elif not cells[0].startswith("#"):
            yield line, {title: cell for title, cell in zip(header, cells) if title not in FLUX_OWN}


def from_records(source: str, records: Iterable[Record], habits: Habits, titles: Sequence[str] = ()) -> Table:
    """A table with a column for each of the `titles`, and for every other name that a record has."""
    records = list(records)
    header = list(dict.fromkeys([*titles, *(name for _, record in records for name in record)]))
    if not header:
        raise InputError(f"{source}: holds no rows of numbers")
    rows = [(line, [record.get(title, "") for title in header]) for line, record in records]
    return record_marks(from_rows(source, header, rows, habits))
