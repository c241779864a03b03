"""Ten zones at 20 ms per tick with logging, beside an empty SimPy real-time loop."""

from __future__ import annotations

import tempfile
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
import simpy.rt

from dynveil.scenarios import run

from timing import report

PERIOD, TICKS = 0.02, 1000


def empty_loop() -> float:
    env, late = simpy.rt.RealtimeEnvironment(factor=PERIOD, strict=False), []

    def ticks() -> Iterator[Any]:
        for _ in range(TICKS):
            yield env.timeout(1)
            late.append(time.monotonic() - env.real_start - env.now * PERIOD)

    env.run(env.process(ticks()))
    return float(np.quantile(late, 0.99))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        found = run("office", folder, steps=TICKS, realtime=PERIOD).summary["timing"]
    late = found["lateness_p99"]
    report("99th-percentile lateness / period", late / PERIOD, most=0.1, note=f"{1000 * late:.2g} ms")
    report("The same for an empty SimPy real-time loop", empty_loop() / PERIOD)
    report("Drift over 1,000 ticks / period", abs(found["drift"]) / PERIOD, most=0.01)
