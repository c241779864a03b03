"""A scenario's physical side: the model, the true plant, and the inputs that drive them."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from ...privacy import InputError, Network, checks
from ...privacy.checks import Array
from ...privacy.clock import DAY, HOUR
from ...privacy.errors import listing
from ...privacy.model.modelfile import OFFSET
from ...privacy.model.names import select
from ...sim.loop import Simulator
from ..spec.schema import BuildingSpec, Scenario
from ..tables.timeline import Recording
from .building import OUTDOOR
from .loads import Loads, faults_of

DEFAULT_STEPS, SETPOINT = 1344, 21.5


class Zoned(Protocol):
    """The first states are the zones' temperatures. `supply` is the heat of their air per kelvin, in W/K."""

    @property
    def zones(self) -> tuple[str, ...]: ...

    @property
    def supply(self) -> Array: ...


@dataclass(frozen=True, eq=False)
class Site:
    """`start` is the initial state as the public expects it; `x0` is the real one.

    `published` names what was taken from the private data to build the model that the requester is given.
    `peak` is the most of each private input that the site is made for. Where those come from a live source, which
    cannot be read ahead, `stand_in` gives others to rehearse with.
    """

    scenario: Scenario
    net: Network
    plant: Network
    building: Zoned | None
    recording: Recording | None
    private: Callable[[int, int], Array]
    start: Array
    x0: Array
    published: tuple[str, ...] = ()
    peak: Array | None = None
    stand_in: Callable[[int, int], Array] | None = None

    @cached_property
    def steps(self) -> int:
        return steps_of(self.scenario, self.recording)

    @property
    def simulator(self) -> Callable[[Array], Simulator] | None:
        """Starts the real plant, where `plant` is only a model of it."""
        return None

    @property
    def reach(self) -> int:
        """The steps for which the public inputs are known."""
        return self.steps

    @cached_property
    def period(self) -> int:
        """Steps in a day."""
        return max(1, round(DAY / self.net.dt))

    @cached_property
    def track(self) -> tuple[str, ...]:
        spec, net = self.scenario.controller, self.net
        if spec.track is not None:
            return select("controller.track", spec.track, net.states + net.outputs)
        return net.states if self.building else net.outputs if spec.setpoint is not None or spec.schedule else ()

    def clock(self, first: int, count: int) -> Array:
        """Time of day, in seconds."""
        if self.recording and self.recording.clock is not None:
            return self.recording.clock[first : first + count]
        return np.arange(first, first + count) * self.net.dt % DAY

    def slots(self, first: int, count: int) -> Array:
        return np.asarray(np.floor(self.clock(first, count) / self.net.dt + 1e-6).astype(int) % self.period)

    def weekdays(self, first: int, count: int) -> Array:
        """0 is Monday. Where the occupancy has no dates, every day is one."""
        if self.recording and self.recording.weekday is not None:
            return self.recording.weekday[first : first + count]
        return np.zeros(count, dtype=int)

    def calendar(self) -> Iterator[tuple[int, int]]:
        """Each step's slot and weekday, in order."""
        for first in range(0, self.steps, 1024):
            count = min(1024, self.steps - first)
            yield from zip(self.slots(first, count).tolist(), self.weekdays(first, count).tolist())

    @cached_property
    def loads(self) -> Loads | None:
        spec, net, seed = self.scenario.disturbances, self.net, self.scenario.seed
        if not net.disturbances:
            return None
        if not self.building:
            return Loads(spec, net.disturbances, net.dt, seed)
        faults = faults_of(spec, self.building.zones, self.steps, net.dt, seed)
        return Loads(
            spec,
            self.building.zones,
            net.dt,
            seed,
            bool(spec.faults),
            float(self.start[: len(self.building.zones)].mean()),
            faults,
        )

    def outdoor(self, first: int, count: int) -> Array:
        if self.recording and self.recording.outdoor is not None:
            return self.recording.outdoor[first : first + count]
        spec, hours = self.scenario.building or BuildingSpec(), self.clock(first, count) / HOUR
        return np.asarray(spec.outdoor_mean + spec.outdoor_swing * np.cos((hours - 15) * np.pi / 12))

    @cached_property
    def _constants(self) -> tuple[Array, Array]:
        """The known inputs and the set-points, where they do not vary."""
        net, spec, inputs = self.net, self.scenario.controller, np.zeros(self.net.p)
        if model := self.scenario.model:
            inputs[net.index({OFFSET} & set(net.known))] = 1
            for pattern, value in model.values.items():
                inputs[net.index(select("model.values (known inputs)", pattern, net.known))] = value
        default = SETPOINT if self.building else 0.0
        return inputs, checks.vector(
            "controller.setpoint", default if spec.setpoint is None else spec.setpoint, len(self.track)
        )

    def public(self, first: int, count: int) -> tuple[Array, Array]:
        """The inputs with only the known ones filled in, and the set-points."""
        inputs, setpoint = (np.tile(row, (count, 1)) for row in self._constants)
        hours = self.clock(first, count) / HOUR
        if self.building and self.net.known:
            inputs[:, self.net.index([OUTDOOR])[0]] = self.outdoor(first, count)
        if schedule := sorted(self.scenario.controller.schedule):
            starts, values = np.array(schedule).T
            setpoint[:] = values[np.searchsorted(starts, hours + 1e-9, side="right") - 1, None]
        return inputs, setpoint

    def planned(self, first: int, count: int) -> tuple[Array, Array]:
        inputs, setpoint = self.public(first, count)
        inputs[:, self.net.index(self.net.private)] = self.private(first, count)
        if self.loads:
            unmeasured = self.loads.rows(first, self.clock(first, count), self.outdoor(first, count))
            inputs[:, self.net.index(self.net.disturbances)] = unmeasured
        return inputs, setpoint

    def coming(self, first: int, count: int) -> tuple[Array, Array]:
        """What a controller may preview, up to the end of the run."""
        count = min(count, self.steps - first)
        inputs, setpoint = self.public(first, count)
        if self.scenario.controller.preview == "private":
            inputs[:, self.net.index(self.net.private)] = self.private(first, count)
        return inputs, setpoint


def steps_of(scenario: Scenario, recording: Recording | None) -> int:
    asked, rows = scenario.steps, len(recording.counts) if recording else None
    if asked and rows and asked > rows:
        where = listing(scenario.occupancy.file) or "the occupancy"
        raise InputError(f"steps is {asked:,}, but {where} has only {rows:,}")
    return asked or rows or DEFAULT_STEPS
