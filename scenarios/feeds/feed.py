"""New steps through a fitted sanitizer: the guarantee if there is one, and then `scrub` under its checks."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...privacy import InfeasibleError
from ...privacy.checks import Array
from ...privacy.clock import DAY
from ...privacy.evaluate.conclusion import LEAKS, NOT_ASSESSED
from ...privacy.jobs import advance, expect
from ...privacy.learn.memory import Arrays
from ..guarantees.running import Running
from ..logs.fitted import ROLES, Fitted, cells_of
from ..tables.log import Log
from .causes import Cause
from .history import WINDOW_DAYS
from .noises import Noises
from .scrubbing import Scrubbing

WILD = 1e15  # no reading is larger, and beside this a filter's sums would lose all others
MOST_VALUES = 2_000_000  # of a batch
METERS = {"begun": "_begun", "reading": "_reading", "sum": "_sum", "shown": "_shown"}  # stored names, and attributes


class Batch(NamedTuple):
    """The release of a log's steps. `held` counts the steps on which a fallback went out, by cause."""

    released: Array
    noised: Array | None
    answers: list[Sequence[Any]]
    held: Counter[Cause]


class Feed:
    """Every step must be given, in order. `say` gets warnings, which name no value."""

    def __init__(self, fitted: Fitted, noises: Noises, say: Callable[[str], object]) -> None:
        if fitted.outcome == LEAKS:
            raise InfeasibleError("dynveil protect found that this sanitizer leaks; fit one with a lower --max-skill")
        if fitted.outcome == NOT_ASSESSED:
            say("Warning: dynveil protect could not show that this sanitizer is safe. Its report says why.")
        self.fitted, self.noises, self.say, self.columns = fitted, noises, say, fitted.released_columns
        self.running = Running(fitted.guarantee) if fitted.guarantee else None
        self.scrubbing = Scrubbing(fitted, say) if fitted.sanitizer else None
        self.is_guaranteed = bool(fitted.guarantee and fitted.guarantee.names)
        last = self.scrubbing or self.running
        assert last
        self._forms = last.forms
        self.unread, self._warned = 0, False  # steps for which no reading came

    @property
    def most(self) -> int:
        """The steps of the longest batch. The attack must find a leak within one, and memory must hold it."""
        width = sum(map(len, self.fitted.columns.values()))
        return max(1, min(round(WINDOW_DAYS * DAY / self.fitted.dt), MOST_VALUES // width))

    def expect(self, steps: int) -> None:
        """Say how many steps are to come, for the time left."""
        expect(steps * (bool(self.running) + bool(self.scrubbing)))

    def release(self, log: Log) -> Batch:
        """A row for each of the log's steps, whether or not its readings came."""
        self._warn_of_overlap(log)
        self.unread += int(np.isnan(log.values).all(axis=1).sum())
        values = np.where(np.abs(log.values) < WILD, log.values, np.nan)
        signals, counts, known, _ = np.split(values, np.cumsum([len(self.fitted.columns[role]) for role in ROLES]), 1)
        noises, batch = list(map(self.noises, log.seconds.tolist())), Batch(signals[:, :0], None, [], Counter())
        if self.running:
            self.running.guarantee.require_clock(log)
            steps = []
            for row in zip((log.seconds + log.offset).tolist(), signals, known, noises):
                steps.append(self.running.step(*row))
                advance(1)
            batch.answers.extend(answer for step in steps for answer in step.answers)
            if self.is_guaranteed:
                signals = np.array([step.released for step in steps])  # nothing after this sees a raw one
                batch = batch._replace(released=signals, noised=np.array([step.noised for step in steps]))
        if not self.scrubbing:
            return batch
        released, held = self.scrubbing.release(log, signals, counts, known, noises)
        return batch._replace(released=released, held=held)

    def _warn_of_overlap(self, log: Log) -> None:
        span = self.fitted.span
        if span and log.dated and not self._warned and span[0] <= log.seconds[-1] and log.seconds[0] <= span[1]:
            self._warned = True
            self.say(
                "Warning: these rows were in the fitted log. Two releases of one row can be averaged to less noise."
            )

    def cells(self, row: Array) -> list[float | str | None]:
        """A released row as it is written."""
        return cells_of(row, self.columns, self.fitted.digits)

    @property
    def fallback(self) -> str:
        """A sentence on what goes out in the place of what is held back."""
        if self.is_guaranteed:
            return "They went out under the guarantee alone, which hides a visit but not a crowd."
        return "The blank release, which is only the usual course, went out in their place."

    def standing(self) -> list[str]:
        """A sentence for each cause that holds signals back at present."""
        return self.scrubbing.guard.standing() if self.scrubbing else []

    def holding(self) -> dict[str, list[str]]:
        """The signals that are held back at present, by cause."""
        return self.scrubbing.holding() if self.scrubbing else {}

    def recent(self) -> tuple[dict[int, Array], int | None]:
        """The rows of history that are new since the last call, and the time of the oldest that is still needed."""
        if not self.scrubbing:
            return {}, None
        history = self.scrubbing.guard.history
        fresh, history.fresh = history.fresh, {}
        return fresh, next(iter(history.rows), None)

    def state(self) -> dict[str, Arrays]:
        """All that the next step depends on but the `recent` rows, by part."""
        found = {"meters": {name: np.array(getattr(self._forms, attribute)) for name, attribute in METERS.items()}}
        parts = {"guarantee": self.running, "sanitizer": self.scrubbing}
        return found | {name: part.state() for name, part in parts.items() if part}

    def restore(
        self, state: Mapping[str, Arrays], recent: Callable[[], dict[int, Array]], latest: Callable[[str], float]
    ) -> None:
        """Each part that is given goes on from there, and any other starts cold.

        Without a part of their own, meters go on from the `latest` value that went out under their name.
        """
        if self.running and "guarantee" in state:
            self.running.restore(state["guarantee"])
        if self.scrubbing and "sanitizer" in state:
            self.scrubbing.restore(state["sanitizer"])
            self.scrubbing.guard.history.load(recent(), self.scrubbing.guard.since)
        meters = state.get("meters") or self._meters_from(latest)
        for name, attribute in METERS.items():
            setattr(self._forms, attribute, meters[name])

    def _meters_from(self, latest: Callable[[str], float]) -> Arrays:
        fresh = {name: np.array(getattr(self._forms, attribute)) for name, attribute in METERS.items()}
        for j, (column, signal) in enumerate(zip(self.columns, self._forms.signals)):
            if signal.kind == "meter" and not np.isnan(value := latest(column.name)):
                fresh["sum"][j] = fresh["shown"][j] = value
                fresh["begun"] = np.array(True)
        return fresh
