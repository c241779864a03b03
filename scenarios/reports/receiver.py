"""For the owner of a log: the guarantee's figures, and what the release is worth in the receiver's terms."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from ...privacy.errors import listing
from .answer import guarantee_line, kept_line, percent
from .words import figure, interval

Summary = Mapping[str, Any]
Table = tuple[str, list[str], list[list[Any]]]
HEADLINE = ("total", "hours_outside", "mean")
BASES = {
    "volume": "the room's volume",
    "ventilation": "volume and ventilation",
    "stated": "a stated effect",
    "learnt": "a learnt effect",
    "range": "its range",
}


def guarantee_lines(summary: Summary) -> list[str]:
    """Beside a measured claim, the guarantee is spelt out. Alone, the conclusion has done that."""
    if not (terms := summary.get("guarantee")):
        return []
    groups = listing(f"{percent(accuracy)} for {size} people" for size, accuracy in terms["groups"].items())
    uncounted = f"Guaranteed, for visitors whom the counter misses: {guarantee_line(terms)}."
    figures = f"That is epsilon {terms['epsilon']:.2f} at delta {terms['delta']:g}."
    if groups:
        figures += f" Groups show: the accuracy is up to {groups}."
    return [uncounted] * ("attack" in summary) + [figures]


def worth_lines(summary: Summary) -> list[str]:
    """Kept, the error of the main answers, and the faults that would be seen."""
    has_series = any(summary["sanitizer"][mark] for mark in ("untouched", "altered", "blank"))
    lines, errors, faults = (
        [kept_line(summary["utility"])] * has_series,
        summary.get("errors", []),
        summary.get("faults"),
    )
    shown = [
        one for question in HEADLINE for one in errors if one["question"] == question and one["answers"] is not None
    ]
    if shown:
        each = (
            f"{one['question']} of {one['signal']} {_sized(one['answers'], one['unit'], '.2g')}" for one in shown[:4]
        )
        more = f" --verbose gives {len(shown) - 4} more." if len(shown) > 4 else ""
        lines.append(f"The answers err by: {'; '.join(each)}.{more}")
    if faults:
        found = sum(bool(one["seen_in"]) for one in faults)
        lines.append(f"Planted faults that the receiver would find: {found} of {len(faults)}.")
    return lines


def _sized(value: float | None, unit: str, form: str = ".3g") -> str:
    return "-" if value is None else f"{figure(float(format(value, form)))} {unit}".strip()


def tables(summary: Summary) -> list[Table]:
    """Each with its title and header."""
    utility, described = summary["utility"], summary["sanitizer"]
    channels = (summary.get("guarantee") or {}).get("channels", {})
    marks = {name: mark for mark in ("untouched", "altered", "blank") for name in described[mark]}

    def kept(name: str) -> list[str]:
        shares = [interval(one, ".2f") if one else "-" for one in (utility["per_step"][name], utility["daily"][name])]
        if channels:
            return [name, *shares, BASES[channels[name]["basis"]], f"{channels[name]['share']:.0%}", marks[name]]
        return [name, *shares, figure(utility["ceiling"][name], ".2f"), marks[name]]

    further = ["Bound by", "Share of the budget"] if channels else ["Ceiling"]
    errors = [
        [
            one["signal"],
            one["question"],
            _sized(one["truth"], "h" * (one["unit"] == "h")),
            *(_sized(one[key], one["unit"], ".2g") for key in ("answers", "series")),
        ]
        for one in summary.get("errors", ())
    ]
    faults = [
        [one["fault"], one["signal"], one["seen_in"] or "not seen", one["after_days"]]
        for one in summary.get("faults", ())
    ]
    return [
        (
            "Kept",
            ["Signal", "Kept", "Of daily means", *further, "Goes out as"],
            [kept(name) for name in utility["kept"] if name in marks],
        ),
        (
            "The receiver's questions, per period",
            ["Signal", "Question", "Truth", "Error of answers.csv", "Error from the series"],
            errors,
        ),
        ("Faults, each planted for ten days", ["Fault", "Signal", "Seen in", "After days"], faults),
    ]
