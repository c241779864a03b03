"""The table and report of a sweep."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from . import answer, words
from .page import COLOURS, Page

Rows = Sequence[Mapping[str, Any]]
SHOWN = ("skill", "kept_", "distortion_actual", "distortion_baseline", "discomfort_per_zone", "energy_kwh")


def _measures(table: Rows) -> list[str]:
    present = dict.fromkeys(row["measure"] for row in table)
    return [name for prefix in SHOWN for name in present if name.startswith(prefix)][:8]


def sweep_table(keys: list[str], table: Rows, costs: bool = True) -> tuple[list[str], list[list[Any]]]:
    """One line per combination, with its outcome and the main measures side by side."""
    measures, points = _measures(table), dict[tuple[Any, ...], dict[str, str]]()
    if not costs:
        measures = [name for name in measures if name.startswith(SHOWN[:2])] or measures
    for row in table:
        found = points.setdefault(tuple(str(row[key]) for key in keys), {"outcome": row.get("outcome", "-")})
        found[row["measure"]] = words.interval({"value": row["mean"], "low": row["low"], "high": row["high"]}, ".3g")
    rows = [
        [*point, *(found.get(name, "failed" if "none" in found else "-") for name in ("outcome", *measures))]
        for point, found in points.items()
    ]
    return [*keys, "outcome", *(name.replace("_", " ") for name in measures)], rows


def sweep_warnings(keys: list[str], table: Rows) -> list[str]:
    """Each warning once, with the combinations that it holds for."""
    points: dict[str, dict[str, None]] = {}
    for row in (row for row in table if row.get("warnings")):
        points.setdefault(row["warnings"], {})[", ".join(f"{key}={row[key]}" for key in keys)] = None
    return [f"With {'; '.join(where)}: {warning}" if keys else warning for warning, where in points.items()]


def draw(axis: Any, keys: list[str], table: Rows, measure: str) -> Any:
    """Along the last setting that is a number, with a line for each combination of the others."""
    numeric = [key for key in keys if all(type(row[key]) in (int, float) for row in table)]
    across = (numeric or keys or ["measure"])[-1]
    rows = [row for row in table if row["measure"] == measure]
    ticks, lines = list(dict.fromkeys(row[across] for row in rows)), dict[str, list[Mapping[str, Any]]]()
    for row in rows:
        lines.setdefault(", ".join(f"{k} = {row[k]}" for k in keys if k != across), []).append(row)
    for i, (label, line) in enumerate(list(lines.items())[: len(COLOURS)]):
        mean, low, high = (np.array([row[k] for row in line], dtype=float) for k in ("mean", "low", "high"))
        at = [ticks.index(row[across]) + 0.03 * i for row in line]
        style = {"fmt": "o-" if numeric else "o", "ms": 4, "color": COLOURS[i], "label": label}
        axis.errorbar(at, mean, np.abs([mean - low, high - mean]), **style)
    axis.axhline(0, lw=0)  # keeps zero in view, so that small differences look small
    axis.set_xticks(range(len(ticks)), [str(tick)[:24] for tick in ticks])
    axis.set(title=measure.replace("_", " "), xlabel=across)
    return axis


def write_sweep_report(path: Path, name: str, keys: list[str], table: Rows, failures: Rows) -> None:
    page, measures = Page(f"dynveil sweep: {name}"), _measures(table)
    page.table(*sweep_table(keys, table, costs=False))
    page.add("note", "The outcome is the worst of the seeds, and the figures are their means.", answer.MEANING)
    if failures:
        page.add("warning", f"{len(failures)} cells failed. They are listed at the end, and left out of the means.")
    page.add("warning", *sweep_warnings(keys, table))
    if keys and measures:
        count = (len(measures) + 1) // 2
        with page.plot("Means over the seeds, with 95% intervals.", count, 2, height=0.6 + 2.3 * count) as axes:
            for axis, measure in zip(axes, measures):
                draw(axis, keys, table, measure)
            for axis in axes[len(measures) :]:
                axis.set_visible(False)
    page.add(
        "note", f"The plots show up to {len(COLOURS)} lines. sweep.csv has every measure, and cells.csv every seed."
    )
    if failures:
        page.add("heading", "Failed cells")
        page.table([*keys, "seed", "error"], [[row[key] for key in (*keys, "seed", "error")] for row in failures])
    page.write(path)
