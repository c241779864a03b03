"""Delimited text. Its dialect is sniffed from the top rows, and pandas reads the rest by it."""

from __future__ import annotations

import csv
import io
import itertools
import re
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...privacy import InputError
from ...privacy.checks import Array
from .cells import Habits, Table, assemble
from .layout import HEAD_ROWS, NAMED, find_delimiter, find_layout, split_rows
from .numbers import marks_shown, record_marks
from .records import flux_records, from_records, is_flux_header

MAX_CELLS_PER_BYTE = 4  # a full table has at most one; ragged rows are padded to the longest
COMMON_MISSING = ["", "NA", "N/A", "NaN", "nan", "null", "NULL", "#N/A", "unavailable", "unknown"]


def from_text(source: str, raw: bytes, habits: Habits) -> Table:
    """The table in `raw`, which is UTF-8 with plain line ends."""
    options = habits.options
    top = [line.decode() for line in itertools.islice(io.BytesIO(raw), 20 * HEAD_ROWS)]
    delimiter = NAMED.get(options.delimiter or "", options.delimiter) or find_delimiter(top[:HEAD_ROWS])
    habits.settle(delimiter={mark: name for name, mark in NAMED.items()}.get(delimiter, delimiter))
    head = list(itertools.islice(split_rows(source, top, delimiter), HEAD_ROWS))
    if any(is_flux_header(cells) for _, cells in head[:4]):
        return from_records(source, flux_records(split_rows(source, io.StringIO(raw.decode()), delimiter)), habits)
    layout = find_layout(source, head, options.header_row)
    habits.settle(header_row=layout.line)
    habits.units.update(layout.units)
    start = len("".join(top[: layout.start - 1]).encode())
    body = Body(source, layout.header, delimiter, layout.start, raw, start)

    shown = marks_shown(cell for line, cells in head[:50] if line >= layout.start for cell in cells)
    mark = options.decimal or ("," if shown == {","} and delimiter != "," else ".")
    table = body.table(habits, None if mark == delimiter else mark)
    cells = (cell for j in habits.marks for cell in set(table.columns[j]))
    if mark == "." and not options.decimal and any(isinstance(cell, str) and "," in cell for cell in cells):
        return body.table(habits, None)  # 1.234 is then in doubt, and must be seen as it was written
    habits.marks[-1] = shown & {mark}
    return table


@dataclass
class Body:
    """The rows of a table from its line `first_line` on, which begins at the byte `start` of `raw`."""

    source: str
    header: list[str]
    delimiter: str
    first_line: int
    raw: bytes
    start: int = 0

    def __post_init__(self) -> None:
        self.count = self.raw.count(b"\n", self.start) + (not self.raw.endswith(b"\n"))

    def table(self, habits: Habits, mark: str | None) -> Table:
        """With a decimal `mark`, pandas converts the columns of plain numbers. Without, every cell stays text."""
        if mark:
            columns = self._parsed(decimal=mark, na_values=COMMON_MISSING)
        else:
            columns = self._parsed(dtype=object, na_values=[""])
        lines = self._lines(len(columns[0]))
        table = assemble(self.source, self.header, columns, lines, habits, self._verbatim if mark else None)
        if mark and len(table) < len(lines) and re.search(rb"(?m)^[^\w\n]*+(N/?A|[Nn]a[Nn]|null|NULL|un)", self.raw):
            return self.table(habits, None)  # a row of words for "missing" is a row, though pandas left it empty
        return record_marks(table)

    def _stream(self) -> io.BytesIO:
        stream = io.BytesIO(self.raw)
        stream.seek(self.start)
        return stream

    def _verbatim(self, j: int) -> Array:
        return self._parsed(dtype={j: object}, na_values=[""])[j]

    def _parsed(self, **options: Any) -> list[Array]:
        import pandas as pd

        options |= {"sep": self.delimiter, "skipinitialspace": True, "skip_blank_lines": False}
        long_numbers = re.search(rb"[\d.]{17}|\d[eE][-+]", self.raw[self.start : self.start + 200_000])
        if long_numbers and tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1):
            options["float_precision"] = "round_trip"  # the default of these versions is exact only up to 15 digits
        width = max(len(self.header), self._stream().readline().count(self.delimiter.encode()) + 1)
        while self.count * width <= max(MAX_CELLS_PER_BYTE * len(self.raw), 20_000_000):
            try:
                with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
                    frame = pd.read_csv(self._stream(), names=range(width), keep_default_na=False, **options)
                return [np.asarray(column.array) for _, column in frame.items()]
            except pd.errors.ParserError as error:
                if row := re.search(r"starting at row (\d+)", str(error)):
                    line = self.first_line + int(row[1])
                    raise InputError(f"{self.source}, row {line}: a quote is never closed") from None
                if not (longer := re.search(r"saw (\d+)", str(error))):
                    raise InputError(f"{self.source}: {error}") from None
                width = max(int(longer[1]), 2 * width - len(self.header))
        raise InputError(f"{self.source}: most of its {self.count:,} rows are far shorter than the longest")

    def _lines(self, rows: int) -> Array:
        if rows == self.count:
            return self.first_line + np.arange(rows)
        reader = csv.reader(io.TextIOWrapper(self._stream(), "utf-8"), delimiter=self.delimiter, skipinitialspace=True)
        try:  # some cells hold line breaks
            ends = [0, *(reader.line_num for _ in reader)]
        except csv.Error as error:
            raise InputError(f"{self.source}, row {self.first_line + reader.line_num}: {error}") from None
        return np.asarray(self.first_line + np.resize(ends, rows))
