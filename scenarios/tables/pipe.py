"""Read a table's cells as its lines arrive, in constant memory.

A `Pipe` gives a header, then small `Table`s, read by the same code as a file. A cell that reads two ways, such as
`1.234` or `03/04/2024`, waits for a later row to settle it, or is refused with the option that does.
"""

from __future__ import annotations

import codecs
import csv
import io
import itertools
import re
from collections import deque
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import suppress
from typing import TypeVar

from ...privacy import InputError, checks
from ...privacy.codepages import code_page
from ...privacy.files import guessed_encoding, marked_encoding
from ..spec.occupancy import ReadOptions
from .aside import MALFORMED, Aside
from .cells import Habits, Table, Unsettled
from .layout import DELIMITERS, HEAD_ROWS, NAMED, Row, below_header, is_subheading, split_rows, tidy
from .records import from_records, json_records
from .sources import JSON_OBJECT, PARQUET, STDIN
from .text import Body
from .words import key
from .workbook import SIGNATURES

MAX_WAITING = 10_000  # lines that wait for a doubt to be settled
MAX_NOTES = 100
MAX_LINE = 1 << 24
MAX_SPANNED = 10  # lines of a quoted cell, where bad lines are set aside
T = TypeVar("T")


class Pipe:
    """Delimited text or JSON lines on a binary stream. The header is the first row that has any of the `titles`.

    With `aside`, a line that is no row goes there, and does not end the reading.
    """

    def __init__(
        self, stream: io.BufferedIOBase, titles: Sequence[str], options: ReadOptions, aside: Aside | None = None
    ) -> None:
        self.source, self.habits, self.aside = STDIN, Habits(options), aside
        self.notes: list[str] = []
        self.delimiter = ""  # stays empty for JSON lines
        self._arrived: deque[str] = deque()
        self._lines = self._decoded(stream)
        self._waiting: list[str] = []  # the lines from `_first_line` on, which are not converted yet
        self._first_line = 1
        self.header = self._header(titles)

    def _decoded(self, stream: io.BufferedIOBase) -> Iterator[str]:
        raw = stream.read1(1 << 16)
        while 0 < len(raw) < 4 and b"\n" not in raw and (more := stream.read1(1 << 16)):
            raw += more
        if raw.startswith((*SIGNATURES, PARQUET + b"\x15")):
            raise InputError(f"{STDIN}: is a workbook or Parquet, which cannot be read line by line; give its path")
        stated = self.habits.options.encoding or marked_encoding(raw[:400])
        try:
            decoder = codecs.getincrementaldecoder(stated or "utf-8")()
        except LookupError:
            raise InputError(f"{STDIN}: unknown encoding {stated!r}") from None
        rest, newlines = "", io.IncrementalNewlineDecoder(None, translate=True)
        while True:
            try:
                text = decoder.decode(raw, final=not raw)
            except UnicodeError:
                if stated and self.aside and self._first_line > 1:
                    decoder.errors = "replace"
                    continue
                if stated:
                    raise InputError(f"{STDIN}: is not valid {stated}; set encoding") from None
                stated = code_page(raw, STDIN)
                self.notes.append(guessed_encoding(STDIN, stated))
                decoder = codecs.getincrementaldecoder(stated)("replace")
                continue
            *lines, rest = (rest + newlines.decode(text, final=not raw)).split("\n")
            checks.within_limit(f"{STDIN}: characters in one line", len(rest), MAX_LINE)
            self._arrived.extend(lines if raw else [*lines, rest.rstrip("\x1a\0")])
            quoted = 0  # lines that are known to belong to one row
            while self._arrived:
                quoted = quoted or self._next_row()
                self._waiting.append(self._arrived.popleft().lstrip("\ufeff").replace("\0", "\ufffd") + "\n")
                quoted -= 1
                yield self._waiting[-1]
            if not raw:
                return
            raw = stream.read1(1 << 16)

    def _next_row(self) -> int:
        """The lines of the next row. One whose quote stays open would swallow all that follow, so it is emptied."""
        line = self._arrived[0]
        if not self.aside or not self.delimiter or ('"' not in line and len(line) < csv.field_size_limit()):
            return 1
        lines = list(itertools.islice(self._arrived, MAX_SPANNED))
        reader = csv.reader([*lines, ""], delimiter=self.delimiter, skipinitialspace=True)
        with suppress(csv.Error):
            next(reader)
            if reader.line_num <= len(lines):
                return reader.line_num
        number = self._first_line + len(self._waiting)
        self.aside.add(MALFORMED, f"{STDIN}, row {number}: a quote is never closed, or a cell is far too long")
        self._arrived[0] = ""
        return 1

    def _header(self, titles: Sequence[str]) -> list[str]:
        options, asked = self.habits.options, set(map(key, titles))
        stated = NAMED.get(options.delimiter or "", options.delimiter)
        for number, line in enumerate(itertools.islice(self._lines, HEAD_ROWS), 1):
            if JSON_OBJECT.match(line.encode()):
                return from_records(STDIN, json_records(STDIN, [line], number), self.habits).header
            self._drop(1)
            if options.header_row not in (None, number) or len(line) >= csv.field_size_limit():
                continue
            marks = stated or "," + DELIMITERS + " "
            splits = {mark: tidy(next(csv.reader([line], delimiter=mark, skipinitialspace=True), [])) for mark in marks}
            known = {mark: sum(key(cell) in asked for cell in cells) for mark, cells in splits.items()}
            if not stated and (any(mark in line for mark in DELIMITERS + ":") or 2 * known[" "] < len(splits[" "])):
                del known[" "]  # a sentence
            if known[best := max(known, key=known.__getitem__)]:
                self.delimiter = best
                self.habits.settle(delimiter=best)
                return splits[best]
        raise InputError(f"{STDIN}: has no header row with a column such as {titles[0]!r}")

    def _drop(self, count: int) -> None:
        del self._waiting[:count]
        self._first_line += count

    def _batches(self) -> Iterator[None]:
        """Pauses whenever whole rows wait and no further line has arrived. A quoted cell may span lines."""
        if not self.delimiter:
            yield from (None for _ in itertools.chain([""], self._lines) if not self._arrived)
            return
        rows = split_rows(STDIN, self._lines, self.delimiter, self._first_line, keep_empty=True)
        under: list[list[str]] = []
        first: list[Row] = []
        for line, cells in rows:
            if cells and not is_subheading(cells, self.header):
                first.append((line, cells))
                break
            under += [cells] if cells and not under else []
            self._drop(len(self._waiting))
        if not first:
            raise InputError(f"{STDIN}: has a header but no rows")
        while self._arrived and len(first) < 20:
            first += [row for row in itertools.islice(rows, 1) if row[1]]
        layout = below_header(0, self.header, under, first)
        self.header = layout.header
        self.habits.units.update(layout.units)
        yield from (None for _ in itertools.chain(first[:1], rows) if not self._arrived)

    def _table(self, without: Collection[int] = ()) -> Table:
        for number in without:
            self._waiting[number - self._first_line] = "\n"
        if self.delimiter:
            body = Body(STDIN, self.header, self.delimiter, self._first_line, "".join(self._waiting).encode())
            return body.table(self.habits, None)
        table = from_records(STDIN, json_records(STDIN, self._waiting, self._first_line), self.habits, self.header)
        self.header = table.header[: checks.MAX_SIGNALS]
        return table

    def _note(self, notes: Sequence[str]) -> None:
        """Keep the first note of each kind, since a fault may come back in every row."""
        for note in notes:
            kinds = [re.sub(r"[\d,]+ (?=values|rows)|row \d+", "", one) for one in (note, *self.notes)]
            if kinds[0] not in kinds[1:] and len(self.notes) < MAX_NOTES:
                self.notes.append(note)

    def read(self, convert: Callable[[Table], T]) -> Iterator[T]:
        """`convert` of each batch of rows. If it raises `Unsettled`, it is called again once more rows have come."""
        for ended in itertools.chain((False for _ in self._batches()), [True]):
            self.habits.ended = ended
            if any(map(str.strip, self._waiting)):
                table = self.aside.sparing(self._table, len(self._waiting)) if self.aside else self._table()
                try:
                    converted = [convert(table)] if len(table) else []
                except Unsettled:
                    if ended or len(self._waiting) > MAX_WAITING:
                        raise
                    continue
                self._note(table.notes)
                yield from converted
            self._drop(len(self._waiting))
