"""The table and report of a sweep."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ...privacy.showing import INK
from . import answer, labels, words
from .page import COLOURS, Page

Rows = Sequence[Mapping[str, Any]]
SHOWN = ("skill", "kept_", "distortion_actual", "distortion_baseline", "discomfort_per_zone", "energy_kwh")
MARKERS = "os^Dv<>"  # one fewer than the colours, so that the pairs do not repeat together
LEAST_GAP = 0.11  # between the values of a setting, as a share of the axis, for each to get its own tick


def main_measures(table: Rows) -> list[str]:
    """Those that a report shows."""
    present = dict.fromkeys(row["measure"] for row in table)
    return [name for prefix in SHOWN for name in present if name.startswith(prefix)][:8]


def sweep_table(keys: list[str], table: Rows, costs: bool = True) -> tuple[list[str], list[list[Any]]]:
    """One line per combination, with its outcome and the main measures side by side."""
    measures, points = main_measures(table), dict[tuple[Any, ...], dict[str, str]]()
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


def paired_table(keys: list[str], differences: Rows) -> tuple[list[str], list[list[Any]]]:
    """One line per measure and combination of the other settings."""
    rows = [
        [
            *(row[key] for key in keys),
            row["measure"],
            words.interval({"value": row["mean"], **row}, ".3g"),
            row["seeds"],
        ]
        for row in differences
    ]
    return [*keys, "measure", "difference", "seeds"], rows


def sweep_warnings(keys: list[str], table: Rows) -> list[str]:
    """Each warning once, with the combinations that it holds for."""
    points: dict[str, dict[str, None]] = {}
    for row in (row for row in table if row.get("warnings")):
        points.setdefault(row["warnings"], {})[", ".join(f"{key}={row[key]}" for key in keys)] = None
    return [f"With {'; '.join(where)}: {warning}" if keys else warning for warning, where in points.items()]


def draw(axis: Any, keys: list[str], table: Rows, measure: str, budgets: Sequence[float] = ()) -> Any:
    """Along the last setting that is a number, with a line for each combination of the others.

    A plot of skill shows the `budgets` too.
    """
    numeric = [key for key in keys if all(type(row[key]) in (int, float) for row in table)]
    across = (numeric or keys or ["measure"])[-1]
    rows = [row for row in table if row["measure"] == measure]
    ticks = list(dict.fromkeys(row[across] for row in rows))
    places = _places(axis, ticks, bool(numeric))

    def name_of(row: Mapping[str, Any]) -> str:
        return ", ".join(labels.choice(key, row[key]) for key in keys if key != across)

    lines: dict[str, list[Mapping[str, Any]]] = {name_of(row): [] for row in table}  # one colour, in every measure
    for row in sorted(rows, key=lambda row: places[row[across]]):
        lines[name_of(row)].append(row)
    for i, (label, line) in enumerate(lines.items()):
        if not line:
            continue
        mean, low, high = (np.array([row[k] for row in line], dtype=float) for k in ("mean", "low", "high"))
        aside = 0.0 if numeric else (i - (len(lines) - 1) / 2) * 0.4 / len(lines)
        at = [places[row[across]] + aside for row in line]
        style = {"color": COLOURS[i % len(COLOURS)], "marker": MARKERS[i % len(MARKERS)], "ls": "-" if numeric else ""}
        axis.errorbar(at, mean, np.abs([mean - low, high - mean]), ms=5, capsize=3, label=label, **style)
    for budget in budgets if measure == "skill" else ():
        axis.axhline(budget, color=INK, ls="--", lw=1, label=f"Budget ({budget:g})")
    axis.axhline(0, lw=0)  # keeps zero in view, so that small differences look small
    axis.set_xlabel(labels.setting(across) if keys else "", parse_math=False)
    axis.set_ylabel(labels.upright(labels.measure(measure)), parse_math=False)
    return axis


def _places(axis: Any, ticks: list[Any], numeric: bool) -> dict[Any, float]:
    """Where each value lies. Numbers are to scale, on a logarithmic axis where they would crowd a linear one."""
    if not numeric:
        axis.set_xlim(-0.5, len(ticks) - 0.5)
        axis.set_xticks(range(len(ticks)), [textwrap.fill(str(tick)[:48], 16) for tick in ticks], parse_math=False)
        return {tick: float(i) for i, tick in enumerate(ticks)}
    values = np.sort(np.array(ticks, dtype=float))
    room = _least_gap(values)
    if room < LEAST_GAP and values[0] >= 0:
        least = values[values > 0][0]
        spread = _least_gap(np.log10(np.maximum(values, least / 10)))
        if spread > room:
            room = spread
            axis.set_xscale(**({"value": "log"} if values[0] else {"value": "symlog", "linthresh": least}))
    if room >= LEAST_GAP:
        axis.set_xticks(values, [f"{value:g}" for value in values])
        axis.set_xticks([], minor=True)
    return {tick: float(tick) for tick in ticks}


def _least_gap(places: Any) -> float:
    """Between neighbours, as a share of the whole span."""
    return float(np.diff(places).min() / np.ptp(places)) if len(places) > 1 else 1.0


def write_sweep_report(
    path: Path, name: str, keys: list[str], table: Rows, failures: Rows, budgets: Sequence[float]
) -> None:
    """The page of a sweep: its table, its warnings and a plot of each main measure."""
    page, measures = Page(f"dynveil sweep: {name}"), main_measures(table)
    page.table(*sweep_table(keys, table, costs=False))
    page.add("note", "The outcome is the worst of the seeds, and the figures are their means.", answer.MEANING)
    if failures:
        page.add("warning", f"{len(failures)} cells failed. They are listed at the end, and left out of the means.")
    page.add("warning", *sweep_warnings(keys, table))
    if keys and measures:
        count = (len(measures) + 1) // 2
        with page.plot("Means over the seeds, with 95% intervals.", count, 2, height=0.6 + 2.7 * count) as axes:
            for axis, measure in zip(axes, measures):
                draw(axis, keys, table, measure, budgets)
            for axis in axes[len(measures) :]:
                axis.set_visible(False)
    page.add("note", "sweep.csv has every measure, cells.csv every seed, and attackers.csv every attacker and target.")
    if failures:
        page.add("heading", "Failed cells")
        page.table([*keys, "seed", "error"], [[row[key] for key in (*keys, "seed", "error")] for row in failures])
    page.write(path)
