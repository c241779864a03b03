"""A feed with its state: rows go in, their steps are released and recorded, and only then can they be sent."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ...privacy import InfeasibleError
from ...privacy.clock import DAY
from ...privacy.learn.memory import Arrays
from ..logs.fitted import Fitted
from ..state.database import EVER, damaged
from ..state.store import Running, State, milliseconds
from ..state.terms import Terms
from ..tables.log import Log
from ..tables.steps import Assembler
from .causes import Cause
from .feed import Batch, Feed
from .history import WINDOW_DAYS
from .noises import Noises

AT_A_TIME = 500  # rows that are fetched for sending


class Outgoing(NamedTuple):
    """Recorded rows, each a stamp and its cells, with the answers that came with them. They reach up to `end`."""

    rows: list[list[Any]]
    answers: list[list[Any]]
    end: int


class Keeper:
    """Add rows to `steps`, `advance`, and send what is `unsent`. `fit` is a digest of the sanitizer's file.

    A new fit on the same terms goes on with the series. A feed that only goes `onward` never releases a period that
    another plan has, whatever the budget.
    """

    def __init__(
        self,
        fitted: Fitted,
        fit: str,
        state: State,
        steps: Assembler,
        noises: Noises,
        say: Callable[[str], object],
        onward: bool = False,
    ) -> None:
        self.state, self.steps, self.fit, self.held = state, steps, fit, Counter[Cause]()
        self.terms = Terms.of(fitted.plan, fitted.released_columns, fitted.dt, fitted.guarantee)
        self.by, self._counted = "serve" if onward else "release", Counter[str]()
        self.feed = Feed(fitted, noises, say)
        position, end = self._position(onward), state.ledger.end(self.terms.plan)
        try:
            self._restore(state.memory(self.terms), position, goes_on=position == end)
        except (KeyError, ValueError) as error:
            if type(error) not in (KeyError, ValueError):
                raise
            raise damaged(state.folder, f"its memory does not fit this sanitizer: {error}") from None
        if own := [period.first for period in state.ledger.periods if period.plan == self.terms.plan]:
            steps.past = (min(own) / 1000, (end or 0) / 1000)
        if fitted.span:  # the ledger would not know of that release, and a second one is not covered
            steps.spent = (fitted.span[0], fitted.span[1] + fitted.dt)
        if state.ledger.clock:
            steps.title, steps.dated, steps.zoned = state.ledger.clock

    def _position(self, onward: bool) -> int | None:
        """The time of the next step, or None if the first row is to tell it."""
        own, latest = self.state.ledger.end(self.terms.plan), self.state.ledger.end()
        if own is None or latest is None:
            return latest if onward else None
        return latest if onward or self.state.ledger.refusal(self.terms, own, latest) else own

    def _restore(self, memory: dict[str, Arrays], position: int | None, goes_on: bool) -> None:
        rows = memory.get("rows", {})
        names = [column.name for column in self.steps.columns]
        if rows and rows["columns"].tolist() == names and position in (None, rows["position"].item()):
            self.steps.restore(rows)
        elif position is not None:
            self.steps.resume(position / 1000)
        if memory.get("sanitizer", {}).get("fit") != self.fit:
            memory.pop("sanitizer", None)
        self.feed.restore(memory if goes_on else {}, lambda: self.state.recent(self.terms), self.state.latest)

    def advance(self) -> None:
        """Release and record every complete step, and with them the rows that still wait."""
        steps = self.steps
        if steps.until > steps.next:
            self.feed.expect(int(steps.until - steps.next))
            first, end = milliseconds(steps.position + steps.dt * np.array([0, steps.until - steps.next])).tolist()
            if refusal := self.state.ledger.refusal(self.terms, first, end):
                raise InfeasibleError(f"{self.state.folder}: {refusal}")
        else:
            self._record(None, Batch(np.zeros(0), None, [], Counter()), {})
        while log := steps.take(self.feed.most):
            batch, memory = self.feed.release(log), self.feed.state()
            if "sanitizer" in memory:
                memory["sanitizer"]["fit"] = np.array(self.fit)
            self._record(log, batch, memory)
            self.held += batch.held

    def _record(self, log: Log | None, batch: Batch, memory: dict[str, Arrays]) -> None:
        steps, aside = self.steps, self.steps.aside.counts - self._counted
        position = milliseconds(np.nan_to_num(steps.position))
        memory["rows"] = steps.state() | {
            "position": position,
            "columns": np.array([one.name for one in steps.columns]),
        }
        fresh, oldest = self.feed.recent()
        if oldest is None:
            oldest = int(position) - round(1000 * WINDOW_DAYS * DAY) if log else -EVER
        held = {cause.label: count for cause, count in batch.held.items()}
        running = Running(self.by, held, aside, fresh, oldest)
        self.state.record(self.terms, log, batch.released, batch.noised, batch.answers, memory, running)
        self._counted += aside

    def unsent(self, first: int | None = None) -> Iterator[Outgoing]:
        """What is recorded and has not been marked as `sent`, or all from the time `first` on."""
        end = self.state.ledger.end(self.terms.plan)
        if end is not None:
            yield from self.between(self.state.ledger.sent[self.terms.plan] if first is None else first, end)

    def between(self, first: int, end: int) -> Iterator[Outgoing]:
        """What went out for these times, in order."""
        stride = round(1000 * self.terms.dt) * AT_A_TIME
        for start in range(first, end, stride):
            rows = self.state.rows(self.terms, start, stop := min(end, start + stride))
            lines = [[stamp, *self.feed.cells(row)] for stamp, row in zip(rows.stamps, rows.released)]
            yield Outgoing(lines, self.state.answers(self.terms, start, stop), stop)

    def sent(self, end: int) -> None:
        """All before this time has reached its receiver."""
        if end > self.state.ledger.sent[self.terms.plan]:
            self.state.mark_sent(self.terms, end)
