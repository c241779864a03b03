"""From a scenario, and whatever the user passed beside it, to a `Site`."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...privacy import InputError, Network, checks, load_network
from ...privacy.checks import Array
from ...privacy.errors import listing
from ...sim.signals import OccupancySource, stream
from ..spec.energyplus import EnergyPlusSpec
from ..spec.schema import BuildingSpec, ModelSpec, Scenario
from ..tables.cells import key
from ..tables.counts import read_counts
from ..tables.numbers import HOTTEST
from ..tables.timeline import Recording
from . import occupancy
from .building import Building, zone_names
from .energyplus import Facility, identified
from .energyplus.counts import by_zone, from_midnight
from .energyplus.site import EnergyPlusSite, site_network
from .site import RANGE, SETPOINT, Site, steps_of

DEFAULT_ZONES, DEFAULT_STEP = 10, 900.0


def build_site(
    scenario: Scenario, source: OccupancySource | None = None, *, model: Network | None = None, table: Any = None
) -> Site:
    """`model` takes the place of the scenario's network. `source` or a `table` in memory is its occupancy."""
    for hour, _ in scenario.controller.schedule:
        if not 0 <= hour < 24:
            raise InputError(f"controller.schedule: {hour:g} is not an hour of the day; entries are [hour, value]")
    if scenario.energyplus:
        site = _from_energyplus(scenario, scenario.energyplus, table)
    else:
        site = _from_model(scenario, model, table) if scenario.model or model else _from_building(scenario, table)
    if source is None:
        return site

    def asked(first: int, count: int) -> Array:
        ticks, size = range(first, first + count), len(site.net.private)
        return np.array([checks.vector(f"the occupancy at tick {k}", source.at(k), size) for k in ticks])

    return replace(site, private=asked, stand_in=site.private)


def _recorded(scenario: Scenario, dt: float | None, table: Any, people: bool) -> Recording | None:
    if table is None and not scenario.occupancy.file:
        return None
    return read_counts(scenario.occupancy, dt, people=people, table=table)


def _from_building(scenario: Scenario, table: Any) -> Site:
    spec, files, seed = scenario.building or BuildingSpec(), scenario.occupancy.file, scenario.seed
    _require_celsius(scenario, spec)
    recording = _recorded(scenario, scenario.dt, table, people=True)
    zones = zone_names(spec.zones or DEFAULT_ZONES)
    if recording and not isinstance(spec.zones, list):
        zones = zone_names(len(recording.names) if _is_unnamed(table) else recording.names)
    if isinstance(spec.zones, int) and spec.zones != len(zones):
        where = listing(files) or "the occupancy"
        raise InputError(f"building.zones is {spec.zones}, but {where} has {len(zones)}: {listing(zones)}")
    dt = (recording and recording.dt) or scenario.dt or DEFAULT_STEP
    rows, peak = _private(scenario, zones, dt, recording, "office", _is_unnamed(table))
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
    published: list[str] = []
    if spec.peak_people is not None:
        peak = checks.vector("building.peak_people", spec.peak_people, len(zones))
    elif spec.size_air and recording:
        published.append(
            "each room's peak count, from which its air supply is sized (set building.peak_people instead)"
        )
    if spec.size_air:
        building = building.sized_for(peak, hottest - comfort)
    unmeasured = {"loads": scenario.disturbances.on, "drifts": bool(scenario.disturbances.faults)}
    spread = scenario.imperfection.mismatch

    def network(one: Building) -> Network:
        return one.network(dt, spec.release, Pi=spec.pi, seed=stream(seed, "release matrices"), **unmeasured)

    net, plant = network(building), network(building.varied(spread, stream(seed, "mismatch")))
    start = np.full(net.n, comfort)
    return Site(
        scenario,
        net,
        plant,
        building,
        recording,
        rows,
        start,
        _first_temperatures(spec, start, seed),
        tuple(published),
        peak if spec.size_air or not recording else None,
        extremes=lambda: [network(one) for one in building.extremes(RANGE * spread)],
    )


def _first_temperatures(spec: BuildingSpec, start: Array, seed: int) -> Array:
    if spec.initial_temperature is not None:
        return checks.vector("building.initial_temperature", spec.initial_temperature, len(start))
    return np.asarray(start + stream(seed, "initial state").uniform(-1, 1, len(start)))


def draws_plant(scenario: Scenario) -> bool:
    """Whether the seed decides the network too."""
    return bool(scenario.imperfection.mismatch or (scenario.building and scenario.building.release == "random"))


def reseeded(site: Site, seed: int) -> Site:
    """The site of the same scenario under another seed. What the seed does not decide is shared."""
    scenario = site.scenario.model_copy(update={"seed": seed})
    if scenario.energyplus or draws_plant(scenario):
        return build_site(scenario)
    rows, x0 = site.private, site.x0
    if not site.recording:
        rows = _private(scenario, site.net.private, site.net.dt, None, _default_source(site), False)[0]
    if site.building:
        x0 = _first_temperatures(scenario.building or BuildingSpec(), site.start, seed)
    return replace(site, scenario=scenario, private=rows, x0=x0)


def private_of_all(sites: Sequence[Site]) -> Callable[[int, int], Array]:
    """The private inputs of sites that differ in their seed only, side by side, by `(first tick, count)`."""
    site, spec = sites[0], sites[0].scenario.occupancy
    if site.recording or (spec.source or _default_source(site)) != "office":
        return lambda first, count: np.hstack([one.private(first, count) for one in sites])
    seeds = [one.scenario.seed for one in sites]
    return occupancy.offices(len(site.net.private), spec.people_per_zone, site.net.dt, seeds).rows


def _default_source(site: Site) -> str:
    return "office" if site.building else "random"


def _from_energyplus(scenario: Scenario, spec: EnergyPlusSpec, table: Any) -> Site:
    """Whatever can be refused is refused before the engine starts."""
    _require_celsius(scenario, BuildingSpec())
    if scenario.imperfection.mismatch:
        raise InputError("imperfection.mismatch does not apply to EnergyPlus, which differs from its model as it is")
    if scenario.occupancy.outdoor_column:
        raise InputError("occupancy.outdoor_column does not apply to EnergyPlus, whose weather is energyplus.epw")
    recording, setpoint = _recorded(scenario, scenario.dt, table, people=True), scenario.controller.setpoint
    if recording and recording.start and not spec.start:
        day = recording.start.date()
        spec = spec.model_copy(update={"start": day.replace(day=22) if (day.month, day.day) == (2, 29) else day})
    dt = (recording and recording.dt) or scenario.dt or DEFAULT_STEP
    facility = Facility.of(spec, dt, float(np.mean(SETPOINT if setpoint is None else setpoint)))
    zones, peaks = facility.zones, None
    if spec.peak_people is not None:
        peaks = checks.vector("energyplus.peak_people", spec.peak_people, len(zones))
        if not recording:
            raise InputError(
                "energyplus.peak_people scales recorded counts; a generator takes its size from [occupancy]"
            )
    if recording:
        where = listing(scenario.occupancy.file) or "the occupancy"
        recording = by_zone(from_midnight(recording, dt), zones, peaks, dt, where)
    rows, peak = _private(scenario, zones, dt, recording, "office", by_position=True)
    facility.known(steps_of(scenario, recording))

    model = identified(facility)
    net = site_network(facility, model, scenario.disturbances.on, bool(scenario.disturbances.faults))
    parts = (scenario, net, net, model, recording, rows, model.start, model.start)
    return EnergyPlusSite(*parts, peak=peaks if recording else peak, facility=facility, model=model)


def _is_unnamed(table: Any) -> bool:
    """An array, or a DataFrame whose columns were never named."""
    return table is not None and list(getattr(table, "columns", ())) == list(range(len(getattr(table, "columns", ()))))


def _from_model(scenario: Scenario, model: Network | None, table: Any) -> Site:
    spec, where = scenario.model or ModelSpec(), "the model"
    roles = spec.model_dump(include={"controls", "known", "disturbances", "actuated"}, exclude_none=True)
    if model:
        net = plant = model.replace(**roles) if roles else model
    elif spec.file:
        net = plant = load_network(spec.file, scenario.dt, spec.continuous, variables=spec.variables, **roles)
        where = spec.file
    else:
        raise InputError("model.file is missing: name a model file, or pass the model to run")
    if not net.private:
        raise InputError(f"{where}: every input is a control or known, so none is left to hide")
    if scenario.disturbances.sun or scenario.disturbances.faults:
        raise InputError("disturbances.sun and disturbances.faults need a [building]; a model takes load only")
    if bool(net.disturbances) != scenario.disturbances.on:
        raise InputError(
            f"{where}: its disturbances need names (model.disturbances) and a size (disturbances.load); "
            f"it names {listing(net.disturbances) or 'none'}, and the size is {scenario.disturbances.load}"
        )
    recording = _recorded(scenario, net.dt, table, people=False)
    rows, peak = _private(scenario, net.private, net.dt, recording, "random", _is_unnamed(table))
    if spread := scenario.imperfection.mismatch:  # with no physical parameters, the private inputs' gains vary
        plant = _with_gains(net, stream(scenario.seed, "mismatch").lognormal(0, spread, len(net.private)))
    x0 = checks.vector("model.initial_state", spec.initial_state, net.n)
    published = ("the mean initial state, at which the observer starts",) * (
        scenario.controller.observer and bool(x0.any())
    )
    return Site(
        scenario,
        net,
        plant,
        None,
        recording,
        rows,
        np.full(net.n, x0.mean()),
        x0,
        published,
        None if recording else peak,
        extremes=lambda: [_with_gains(net, np.exp(RANGE * spread))] * bool(spread),
    )


def _with_gains(net: Network, private: Array | float) -> Network:
    gains = np.ones(net.p)
    gains[net.index(net.private)] = private
    return net.replace(B=net.B * gains)


def _private(
    scenario: Scenario, names: tuple[str, ...], dt: float, recording: Recording | None, default: str, by_position: bool
) -> tuple[Callable[[int, int], Array], Array]:
    """The private inputs by `(first tick, count)`, and their peaks."""
    spec, m, seed = scenario.occupancy, len(names), scenario.seed
    if recording:
        counts = _in_order(recording, names, listing(spec.file) or "the occupancy", by_position)
        rows, peak = (lambda first, count: counts[first : first + count]), counts.max(axis=0)
    else:
        kind = spec.source or default
        if kind == "random":
            mean, spread = (checks.vector(f"occupancy.{name}", getattr(spec, name), m) for name in ("mean", "spread"))
            made = occupancy.autoregression(mean, spread, spec.memory, seed)
        elif kind == "uniform":
            made = occupancy.uniform(m, spec.most, seed)
        else:
            made = occupancy.office(m, spec.people_per_zone, dt, seed)
        rows, peak = made.rows, made.peak
    return rows, peak


def _in_order(recording: Recording, names: tuple[str, ...], where: str, by_position: bool) -> Array:
    if by_position:
        if len(recording.names) != len(names):
            raise InputError(f"{where}: has {len(recording.names)} columns but needs {len(names)}: {listing(names)}")
        return recording.counts
    found = {key(name): j for j, name in enumerate(recording.names)}
    if absent := [name for name in names if key(name) not in found]:
        raise InputError(f"{where}: has no column for {listing(absent)}, only {listing(recording.names)}")
    return recording.counts[:, [found[key(name)] for name in names]]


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
