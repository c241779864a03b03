"""The details of a run in words, shared by the terminal and the pages."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from .answer import conclusion_of, figures, timing_lines
from .words import by_group, figure, interval, table

VIEWS = {"law": "the control law", "controls": "the control inputs", "blind": "nothing about the controls"}
AUDIT_TITLES = {"true_plant": "On the true plant, with exact sensors. "}
DISTORTIONS = {
    "true": "against G x + H u (y_true)",
    "actual": "against honest instruments (y_actual)",
    "baseline": "against the unperturbed twin (y_baseline)",
    "dp": "of the DP release against the twin",
}


def verdict_lines(summary: Mapping[str, Any]) -> list[tuple[str, list[str]]]:
    audits = summary["audits"].items()
    return [(AUDIT_TITLES.get(name, "") + found["sentences"][0], found["sentences"][1:]) for name, found in audits]


def attack_lines(attack: Mapping[str, Any]) -> list[str]:
    top, exact = attack["headline"], attack["exact"]
    first, end = attack.get("worst_steps", attack["scored_steps"])
    lines = [
        f"The strongest attacker ({top['attacker']}, knowing {VIEWS[attack['view']]}) does best on {top['target']}, "
        f"over steps {first:,} to {end:,}."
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


def kept_rows(utility: Mapping[str, Any]) -> tuple[list[str], list[list[str]]]:
    def shown(estimate: Mapping[str, Any] | None) -> str:
        return "nothing to learn" if estimate is None else interval(estimate, ".2f")

    bounds = [name for name in ("ideal", "ceiling") if utility.get(name)]
    rows = [
        [
            group,
            shown(utility["per_step"][group]),
            shown(utility["daily"][group]) if utility["daily"][group] else "-",
            *(figure(utility[name][group], ".2f") for name in bounds),
            *(by_group({group: utility[name][group]}) for name in ("error", "blank_error")),
        ]
        for group in utility["kept"]
    ]
    return ["Outputs", "Kept", "Of daily means", *map(str.capitalize, bounds), "Error", "Blank's error"], rows


def dp_line(dp: Mapping[str, Any]) -> str:
    delta = f", delta {dp['delta']:g}" if dp["noise"] == "gaussian" else ""
    return (
        f"DP baseline: {dp['mechanism']} mechanism, {dp['noise']} noise, epsilon {dp['epsilon']:g}{delta}, for one "
        f"person (one unit of input) for one {dp['adjacency']}; sensitivity {figure(dp['sensitivity'])}, sigma "
        f"{figure(dp['sigma'])}.{' This epsilon is not guaranteed.' * (dp['achieved_delta'] is None)}"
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
        claim = "with no guarantee" if noise["achieved_delta"] is None else "on the simulated plant"
        lines.append(f"Added noise for epsilon {epsilon:g}, {claim}: {by_group(noise['output_sigma'])}.")
    if share := summary.get("withheld_share"):
        lines.append(f"{share:.1%} of the released values were withheld, for want of a timely, fully perturbed report.")
    lines += timing_lines(summary)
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
    found = conclusion_of(summary)
    lines = [
        str(found),
        *figures(summary),
        f"Next: {found.advice}",
        "",
        status_line(summary),
        design_line(summary["design"]),
    ]
    if (sanitizer := summary.get("sanitizer", {}).get("method", "none")) != "none":
        lines.append(f"Sanitizer {sanitizer}. The verdicts below are those of the outputs before it.")
    for title, sentences in verdict_lines(summary):
        lines += ["", title, *(f"  {sentence}" for sentence in sentences)]
    if "attack" in summary:
        lines += ["", *attack_lines(summary["attack"])]
    if "utility" in summary:
        lines += ["", *table(*kept_rows(summary["utility"]))]
    if "distortion" in summary:
        rows = [[label, by_group(summary["distortion"][key]["rms"])] for key, label in DISTORTIONS.items()]
        lines += ["", *table(["Distortion", "RMS"], rows)]
    if summary.get("comfort"):
        lines += ["", *table(["", "Perturbed", "Twin"], comfort_rows(summary["comfort"]))]
    lines += ["", *([dp_line(summary["dp"])] if summary["dp"] else []), *remarks(summary)]
    return lines + [f"Warning: {warning}" for warning in summary["warnings"]]


def question_rows(attack: Mapping[str, Any]) -> tuple[list[str], list[list[Any]]]:
    """How often an attacker tells a day with the answer yes from one with no. Chance is 50%."""
    rows = [
        [one["target"], f"{one['question'].capitalize()}?", one["yes"], one["no"]]
        + [figure(one[side], ".0%") for side in ("release", "without")]
        for one in attack.get("questions", ())
    ]
    return ["Target", "Question", "Days, yes", "Days, no", "Told apart", "Without the release"], rows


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
