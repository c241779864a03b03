"""The content of summary.json."""

from __future__ import annotations

from importlib.metadata import version
from typing import Any

import numpy as np

from ...privacy import Audit
from ...privacy.dp.mechanisms import Noise
from .experiment import Experiment
from .results import FORMAT_VERSION


def opening(experiment: Experiment, custom: list[str]) -> dict[str, Any]:
    """What is known before the first step. `custom` names the parts that the user replaced."""
    site, spec = experiment.site, experiment.site.scenario.dp
    resolved = site.scenario.model_dump() | {"steps": site.steps, "dt": site.net.dt}
    notes = [*experiment.design.notes, *(site.recording.notes if site.recording else ())]
    if site.recording and site.recording.dt is None:
        notes.append(f"The occupancy file has no times; its rows were taken as {site.net.dt:g} s apart, from midnight.")
    if "controller" in custom:
        notes.append("The custom controller's law is not audited, and the twin keeps the scenario's controller.")
    if "plant" in custom:
        notes.append("Verdicts, the twin and the attackers use the scenario's model, not the custom plant.")
    audits = {name: _verdicts(make()) for name, make in experiment.audits("controller" in custom).items()}
    dp = _noise(experiment.dp, experiment)
    return {
        "format": "dynveil-run",
        "format_version": FORMAT_VERSION,
        "dynveil_version": version("dynveil"),
        "complete": False,
        "status": "running",
        "steps": 0,
        "scenario": resolved,
        "custom": custom,
        "design": experiment.design.to_dict() | {"added_noise": _noise(experiment.added_noise, experiment)},
        "audits": audits,
        "dp": dp and spec.model_dump() | dp,
        "gaps": site.recording.gaps if site.recording else [],
        "notes": notes,
        "warnings": [],
    }


def _verdicts(found: Audit) -> dict[str, Any]:
    keys = ("view", "verdicts", "protected", "persistent", "lemma", "margin", "doubtful")
    return {key: getattr(found, key) for key in keys} | {"sentences": found.sentences()}


def _noise(noise: Noise | None, experiment: Experiment) -> dict[str, Any] | None:
    if noise is None:
        return None
    found = {key: getattr(noise, key) for key in ("sensitivity", "sigma", "hinf", "achieved_delta")}
    return found | {"output_sigma": {name: noise.output[rows[0]] for name, rows in experiment.groups.items()}}


def beyond_the_bound(experiment: Experiment, measured: dict[str, Any], side: str) -> str:
    """What happened on one `side` that a sensitivity bound does not allow for, or nothing."""
    flaws, share = experiment.imperfection, measured["saturated_share"][side]
    causes = {
        f"saturation ({share:.1%} of the steps)": share,
        "quantisation": flaws.state_quantum.any() or flaws.output_quantum.any(),
        "miscounts": flaws.miscount,
        "varying heat": flaws.heat_variation,
        "late or lost messages": side == "perturbed" and experiment.faults,
    }
    return " or ".join(cause for cause, present in causes.items() if present)


def warnings(experiment: Experiment, measured: dict[str, Any]) -> list[str]:
    """Where what happened departs from what the verdicts and guarantees assume."""
    if not measured["steps"]:
        return []
    found, K, loop = [], experiment.design.K, experiment.loop
    saturated, pushes = measured["saturated_share"], K[: loop.net.p].any()
    if saturated["perturbed"] and K.any():
        found.append(
            f"The actuators saturated in {saturated['perturbed']:.1%} of the steps. The network is not linear "
            "then, so saturation defeats the design and the verdicts do not hold."
        )
    if experiment.dp is None:
        found.append("The unperturbed loop is not stable, so there is no DP baseline.")
    elif causes := beyond_the_bound(experiment, measured, "baseline"):
        found.append(f"The DP guarantee is void: its sensitivity is that of a linear loop, without {causes}.")
    if experiment.added_noise and (causes := beyond_the_bound(experiment, measured, "perturbed")):
        found.append(f"The added noise has no DP guarantee: it is calibrated on a linear loop, without {causes}.")
    if experiment.faults and pushes and experiment.design.links:
        found.append(
            "Late or lost messages left some input perturbations stale. Entries without a fresh perturbation "
            "were withheld, but the error stays in the state, so the verdicts do not hold exactly."
        )
    if np.any(loop.imperfection.miscount) or np.any(loop.imperfection.heat_variation):
        found.append("Miscounts and varying heat depend on who is present; no verdict covers that.")
    return found
