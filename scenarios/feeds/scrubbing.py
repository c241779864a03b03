"""The part of a feed whose claim is measured: batches of signals through a guarded sanitizer."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from typing import ClassVar

import numpy as np

from ...privacy import InputError
from ...privacy.checks import Array
from ...privacy.clock import DAY
from ...privacy.jobs import advance, at_work
from ...privacy.learn.memory import Remembering
from ...privacy.noise import NoiseSource
from ...privacy.sanitize.protocol import Now
from ..logs.fitted import Fitted
from ..logs.measured import public_of
from ..tables.log import Log
from .causes import Cause
from .drift import Drift
from .guarding import Guard, Moment


class Scrubbing(Remembering):
    """After a guarantee, its signals are that guarantee's release, and they are also its fallback."""

    MEMORY: ClassVar = {"guard": "guard", "drift": "drift"}

    def __init__(self, fitted: Fitted, say: Callable[[str], object]) -> None:
        assert fitted.sanitizer and fitted.watch
        self.forms, self.names = fitted.forms(), [column.name for column in fitted.released_columns]
        self.is_guaranteed = bool(fitted.guarantee and fitted.guarantee.names)
        private, known = fitted.columns["private"], fitted.columns["known"]
        counts = {place[-1]: fitted.plan.rooms[room].count for place, room, _ in fitted.plan.each_signal() if room}
        same_room = np.array([[counts.get(name) == one.name for name in self.names] for one in private])
        self.guard = Guard(
            fitted.sanitizer, private, same_room[:, self.forms.owners], len(known), fitted.dt, fitted.max_skill, say
        )
        channels = self.forms.names(self.names)
        self.drift = Drift(fitted.watch, [*channels, *(one.name for one in private + known), *channels], fitted.dt, say)

    def release(
        self, log: Log, signals: Array, counts: Array, known: Array, noises: list[NoiseSource]
    ) -> tuple[Array, Counter[Cause]]:
        """The rows that go out, and on how many of them each cause held anything back. The `log` gives the times."""
        public, local = public_of(log, ()), log.seconds + log.offset
        ends = (local + 1.000001 * log.dt) // DAY > local // DAY
        moments = list(map(Moment, log.seconds.tolist(), local.tolist(), log.stamps(), ends.tolist()))
        channels, steps = self.forms.inward(signals), []
        for moment, y, now in zip(
            moments, channels, map(Now, public.slots.tolist(), public.weekdays.tolist(), known, counts, noises)
        ):
            steps.append(step := self.guard.step(y, now, moment))
            self.drift.add(np.concatenate([y, now.private, now.known, step.exposed**2]), moment.stamp)
            advance(1)
        released, blank, _, causes = map(np.array, zip(*steps))
        if not np.isfinite(released).all():
            raise InputError("the sanitizer gives values that are not numbers, so its file is damaged")
        fallback = np.where(np.isnan(channels), blank, channels) if self.is_guaranteed else blank
        with at_work(None):  # progress is counted in steps
            causes = self.guard.gate(moments, causes)
        return self._finished(released, fallback, causes)

    def _finished(self, released: Array, fallback: Array, causes: Array) -> tuple[Array, Counter[Cause]]:
        rows, held = np.empty((len(released), len(self.names))), Counter[Cause]()
        for k, own in enumerate(causes):
            mask = self.guard.held(own) if own.any() else np.zeros((len(own), 1), dtype=bool)
            held.update(map(Cause, set(own[mask.any(axis=1)].tolist())))
            back = mask.any(axis=0)
            chosen = np.where(back, fallback[k], released[k])
            rows[k] = self.forms.outward(chosen[None], self.guard.relies.untouched & ~back)
        return rows, held

    def holding(self) -> dict[str, list[str]]:
        """The signals that are held back at present, by cause."""
        causes, found = self.guard.present(), {}
        mask = self.guard.held(causes)
        for cause in np.unique(causes[mask.any(axis=1)]):
            signals = np.unique(self.forms.owners[mask[causes == cause].any(axis=0)])
            found[Cause(cause).label] = [self.names[j] for j in signals]
        return found
