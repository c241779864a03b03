"""A scenario's physical side: the model, the true plant, and the inputs that drive them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...privacy import InputError, Network, checks, load_network
from ...privacy.checks import Array
from ...privacy.clock import DAY, HOUR
from ...privacy.errors import listing
from ...privacy.model.modelfile import OFFSET
from ...privacy.model.names import select
from ...sim.signals import OccupancySource, stream
from ..spec.schema import BuildingSpec, Scenario
from ..tables.cells import key
from ..tables.counts import read_counts
from ..tables.numbers import HOTTEST
from ..tables.timeline import Recording
from . import occupancy
from .building import Building, zone_names

DEFAULT_ZONES, DEFAULT_STEP, DEFAULT_STEPS, SETPOINT = 10, 900.0, 1344, 21.5


@dataclass(frozen=True, eq=False)
class Site:
    """`start` is the initial state as the public expects it; `x0` is the real one."""

    scenario: Scenario
    net: Network
    plant: Network
    building: Building | None
    recording: Recording | None
    private: Callable[[int, int], Array]
    start: Array
    x0: Array

    @cached_property
    def steps(self) -> int:
        asked, rows = self.scenario.steps, len(self.recording.counts) if self.recording else None
        if asked and rows and asked > rows:
            raise InputError(f"steps is {asked:,}, but {listing(self.scenario.occupancy.file)} has only {rows:,}")
        return asked or rows or DEFAULT_STEPS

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
            spec = self.scenario.building or BuildingSpec()
            inputs[:, -1] = spec.outdoor_mean + spec.outdoor_swing * np.cos((hours - 15) * np.pi / 12)
            if self.recording and self.recording.outdoor is not None:
                inputs[:, -1] = self.recording.outdoor[first : first + count]
        if schedule := sorted(self.scenario.controller.schedule):
            starts, values = np.array(schedule).T
            setpoint[:] = values[np.searchsorted(starts, hours + 1e-9, side="right") - 1, None]
        return inputs, setpoint

    def planned(self, first: int, count: int) -> tuple[Array, Array]:
        inputs, setpoint = self.public(first, count)
        inputs[:, self.net.index(self.net.private)] = self.private(first, count)
        return inputs, setpoint


def build_site(scenario: Scenario, source: OccupancySource | None = None) -> Site:
    for hour, _ in scenario.controller.schedule:
        if not 0 <= hour < 24:
            raise InputError(f"controller.schedule: {hour:g} is not an hour of the day; entries are [hour, value]")
    return _from_model(scenario, source) if scenario.model else _from_building(scenario, source)


def _from_building(scenario: Scenario, source: OccupancySource | None) -> Site:
    spec, files, seed = scenario.building or BuildingSpec(), scenario.occupancy.file, scenario.seed
    _require_celsius(scenario, spec)
    recording = read_counts(scenario.occupancy, scenario.dt) if files else None
    zones = zone_names(
        recording.names if recording and not isinstance(spec.zones, list) else spec.zones or DEFAULT_ZONES
    )
    if recording and isinstance(spec.zones, int) and spec.zones != len(zones):
        raise InputError(f"building.zones is {spec.zones}, but {listing(files)} has {len(zones)}: {listing(zones)}")
    dt = (recording and recording.dt) or scenario.dt or DEFAULT_STEP
    rows, peak = _private(scenario, zones, dt, recording, source, "office")
    parameters = spec.model_dump(
        include={"columns", "capacity", "conductance", "airflow", "envelope", "heat_per_person"}
    )
    try:
        building = Building.of(zones, spec.layout, **parameters)
    except InputError as error:
        raise InputError(f"building.{error}".replace("building.unknown", "building: unknown")) from None
    control, hottest = scenario.controller, spec.outdoor_mean + spec.outdoor_swing
    if recording and recording.outdoor is not None:
        hottest = float(recording.outdoor.max())
        if not building.envelope.any():
            raise InputError("occupancy.outdoor_column has no effect while building.envelope is 0")
    comfort = float(np.mean(SETPOINT if control.setpoint is None else control.setpoint))
    if spec.size_air:
        building = building.sized_for(peak, hottest - comfort)
    net, plant = (
        one.network(dt, spec.release, Pi=spec.pi, seed=stream(seed, "release matrices"))
        for one in (building, building.varied(scenario.imperfection.mismatch, stream(seed, "mismatch")))
    )
    start = np.full(net.n, comfort)
    x0 = start + stream(seed, "initial state").uniform(-1, 1, net.n)
    if spec.initial_temperature is not None:
        x0 = checks.vector("building.initial_temperature", spec.initial_temperature, net.n)
    return Site(scenario, net, plant, building, recording, rows, start, x0)


def _from_model(scenario: Scenario, source: OccupancySource | None) -> Site:
    spec = scenario.model
    assert spec is not None
    roles = spec.model_dump(include={"controls", "known", "actuated"}, exclude_none=True)
    net = plant = load_network(spec.file, scenario.dt, spec.continuous, **roles)
    if not net.private:
        raise InputError(f"{spec.file}: every input is a control or known, so none is left to hide")
    recording = read_counts(scenario.occupancy, net.dt, people=False) if scenario.occupancy.file else None
    rows, _ = _private(scenario, net.private, net.dt, recording, source, "random")
    if spread := scenario.imperfection.mismatch:  # with no physical parameters, the private inputs' gains vary
        gains = np.ones(net.p)
        gains[net.index(net.private)] = stream(scenario.seed, "mismatch").lognormal(0, spread, len(net.private))
        plant = net.replace(B=net.B * gains)
    x0 = checks.vector("model.initial_state", spec.initial_state, net.n)
    return Site(scenario, net, plant, None, recording, rows, np.full(net.n, x0.mean()), x0)


def _private(
    scenario: Scenario,
    names: tuple[str, ...],
    dt: float,
    recording: Recording | None,
    source: OccupancySource | None,
    default: str,
) -> tuple[Callable[[int, int], Array], Array]:
    """The private inputs by `(first tick, count)`, and their peaks."""
    spec, m, seed = scenario.occupancy, len(names), scenario.seed
    if recording:
        found = {key(name): j for j, name in enumerate(recording.names)}
        if absent := [name for name in names if key(name) not in found]:
            raise InputError(
                f"{listing(spec.file)}: has no column for {listing(absent)}, only {listing(recording.names)}"
            )
        counts = recording.counts[:, [found[key(name)] for name in names]]
        rows, peak = (lambda first, count: counts[first : first + count]), counts.max(axis=0)
    else:
        kind = spec.source or default
        if kind == "random":
            mean, spread = (checks.vector(f"occupancy.{name}", getattr(spec, name), m) for name in ("mean", "spread"))
            made = occupancy.random(mean, spread, spec.memory, seed)
        elif kind == "uniform":
            made = occupancy.uniform(m, spec.most, seed)
        else:
            made = occupancy.office(m, spec.people_per_zone, dt, seed)
        rows, peak = made.rows, made.peak
    if source is None:
        return rows, peak

    def asked(first: int, count: int) -> Array:
        ticks = range(first, first + count)
        return np.array([checks.vector(f"the occupancy at tick {k}", source.at(k), m) for k in ticks])

    return asked, peak


def _require_celsius(scenario: Scenario, spec: BuildingSpec) -> None:
    temperatures = {
        "controller.setpoint": scenario.controller.setpoint,
        "controller.schedule": [value for _, value in scenario.controller.schedule],
        "building.outdoor_mean": spec.outdoor_mean,
        "building.initial_temperature": spec.initial_temperature,
    }
    for name, values in temperatures.items():
        if not spec.temperature_unit and (top := float(np.max(values or 0))) > HOTTEST:
            raise InputError(
                f"{name}: {top:g} looks like Fahrenheit. Scenarios are in Celsius: write {(top - 32) / 1.8:.1f}, "
                'or confirm it with building.temperature_unit = "C"'
            )
