"""The plant, agents, controller, aggregator and requester, as SimPy processes.

Each waits for its phases of the tick and talks to the others through the `Bus` only.
"""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass
from operator import mul
from typing import Any

import numpy as np
from simpy import Event

from ..controllers import Controller
from ..privacy import InputError, checks
from ..privacy.checks import Array
from ..privacy.model.wiring import PUBLIC, owners
from .loop import Loop, Plant
from .messages import LOCAL, Faults, FaultyInbox, Inbox
from .signals import stream

# The order within a tick. SimPy orders simultaneous events by insertion, so it is spelt out here.
PHASES = SENSE, SHARE, CONTROL, RELAY, ACT, MEASURE, REPORT, AGGREGATE, RECEIVE = range(9)

Process = Generator[Event, Any, None]
Requester = Callable[[int, Array], object]


class Bus:
    """The boards that processes post on, and the event that opens each phase."""

    def __init__(self, loop: Loop, faults: Faults, seed: int, resting: Array) -> None:
        """`resting` holds the `(x, u)` that receivers assume until the first message arrives."""
        net = loop.net
        self.faults, self.seed, self.inboxes = faults, seed, 0
        self.gates: list[Event] = []
        self.applier, self.holder = owners(net)
        self.readings: list[float] = resting.tolist()  # plant to agents: their own states and counts
        self.commands: list[float] = resting.tolist()  # controller to agents
        self.shared: list[float] = resting.tolist()  # agents to the controller and to each other
        self.pushes = [0.0] * net.p  # agents to plant: mu_u
        self.meters = [0.0] * len(net.outputs)  # plant to agents: their own outputs
        self.reports = [0.0] * len(net.outputs)  # agents to aggregator: output plus mu_y
        self.complete = [True] * len(net.agents)  # with each report: was the perturbation up to date?
        self.excess: Array | None = None  # actuators to controller
        self.row = np.zeros(loop.layout.width)
        self.release: tuple[int, Array] | None = None  # aggregator to requester
        self.plant_log: deque[tuple[Array, Array, Array, Array]] = deque()
        self.release_log: deque[Array] = deque()
        self.controller_seconds = 0.0

    def inbox(self, board: list[float], slots: Array, senders: Array) -> Inbox:
        if not self.faults or (senders == LOCAL).all():
            return Inbox(board, slots.tolist())
        self.inboxes += 1
        return FaultyInbox(board, slots.tolist(), senders, self.faults, stream(self.seed, "link", self.inboxes))


def _checked(what: str, value: Any, size: int, k: int) -> Array:
    out = checks.real_array(f"{what} at tick {k}", value)
    if out.shape != (size,):
        raise InputError(f"{what} at tick {k} has shape {out.shape} but must have shape ({size},)")
    return out


def plant_process(bus: Bus, loop: Loop, plant: Plant, rows: Iterator[Array], trusted: bool) -> Process:
    gates, net, k = bus.gates, loop.net, 0
    commanded = (net.n + loop.controls).tolist()
    commands, public = Inbox(bus.shared, commanded).read, (net.n + loop.known).tolist()
    while True:
        yield gates[SENSE]
        bus.row = row = next(rows)
        x = np.asarray(plant.state()) if trusted else _checked("the plant's state", plant.state(), net.n, k)
        measured, counted = loop.sense(x, row)
        bus.readings[:] = measured.tolist() + counted.tolist()
        for slot in public:
            bus.shared[slot] = bus.readings[slot]
        yield gates[MEASURE]
        u = row[: net.p].copy()
        u[loop.controls] = commands()
        applied, bus.excess = loop.saturate(u + bus.pushes)
        felt = loop.felt(applied, row)
        if trusted:
            outputs = np.asarray(plant.outputs(felt))
        else:
            felt = felt.copy()
            outputs = _checked("the plant's outputs", plant.outputs(felt.copy()), len(net.outputs), k)
        bus.meters[:] = loop.meter(outputs, measured, row).tolist()
        plant.advance(felt)
        bus.plant_log.append((row, x, u, applied))
        k += 1


@dataclass(frozen=True)
class Duties:
    """One agent's part: the slots it measures and commands, and its rows of `K` over the slots it `needs`."""

    index: int
    measures: list[int]
    commands: list[int]
    relays: bool
    needs: Array
    on_inputs: list[tuple[int, list[float]]]
    on_outputs: list[tuple[int, list[float]]]

    @classmethod
    def of(cls, bus: Bus, loop: Loop, index: int) -> Duties:
        K, n, p = loop.K, loop.net.n, loop.net.p
        mine, rows = np.flatnonzero(bus.holder == index), np.flatnonzero(bus.applier == index)
        commands = np.intersect1d(mine, n + loop.controls)
        needs = np.flatnonzero(K[rows].any(axis=0))
        terms: dict[int, list[float]] = {int(r): K[r, needs].tolist() if K[r].any() else [] for r in rows}
        return cls(
            index,
            np.setdiff1d(mine, commands).tolist(),
            commands.tolist(),
            bool(K[:, commands].any()),
            needs,
            [(r, weights) for r, weights in terms.items() if r < p and weights],
            [(r - p, weights) for r, weights in terms.items() if r >= p],
        )


def agent_process(bus: Bus, duties: Duties) -> Process:
    """Works out its perturbation from its own signals and those that its rows of `K` make it receive."""
    senders = bus.holder[duties.needs]
    inbox = bus.inbox(bus.shared, duties.needs, np.where(np.isin(senders, (duties.index, PUBLIC)), LOCAL, senders))
    orders = bus.inbox(bus.commands, np.array(duties.commands, dtype=int), np.zeros(len(duties.commands)))
    # Local names, because this loop runs for every agent in every tick.
    gates, readings, shared, pushes, meters, reports = (
        bus.gates, bus.readings, bus.shared, bus.pushes, bus.meters, bus.reports
    )  # fmt: skip
    measures, on_inputs, on_outputs, relays = (duties.measures, duties.on_inputs, duties.on_outputs, duties.relays)
    commanded, receive, order = list(enumerate(duties.commands)), inbox.read, orders.read
    while True:
        yield gates[SHARE]
        for slot in measures:
            shared[slot] = readings[slot]
        yield gates[RELAY if relays else ACT]
        values = order()
        for i, slot in commanded:
            shared[slot] = values[i]
        if relays:
            yield gates[ACT]
        values = receive()
        for slot, weights in on_inputs:
            pushes[slot] = sum(map(mul, weights, values))
        yield gates[REPORT]
        for slot, weights in on_outputs:
            reports[slot] = meters[slot] + sum(map(mul, weights, values)) if weights else meters[slot]
        bus.complete[duties.index] = inbox.stale is None


def controller_process(bus: Bus, loop: Loop, controller: Controller | None, trusted: bool) -> Process:
    n, slots, k = loop.net.n, (loop.net.n + loop.controls).tolist(), 0
    inbox = bus.inbox(bus.shared, np.arange(n), bus.holder[:n])
    saturated = getattr(controller, "saturated", None)
    while True:
        yield bus.gates[CONTROL]
        began, measured = time.perf_counter(), np.array(inbox.read())
        if inbox.stale is not None:
            measured[inbox.stale] = np.nan
        if bus.excess is not None and saturated:
            saturated(bus.excess)
        command = bus.row[loop.controls]
        if controller:
            command = controller.step(k, measured, bus.row[loop.known], bus.row[loop.layout.setpoint].copy())
        if not trusted:
            command = _checked("the controller's command", command, len(slots), k)
        for slot, value in zip(slots, command.tolist()):
            bus.commands[slot] = value
        bus.controller_seconds = time.perf_counter() - began
        k += 1


def aggregator_process(bus: Bus, loop: Loop, steps: int) -> Process:
    """Fails closed: an entry goes out only if every agent that perturbs it reported, with fresh data."""
    net, faults, rng = loop.net, bus.faults, stream(bus.seed, "reports")
    agents = np.arange(len(net.agents))
    if faults:
        pushing = (bus.applier[: net.p, None] == agents) & loop.K[: net.p].any(axis=1, keepdims=True)
        relies_on = np.abs(net.Pi) @ ((bus.applier[net.p :, None] == agents) + np.abs(net.D) @ pushing) > 0
    waiting: deque[tuple[int, Array, Array, Array | None]] = deque()
    for k in range(steps + faults.wait):
        yield bus.gates[AGGREGATE]
        if k < steps:
            due = np.where(bus.complete, k + faults.delays(rng, len(agents)), np.inf) if faults else None
            waiting.append((k, np.array(bus.reports), bus.row, due))
        if k >= faults.wait:
            sample, reports, row, due = waiting.popleft()
            y = loop.aggregate(reports, row)
            if due is not None:
                y[relies_on @ (due > k)] = np.nan
            bus.release = (sample, y)
            bus.release_log.append(y)


def requester_process(bus: Bus, requesters: list[Requester]) -> Process:
    """Hands each requester the sample number and its own copy of `y`, and nothing else."""
    while True:
        yield bus.gates[RECEIVE]
        if bus.release:
            for requester in requesters:
                requester(bus.release[0], bus.release[1].copy())
