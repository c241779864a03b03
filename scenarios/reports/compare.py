"""The answer, table and report of a comparison."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...privacy.evaluate.conclusion import LEAKS, NO_LEAK, NOT_ASSESSED, USELESS, Conclusion
from ..spec.schema import Scenario
from . import answer, frontier, labels, words
from .frontier import Rows
from .page import Page

LITTLE = 0.1  # a ceiling below this leaves nothing worth releasing


def label(row: Mapping[str, Any]) -> str:
    return f"{row['mechanism']}, {row['tuning']}".removesuffix(", ")


def _done(rows: Rows) -> Rows:
    return [row for row in rows if "error" not in row]


def groups_of(rows: Rows) -> list[str]:
    """The groups of outputs, led by the one of which a safe release keeps most."""
    groups = dict.fromkeys(
        key.removeprefix("daily_kept_") for row in rows for key in row if key.startswith("daily_kept_")
    )
    best = best_of(rows, list(groups)) or {}
    return sorted(groups, key=lambda group: -(best.get(f"kept_{group}") or 0))


def _worth(row: Mapping[str, Any], groups: list[str]) -> float:
    return float(np.mean([row.get(f"kept_{group}") or 0 for group in groups] or 0))


def best_of(rows: Rows, groups: list[str] | None = None) -> Mapping[str, Any] | None:
    """Of the releases in which no leak was found, the one with the highest mean kept."""
    names = groups_of(rows) if groups is None else groups
    return max((row for row in rows if row.get("outcome") == NO_LEAK), key=lambda row: _worth(row, names), default=None)


def leading(rows: Rows) -> Rows:
    """One row for each method: its most useful tuning within the budget, or else the one that leaks least."""
    groups, families = groups_of(rows), dict.fromkeys(row["mechanism"] for row in _done(rows))

    def rank(row: Mapping[str, Any]) -> tuple[bool, float]:
        safe = row["outcome"] in (NO_LEAK, USELESS)
        return safe, _worth(row, groups) if safe else -np.nan_to_num(row["skill"], nan=2)

    return [max((row for row in _done(rows) if row["mechanism"] == family), key=rank) for family in families]


def conclusion_of(rows: Rows, budget: float) -> Conclusion:
    """That of the best release, or of the least bad one."""
    caveats, outcomes = tuple(cautions(rows)), {row.get("outcome") for row in rows}
    if best := best_of(rows):
        caveats += tuple(filter(None, [best.get("gives_away")]))
        name = label(best).removesuffix(", within the budget")
        reason = f"the best release is {name}. With it, {best['reason']}"
        return Conclusion(NO_LEAK, reason, "Run that release with dynveil run, and read its report.", caveats)
    raw = next((row for row in _done(rows) if row["mechanism"] == "none"), {})
    ceilings = [raw.get(f"ceiling_{group}") or 0 for group in groups_of(rows)]
    found = Conclusion(USELESS, "", "Release other signals, totals over rooms (Pi), or longer periods.", caveats)
    if USELESS in outcomes:
        hopeless = " By the ceiling, no release of these signals can be both safe and useful."
        return replace(
            found,
            reason="every release within the budget says nothing." + hopeless * (max(ceilings, default=1) < LITTLE),
        )
    if NOT_ASSESSED in outcomes or LEAKS not in outcomes:
        why = next((row["reason"] for row in rows if row.get("outcome") == NOT_ASSESSED), "none could be made.")
        return Conclusion(NOT_ASSESSED, f"no release was shown to be safe: {why}", "Use a longer record.", caveats)
    return replace(found, outcome=LEAKS, reason=f"every release that was tried passes the budget of {budget:.0%}.")


def ceiling_line(rows: Rows) -> list[str]:
    raw = next((row for row in _done(rows) if row["mechanism"] == "none"), {})
    most = [
        f"{raw[f'ceiling_{group}']:.2f} of {group}"
        for group in groups_of(rows)
        if raw.get(f"ceiling_{group}") is not None
    ]
    return [f"Ceiling: no release within the budget can keep more than {', '.join(most[:4])}."] * bool(most)


def _grouped(row: Mapping[str, Any], name: str) -> dict[str, float]:
    prefix = f"distortion_{name}_"
    return {key.removeprefix(prefix): value for key, value in row.items() if key.startswith(prefix)}


def comparison_table(rows: Rows, costs: bool = False) -> tuple[list[str], list[list[Any]]]:
    """Skill and kept, or with `costs` the verdicts and what each release costs."""
    order = {family: i for i, family in enumerate(frontier.STYLES)}
    done = sorted(_done(rows), key=lambda row: order.get(row["mechanism"], 0.5))
    if costs:
        comfort = {"discomfort_per_zone": "K h", "energy_kwh": "kWh"} if done and "energy_kwh" in done[0] else {}
        cells = [
            [
                label(row),
                row["verdict"],
                words.figure(row["exact"], ".0%"),
                *(words.by_group(_grouped(row, name)) for name in ("actual", "baseline")),
                *(row[key] for key in comfort),
            ]
            for row in done
        ]
        return ["Release", "Verdict", "Exact", "Distortion", "Against twin", *comfort.values()], cells
    groups, faults = groups_of(rows)[:4], ["faults_found"] * any("faults_found" in row for row in done)
    cells = [
        [
            label(row) + " (void)" * ("guarantee" in row["warnings"].partition("The requester")[0]),
            words.interval({"value": row["skill"], "low": row["skill_low"], "high": row["skill_high"]}, ".2f"),
            *(words.figure(row[f"kept_{group}"], ".2f") for group in groups),
            *(row[key] for key in faults),
            row["outcome"],
        ]
        for row in done
    ]
    return [
        "Release",
        "Skill",
        *(f"Kept, {group}" for group in groups),
        *["Faults found"] * len(faults),
        "Outcome",
    ], cells


def receiver_table(rows: Rows) -> tuple[list[str], list[list[Any]]]:
    """The error of each answer, and the faults that are seen."""
    keys = list(dict.fromkeys(key for row in rows for key in row if key.startswith("error_")))
    titles = {key: labels.measure(key) for key in keys}
    if any("faults_seen" in row for row in rows):
        titles["faults_seen"] = "Faults"
    return ["Release", *titles.values()], [[label(row), *(row.get(key) for key in titles)] for row in _done(rows)]


def legend(rows: Rows) -> str:
    control = next((words.figure(row["exact_control"], ".0%") for row in _done(rows)), "-")
    return (
        "Verdicts are the audit's, for the nominal model before any sanitizer. Exact is the share of occupied steps "
        f"counted exactly ({control} without the release). Distortion is the RMS against honest instruments. "
        "K h is the discomfort per zone."
    )


def cautions(rows: Rows) -> list[str]:
    found = []
    if any("guarantee" in row.get("warnings", "").partition("The requester")[0] for row in rows):
        found.append("The loop is not linear, so no epsilon marked void is guaranteed. The skill is as measured.")
    if any("saturation defeats" in row.get("warnings", "") for row in rows):
        found.append("The actuators saturated in some rows, and the verdicts do not hold then.")
    if (best := best_of(rows)) and "not seen" in best.get("faults_seen", ""):
        found.append(f"The best release would mislead about faults: {best['faults_seen']}.")
    raw = next((row for row in _done(rows) if row["mechanism"] == "none"), None)
    return found + ([raw["warnings"]] if raw and raw["warnings"] else [])


def write_comparison(path: Path, scenario: Scenario, rows: Rows) -> None:
    page, budget = Page(f"dynveil comparison: {scenario.name}"), scenario.sanitizer.max_skill
    page.answer(conclusion_of(rows, budget), *ceiling_line(rows))
    if groups := groups_of(rows)[:2]:
        caption = (
            "Each point is one release. The upper left is best: the requester keeps much, and attackers get nothing."
        )
        with page.plot(caption, 1, len(groups), height=4.4, sharey=True) as axes:
            for axis, group in zip(axes, groups):
                frontier.draw(axis, rows, group, budget)
    page.table(*comparison_table(leading(rows)))
    span = scenario.dp.adjacency
    page.add(
        "note",
        answer.MEANING,
        f"Every row has the same occupancy, seed and attackers. DP protects one person for one {span}.",
    )
    page.add("heading", "What the receiver can work out")
    page.table(*receiver_table(leading(rows)))
    page.add(
        "note",
        "Errors are RMS, per zone, over periods of four weeks or the whole run. The band is the set-point ± 1 K.",
    )
    if len(leading(rows)) < len(_done(rows)):
        with page.folded("Every tuning"):
            page.table(*comparison_table(rows))
    with page.folded("Verdicts, distortion, comfort and energy"):
        page.table(*comparison_table(rows, costs=True))
        page.add("note", legend(rows))
    if failed := [f"{label(row)}: {row['error']}" for row in rows if "error" in row]:
        with page.folded("Not feasible"):
            page.add("list", *failed)
    page.write(path)
