"""What a scenario file may hold. docs/scenarios.md explains each key."""

from __future__ import annotations

from typing import Annotated, Literal

from pydantic import Field, model_validator

from ...privacy import checks
from .controller import ControllerSpec
from .energyplus import EnergyPlusSpec
from .occupancy import OccupancySpec
from .plan import Visit
from .section import Chance, Count, Names, NonNegative, PerSignal, PerZone, Positive, Section

FORMAT_VERSION = 3

Method = Literal["none", "svd", "l2", "l0-sdp", "l2-sdp", "sparse", "decouple"]


class BuildingSpec(Section):
    zones: Annotated[int, Field(ge=1, le=checks.MAX_ZONES)] | list[str] | None = None
    layout: Literal["chain", "grid"] | list[list[str | int]] = "chain"
    columns: Count | None = None
    capacity: PerZone = 1.5e6
    conductance: PerZone = 50.0
    airflow: PerZone = 0.15
    envelope: PerZone = 0.0
    heat_per_person: PerZone = 100.0
    size_air: bool = True
    peak_people: PerZone | None = None
    release: Literal["temperature", "temperature+power", "random"] = "temperature"
    pi: list[list[float]] | None = None
    outdoor_mean: float = 26.0
    outdoor_swing: NonNegative = 0.0
    initial_temperature: PerZone | None = None
    temperature_unit: Literal["c"] | None = None


class ModelSpec(Section):
    file: str | None = None
    continuous: bool | None = None
    variables: dict[str, str] = {}
    controls: Names | None = None
    known: Names | None = None
    disturbances: Names | None = None
    actuated: Names | None = None
    values: dict[str, float] = {}
    initial_state: PerZone = 0.0


class FaultSpec(Section):
    kind: Literal["heater", "damper", "sensor", "valve"]
    zone: str
    day: NonNegative
    size: float | None = None


class DisturbanceSpec(Section):
    load: NonNegative | list[NonNegative] = 0.0
    memory_hours: Positive = 4.0
    sun: NonNegative = 0.0
    faults: Annotated[int, Field(ge=0, le=checks.MAX_ZONES)] | list[FaultSpec] = 0

    @property
    def on(self) -> bool:
        return bool(self.load or self.sun or self.faults)


class SanitizerSpec(Visit):
    method: Literal["none", "blank", "coarsen", "noise", "scrub", "phantom"] = "none"
    max_skill: Annotated[float, Field(gt=0, le=1)] = 0.05
    period_hours: Positive | None = None
    level: NonNegative | None = None
    rehearsal_days: Annotated[int, Field(ge=1, le=366)] = 28


class DesignSpec(Section):
    method: Method = "decouple"
    file: str | None = None
    targets: Names = ["inputs"]
    controls: Literal["known", "unknown"] = "known"
    rho: Count | None = None
    z: float | None = None
    hidden: Count | None = None
    actuation_weight: NonNegative | None = None
    c: Positive | None = None
    epsilon: Positive | None = None
    solver: Literal["admm", "cvxpy"] | None = None
    sensors: Names | None = None
    links: list[list[str]] | None = None
    noise_epsilon: Positive | None = None


class DpSpec(Section):
    mechanism: Literal["output", "input", "zfe"] = "output"
    noise: Literal["gaussian", "laplace"] = "gaussian"
    epsilon: Positive = 1.0
    delta: Annotated[float, Field(gt=0, lt=1)] = 1e-5
    adjacency: Literal["step", "day"] = "day"
    calibration: Literal["analytic", "kappa"] = "analytic"
    bound: Literal["tight", "hinf"] = "tight"


class ImperfectionSpec(Section):
    mismatch: Chance = 0.0
    heat_variation: NonNegative = 0.0
    miscount: Chance = 0.0
    sensor_noise: PerSignal = 0.0
    quantum: PerSignal = 0.0
    loss: Chance = 0.0
    late: Chance = 0.0
    max_delay: Annotated[int, Field(ge=1, le=1000)] = 2
    wait: Annotated[int, Field(ge=0, le=1000)] = 0


class AttackSpec(Section):
    view: Literal["law", "controls", "blind"] = "law"
    online: bool = False
    enabled: bool = True


class Scenario(Section):
    """A validated, immutable scenario. Get one from `load_scenario`."""

    format_version: Literal[1, 2, 3] = 3
    name: str = "scenario"
    seed: Annotated[int, Field(ge=0)] = 0
    steps: Annotated[int, Field(ge=1, le=checks.MAX_STEPS)] | None = None
    dt: Positive | None = None
    building: BuildingSpec | None = None
    model: ModelSpec | None = None
    energyplus: EnergyPlusSpec | None = None
    occupancy: OccupancySpec = OccupancySpec()
    disturbances: DisturbanceSpec = DisturbanceSpec()
    design: DesignSpec = DesignSpec()
    sanitizer: SanitizerSpec = SanitizerSpec()
    controller: ControllerSpec = ControllerSpec()
    dp: DpSpec = DpSpec()
    imperfection: ImperfectionSpec = ImperfectionSpec()
    attack: AttackSpec = AttackSpec()

    @model_validator(mode="after")
    def _one_network(self) -> Scenario:
        if self.building and self.model:
            raise ValueError("give either [building] or [model], not both")
        if self.energyplus and (self.building or self.model):
            raise ValueError(f"give either [energyplus] or [{'building' if self.building else 'model'}], not both")
        return self
