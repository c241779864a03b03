"""Choose the time column that a release carries. Any other column might be private, however much it looks like one."""

from __future__ import annotations

from collections.abc import Collection, Sequence

import numpy as np

from ...privacy import InputError
from ..tables.cells import Table
from ..tables.numbers import numbers
from ..tables.words import key, kind_of, time_title, words

COUNTERS = {"t", "k", "step", "tick", "timestep", "time_step"}
HINTS = COUNTERS | {"", "ts", "when", "unnamed:_0"}


class Passing:
    """The time is the column that the user chose, or the one whose title says "time" and nothing else, or a date and a
    time of day. Failing those, it is a column such as `t` or `k` that holds stamps or merely counts the steps.

    The choice rests on the header and the first row alone, so that a file and a stream agree. `titles` is None while
    it needs that row.
    """

    def __init__(self, source: str, header: Sequence[str], signals: Collection[str], named: str | None, dt: float):
        self.source, self.chosen = source, bool(named)
        self.signals = set(map(key, signals))
        self.titles: list[str] | None = self._by_name(header, named) if named else self._by_title(header)
        self.counter: float | None = None
        self.strides = {1.0, dt}
        self.kinds: dict[int, str] = {}
        self.rows, self.last, self.direction = 0, np.nan, 0.0

    def _by_name(self, header: Sequence[str], named: str) -> list[str]:
        table = Table(self.source, list(header), [], np.zeros(0))
        titles = [header[j] for j in table.find_all(named)]
        for title in titles:
            if key(title) in self.signals:
                raise InputError(f"{self.source}: {title!r} is a signal of the model, so it cannot pass as the time")
        return titles

    def _by_title(self, header: Sequence[str]) -> list[str] | None:
        free = [title for title in header if key(title) not in self.signals]
        stamps, dates, clocks = ([t for t in free if time_title(t) == kind] for kind in ("stamp", "date", "clock"))
        if len(stamps + clocks) > 1 or (len(dates) > 1 and not stamps):
            titles = stamps + dates + clocks
            raise InputError(f"{self.source}: {titles} may each be the time; choose the one to pass with --time-column")
        found = stamps or [title for title in free if title in dates + clocks]
        return found if found or not any(key(title) in HINTS for title in free) else None

    def _by_first_row(self, table: Table) -> list[str]:
        hinted = [j for j, title in enumerate(table.header) if key(title) in HINTS - self.signals and (title or not j)]
        for j in hinted:
            if kind_of(table.cell(0, j)) == "time":
                return [table.header[j]]
        for j in hinted:
            counts = key(table.header[j]) in COUNTERS and kind_of(table.cell(0, j)) == "number"
            if counts and (first := float(numbers(table, j)[0])) in (0, 1):
                self.counter = first
                return [table.header[j]]
        return []

    def cells(self, table: Table) -> list[list[str]]:
        """The cells that pass, by column. A column that turns out to hold something else is refused."""
        if self.titles is None:
            self.titles = self._by_first_row(table)
        columns = [table.header.index(title) for title in self.titles]
        texts = [[str(cell).strip() for cell in _written(table, j)] for j in columns]
        for j, cells in zip(columns, texts) if not self.chosen else ():
            advice = (
                f"pass it all the same with --time-column {table.title(j)!r}, or leave it out with --time-column none"
            )
            if (row := self._stray(table, j, cells, alone=len(columns) == 1)) is not None:
                raise table.error(row, j, f"{cells[row]!r} is not the next time, and might be private; {advice}")
        self.rows += len(table)
        return texts

    def _stray(self, table: Table, j: int, cells: list[str], alone: bool) -> int | None:
        kinds = list(map(kind_of, cells))
        for i, (cell, kind) in enumerate(zip(cells, kinds)):
            kind = "time" if kind == "word" and cell[:1].isdigit() and len(words(cell)) > 2 else kind
            if kind == "word" or (kind != "blank" and self.kinds.setdefault(j, kind) != kind):
                return i
        if not alone or set(kinds) - {"number", "blank"}:
            return None
        for i, value in enumerate(numbers(table, j).tolist()):
            if self.counter is not None:
                self.strides = {s for s in self.strides if np.isclose(value, self.counter + (self.rows + i) * s)}
                if not self.strides:
                    return i
            elif value == value:
                turn = float(np.sign(np.nan_to_num(value - self.last)))
                if turn * self.direction < 0:
                    return i
                self.last, self.direction = value, turn or self.direction
        return None


def _written(table: Table, j: int) -> Sequence[str]:
    return [table.cell(i, j) for i in range(len(table))] if table.columns[j].dtype.kind == "M" else list(table.text(j))
