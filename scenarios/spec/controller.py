"""The [controller] section of a scenario file."""

from __future__ import annotations

from typing import Annotated, Literal

from pydantic import Field

from .section import Names, NonNegative, PerZone, Positive, Section


class ControllerSpec(Section):
    kind: Literal["feedback", "mpc"] = "feedback"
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
    horizon: Annotated[int, Field(ge=1, le=1000)] = 12
    comfort: Positive = 100.0
    margin: Annotated[float, Field(ge=0, le=1)] = 0.5
    price: NonNegative = 0.0
    preview: Literal["none", "known", "private"] = "known"
    adapt: Annotated[float, Field(gt=0, le=1)] = 0.5
    deadline: Positive | None = None
