"""The content of summary.json."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from importlib.metadata import version
from typing import Any

import numpy as np

from ...privacy import Audit
from ...privacy.dp.mechanisms import Noise
from ...privacy.errors import listing
from ...privacy.evaluate.conclusion import LEAKS, Conclusion, conclude
from ...privacy.evaluate.result import Attack
from ...privacy.sanitize.methods import describe
from ..sites.energyplus.site import EnergyPlusSite
from ..sites.site import Site
from ..spec.schema import ModelSpec
from .data import sensor_noise
from .experiment import Experiment
from .own import ROLES
from .rehearsal import Rehearsal
from .results import FORMAT_VERSION
from .systems import is_linear

WEAKEST_FIRST = ("exposed", "transient", "persistent", "protected")


def resolved(experiment: Experiment) -> dict[str, Any]:
    """The scenario, with what was left open filled in."""
    site = experiment.site
    found: dict[str, Any] = site.scenario.model_dump() | {"steps": site.steps, "dt": site.net.dt}
    if isinstance(site, EnergyPlusSite):
        found["energyplus"] |= {"zones": list(site.facility.zones), "start": site.facility.start.isoformat()}
    if not site.building and not found["model"]:  # the model came as an object
        found |= {"building": None, "model": ModelSpec().model_dump()}
    return found


def opening(rehearsal: Rehearsal, custom: list[str]) -> dict[str, Any]:
    """What is known before the first step. `custom` names the parts that the user replaced."""
    experiment = rehearsal.experiment
    site, spec = experiment.site, experiment.site.scenario.dp
    notes = [*(site.recording.notes if site.recording else ()), *site.net.notes, *experiment.design.notes]
    if site.recording and site.recording.dt is None:
        notes.append(f"The occupancy file has no times; its rows were taken as {site.net.dt:g} s apart, from midnight.")
    notes += _notes_on_own_parts(rehearsal, custom)
    audits = {name: _verdicts(make()) for name, make in experiment.audits("controller" in custom).items()}
    dp = _noise(experiment.dp, experiment)
    return {
        "format": "dynveil-run",
        "format_version": FORMAT_VERSION,
        "dynveil_version": version("dynveil"),
        "complete": False,
        "status": "running",
        "steps": 0,
        "scenario": resolved(experiment),
        "custom": custom,
        "design": experiment.design.to_dict() | {"added_noise": _noise(experiment.added_noise, experiment)},
        "targets": list(experiment.design.targets.names),
        "sanitizer": describe(rehearsal.sanitizer, site.net.released),
        "audits": audits,
        "standing": standing(rehearsal, audits.values()),
        "dp": dp and spec.model_dump() | dp,
        "gaps": site.recording.gaps if site.recording else [],
        "notes": notes,
        "warnings": [],
    }


def _notes_on_own_parts(rehearsal: Rehearsal, custom: list[str]) -> list[str]:
    experiment, notes = rehearsal.experiment, []
    if is_linear(experiment.own.controller):
        notes.append("The controller is your own linear system. The audits, the twin and the attackers have its law.")
    if "controller" in custom:
        notes.append("The custom controller's law is not audited.")
    if "plant" in custom:
        notes.append("Verdicts and the attackers use the scenario's model, not the custom plant.")
    if kept := [role for role in ROLES if role in custom and role not in experiment.own_twin.custom]:
        notes.append(f"The twin keeps the scenario's {' and '.join(kept)}.")
    if rehearsal.sanitizer and (unrehearsed := [part for part in custom if part not in experiment.own.custom]):
        notes.append(f"The sanitizer was fitted on a rehearsal with the scenario's own {' and '.join(unrehearsed)}.")
    return notes


def _verdicts(found: Audit) -> dict[str, Any]:
    keys = ("view", "verdicts", "protected", "persistent", "lemma", "margin", "doubtful")
    return {key: getattr(found, key) for key in keys} | {"sentences": found.sentences()}


def _noise(noise: Noise | None, experiment: Experiment) -> dict[str, Any] | None:
    if noise is None:
        return None
    found = {key: getattr(noise, key) for key in ("sensitivity", "sigma", "hinf", "achieved_delta")}
    return found | {"output_sigma": {name: noise.output[rows[0]] for name, rows in experiment.groups.items()}}


def beyond_the_bound(rehearsal: Rehearsal, measured: dict[str, Any], side: str, custom: Sequence[str] = ()) -> str:
    """What happened on one `side` that a sensitivity bound does not allow for, or nothing."""
    experiment = rehearsal.experiment
    flaws, share = experiment.imperfection, measured["saturated_share"][side]
    causes = {
        f"saturation ({share:.1%} of the steps)": share,
        "quantisation": flaws.state_quantum.any() or flaws.output_quantum.any(),
        "miscounts": flaws.miscount,
        "varying heat": flaws.heat_variation,
        "late or lost messages": side == "perturbed" and experiment.faults,
        "a sanitizer that reads the counts": side == "perturbed" and rehearsal.sanitizer,
        "MPC": experiment.is_predictive,
        "the errors of a fitted model": experiment.site.net.caveats,
        **{f"your own {part}, which was never analysed": True for part in custom if part != "occupancy"},
    }
    return " or ".join(cause for cause, present in causes.items() if present)


def baseline_warnings(rehearsal: Rehearsal, measured: dict[str, Any], custom: Sequence[str] = ()) -> list[str]:
    """Those that concern the DP baseline."""
    if rehearsal.experiment.dp is None:
        return ["The unperturbed loop is not stable, so there is no DP baseline."]
    causes = beyond_the_bound(rehearsal, measured, "baseline", custom)
    return [f"The DP guarantee is void: its sensitivity is that of a linear loop, without {causes}."] * bool(causes)


def site_warnings(site: Site) -> list[str]:
    """Those that concern any release from this site."""
    taken = [f"The requester's model reveals {what}. No guarantee or score covers that." for what in site.published]
    return [*site.net.caveats, *taken]


def view_warnings(site: Site, custom: Sequence[str]) -> list[str]:
    """Where the attackers got more than the scenario's view says."""
    if "controller" not in custom or site.scenario.attack.view != "law":
        return []
    return [
        "Your controller's law is not known, so the attackers got its commands. If the requester never sees those, "
        'set attack.view to "blind".'
    ]


def release_warnings(rehearsal: Rehearsal, measured: dict[str, Any], custom: Sequence[str] = ()) -> list[str]:
    """Where what happened departs from what the verdicts and guarantees assume."""
    experiment, found = rehearsal.experiment, []
    K, loop, saturated = experiment.design.K, experiment.loop, measured["saturated_share"]["perturbed"]
    if experiment.added_noise and (causes := beyond_the_bound(rehearsal, measured, "perturbed", custom)):
        found.append(f"The added noise has no DP guarantee: it is calibrated on a linear loop, without {causes}.")
    if saturated and K.any():
        found.append(
            f"The actuators saturated in {saturated:.1%} of the steps. The network is not linear "
            "then, so saturation defeats the design and the verdicts do not hold."
        )
    if experiment.faults and K[: loop.net.p].any() and experiment.design.links:
        found.append(
            "Late or lost messages left some input perturbations stale. Entries without a fresh perturbation "
            "were withheld, but the error stays in the state, so the verdicts do not hold exactly."
        )
    if np.any(loop.imperfection.miscount) or np.any(loop.imperfection.heat_variation):
        found.append("Miscounts and varying heat depend on who is present; no verdict covers that.")
    if experiment.is_predictive and "controller" not in custom:
        found.append(
            "MPC is not linear. The verdicts take its commands as given, and cover its law only while no limit, band, "
            "price or preview acts. What the commands reveal beyond that is measured by the attack alone."
        )
        if experiment.site.scenario.controller.preview == "private":
            found.append("The controller previews the private inputs, so its commands carry them even ahead of time.")
    found += view_warnings(experiment.site, custom)
    if "plant" in custom:
        found.append("The verdicts and the attackers' model are the scenario's, and say nothing of your own plant.")
    if unscored := _unscored(experiment):
        found.append(f"These private inputs are no targets, so nothing protects or scores them: {listing(unscored)}.")
    if blank := describe(rehearsal.sanitizer, loop.net.released)["blank"]:
        found.append(f"These signals go out blank: {'all' if len(blank) == loop.net.q else listing(blank)}.")
    return found + site_warnings(experiment.site)


def _unscored(experiment: Experiment) -> list[str]:
    return [experiment.site.net.private[j] for j in np.flatnonzero(~experiment.scored[1].any(axis=0)).tolist()]


def standing(rehearsal: Rehearsal, audits: Iterable[Mapping[str, Any]], attacked: bool = True) -> dict[str, Any]:
    """The `verdicts` that bear on the conclusion, and the targets that are `doubtful`.

    The audits speak of exact sensors and no noise. Where there is some, an attack decides the targets that it scores.
    """
    experiment, verdicts, doubtful = rehearsal.experiment, dict[str, str](), list[str]()
    targets = set(experiment.design.targets.names)
    unscored = targets - set(experiment.scored[0])
    if rehearsal.sanitizer or experiment.added_noise:
        return {"verdicts": {}, "doubtful": sorted(unscored) if attacked else []}
    if attacked and sensor_noise(experiment.loop).all():
        targets = unscored
    for found in audits if targets else ():
        doubtful += [name for name in found["doubtful"] if name in targets]
        for name in targets & set(found["verdicts"]):
            verdicts[name] = min(found["verdicts"][name], verdicts.get(name, "protected"), key=WEAKEST_FIRST.index)
    return {"verdicts": dict(sorted(verdicts.items())), "doubtful": list(dict.fromkeys(doubtful))}


def concluded(
    rehearsal: Rehearsal,
    audits: Iterable[Mapping[str, Any]],
    attacked: Attack | None,
    caveats: Iterable[str],
    unassessed: str | None = None,
) -> Conclusion:
    experiment, audited = rehearsal.experiment, standing(rehearsal, audits, attacked is not None)
    if attacked is None:
        return conclude(**audited, caveats=caveats, unassessed=unassessed)
    found, verdicts = replace(attacked, audited=audited).conclusion, experiment.design.audit.verdicts
    bare = [name for name in attacked.targets if verdicts.get(name) in WEAKEST_FIRST[:2]]
    if bare and found.outcome != LEAKS and not (rehearsal.sanitizer or experiment.added_noise):
        caveats = [*caveats, f"Only the sensors' noise hides {listing(bare)}, which the audit finds exposed."]
    return replace(found, caveats=(*caveats, *found.caveats))
