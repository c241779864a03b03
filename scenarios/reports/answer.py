"""The few lines that every command and report opens with."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from ...privacy.evaluate.conclusion import Conclusion, conclude, is_useless
from .words import by_group, figure, interval

MOST_CAVEATS = 3
KEPT_MEANING = (
    "Kept is the share of the unexpected part of the outputs that the requester still learns: 0 is no more than the "
    "time of day and the weather tell. Brackets are 95% intervals."
)
MEANING = (
    "Skill is the share of the unexpected part of the occupancy that the best attacker works out: 0 is nothing, and 1 "
    f"is everything. {KEPT_MEANING} That of skill also allows for what attackers miss on a short record."
)


def conclusion_of(summary: Mapping[str, Any]) -> Conclusion:
    """The stored conclusion. A run that was killed, or stored before there was one, is concluded from what it has."""
    if stored := summary.get("conclusion"):
        return Conclusion(stored["outcome"], stored["reason"], stored["advice"], tuple(stored["caveats"]))
    top = summary.get("attack", {}).get("headline")
    why = "it was stored by an earlier version; attack it again" if summary["complete"] else "the run was cut off"
    return conclude(skill=top and top["skill"] | {"target": top["target"]}, unassessed=why, caveats=summary["warnings"])


def skill_line(attack: Mapping[str, Any], budget: float | None = None) -> str:
    top = attack["headline"]
    against = "" if budget is None else f", against a budget of {budget:g}"
    return f"Skill: {interval(top['skill'], '.2f')} on {top['target']}{against}. The attacker was: {top['attacker']}."


def kept_line(utility: Mapping[str, Any]) -> str:
    def one(group: str, estimate: Mapping[str, Any] | None) -> str:
        if estimate is None:
            return f"{group} has nothing to learn"
        return f"{group} {interval(estimate, '.2f')}{', which is useless' * is_useless(estimate['value'])}"

    ceilings = {group: most for group, most in utility.get("ceiling", {}).items() if most is not None and most < 0.995}
    most = ", ".join(f"{figure(value, '.2f')} of {group}" for group, value in list(ceilings.items())[:4])
    shown = "; ".join(one(*pair) for pair in list(utility["per_step"].items())[:6])
    if (rest := len(utility["per_step"]) - 6) > 0:
        shown += f"; and {rest} more, in the report"
    return f"Kept: {shown}." + f" No safe release can keep more than {most}." * bool(most)


def percent(accuracy: float) -> str:
    """Rounded up, so that it is still a bound."""
    return f"{math.ceil(100 * accuracy - 1e-6)}%"


def guarantee_line(terms: Mapping[str, Any]) -> str:
    """What is guaranteed, as the rest of a sentence."""
    who = "one person" if terms["people"] == 1 else f"a group of up to {terms['people']}"
    stay = "an hour" if terms["hours"] == 1 else f"{terms['hours']:g} hours"
    return (
        f"nobody can tell whether {who} was there for up to {stay} with more than "
        f"{percent(terms['accuracy'])} accuracy, where a coin gives 50%"
    )


def guarantee_of_run(terms: Mapping[str, Any]) -> str:
    """With what it assumes, or why it is void."""
    if terms["void"]:
        return f"The guarantee is void: {'; '.join(terms['void'])}."
    checked = terms["checked_mu"] and f" Paired runs reach {terms['checked_mu'] / terms['mu']:.0%} of the bound."
    return f"Guaranteed: {guarantee_line(terms)}. It assumes that {'; '.join(terms['assumes'])}.{checked or ''}"


def detection_line(detection: Mapping[str, Any]) -> str:
    def one(found: Mapping[str, Any]) -> str:
        hours = sorted(late for late in found["hours_late"] if late is not None)
        late = f" after {', '.join(figure(value, '.0f') for value in hours[:5])} h" * bool(hours)
        return f"{found['found']}{late}" + f" ({found['false_alarms']} false)" * bool(found["false_alarms"])

    release, raw, blank = (one(detection[name]) for name in ("release", "raw", "blank"))
    total = len(detection["faults"])
    return f"Faults found, of {total}: {release}. From the raw outputs, {raw}; from the blank release, {blank}."


def cost_line(summary: Mapping[str, Any]) -> str:
    parts = [f"the release errs by {by_group(summary['distortion']['actual']['rms'])}"]
    if comfort := summary.get("comfort"):
        ours, twin = comfort["perturbed"], comfort["baseline"]
        for label, key, unit in (
            ("energy", "energy_kwh", "kWh"),
            ("discomfort", "discomfort_per_zone", "K h per zone"),
        ):
            same = figure(ours[key]) == figure(twin[key])
            parts.append(
                f"{label} is unchanged" if same else f"{label} is {figure(ours[key])} {unit}, was {figure(twin[key])}"
            )
    return f"Cost: {'; '.join(parts)}."


def caveat_lines(caveats: tuple[str, ...], most: int | None = MOST_CAVEATS) -> list[str]:
    rest = len(caveats) - (most or len(caveats))
    return [f"Warning: {caveat}" for caveat in caveats[:most]] + [f"--verbose gives {rest} more warnings."] * (rest > 0)


def figures(summary: Mapping[str, Any]) -> list[str]:
    """Skill, kept, the faults found and the cost, as far as they were measured."""
    lines, utility = [], summary.get("utility")
    if "attack" in summary:
        lines.append(skill_line(summary["attack"], summary["scenario"].get("sanitizer", {}).get("max_skill")))
    if terms := summary.get("guarantee"):
        lines.append(guarantee_of_run(terms))
    if utility:
        lines.append(kept_line(utility))
    if utility and utility.get("detection"):
        lines.append(detection_line(utility["detection"]))
    return lines + ([cost_line(summary)] if "distortion" in summary else [])


def timing_lines(summary: Mapping[str, Any]) -> list[str]:
    lines = []
    if times := summary.get("timing"):
        ms = {key: figure(1000 * value) for key, value in times.items()}
        lines.append(
            f"Real time: lateness {ms['lateness_p99']} ms at the 99th percentile, jitter {ms['jitter']} ms, "
            f"controller {ms['controller_seconds_mean']} ms per tick, {times['overruns']} overruns."
        )
    return lines


def run_answer(summary: Mapping[str, Any]) -> list[str]:
    found = conclusion_of(summary)
    read = [note for note in summary["notes"] if note.startswith("Read ")]
    return [
        str(found),
        *figures(summary),
        *timing_lines(summary),
        *caveat_lines(found.caveats),
        f"Next: {found.advice}",
        *read[:2],
    ]
