"""Read a table's cells as its lines arrive, in constant memory.

A `Pipe` gives a header, then small `Table`s, read by the same rules as a file. A cell that reads two ways, such as
`1.234` or `03/04/2024`, waits for a later row to settle it, or is refused with the option that does.
"""

from __future__ import annotations

import codecs
import csv
import io
import itertools
from collections.abc import Callable, Collection, Iterator
from typing import TypeVar

from ...privacy import InputError, checks
from ...privacy.files import code_page, guessed_encoding, marked_encoding
from ..spec.occupancy import ReadOptions
from .cells import Table, Unsettled
from .layout import DELIMITERS, HEAD_ROWS, NAMED, Row, below_header, is_subheading, tidy
from .sources import STDIN, from_rows, habits_of
from .words import key
from .workbook import SIGNATURES

MAX_WAITING = 10_000  # rows that wait for a doubt to be settled
MAX_LINE = 1 << 24
T = TypeVar("T")


class Pipe:
    """A text table on a binary stream. Its header is the first row that has any of the `titles`."""

    def __init__(self, stream: io.BufferedIOBase, titles: Collection[str], options: ReadOptions, source: str = STDIN):
        self.source, self.options = source, options
        self.notes: list[str] = []
        self._stream, self._line = stream, 0
        self._blocks = self._lines()
        self._ahead: list[str] = []
        self.delimiter, self.header = self._header(set(map(key, titles)), next(iter(titles), ""))

    def _lines(self) -> Iterator[list[str]]:
        """The whole lines that have arrived, each time that some have."""
        raw = self._stream.read1(1 << 16)
        while 0 < len(raw) < 4 and b"\n" not in raw and (more := self._stream.read1(1 << 16)):
            raw += more
        if raw.startswith(SIGNATURES):
            raise InputError(f"{self.source}: is a workbook, which cannot be read line by line; give its path")
        stated = self.options.encoding or marked_encoding(raw[:400])
        try:
            decoder = codecs.getincrementaldecoder(stated or "utf-8")()
        except LookupError:
            raise InputError(f"{self.source}: unknown encoding {stated!r}") from None
        rest, newlines = "", io.IncrementalNewlineDecoder(None, translate=True)
        while True:
            try:
                text = decoder.decode(raw, final=not raw)
            except UnicodeError:
                if stated:
                    raise InputError(f"{self.source}: is not valid {stated}; set encoding") from None
                stated = code_page(raw)
                self.notes.append(guessed_encoding(self.source, stated))
                decoder = codecs.getincrementaldecoder(stated)("replace")
                continue
            *lines, rest = (rest + newlines.decode(text, final=not raw)).split("\n")
            checks.within_limit(f"{self.source}: characters in one line", len(rest), MAX_LINE)
            yield lines + [rest.rstrip("\x1a\0")] * (not raw)
            if not raw:
                return
            raw = self._stream.read1(1 << 16)

    def _each_line(self) -> Iterator[str]:
        while True:
            while self._ahead:
                self._line += 1
                yield self._ahead.pop() + "\n"
            if (block := next(self._blocks, None)) is None:
                return
            self._ahead = block[::-1]

    def _header(self, titles: set[str], example: str) -> tuple[str, list[str]]:
        stated = NAMED.get(self.options.delimiter or "", self.options.delimiter)
        for line in itertools.islice(self._each_line(), HEAD_ROWS):
            if self.options.header_row in (None, self._line) and len(line) < csv.field_size_limit():
                splits = {
                    d: tidy(next(csv.reader([line], delimiter=d, skipinitialspace=True), []))
                    for d in stated or "," + DELIMITERS + " "
                }
                known = {d: sum(key(cell) in titles for cell in cells) for d, cells in splits.items()}
                if any(mark in line for mark in DELIMITERS + ":") or known.get(" ", 0) * 2 < len(splits.get(" ", ())):
                    known = {d: count for d, count in known.items() if d != " " or stated}  # a sentence
                if known[best := max(known, key=known.__getitem__)]:
                    return best, splits[best]
        raise InputError(f"{self.source}: has no header row with a column such as {example!r}")

    def _rows(self) -> Iterator[list[Row]]:
        """The rows that have arrived. A quoted cell may span lines."""
        reader = csv.reader(self._each_line(), delimiter=self.delimiter, skipinitialspace=True)
        rows: list[Row] = []
        line = self._line + 1
        try:
            for cells in reader:
                if cells := tidy(cells):
                    rows.append((line, cells))
                line = self._line + 1
                if rows and not self._ahead:
                    yield rows
                    rows = []
        except csv.Error as error:
            raise InputError(f"{self.source}, row {line}: is not a text table ({error})") from None
        yield from [rows] * bool(rows)

    def read(self, convert: Callable[[Table], T]) -> Iterator[T]:
        """`convert` of each batch of rows. If it raises `Unsettled`, it is called again once more rows have come."""
        header_line, habits = self._line, None
        under: list[list[str]] = []
        waiting: list[Row] = []
        for rows in itertools.chain(self._rows(), [None]):
            waiting += rows or []
            while habits is None and waiting and is_subheading(waiting[0][1], self.header):
                under = [*under, waiting.pop(0)[1]][:1]
            if not waiting:
                continue
            if habits is None:
                layout = below_header(header_line, self.header, under, waiting)
                self.header, habits = layout.header, habits_of(self.options, self.delimiter, layout)
            habits.ended = rows is None
            table = from_rows(self.source, self.header, waiting, habits)
            try:
                converted = [convert(table)] if len(table) else []
            except Unsettled:
                if habits.ended or len(waiting) > MAX_WAITING:
                    raise
                continue
            self.notes += [note for note in table.notes if len(self.notes) < 20]
            waiting = []
            yield from converted
        if habits is None:
            raise InputError(f"{self.source}: has a header but no rows")
