"""A table in memory: titles, and an array of cells per column."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np

from ...privacy import InputError, checks
from ...privacy.checks import Array
from ...privacy.errors import unknown_name
from ..spec.occupancy import ReadOptions
from .words import MISSING, TOTAL, clean, is_fault, key, kind_of, words

__all__ = [
    "BOOKED",
    "Habits",
    "NotNumbers",
    "Table",
    "Unsettled",
    "assemble",
    "from_rows",
    "key",
    "remembered",
    "spelled",
]

SAMPLE = 60
BOOKED = -1  # stands for a column in a table of bookings: the number of them in force
COMMENTS = ("# ", "#group", "#datatype", "#default")
K = TypeVar("K", bound=Hashable)
V = TypeVar("V")


class Unsettled(InputError):
    """A doubt that later rows of the same stream may settle."""


class NotNumbers(InputError):
    """Cells that hold something other than readings."""


@dataclass
class Habits:
    """How a source writes its cells, as far as it has been read. The batches of one stream share this.

    `options` are the user's, and those that were detected since. `marks` holds the decimal marks that each column has
    shown, and `assumed` the mark that was used for its cells that read both ways. `units`, `ranges` and `labels` hold
    what each column or point has shown of them. `ended` is false while more rows may come.
    """

    options: ReadOptions = field(default_factory=ReadOptions)
    ended: bool = True
    marks: dict[int, set[str]] = field(default_factory=dict)
    assumed: dict[int, str] = field(default_factory=dict)
    units: dict[int | str, str] = field(default_factory=dict)
    ranges: dict[str, list[float]] = field(default_factory=dict)
    labels: dict[str, list[str]] = field(default_factory=dict)
    error_codes: dict[str, set[float]] = field(default_factory=dict)

    def settle(self, **detected: Any) -> None:
        """Write detected choices into the options."""
        self.options = self.options.model_copy(update=detected)


def spelled(cell: Any) -> str:
    """Any cell as text."""
    if isinstance(cell, str):
        return clean(cell)
    if isinstance(cell, float):
        return "" if cell != cell else f"{cell:.0f}" if cell.is_integer() and abs(cell) < 1e19 else repr(float(cell))
    return "" if cell is None else str(cell)


def remembered(find: Callable[[Table, K], V]) -> Callable[[Table, K], V]:
    """Work out a fact about a table's column only once."""

    @wraps(find)
    def once(table: Table, which: K) -> V:
        if (find, which) not in table._found:
            table._found[find, which] = find(table, which)
        return cast(V, table._found[find, which])

    return once


@dataclass(eq=False)
class Table:
    """A column is an array of numbers, of `datetime64`, or of objects with NaN for an empty cell.

    `lines` are the row numbers that the user sees in an editor or spreadsheet. `verbatim(j)` reads a column again as
    text, since `007` and `1.10` are names as well as numbers. `offsets` holds the UTC offsets of `datetime64` columns
    that had a time zone.
    """

    source: str
    header: list[str]
    columns: list[Array]
    lines: Array
    habits: Habits = field(default_factory=Habits)
    notes: list[str] = field(default_factory=list)
    verbatim: Callable[[int], Array] | None = None
    offsets: dict[int, Array] = field(default_factory=dict)
    _found: dict[Hashable, Any] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.lines)

    def find(self, name: str) -> int:
        """The column with this title, or else with this title in another spelling."""
        exact = [j for j, title in enumerate(self.header) if title == name]
        found = exact or [j for j, title in enumerate(self.header) if key(title) == key(name)]
        found = found or [j for j in range(len(self.header)) if name == f"column {j + 1}"]
        if not found:
            raise InputError(f"{self.source}: {unknown_name('column', name, self.header)}")
        if len(found) > 1:
            raise InputError(f"{self.source}: {len(found)} columns are called {name!r}; rename all but one")
        return found[0]

    def find_all(self, names: str) -> list[int]:
        """The columns that an option names: one title, several with commas between them, or "none"."""
        if key(names) in map(key, self.header):
            return [self.find(names)]
        return [] if key(names) == "none" else [self.find(name.strip()) for name in names.split(",")]

    def option_for(self, columns: Sequence[int]) -> str:
        """The words by which `find_all` finds these columns."""
        titles = [self.header[j] for j in columns]
        clear = [
            t for t in titles if t not in ("", "none") and self.header.count(t) == 1 and (titles == [t] or "," not in t)
        ]
        return ",".join(title if title in clear else f"column {j + 1}" for j, title in zip(columns, titles)) or "none"

    def title(self, j: int) -> str:
        return "booked" if j == BOOKED else self.header[j] or f"column {j + 1}"

    def cell(self, i: int, j: int) -> str:
        cell = self.columns[j][i]
        return str(cell.astype("M8[s]")).replace("T", " ") if isinstance(cell, np.datetime64) else spelled(cell)

    def where(self, keep: Array) -> Table:
        """The table of the rows to `keep`. It shares its notes and habits with this one."""
        verbatim = self.verbatim
        return replace(
            self,
            columns=[column[keep] for column in self.columns],
            lines=self.lines[keep],
            verbatim=verbatim and (lambda j: verbatim(j)[keep]),
            offsets={j: offset[keep] for j, offset in self.offsets.items()},
            _found={},
        )

    @remembered
    def sample(self, j: int) -> list[str]:
        """Some cells that are not missing, from all along the column."""

        def spread(rows: Array) -> list[str]:
            cells = (self.cell(i, j) for i in rows[:: 1 + len(rows) // SAMPLE].tolist())
            return [cell for cell in cells if cell.casefold() not in MISSING and not is_fault(cell)]

        column = self.columns[j]
        return spread(np.arange(len(self))) or spread(np.flatnonzero(column == column))

    @remembered
    def kind(self, j: int) -> str:
        """What most cells of a column are: "time", "number" or "word", or "blank" if all are missing."""
        if self.columns[j].dtype.kind in "iub":
            return "number"
        kinds = list(map(kind_of, self.sample(j)))
        distinct = list(map(kind_of, set(self.sample(j))))
        if distinct.count("number") > 2 * (len(distinct) - distinct.count("number")):
            return "number"  # however often one word stands in for them
        return max(("time", "number", "word"), key=kinds.count) if kinds else "blank"

    @remembered
    def text(self, j: int) -> Array:
        """A column's cells as they were written, padding included."""
        import pandas as pd

        column = self.columns[j]
        if column.dtype == object and pd.api.types.infer_dtype(column, skipna=False) == "string":
            return column
        codes, cells = pd.factorize(self.verbatim(j) if self.verbatim else column)
        return np.asarray(np.array([*map(spelled, cells), ""], dtype=object)[codes])

    @remembered
    def labels(self, j: int) -> tuple[Array, list[str]]:
        """Each row's position in the column's distinct names, and those names. Spelling makes no difference."""
        import pandas as pd

        codes, cells = pd.factorize(self.text(j))
        names = [clean(cell) for cell in cells]
        merged, _ = pd.factorize(np.array([key(name) for name in names], dtype=object))
        return merged[codes], [names[i] for i in np.unique(merged, return_index=True)[1]]

    def filled(self, j: int) -> Array:
        """Which cells hold anything, if only a word for "missing"."""
        codes, names = self.labels(j)
        return np.asarray(np.array(list(map(bool, names)))[codes])

    def time_title(self, columns: Sequence[int]) -> str:
        """What to call the time that these columns give."""
        return (self.header[columns[0]] if len(columns) == 1 else "") or "time"

    def quoted(self, columns: Sequence[int]) -> str:
        """The titles of some columns, for a message."""
        return " + ".join(repr(self.title(j)) for j in columns)

    def label(self, columns: Sequence[int], i: int) -> str:
        """Several cells of a row, as they were written."""
        return " ".join(self.cell(i, j) for j in columns)

    def error(self, i: int, j: int, problem: str, kind: type[InputError] = InputError) -> InputError:
        return kind(f"{self.source}, row {self.lines[i]}, column {self.title(j)!r}: {problem}")

    def time_error(self, i: int, columns: Sequence[int], problem: str) -> InputError:
        """An error that quotes the time of a row."""
        return self.error(i, columns[0], f"{self.label(columns, i)!r} {problem}")

    def note(self, text: str) -> None:
        if (line := f"{self.source}: {text}") not in self.notes:
            self.notes.append(line)


def from_rows(source: str, header: list[str], rows: Sequence[tuple[int, list[Any]]], habits: Habits) -> Table:
    """The table of numbered rows of cells."""
    width = max([len(header), *(len(cells) for _, cells in rows)])
    checks.within_limit(f"{source}: rows times columns", len(rows) * width, checks.MAX_VALUES // 10)
    cells = np.full((len(rows), width), "", dtype=object)
    for i, (_, row) in enumerate(rows):
        cells[i, : len(row)] = row
    cells[cells == ""] = np.nan
    return assemble(source, header, list(cells.T), np.array([line for line, _ in rows], dtype=int), habits)


def assemble(
    source: str,
    header: list[str],
    columns: list[Array],
    lines: Array,
    habits: Habits,
    verbatim: Callable[[int], Array] | None = None,
) -> Table:
    """The table of the rows that hold data. `columns` may reach beyond the header, if they are empty there.

    The other rows are empty, or repeats of the header, comments, footers and lines of totals. Each row is judged by
    itself, so that a stream and a file agree.
    """
    table = Table(source, header, columns[: len(header)], lines, habits, verbatim=verbatim)
    keep, suspects = _suspects(columns, header)
    titles, asides = [title for title in header if title], []
    for i in suspects.tolist():
        cells = [cell for column in columns if (cell := spelled(column[i]))]
        if not cells or cells == titles:
            keep[i] = False
        elif _is_aside(cells, len(titles)):
            keep[i] = False
            asides.append(i)
    for j in range(len(columns) - 1, len(header) - 1, -1):
        for i in np.flatnonzero(keep & (columns[j] == columns[j])).tolist():
            if spelled(columns[j][i]):
                raise InputError(f"{source}, row {lines[i]}: has {j + 1} cells but the header has {len(header)}")
    if asides:
        more = f", as were {len(asides) - 1} more" if len(asides) > 1 else ""
        table.note(f"row {lines[asides[0]]} holds a remark or totals and was left out{more}.")
    return table if keep.all() else table.where(keep)


def _suspects(columns: Sequence[Array], header: Sequence[str]) -> tuple[Array, Array]:
    """Which rows have any cell, and those among them whose first cell is no number and no ordinary name."""
    import pandas as pd

    j = next((j for j, column in enumerate(columns) if pd.notna(column[:SAMPLE]).any()), 0)
    first, keep = columns[j], np.ones(len(columns[j]), dtype=bool)
    rows = np.flatnonzero(~np.char.isdigit(first.astype("U1")) if first.dtype == object else first != first)
    filled = np.sum([pd.notna(column[rows]) for column in columns], axis=0)
    keep[rows] = filled > 0
    codes, cells = pd.factorize(first[rows])
    marked = [not cell or cell in header or _is_aside([cell], 1) for cell in map(spelled, cells)]
    return keep, rows[(filled == 1) | (np.array([*marked, True])[codes] & (filled > 0))]


def _is_aside(cells: list[str], width: int) -> bool:
    if kind_of(cells[0]) != "word":
        return False
    named = set(words(cells[0])) - {"grand"}
    sentence = len(cells) == 1 < width and " " in cells[0]
    return sentence or cells[0].startswith(COMMENTS) or (bool(named) and named <= TOTAL - {"max", "all"})
