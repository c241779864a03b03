"""Starts the processes, opens the phases of each tick in order, and hands finished rows to a sink."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field

import numpy as np
import simpy

from ..controllers import Controller
from ..privacy import InputError
from ..privacy.checks import Array
from . import processes
from .batch import Trajectory
from .bus import AGGREGATE, CONTROL, PHASES, Bus
from .interrupts import Interrupts
from .loop import Loop, Plant
from .messages import Faults
from .outlet import LOGGED, Outlet
from .pacing import PacedEnvironment, Pacing
from .processes import Duties, Process, Requester
from .signals import Feed, Planned

FLUSH_ROWS = 256
FLUSH_SECONDS = 0.5
MOST_AGENTS = 50  # that each get a process, where no message can fail

Sink = Callable[[Array, Trajectory, dict[str, Array]], None]
OwnProcess = Callable[[simpy.Environment, Bus], Process]


@dataclass
class Engine:
    """One run. `sink(signal rows, trajectory, other columns)` gets the ticks in order, a few at a time.

    `resting` is the `(x, u)` that processes assume before their first message. `controller` and `plant`
    replace the loop's own. `lookahead` is how many signal rows may be made before they are due.
    Each of `own` makes one more process, from the environment and the bus. A planner is told what is `coming`,
    by default from the feed.
    """

    loop: Loop
    x0: Array
    resting: Array
    feed: Feed
    steps: int
    sink: Sink
    faults: Faults = field(default_factory=Faults)
    controller: Controller | None = None
    plant: Plant | None = None
    requesters: Sequence[Requester] = ()
    pacing: Pacing | None = None
    lookahead: int = FLUSH_ROWS
    outlet: Outlet | None = None
    own: Sequence[OwnProcess] = ()
    coming: Planned | None = None

    def __post_init__(self) -> None:
        self.acting = self.controller or self.loop.new_controller(self.coming or self.feed.planned)

    def run(self) -> None:
        """However the run ends, the ticks that finished have reached the sink."""
        with ExitStack() as stack:
            plant = self.plant or self.loop.new_plant(self.x0, stack)
            if self.plant is None:
                plant.state()  # a simulator warms up before the clock starts
            self._run(plant)

    def _run(self, plant: Plant) -> None:
        env = PacedEnvironment(self.pacing) if self.pacing else simpy.Environment()
        loop, self._timing = self.loop, deque[tuple[float, float]]()
        self._bus = bus = Bus(env, loop, self.faults, self.feed.seed, self.resting)
        for process in (
            processes.plant_process(bus, loop, plant, self._rows(), trusted=self.plant is None),
            *self._agents(bus),
            processes.controller_process(bus, loop, self.acting, trusted=self.controller is None),
            processes.aggregator_process(bus, loop, self.steps, self.outlet),
            processes.requester_process(bus, list(self.requesters)),
            *(make(env, bus) for make in self.own),
        ):
            if not hasattr(process, "throw"):
                raise InputError(
                    'processes: each must be a generator, which yields events such as bus.receive("release")'
                )
            env.process(process).callbacks.append(_raise_failure)
        clock = env.process(self._clock(env))
        clock.callbacks.append(_raise_failure)
        with Interrupts() as self._interrupts:
            try:
                if isinstance(env, PacedEnvironment):
                    env.sync()
                env.run(until=clock)
            finally:
                self._flush()

    def _agents(self, bus: Bus) -> list[Process]:
        count = len(self.loop.net.agents)
        if count > MOST_AGENTS and not self.faults:
            return [processes.crew_process(bus, self.loop)]
        return [processes.agent_process(bus, Duties.of(bus, self.loop, i)) for i in range(count)]

    def _rows(self) -> Iterator[Array]:
        for first in range(0, self.steps, self.lookahead):
            yield from self.feed.take(min(self.lookahead, self.steps - first))

    def _clock(self, env: simpy.Environment) -> Process:
        bus, gates, flushed = self._bus, self._bus.phase, time.monotonic()
        paced = env if isinstance(env, PacedEnvironment) else None
        for k in range(self.steps + self.faults.wait):
            if k:
                yield env.timeout(1)
            for phase in PHASES if k < self.steps else PHASES[AGGREGATE:]:
                gate = gates[phase]
                if gate.callbacks:
                    gates[phase] = simpy.Event(env)
                    yield gate.succeed()  # waiting last on the gate, the clock resumes after the others
                if phase in bus.awaited and (message := bus.message(phase, k)):
                    yield bus.awaited.pop(phase).succeed(message)
                if paced and phase == CONTROL:
                    self._timing.append((paced.lateness, bus.controller_seconds))
            if paced or len(bus.release_log) >= FLUSH_ROWS or time.monotonic() - flushed > FLUSH_SECONDS:
                self._flush()
                flushed = time.monotonic()
        yield env.timeout(0)  # lets a failure in the last phase surface

    def _flush(self) -> None:
        with self._interrupts.deferred():
            bus, count = self._bus, len(self._bus.release_log)
            if not count:
                return
            y, *beside = (np.array(part) for part in zip(*(bus.release_log.popleft() for _ in range(count))))
            rows, x, u, applied = (np.array(part) for part in zip(*(bus.plant_log.popleft() for _ in y)))
            columns = dict(zip(LOGGED, beside))
            if self.pacing:
                times = np.array([self._timing.popleft() for _ in y])
                columns |= {"lateness": times[:, 0], "controller_seconds": times[:, 1]}
            self.sink(rows, Trajectory(x, u, applied, y), columns)


def _raise_failure(process: simpy.Event) -> None:
    """SimPy would raise a copy, rebuilt from the arguments; users should get their own exception."""
    if not process.ok:
        assert isinstance(process.value, BaseException)
        raise process.value
