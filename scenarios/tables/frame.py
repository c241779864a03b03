"""The public `read_log`, and reading by a plan."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from ...privacy import InputError
from ..spec.occupancy import ReadOptions, read_options
from ..spec.plan import Plan, load_plan
from . import log as logs


def read_log(source: Any, dt: float | None = None, *, plan: Any = None, **reading: Any) -> Any:
    """A measured log as a DataFrame with a row per step of `dt` seconds, read as `assess` and `protect` read it.

    `source` is a path, a list of paths or a DataFrame, and `reading` takes the options of docs/tables.md. A `plan`, as
    a path or a mapping, gives those options and the columns. In the frame's `attrs`, "notes" says how it was read,
    "units" has each column's unit, "labels" the words behind codes, and "options" the keywords that read later files
    in the same way.
    """
    given = load_plan({} if plan is None else plan)
    log = read_by_plan(source, given, dt, reading, () if any(given.each_signal()) else None)[0]
    frame = log.to_frame()
    frame.attrs = {
        "notes": log.notes,
        "units": {column.name: column.unit for column in log.columns if column.name not in log.labels},
        "labels": log.labels,
        "options": log.options.model_dump(exclude_none=True),
    }
    return frame


def read_by_plan(
    source: Any, plan: Plan, dt: float | None, reading: Mapping[str, Any], also: Sequence[str] | None
) -> tuple[logs.Log, ReadOptions]:
    """The log, and the options that were stated. `dt` and `reading` overrule the plan's.

    It has the plan's columns and those named in `also`, or with None all that the table has.
    """
    stated = plan.read.model_dump(exclude_defaults=True, exclude={"dt"})
    options = read_options(stated | read_options(reading).model_dump(exclude_unset=True))
    wanted = None if also is None else [*also, *(word for _, word in plan.named())]
    try:
        return logs.read_log(source, wanted, plan.read.dt if dt is None else dt, options), options
    except InputError as error:
        raise plan.blame(error) from None
