"""A simulated building that publishes its raw readings, as a real one would."""

from __future__ import annotations

import json
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from ...privacy import InfeasibleError
from ...privacy.files import plain
from ...sim.log import Block
from ..runs.writer import Progress
from .broker import Access, Link

READINGS = {"u": "inputs", "y_actual": "released", "y_released": "released"}  # arrays of a run, and their names
PATIENCE_SECONDS = 30.0  # with a broker that does not answer, before the run and after it


@contextmanager
def publishing(access: Access, topic: str, say: Callable[[str], object]) -> Iterator[Progress]:
    """Gives a run's `progress`. Each step becomes a message, with the time and the names that log.csv has."""
    link = Link(access, [], say)

    def publish(done: int, total: int, block: Block) -> None:
        steps = len(block["u"])
        for k in range(steps):
            row = {"time": (done - steps + k) * float(block["dt"])}
            for array, names in READINGS.items():
                row |= {f"{array}:{name}": value for name, value in zip(block[names].tolist(), block[array][k])}
            link.publish(topic, json.dumps(plain(row)))
        link.wait(0)

    with link.connected():
        _until(link, lambda: link.since is not None, "does not answer")
        yield publish
        _until(link, lambda: not link.pending, "has not confirmed the last readings")


def _until(link: Link, condition: Callable[[], bool], problem: str) -> None:
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not condition():
        if time.monotonic() > deadline:
            raise InfeasibleError(f"the broker at {link.access} {problem}")
        link.wait(0.1)
