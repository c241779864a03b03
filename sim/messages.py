"""How values travel between processes, and how they get late or lost.

A sender posts its values on a board, through an outbox. A receiver has an inbox, which is subscribed to a fixed set
of slots and is its only way to read them.
All that one sender passes to one receiver in a tick is one message.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from operator import itemgetter

import numpy as np

from ..privacy.checks import Array

Board = list[float]
LOCAL = -1


@dataclass(frozen=True)
class Faults:
    """A message is lost with chance `loss`, or else late with chance `late`, by 1 to `max_delay` ticks.

    The aggregator waits `wait` ticks for late reports before it releases a sample.
    """

    loss: float = 0.0
    late: float = 0.0
    max_delay: int = 1
    wait: int = 0

    def __bool__(self) -> bool:
        return self.loss > 0 or self.late > 0

    def delays(self, rng: np.random.Generator, count: int) -> Array:
        """Ticks until each of `count` messages arrives; infinite if it never does."""
        lost, late, size = rng.random((3, count))
        return np.where(lost < self.loss, np.inf, (late < self.late) * (1 + np.floor(size * self.max_delay)))


def _as_slice(slots: Sequence[int]) -> slice | None:
    """Evenly spaced slots can be read and written in one call, which matters for every agent in every tick."""
    first = slots[0] if slots else 0
    stride = slots[1] - first if len(slots) > 1 else 1
    span = slice(first, first + stride * len(slots), stride)
    return span if stride > 0 and list(slots) == list(range(span.start, span.stop, stride)) else None


class Outbox:
    """`send(values)` posts one value in each of its slots."""

    send: Callable[[Sequence[float]], None]

    def __init__(self, board: Board, slots: Sequence[int]) -> None:
        def one_by_one(values: Sequence[float]) -> None:
            for slot, value in zip(slots, values):
                board[slot] = value

        span = _as_slice(slots)
        self.send = one_by_one if span is None else partial(board.__setitem__, span)


class Inbox:
    """`receive()` gives the subscribed values, once per tick. `stale` then marks those not from this tick."""

    receive: Callable[[], Sequence[float]]
    stale: Array | None = None

    def __init__(self, board: Board, slots: Sequence[int]) -> None:
        span = _as_slice(slots)
        self.receive = partial(itemgetter(*slots) if span is None else itemgetter(span), board)


class FaultyInbox(Inbox):
    """Holds the newest value that has arrived in each slot. Slots whose sender is `LOCAL` never fail."""

    def __init__(
        self, board: Board, slots: Sequence[int], senders: Array, faults: Faults, rng: np.random.Generator
    ) -> None:
        super().__init__(board, slots)
        self.posted, self.receive = self.receive, self._receive
        self.faults, self.rng, self.remote = faults, rng, senders != LOCAL
        links, self.link = np.unique(senders, return_inverse=True)
        self.links, self.tick = len(links), 0
        self.values, self.sent = np.array(self.posted(), dtype=float), np.full(len(slots), -1)
        self.flying: deque[tuple[int, Array, Array]] = deque(maxlen=faults.max_delay + 1)

    def _receive(self) -> Sequence[float]:
        delay = np.where(self.remote, self.faults.delays(self.rng, self.links)[self.link], 0)
        self.flying.append((self.tick, self.tick + delay, np.array(self.posted())))
        for sent, due, values in self.flying:
            newer = (due <= self.tick) & (sent > self.sent)
            self.values[newer], self.sent[newer] = values[newer], sent
        stale = self.sent < self.tick
        self.stale, self.tick = stale if stale.any() else None, self.tick + 1
        return list(self.values.tolist())
