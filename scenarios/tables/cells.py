"""A table in memory: titles, and an array of cells per column."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...privacy import InputError
from ...privacy.checks import Array
from ...privacy.errors import unknown_name
from .words import MISSING, TOTAL, clean, key, kind_of, words

__all__ = ["Habits", "Table", "Unsettled", "key", "spelled"]

SAMPLE = 60


class Unsettled(InputError):
    """A doubt that later rows of the same stream may settle."""


@dataclass
class Habits:
    """How a source writes its cells, as far as it has been read. The batches of one stream share this.

    `marks` holds the decimal marks that each column has shown, and `assumed` the mark that was used for its cells
    that read both ways. `ended` is false while more rows may come.
    """

    delimiter: str = ""
    decimal: str | None = None
    day_first: bool | None = None
    ended: bool = True
    marks: dict[int, set[str]] = field(default_factory=dict)
    assumed: dict[int, str] = field(default_factory=dict)
    units: dict[int, str] = field(default_factory=dict)


def spelled(cell: Any) -> str:
    """Any cell as text."""
    if isinstance(cell, str):
        return clean(cell)
    if isinstance(cell, float):
        return "" if cell != cell else f"{cell:.0f}" if cell.is_integer() and abs(cell) < 1e19 else repr(float(cell))
    return "" if cell is None else str(cell)


@dataclass(eq=False)
class Table:
    """A column is an array of numbers, of `datetime64`, or of objects with NaN for an empty cell.

    `lines` are the row numbers that the user sees in an editor or spreadsheet. `form` says how the source was read,
    as (what, value, option). `verbatim(j)` reads a column again as text, since `007` and `1.10` are names as well as
    numbers. `offsets` holds the UTC offsets of `datetime64` columns that had a time zone, and `parsed` the
    numbers in columns of text.
    """

    source: str
    header: list[str]
    columns: list[Array]
    lines: Array
    habits: Habits = field(default_factory=Habits)
    notes: list[str] = field(default_factory=list)
    form: list[tuple[str, str, str]] = field(default_factory=list)
    verbatim: Callable[[int], Array] | None = None
    offsets: dict[int, Array] = field(default_factory=dict)
    _samples: dict[int, list[str]] = field(default_factory=dict)
    parsed: dict[int, Array] = field(default_factory=dict)
    _kinds: dict[int, str] = field(default_factory=dict)
    _labels: dict[int, tuple[Array, list[str]]] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.lines)

    def find(self, name: str) -> int:
        """The column with this title, or else with this title in another spelling."""
        exact = [j for j, title in enumerate(self.header) if title == name]
        found = exact or [j for j, title in enumerate(self.header) if key(title) == key(name)]
        found = found or [j for j in range(len(self.header)) if self.title(j) == name]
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

    def title(self, j: int) -> str:
        return self.header[j] or f"column {j + 1}"

    def cell(self, i: int, j: int) -> str:
        cell = self.columns[j][i]
        return str(cell.astype("M8[s]")).replace("T", " ") if isinstance(cell, np.datetime64) else spelled(cell)

    def sample(self, j: int) -> list[str]:
        """Some cells that are not missing, from all along the column."""
        if j not in self._samples:
            self._samples[j] = self._spread(j, np.arange(0, len(self), 1 + len(self) // SAMPLE))
            if not self._samples[j]:
                column = self.columns[j]
                self._samples[j] = self._spread(j, np.flatnonzero(column == column))
        return self._samples[j]

    def _spread(self, j: int, rows: Array) -> list[str]:
        cells = (self.cell(i, j) for i in rows[:: 1 + len(rows) // (2 * SAMPLE)].tolist())
        return [cell for cell in cells if cell.casefold() not in MISSING]

    def kind(self, j: int) -> str:
        """What most cells of a column are: "time", "number" or "word", or "blank" if all are missing."""
        if self.columns[j].dtype.kind in "iub":
            return "number"
        if j not in self._kinds:
            kinds = list(map(kind_of, self.sample(j)))
            self._kinds[j] = max(("time", "number", "word"), key=kinds.count) if kinds else "blank"
        return self._kinds[j]

    def text(self, j: int) -> Array:
        """A column's cells as they were written, padding included."""
        import pandas as pd

        column = self.columns[j]
        if column.dtype == object and pd.api.types.infer_dtype(column, skipna=False) == "string":
            return column
        codes, cells = pd.factorize(self.verbatim(j) if self.verbatim else column)
        return np.asarray(np.array([*map(spelled, cells), ""], dtype=object)[codes])

    def is_empty(self, j: int) -> Array:
        """Which cells hold nothing, not even a word for "missing"."""
        return np.array([not cell.strip() for cell in self.text(j)], dtype=bool)

    def labels(self, j: int) -> tuple[Array, list[str]]:
        """Each row's position in the column's distinct names, and those names. Spelling makes no difference."""
        import pandas as pd

        if j not in self._labels:
            codes, cells = pd.factorize(self.text(j))
            names = [clean(cell) for cell in cells]
            merged, _ = pd.factorize(np.array([key(name) for name in names], dtype=object))
            self._labels[j] = merged[codes], [names[i] for i in np.unique(merged, return_index=True)[1]]
        return self._labels[j]

    def error(self, i: int, j: int, problem: str, kind: type[InputError] = InputError) -> InputError:
        return kind(f"{self.source}, row {self.lines[i]}, column {self.title(j)!r}: {problem}")

    def note(self, text: str) -> None:
        if (line := f"{self.source}: {text}") not in self.notes:
            self.notes.append(line)


def data_rows(columns: Sequence[Array], header: Sequence[str]) -> tuple[Array, list[int]]:
    """Which rows hold data, and the rows of text among the others.

    The others are empty rows, repeats of the header, comments, footers and lines of totals. Each row is judged by
    itself, so that a stream and a file agree.
    """
    suspects = np.arange(len(columns[0]))
    for column in columns:  # a cell that begins with a digit, in the first column that has any, marks a row of data
        if column.dtype != object:
            if (present := column == column).any():
                suspects = np.flatnonzero(~present)
                break
        elif any(map(spelled, column[:SAMPLE])):
            first = column.astype("U1")
            suspects = np.flatnonzero((first < "0") | (first > "9"))
            break
    keep, asides = np.ones(len(columns[0]), dtype=bool), []
    if len(suspects) > 1000:  # empty rows, or a column of names: what is ordinary needs no closer look
        keep[suspects] = np.logical_or.reduce([(column == column)[suspects] for column in columns])
        suspects = suspects[keep[suspects]]
        suspects = _unusual(columns, header, suspects)
    titles = [title for title in header if title]
    for i in suspects.tolist():
        cells = [cell for column in columns if (cell := spelled(column[i]))]
        if not cells or cells == titles:
            keep[i] = False
        elif _is_aside(cells, len(titles)):
            keep[i] = False
            asides.append(i)
    return keep, asides


def _is_aside(cells: list[str], width: int) -> bool:
    if kind_of(cells[0]) != "word":
        return False
    named = set(words(cells[0])) - {"grand"}
    sentence = len(cells) == 1 < width and " " in cells[0]
    return sentence or cells[0].startswith("# ") or (bool(named) and named <= TOTAL - {"max", "all"})


def _unusual(columns: Sequence[Array], header: Sequence[str], rows: Array) -> Array:
    import pandas as pd

    odd = sum(pd.notna(column[rows]).astype(int) for column in columns) <= 1
    for column, title in zip(columns, header):
        if column.dtype == object:
            codes, cells = pd.factorize(column[rows])
            marked = [not cell or cell == title or _is_aside([cell], 1) for cell in map(spelled, cells)]
            odd |= np.array([*marked, True])[codes]
            break
    return np.asarray(rows[odd])
