"""The table and report of a sweep."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from . import text
from .page import COLOURS, Page

Rows = Sequence[Mapping[str, Any]]
SHOWN = ("skill", "distortion_actual", "distortion_baseline", "discomfort_per_zone", "energy_kwh")


def _measures(table: Rows) -> list[str]:
    present = dict.fromkeys(row["measure"] for row in table)
    return [name for prefix in SHOWN for name in present if name.startswith(prefix)][:8]


def sweep_table(keys: list[str], table: Rows) -> tuple[list[str], list[list[Any]]]:
    """One line per combination, with the main measures side by side."""
    measures, points = _measures(table), dict[tuple[Any, ...], dict[str, str]]()
    for row in table:
        shown = text.interval({"value": row["mean"], "low": row["low"], "high": row["high"]}, ".3g")
        points.setdefault(tuple(str(row[key]) for key in keys), {})[row["measure"]] = shown
    rows = [[*point, *(found.get(name, "failed") for name in measures)] for point, found in points.items()]
    return [*keys, *(name.replace("_", " ") for name in measures)], rows


def write_sweep_report(path: Path, name: str, keys: list[str], table: Rows, failures: Rows) -> None:
    page, measures = Page(f"dynveil sweep: {name}"), _measures(table)
    if failures:
        page.add("warning", f"{len(failures)} cells failed. They are listed at the end, and left out of the means.")
    if keys and measures:
        numeric = [key for key in keys if all(type(row[key]) in (int, float) for row in table)]
        across = (numeric or keys)[-1]
        ticks = list(dict.fromkeys(row[across] for row in table))
        count = (len(measures) + 1) // 2
        with page.plot("Means over the seeds, with 95% intervals.", count, 2, height=0.6 + 2.3 * count) as axes:
            for axis, measure in zip(axes, measures):
                lines: dict[str, list[Mapping[str, Any]]] = {}
                for row in (row for row in table if row["measure"] == measure):
                    lines.setdefault(", ".join(f"{k} = {row[k]}" for k in keys if k != across), []).append(row)
                for i, (label, rows) in enumerate(list(lines.items())[: len(COLOURS)]):
                    mean, low, high = (np.array([row[k] for row in rows], dtype=float) for k in ("mean", "low", "high"))
                    at = [ticks.index(row[across]) + 0.03 * i for row in rows]
                    style = "o-" if numeric else "o"
                    axis.errorbar(
                        at, mean, np.abs([mean - low, high - mean]), fmt=style, ms=4, color=COLOURS[i], label=label
                    )
                axis.axhline(0, lw=0)  # keeps zero in view, so that small differences look small
                axis.set_xticks(range(len(ticks)), [str(tick)[:24] for tick in ticks])
                axis.set(title=measure.replace("_", " "), xlabel=across)
            for axis in axes[len(measures) :]:
                axis.set_visible(False)
    header, cells = sweep_table(keys, table)
    for first in range(len(keys), len(header), 3):  # more side by side would run off the page
        shown = [*range(len(keys)), *range(first, min(first + 3, len(header)))]
        page.table([header[j] for j in shown], [[row[j] for j in shown] for row in cells])
    page.add(
        "text", f"The plots show up to {len(COLOURS)} lines. sweep.csv has every measure, and cells.csv every seed."
    )
    if failures:
        page.add("heading", "Failed cells")
        page.table([*keys, "seed", "error"], [[row[key] for key in (*keys, "seed", "error")] for row in failures])
    page.write(path)
