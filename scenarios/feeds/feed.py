"""New steps through a fitted sanitizer: the guarantee if there is one, and then `scrub` under its checks."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...privacy import InfeasibleError, InputError
from ...privacy.checks import Array
from ...privacy.clock import DAY
from ...privacy.evaluate.conclusion import LEAKS, MAX_SKILL, NOT_ASSESSED
from ...privacy.learn.memory import Arrays, part_of, under
from ...privacy.sanitize.protocol import Now
from ..logs.fitted import Fitted, cells_of
from ..logs.kinds import Forms
from ..logs.measured import public_of
from ..spec.plan import Signal
from ..tables.columns import Column
from ..tables.log import Log
from .causes import Cause
from .drift import Drift
from .guarding import Guard, Moment
from .history import WINDOW_DAYS
from .noises import Noises

WILD = 1e15  # no reading is larger, and beside this a filter's sums would lose all others
MOST_VALUES = 2_000_000  # of a batch
FORMS = {"begun": "_begun", "reading": "_reading", "sum": "_sum", "shown": "_shown"}


class Batch(NamedTuple):
    """The release of a log's steps. `held` counts the steps on which a fallback went out, by cause."""

    released: Array
    noised: Array | None
    answers: list[Sequence[Any]]
    held: Counter[Cause]


def released_columns(fitted: Fitted) -> list[Column]:
    """Those that go out."""
    return fitted.columns["signals"]


class Feed:
    """Every step must be given, in order. `say` gets warnings, which name no value.

    Meters go on from their `starts`, where those are not NaN.
    """

    def __init__(
        self, fitted: Fitted, noises: Noises, say: Callable[[str], object], starts: Array | None = None
    ) -> None:
        if fitted.outcome == LEAKS:
            raise InfeasibleError("dynveil protect found that this sanitizer leaks; fit one with a lower --max-skill")
        if fitted.outcome == NOT_ASSESSED:
            say("Warning: dynveil protect could not show that this sanitizer is safe. Its report says why.")
        self.fitted, self.noises, self.say, self.columns = fitted, noises, say, fitted.columns["signals"]
        names, private = [one.name for one in self.columns], fitted.columns["private"]
        specs = {place[-1]: (room, signal) for place, room, signal in fitted.plan.each_signal()}
        homes, kinds = zip(*(specs.get(name, (None, Signal(kind="other"))) for name in names))
        starts = np.full(len(names), np.nan) if starts is None else starts
        self.forms = Forms(kinds, fitted.dt, np.where(np.isnan(starts), fitted.starts, starts))
        self.forms._begun = not np.isnan(starts).all()
        counts = [fitted.plan.rooms[home].count if home else None for home in homes]
        same_room = np.array([[count == one.name for count in counts] for one in private])[:, self.forms.owners]
        known = fitted.columns["known"]
        self.guard = Guard(fitted.sanitizer, private, same_room, len(known), fitted.dt, MAX_SKILL, say)
        channels = self.forms.names(names)
        self.drift = Drift(fitted.watch, [*channels, *(one.name for one in private + known), *channels], fitted.dt, say)
        self.unread, self._warned = 0, False  # steps for which no reading came

    @property
    def most(self) -> int:
        """The steps of the longest batch. The attack must find a leak within one, and memory must hold it."""
        width = sum(map(len, self.fitted.columns.values()))
        return max(1, min(round(WINDOW_DAYS * DAY / self.fitted.dt), MOST_VALUES // width))

    def release(self, log: Log) -> Batch:
        """A row for each of the log's steps, whether or not its readings came."""
        self._warn_of_overlap(log)
        self.unread += int(np.isnan(log.values).all(axis=1).sum())
        q, m = len(self.fitted.columns["signals"]), len(self.fitted.columns["private"])
        values = np.where(np.abs(log.values) < WILD, log.values, np.nan)
        public, local = public_of(log, range(q + m, values.shape[1])), log.seconds + log.offset
        ends = (local + 1.000001 * log.dt) // DAY > local // DAY
        moments = list(map(Moment, log.seconds.tolist(), local.tolist(), log.stamps(), ends.tolist()))
        nows = zip(public.slots.tolist(), public.weekdays.tolist(), values[:, q + m :], values[:, q : q + m])
        steps = []
        for moment, y, now in zip(moments, self.forms.inward(values[:, :q]), nows):
            steps.append(step := self.guard.step(y, Now(*now, self.noises(moment.seconds)), moment))
            self.drift.add(np.concatenate([y, now[3], now[2], step.exposed**2]), moment.stamp)
        released, blank, _, causes = map(np.array, zip(*steps))
        if not np.isfinite(released).all():
            raise InputError("the sanitizer gives values that are not numbers, so its file is damaged")
        causes, held = self.guard.gate(moments, causes), Counter[Cause]()
        rows = np.empty((len(released), len(self.columns)))
        for k, own in enumerate(causes):
            mask = self.guard.held(own) if own.any() else np.zeros((len(own), 1), dtype=bool)
            held.update(map(Cause, set(own[mask.any(axis=1)].tolist())))
            back = mask.any(axis=0)
            rows[k] = self.forms.outward(
                np.where(back, blank[k], released[k])[None], self.guard.relies.untouched & ~back
            )
        return Batch(rows, None, [], held)

    def _warn_of_overlap(self, log: Log) -> None:
        span = self.fitted.span
        if span and log.dated and not self._warned and span[0] <= log.seconds[-1] and log.seconds[0] <= span[1]:
            self._warned = True
            self.say(
                "Warning: these rows were in the fitted log. Two releases of one row can be averaged to less noise."
            )

    @property
    def fallback(self) -> str:
        """A sentence on what goes out in the place of what is held back."""
        return "The blank release, which is only the usual course, went out in their place."

    def standing(self) -> list[str]:
        """A sentence for each cause that holds signals back at present."""
        return self.guard.standing()

    def recent(self) -> tuple[dict[int, Array], int | None]:
        """The rows of history that are new since the last call, and the time of the oldest that is still needed."""
        history = self.guard.history
        fresh, history.fresh = history.fresh, {}
        return fresh, next(iter(history.rows), None)

    def holding(self) -> dict[str, list[str]]:
        """The signals that are held back at present, by cause."""
        causes, found = self.guard.present(), {}
        mask = self.guard.held(causes)
        for cause in np.unique(causes[mask.any(axis=1)]):
            signals = np.unique(self.forms.owners[mask[causes == cause].any(axis=0)])
            found[Cause(cause).label] = [self.columns[j].name for j in signals]
        return found

    def cells(self, row: Array) -> list[float | str | None]:
        """A released row as it is written."""
        return cells_of(row, self.columns, self.fitted.digits)

    def state(self) -> dict[str, Arrays]:
        """All that the next step depends on but the `guard`'s history, by part."""
        meters = {name: np.array(getattr(self.forms, attribute)) for name, attribute in FORMS.items()}
        return {"meters": meters, "sanitizer": under("guard", self.guard.state()) | under("drift", self.drift.state())}

    def restore(self, state: Mapping[str, Arrays], recent: Callable[[], dict[int, Array]]) -> None:
        """Each part that is given goes on from there, and any other starts cold."""
        for name, attribute in FORMS.items() if "meters" in state else ():
            setattr(self.forms, attribute, state["meters"][name])
        if "sanitizer" in state:
            self.guard.restore(part_of("guard", state["sanitizer"]))
            self.guard.history.load(recent(), self.guard.since)
            self.drift.restore(part_of("drift", state["sanitizer"]))
