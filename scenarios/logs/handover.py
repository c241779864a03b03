"""All that may be handed over, and nothing else. No raw reading and no count can be reached from here."""

from __future__ import annotations

import hashlib
import zipfile
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...privacy.checks import Array
from ...privacy.files import replacing
from ...sim.log import csv_line
from ..guarantees.answering import Answer
from ..guarantees.limits import unit_of
from ..reports.statement import Claims, Entry, write_statement
from ..spec.plan import Signal
from ..tables.columns import Column
from ..tables.log import Log
from .fitted import cells_of

RELEASED, MARKS, ANSWERS, STATEMENT, ARCHIVE = (
    "released.csv",
    "signals.csv",
    "answers.csv",
    "statement.html",
    "handover.zip",
)
MEANINGS = {
    "untouched": "as it was measured",
    "altered": "changed to hide the occupants or to fit its kind; the values are estimates, also in short gaps",
    "blank": "no measurement: only the usual course for the time of day and the known columns",
    "answers only": "no series goes out",
}


@dataclass(frozen=True, eq=False)
class Handover:
    """`series` holds the released values, and is None where there are answers alone. `errors` are theirs, as RMS."""

    series: Log | None
    signals: dict[str, Signal]
    marks: dict[str, str]
    errors: dict[str, float | None]
    answers: list[Answer]
    claims: Claims

    def save_release(self, path: Path) -> None:
        """With answers alone, it has only a header."""
        if (log := self.series) is None:
            return _write_csv(path, ["time"], [])
        cells = [log.stamps(), *map(_spelt, log.values.T, log.columns)]
        return _write_csv(path, [log.time_title, *log.names], (",".join(row) + "\n" for row in zip(*cells)))

    def save_marks(self, path: Path) -> None:
        """A row for each signal, with what was done to it."""
        rows = []
        for name, signal in self.signals.items():
            words = self.series.labels.get(name, ()) if self.series and signal.kind == "switch" else ()
            values, mark = ", ".join(f"{k} is {word}" for k, word in enumerate(words)), self.marks[name]
            rows.append([name, signal.kind, mark, MEANINGS[mark], values, self.errors[name], unit_of(signal)])
        _write_csv(path, ["signal", "kind", "mark", "meaning", "values", "error", "unit"], map(csv_line, rows))

    def save(self, folder: Path, *, archived: bool) -> None:
        """The files, the statement with their hashes, and if `archived` the archive of them all."""
        writers = {RELEASED: self.save_release} if self.series else {}
        writers[MARKS] = self.save_marks
        if self.answers:
            writers[ANSWERS] = lambda path: _write_csv(path, list(Answer._fields), map(csv_line, self.answers))
        hashes = {}
        for name, write in writers.items():
            write(folder / name)
            with (folder / name).open("rb") as file:
                hashes[name] = hashlib.file_digest(file, "sha256").hexdigest()
        entries = [
            Entry(name, signal.kind, self.marks[name], self.errors[name], unit_of(signal))
            for name, signal in self.signals.items()
        ]
        write_statement(folder / STATEMENT, self.claims, entries, self.answers, hashes)
        if archived:
            with replacing(folder / ARCHIVE) as scratch, zipfile.ZipFile(scratch, "w", zipfile.ZIP_DEFLATED) as archive:
                for name in (*writers, STATEMENT):
                    archive.write(folder / name, name)


def _spelt(values: Array, column: Column) -> list[str]:
    """A column's cells in CSV. Released values are rounded, so few are distinct, and each is spelt once."""
    distinct, places = np.unique(values, return_inverse=True)
    cells = ("" if cell is None else csv_line([cell])[:-1] for cell in cells_of(distinct, [column] * len(distinct)))
    return list(np.array(list(cells), dtype=object)[places])


def _write_csv(path: Path, header: list[str], lines: Iterable[str]) -> None:
    with replacing(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        file.write(csv_line(header))
        file.writelines(lines)
