"""The [occupancy] section of a scenario file."""

from __future__ import annotations

from typing import Annotated, Literal

from pydantic import Field

from .section import Count, Names, PerZone, Section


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
