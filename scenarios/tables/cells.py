"""From a file to a header and rows of text."""

from __future__ import annotations

import csv
import io
import re
import unicodedata
import zipfile
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from ...privacy import InputError, checks
from ...privacy.errors import unknown_name
from ...privacy.files import read_text

DELIMITERS = "\t;|,"
MAX_TABLE_BYTES = 256 << 20
NUMERIC = re.compile(r"[-+\u2212]?[\d.,\s']*\d[\d.,]*([eE][-+]?\d+)?")
TIMELIKE = re.compile(r"(\w+,? )?(\d{1,4}[-/. ]\w{1,9}\.?[-/. ]\d{1,4}|\d{1,2}:\d\d|\w+ \d+, \d{4}|\d{8}T)")

Row = tuple[int, list[str]]


def key(name: str) -> str:
    """A name without its letter case, accents' encoding, and style of spacing."""
    return re.sub(r"[\s_-]+", "_", unicodedata.normalize("NFKC", name).strip().casefold())


def tidy(cells: Iterable[str]) -> list[str]:
    out = [cell.replace("\u200b", "").strip() for cell in cells]
    while out and not out[-1]:
        out.pop()
    return out


def pad_row(cells: list[str], header: Sequence[str], place: str) -> None:
    """Fill a short row with empty cells, in place. A long one is refused."""
    if len(cells) > len(header):
        raise InputError(f"{place}: has {len(cells)} cells but the header has {len(header)}")
    cells += [""] * (len(header) - len(cells))


@dataclass(frozen=True)
class Table:
    """`lines` are the row numbers that the user sees in an editor or spreadsheet."""

    source: str
    header: list[str]
    rows: list[list[str]]
    lines: list[int]
    delimiter: str
    notes: list[str]

    def find(self, name: str) -> int:
        exact = [j for j, title in enumerate(self.header) if title == name]
        found = exact or [j for j, title in enumerate(self.header) if key(title) == key(name)]
        if not found:
            raise InputError(f"{self.source}: {unknown_name('column', name, self.header)}")
        if len(found) > 1:
            raise InputError(f"{self.source}: {len(found)} columns are called {name!r}; rename all but one")
        return found[0]

    def column(self, j: int) -> list[str]:
        return [row[j] for row in self.rows]

    def error(self, i: int, j: int, problem: str) -> InputError:
        return InputError(f"{self.source}, row {self.lines[i]}, column {self.header[j]!r}: {problem}")


def read_table(path: str | Path, *, encoding: str | None = None, sheet: str | None = None) -> Table:
    file = checks.readable_file(path)
    checks.within_limit(f"{file}: size in bytes", file.stat().st_size, MAX_TABLE_BYTES)
    notes: list[str] = []
    if zipfile.is_zipfile(file) or file.suffix.lower() in (".xlsx", ".xls"):
        delimiter, rows = "", _sheet(file, sheet)
    else:
        text, notes = read_text(file, encoding)
        delimiter = _delimiter(text)
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        try:
            rows = [(reader.line_num, tidy(cells)) for cells in reader]
        except csv.Error as error:
            raise InputError(f"{file}, row {reader.line_num}: is not a text table ({error})") from None
    rows = [(line, cells) for line, cells in rows if cells]
    top = _header_row(str(file), rows)
    header, body = rows[top][1], [row for row in rows[top + 1 :] if row[1] != rows[top][1]]
    if not body:
        raise InputError(f"{file}: has a header but no rows")
    for line, cells in body:
        pad_row(cells, header, f"{file}, row {line}")
    used = [j for j, title in enumerate(header) if title or any(cells[j] for _, cells in body)]
    kept = [cells if len(used) == len(header) else [cells[j] for j in used] for _, cells in body]
    return Table(str(file), [header[j] for j in used], kept, [line for line, _ in body], delimiter, notes)


def _delimiter(text: str) -> str:
    """The first candidate that splits most rows. Commas come last, since they may be decimal marks."""
    lines = [line for line in text[:200_000].split("\n") if line.strip()][:200]
    if lines and (stated := re.fullmatch(r'"?sep=(.)"?', lines[0], re.IGNORECASE)):
        return stated[1]
    unquoted = [re.sub(r'"[^"]*"', "", line).strip(" ") for line in lines]
    for candidate in DELIMITERS:
        if 2 * sum(candidate in line.rstrip("\t") for line in unquoted) > len(lines):
            return candidate
    return ","


def _is_value(cell: str) -> bool:
    return bool(NUMERIC.fullmatch(cell) or TIMELIKE.match(cell))


def _header_row(source: str, rows: Sequence[Row]) -> int:
    """The last full row of names above the data. Shorter rows above it are titles."""
    filled = [sum(map(bool, cells)) for _, cells in rows[:200]]
    counts = Counter(size for size, (_, cells) in zip(filled, rows) if any(map(_is_value, cells)))
    if not counts:
        raise InputError(f"{source}: holds no rows of numbers")
    width, found = max(counts, key=lambda size: (counts[size], size)), None
    for i, (line, cells) in enumerate(rows[:200]):
        named = [cell for cell in cells if cell]
        if found is not None and any(map(_is_value, named)):
            break
        if filled[i] + (not cells[0]) < width:
            continue
        if all(map(_is_value, named)) or any(TIMELIKE.match(cell) for cell in named):
            if TIMELIKE.match(named[0]) or NUMERIC.fullmatch(named[0]):
                raise InputError(f"{source}, row {line}: data begin with no header that names every column")
        elif found is None or len({key(cell) for cell in named}) == len(named):  # else a row of units
            found = i
    if found is None:
        raise InputError(f"{source}: has no header row that names every column")
    return found


def _sheet(file: Path, name: str | None) -> list[Row]:
    import openpyxl

    try:
        with zipfile.ZipFile(file) as archive:
            size = sum(item.file_size for item in archive.infolist())
        checks.within_limit(f"{file}: unpacked size in bytes", size, checks.MAX_FILE_BYTES)
        with file.open("rb") as handle:
            book = openpyxl.load_workbook(handle, read_only=True, data_only=True)
            sheets = {
                sheet.title: [tidy("" if v is None else str(v) for v in row) for row in sheet.values]
                for sheet in book.worksheets
            }
    except InputError:
        raise
    except Exception as error:  # openpyxl raises many types on damaged files
        raise InputError(f"{file}: cannot be read as .xlsx ({error}); save it as .xlsx or .csv") from error
    used = [title for title, rows in sheets.items() if any(rows)]
    chosen = [title for title in used if name is None or key(title) == key(name)]
    if len(chosen) != 1:
        raise InputError(f"{file}: has data on the sheets {used}; set sheet to the one you mean")
    return list(enumerate(sheets[chosen[0]], 1))
