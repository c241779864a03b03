"""The table and report of a comparison."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ..spec.schema import Scenario
from . import text
from .page import BLUE, GREEN, GREY, INK, ORANGE, PURPLE, RED, SKY, Page

Rows = Sequence[Mapping[str, Any]]
STYLES = {
    "none": (INK, "X"),
    "svd": (GREY, "s"),
    "l2": (SKY, "D"),
    "sparse": (INK, "v"),
    "l0-sdp": (GREY, "<"),
    "l2-sdp": (GREY, ">"),
    "decouple": (BLUE, "o"),
    "decouple + noise": (GREEN, "."),
    "DP output": (ORANGE, "."),
    "DP input": (RED, "."),
    "DP zfe": (PURPLE, "."),
    "DP output, Laplace": (ORANGE, "+"),
    "DP input, Laplace": (RED, "+"),
}


def _grouped(row: Mapping[str, Any], name: str) -> dict[str, float]:
    prefix = f"distortion_{name}_"
    return {key.removeprefix(prefix): value for key, value in row.items() if key.startswith(prefix)}


def comparison_table(rows: Rows) -> tuple[list[str], list[list[Any]]]:
    done = sorted((row for row in rows if "error" not in row), key=lambda row: list(STYLES).index(row["mechanism"]))
    comfort = {"discomfort_per_zone": "K h", "energy_kwh": "kWh"} if done and "energy_kwh" in done[0] else {}
    cells = [
        [
            f"{row['mechanism']} {row['tuning']}".strip(),
            row["verdict"],
            text.interval({"value": row["skill"], "low": row["skill_low"], "high": row["skill_high"]}, ".2f"),
            text.figure(row["exact"], ".0%"),
            text.by_group(_grouped(row, "actual")),
            text.by_group(_grouped(row, "baseline")),
            *(row[key] for key in comfort),
        ]
        for row in done
    ]
    return ["Release", "Verdict", "Skill", "Exact", "Distortion", "Against twin", *comfort.values()], cells


def legend(rows: Rows) -> str:
    control = next((text.figure(row["exact_control"], ".0%") for row in rows if "error" not in row), "-")
    return (
        "Skill: strongest attacker on the worst target, with a 95% interval (0 learns nothing, 1 learns all). "
        f"Exact: occupied steps counted exactly ({control} without the release). Distortion: RMS against honest "
        "instruments. K h: discomfort per zone. Verdicts are for the nominal model."
    )


def cautions(rows: Rows) -> list[str]:
    found = []
    if any(row.get("saturated_share") for row in rows):
        found.append("The actuators saturated in some rows, and the verdicts do not hold then.")
    if any(row.get("verdict") == "DP, void" for row in rows):
        found.append("The loop is not linear, so no epsilon here is guaranteed. The skill is as measured.")
    return found


def write_comparison(path: Path, scenario: Scenario, rows: Rows) -> None:
    page, done = Page(f"dynveil comparison: {scenario.name}"), [row for row in rows if "error" not in row]
    span = scenario.dp.adjacency
    page.add("text", f"Every row has the same occupancy, seed and attackers. DP protects one person for one {span}.")
    page.add("warning", *cautions(rows))
    if done:
        panels = {
            f"distortion_{name}_{group}": f"RMS distortion {label}, {text.with_unit(group)}"
            for group in list(_grouped(done[0], "actual"))[:2]
            for name, label in (("actual", "against honest instruments"), ("baseline", "against the twin"))
        }
        if "energy_kwh" in done[0]:
            panels |= {"discomfort_per_zone": "Discomfort, K h per zone", "energy_kwh": "Energy, kWh"}
        caption = "Attacker skill against each cost. Lower left is better. Lines run along epsilon."
        with page.plot(caption, len(panels) // 2, 2, height=0.8 + 1.4 * len(panels), sharey=True) as axes:
            for axis, (key, label) in zip(axes, panels.items()):
                _panel(axis, done, key)
                axis.set_xlabel(label)
            for axis in axes[::2]:
                axis.set_ylabel("Attacker skill")
    page.table(*comparison_table(rows))
    page.add("text", legend(rows))
    if failed := [f"{row['mechanism']} {row['tuning']}: {row['error']}" for row in rows if "error" in row]:
        page.add("heading", "Not feasible")
        page.add("list", *failed)
    page.write(path)


def _panel(axis: Any, rows: Rows, key: str) -> None:
    for family, (colour, marker) in STYLES.items():
        if mine := [row for row in rows if row["mechanism"] == family]:
            line = {".": "-", "+": ":"}.get(marker, "")
            values = [[row[name] for row in mine] for name in (key, "skill")]
            hollow = {"mfc": "none"} if not line else {}
            axis.plot(*values, marker=marker, ls=line, color=colour, label=family, **hollow)
    low, high = min(row[key] for row in rows), max(row[key] for row in rows)
    if key.startswith("distortion"):
        axis.set_xscale("symlog", linthresh=0.01, linscale=0.5)
        axis.set_xlim(-0.003, max(0.02, 2 * high))
    elif high - low < 0.1 * high:  # do not magnify a difference that is too small to matter
        axis.set_xlim(0.95 * low, 1.05 * high)
        axis.locator_params("x", nbins=5)
    axis.set_ylim(-0.07, 1.07)
