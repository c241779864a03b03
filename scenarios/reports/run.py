"""The report of one run."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...privacy.attacks.result import CONTROL, Attack
from ...privacy.checks import Array
from ...privacy.clock import DAY, HOUR
from ...privacy.model.names import output_groups
from ...sim.log import Block
from . import text
from .page import BLUE, GREEN, GREY, INK, ORANGE, RED, SKY, Page

SHOWN = 3


def write_run_report(path: Path, summary: Mapping[str, Any], arrays: Block, attack: Attack | None) -> None:
    page = Page(f"dynveil run: {summary['scenario']['name']}, {summary['design']['method']}")
    page.add("text" if summary["complete"] else "warning", text.status_line(summary))
    page.add("warning", *summary["warnings"])
    plots = _Plots(page, arrays, attack.scored_from if attack else 0) if len(arrays["x"]) else None

    if attack and plots:
        page.add("heading", "What an attacker recovered")
        page.add("text", *text.attack_lines(summary["attack"]))
        plots.inputs(attack)
        page.table(*text.score_rows(summary["attack"]))
        first, last = summary["attack"]["scored_steps"]
        page.add(
            "text",
            f"Trained on the first {first:,} steps and scored on the next {last - first:,}. Brackets are 95% "
            "intervals. Variance left is the linear model's prediction: 1 is hidden, 0 is exposed.",
        )
    page.add("heading", "Exact verdict")
    for title, sentences in text.verdict_lines(summary):
        page.add("subheading", title)
        page.add("list", *sentences)

    if plots:
        page.add("heading", "The release")
        plots.outputs()
        plots.distortion()
        found = summary["distortion"]
        rows = [
            [label, text.by_group(found[key]["rms"]), text.figure(found[key]["relative"], ".2%")]
            for key, label in text.DISTORTIONS.items()
        ]
        page.table(["Distortion", "RMS", "Relative"], rows)
        comfort = summary["comfort"]
        page.add("heading", "Comfort and energy" if comfort else "The plant")
        plots.states(summary["scenario"]["controller"]["band"] if comfort else None)
        if not attack:
            plots.inputs(None)
        if comfort:
            page.table(["", "Perturbed", "Unperturbed twin"], text.comfort_rows(comfort))
            ours, twin = (comfort[side]["discomfort_kelvin_hours"] for side in ("perturbed", "baseline"))
            zones = [[zone, value, twin[zone]] for zone, value in ours.items()]
            page.table(["Zone", "Perturbed, K h", "Twin, K h"], zones, folded="Discomfort by zone")

    page.add("heading", "Design and notes")
    page.add(
        "list",
        text.design_line(summary["design"]),
        *([text.dp_line(summary["dp"])] if summary["dp"] else []),
        *text.remarks(summary),
    )
    if summary["gaps"]:
        gaps = [[gap["after"], gap["before"], gap["missing_steps"]] for gap in summary["gaps"]]
        page.table(["Gap after", "Resumes at", "Missing steps"], gaps, folded="Gaps in the occupancy")
    page.write(path)


@dataclass
class _Plots:
    """Each plot shows one window of the run: up to three days, or 300 steps, the busiest from `first` on."""

    page: Page
    arrays: Block
    first: int

    def __post_init__(self) -> None:
        steps, period, dt = len(self.arrays["x"]), int(self.arrays["period"]), float(self.arrays["dt"])
        length = 3 * period if 3 <= period <= steps else 300
        private = ~np.isin(self.arrays["inputs"], [*self.arrays["controls"], *self.arrays["known"]])
        self.truth = self.arrays["u"][:, private] @ self.arrays["target_weights"].T
        starts = range(max(0, min(self.first, steps - length)), max(1, steps - length + 1), length // 3)
        first = max(starts, key=lambda k: self.truth[k : k + length].std(axis=0).sum())
        self.window = slice(first, min(steps, first + length))
        scale, self.unit = (DAY, "days") if length * dt >= 2 * DAY else (HOUR, "hours") if dt >= 60 else (1, "s")
        self.time = np.arange(steps)[self.window] * dt / scale

    def _panels(self, caption: str, count: int, **options: Any) -> Any:
        return self.page.plot(caption, count, height=0.7 + 1.35 * count, sharex=True, **options)

    def _line(self, axis: Any, values: Array, label: str, colour: str, **style: Any) -> None:
        shown = values[self.window]
        marker = {"marker": ".", "markersize": 2} if np.isnan(shown).any() else {}
        axis.plot(self.time, shown, label=label, color=colour, **marker, **style)
        if axis.get_subplotspec().is_last_row():
            axis.set_xlabel(f"Time played, {self.unit}")

    def inputs(self, attack: Attack | None) -> None:
        truth, names = self.truth, self.arrays["targets"].tolist()
        worst = names.index(attack.headline.target) if attack else 0
        shown = list(dict.fromkeys([worst, *np.argsort(-truth.var(axis=0)).tolist()]))[:SHOWN]
        caption = "The private inputs" + (", with the strongest attacker's guess." if attack else ".")
        with self._panels(caption, len(shown)) as axes:
            for axis, j in zip(axes, shown):
                axis.set_title(names[j])
                axis.fill_between(self.time, truth[self.window, j], step="post", color="#cfd4da", label="True")
                if attack:
                    best = attack.headline.attacker
                    self._line(axis, attack.guesses[CONTROL][:, j], "Guess without the release", INK, ls=":")
                    self._line(axis, attack.guesses[best][:, j], f"Attacker ({best})", RED, drawstyle="steps-post")
                    sensible = np.append(truth[self.window, j], attack.guesses[CONTROL][self.window, j])
                    low, high = sensible.min(), sensible.max()
                    if high > low:
                        axis.set_ylim(low - 0.1 * (high - low), high + 0.2 * (high - low))
            axes[-1].set_xlabel(f"Time played, {self.unit}")

    def outputs(self) -> None:
        a = self.arrays
        groups = list(output_groups(tuple(a["released"].tolist())).values())[:SHOWN]
        shown = [int(j) for rows in groups for j in rows[: 2 if len(groups) == 1 else 1]]
        caption = "The release against the true output (left), and the DP release against the twin's (right)."
        with self._panels(caption, len(shown), columns=2) as axes:
            for left, right, j in zip(axes[::2], axes[1::2], shown):
                left.set_title(a["released"][j])
                self._line(left, a["y_baseline"][:, j], "Unperturbed twin", GREY)
                self._line(left, a["y_true"][:, j], "True", INK, lw=2.4)
                self._line(left, a["y_released"][:, j], "Released", SKY)
                self._line(right, a["y_dp"][:, j], "DP-noised", ORANGE, lw=0.7)
                self._line(right, a["y_baseline"][:, j], "Unperturbed twin", GREY)

    def distortion(self) -> None:
        a = self.arrays
        groups = list(output_groups(tuple(a["released"].tolist())).items())[:SHOWN]
        lines = (
            ("y_dp", "y_baseline", "DP against twin", ORANGE, "-"),
            ("y_released", "y_baseline", "Against twin", GREY, "-"),
            ("y_released", "y_actual", "Against honest instruments", GREEN, "-"),
            ("y_released", "y_true", "Against true", BLUE, "--"),
        )
        with self._panels(
            "Distortion at each step: RMS over the outputs, on a logarithmic scale that includes zero.", len(groups)
        ) as axes:
            for axis, (group, rows) in zip(axes, groups):
                axis.set_title(text.with_unit(group))
                for release, truth, label, colour, dashes in lines:
                    squares = np.ma.masked_invalid((a[release] - a[truth])[:, rows] ** 2)
                    self._line(axis, np.sqrt(squares.mean(axis=1).filled(np.nan)), label, colour, ls=dashes)
                top = max(axis.get_ylim()[1], 1e-9)
                axis.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(top) - 2), linscale=0.5)
                axis.set_ylim(-(10 ** np.floor(np.log10(top) - 2)) / 3, 1.5 * top)

    def states(self, band: float | None) -> None:
        a = self.arrays
        shown = np.argsort(-(a["x"].var(axis=0) + a["x_baseline"].var(axis=0)))[:2]
        caption = "Temperatures of the zones that vary most." if band else "The states that vary most."
        with self._panels(caption, len(shown)) as axes:
            for axis, j in zip(axes, shown):
                axis.set_title(a["states"][j] + ", \N{DEGREE SIGN}C" * bool(band))
                if band and a["setpoint"].shape == a["x"].shape:
                    wanted = a["setpoint"][self.window, j]
                    axis.fill_between(self.time, wanted - band, wanted + band, color="#e3f3ec", label="Comfort band")
                self._line(axis, a["x_baseline"][:, j], "Unperturbed twin", GREY)
                self._line(axis, a["x"][:, j], "Perturbed", BLUE)
