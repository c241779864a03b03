"""A sanitizer whose claim is measured, under the checks that the claim rests on. It fails closed."""

from __future__ import annotations

from collections.abc import Callable
from typing import ClassVar, NamedTuple

import numpy as np

from ...privacy.checks import Array
from ...privacy.clock import HOUR
from ...privacy.errors import listing
from ...privacy.learn.forecast import RunningForecast
from ...privacy.learn.memory import Remembering
from ...privacy.sanitize.protocol import Now
from ...privacy.sanitize.staged import Staged
from ...privacy.sanitize.storage import Loaded
from ..logs.counts import CODES, NO_ROOM_HOLDS
from ..tables.columns import Column
from .causes import Cause
from .evidence import Evidence
from .history import History
from .reliance import Reliance, can_mute
from .reviews import fault_of, has_moved, leaking

STILL_HOURS = 18  # longer than a night, for which a count has not changed for the message to call it stuck
CLEARED = 0.5  # of the alarm, below which the evidence must be at the end of a day


class Moment(NamedTuple):
    """A step's time since 1970, the same on the local clock, and its place in its day."""

    seconds: float
    local: float
    stamp: str
    ends_day: bool


class Guarded(NamedTuple):
    """One step: what the sanitizer gives, the blank release, and the `causes` for which each room is held back."""

    released: Array
    blank: Array
    exposed: Array
    causes: Array


class Guard(Remembering):
    """`same_room[room, channel]` says whose each channel is. `say` is told when a fallback begins or ends.

    A fallback ends only when a day does, after a day on which the count moved and passed. So its end tells nothing
    of when people came or left.
    """

    MEMORY: ClassVar = {
        name: name
        for name in ("sanitizer", "blank", "evidence", "history", "causes", "leaks", "gated", "cold", "since", "gaps")
    } | {"still": "still", "counts": "counts", "new day": "new_day"}

    def __init__(
        self,
        sanitizer: Loaded,
        counts: list[Column],
        same_room: Array,
        known: int,
        dt: float,
        max_skill: float,
        say: Callable[[str], object],
    ) -> None:
        rooms, channels = same_room.shape
        self.sanitizer, self.same_room, self.dt, self.max_skill, self.say = sanitizer, same_room, dt, max_skill, say
        self.names, self.whole = [one.name for one in counts], np.array([one.role == "count" for one in counts])
        self.relies, self.blank = Reliance.of(sanitizer, rooms), RunningForecast(sanitizer.forecast)
        self.witnesses = same_room | (self.relies.counts & ~same_room.any(axis=0))
        reached = same_room | ~same_room.any(axis=0) | ~same_room.any(axis=1, keepdims=True) | self.relies.counts
        self.reach = (1.0 * reached @ self.relies.mixes > 0) & ~self.relies.silent
        self.evidence, self.history = Evidence(self.witnesses, dt), History(known, rooms, channels, dt)
        self.causes = np.zeros(rooms, dtype=int)
        self.leaks, self.gated = np.zeros((2, rooms), dtype=bool)  # the last attack's finding, and what follows from it
        self.cold, self.since, self.new_day = -1, 0, False  # steps of warm-up left, and the first step's time
        self.gaps = np.zeros(channels + rooms)  # how far each input's gaps have put the filters out, in steps
        self.still, self.counts = (
            np.full(rooms, np.inf),
            np.full(rooms, np.nan),
        )  # hours at the latest count, and that count
        sanitizer.reset()

    def step(self, y: Array, now: Now, moment: Moment) -> Guarded:
        """Whatever it decides depends on this step and those before it alone."""
        now = now._replace(private=self._checked(now.private))
        if self.cold < 0:
            is_safe = self.relies.starts_safely(now.slot, now.weekday, self.sanitizer.forecast.period, len(now.known))
            self.cold, self.since = 0 if is_safe else self.relies.warm_up, round(1000 * moment.seconds)
        blank, mutable = self.blank.step(now.slot, now.weekday, now.known), can_mute(self.sanitizer)
        released = mutable.step(y, now, self._muted(y, now.private)) if mutable else self.sanitizer.step(y, now)
        exposed = mutable.exposed if mutable else released - blank
        if mutable and self.relies.habits:
            self.evidence.add(mutable.surprises(), self.still == 0)
            for room in np.flatnonzero((self.evidence.level >= 1) & (self.causes == 0)).tolist():
                self._doubt(room, Cause.STUCK if self.still[room] >= STILL_HOURS else Cause.MISMATCH, moment)
        causes = np.where(self.causes > 0, self.causes, Cause.COLD if self.cold else 0)
        self.cold = max(0, self.cold - 1)
        parts = now.known, now.private, self.causes, y, released - blank, exposed
        self.history.add(moment.seconds, moment.local, now.weekday, moment.ends_day, *parts)
        if moment.ends_day and self.relies.habits:
            self._review(moment)
        return Guarded(released, blank, exposed, causes)

    def gate(self, moments: list[Moment], causes: Array) -> Array:
        """The `causes` of a batch, after the attack on it and the weeks before it, which runs if it completes a day."""
        if any(moment.ends_day for moment in moments) and self.reach.any():
            self.leaks = leaking(self.history.window(whole=True), self.same_room, self.history.dt, self.max_skill)
        self.history.trim()
        gated = np.empty(causes.shape, dtype=bool)
        for k, moment in enumerate(moments):
            before, self.gated = self.gated, self.leaks | (self.gated & (not self.new_day))
            for room in np.flatnonzero(before != self.gated).tolist():
                self._tell(room, Cause.LEAK if self.gated[room] else None, f"from {moment.stamp}")
            gated[k], self.new_day = self.gated, moment.ends_day
        return np.where(gated, Cause.LEAK, causes)

    def held(self, causes: Array) -> Array:
        """True at `[..., room, channel]` where these causes hold a channel back.

        What goes out untouched owes nothing to the counts or the past, so only an attack can hold it back.
        """
        spared = self.relies.untouched & (causes != Cause.LEAK)[..., None]
        return np.asarray((causes > 0)[..., None] & self.reach & ~spared)

    def _checked(self, counts: Array) -> Array:
        """Error codes are missing counts. A true count that is taken for one only costs a little more noise."""
        is_code = self.whole & ((counts < 0) | (counts > NO_ROOM_HOLDS) | np.isin(counts, list(CODES)))
        counts = np.where(is_code, np.nan, counts)
        changed = (counts != self.counts) & ~np.isnan(counts)
        self.still = np.where(changed & ~np.isnan(self.counts), 0, self.still + self.dt / HOUR)
        self.counts = np.where(changed, counts, self.counts)
        return counts

    def _muted(self, y: Array, counts: Array) -> Array:
        """A prediction is wrong after a cold start, and after a gap in what it reads, by what people did meanwhile.

        Such surprises are replaced by noise, as missing ones are, so that the release does not show the gap.
        """
        absent = np.concatenate([np.isnan(y) & isinstance(self.sanitizer, Staged), np.isnan(counts)])
        stale = (self.gaps > 1) & ~absent
        self.gaps = np.clip(self.gaps + np.where(absent, 1, -1), 0, self.relies.warm_up + 1)
        return np.asarray(stale[: len(y)] | self.relies.counts[stale[len(y) :]].any(axis=0) | (self.cold > 0))

    def _review(self, moment: Moment) -> None:
        """At the end of a day."""
        window = self.history.window()
        moved = has_moved(window)
        passed, stuck = moved & (self.evidence.level < CLEARED), ~moved & self.evidence.end_day()
        matters = (self.reach & ~self.relies.untouched).any(axis=1)
        for room, signals in enumerate(self.witnesses | ~self.witnesses.any(axis=1, keepdims=True)):
            fault = fault_of(window, room, signals) if matters[room] else None
            fault = fault or (Cause.STUCK if stuck[room] else None)
            if fault and not self.causes[room]:
                self._doubt(room, fault, moment)
            elif self.causes[room] and passed[room] and not fault:
                self.causes[room] = 0
                self._tell(room, None, f"after {moment.stamp}")

    def _doubt(self, room: int, cause: Cause, moment: Moment) -> None:
        self.causes[room] = cause
        self._tell(room, cause, f"from {moment.stamp}")

    def _tell(self, room: int, cause: Cause | None, when: str) -> None:
        if not self.held(np.full(len(self.names), cause or Cause.LEAK))[room].any():
            return
        if cause:
            self.say(f"Held back {when}: {cause.told(self.names[room])}.")
        elif not self.causes[room] and not self.gated[room]:
            self.say(f"The checks on {self.names[room]} pass again, so its signals go out {when}.")

    def present(self) -> Array:
        """Each room's cause after the latest step."""
        return np.where(self.gated, Cause.LEAK, np.where(self.causes > 0, self.causes, Cause.COLD * (self.cold > 0)))

    def standing(self) -> list[str]:
        """A sentence for each cause that holds signals back at present, but for a cold start."""
        causes = self.present()
        causes = causes * self.held(causes).any(axis=1)
        return [
            f"Still held back: {Cause(cause).told(listing(np.array(self.names)[causes == cause]))}."
            for cause in np.unique(causes[causes > Cause.COLD])
        ]
