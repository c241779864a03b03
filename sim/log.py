"""The run log: written as the run goes, in bounded memory, and readable whenever it stops.

Rows go to `log.csv` for people and to `journal.bin` at full precision. `journal.npz` holds what does not
change. At the end the two journal files become `run.npz`.
"""

from __future__ import annotations

import csv
import io
import zipfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from ..privacy.checks import Array
from ..privacy.files import beside_locked, replacing

Block = dict[str, Array]
ROWS, HEADER, ARCHIVE, TABLE = "journal.bin", "journal.npz", "run.npz", "log.csv"
IN_TABLE = ("x", "u", "u_applied", "y_released", "y_true", "y_actual", "y_baseline", "y_dp")
BLOCK_BYTES = 16 << 20


def as_text(cell: str) -> str:
    """Keep a spreadsheet from running a user's text as a formula."""
    return "'" + cell if cell.lstrip()[:1] in tuple("=+-@") or cell[:1] in ("\t", "\r") else cell


def csv_line(cells: Iterable[object]) -> str:
    line = io.StringIO()
    csv.writer(line, lineterminator="\n").writerow(as_text(c) if isinstance(c, str) else c for c in cells)
    return line.getvalue()


def csv_rows(table: Array) -> str:
    """Twelve digits, and nothing for NaN. Most values stand in several columns, and each is spelt once."""
    bits, places = np.unique(np.ascontiguousarray(table, dtype=float).view(np.int64), return_inverse=True)
    spelt = (("%.12g," * len(bits)) % tuple(bits.view(float).tolist())).replace("nan", "").split(",")
    cells = np.array(spelt, dtype=object)[places.reshape(table.shape)]
    return "".join([",".join(row) + "\n" for row in cells.tolist()])


class MemoryLog:
    """For runs that have no folder."""

    def __init__(self, constants: Block) -> None:
        self.constants, self.count = constants, 0
        self._blocks: list[Block] = []

    def append(self, block: Block) -> None:
        self._blocks.append(block)
        self.count += len(block["x"])

    def blocks(self) -> Iterator[Block]:
        return iter(self._blocks)


class Journal:
    """Reads the journal in `folder`. A row that was cut short is ignored."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        with np.load(folder / HEADER, allow_pickle=False) as header:
            self.constants: Block = {key: header[key] for key in header.files}
        self.row = self.constants.pop("row").dtype

    @property
    def count(self) -> int:
        return (self.folder / ROWS).stat().st_size // self.row.itemsize if self.row.names else 0

    def blocks(self, start: int = 0) -> Iterator[Block]:
        """The rows from `start` on, in blocks of a bounded size."""
        size, total = max(1, BLOCK_BYTES // self.row.itemsize), self.count
        for first in range(start, max(total, 1), size):
            rows = np.fromfile(self.folder / ROWS, self.row, min(size, total - first), offset=first * self.row.itemsize)
            yield {key: rows[key] for key in self.row.names or ()}

    def archive(self) -> None:
        """Turn the journal into `run.npz`, a block at a time. It is removed only once that is whole."""
        with replacing(self.folder / ARCHIVE) as scratch, zipfile.ZipFile(scratch, "w") as archive:
            for key, value in self.constants.items():
                with archive.open(f"{key}.npy", "w", force_zip64=True) as member:
                    np.lib.format.write_array(member, value, allow_pickle=False)
            for key in self.row.names or ():
                kind = self.row[key]
                header = {"descr": kind.base.str, "fortran_order": False, "shape": (self.count, *kind.shape)}
                with archive.open(f"{key}.npy", "w", force_zip64=True) as member:
                    np.lib.format.write_array_header_1_0(member, header)
                    for block in self.blocks():
                        member.write(block[key].tobytes())
        (self.folder / ROWS).unlink()
        (self.folder / HEADER).unlink()


class FileLog(Journal):
    """`empty` is a block with no rows, which fixes the columns. `labels` names those of `log.csv`.

    While another program locks `log.csv`, its rows wait in the journal.
    """

    def __init__(self, folder: Path, constants: Block, empty: Block, labels: Mapping[str, Sequence[str]]) -> None:
        self.folder, self.constants = folder, constants
        self.row = np.dtype([(key, value.dtype, value.shape[1:]) for key, value in empty.items()])
        self._keys = [key for key in (*IN_TABLE, "withheld", "lateness", "controller_seconds") if key in empty]
        names = ["step", "time"]
        for key in self._keys:
            names += [f"{key}:{name}" for name in labels[key]] if key in IN_TABLE else [key]
        self._header, self._tabled = csv_line(names), 0
        (folder / ROWS).write_bytes(b"")
        (folder / TABLE).write_text(self._header, encoding="utf-8")
        with replacing(folder / HEADER) as scratch, scratch.open("wb") as file:
            np.savez(file, allow_pickle=False, row=np.zeros(0, self.row), **constants)

    def append(self, block: Block) -> None:
        rows = np.empty(len(block["x"]), self.row)
        for key, value in block.items():
            rows[key] = value
        is_behind = self._tabled < self.count
        self._add(ROWS, rows.tobytes())
        with suppress(PermissionError):
            if is_behind:
                self._catch_up()
            else:
                self._tabulate(TABLE, block)

    def archive(self) -> None:
        """Complete the table first. If it is still locked, the whole of it goes beside it."""
        try:
            self._catch_up()
        except PermissionError:
            other = beside_locked(self.folder / TABLE)
            other.write_text(self._header, encoding="utf-8")
            self._tabled = 0
            self._catch_up(other.name)
        super().archive()

    def _catch_up(self, name: str = TABLE) -> None:
        if self._tabled < self.count:
            self._add(name, b"")  # fails while it is locked, before any row is read
            for block in self.blocks(self._tabled):
                self._tabulate(name, block)

    def _tabulate(self, name: str, block: Block) -> None:
        steps = self._tabled + np.arange(len(block["x"]))
        parts = [block[key].sum(axis=1) if key == "withheld" else block[key] for key in self._keys]
        table = np.column_stack([steps, steps * self.constants["dt"], *parts])
        self._add(name, csv_rows(table).encode())
        self._tabled += len(steps)

    def _add(self, name: str, data: bytes) -> None:
        """All of `data` or, when the disk is full, none of it."""
        with (self.folder / name).open("ab", buffering=0) as file:
            size, rest = file.tell(), memoryview(data)
            try:
                while rest:
                    rest = rest[file.write(rest) :]
            except OSError:
                file.truncate(size)
                raise


def gather(log: MemoryLog | Journal, most: int | None = None) -> Block:
    """The constants and the first `most` rows (all by default), in memory."""
    blocks, count = [], 0
    for block in log.blocks():
        blocks.append(block)
        count += len(block["x"])
        if most is not None and count >= most:
            break
    return log.constants | {key: np.concatenate([block[key] for block in blocks])[:most] for key in blocks[0]}
