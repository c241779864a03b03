"""The plant, agents, controller, aggregator and requester, as SimPy processes.

Each waits for its phases of the tick and talks to the others through the `Bus` only.
"""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass
from itertools import count
from operator import add, mul
from typing import Any

import numpy as np
from simpy import Event

from ..controllers import Controller
from ..privacy import InputError, checks
from ..privacy.checks import Array
from ..privacy.model.wiring import PUBLIC
from .bus import ACT, AGGREGATE, CONTROL, MEASURE, RECEIVE, RELAY, REPORT, SENSE, SHARE, Bus
from .loop import Loop, Plant
from .messages import LOCAL
from .outlet import Outlet
from .signals import stream

Process = Generator[Event, Any, None]
Requester = Callable[[int, Array], object]


def checked(what: str, value: Any, size: int, k: int) -> Array:
    """A copy of what a user's part gave at tick `k`, if that is `size` finite numbers."""
    out = checks.real_array(f"{what} at tick {k}", value)
    if out.shape != (size,):
        raise InputError(f"{what} at tick {k} has shape {out.shape} but must have shape ({size},)")
    return out


def plant_process(bus: Bus, loop: Loop, plant: Plant, rows: Iterator[Array], trusted: bool) -> Process:
    net = loop.net
    sensors = bus.outbox("sensors", range(net.n + net.p))
    meters = bus.outbox("meters", range(len(net.outputs)))
    announced = bus.outbox("readings", net.n + loop.known)
    commands = bus.inbox("readings", net.n + loop.controls)
    pushes = bus.inbox("pushes", range(net.p))
    for k in count():
        yield bus.phase[SENSE]
        bus.row = row = next(rows)
        x = np.asarray(plant.state()) if trusted else checked("the plant's state", plant.state(), net.n, k)
        measured, counted = loop.sense(x, row)
        sensors.send(measured.tolist() + counted.tolist())
        announced.send(row[loop.known].tolist())

        yield bus.phase[MEASURE]
        u = row[: net.p].copy()
        u[loop.controls] = commands.receive()
        applied, bus.excess = loop.saturate(u + pushes.receive())
        felt = loop.felt(applied, row)
        if trusted:
            outputs = np.asarray(plant.outputs(felt))
        else:
            felt = felt.copy()
            outputs = checked("the plant's outputs", plant.outputs(felt.copy()), len(net.outputs), k)
        meters.send(loop.meter(outputs, measured, row).tolist())
        plant.advance(felt)
        bus.plant_log.append((row, x, u, applied))


@dataclass(frozen=True)
class Duties:
    """One agent's part: the slots that it measures, commands, pushes and reports, and those that it `needs`.

    `on_inputs` and `on_outputs` are its rows of `K` over the slots that it needs. They are empty if all zero.
    """

    index: int
    measures: Array
    commands: Array
    pushes: Array
    reports: Array
    relays: bool
    needs: Array
    on_inputs: list[list[float]]
    on_outputs: list[list[float]]

    @classmethod
    def of(cls, bus: Bus, loop: Loop, index: int) -> Duties:
        K, n, p = loop.K, loop.net.n, loop.net.p
        mine, rows = np.flatnonzero(bus.holder == index), np.flatnonzero(bus.applier == index)
        commands = np.intersect1d(mine, n + loop.controls)
        needs = np.flatnonzero(K[rows].any(axis=0))
        pushes, reports = rows[(rows < p) & K[rows].any(axis=1)], rows[rows >= p]
        on_inputs = K[pushes][:, needs].tolist()
        on_outputs = K[reports][:, needs].tolist() if K[reports].any() else []
        relays = bool(K[:, commands].any())
        return cls(
            index, np.setdiff1d(mine, commands), commands, pushes, reports - p, relays, needs, on_inputs, on_outputs
        )


def agent_process(bus: Bus, duties: Duties) -> Process:
    """Works out its perturbation from its own signals and those that its rows of `K` make it receive."""
    senders = bus.holder[duties.needs]
    others = bus.inbox("readings", duties.needs, np.where(np.isin(senders, (duties.index, PUBLIC)), LOCAL, senders))
    orders = bus.inbox("commands", duties.commands, np.zeros(len(duties.commands)))
    sensors, readings = bus.inbox("sensors", duties.measures), bus.outbox("readings", duties.measures)
    relayed, actuators = bus.outbox("readings", duties.commands), bus.outbox("pushes", duties.pushes)
    meters, reports = bus.inbox("meters", duties.reports), bus.outbox("reports", duties.reports)
    bus.sources.append(others)
    while True:
        yield bus.phase[SHARE]
        readings.send(sensors.receive())

        yield bus.phase[RELAY if duties.relays else ACT]
        relayed.send(orders.receive())
        if duties.relays:
            yield bus.phase[ACT]
        heard = others.receive()
        if duties.on_inputs:
            actuators.send([sum(map(mul, gains, heard)) for gains in duties.on_inputs])

        yield bus.phase[REPORT]
        outputs = meters.receive()
        if duties.on_outputs:
            outputs = list(map(add, outputs, [sum(map(mul, gains, heard)) for gains in duties.on_outputs]))
        reports.send(outputs)


def crew_process(bus: Bus, loop: Loop) -> Process:
    """All the agents of a large site in one. Where no message can fail, it posts what they would."""
    n, p, held = loop.net.n, loop.net.p, np.flatnonzero(bus.holder != PUBLIC)
    commands = np.intersect1d(held, n + loop.controls)
    measures, outputs = np.setdiff1d(held, commands), range(len(loop.net.outputs))
    sensors, readings = bus.inbox("sensors", measures), bus.outbox("readings", measures)
    orders, relayed = bus.inbox("commands", commands), bus.outbox("readings", commands)
    others, actuators = bus.inbox("readings", range(n + p)), bus.outbox("pushes", range(p))
    meters, reports = bus.inbox("meters", outputs), bus.outbox("reports", outputs)
    mu = np.zeros(len(loop.K))
    while True:
        yield bus.phase[SHARE]
        readings.send(sensors.receive())

        yield bus.phase[ACT]
        relayed.send(orders.receive())
        if loop.perturbation:
            mu = loop.perturbation(np.array(others.receive()))
            actuators.send(mu[:p].tolist())

        yield bus.phase[REPORT]
        reports.send((meters.receive() + mu[p:]).tolist())


def controller_process(bus: Bus, loop: Loop, controller: Controller | None, trusted: bool) -> Process:
    n = loop.net.n
    readings = bus.inbox("readings", range(n), bus.holder[:n])
    commands = bus.outbox("commands", n + loop.controls)
    saturated = getattr(controller, "saturated", None)
    for k in count():
        yield bus.phase[CONTROL]
        began = time.perf_counter()
        measured = np.array(readings.receive())
        if readings.stale is not None:
            measured[readings.stale] = np.nan
        if bus.excess is not None and saturated:
            saturated(bus.excess)
        command = bus.row[loop.controls]
        if controller:
            command = controller.step(k, measured, bus.row[loop.known], bus.row[loop.layout.setpoint].copy())
        if not trusted:
            command = checked("the controller's command", command, len(loop.controls), k)
        commands.send(command.tolist())
        bus.controller_seconds = time.perf_counter() - began


def aggregator_process(bus: Bus, loop: Loop, steps: int, outlet: Outlet | None) -> Process:
    """Fails closed: an entry goes out only if every agent that perturbs it reported, with fresh data.

    An agent's counts travel with its report, so a sanitizer misses both together.
    """
    net, faults, rng = loop.net, bus.faults, stream(bus.seed, "reports")
    reports, readings = bus.inbox("reports", range(len(net.outputs))), bus.inbox("readings", net.n + loop.private)
    agents = np.arange(len(net.agents))
    if faults:
        pushing = (bus.applier[: net.p, None] == agents) & loop.K[: net.p].any(axis=1, keepdims=True)
        relies_on = np.abs(net.Pi) @ ((bus.applier[net.p :, None] == agents) + np.abs(net.D) @ pushing) > 0
        counted_by = bus.holder[net.n + loop.private, None] == agents
    waiting: deque[tuple[int, Array, Any, Array, Array | None]] = deque()
    for k in range(steps + faults.wait):
        yield bus.phase[AGGREGATE]
        if k < steps:
            due = None
            if faults:
                fresh = [source.stale is None for source in bus.sources]
                due = np.where(fresh, k + faults.delays(rng, len(agents)), np.inf)
            waiting.append((k, np.array(reports.receive()), readings.receive(), bus.row, due))
        if k >= faults.wait:
            sample, reported, counts, row, due = waiting.popleft()
            y = loop.aggregate(reported, row)
            if due is not None:
                y[relies_on @ (due > k)] = np.nan
                counts = np.where(counted_by @ (due > k), np.nan, counts)
            logged = outlet.release(y, np.array(counts), row) if outlet else (y,)
            bus.release = (sample, logged[0])
            bus.release_log.append(logged)


def requester_process(bus: Bus, requesters: list[Requester]) -> Process:
    """Hands each requester the sample number and its own copy of `y`, and nothing else."""
    while requesters:
        yield bus.phase[RECEIVE]
        if bus.release:
            for requester in requesters:
                requester(bus.release[0], bus.release[1].copy())
