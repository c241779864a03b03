"""A ledger in words."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from ...privacy.errors import listing
from ..reports.words import table


def ledger_lines(summary: Mapping[str, Any]) -> Iterator[str]:
    """From `Ledger.summary`. What it comes to is first."""
    periods = summary["periods"]
    yield from _verdict(summary) if periods else ["Nothing has been released."]
    if periods:
        rows = [
            [one["first"], one["last"], f"{one['steps']:,}", f"{one['answers']:,}", one["plan"], one["by"], _claim(one)]
            for one in periods
        ]
        yield from ("", *table(["From", "To", "Steps", "Answers", "Plan", "By", "Claim"], rows), "")
    for plan, signals in {one["plan"]: one["signals"] for one in periods}.items():
        yield f"Plan {plan} releases {listing(signals, 12) or 'answers alone'}."
    for one in (one for one in periods if one["held_back"]):
        causes = ", ".join(f"{steps:,} steps ({cause})" for cause, steps in one["held_back"].items())
        yield f"Held back between {one['first']} and {one['last']}: {causes}."
    if summary["set_aside"]:
        yield f"Rows set aside: {', '.join(f'{rows:,} {kind}' for kind, rows in summary['set_aside'].items())}."


def _claim(period: Mapping[str, Any]) -> str:
    return "measured" if period["accuracy"] is None else f"guaranteed, accuracy {period['accuracy']:.1%}"


def _verdict(summary: Mapping[str, Any]) -> Iterator[str]:
    worst, change = summary["worst_visit"], summary["worst_visit_at_a_change"]
    if worst is None:
        yield "No guarantee: the claim is a measured one, which holds against the attackers that were tried."
        return
    scope = "all that went out" if summary["all_guaranteed"] else "the guaranteed periods"
    yield f"Guaranteed: over {scope}, nobody can tell whether a visit took place {_loss(worst)}."
    if not summary["all_guaranteed"]:
        yield "The other periods have no guarantee, and nor have the hours around them. Their claim is a measured one."
    if change:
        yield f"A visit in the hours around a change of plan is under both plans, and cannot be told {_loss(change)}."
    if len({one["plan"] for one in summary["periods"]}) > 1:
        yield "If the plans hide different visits, this is for a visit that fits into each."
    if any(one["reads_counts"] and one["accuracy"] is not None for one in summary["periods"]):
        yield "The release also reads the counts. For a visit that a counter saw, the claim is a measured one."


def _loss(loss: Mapping[str, float]) -> str:
    return f"with an accuracy above {loss['accuracy']:.1%} (epsilon {loss['epsilon']:.2f} at delta {loss['delta']:g})"
