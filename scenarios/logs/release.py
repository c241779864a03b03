"""Apply an output-only design to recorded signals."""

from __future__ import annotations

import io
import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ...privacy import Design, InfeasibleError, InputError
from ...privacy.checks import Array
from ...privacy.errors import listing
from ...privacy.model.modelfile import OFFSET
from ..spec.occupancy import ReadOptions
from ..tables.cells import Table, key
from ..tables.numbers import celsius, numbers
from ..tables.pipe import Pipe
from ..tables.sources import Source, read_table
from .passing import Passing

Cells = list[str | float | None]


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
    notes: list[str] = field(default_factory=list)
    _passing: Passing = field(init=False, repr=False)

    def __post_init__(self) -> None:
        net, K = self.design.network, self.design.K
        if pushed := [name for name, row in zip(net.inputs, K) if row.any()]:
            raise InfeasibleError(
                f"this design perturbs the inputs {listing(pushed)}. That changes how the plant moves, which "
                "cannot be done to recorded data; its output part alone would not protect anything. Make an "
                "output-only design with: dynveil design MODEL --actuated none --method sparse"
            )

    @cached_property
    def _signals(self) -> list[str]:
        net = self.design.network
        return list(dict.fromkeys(net.states + net.inputs + net.outputs))

    def _titles(self, source: str, header: list[str]) -> dict[str, str]:
        """The title of each signal's column. Another spelling will do only where it fits no other signal."""
        spelt: dict[str, list[str]] = {}
        for name in self._signals:
            spelt.setdefault(key(name), []).append(name)
        found: dict[str, str] = {}
        for title in header:
            names = spelt.get(key(title), [])
            names = [title] if title in names else [name for name in names if name not in header]
            if len(names) > 1 or (names and len(spelt[key(title)]) > 1 and title not in names):
                alike = listing(spelt[key(title)])
                raise InputError(f"{source}: column {title!r} may be any of the signals {alike}; spell it as one is")
            if names and names[0] in found:
                raise InputError(f"{source}: two columns are called {title!r}; rename one")
            found |= dict.fromkeys(names, title)
        return found

    @cached_property
    def _formulas(self) -> dict[str, dict[str, float]]:
        """Each output as the model's weighted sum of states and inputs."""
        net = self.design.network
        return {
            name: {signal: weight for signal, weight in zip(net.states + net.inputs, row) if weight}
            for name, row in zip(net.outputs, np.hstack([net.C, net.D]))
        }

    def _plan(self, source: str, present: dict[str, str]) -> dict[str, Array]:
        """Each needed signal's weights in the release. An output with no column is computed from the model."""
        net = self.design.network
        # A column that may be a state or an input, by its name, is never taken for an output.
        private = {key(name) for name in net.states + net.inputs if name not in present or name in net.outputs}
        absent = np.array([name not in present or key(name) in private for name in net.outputs])
        direct = net.Pi @ (self.design.K[net.p :] + absent[:, None] * np.hstack([net.C, net.D]))
        weights: dict[str, Array] = {}
        for name, column in zip(net.states + net.inputs + net.outputs, np.hstack([direct, net.Pi * ~absent]).T):
            if column.any():
                weights[name] = weights.get(name, 0) + column
        if missing := [name for name in weights if name not in present and name != OFFSET]:
            outputs = listing(name for name, gone in zip(net.outputs, absent) if gone)
            raise InputError(
                f"{source}: has no column for {listing(missing)}"
                + (f", nor for the outputs {outputs}" if outputs else ", which the design reads")
            )
        return weights

    def _rows(self, table: Table, titles: dict[str, str], weights: dict[str, Array]) -> list[Cells]:
        names = [name for name in weights if name != OFFSET]
        columns = [table.find(titles[name]) for name in names]
        values = np.array([numbers(table, j) for j in columns]).reshape(len(columns), len(table)).T
        stamps = self._passing.cells(table)
        for i, name in enumerate(names):
            if name.startswith(self.temperatures):
                values[:, i] = celsius(table, columns[i], values[:, i], self.temperature_unit, np.arange(len(table)))
        self._compare(dict(zip(names, values.T)) | {OFFSET: np.ones(len(values))})
        gain = np.array([weights[name] for name in names]).reshape(len(names), self.design.network.q)
        # Twelve digits of the largest term: a cancelled signal must not survive as its rounding residue.
        terms = np.abs(np.nan_to_num(values)) @ np.abs(gain)
        y = np.nan_to_num(values) @ gain + weights.get(OFFSET, 0)
        y[np.abs(y) <= 1e-12 * terms] = 0
        y[np.isnan(values) @ (gain != 0)] = np.nan
        self.withheld += int(np.isnan(y).sum())
        return [
            [*cells, *(None if v != v else float(f"{v:.12g}") for v in row)] for row, *cells in zip(y.tolist(), *stamps)
        ]

    def _compare(self, read: dict[str, Array]) -> None:
        net = self.design.network
        for name, terms in self._formulas.items():
            if name in net.states + net.inputs:
                continue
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

    def _begin(self, source: str, header: list[str], options: ReadOptions) -> Callable[[Table], list[Cells]]:
        """What turns rows under this header into rows of the release."""
        net = self.design.network
        titles = self._titles(source, header)
        weights = self._plan(source, titles)
        self._passing = Passing(source, header, self._signals, options.time_column, net.dt)
        return lambda table: self._rows(table, titles, weights)

    def _header(self) -> Cells:
        return [*(self._passing.titles or ()), *self.design.network.released]

    def _read_line(self, source: str, header: list[str]) -> str:
        passed = " + ".join(map(repr, self._passing.titles or ()))
        time = f"the time in {passed} passes" if passed else "no time column passes (choose one with --time-column)"
        return f"Read {source}: signals in {listing(map(repr, self._titles(source, header).values()))}; {time}."

    def _options(self, options: ReadOptions | None, **older: str | None) -> ReadOptions:
        given = {name: value for name, value in {"decimal": self.decimal, **older}.items() if value}
        return (options or ReadOptions()).model_copy(update=given)

    def from_file(
        self, path: Source, encoding: str | None = None, sheet: str | None = None, options: ReadOptions | None = None
    ) -> list[Cells]:
        """The header and the rows. `notes` then says how the file was read."""
        options = self._options(options, encoding=encoding, sheet=sheet)
        table = read_table(path, options)
        rows = self._begin(table.source, table.header, options)(table)
        self.notes = [self._read_line(table.source, table.header), *table.notes]
        return [self._header(), *rows]

    def from_stream(
        self, stream: io.BufferedIOBase, encoding: str | None = None, options: ReadOptions | None = None
    ) -> Iterator[Cells]:
        """Gives each row as soon as its line has arrived, unless a later line must settle how it is read."""
        net, options = self.design.network, self._options(options, encoding=encoding)
        pipe = Pipe(stream, net.outputs + net.states + net.inputs, options)
        batches = pipe.read(self._begin(pipe.source, pipe.header, options))
        first = next(batches, []) if self._passing.titles is None else []
        self.notes = [self._read_line(pipe.source, pipe.header), *pipe.notes]
        yield self._header()
        for rows in itertools.chain([first], batches):
            yield from rows
