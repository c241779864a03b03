"""One scenario, reduced to one row of figures. Comparisons and sweeps are made of these."""

from __future__ import annotations

from typing import Any

from ..runs import measures, summary
from ..runs.attack import attack_arrays
from ..runs.experiment import Experiment
from ..runs.recorder import arrays_of
from ..runs.requester import LEAST_STEPS
from ..sites.site import build_site
from ..spec.schema import Scenario

WEAKEST_FIRST = ("exposed", "transient", "persistent", "protected")


def trial(scenario: Scenario, release: str = "released", attacked: bool = True) -> dict[str, Any]:
    """`release` is "released", or "dp" to judge the DP baseline on the unperturbed twin instead."""
    experiment, dp = Experiment(build_site(scenario)), release == "dp"
    arrays = arrays_of(experiment)
    measured, side = measures.measure(experiment, [arrays]), "baseline" if dp else "perturbed"
    row: dict[str, Any] = {"verdict": min(experiment.design.audit.verdicts.values(), key=WEAKEST_FIRST.index)}
    if dp:
        row["verdict"] = "DP, void" if summary.beyond_the_bound(experiment, measured, side) else "DP"
    elif experiment.design.audit.doubtful:
        row["verdict"] += ", doubtful"
    if attacked and measured["steps"] >= LEAST_STEPS:
        found = attack_arrays(arrays, {"scenario": scenario.model_dump()}, release=release).to_dict()
        top = found["headline"]
        row |= {"skill": top["skill"]["value"], "skill_low": top["skill"]["low"], "skill_high": top["skill"]["high"]}
        row |= {"attacker": top["attacker"], "target": top["target"], "exact": found["exact"]["share"]}
        row |= {"exact_control": found["exact"]["control"], "variance_share": min(found["variance_share"].values())}
    sources = {"true": "dp_actual", "actual": "dp_actual", "baseline": "dp"}
    for name, for_dp in sources.items():
        for group, value in measured["distortion"][for_dp if dp else name]["rms"].items():
            row[f"distortion_{name}_{group}"] = value
    if measured["comfort"]:
        row |= {key: measured["comfort"][side][key] for key in ("discomfort_per_zone", "energy_kwh", "peak_power_kw")}
    row |= {key: getattr(experiment.design, key) for key in ("nonzeros", "links")}
    row |= {
        "saturated_share": measured["saturated_share"][side],
        "withheld_share": 0.0 if dp else measured["withheld_share"],
    }
    return row | {"warnings": " ".join(summary.warnings(experiment, measured))}
