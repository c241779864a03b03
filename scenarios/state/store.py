"""The state of a site's releases. A row is recorded before it is sent, and its time never gets other values."""

from __future__ import annotations

import json
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...privacy import InfeasibleError, InputError
from ...privacy.checks import Array
from ...privacy.files import plain
from ...privacy.learn.memory import Arrays
from ..tables.log import Log
from .database import EVER, Database, Item, damaged, opened, packed, unpacked
from .ledger import Ledger, Period
from .terms import Terms

Answer = Sequence[Any]  # start, end, signal, question, value, low, high
FLOAT = "<f8"


class Recorded(NamedTuple):
    """A row for each step that was asked for. Those that are not `found` are NaN."""

    found: Array
    released: Array
    noised: Array


class Rows(NamedTuple):
    """Recorded rows, with their times in milliseconds."""

    times: Array
    stamps: list[str]
    released: Array
    noised: Array


class Running(NamedTuple):
    """What a feed records beside its rows.

    `held` counts the steps of a fallback by cause, and `set_aside` the rows by kind. `recent` holds new rows of raw
    data by their time, and those before `recent_from` are deleted.
    """

    by: str
    held: Mapping[str, int]
    set_aside: Mapping[str, int]
    recent: Mapping[int, Array]
    recent_from: int


@contextmanager
def open_state(folder: str | Path) -> Iterator[State]:
    """Make or open the state, and lock it. A second process gets an `InfeasibleError`."""
    with opened(Path(folder), write=True) as database:
        yield State(database)


def read_ledger(folder: str | Path) -> Ledger:
    """It needs no lock, so a feed may be running."""
    with opened(Path(folder), write=False) as database:
        return State(database).ledger


def milliseconds(seconds: Array | float) -> Array:
    """Times as the state holds them."""
    return np.asarray(np.round(np.multiply(seconds, 1000)), dtype=np.int64)


class State:
    """Each series is named by its `Terms`, and its steps by the `seconds` of a `Log`."""

    def __init__(self, database: Database) -> None:
        self.folder, self._database = database.folder, database
        items = database.items("ledger", "")
        if len(items) != 1:
            raise damaged(self.folder, "its ledger is missing")
        self.ledger = Ledger.loads(items[0].data)
        for period in self.ledger.periods:
            self.rows(self.ledger.terms[period.plan], period.end - _step(self.ledger.terms[period.plan]), period.end)

    def recorded(self, terms: Terms, log: Log) -> Recorded:
        """What went out on these terms for the log's steps.

        It is an `InfeasibleError` if other steps went out under another plan, and the budget does not cover both.
        """
        times, step = milliseconds(log.seconds), _step(terms)
        self._require_same_clock(log)
        if refusal := self.ledger.refusal(terms, int(times[0]), int(times[-1]) + step):
            raise InfeasibleError(f"{self.folder}: {refusal}")
        rows = self.rows(terms, int(times[0]) - step + 1, int(times[-1]) + step)
        found = np.isin(times, rows.times)
        if found.sum() != len(rows.times):
            raise InfeasibleError(
                f"{self.folder}: the steps of this log begin at other times than those that went out before, such as "
                f"{rows.stamps[0]}. That would be a second release; export the log on the same grid"
            )
        released, noised = np.full((2, len(times), len(terms.names)), np.nan)
        released[found], noised[found] = rows.released, rows.noised
        return Recorded(found, released, noised)

    def rows(self, terms: Terms, first: int, end: int) -> Rows:
        """All that went out from the time `first` up to `end`."""
        items, step = self._database.items("rows", terms.plan, first, end), _step(terms)
        periods = (one for one in self.ledger.periods if one.plan == terms.plan)
        expected = sum(_count(one, step, end) - _count(one, step, first) for one in periods)
        if len(items) != max(0, expected):
            raise damaged(self.folder, "its rows are not those that its ledger lists")
        values = np.frombuffer(b"".join(item.data for item in items), FLOAT).reshape(len(items), 2, len(terms.names))
        times = np.array([item.time for item in items], dtype=np.int64)
        return Rows(times, [item.name for item in items], values[:, 0], values[:, 1])

    def answers(self, terms: Terms, first: int = -EVER, end: int = EVER) -> list[list[Any]]:
        """The answers that went out on these terms, or those that came with the steps from `first` up to `end`."""
        return [json.loads(item.data) for item in self._database.items("answers", terms.plan, first, end)]

    def latest(self, name: str) -> float:
        """The last value that went out in a column of this name, under any plan, or NaN."""
        for period in sorted(self.ledger.periods, key=lambda one: -one.end):
            terms = self.ledger.terms[period.plan]
            step, reach = _step(terms), 1
            while name in terms.names and reach < 16 * (period.end - period.first) / step:
                values = self.rows(terms, period.end - reach * step, period.end).released[:, terms.names.index(name)]
                if not np.isnan(values).all():
                    return float(values[~np.isnan(values)][-1])
                reach *= 16
        return np.nan

    def memory(self, terms: Terms) -> dict[str, Arrays]:
        """What was stored with the latest step of this series, by name. Any that is older is left out."""
        items = self._database.items("memory", terms.plan)
        if sorted(item.name for item in items) != self.ledger.memories.get(terms.plan, []):
            raise damaged(self.folder, "the filters' memory is missing")
        return {item.name: unpacked(item.data) for item in items if item.time == (self.ledger.end(terms.plan) or 0)}

    def recent(self, terms: Terms) -> dict[int, Array]:
        """The raw data that a feed keeps for its checks, by time."""
        return {item.time: np.frombuffer(item.data, FLOAT) for item in self._database.items("recent", terms.plan)}

    def record(
        self,
        terms: Terms,
        log: Log | None,
        released: Array,
        noised: Array | None = None,
        answers: Sequence[Answer] = (),
        memory: Mapping[str, Mapping[str, Array]] | None = None,
        running: Running | None = None,
    ) -> None:
        """Record a release of the log's steps, with its answers and its entry in the ledger, all or nothing.

        Steps and answers that were recorded before must come with the same values. `memory` is what a feed needs to
        go on after the last step, such as `{"guarantee": running.state()}`. It is dropped if later steps are recorded.
        """
        ledger = self.ledger
        self.ledger = Ledger.loads(ledger.dumps())
        try:
            with self._database.writing():
                self.ledger.terms[terms.plan] = terms
                if log is not None:
                    self._add(terms, log, released, noised, answers, running)
                if log is None or self.ledger.end(terms.plan) == _end(terms, log):
                    self._remember(terms, memory or {})
                if running:
                    self._keep(terms, running)
                self._save_ledger()
        except BaseException:
            self.ledger = ledger
            raise

    def mark_sent(self, terms: Terms, end: int) -> None:
        """All rows before this time have reached their receiver."""
        self.ledger.sent[terms.plan] = end
        with self._database.writing():
            self._save_ledger()

    def _add(
        self,
        terms: Terms,
        log: Log,
        released: Array,
        noised: Array | None,
        answers: Sequence[Answer],
        by: Running | None,
    ) -> None:
        old, times, stamps = self.recorded(terms, log), milliseconds(log.seconds).tolist(), log.stamps()
        if not np.allclose(old.released[old.found], released[old.found], rtol=1e-12, atol=0, equal_nan=True):
            raise InfeasibleError(f"{self.folder}: these times went out before with other values, which must be kept")
        both = np.stack([released, np.full(released.shape, np.nan) if noised is None else noised], 1).astype(FLOAT)
        new, before = np.flatnonzero(~old.found), self.ledger.end(terms.plan)
        self._database.put("rows", (Item(terms.plan, times[k], stamps[k], both[k].tobytes()) for k in new))
        count = self._add_answers(terms, times[-1], answers)
        for run in np.split(new, np.flatnonzero(np.diff(new) > 1) + 1)[::-1] if new.size else ():
            span = times[run[0]], times[run[-1]] + _step(terms), stamps[run[0]], stamps[run[-1]]
            self.ledger.add(Period(terms.plan, *span, by.by if by else "protect", dict(by.held if by else {}), count))
            count = 0
        self.ledger.clock = self.ledger.clock or (log.time_title, log.dated, log.zoned)
        if self.ledger.sent.get(terms.plan) == before:  # protect hands its rows over as a file
            self.ledger.sent[terms.plan] = times[0] if by else max(before or -EVER, _end(terms, log))

    def _add_answers(self, terms: Terms, time: int, answers: Sequence[Answer]) -> int:
        """Gives how many are new."""
        old = {item.name: item.data for item in self._database.items("answers", terms.plan)} if answers else {}
        given = {json.dumps(plain(one[:4])): json.dumps(plain(list(one))).encode() for one in answers}
        if any(old.get(name, data) != data for name, data in given.items()):
            raise InfeasibleError(f"{self.folder}: these answers went out before with other values, which must be kept")
        self._database.put("answers", (Item(terms.plan, time, name, given[name]) for name in given if name not in old))
        return len(given.keys() - old.keys())

    def _remember(self, terms: Terms, memory: Mapping[str, Mapping[str, Array]]) -> None:
        end = self.ledger.end(terms.plan) or 0
        items = [Item(terms.plan, end, name, packed(arrays)) for name, arrays in memory.items()]
        self._database.put("memory", items, replace=True)
        self.ledger.memories[terms.plan] = sorted({*self.ledger.memories.get(terms.plan, []), *memory})

    def _keep(self, terms: Terms, running: Running) -> None:
        items = (Item(terms.plan, time, "", row.astype(FLOAT).tobytes()) for time, row in running.recent.items())
        self._database.put("recent", items, replace=True)
        for plan in self.ledger.terms:
            self._database.forget("recent", plan, running.recent_from)
        self.ledger.set_aside = dict(Counter(self.ledger.set_aside) + Counter(running.set_aside))

    def _save_ledger(self) -> None:
        self._database.put("ledger", [Item("", 0, "ledger", self.ledger.dumps())], replace=True)

    def _require_same_clock(self, log: Log) -> None:
        if self.ledger.clock and self.ledger.clock[1:] != (log.dated, log.zoned):
            what = "a full date" if self.ledger.clock[1] != log.dated else "an offset from UTC"
            raise InputError(
                f"{self.folder}: of these times and those that went out before, only one has {what}, so they cannot "
                "be compared. Write the times as before, with the same timezone setting"
            )


def _step(terms: Terms) -> int:
    return round(1000 * terms.dt)


def _end(terms: Terms, log: Log) -> int:
    return int(milliseconds(log.seconds[-1])) + _step(terms)


def _count(period: Period, step: int, end: int) -> int:
    """The period's steps that begin before `end`."""
    return -(-(min(max(end, period.first), period.end) - period.first) // step)
