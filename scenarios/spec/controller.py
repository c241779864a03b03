"""The [controller] section of a scenario file."""

from __future__ import annotations

from typing import Annotated

from pydantic import Field

from .section import Names, NonNegative, PerZone, Positive, Section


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
