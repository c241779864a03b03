"""A feed from tables to a table, with a state or without one."""

from __future__ import annotations

import hashlib
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...privacy import InputError
from ..logs.fitted import ROLES, Fitted
from ..spec.occupancy import ReadOptions, read_options
from ..state.database import EVER
from ..state.store import State, milliseconds
from ..tables.aside import Aside
from ..tables.log import Log, read_log
from ..tables.steps import Assembler
from ..tables.stream import for_new_rows, parts_of, pour, pour_log
from .causes import Cause
from .feed import Feed
from .keeping import Keeper
from .noises import Noises

Lines = list[list[Any]]


def assembler_of(fitted: Fitted, options: ReadOptions) -> Assembler:
    """For the sanitizer's columns. They are read by its plan, which `options` overrule."""
    stored = fitted.plan.read.model_dump(exclude_defaults=True, exclude={"dt"})
    options = read_options(stored | options.model_dump(exclude_unset=True))
    if fitted.changes_only and options.changes_only is None:
        options = options.model_copy(update={"changes_only": True})
    columns = [column for role in ROLES for column in fitted.columns[role]]
    steps = Assembler(columns, fitted.dt, for_new_rows(options, columns), fitted.row_step, Aside())
    steps.round_times = bool(fitted.guarantee)  # the time of the first row is private
    return steps


def digest_of(path: str | Path) -> str:
    """Tells one fit from another."""
    return hashlib.sha256(Path(path).read_bytes()).hexdigest()


class Tabular:
    """One call of `dynveil release`. `lines` gives the header and then the rows, in lists that are to be written whole.

    `answers` holds those that are due, and `close` tells how it went. One that `leaves_gaps` repeats a release of the
    first version of sanitizers, in which a row without a count was empty.
    """

    def __init__(
        self, fitted: Fitted, steps: Assembler, noises: Noises, say: Callable[[str], object], leaves_gaps: bool = False
    ) -> None:
        self.fitted, self.steps, self.noises, self.say = fitted, steps, noises, say
        self.answers: list[Sequence[Any]] = []
        self.rows, self.held = 0, Counter[Cause]()
        self._feed: Feed | None = None
        self._kept, self._has_header, self._leaves_gaps = False, False, leaves_gaps

    def lines(self, sources: Sequence[Any]) -> Iterator[Lines]:
        """From a cold start. Nothing is kept."""
        self._feed = feed = Feed(self.fitted, self.noises, self.say)
        if self.fitted.guarantee:
            self.say(
                "Warning: without --state, nothing stops a second release of these times, which weakens the guarantee."
            )
        parts = (
            [(log := self._several(sources), log.notes)]
            if self._are_several(sources)
            else parts_of(sources[0], self.steps)
        )
        for whole, notes in parts:
            self._tell(notes)
            feed.expect(len(whole.values) if whole else 0)
            for part in batches(whole, feed.most) if whole else ():
                batch = feed.release(part)
                self.answers += batch.answers
                self.held += batch.held
                if self._leaves_gaps and not self.held:
                    first, rooms = len(self.fitted.columns["signals"]), len(self.fitted.columns["private"])
                    batch.released[np.isnan(part.values[:, first : first + rooms]).any(axis=1)] = np.nan
                yield self._headed(
                    part.time_title, [[at, *feed.cells(row)] for at, row in zip(part.stamps(), batch.released)]
                )

    def kept_lines(self, sources: Sequence[Any], state: State, fit: str) -> Iterator[Lines]:
        """Rows that went out before come from the record. Others are marked as sent when the next list is asked for."""
        keeper = Keeper(self.fitted, fit, state, self.steps, self.noises, self.say)
        self._feed, self._kept, reached = keeper.feed, True, -EVER
        self.answers += state.answers(keeper.terms, end=state.ledger.sent.get(keeper.terms.plan, -EVER))
        for notes in self._poured(sources):
            self._tell(notes)
            keeper.advance()
            (first, end), self.steps.again = self.steps.again, (float("inf"), -float("inf"))
            unsent = state.ledger.sent.get(keeper.terms.plan, EVER)
            again = (
                (max(reached, int(milliseconds(first))), min(unsent, int(milliseconds(end)))) if first < end else (0, 0)
            )
            for outgoing in (one for part in (keeper.between(*again), keeper.unsent()) for one in part):
                self.answers += outgoing.answers if outgoing.end > unsent else []
                yield self._headed(self.steps.title, outgoing.rows)
                keeper.sent(reached := outgoing.end)
        if not self.rows:
            yield self._headed(self.steps.title or "time", [])
        self.held = keeper.held

    def _poured(self, sources: Sequence[Any]) -> Iterable[list[str]]:
        if not self._are_several(sources):
            return pour(sources[0], self.steps)
        pour_log(log := self._several(sources), self.steps)
        return [log.notes + self.steps.aside.notes]

    def _are_several(self, sources: Sequence[Any]) -> bool:
        columns = self.steps.columns
        if len(sources) == 1 and len({(column.title, column.room) for column in columns}) < len(columns):
            raise InputError("this sanitizer was fitted on several files that share titles; give all of them")
        return len(sources) > 1

    def _several(self, sources: Sequence[Any]) -> Log:
        names = [column.name for column in self.steps.columns]
        log = read_log(list(sources), names, self.fitted.dt, self.steps.options)
        if log.values.shape[1] != len(names):
            raise InputError(f"the data need a value in each of {', '.join(names)}")
        return log

    def _headed(self, title: str, rows: Lines) -> Lines:
        assert self._feed
        header = [] if self._has_header else [[title, *(column.name for column in self._feed.columns)]]
        self.rows, self._has_header = self.rows + len(rows), True
        return header + rows if self._feed.columns else []

    def _tell(self, notes: Iterable[str]) -> None:
        for note in notes:
            self.say(note)

    def close(self) -> bool:
        """Say what was set aside or held back. It is True if all is well."""
        assert self._feed
        aside, waiting, cold = self.steps.aside, self.steps.waiting(), self.held.pop(Cause.COLD, 0)
        instead = self._feed.fallback
        self._tell([waiting] if waiting else [])
        if aside.counts.total():
            self.say(f"Rows set aside: {aside}.")
        if self._feed.unread:
            self.say(f"No readings came for {self._feed.unread:,} steps. They went out as estimates, to hide the gap.")
        if cold:
            remedy = "" if self._kept else " Pass --state DIR, and only the first call starts cold."
            self.say(f"The first {cold:,} rows were withheld, because {Cause.COLD.told('')}. {instead}{remedy}")
        for cause, count in self.held.items():
            self.say(f"Failed: {count:,} rows were held back ({cause.label}). {instead}")
        self._tell(standing := self._feed.standing())
        says_nothing = cold >= self.rows > 0 and not (self._kept or self._feed.is_guaranteed)
        if is_lost := aside.lost > max(0, self.rows - self._feed.unread) * max(1, self.steps.rows_a_step):
            self.say("Failed: most of the rows were set aside.")
        return not (self.held or standing or says_nothing or is_lost)


def batches(log: Log, most: int) -> Iterator[Log]:
    """A log in parts of at most so many steps."""
    for first in range(0, len(log.values), most):
        rows = slice(first, first + most)
        yield replace(log, values=log.values[rows], seconds=log.seconds[rows], offset=log.offset[rows])
