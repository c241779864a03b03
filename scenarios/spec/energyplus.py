"""The [energyplus] section of a scenario file."""

from __future__ import annotations

from datetime import date
from typing import Annotated, Any

from pydantic import Field, field_serializer, field_validator

from .section import Names, NonNegative, Section


class EnergyPlusSpec(Section):
    idf: str | None = None
    epw: str | None = None
    zones: Annotated[Names, Field(min_length=1)] | None = None
    start: date | None = None
    peak_people: NonNegative | list[NonNegative] | None = None
    co2: bool = False
    air_changes: Annotated[float, Field(gt=0, le=15)] = 6.0
    identify_days: Annotated[int, Field(ge=4, le=365)] = 15

    @field_validator("start", mode="before")
    @classmethod
    def _as_date(cls, value: Any) -> Any:
        day = date.fromisoformat(value.strip()) if isinstance(value, str) else value
        if isinstance(day, date) and (day.month, day.day) == (2, 29):
            raise ValueError("a run cannot start on 29 February, which typical weather years lack")
        return day

    @field_serializer("start")
    def _as_text(self, day: date | None) -> str | None:
        return None if day is None else day.isoformat()
