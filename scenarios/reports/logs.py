"""The answers and reports of `assess` and `protect`."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ...privacy.errors import listing
from ...privacy.evaluate.conclusion import LEAKS, outcome_of
from ...privacy.showing import INK
from . import answer, receiver, text, words
from .page import COLOURS, Page

SHOWN = 12
LITTLE = 0.1
FILES = [
    [
        "handover.zip",
        "Yes, and nothing else. It holds the files of the next two rows. There is none if the release leaks.",
    ],
    ["released.csv, signals.csv, answers.csv", "Yes: the series, what was done to each signal, and the answers."],
    ["statement.html", "Yes. It is the page to sign, with the receiver's data sheet."],
    ["sanitizer.json", "No. It may hold the usual occupancy, and how the occupants move each signal."],
    ["summary.json, report.html", "No. They show the true readings."],
]
Summary = Mapping[str, Any]


def _worst(skills: Mapping[str, Any]) -> float:
    return float(max((one["value"] or 0 for one in skills.values()), default=0))


def _figures(summary: Summary) -> list[str]:
    if "attack" not in summary:
        return [*receiver.guarantee_lines(summary), *receiver.worth_lines(summary)]
    lines = [answer.skill_line(summary["attack"], summary["max_skill"])]
    if "raw" in summary:
        raw, guarded = words.interval(summary["raw"]["skill"], ".2f"), summary.get("guarantee")
        method = f"The sanitizer is {summary['sanitizer']['method']}. Without it, the skill is {raw}."
        if guarded:
            method = f"The sanitizer is phantom and then scrub. With phantom alone, the skill is {raw}."
        elif summary["sanitizer"]["altered"] and (summary["raw"]["skill"]["value"] or 0) <= summary["max_skill"]:
            method += " That shows no leak, but the record is too short to let the signals out untouched."
        marks = [(mark, summary["sanitizer"][mark]) for mark in ("untouched", "altered", "blank")]
        return [
            *lines,
            *receiver.guarantee_lines(summary),
            " ".join(f"{mark.capitalize()}: {listing(names)}." for mark, names in marks if names),
            *receiver.worth_lines(summary),
            f"{method} {'Skills' if guarded else 'These figures'} come from the last "
            f"{summary['reporting_days']} days, on which nothing was fitted.",
        ]
    alone = [
        (_worst(skills), name)
        for name, skills in summary["signals"].items()
        if any(outcome_of(skill, summary["max_skill"]) == LEAKS for skill in skills.values())
    ]
    if alone:
        leaking = listing(f"{name} ({skill:.2f})" for skill, name in sorted(alone, reverse=True))
        lines.append(f"Signals that leak alone: {leaking}.")
    ceilings = {name: most for name, most in summary["utility"]["ceiling"].items() if most is not None}
    if ceilings and summary["conclusion"]["outcome"] == LEAKS:
        shares = listing(f"{most:.2f} of {name}" for name, most in ceilings.items())
        lines.append(f"Kept: all, as the log stands. A safe release keeps at most {shares}.")
    elif ceilings:
        lines.append("Kept: all, as the log stands.")
    if hopeless := [name for name, most in ceilings.items() if most < LITTLE]:
        lines.append(
            f"No release of {listing(hopeless)} can be both safe and useful. Try totals over rooms, or longer periods."
        )
    return lines


def log_answer(summary: Summary, with_notes: bool = True) -> list[str]:
    """The conclusion, the figures, the warnings and the advice, and then how the log was read."""
    found = answer.conclusion_of(summary)
    return [
        str(found),
        *_figures(summary),
        *answer.caveat_lines(found.caveats, None),
        summary["limit"],
        f"Next: {found.advice}",
        *(summary["notes"] if with_notes else ()),
    ]


def tables(summary: Summary) -> list[tuple[str, list[str], list[list[Any]]]]:
    """Each with its title and header."""
    if "attack" not in summary:
        return receiver.tables(summary)
    targets, utility = list(summary["targets"])[:SHOWN], summary["utility"]

    def skills(row: Mapping[str, Any]) -> list[str]:
        return [words.interval(row[name], ".2f") for name in targets]

    asked = ("What the release tells of a day", *text.question_rows(summary["attack"]))
    if "raw" in summary:
        rows = [
            [name, *(words.interval(side["targets"][name], ".2f") for side in (summary["raw"], summary))]
            for name in summary["targets"]
        ]
        before = "Phantom alone" if summary.get("guarantee") else "Raw log"
        return [("Skill", ["Private column", before, "Release"], rows), *receiver.tables(summary), asked]
    alone = [
        [name, *skills(row), words.figure(utility["ceiling"][name], ".2f")] for name, row in summary["signals"].items()
    ]
    coarser = [
        [
            f"{one['hours']} h",
            words.interval(one["skill"], ".2f"),
            *(words.figure(share, ".2f") for share in list(one["kept"].values())[:SHOWN]),
        ]
        for one in summary["coarser"]
    ]
    return [
        (
            "Skill from each signal",
            ["Signal", *targets, "Ceiling on kept"],
            [*alone, ["All together", *skills(summary["targets"]), ""]],
        ),
        asked,
        (
            "What coarser periods would leave",
            ["Means over", "Skill", *(f"Kept, {name}" for name in summary["log"]["signals"][:SHOWN])],
            coarser,
        ),
    ]


def draw_signals(axis: Any, summary: Summary) -> Any:
    names = sorted(summary["signals"], key=lambda name: -_worst(summary["signals"][name]))[:SHOWN]
    targets = sorted(summary["targets"], key=lambda name: -(summary["targets"][name]["value"] or 0))[:4]
    rows, height = [summary["targets"], *(summary["signals"][name] for name in names)], 0.8 / len(targets)
    for i, target in enumerate(targets):
        skill = [max(0, row[target]["value"] or 0) for row in rows]
        axis.barh(np.arange(len(rows)) + (i + 0.5) * height - 0.4, skill, height, color=COLOURS[i], label=f" {target}")
    axis.axvline(summary["max_skill"], color=INK, ls=":", label="Budget")
    axis.set_yticks(range(len(rows)), ["All together", *(name[-32:] for name in names)], parse_math=False)
    axis.set(xlim=(0, 1), ylim=(len(rows) - 0.5, -0.5), xlabel="Attacker's skill")
    return axis


def _page(title: str, summary: Summary) -> Page:
    page = Page(title)
    page.answer(answer.conclusion_of(summary), *_figures(summary), summary["limit"])
    return page


def _finish(page: Page, summary: Summary, path: Path) -> None:
    for title, header, rows in (table for table in tables(summary) if table[2]):
        page.add("heading", title)
        page.table(header, rows)
    with page.folded("How the log was read"):
        page.add("list", *summary["notes"])
    page.write(path)


def write_assessment(path: Path, summary: Summary, draw_attack: Callable[[Any], object]) -> None:
    page = _page("What this log gives away", summary)
    caption = "Left: what each signal gives away. Right: the hours in which the attacker earns its skill."
    with page.plot(caption, 1, 2, height=max(2.8, 1 + 0.3 * min(SHOWN, len(summary["signals"])))) as (left, right):
        draw_signals(left, summary)
        targets = sorted(summary["targets"], key=lambda name: -(summary["targets"][name]["value"] or 0))[:4]
        for target, colour in zip(targets, COLOURS):
            right.stairs(summary["hours"][target], range(25), color=colour, lw=1.5)
        right.set(xticks=range(0, 25, 3), xlabel="Hour of the day", ylabel="Part of the skill")
        right.set_ylim(top=max(0.02, right.get_ylim()[1]))
    page.add("note", answer.MEANING)
    with page.plot("The busiest days of the room that fares worst, and the best attacker's guess.") as (axis,):
        draw_attack(axis)
    _finish(page, summary, path)


def write_protection(
    path: Path, summary: Summary, draw_attack: Callable[[Any], object] | None, draw: Callable[[Any, str], object]
) -> None:
    page, kept = _page("A protected release of this log", summary), summary["utility"]["kept"]
    has_series = any(summary["sanitizer"][mark] for mark in ("untouched", "altered", "blank"))
    if shown := sorted(kept, key=lambda name: -(kept[name] or 0))[: 2 * has_series]:
        with page.plot("What the receiver gets, beside the truth.", len(shown), height=0.8 + 1.8 * len(shown)) as axes:
            for axis, name in zip(axes, shown):
                draw(axis, name)
    if draw_attack:
        with page.plot("Who was there, and the best attacker's guess.") as (axis,):
            draw_attack(axis)
    page.add("note", answer.MEANING if draw_attack else answer.KEPT_MEANING)
    page.table(["File", "May it be handed over?"], FILES)
    _finish(page, summary, path)
