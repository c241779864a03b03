"""One `Table` from a text file, a workbook, standard input, a DataFrame or an array."""

from __future__ import annotations

import codecs
import io
import itertools
import os
import re
import sys
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ...privacy import InputError, checks
from ...privacy.checks import Array
from ...privacy.files import find_encoding, guessed_encoding
from ..spec.occupancy import ReadOptions
from .cells import Habits, Table, data_rows, spelled
from .layout import HEAD_ROWS, NAMED, Layout, find_delimiter, find_layout, split_rows, tidy
from .numbers import marks_shown, record_marks
from .workbook import SIGNATURES, read_sheet

MAX_TABLE_BYTES = 1 << 30
MAX_CELLS_PER_BYTE = 4  # a full table has at most one; ragged rows are padded to the longest
STDIN = "standard input"
COMMON_MISSING = ["", "NA", "N/A", "NaN", "nan", "null", "NULL", "#N/A", "unavailable", "unknown"]

Source = Any  # a path, "-" for standard input, a DataFrame, a Series or an array


def is_path(source: Source) -> bool:
    return isinstance(source, str | os.PathLike)


def read_table(source: Source, options: ReadOptions) -> Table:
    """Read a whole table. No column has a role yet, and cells that are not plain numbers are still text."""
    if not is_path(source):
        return _from_memory(source, options)
    if str(source) == "-":
        name, raw = STDIN, sys.stdin.buffer.read(MAX_TABLE_BYTES + 1)
        checks.within_limit(f"{name}: size in bytes", len(raw), MAX_TABLE_BYTES)
    else:
        file = checks.readable_file(source)
        checks.within_limit(f"{file}: size in bytes", file.stat().st_size, MAX_TABLE_BYTES)
        name, raw = str(file), file.read_bytes()
    return _from_workbook(name, raw, options) if raw.startswith(SIGNATURES) else _from_text(name, raw, options)


def habits_of(options: ReadOptions, delimiter: str = "", layout: Layout | None = None) -> Habits:
    return Habits(delimiter, options.decimal, options.day_first, units=dict(layout.units) if layout else {})


def assemble(
    source: str,
    header: list[str],
    columns: list[Array],
    lines: Array,
    habits: Habits,
    verbatim: Callable[[int], Array] | None = None,
) -> Table:
    """The table of the rows that hold data. `columns` may reach beyond the header, if they are empty there."""
    keep, asides = data_rows(columns, header)
    for j in range(len(columns) - 1, len(header) - 1, -1):
        for i in np.flatnonzero(keep & (columns[j] == columns[j])).tolist():
            if spelled(columns[j][i]):
                raise InputError(f"{source}, row {lines[i]}: has {j + 1} cells but the header has {len(header)}")
    rows = slice(None) if keep.all() else keep
    kept = [column[rows] for column in columns[: len(header)]]
    table = Table(source, header, kept, lines[rows], habits, verbatim=verbatim and (lambda j: verbatim(j)[rows]))
    if asides:
        more = f", as were {len(asides) - 1} more" if len(asides) > 1 else ""
        table.note(f"row {lines[asides[0]]} holds a remark or totals and was left out{more}.")
    record_marks(table)
    return table


def from_rows(source: str, header: list[str], rows: Sequence[tuple[int, list[Any]]], habits: Habits) -> Table:
    width = max([len(header), *(len(cells) for _, cells in rows)])
    checks.within_limit(f"{source}: rows times columns", len(rows) * width, checks.MAX_VALUES // 10)
    cells = np.full((len(rows), width), "", dtype=object)
    for i, (_, row) in enumerate(rows):
        cells[i, : len(row)] = row
    cells[cells == ""] = np.nan
    return assemble(source, header, list(cells.T), np.array([line for line, _ in rows], dtype=int), habits)


def _finished(table: Table, form: list[tuple[str, str, str]]) -> Table:
    if not len(table):
        raise InputError(f"{table.source}: has a header but no rows")
    table.form = form
    return table


def _from_workbook(source: str, raw: bytes, options: ReadOptions) -> Table:
    sheet, rows = read_sheet(source, raw, options.sheet)
    head = [(line, cells) for line, row in rows[:HEAD_ROWS] if (cells := tidy(map(spelled, row)))]
    layout = find_layout(source, head, options.header_row)
    body = [row for row in rows if row[0] >= layout.start]
    table = from_rows(source, layout.header, body, habits_of(options, "", layout))
    return _finished(table, [("sheet", sheet, "sheet"), ("header", f"row {layout.line}", "header_row")])


def _from_text(source: str, raw: bytes, options: ReadOptions) -> Table:
    encoding, guessed = find_encoding(raw, options.encoding, source)
    raw = _plain_utf8(source, raw, encoding)
    top = [line.decode() for line in itertools.islice(io.BytesIO(raw), 20 * HEAD_ROWS)]
    delimiter = NAMED.get(options.delimiter or "", options.delimiter) or find_delimiter(top[:HEAD_ROWS])
    head = list(itertools.islice(split_rows(source, top, delimiter), HEAD_ROWS))
    layout = find_layout(source, head, options.header_row)
    start = sum(len(line.encode()) for line in top[: layout.start - 1])
    body = _Body(source, raw, start, layout, delimiter)

    shown = marks_shown(cell for line, cells in head[:50] if line >= layout.start for cell in cells)
    mark = options.decimal or ("," if shown == {","} else ".")
    mark = "." if mark == delimiter and not options.decimal else mark
    table = body.table(habits_of(options, delimiter, layout), None if mark == delimiter else mark)
    if mark == "." and not options.decimal and body.has_commas(table):  # then 1.234 is in doubt, and must be seen
        table = body.table(habits_of(options, delimiter, layout), None)
    table.notes[:0] = [guessed_encoding(source, encoding)] * guessed
    spoken = {"\t": "tab", " ": "space"}.get(delimiter, delimiter)
    form = [("encoding", encoding, "encoding"), ("delimiter", spoken, "delimiter")]
    return _finished(table, [*form, ("header", f"row {layout.line}", "header_row")])


def _plain_utf8(source: str, raw: bytes, encoding: str) -> bytes:
    if codecs.lookup(encoding).name not in ("utf-8", "utf-8-sig"):
        raw = raw.decode(encoding, errors="replace").encode()
    raw = raw.removeprefix(codecs.BOM_UTF8).rstrip(b"\x1a\0")
    if b"\0" in raw:
        line = raw.count(b"\n", 0, raw.index(b"\0")) + 1
        raise InputError(f"{source}, row {line}: holds zero bytes, so is not a text table; save it as .csv or .xlsx")
    return raw.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in raw else raw


class _Body:
    """The rows of a text table, which pandas parses."""

    def __init__(self, source: str, raw: bytes, start: int, layout: Layout, delimiter: str) -> None:
        self.source, self.raw, self.start, self.layout, self.delimiter = source, raw, start, layout, delimiter
        first = raw[start : raw.find(b"\n", start) % (len(raw) + 1)]
        self.width = max(len(layout.header), first.count(delimiter.encode()) + 1)
        self.count = raw.count(b"\n", start) + (not raw.endswith(b"\n"))
        self.long_numbers = bool(re.search(rb"[\d.]{17}|\d[eE][-+]", raw[start : start + 200_000]))

    def _stream(self) -> io.BytesIO:
        stream = io.BytesIO(self.raw)
        stream.seek(self.start)
        return stream

    def _parsed(self, **options: Any) -> list[Array]:
        import pandas as pd

        if self.long_numbers and tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1):
            options["float_precision"] = "round_trip"  # the default of these versions is exact only up to 15 digits
        while True:
            if self.count * self.width > max(MAX_CELLS_PER_BYTE * len(self.raw), 20_000_000):
                raise InputError(f"{self.source}: most of its {self.count:,} rows are far shorter than the longest")
            try:
                with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
                    frame = pd.read_csv(
                        self._stream(),
                        sep=self.delimiter,
                        names=range(self.width),
                        skipinitialspace=True,
                        skip_blank_lines=False,
                        keep_default_na=False,
                        **options,
                    )
                return [np.asarray(column.array) for _, column in frame.items()]
            except pd.errors.ParserError as error:
                if longer := re.search(r"saw (\d+)", str(error)):
                    self.width = max(int(longer[1]), 2 * self.width - len(self.layout.header))
                    continue
                row = re.search(r"starting at row (\d+)", str(error))
                problem = f", row {self.layout.start + int(row[1])}: a quote is never closed" if row else f": {error}"
                raise InputError(f"{self.source}{problem}") from None

    def _verbatim(self, j: int) -> Array:
        return self._parsed(dtype={j: object}, na_values=[""])[j]

    def table(self, habits: Habits, mark: str | None) -> Table:
        """With a decimal `mark`, pandas converts the columns of plain numbers. Without, every cell stays text."""
        if mark:
            columns = self._parsed(decimal=mark, na_values=COMMON_MISSING)
        else:
            columns = self._parsed(dtype=object, na_values=[""])
        if mark == ",":
            habits.marks[-1] = {mark}
        lines = self._lines(len(columns[0]))
        table = assemble(self.source, self.layout.header, columns, lines, habits, self._verbatim if mark else None)
        if mark and len(table) < len(lines) and re.search(rb"(?m)^[^\w\n]*+(N/?A|[Nn]a[Nn]|null|NULL|un)", self.raw):
            return self.table(habits, None)  # a row of words for "missing" is a row, though pandas left it empty
        return table

    def _lines(self, rows: int) -> Array:
        if rows == self.count:
            return self.layout.start + np.arange(rows)
        import csv

        lines = io.TextIOWrapper(self._stream(), "utf-8")
        reader = csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True)
        try:  # some cells hold line breaks
            ends = [0, *(reader.line_num for _ in reader)]
        except csv.Error as error:
            raise InputError(f"{self.source}, row {self.layout.start + reader.line_num}: {error}") from None
        return np.asarray(self.layout.start + np.resize(ends, rows))

    def has_commas(self, table: Table) -> bool:
        """Whether a number in a column that pandas left as text has a comma."""
        import pandas as pd

        cells = (cell for j in table.habits.marks for cell in pd.unique(table.columns[j]))
        return any(isinstance(cell, str) and "," in cell for cell in cells)


def _from_memory(data: Any, options: ReadOptions) -> Table:
    import pandas as pd

    source = "the table"
    try:
        frame = pd.DataFrame(data)
    except (ValueError, TypeError) as error:
        raise InputError(f"{source}: must be a path, a DataFrame, or an array of steps by zones ({error})") from None
    if frame.empty:
        raise InputError(f"{source}: has no rows")
    header = [" ".join(map(spelled, t)).strip() if isinstance(t, tuple) else spelled(t) for t in frame.columns]
    if header == list(map(str, range(len(header)))):
        header = [f"zone{j + 1}" for j in range(len(header))]
    series = [column for _, column in frame.items()]
    for level in reversed(range(frame.index.nlevels)):
        index = frame.index.get_level_values(level)
        if index.name is not None or index.dtype.kind not in "iu":
            name = spelled(index.name) or ("time" if index.dtype.kind in "Mm" else "")
            if name not in header:
                header, series = [name, *header], [pd.Series(index), *series]
    habits = habits_of(options)
    table = Table(source, header, [], np.arange(len(frame)), habits, form=[("rows", "numbered from 0", "")])
    for j, column in enumerate(series):
        if isinstance(column.dtype, pd.PeriodDtype):
            column = column.dt.start_time
        if isinstance(column.dtype, pd.DatetimeTZDtype):
            wall = column.dt.tz_localize(None)
            table.offsets[j], column = (wall - column.dt.tz_convert(None)).dt.total_seconds().to_numpy(), wall
        if column.dtype.kind == "m":
            column, habits.units[j] = column.dt.total_seconds(), "s"
        if column.dtype.kind == "M":
            table.columns.append(column.to_numpy())
        else:
            table.columns.append(column.to_numpy(float if column.dtype.kind in "iubf" else object, na_value=np.nan))
    record_marks(table)
    return table
