"""Step by step, whether each room's signals still follow its count as they did in the fit.

A prediction holds a part `d` that is due to the counts, and leaves the surprise `z`. With a sound counter, `z` has
nothing to do with `d`. If the counter is stuck, late or of another room, that part is wrong and `z` is near `-d`. If
people have come to move the signals twice as much, `z` is near `d`. Each is tested by Page's (1954) cumulative sum of
log-likelihood ratios. A fault of the plant, which the requester wants to see, does not follow `d` and so passes.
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
SCATTER = 0.5  # of `d`, by which a sound prediction may be off as well
MOST = 3.0  # nats from one step, so that no glitch decides
ALLOWANCE = 0.5  # nats an hour. Weaker evidence is that of a misfit which the noise was chosen to cover.
ALARM = 24.0  # nats


class Evidence(Remembering):
    """`witnesses[room, signal]` is true where the signal speaks for the room's count."""

    MEMORY: ClassVar = {"sums": "sums", "averages": "_averages"}

    def __init__(self, witnesses: Array, dt: float) -> None:
        self._witnesses, self._span, self._allowance = 1.0 * witnesses, max(1.0, PACE / dt), ALLOWANCE * dt / HOUR
        self.sums = np.zeros((2, len(witnesses)))
        self._averages = np.zeros((2, witnesses.shape[1]))

    def add(self, surprises: Surprises) -> None:
        """A missing surprise is no evidence either way."""
        seen = np.isfinite(surprises).all(axis=0)
        self._averages += (np.where(seen, surprises, 0) - self._averages) / self._span
        z, d = self._averages * np.sqrt(2 * self._span - 1)
        ratios = (np.outer([-1, 1], z * d) - d * d / 2) / (1 + (SCATTER * d) ** 2)
        step = np.clip(ratios @ self._witnesses.T, -MOST, MOST) / self._span
        heard = self._witnesses @ seen > 0
        self.sums = np.clip(self.sums + heard * (step - self._allowance), 0, 2 * ALARM)

    @property
    def level(self) -> Array:
        """For each room, as a share of the alarm."""
        return np.asarray(self.sums.max(axis=0) / ALARM)
