"""Running against the wall clock."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass

import simpy
import simpy.rt

from ..privacy import InfeasibleError, checks

SPIN = 0.001  # seconds. A sleep can overshoot, so the last stretch before a tick is a busy wait.


class Overrun(InfeasibleError):
    """A tick started a whole period late under the "stop" policy."""


@dataclass(frozen=True)
class Pacing:
    """`period` is in seconds per tick. After an overrun the run either catches up or stops.

    `clock` and `sleep` replace the wall clock, for tests.
    """

    period: float
    overrun: str = "catch-up"
    clock: Callable[[], float] = time.perf_counter  # on Windows before Python 3.13, `monotonic` ticks every 15.6 ms
    sleep: Callable[[float], object] = time.sleep

    def __post_init__(self) -> None:
        checks.number("the real-time period", self.period, above=0)
        checks.choice("overrun policy", self.overrun, ("catch-up", "stop"))


class PacedEnvironment(simpy.rt.RealtimeEnvironment):
    """SimPy's real-time environment, on a clock that can be injected, with its lateness measured.

    Deadlines are counted from one start, so lateness never adds up to drift.
    """

    def __init__(self, pacing: Pacing) -> None:
        super().__init__(factor=pacing.period, strict=False)
        self.pacing, self.lateness, self._begun = pacing, 0.0, -1.0

    def sync(self) -> None:
        self.real_start = self.pacing.clock()

    def step(self) -> None:
        pacing, tick = self.pacing, self.peek()
        if self._begun < tick < simpy.core.Infinity:
            self._begun, due = tick, self.real_start + tick * pacing.period
            spin = SPIN if pacing.sleep is time.sleep else 0.0
            while (left := due - pacing.clock()) > 1e-9:
                if left > spin:
                    pacing.sleep(left - spin)
            self.lateness = max(0.0, -left)
            if pacing.overrun == "stop" and self.lateness >= pacing.period:
                raise Overrun(
                    f"tick {tick:.0f} was {self.lateness:.3g} s late, with a period of {pacing.period:g} s; "
                    "use a longer period, or the overrun policy catch-up"
                )
        simpy.Environment.step(self)
