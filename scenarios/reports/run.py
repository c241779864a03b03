"""The report of one run."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ...privacy.checks import Array
from ...privacy.evaluate.result import Attack
from ...privacy.model.names import output_groups, same_place
from ...privacy.showing import BLUE, GREY, INK, ORANGE, PALE, busiest, time_axis
from ...sim.log import Block
from . import answer, labels, text, words
from .page import Page

SHOWN = 3


def write_run_report(path: Path, summary: Mapping[str, Any], arrays: Block, attack: Attack | None) -> None:
    page, conclusion = Page(f"dynveil run: {summary['scenario']['name']}"), answer.conclusion_of(summary)
    page.answer(conclusion, *answer.figures(summary))
    if not summary["complete"]:
        page.add("warning", text.status_line(summary))
    if len(arrays["x"]):
        rows, names = _window(arrays, attack), arrays["released"].tolist()
        _first_picture(page, summary, arrays, attack, rows)
    if attack:
        page.add("note", answer.MEANING)
        with page.folded("What attackers recovered"):
            page.add("text", *text.attack_lines(summary["attack"]))
            page.table(*text.score_rows(summary["attack"]))
            page.add("note", "Variance left is the linear model's prediction: 1 is hidden, and 0 is exposed.")
            if summary["attack"]["questions"]:
                page.table(*text.question_rows(summary["attack"]))
    if len(arrays["x"]):
        with page.folded("What the requester gets"):
            if "utility" in summary:
                page.table(*text.kept_rows(summary["utility"]))
            shown = [int(group[0]) for group in output_groups(tuple(names)).values()][:SHOWN]
            _against_dp(page, arrays, rows, shown, not summary["scenario"]["model"])
            found = summary["distortion"]
            cells = [
                [label, words.by_group(found[key]["rms"]), words.figure(found[key]["relative"], ".2%")]
                for key, label in text.DISTORTIONS.items()
            ]
            page.table(["Distortion", "RMS", "Relative"], cells)
        with page.folded("Comfort and energy" if summary["comfort"] else "The plant"):
            _plant(page, summary, arrays, rows)
    with page.folded("The audit of the linear model, before any noise or sanitizer"):
        for title, sentences in text.verdict_lines(summary):
            page.add("subheading", title)
            page.add("list", *sentences)
    with page.folded("Settings and notes"):
        dp = [text.dp_line(summary["dp"])] if summary["dp"] else []
        sanitizer = f"Sanitizer: {summary['sanitizer']['method']}."
        page.add(
            "list",
            text.status_line(summary),
            text.design_line(summary["design"]),
            sanitizer,
            *dp,
            *text.remarks(summary),
        )
        page.add("warning", *(warning for warning in summary["warnings"] if warning not in conclusion.caveats))
        if summary["gaps"]:
            gaps = [[gap["after"], gap["before"], gap["missing_steps"]] for gap in summary["gaps"]]
            page.table(["Gap after", "Resumes at", "Missing steps"], gaps)
    page.write(path)


def _window(arrays: Block, attack: Attack | None) -> Array:
    period = int(arrays["period"])
    if attack:
        return busiest(attack.truth[:, attack.targets.index(attack.headline.target)], period, attack.scored_from)
    return busiest(arrays["y_actual"], period, len(arrays["x"]) // 3)


def _line(axis: Any, arrays: Block, rows: Array, values: Array, label: str, colour: str, **style: Any) -> None:
    time, unit = time_axis(rows, float(arrays["dt"]))
    marker = {"marker": ".", "markersize": 2} if np.isnan(values[rows]).any() else {}
    axis.plot(time, values[rows], label=label, color=colour, **marker, **style)
    axis.set_xlabel(f"Time ({unit})")


def plot_release(axis: Any, arrays: Block, signal: int, in_building: bool, rows: Array | None = None) -> Any:
    """One released signal, against honest instruments and the blank release."""
    rows = _window(arrays, None) if rows is None else rows
    _line(axis, arrays, rows, arrays["y_actual"][:, signal], "True", PALE, lw=2.6)
    if "y_blank" in arrays:
        _line(axis, arrays, rows, arrays["y_blank"][:, signal], "Guess without the release", INK, ls=":")
    _line(axis, arrays, rows, arrays["y_released"][:, signal], "Released", BLUE)
    axis.set_title(arrays["released"][signal], parse_math=False)
    axis.set_ylabel(labels.signal(arrays["released"][signal], in_building))
    low, high = axis.get_ylim()
    if (least := 2e-3 * abs(low + high)) > high - low:  # do not magnify what no sensor would show
        axis.set_ylim((low + high - least) / 2, (low + high + least) / 2)
    return axis


def _first_picture(page: Page, summary: Mapping[str, Any], arrays: Block, attack: Attack | None, rows: Array) -> None:
    """The room that fares worst, over its signal that matters most."""
    names = tuple(arrays["released"].tolist())
    groups, kept = output_groups(names), summary.get("utility", {}).get("kept", {})
    group = groups["power" if "power" in groups else max(groups, key=lambda name: kept.get(name) or 0)]
    here = same_place([attack.headline.target], names)[0, group] if attack else np.zeros(1)
    caption = "Above: who was there, and the best attacker's guess. Below: what" if attack else "What"
    with page.plot(
        f"{caption} the requester gets, beside the truth.", 1 + bool(attack), height=4.2 if attack else 2.6, sharex=True
    ) as axes:
        plot_release(axes[-1], arrays, int(group[here.argmax()]), not summary["scenario"]["model"], rows)
        if attack:
            attack.plot(axes[0]).set_xlabel("")


def _against_dp(page: Page, arrays: Block, rows: Array, shown: list[int], in_building: bool) -> None:
    caption = "The release against honest instruments (left), and the DP baseline against the unperturbed twin (right)."
    with page.plot(caption, len(shown), 2, height=0.9 + 1.5 * len(shown), sharex=True) as axes:
        for left, right, j in zip(axes[::2], axes[1::2], shown):
            plot_release(left, arrays, j, in_building, rows)
            _line(right, arrays, rows, arrays["y_dp"][:, j], "DP-noised", ORANGE, lw=0.7)
            _line(right, arrays, rows, arrays["y_baseline"][:, j], "Unperturbed twin", GREY)
        for axis in axes[:-2]:
            axis.set_xlabel("")


def _plant(page: Page, summary: Mapping[str, Any], arrays: Block, rows: Array) -> None:
    comfort = summary["comfort"]
    rooms = len(comfort["baseline"]["discomfort_kelvin_hours"]) if comfort else None  # their states come first
    shown = np.argsort(-(arrays["x"].var(axis=0) + arrays["x_baseline"].var(axis=0))[:rooms])[:2]
    caption = "Temperatures of the zones that vary most." if comfort else "The states that vary most."
    with page.plot(caption, len(shown), height=0.7 + 1.35 * len(shown), sharex=True) as axes:
        for axis, j in zip(axes, shown):
            axis.set_title(arrays["states"][j])
            axis.set_ylabel(labels.SIGNALS["temp"] if comfort else "State")
            if comfort and arrays["setpoint"].shape == arrays["x"].shape:
                wanted, band = arrays["setpoint"][rows, j], summary["scenario"]["controller"]["band"]
                time = time_axis(rows, float(arrays["dt"]))[0]
                axis.fill_between(time, wanted - band, wanted + band, color="#e3f3ec", label="Comfort band")
            _line(axis, arrays, rows, arrays["x_baseline"][:, j], "Unperturbed twin", GREY)
            _line(axis, arrays, rows, arrays["x"][:, j], "Perturbed", BLUE)
        for axis in axes[:-1]:
            axis.set_xlabel("")
    if comfort:
        page.table(["", "Perturbed", "Unperturbed twin"], text.comfort_rows(comfort))
        ours, twin = (comfort[side]["discomfort_kelvin_hours"] for side in ("perturbed", "baseline"))
        zones = [[zone, value, twin[zone]] for zone, value in ours.items()]
        page.table(["Zone", "Perturbed, K h", "Twin, K h"], zones, folded="Discomfort by zone")
