"""Results in words, shared by the terminal and the pages."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

UNITS = {"temp": " K", "power": " kW"}
VIEWS = {"law": "the control law", "controls": "the control inputs", "blind": "nothing about the controls"}
AUDIT_TITLES = {"true_plant": "On the true plant, with exact sensors. "}
DISTORTIONS = {
    "true": "against G x + H u (y_true)",
    "actual": "against honest instruments (y_actual)",
    "baseline": "against the unperturbed twin (y_baseline)",
    "dp": "of the DP release against the twin",
}


def figure(value: Any, form: str = ".3g") -> str:
    """A number for reading. What is undefined is a dash, and rounding residue is zero."""
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "-"
    if not isinstance(value, float):
        return str(value)
    if form == ".3g" and 1000 <= abs(value) < 1e7:
        form = ",.0f"
    text = format(0.0 if abs(value) < 1e-11 else value, form)
    return text.lstrip("-") if not text.strip("-0.%") else text


def interval(estimate: Mapping[str, Any], form: str = ".3f") -> str:
    value, low, high = (figure(estimate[key], form) for key in ("value", "low", "high"))
    return value if low in ("-", high) else f"{value} [{low}, {high}]"


def by_group(values: Mapping[str, float]) -> str:
    def one(group: str, value: float) -> str:
        return figure(value) + UNITS.get(group, f" ({group})" if len(values) > 1 else "")

    return ", ".join(one(group, value) for group, value in values.items())


def with_unit(group: str) -> str:
    return group + UNITS.get(group, "").replace(" ", ", ")


def table(header: Sequence[str], rows: Sequence[Sequence[Any]]) -> list[str]:
    cells = [list(header), *([figure(cell) for cell in row] for row in rows)]
    widths = [max(len(row[j]) for row in cells) for j in range(len(header))]
    return ["  ".join(cell.ljust(width) for cell, width in zip(row, widths)).rstrip() for row in cells]


def verdict_lines(summary: Mapping[str, Any]) -> list[tuple[str, list[str]]]:
    audits = summary["audits"].items()
    return [(AUDIT_TITLES.get(name, "") + found["sentences"][0], found["sentences"][1:]) for name, found in audits]


def attack_lines(attack: Mapping[str, Any]) -> list[str]:
    top, exact = attack["headline"], attack["exact"]
    lines = [
        f"The strongest attacker ({top['attacker']}, knowing {VIEWS[attack['view']]}) has skill "
        f"{interval(top['skill'])} on the worst target, {top['target']}. Skill 0 is no better than the daily "
        "profile; 1 is full recovery."
    ]
    if figure(exact["share"]) != "-":
        lines.append(
            f"The best exact-count rate on occupied steps is {exact['share']:.1%} ({exact['attacker']}), against "
            f"{exact['control']:.1%} without the release."
        )
    if (covered := attack.get("covered_mismatch")) is not None:
        lines.append(
            "The decouple verdict holds for the nominal model. "
            + (
                f"The noise in this run covers an error of about {covered:.1%} in the cancelling gain."
                if covered
                else "With no noise to hide under, any error in the cancelling gain exposes the targets."
            )
        )
    return lines


def dp_line(dp: Mapping[str, Any]) -> str:
    delta = f", delta {dp['delta']:g}" if dp["noise"] == "gaussian" else ""
    return (
        f"DP baseline: {dp['mechanism']} mechanism, {dp['noise']} noise, epsilon {dp['epsilon']:g}{delta}, for one "
        f"person (one unit of input) for one {dp['adjacency']}; sensitivity {figure(dp['sensitivity'])}, sigma "
        f"{figure(dp['sigma'])}."
    )


def comfort_rows(comfort: Mapping[str, Any]) -> list[list[Any]]:
    labels = {
        "discomfort_per_zone": "Discomfort, K h per zone",
        "energy_kwh": "Energy, kWh",
        "peak_power_kw": "Peak power, kW",
    }
    return [[label, comfort["perturbed"][key], comfort["baseline"][key]] for key, label in labels.items()]


def design_line(design: Mapping[str, Any]) -> str:
    counts = (f"{design[key]} {key[:-1] if design[key] == 1 else key}" for key in ("nonzeros", "links", "sensors"))
    return (
        f"Design {design['method']}: {', '.join(counts)}; "
        f"distortion gain {figure(design['distortion'])}, actuation gain {figure(design['actuation'])}; "
        f"{'stable' if design['stable'] else 'UNSTABLE without a controller'} (spectral radius "
        f"{design['spectral_radius']:.4g})."
    )


def status_line(summary: Mapping[str, Any]) -> str:
    scenario = summary["scenario"]
    line = f"{scenario['name']}: {summary['steps']:,} steps of {scenario['dt']:g} s, seed {scenario['seed']}"
    return line + ("." if summary["complete"] else f", of {scenario['steps']:,} planned ({summary['status']}).")


def remarks(summary: Mapping[str, Any]) -> list[str]:
    lines = []
    if noise := summary["design"]["added_noise"]:
        epsilon = summary["scenario"]["design"]["noise_epsilon"]
        lines.append(f"Added noise for epsilon {epsilon:g} on the simulated plant: {by_group(noise['output_sigma'])}.")
    if share := summary.get("withheld_share"):
        lines.append(f"{share:.1%} of the released values were withheld, for want of a timely, fully perturbed report.")
    if times := summary.get("timing"):
        ms = {key: figure(1000 * value) for key, value in times.items()}
        lines.append(
            f"Real time: lateness {ms['lateness_p99']} ms at the 99th percentile, jitter {ms['jitter']} ms, "
            f"controller {ms['controller_seconds_mean']} ms per tick, {times['overruns']} overruns."
        )
    if gaps := summary["gaps"]:
        how = {
            "join": "played back to back, not interpolated",
            "zero": "filled with zeros",
            "hold": "filled by holding",
        }
        total = sum(gap["missing_steps"] for gap in gaps)
        lines.append(
            f"The occupancy has {len(gaps)} gap{'s' * (len(gaps) > 1)} ({total:,} steps), {how[gaps[0]['treated']]}. "
            "The report and summary.json list them."
        )
    return lines + list(summary["notes"])


def run_lines(summary: Mapping[str, Any]) -> list[str]:
    lines = [status_line(summary), design_line(summary["design"])]
    for title, sentences in verdict_lines(summary):
        lines += ["", title, *(f"  {sentence}" for sentence in sentences)]
    if "attack" in summary:
        lines += ["", *attack_lines(summary["attack"])]
    if "distortion" in summary:
        rows = [[label, by_group(summary["distortion"][key]["rms"])] for key, label in DISTORTIONS.items()]
        lines += ["", *table(["Distortion", "RMS"], rows)]
    if summary.get("comfort"):
        lines += ["", *table(["", "Perturbed", "Twin"], comfort_rows(summary["comfort"]))]
    lines += ["", *([dp_line(summary["dp"])] if summary["dp"] else []), *remarks(summary)]
    return lines + [f"Warning: {warning}" for warning in summary["warnings"]]


def score_rows(attack: Mapping[str, Any], target: str | None = None) -> tuple[list[str], list[list[str]]]:
    """Every attacker on one target, or without one, the strongest attacker on each target."""

    def skill(score: Mapping[str, Any]) -> float:
        return -math.inf if figure(score["skill"]["value"]) == "-" else float(score["skill"]["value"])

    scores = [score for score in attack["scores"] if score["target"] == target]
    if target is None:
        real = [score for score in attack["scores"] if score["attacker"] != "control"]
        scores = [max((s for s in real if s["target"] == name), key=skill) for name in attack["variance_share"]]
    rows = [
        [
            score["target"],
            score["attacker"],
            interval(score["skill"]),
            interval(score["rmse"], ".3g"),
            interval(score["exact"], ".1%"),
            interval(score["presence"], ".1%"),
            figure(attack["variance_share"][score["target"]], ".3f"),
        ]
        for score in scores
    ]
    return ["Target", "Attacker", "Skill", "RMSE", "Exact count", "Presence", "Variance left"], rows
