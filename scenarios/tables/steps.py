"""Rows that arrive one by one become steps, each as soon as no later row can change it."""

from __future__ import annotations

import time
from collections.abc import Mapping, Sequence
from typing import ClassVar, NamedTuple

import numpy as np

from ...privacy.checks import Array
from ...privacy.clock import DAY, HOUR
from ...privacy.learn.memory import Arrays, Remembering
from ..spec.occupancy import ReadOptions
from . import order
from .aside import FAR, LATE, REPEATED, Aside
from .columns import Column
from .grid import duration, own_phase, resampled
from .log import Log
from .pace import JITTER, NEAR, Pace, round_step
from .pacing import is_on_change
from .times import Times, local_offsets

JUMP_SECONDS, JUMP_STEPS = 6 * HOUR, 4  # a row that leaps further ahead than both waits for others to bear it out
WITNESSES = 3  # different times that bear a leap out
YOUNG = 3  # steps, during which the rows may still show a closer spacing


class Row(NamedTuple):
    """The `values` of the columns at the positions `columns`. `place` names the row, and holds none of its values."""

    seconds: float
    offset: float
    columns: Array
    values: Array
    place: str


class Assembler(Remembering):
    """Keeps only the readings that open steps need. How the rows are split over calls makes no difference.

    A step is complete when a later one begins, or at once when every column has had its last row by the `spacing`.
    While it is `live`, only `close` completes steps. With `after_gap`, any leap that later rows bear out is believed.
    """

    MEMORY: ClassVar = {
        name: name
        for name in ("kept", "latest", "last", "offsets", "spacing", "shift", "first", "next", "until", "turns")
    } | {"dated": "dated", "zoned": "zoned", "title": "title", "live": "live"}

    def __init__(
        self, columns: Sequence[Column], dt: float, options: ReadOptions, spacing: float | None, aside: Aside
    ) -> None:
        self.columns, self.dt, self.options, self.aside = tuple(columns), dt, options, aside
        self.on_change = np.array([is_on_change(column, options.changes_only) for column in columns])
        self.spacing = float(spacing or 0)  # between polled rows; 0 until it is known
        self.title, self.dated, self.zoned = "", False, False  # of the time. The title is empty until rows have come.
        self.live = self.after_gap = self.round_times = False
        self.kept = np.zeros((3, 0))  # the time, column and value of each reading
        self.latest, self.last = np.full(len(columns), -np.inf), -np.inf  # the time of each column's last row, and any
        self.offsets = np.zeros((0, 2))  # since when each offset from UTC holds, and that offset
        self.shift = np.nan  # from the rows' times to the clock on which step k begins at k dt
        self.first = self.next = self.until = 0  # steps: the first, the next to be taken, and the first that is open
        self.turns = 0.0  # the days or years that have passed, where the times do not spell them
        self.past = (np.inf, -np.inf)  # the times that earlier calls have taken
        self.spent = (np.inf, -np.inf)  # the times that went out in some other way
        self.again = (np.inf, -np.inf)  # those among them for which rows have come again
        self.ahead: list[Row] = []
        self._fresh: list[Array] = []

    def state(self) -> Arrays:
        """With the rows that wait to be borne out."""
        self._gather()
        ahead = [_readings(row) for row in self.ahead]
        waiting = np.array([(row.seconds, row.offset, len(row.columns)) for row in self.ahead]).reshape(-1, 3)
        return super().state() | {"ahead": waiting, "ahead readings": np.hstack([np.zeros((3, 0)), *ahead])}

    def restore(self, state: Mapping[str, Array]) -> None:
        """Go on from a `state`."""
        super().restore(state)
        parts = np.split(state["ahead readings"], np.cumsum(state["ahead"][:, 2]).astype(int), axis=1)
        for (seconds, offset, _), (_, columns, values) in zip(state["ahead"].tolist(), parts):
            self.ahead.append(Row(seconds, offset, columns.astype(int), values, "a row of an earlier batch"))

    def resume(self, seconds: float) -> None:
        """The next step is the one that begins at this time. Only a fresh one can be told so."""
        self.shift = -(seconds % self.dt)
        self.first = self.next = self.until = round((seconds + self.shift) / self.dt)

    @property
    def position(self) -> float:
        """When the next step begins, or NaN if that is not known yet."""
        return self.next * self.dt - self.shift

    @property
    def rows_a_step(self) -> float:
        """Of one polled column."""
        return self.dt / (self.spacing or self.dt)

    def add(self, rows: Sequence[Row]) -> None:
        """Take in rows, in the order in which they came."""
        self._learn_spacing(rows)
        for row in rows:
            self._offer(row)

    def _learn_spacing(self, rows: Sequence[Row]) -> None:
        """From two rows of one column. The first distance that is seen may be a gap."""
        if self.spacing and self.until - self.first >= YOUNG:
            return
        latest = self.latest.copy()
        horizon = min((row.seconds for row in rows[:1]), default=0) + YOUNG * max(self.dt, self.spacing)
        for row in rows:
            if self.spacing and row.seconds > horizon:
                return
            polled = row.columns[~self.on_change[row.columns]]
            apart = row.seconds - latest[polled].min(initial=np.inf)
            if 0 < apart < np.inf and (not self.spacing or apart < 0.55 * self.spacing):
                self.spacing = round_step(apart)
            latest[row.columns] = np.maximum(latest[row.columns], row.seconds)

    def _offer(self, row: Row) -> None:
        """A leap ahead may be an outage, or a wrong date that would make all later rows late."""
        jump, now = max(JUMP_SECONDS, JUMP_STEPS * self.dt, JUMP_STEPS * self.spacing), time.time()
        reached = float(np.fmax(self.last, self.until * self.dt - self.shift))
        if row.seconds > self.last and self.ahead and self.ahead[-1].seconds > row.seconds + jump:
            self._set_aside([one for one in self.ahead if one.seconds > row.seconds + jump])
            self.ahead = [one for one in self.ahead if one.seconds <= row.seconds + jump]
        if self.live:
            self.ahead.append(row)
            return self._believe()
        is_future = self.dated and row.seconds > now + DAY  # the day allows for any time zone
        if row.seconds <= reached + jump or (reached == -np.inf and not is_future and not self.ahead):
            return self._admit(row)
        before = max([reached, *(one.seconds for one in self.ahead[-1:])])
        is_recent = self.dated and row.seconds > now - order.FAR
        too_far = before > -np.inf and row.seconds - before > order.LONGEST_PAUSE and not is_recent
        if (too_far or (is_future and -np.inf < reached <= now + DAY)) and not self.after_gap:
            return self._set_aside([row])
        self.ahead.append(row)
        if len({one.seconds for one in self.ahead}) >= WITNESSES:
            self._believe()
        return None

    def _believe(self) -> None:
        rows, self.ahead = sorted(self.ahead, key=lambda row: row.seconds), []
        for row in rows:
            self._admit(row)

    def _set_aside(self, rows: Sequence[Row]) -> None:
        remedy = "correct its date, or pass --after-gap if the feed really paused for so long"
        for row in rows:
            self.aside.add(FAR, f"{row.place}: lies far ahead of the rows before it; {remedy}")

    def _admit(self, row: Row) -> None:
        polled = not self.on_change[row.columns].all()
        step = float(self._local(row.seconds, polled) // self.dt)
        if step < self.until:
            return self._refuse(row, step * self.dt - self.shift)
        if self.spent[0] <= row.seconds < self.spent[1]:
            remedy = "pass --state to protect as well, and such times get the values that it gave"
            return self.aside.add(LATE, f"{row.place}: was in the log that protect released; {remedy}")
        if row.seconds <= self.latest[row.columns].max(initial=-np.inf):
            self._gather()
            new = ~np.isin(row.columns, self.kept[1, self.kept[0] == row.seconds])
            if not new.any():
                return self.aside.add(REPEATED, f"{row.place}: has the time of an earlier row")
            row = row._replace(columns=row.columns[new], values=row.values[new])
        self._fall_silent(row.seconds)
        self._fresh.append(_readings(row))
        if row.seconds >= self.last and (not len(self.offsets) or self.offsets[-1, 1] != row.offset):
            self.offsets = np.vstack([self.offsets, [row.seconds, row.offset]])
        self.latest[row.columns] = np.maximum(self.latest[row.columns], row.seconds)
        self.last = max(self.last, row.seconds)
        if self.spacing or self.live or self.on_change.all():
            self._advance(ended=False)
        return None

    def _refuse(self, row: Row, begins: float) -> None:
        """A row of a step that is complete."""
        if self.past[0] <= begins < self.past[1]:
            ends = min(self.past[1], begins + max(self.dt, self.spacing))
            self.again = (min(self.again[0], begins), max(self.again[1], ends))
            self.aside.add(REPEATED, f"{row.place}: is for a time that was released before, and keeps its values")
        elif row.seconds == self.last:
            self.aside.add(REPEATED, f"{row.place}: has the time of the row before; set timezone if clocks went back")
        else:
            self.aside.add(LATE, f"{row.place}: came after its step was complete; set timezone if clocks went back")

    def _fall_silent(self, now: float) -> None:
        """Values that are logged on change stop holding when the whole feed is silent for longer than `max_hold`."""
        if self.last > -np.inf and now - self.last > (self.options.max_hold or np.inf):
            held = np.flatnonzero(self.on_change)
            self._fresh.append(_readings(Row(self.last + 1e-3, 0, held, np.full(len(held), np.nan), "")))

    def _advance(self, ended: bool) -> None:
        polled, spacing = not self.on_change.all(), self.spacing or self.dt
        if np.isnan(self.shift):
            self._gather()
            first, offset = min(self.offsets[0, 0], self.kept[0].min(initial=np.inf)), self.offsets[0, 1]
            phased = polled and spacing == self.dt and not self.round_times
            self.shift = float(offset - (own_phase(first + offset, self.dt) if phased else 0))
            self.first = self.next = self.until = int(self._local(first, polled) // self.dt)
        if self.live:
            return
        self.until = max(self.until, int(self._local(self.last, polled) // self.dt) + ended)
        reported = self.last if ended else self.latest.min()
        if polled and reported > -np.inf and (ended or not self.on_change.any()):
            self.until = max(self.until, int((self._local(reported, polled) + spacing) // self.dt))

    def _local(self, seconds: Array | float, polled: bool) -> Array:
        """Times on the clock of the steps. Those of polled rows lose their jitter."""
        local, spacing = np.add(seconds, self.shift), self.spacing or self.dt
        if not polled:
            return np.asarray(local)
        nearest = np.round(local / spacing) * spacing
        snapped = np.where(np.abs(local - nearest) <= JITTER * spacing, nearest, local + NEAR * min(spacing, self.dt))
        return np.asarray(snapped + 1e-9 * self.dt)

    def end(self) -> None:
        """No more rows will ever come. Those that wait are believed, unless they leap by a month."""
        if self.ahead and self.last > -np.inf and self.ahead[-1].seconds - self.last > order.FAR:
            self._set_aside(self.ahead)
            self.ahead = []
        self._believe()
        if self.last > -np.inf:
            self._advance(ended=True)

    def close(self, seconds: float) -> None:
        """Complete the steps that have ended by this time, whether or not their rows came."""
        if not np.isnan(self.shift) and (until := int((seconds + self.shift) // self.dt)) > self.until:
            self._fall_silent(seconds)
            self.until = until

    def waiting(self) -> str:
        """A sentence on the rows that wait to be borne out, if there are any."""
        if not self.ahead:
            return ""
        leap = duration(self.ahead[0].seconds - float(np.fmax(self.last, self.position)))
        return f"{self.ahead[0].place}: comes {leap} after the row before, and waits for later rows to bear that out."

    def take(self, most: int | None = None) -> Log | None:
        """The complete steps that have not been taken yet, or the first `most` of them."""
        until = min(self.until, self.next + most) if most else self.until
        if until <= self.next:
            return None
        self._gather()
        kept = self.kept[:, np.lexsort(self.kept[:2])]
        own = np.split(kept, np.searchsorted(kept[1], np.arange(1, len(self.columns))), axis=1)
        values, rest = zip(*(self._values(k, readings, until) for k, readings in enumerate(own)))
        seconds = np.arange(self.next, until) * self.dt - self.shift
        self.kept, self.next = np.hstack(rest), until
        since, offset = self.offsets.T
        times = Times(since, offset, (), self.dated, self.zoned)
        self.offsets = self.offsets[max(0, int(np.searchsorted(since, seconds[-1])) - 1) :]
        return Log(
            columns=self.columns,
            values=np.transpose(values),
            dt=self.dt,
            seconds=seconds,
            offset=local_offsets(seconds, [times], self.options.timezone),
            dated=self.dated,
            zoned=self.zoned,
            time_title=self.title,
            notes=[],
            row_step=self.spacing or None,
            changes_only=bool(self.on_change.any()),
            labels={name: tuple(words) for name, words in (self.options.labels or {}).items()},
            options=self.options,
        )

    def _gather(self) -> None:
        self.kept, self._fresh = np.hstack([self.kept, *self._fresh]), []

    def _values(self, k: int, readings: Array, until: int) -> tuple[Array, Array]:
        """A column's steps up to `until`, and the readings that later steps need."""
        values = np.full(until - self.next, np.nan)
        if not readings.size:
            return values, readings
        local = self._local(readings[0], not self.on_change[k])
        used = int(np.searchsorted(local, until * self.dt))
        pace = Pace("changes" if self.on_change[k] else "even", self.spacing or None)
        how = "commonest" if self.columns[k].role == "category" else "mean"
        steps = resampled(local[: used + 1], readings[2, : used + 1], pace, self.dt, how, until * self.dt)
        new = (steps.index >= self.next) & (steps.index < until)
        values[steps.index[new] - self.next] = steps.values[new]
        return values, readings[:, max(0, used - 1) :]


def _readings(row: Row) -> Array:
    return np.array([np.full(len(row.columns), row.seconds), row.columns, row.values])
