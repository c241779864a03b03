"""Step by step, whether each room's signals still follow its count as they did in the fit.

A prediction holds a part `d` that is due to the counts, and leaves the surprise `z`. With a sound counter, `z` has
nothing to do with `d`. Each fault makes it something else:

| Fault | `z` is near |
| --- | --- |
| the counter is stuck, hours out, or of another room | `-d` |
| people have come to move the signals twice as much | `d` |
| the counter is a little late | the next change of `d` |
| the counter is a little early | minus the last change of `d` |

Each is tested by Page's (1954) cumulative sum of log-likelihood ratios. A fault of the plant, which the requester
wants to see, follows none of these and so passes.
"""

from __future__ import annotations

from typing import ClassVar

import numpy as np

from ...privacy.checks import Array
from ...privacy.clock import HOUR
from ...privacy.learn.memory import Remembering
from ...privacy.sanitize.protocol import Surprises

PACE = HOUR / 4  # surprises that are closer than this are not taken to be independent
# benchmarks/feeds.py shows, on simulated rooms, how far sound and faulty counters stay from the alarm with these.
SCATTER = 0.5  # of what a fault would give, by which a sound prediction may be off as well
MOST = 3.0  # nats from one step, so that no glitch decides
ALLOWANCE = 0.25  # nats an hour. Weaker evidence is that of a misfit which the noise was chosen to cover.
ALARM = 24.0  # nats. In eight weeks, sound simulated rooms reach about 15.
BIAS_SECONDS = 6 * HOUR  # what lasts longer is taken out of `z` and `d` alike, since a broken plant biases `z`
CROWD = 4.0  # times the usual occupants, up to which one step counts towards a day
TIMING = slice(2, 4)  # among the tests


class _Tests(Remembering):
    """The four tests, on sums over `span` steps. `sums` has a row for each test, and a column for each room."""

    MEMORY: ClassVar = {
        "sums": "sums",
        "today": "today",
        "block": "_block",
        "bias": "_bias",
        "moved": "_moved",
        "before": "_before",
        "steps": "_steps",
    }

    def __init__(self, witnesses: Array, dt: float, span: int) -> None:
        self._witnesses, self._span, self._allowance = 1.0 * witnesses, span, ALLOWANCE * span * dt / HOUR
        self.sums, self.today, self._steps = np.zeros((4, len(witnesses))), np.zeros(len(witnesses)), 0
        self._block, self._before = np.zeros((2, witnesses.shape[1])), np.full((2, witnesses.shape[1]), np.nan)
        self._moved = np.zeros(len(witnesses), dtype=bool)
        self._bias, self._forgetting = np.zeros(self._block.shape), min(0.5, span * dt / BIAS_SECONDS)

    def add(self, surprises: Surprises, moved: Array) -> None:
        self._moved = self._moved | moved
        self._block, self._steps = self._block + surprises, self._steps + 1
        if self._steps < self._span:
            return
        now = self._block / np.sqrt(self._span) - self._bias
        self._bias += np.where(np.isfinite(now).all(axis=0), now, 0) * self._forgetting
        (z, d), (z_before, d_before) = now, self._before
        self._before, self._block, self._steps = now, np.zeros(now.shape), 0
        seen, faulty = np.array([z, z, z_before, z]), np.array([-d, d, d - d_before, d_before - d])
        ratios = (seen * faulty - faulty**2 / 2) / (1 + (SCATTER * faulty) ** 2)
        self.today += self._witnesses @ np.nan_to_num(-np.clip(z, -CROWD * abs(d), CROWD * abs(d)) * d - d**2 / 2)
        heard = np.isfinite(ratios)  # a missing surprise is no evidence either way
        step = np.clip(np.where(heard, ratios, 0) @ self._witnesses.T, -MOST, MOST) - self._allowance
        step *= heard @ self._witnesses.T > 0
        step[TIMING] *= self._moved  # `d` also changes with the usual occupants, who are never late
        self.sums, self._moved = np.clip(self.sums + step, 0, 2 * ALARM), np.zeros_like(self._moved)


class Evidence(Remembering):
    """`witnesses[room, signal]` is true where the signal speaks for the room's count.

    Where steps are short, the timing is tested on single steps too. Each change of a count is one event at any pace.
    """

    MEMORY: ClassVar = {"paced": "_paced", "single": "_single"}

    def __init__(self, witnesses: Array, dt: float) -> None:
        span = max(1, round(PACE / dt))
        self._paced, self._single = _Tests(witnesses, dt, span), _Tests(witnesses, dt, 1) if span > 1 else None

    def add(self, surprises: Surprises, moved: Array) -> None:
        """Those of the next step, in which the counts in the mask `moved` have changed."""
        for tests in filter(None, (self._paced, self._single)):
            tests.add(surprises, moved)

    def end_day(self) -> Array:
        """For each room, whether the day's signals were nearer to its usual occupants than to its count, past doubt.

        It allows for no scatter, so it is only for a count that stood still, which cannot have lagged or miscounted.
        """
        today, self._paced.today = self._paced.today, 0 * self._paced.today
        return np.asarray(today >= ALARM)

    @property
    def level(self) -> Array:
        """For each room, as a share of the alarm."""
        single = [self._single.sums[TIMING]] if self._single else []
        return np.asarray(np.vstack([self._paced.sums, *single]).max(axis=0) / ALARM)
