"""The latest weeks of a feed, which the checks at the end of each day look back on."""

from __future__ import annotations

from collections.abc import Mapping
from typing import ClassVar, NamedTuple

import numpy as np

from ...privacy.checks import Array
from ...privacy.clock import DAY, HOUR
from ...privacy.learn.memory import Remembering
from ...privacy.learn.public import Public

WINDOW_DAYS = 28  # the shortest whole weeks in which attackers find a skill of about 0.1
FINEST = HOUR / 4  # shorter steps are averaged, so that memory and time do not grow with the rate of the feed
LEAST_ROWS = WINDOW_DAYS * 24  # of a window, where steps are long


class Window(NamedTuple):
    """The sanitizer's `inputs`, what it would release less the blank, and what it `exposed`.

    `doubted` is above 0 where a count was not trusted.
    """

    public: Public
    counts: Array
    doubted: Array
    inputs: Array
    news: Array
    exposed: Array


class History(Remembering):
    """`rows` are by their time in milliseconds. `fresh` has those that are not stored yet."""

    MEMORY: ClassVar = {"sums": "_sums", "seen": "_seen"}

    def __init__(self, known: int, rooms: int, channels: int, dt: float) -> None:
        self._step, self.dt = dt, dt * max(1, int(FINEST // dt))
        self.length = max(LEAST_ROWS, round(WINDOW_DAYS * DAY / self.dt))
        self._cuts = np.cumsum([2, known, rooms, rooms, channels, channels])
        self._sums, self._seen = np.zeros((2, self._cuts[-1] + channels - 2))
        self.rows: dict[int, Array] = {}
        self.fresh: dict[int, Array] = {}

    def add(self, seconds: float, local: float, weekday: int, ends_day: bool, *parts: Array) -> None:
        """One step. The `parts` are the known columns, and then the arrays of a `Window`."""
        values = np.concatenate(parts)
        self._sums += np.nan_to_num(values)
        self._seen += ~np.isnan(values)
        if ends_day or (local + 1.000001 * self._step) // self.dt > (local + 1e-6 * self._step) // self.dt:
            means = self._sums / np.where(self._seen > 0, self._seen, np.nan)
            time = round(1000 * seconds)
            self.rows[time] = self.fresh[time] = np.concatenate([[local, weekday], means])
            self._sums[:] = self._seen[:] = 0

    def load(self, rows: Mapping[int, Array], since: int) -> None:
        """The stored rows from this time on."""
        self.rows = {time: row for time, row in rows.items() if time >= since}

    def trim(self) -> None:
        """Forget all but one window."""
        for time in list(self.rows)[: -self.length]:
            del self.rows[time]
            self.fresh.pop(time, None)

    def window(self, whole: bool = False) -> Window:
        """The latest one, or with `whole` all that came since the last `trim` as well."""
        table = np.array(list(self.rows.values())[0 if whole else -self.length :])
        times, known, *parts = np.split(table, self._cuts, axis=1)
        period, days = max(1, round(DAY / self.dt)), (times[:, 0] // DAY).astype(int)
        slots = np.floor(times[:, 0] % DAY / self.dt + 1e-6).astype(int) % period
        return Window(Public(slots, period, times[:, 1].astype(int), known, days - days[0], dated=False), *parts)
