"""What a scenario file may hold. docs/scenarios.md explains each key."""

from __future__ import annotations

from typing import Annotated, Any, Literal, get_args, get_origin

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from ...privacy import checks

FORMAT_VERSION = 1

Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Chance = Annotated[float, Field(ge=0, le=1)]
Count = Annotated[int, Field(ge=1)]
Names = Annotated[list[str], BeforeValidator(lambda value: [value] if isinstance(value, str) else value)]
PerZone = float | list[float]
PerSignal = NonNegative | dict[str, NonNegative]
Method = Literal["none", "svd", "l2", "l0-sdp", "l2-sdp", "sparse", "decouple"]


def _has_choices(annotation: Any) -> bool:
    return get_origin(annotation) is Literal or any(map(_has_choices, get_args(annotation)))


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _any_letter_case(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        out = {}
        for name, value in data.items():
            field = str(name).strip().lower()
            if field in out:
                raise ValueError(f"{field} is set twice")
            choices = field in cls.model_fields and _has_choices(cls.model_fields[field].annotation)
            out[field] = value.strip().lower() if choices and isinstance(value, str) else value
        return out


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
    release: Literal["temperature", "temperature+power", "random"] = "temperature"
    pi: list[list[float]] | None = None
    outdoor_mean: float = 26.0
    outdoor_swing: NonNegative = 0.0
    initial_temperature: PerZone | None = None
    temperature_unit: Literal["c"] | None = None


class ModelSpec(Section):
    file: str
    continuous: bool | None = None
    controls: Names | None = None
    known: Names | None = None
    actuated: Names | None = None
    values: dict[str, float] = {}
    initial_state: PerZone = 0.0


class OccupancySpec(Section):
    source: Literal["office", "uniform", "random"] | None = None
    people_per_zone: Annotated[int, Field(ge=1, le=1000)] = 4
    most: Count = 10
    mean: PerZone = 0.0
    spread: PerZone = 1.0
    memory: Annotated[float, Field(ge=0, le=0.99)] = 0.9
    file: Names = []
    column: Names = []
    time_column: str | None = None
    room_column: str | None = None
    outdoor_column: str | None = None
    sheet: str | None = None
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    day_first: bool | None = None
    timezone: str | None = None
    time_unit: Literal["s", "min", "h"] | None = None
    temperature_unit: Literal["c", "f"] | None = None
    fractional: bool = False
    duplicates: Literal["error", "first", "last"] = "error"
    missing: Literal["error", "hold", "zero", "drop"] = "error"
    negative: Literal["error", "zero", "missing"] = "error"
    gaps: Literal["join", "error", "zero", "hold"] = "join"
    resample: Literal["mean", "max", "first"] = "mean"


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


class ControllerSpec(Section):
    track: Names | None = None
    setpoint: PerZone | None = None
    schedule: list[Annotated[list[float], Field(min_length=2, max_length=2)]] = []
    band: Positive = 0.5
    effort: Positive = 10.0
    integral: NonNegative = 0.02
    poles: list[float] | None = None
    observer: bool = False
    limits: Annotated[list[PerZone], Field(min_length=2, max_length=2)] | None = None
    anti_windup: bool = True
    patience: Annotated[int, Field(ge=0)] = 4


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


class Scenario(Section):
    """A validated, immutable scenario. Get one from `load_scenario`."""

    format_version: Literal[1] = 1
    name: str = "scenario"
    seed: Annotated[int, Field(ge=0)] = 0
    steps: Annotated[int, Field(ge=1, le=checks.MAX_STEPS)] | None = None
    dt: Positive | None = None
    building: BuildingSpec | None = None
    model: ModelSpec | None = None
    occupancy: OccupancySpec = OccupancySpec()
    design: DesignSpec = DesignSpec()
    controller: ControllerSpec = ControllerSpec()
    dp: DpSpec = DpSpec()
    imperfection: ImperfectionSpec = ImperfectionSpec()
    attack: AttackSpec = AttackSpec()

    @model_validator(mode="after")
    def _one_network(self) -> Scenario:
        if self.building and self.model:
            raise ValueError("give either [building] or [model], not both")
        return self
