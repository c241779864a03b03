"""Means over seeds, and differences between two methods on the same seeds, with Student's intervals."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from scipy.special import stdtrit

from ...privacy.files import plain

Row = dict[str, Any]
DIGITS = 10  # kept in the tables; later digits can differ between machines


def rounded(row: Mapping[str, Any]) -> Row:
    """The row as tables store it."""
    return {key: plain(_rounded(value)) for key, value in row.items()}


def _rounded(value: Any) -> Any:
    return float(f"{round(value, 12):.{DIGITS}g}") + 0.0 if isinstance(value, float) else value


def student(values: Iterable[float | None]) -> Row:
    """The `mean` of the values that there are, its 95% interval from `low` to `high`, and their number as `seeds`."""
    present = np.array([value for value in values if value is not None], dtype=float)
    count = len(present)
    mean = float(present.mean()) if count else math.nan
    half = float(stdtrit(count - 1, 0.975) * present.std(ddof=1) / math.sqrt(count)) if count > 1 else math.nan
    return rounded({"mean": mean, "low": mean - half, "high": mean + half, "seeds": count})


def grouped(rows: Iterable[Row], keys: Sequence[str]) -> list[tuple[Row, list[Row]]]:
    """Each combination of values under `keys`, with its rows, in the order in which they first come."""
    groups: dict[tuple[Any, ...], list[Row]] = {}
    for row in rows:
        groups.setdefault(tuple(row[key] for key in keys), []).append(row)
    return [(dict(zip(keys, values)), members) for values, members in groups.items()]


def difference(first: Iterable[Row], second: Iterable[Row], measure: str) -> Row:
    """The `measure` of `second` less that of `first`, over the seeds at which both have it.

    Where a seed has several rows, as one for each target, the highest stands for it.
    """
    before, after = _by_seed(first, measure), _by_seed(second, measure)
    return student(after[seed] - before[seed] for seed in before if seed in after)


def _by_seed(rows: Iterable[Row], measure: str) -> dict[int, float]:
    present = (row for row in rows if row.get(measure) is not None)
    return {label["seed"]: max(row[measure] for row in group) for label, group in grouped(present, ["seed"])}
