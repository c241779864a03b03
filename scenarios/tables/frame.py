"""The public `read_log`."""

from __future__ import annotations

from typing import Any

from ..spec.occupancy import read_options
from . import log as logs


def read_log(source: Any, dt: float | None = None, **reading: Any) -> Any:
    """A measured log as a DataFrame with a row per step of `dt` seconds, read as `assess` and `protect` read it.

    `source` is a path, a list of paths or a DataFrame, and `reading` takes the options of docs/tables.md. In the
    frame's `attrs`, "notes" says how it was read, "units" has each column's unit, "labels" the words behind codes,
    and "options" the keywords that read later files in the same way.
    """
    log = logs.read_log(source, None, dt, read_options(reading))
    frame = log.to_frame()
    frame.attrs = {
        "notes": log.notes,
        "units": {column.name: column.unit for column in log.columns if column.name not in log.labels},
        "labels": log.labels,
        "options": log.options.model_dump(exclude_none=True),
    }
    return frame
