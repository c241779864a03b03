"""The message bus: the phases of a tick, and the topics that the processes exchange."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import simpy
from numpy.typing import ArrayLike

from ..privacy import InputError, checks
from ..privacy.checks import Array
from ..privacy.model.wiring import owners
from .loop import Loop
from .messages import LOCAL, Faults, FaultyInbox, Inbox, Outbox
from .signals import stream

# The order within a tick. SimPy orders simultaneous events by insertion, so it is spelt out here.
PHASES = SENSE, SHARE, CONTROL, RELAY, ACT, MEASURE, REPORT, AGGREGATE, RECEIVE = range(9)
SENT_IN = {"readings": SHARE, "commands": CONTROL, "reports": REPORT, "release": AGGREGATE}


class Message(NamedTuple):
    """All that was sent on one topic for one step. `values` is the receiver's own copy."""

    step: int
    names: tuple[str, ...]
    values: Array


class Bus:
    """Your own processes use `receive` and `send`, on these topics:

    - "readings": the measured states and private inputs, from the agents to the controller and each other;
    - "commands": from the controller to the agents;
    - "reports": each agent's outputs with its perturbation, to the aggregator;
    - "release": from the aggregator to the requester.

    The built-in processes wait on `phase[...]` and hold an `inbox` or `outbox` for their own slots of a board.
    """

    def __init__(self, env: simpy.Environment, loop: Loop, faults: Faults, seed: int, resting: Array) -> None:
        """`resting` holds the `(x, u)` that receivers assume until the first message arrives."""
        net = loop.net
        self.env, self.faults, self.seed = env, faults, seed
        self.phase = [env.event() for _ in PHASES]
        self.applier, self.holder = owners(net)
        self._boards: dict[str, list[float]] = {
            "sensors": resting.tolist(),  # plant to agents: their own states and counts
            "readings": resting.tolist(),  # agents to all; the commands that they relay stand here too
            "commands": resting.tolist(),
            "pushes": [0.0] * net.p,  # agents to plant: mu_u
            "meters": [0.0] * len(net.outputs),  # plant to agents: their own outputs
            "reports": [0.0] * len(net.outputs),
        }
        self._public = {
            "readings": (net.states + net.private, [*range(net.n), *(net.n + loop.private).tolist()]),
            "commands": (net.controls, (net.n + loop.controls).tolist()),
            "reports": (net.outputs, list(range(len(net.outputs)))),
        }
        self._released, self._links = net.released, 0
        self.awaited: dict[int, simpy.Event] = {}  # by phase
        self.sources: list[Inbox] = []  # each agent's. A report made from stale values says so.
        self.excess: Array | None = None  # actuators to controller
        self.row = np.zeros(loop.layout.width)  # the world outside, in this tick
        self.release: tuple[int, Array] | None = None
        self.plant_log: deque[tuple[Array, Array, Array, Array]] = deque()
        self.release_log: deque[tuple[Array, ...]] = deque()
        self.controller_seconds = 0.0

    def receive(self, topic: str) -> simpy.Event:
        """The event to yield. Its value is the next `Message` on `topic`, before its receivers have read it."""
        return self.awaited.setdefault(SENT_IN[checks.choice("topic", topic, SENT_IN)], self.env.event())

    def send(self, topic: str, values: ArrayLike) -> None:
        """Replace the message that was just received, as a fault would."""
        if checks.choice("topic", topic, SENT_IN) == "release":
            raise InputError('the release cannot be replaced; send on "reports", or pass a sanitizer')
        names, slots = self._public[topic]
        self.outbox(topic, slots).send(checks.vector(f"the message on {topic!r}", values, len(names)).tolist())

    def message(self, phase: int, step: int) -> Message | None:
        """What `phase` has just sent."""
        if phase == AGGREGATE:
            return self.release and Message(self.release[0], self._released, self.release[1].copy())
        topic = next(topic for topic, sent in SENT_IN.items() if sent == phase)
        names, slots = self._public[topic]
        return Message(step, names, np.array(self._boards[topic])[slots])

    def outbox(self, board: str, slots: Iterable[int]) -> Outbox:
        return Outbox(self._boards[board], [int(slot) for slot in slots])

    def inbox(self, board: str, slots: Iterable[int], senders: Array | None = None) -> Inbox:
        """Messages from `senders` cross a link, and can be late or lost."""
        wanted = [int(slot) for slot in slots]
        if not self.faults or senders is None or (senders == LOCAL).all():
            return Inbox(self._boards[board], wanted)
        self._links += 1
        return FaultyInbox(self._boards[board], wanted, senders, self.faults, stream(self.seed, "link", self._links))
