"""The options that say how a table is read, and the [occupancy] section of a scenario file."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, ValidationError

from ...privacy.errors import InputError, unknown_name
from .section import Count, Names, PerZone, Positive, Section


def _titles(value: Any) -> Any:
    """Rooms and sheets are often named by numbers, which need no quotes."""
    if isinstance(value, list):
        return [_titles(item) for item in value]
    return str(value) if type(value) is int else value


def _title(value: Any) -> Any:
    return ",".join(map(str, value)) if isinstance(value, list) else _titles(value)


def _listed(value: Any) -> Any:
    return list(value) if isinstance(value, list | tuple) else [value]


Title = Annotated[str | None, BeforeValidator(_title)]


class ReadOptions(Section):
    """What settles a doubt about a table. Whatever is None is found from the table itself."""

    time_column: Title = None
    room_column: Title = None
    quantity_column: Title = None
    status_column: Title = None
    end_column: Title = None
    sheet: Title = None
    encoding: str | None = None
    delimiter: Annotated[str, Field(pattern=r"^([ -!#-~\t]|tab|space)$")] | None = None
    header_row: Count | None = None
    decimal: Literal[".", ","] | None = None
    day_first: bool | None = None
    timezone: str | None = None
    time_unit: Literal["ms", "s", "min", "h", "d"] | None = None
    temperature_unit: Literal["c", "f"] | None = None
    changes_only: bool | list[str] | None = None
    max_hold: Positive | None = None
    error_codes: Annotated[list[float | str], BeforeValidator(_listed)] | None = None
    labels: dict[str, Annotated[list[str], BeforeValidator(_listed)]] | None = None
    duplicates: Literal["error", "first", "last"] = "error"


def read_options(given: Mapping[str, Any]) -> ReadOptions:
    """Options from flags or keywords. A wrong one is an `InputError`."""
    try:
        return ReadOptions.model_validate(dict(given))
    except ValidationError as failure:
        error = failure.errors()[0]
    name = "".join(map(str, error["loc"][:1]))
    if error["type"] == "extra_forbidden":
        raise unknown_name("option", name, ReadOptions.model_fields)
    problem = "should be one character, tab or space" if name == "delimiter" else error["msg"].replace("Input s", "s")
    raise InputError(f"{name}: {problem} (got {error['input']!r})")


class OccupancySpec(ReadOptions):
    source: Literal["office", "uniform", "random"] | None = None
    people_per_zone: Annotated[int, Field(ge=1, le=1000)] = 4
    most: Count = 10
    mean: PerZone = 0.0
    spread: PerZone = 1.0
    memory: Annotated[float, Field(ge=0, le=0.99)] = 0.9
    file: Names = []
    column: Annotated[Names, BeforeValidator(_titles)] = []
    outdoor_column: Title = None
    fractional: bool = False
    missing: Literal["error", "hold", "zero", "drop"] = "error"
    negative: Literal["error", "zero", "missing"] = "error"
    gaps: Literal["join", "error", "zero", "hold"] = "join"
    resample: Literal["mean", "max", "first"] = "mean"
