"""Numbers and tables as text."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

UNITS = {"temp": " K", "power": " kW", "co2": " ppm"}


def figure(value: Any, form: str = ".3g") -> str:
    """A number for reading. What is undefined is a dash, and rounding residue is zero."""
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "-"
    if not isinstance(value, float):
        return str(value)
    if form == ".3g" and 1000 <= abs(value) < 1e7:
        form = ",.0f"
    text = format(0.0 if abs(value) < 1e-11 else value, form)
    return text.lstrip("-") if not text.strip("-0.%") else text


def interval(estimate: Mapping[str, Any], form: str = ".3f") -> str:
    value, low, high = (figure(estimate[key], form) for key in ("value", "low", "high"))
    return value if low in ("-", high) else f"{value} [{low}, {high}]"


def by_group(values: Mapping[str, float]) -> str:
    def one(group: str, value: float) -> str:
        return figure(value) + UNITS.get(group, f" ({group})" if len(values) > 1 else "")

    return ", ".join(one(group, value) for group, value in values.items())


def table(header: Sequence[str], rows: Sequence[Sequence[Any]]) -> list[str]:
    cells = [list(header), *([figure(cell) for cell in row] for row in rows)]
    widths = [max(len(row[j]) for row in cells) for j in range(len(header))]
    return ["  ".join(cell.ljust(width) for cell, width in zip(row, widths)).rstrip() for row in cells]
