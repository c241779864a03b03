"""Apply an output-only design to recorded signals."""

from __future__ import annotations

import codecs
import csv
import io
import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np

from ...privacy import Design, InfeasibleError, InputError
from ...privacy.checks import Array
from ...privacy.errors import listing
from ...privacy.files import marked_encoding
from ...privacy.model.modelfile import OFFSET
from ..tables.cells import DELIMITERS, Table, key, pad_row, read_table, tidy
from ..tables.numbers import celsius, decimal_mark, numbers

Cells = list[str | float | None]
TITLE_ROWS = 50
PASSED = {"step", "k", "t", "time", "date", "timestamp", "datetime", "date_time", "time_stamp"}


@dataclass
class Releaser:
    """Computes `Pi (y' + K_OS x + K_OI u)`. An entry that lacks any of its signals is withheld.

    Signals whose names start with one of `temperatures` are checked for Fahrenheit. `strays` holds how far each
    recorded output was from the model's, NaN where the signals to tell were not read.
    """

    design: Design
    decimal: str | None = None
    temperatures: tuple[str, ...] = ()
    temperature_unit: str | None = None
    withheld: int = 0
    strays: dict[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        net, K = self.design.network, self.design.K
        if pushed := [name for name, row in zip(net.inputs, K) if row.any()]:
            raise InfeasibleError(
                f"this design perturbs the inputs {listing(pushed)}. That changes how the plant moves, which "
                "cannot be done to recorded data; its output part alone would not protect anything. Make an "
                "output-only design with: dynveil design MODEL --actuated none --method sparse"
            )

    @cached_property
    def _signals(self) -> set[str]:
        net = self.design.network
        return {key(name) for name in net.states + net.inputs + net.outputs}

    @cached_property
    def _formulas(self) -> dict[str, dict[str, float]]:
        """Each output as the model's weighted sum of states and inputs."""
        net = self.design.network
        return {
            name: {signal: weight for signal, weight in zip(net.states + net.inputs, row) if weight}
            for name, row in zip(net.outputs, np.hstack([net.C, net.D]))
        }

    def _plan(self, source: str, header: list[str]) -> dict[str, Array]:
        """Each needed signal's weights in the release. An output with no column is computed from the model."""
        net, present = self.design.network, {key(title) for title in header}
        absent = np.array([key(name) not in present for name in net.outputs])
        direct = net.Pi @ (self.design.K[net.p :] + absent[:, None] * np.hstack([net.C, net.D]))
        weights: dict[str, Array] = {}
        for name, column in zip(net.states + net.inputs + net.outputs, np.hstack([direct, net.Pi * ~absent]).T):
            if column.any():
                weights[name] = weights.get(name, 0) + column
        if missing := [name for name in weights if key(name) not in present and name != OFFSET]:
            outputs = listing(name for name, gone in zip(net.outputs, absent) if gone)
            raise InputError(
                f"{source}: has no column for {listing(missing)}"
                + (f", nor for the outputs {outputs}" if outputs else ", which the design reads")
            )
        return weights

    def _rows(self, table: Table, weights: dict[str, Array]) -> Iterator[Cells]:
        names = [name for name in weights if name != OFFSET]
        columns = [table.find(name) for name in names]
        values = numbers(table, columns, self.decimal)
        for i, name in enumerate(names):
            if name.startswith(self.temperatures):
                values[:, i] = celsius(table, columns[i], values[:, i], self.temperature_unit)
        self._compare(dict(zip(names, values.T)) | {OFFSET: np.ones(len(values))})
        gain = np.array([weights[name] for name in names]).reshape(len(names), self.design.network.q)
        # Twelve digits of the largest term: a cancelled signal must not survive as its rounding residue.
        terms = np.abs(np.nan_to_num(values)) @ np.abs(gain)
        y = np.nan_to_num(values) @ gain + weights.get(OFFSET, 0)
        y[np.abs(y) <= 1e-12 * terms] = 0
        y[np.isnan(values) @ (gain != 0)] = np.nan
        self.withheld += int(np.isnan(y).sum())
        stamps = self._stamps(table.header)
        for cells, row in zip(table.rows, y.tolist()):
            yield [*(cells[j] for j in stamps), *(None if np.isnan(v) else float(f"{v:.12g}") for v in row)]

    def _compare(self, read: dict[str, Array]) -> None:
        for name, terms in self._formulas.items():
            if name in read and not terms.keys() <= read.keys():
                self.strays[name] = np.nan
            elif name in read:
                apart = np.abs(read[name] - sum(weight * read[signal] for signal, weight in terms.items()))
                if (far := apart > 1e-9 * np.abs(read[name])).any():
                    self.strays[name] = max(self.strays.get(name, 0.0), float(apart[far].max()))

    def warnings(self) -> list[str]:
        found = [
            f"{name} (not checked)" if np.isnan(size) else f"{name} (up to {size:.3g})"
            for name, size in self.strays.items()
        ]
        strayed = (
            f"Where a recorded output differs from the model's, the difference is released as it is, and no verdict "
            f"covers it: {listing(found)}. Leave an output's column out to have it computed from the model."
        )
        withheld = f"Values withheld, because a signal that they need is missing: {self.withheld}."
        return [strayed] * bool(found) + [withheld] * bool(self.withheld)

    def _stamps(self, header: list[str]) -> list[int]:
        """Only time columns are passed through. Any other column might be private."""
        plain = [key(title) for title in header]
        return [j for j, title in enumerate(plain) if title not in self._signals and title in PASSED]

    def _header(self, header: list[str]) -> Cells:
        return [*(header[j] for j in self._stamps(header)), *self.design.network.released]

    def from_file(self, path: str | Path, encoding: str | None = None, sheet: str | None = None) -> list[Cells]:
        table = read_table(path, encoding=encoding, sheet=sheet)
        return [self._header(table.header), *self._rows(table, self._plan(table.source, table.header))]

    def from_stream(self, stream: io.BufferedReader, encoding: str | None = None) -> Iterator[Cells]:
        """Gives each row as soon as its line has arrived."""
        source = "standard input"
        try:
            name = codecs.lookup(encoding or marked_encoding(stream.peek(4)[:400]) or "utf-8").name
        except LookupError:
            raise InputError(f"unknown encoding {encoding!r}") from None
        lines = enumerate(io.TextIOWrapper(stream, name, errors="replace"), 1)
        delimiter, header, weights = self._stream_header(source, itertools.islice(lines, TITLE_ROWS))
        yield self._header(header)
        needed = {key(name) for name in weights}
        for number, line in lines:
            if cells := tidy(next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])):
                pad_row(cells, header, f"{source}, row {number}")
                used = [cell for cell, title in zip(cells, header) if key(title) in needed]
                if not self.decimal and any("," in cell for cell in used):
                    self.decimal = decimal_mark(used, delimiter)
                yield from self._rows(Table(source, header, [cells], [number], delimiter, []), weights)

    def _stream_header(self, source: str, lines: Iterable[tuple[int, str]]) -> tuple[str, list[str], dict[str, Array]]:
        net = self.design.network
        for _, line in lines:
            for delimiter in DELIMITERS:
                header = tidy(next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), []))
                if self._signals & {key(title) for title in header}:
                    return delimiter, header, self._plan(source, header)
        raise InputError(f"{source}: has no header row with the model's signals, such as {net.outputs[0]}")
