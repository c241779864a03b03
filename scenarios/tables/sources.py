"""One `Table` from text, JSON lines, a workbook, Parquet, a DataFrame or an array. A file is known by its content."""

from __future__ import annotations

import codecs
import io
import os
import re
import sys
from collections.abc import Collection
from typing import Any

import numpy as np

from ...privacy import InputError, checks
from ...privacy.files import find_encoding, guessed_encoding
from ..spec.occupancy import ReadOptions
from .cells import Habits, Table, spelled
from .numbers import record_marks
from .records import from_records, json_records
from .text import from_text
from .workbook import SIGNATURES, from_workbook

MAX_TABLE_BYTES = 1 << 30
STDIN = "standard input"
PARQUET = b"PAR1"
JSON_OBJECT = re.compile(rb'\s*(?:[#`/].*\s+)?\[?\s*\{\s*"')  # also what is nearly JSON lines, to name its fault

Source = Any  # a path, "-" for standard input, a DataFrame, a Series or an array


def is_path(source: Source) -> bool:
    """Whether a source is a file or standard input, and not data in memory."""
    return isinstance(source, str | os.PathLike)


def read_table(source: Source, options: ReadOptions, without: Collection[int] = ()) -> Table:
    """Read a whole table. No column has a role yet, and cells that are not plain numbers are still text.

    A text is read as if the lines with the numbers in `without` were empty.
    """
    habits = Habits(options)
    if not is_path(source):
        return _from_frame("the table", source, habits)
    if str(source) == "-":
        name, raw = STDIN, sys.stdin.buffer.read(MAX_TABLE_BYTES + 1)
    else:
        name, raw = str(file := checks.readable_file(source)), file.read_bytes()
    checks.within_limit(f"{name}: size in bytes", len(raw), MAX_TABLE_BYTES)
    if raw.startswith(PARQUET) and b"\0" in raw:
        return _from_frame(name, _parquet(name, raw), habits)
    table = from_workbook(name, raw, habits) if raw.startswith(SIGNATURES) else _from_bytes(name, raw, habits, without)
    if not len(table):
        raise InputError(f"{name}: has a header but no rows")
    return table


def _from_bytes(source: str, raw: bytes, habits: Habits, without: Collection[int]) -> Table:
    encoding, guessed = find_encoding(raw, habits.options.encoding, source)
    habits.settle(encoding=encoding)
    if codecs.lookup(encoding).name not in ("utf-8", "utf-8-sig"):
        raw = raw.decode(encoding, errors="replace").encode()
    raw = raw.removeprefix(codecs.BOM_UTF8).rstrip(b"\x1a\0")
    if without:
        raw = b"".join(b"\n" if k in without else line for k, line in enumerate(raw.splitlines(keepends=True), 1))
    if (zero := raw.find(b"\0")) >= 0:
        line = raw.count(b"\n", 0, zero) + 1
        raise InputError(f"{source}, row {line}: holds zero bytes, so is not a text table; save it as .csv or .xlsx")
    if b"\r" in raw:
        raw = raw.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if JSON_OBJECT.match(raw):
        table = from_records(source, json_records(source, io.StringIO(raw.decode())), habits)
    else:
        table = from_text(source, raw, habits)
    if guessed:
        table.notes.insert(0, guessed_encoding(source, encoding))
    return table


def _parquet(source: str, raw: bytes) -> Any:
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(io.BytesIO(raw))
        size = file.metadata.num_rows * file.metadata.num_columns
        checks.within_limit(f"{source}: rows times columns", size, checks.MAX_VALUES)
        return file.read().flatten().to_pandas()
    except (pyarrow.ArrowException, OSError) as error:
        raise InputError(f"{source}: cannot be read as Parquet ({error}); export it again") from None


def _from_frame(source: str, data: Any, habits: Habits) -> Table:
    import pandas as pd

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
    for index in map(frame.index.get_level_values, reversed(range(frame.index.nlevels))):
        name = spelled(index.name) or ("time" if index.dtype.kind in "Mm" else "")
        if (index.name is not None or index.dtype.kind not in "iu") and name not in header:
            header, series = [name, *header], [pd.Series(index), *series]
    table = Table(source, header, [], np.arange(len(frame)), habits)
    for j, column in enumerate(series):
        if isinstance(column.dtype, pd.PeriodDtype):
            column = column.dt.start_time
        if isinstance(column.dtype, pd.DatetimeTZDtype):
            wall = column.dt.tz_localize(None)
            table.offsets[j], column = (wall - column.dt.tz_convert(None)).dt.total_seconds().to_numpy(), wall
        if column.dtype.kind == "m":
            column, habits.units[j] = column.dt.total_seconds(), "s"
        if column.dtype.kind == "M" or column.dtype == bool:
            table.columns.append(column.to_numpy())
        elif column.dtype.kind in "iuf":
            table.columns.append(column.to_numpy(float, na_value=np.nan))
        else:  # a list in a cell is text like any other
            cells = column.to_numpy(object, na_value=np.nan)
            nested = pd.api.types.infer_dtype(cells) == "mixed" and not all(map(pd.api.types.is_hashable, cells))
            table.columns.append(np.array(list(map(str, cells)), dtype=object) if nested else cells)
    return record_marks(table)
