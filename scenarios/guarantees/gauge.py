"""Reads a guarantee's channels off rows of signals, so that no reading can move them by more than its bound."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...privacy.checks import Array
from ...privacy.clock import HOUR
from ...privacy.guarantee.noising import Readings, weighed
from ...privacy.guarantee.tallies import Steps
from .channels import Channel

LUMP_HOURS = 1.0  # a meter may show so many hours' use at once, as one does that is refreshed hourly
ROUNDING = 1e-6  # of a range, in a mean or a difference


class Gauge:
    """It remembers each meter's last `reading`, and the use that it has shown and is still `owed`."""

    STATE = ("reading", "silent_hours", "owed")

    def __init__(self, channels: Sequence[Channel], signals: Sequence[str], dt: float) -> None:
        place, sizes = {name: j for j, name in enumerate(signals)}, [len(one.members) for one in channels]
        self._members = np.array([place[name] for one in channels for name in one.members])
        self._sizes, self._starts, self._step_hours = np.array(sizes), np.cumsum([0, *sizes[:-1]]), dt / HOUR
        self._least = np.repeat([one.signal.least or 0 for one in channels], sizes)
        self._most = np.repeat([one.signal.most or 0 for one in channels], sizes)
        self._slack = ROUNDING * (self._most - self._least)
        # A bounded reading is wholly out of range only as far off as a visitor could hold it.
        ramps = [one.envelope.area(dt) / one.envelope.hours / one.part if one.is_bounded else 0 for one in channels]
        self._ramps = np.repeat(ramps, sizes)
        self._meters = np.flatnonzero(np.repeat([one.signal.kind == "meter" for one in channels], sizes))
        self.reading = np.full(len(self._meters), np.nan)
        self.silent_hours, self.owed = np.zeros((2, len(self._meters)))

    def read(self, rows: Array) -> Steps:
        """The next steps."""
        values = rows[:, self._members]
        missing, used = np.isnan(values), np.zeros(values.shape)
        for own, use in zip(values, used) if self._meters.size else ():
            own[self._meters], use[self._meters] = self._metered(own[self._meters])
        beyond = np.fmax(np.maximum(self._least - values, values - self._most) - self._slack, 0)
        wild = np.minimum(beyond / np.maximum(self._ramps, self._slack * ROUNDING), 1)
        sound = ~np.isnan(values) & (beyond == 0)
        parts = [*weighed(values, self._least, self._most), used, missing, wild, sound, np.where(sound, values, 0)]
        weight, weighted, used, missing, wild, sound, total = np.add.reduceat(parts, self._starts, axis=2) / self._sizes
        return Steps(total / np.where(sound > 0, sound, np.nan), Readings(weight, weighted), used, missing, wild)

    def _metered(self, readings: Array) -> tuple[Array, Array]:
        """Each meter's use per hour, and what it adds to its total.

        A lump is paid out over the next steps, at the meter's `most`. That keeps the total, and widens no difference
        between two logs. What was used in a gap counts towards the total at the next reading, and is in no series.
        """
        most, step = self._most[self._meters], self._step_hours
        rise, hours, missing = readings - self.reading, self.silent_hours + step, np.isnan(readings)
        in_gap = np.where(self.silent_hours > 0, np.minimum(np.fmax(rise, 0), most * hours), 0)
        rise = np.where(self.silent_hours > 0, np.nan, rise)
        owed = self.owed + np.fmax(rise, 0)
        paid = np.minimum(owed, most * step)
        leaps = owed - paid > most * LUMP_HOURS
        self.owed = np.where(leaps, self.owed, owed - paid)
        self.reading, self.silent_hours = np.where(missing, self.reading, readings), hours * missing
        return np.where(leaps | ~(rise >= 0), rise, paid) / step, paid + in_gap
