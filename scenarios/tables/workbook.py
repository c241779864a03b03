"""The cells of a spreadsheet, by python-calamine."""

from __future__ import annotations

import io
import re
import zipfile
from collections.abc import Iterable
from datetime import date, datetime, time, timedelta
from typing import Any

from ...privacy import InputError, checks
from .cells import Habits, Table, from_rows, spelled
from .layout import HEAD_ROWS, find_layout, tidy
from .numbers import record_marks
from .words import key, kind_of

MAX_UNPACKED_BYTES = 400 << 20
MAX_SPARSE_AREA = 5_000_000
SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
EPOCHS = (datetime(1899, 12, 31), datetime(1904, 1, 1))
FILLED_CELL = re.compile(rb"""<(?:\w+:)?c\s[^>]*?\br=["']([A-Z]+)(\d+)["'][^>]*(?<!/)>(?!</)""")


def from_workbook(source: str, raw: bytes, habits: Habits) -> Table:
    """The table on the one visible sheet that has data, or on the sheet that the options name."""
    name, cells, merged = _sheet(source, raw, habits.options.sheet)
    rows = [(line, row) for line, row in enumerate(cells, 1) if row.count("") < len(row)]
    head = [(line, titles) for line, row in rows[:HEAD_ROWS] if (titles := tidy(spelled(_plain(c)) for c in row))]
    layout = find_layout(source, head, habits.options.header_row)
    habits.settle(sheet=name, header_row=layout.line)
    habits.units.update(layout.units)
    for top, bottom, j in merged:  # a merged date or room stands for each of its rows
        for row in cells[top + 1 : bottom + 1] if top + 1 >= layout.start and 0 <= j < len(cells[0]) else ():
            row[j] = cells[top][j]
    body = [(line, list(map(_plain, row))) for line, row in rows if line >= layout.start]
    return record_marks(from_rows(source, layout.header, body, habits))


def _sheet(source: str, raw: bytes, name: str | None) -> tuple[str, list[list[Any]], list[tuple[int, int, int]]]:
    """The sheet's name, its rows, and the first row, last row and column of each merged cell."""
    from python_calamine import CalamineWorkbook

    try:
        if raw.startswith(SIGNATURES[0]):
            _require_compact(source, raw)
        book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
        shown = {one.name: one.visible for one in book.sheets_metadata if str(one.typ).endswith("WorkSheet")}
        wanted = [title for title in shown if name is None or key(title) == key(name)]
        sheets = [sheet for sheet in map(book.get_sheet_by_name, wanted) if sheet.start is not None]
        sheets = [sheet for sheet in sheets if str(shown[sheet.name]).endswith(".Visible")] or sheets
        if len(sheets) > 1:  # a sheet of words alone is a cover or a legend
            sheets = [sheet for sheet in sheets if _has_values(sheet.iter_rows())]
        if name is None and not sheets:
            raise InputError(f"{source}: holds no rows of numbers")
        if len(sheets) != 1:
            used = [sheet.name for sheet in sheets] or list(shown)
            raise InputError(f"{source}: has data on the sheets {used}; set sheet to the one you mean")
        left = (sheets[0].start or (0, 0))[1]
        merged = [(top, bottom, j - left) for (top, j), (bottom, _) in sheets[0].merged_cell_ranges or ()]
        return sheets[0].name, list(sheets[0].iter_rows()), merged
    except (InputError, KeyboardInterrupt, MemoryError):
        raise
    except BaseException as error:  # a damaged file raises many types, and a panic in Rust is no Exception
        raise InputError(f"{source}: cannot be read as .xlsx ({error}); save it as .xlsx or .csv") from error


def _has_values(rows: Iterable[list[Any]]) -> bool:
    return any(kind_of(spelled(cell)) in ("number", "time") for row in rows for cell in row)


def _require_compact(source: str, raw: bytes) -> None:
    """Calamine allocates the rectangle around all filled cells, so one far cell could take all memory."""
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        size = sum(item.file_size for item in archive.infolist())
        checks.within_limit(f"{source}: unpacked size in bytes", size, MAX_UNPACKED_BYTES)
        if "xl/workbook.xml" not in archive.namelist():
            raise ValueError("it is another kind of archive")
        for member in (name for name in archive.namelist() if name.endswith(".xml")):
            count, lowest, widest = 0, (0, b""), (0, b"", 0)
            with archive.open(member) as xml:
                rest = b""
                while block := xml.read(1 << 22):
                    text = rest + block
                    cells, rest = FILLED_CELL.findall(text), text[-300:]
                    count += len(cells)
                    lowest = max(lowest, max(((int(row), column) for column, row in cells), default=lowest))
                    widest = max(widest, max(((len(c), c, int(row)) for c, row in cells), default=widest))
            width = sum((letter - 64) * 26**i for i, letter in enumerate(reversed(widest[1])))
            if lowest[0] * width > max(MAX_SPARSE_AREA, 10 * count):
                ends = dict.fromkeys([f"{lowest[1].decode()}{lowest[0]}", f"{widest[1].decode()}{widest[2]}"])
                raise InputError(
                    f"{source}: a sheet with {count:,} filled cells reaches as far as {' and '.join(ends)}; "
                    "delete what lies outside the table"
                )


def _plain(cell: Any) -> Any:
    if isinstance(cell, str | float | int):
        return cell
    if isinstance(cell, date) and cell.year <= 1904:  # a time of day from 24:00 on, in either epoch
        cell = datetime.fromisoformat(cell.isoformat()) - EPOCHS[cell.year == 1904]
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(round(cell.total_seconds(), 3), 60)
        return f"{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    return cell.isoformat() if isinstance(cell, time) else str(cell)
