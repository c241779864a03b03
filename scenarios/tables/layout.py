"""Find the delimiter, the header and the first row of data, from the top of a table."""

from __future__ import annotations

import csv
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from ...privacy import InputError
from .words import clean, is_unit_cell, key, kind_of, mentions_time, time_title

DELIMITERS = "\t;|,"
NAMED = {"tab": "\t", "space": " "}
HEAD_ROWS = 300

Row = tuple[int, list[str]]


@dataclass(frozen=True)
class Layout:
    """`line` is the header's row number, and `start` that of the first row of data."""

    header: list[str]
    units: dict[int | str, str]
    line: int
    start: int


def tidy(cells: Iterable[str]) -> list[str]:
    """A row without padding, and without the empty cells at its end."""
    out = list(map(clean, cells))
    while out and not out[-1]:
        out.pop()
    return out


def split_rows(
    source: str, lines: Iterable[str], delimiter: str, first_line: int = 1, keep_empty: bool = False
) -> Iterator[Row]:
    """The rows, each with the number of the line on which it starts."""
    reader, line = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), first_line
    try:
        for cells in map(tidy, reader):
            if cells or keep_empty:
                yield line, cells
            line = first_line + reader.line_num
    except csv.Error as error:
        raise InputError(f"{source}, row {line}: is not a text table ({error})") from None


def find_delimiter(lines: Sequence[str]) -> str:
    """The first candidate that splits most rows. Commas come late, since they may be decimal marks."""
    lines = [line for line in lines if line.strip()]
    if lines and (stated := re.fullmatch(r'"?sep=(.)"?', lines[0].strip("\n"), re.IGNORECASE)):
        return stated[1]
    unquoted = [re.sub(r'"[^"]*"', "q", line).strip(" \n") for line in lines]
    first = next((i for i, line in enumerate(unquoted) if line[:1].isdigit()), 0)
    for part in (unquoted, unquoted[max(0, first - 1) :]):  # a long title may outnumber the rows
        for candidate in DELIMITERS:
            if 2 * sum(candidate in line.rstrip("\t") for line in part) > len(part):
                return candidate
    return " " if unquoted and all(" " in line for line in unquoted) else ","


def find_layout(source: str, rows: Sequence[Row], header_row: int | None) -> Layout:
    """The header is the last full row of names above the data, unless that row holds units."""
    kinds = [list(map(kind_of, cells)) for _, cells in rows]
    valued = [i for i, row in enumerate(kinds) if "number" in row or "time" in row]
    if not valued:
        raise InputError(f"{source}: holds no rows of numbers")
    body = valued[len(valued) // 2 :]
    usual = [_commonest(column) for column in itertools.zip_longest(*(kinds[i] for i in body), fillvalue="blank")]
    if header_row is None:
        top = _header(source, rows, kinds, usual, body)
    elif (top := next((i for i, (line, _) in enumerate(rows) if line == header_row), -1)) < 0:
        raise InputError(f"{source}: header_row is {header_row}, but that row is empty or far below the top")
    header, start = rows[top][1], top + 1
    while start < len(rows) and is_subheading(rows[start][1], header):
        start += 1
    if start == len(rows):
        raise InputError(f"{source}: has a header but no rows")
    under = [cells for _, cells in rows[top + 1 : start]]
    if _repeats(header) and under and not _repeats(joined := _joined(header, under[0])):
        header, under = joined, under[1:]
    return below_header(rows[top][0], header, under, rows[start:])


def below_header(line: int, header: list[str], under: Sequence[list[str]], data: Sequence[Row]) -> Layout:
    """The layout, given the header, the rows of text `under` it, and the first rows of `data`."""
    shift = [""] * _has_row_names(header, [cells for _, cells in data[:20]])
    units = enumerate(shift + under[0]) if under else ()
    found: dict[int | str, str] = {
        j: cell.strip("[]()") for j, cell in units if cell.strip("[]()-") and is_unit_cell(cell)
    }
    return Layout(shift + header, found, line, data[0][0])


def is_subheading(cells: list[str], header: Sequence[str]) -> bool:
    """Whether a row between the header and the data holds units, a second level of titles, or a rule."""
    kinds = {kind_of(cell) for cell in cells}
    if kinds & {"time", "number"}:
        return False
    if "word" not in kinds:
        timed = any(map(time_title, header))  # a row of data would then have a time
        return all(re.fullmatch(r"-*" if timed else r"-{3,}", cell) for cell in cells)
    return len(header) > 1 or is_unit_cell(cells[0])


def _commonest(kinds: Iterable[str]) -> str:
    return next((kind for kind, _ in Counter(kinds).most_common() if kind != "blank"), "blank")


def _repeats(cells: Sequence[str]) -> bool:
    names = [key(cell) for cell in cells if cell]
    return len(set(names)) < len(names) or "" in cells[1:]


def _joined(upper: Sequence[str], lower: Sequence[str]) -> list[str]:
    """Two levels of titles as one. An upper title reaches over the empty cells to its right."""
    pairs = list(itertools.zip_longest(upper, lower, fillvalue=""))
    spread = [""]
    for above, _ in pairs:
        spread.append(above or spread[-1])
    return [f"{above} {below}".strip() if below else own for above, (own, below) in zip(spread[1:], pairs)]


def _header(source: str, rows: Sequence[Row], kinds: list[list[str]], usual: list[str], body: list[int]) -> int:
    filled = [sum(map(bool, cells)) for _, cells in rows]
    sizes = Counter(filled[i] for i in body)
    width = max(sizes, key=lambda size: (sizes[size], size))
    when = usual.index("time") if "time" in usual else None
    corner = all(rows[i][1][0] for i in body if i)  # an empty first cell then marks a header
    found: int | None = None
    for i, (line, cells) in enumerate(rows):
        over_time = cells[when] if when is not None and when < len(cells) else ""
        has_values = "number" in kinds[i] or "time" in kinds[i]
        names = any(kind == "word" != below for kind, below in zip(kinds[i], usual))
        timed = kind_of(over_time) == "time" and (found is not None or filled[i] >= width)
        if timed or (has_values and not names and (cells[0] or not corner)):
            if found is not None:
                break
            if kinds[i].count("time") > max(2, width / 2):
                raise InputError(f"{source}, row {line}: times run along this row; save the table with a row per time")
            if filled[i] >= width:
                raise InputError(
                    f"{source}, row {line}: data begin with no header that names every column. Add one, or if this "
                    f"row holds the names, set header_row to {line}"
                )
        elif filled[i] < width - 1 and not _spans(rows, i):
            continue
        elif found is None or _replaces(rows[found], rows[i], has_values, when or 0, width):
            found = i
        elif has_values and not any("number" not in row and "time" not in row for row in kinds[i + 1 : body[0]]):
            break
    if found is None:
        raise InputError(f"{source}: has no header row that names every column; add one, or set header_row")
    return found


def _spans(rows: Sequence[Row], i: int) -> bool:
    """Whether a row holds merged titles over a row of repeated ones."""
    return i + 1 < len(rows) and _tells_apart(rows[i][1], rows[i + 1][1]) and kind_of(rows[i + 1][1][-1]) == "word"


def _tells_apart(upper: Sequence[str], lower: Sequence[str]) -> bool:
    """Whether the lower titles repeat, and the upper ones reach far enough to tell some of them apart."""
    names = [key(cell) for cell in lower if cell]
    first_repeat = next((j for j, name in enumerate(names) if name in names[:j]), None)
    return first_repeat is not None and sum(map(bool, upper)) > 1 and len(upper) > names.index(names[first_repeat]) + 1


def _replaces(upper: Row, lower: Row, has_values: bool, when: int, width: int) -> bool:
    """Whether the lower of two rows of names is the header, which makes the upper one a title."""
    above, below = upper[1], lower[1]
    timed_above, timed_below = (when < len(cells) and mentions_time(cells[when]) for cells in (above, below))
    named = [cell for cell in below if cell]
    if _tells_apart(above, below) and not has_values:
        return False
    if sum(map(bool, above)) + (not above[0]) < width:
        return len(named) >= sum(map(bool, above))
    if timed_below and not timed_above:
        return len(named) >= min(width, 2)
    if has_values:
        return lower[0] > upper[0] + 1 and not timed_above
    units = all(map(is_unit_cell, named)) or (timed_above and not timed_below)
    return not units and len(named) + (not below[0]) >= width


def _has_row_names(header: Sequence[str], rows: Sequence[list[str]]) -> bool:
    """Whether each row starts with a name that has no title, as R writes them. A decimal comma also adds a cell."""
    if max(map(len, rows)) != len(header) + 1 or len(rows[0]) <= len(header):
        return False
    if len({cells[0] for cells in rows}) < len(rows) and kind_of(rows[0][0]) != "time":
        return False
    if kind_of(rows[0][1]) == "time":
        return True
    if 2 * sum(len(cells) > len(header) for cells in rows) <= len(rows):
        return False
    if kind_of(rows[0][0]) == "time":
        return not mentions_time(header[0])
    return all(cells[0] == str(i) for i, cells in enumerate(rows, rows[0][0] != "0")) and not mentions_time(header[0])
