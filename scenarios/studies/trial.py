"""One scenario, reduced to one row of figures. Comparisons and sweeps are made of these."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from ...privacy import Attacker
from ...privacy.evaluate.conclusion import conclude
from ...privacy.evaluate.kept import Utility, kept_of
from ...privacy.evaluate.result import Attack
from ...privacy.learn.split import LEAST_STEPS
from ...sim.log import Block
from ..runs import measures, summary, worth
from ..runs.attack import attack_data, suited
from ..runs.data import RunData
from ..runs.parts import Parts
from ..runs.recorder import arrays_of, with_baseline
from ..runs.rehearsal import Rehearsal
from ..sites.site import Site
from ..spec.loading import load_scenario
from ..spec.schema import Scenario

Row = dict[str, Any]
REMEMBERED = 3  # closed loops


@dataclass
class Bench:
    """Runs trials on one site. Those that differ only in their DP noise or sanitizer share one simulation.

    `attackers` are tried beside the built-in ones.
    """

    site: Site
    attackers: Sequence[Attacker] = ()
    _played: dict[tuple[str, int], tuple[Rehearsal, Block]] = field(default_factory=dict)

    def _prepared(self, scenario: Scenario, parts: Parts) -> tuple[Rehearsal, Block]:
        rehearsal = parts.rehearsal(scenario, replace(self.site, scenario=scenario))
        noised = scenario.design.noise_epsilon is not None
        key = (repr((scenario.design, scenario.dp if noised else None)), id(parts.design))
        if key in self._played:
            earlier, arrays = self._played.pop(key)
            rehearsal.learn_from(earlier)
            arrays = with_baseline(rehearsal.experiment, arrays)
        else:
            arrays = arrays_of(rehearsal.experiment)
        self._played[key] = (rehearsal, arrays)
        if len(self._played) > REMEMBERED:
            del self._played[next(iter(self._played))]
        return rehearsal, arrays

    def trial(self, scenario: Scenario, parts: Parts, release: str = "released", attacked: bool = True) -> Row:
        """`release` is "released", or "dp" to judge the DP baseline on the unperturbed twin instead.

        The row's "scores" hold a row for each attacker and target.
        """
        if dp := release == "dp":
            scenario, parts = load_scenario(scenario, {"sanitizer.method": "none"}), replace(parts, sanitizer=None)
        rehearsal, arrays = self._prepared(scenario, parts)
        experiment, side = rehearsal.experiment, "baseline" if dp else "perturbed"
        custom = experiment.own.custom
        arrays = rehearsal.sanitized(arrays)
        measured = measures.measure(experiment, [arrays])
        found, figures = None, {}
        if measured["steps"] >= LEAST_STEPS:
            data = RunData.of(arrays | rehearsal.afterwards(arrays), release)
            if attacked:
                attackers = [*suited(data.setting.loop), *self.attackers]
                found = attack_data(data, summary.resolved(experiment), attackers)
            if found or not data.diverged:
                figures = _figures(rehearsal, data, found)

        audit, unassessed = experiment.design.audit, None if found else "no attacker was tried"
        row: Row = {
            "verdict": min(audit.verdicts.values(), key=summary.WEAKEST_FIRST.index)
            + ", doubtful" * bool(audit.doubtful)
        }
        if dp:
            row["verdict"] = "DP, void" if summary.beyond_the_bound(rehearsal, measured, side, custom) else "DP"
            warnings = summary.baseline_warnings(rehearsal, measured, custom) + summary.site_warnings(self.site)
            warnings += summary.view_warnings(experiment.site, custom)
            conclusion = found.conclusion if found else conclude(unassessed=unassessed)
        else:
            warnings = summary.release_warnings(rehearsal, measured, custom)
            audits = (make() for make in experiment.audits().values())  # made only if they bear on the conclusion
            verdicts = ({"verdicts": one.verdicts, "doubtful": one.doubtful} for one in audits)
            conclusion = summary.concluded(rehearsal, verdicts, found, warnings, unassessed)
        row |= {"outcome": conclusion.outcome} | figures
        told = found.conclusion.caveats if found else ()  # what this release alone gives away
        warnings = warnings if dp else [caveat for caveat in conclusion.caveats if caveat not in told]
        said = {"reason": conclusion.reason, "warnings": " ".join(warnings), "gives_away": " ".join(told)}
        return row | _costs(rehearsal, measured, dp) | said | {"scores": _scores(found) if found else []}


def _figures(rehearsal: Rehearsal, data: RunData, found: Attack | None) -> Row:
    record = found.record if found else data.record()
    utility = found.utility if found and found.utility else kept_of(record, data.released)
    row = (_skill(found) if found else {}) | _kept(utility)
    if detection := worth.faults_found(rehearsal, record, utility.estimate, data.raw):
        row |= {"faults_found": detection["release"]["found"], "false_alarms": detection["release"]["false_alarms"]}
    return row


def _skill(attacked: Attack) -> Row:
    top, exact = attacked.headline, attacked.exact_summary
    row = {"skill": top.skill.value, "skill_low": top.skill.low, "skill_high": top.skill.high}
    share = min(attacked.variance_share.values()) if attacked.is_linear_and_small else None
    rest = {"exact": exact["share"], "exact_control": exact["control"], "variance_share": share}
    return row | {"attacker": top.attacker, "target": top.target} | rest


def _scores(attacked: Attack) -> list[Row]:
    return [
        {"attacker": name, "target": target, "skill": skill.value, "skill_low": skill.low, "skill_high": skill.high}
        for name, skills in attacked.skills.items()
        for target, skill in zip(attacked.targets, skills)
    ]


def _kept(utility: Utility) -> Row:
    row: Row = {}
    for group, kept in utility.per_step.items():
        daily = utility.daily[group]
        row |= {f"kept_{group}": kept and kept.value, f"kept_{group}_low": kept and kept.low}
        row |= {f"kept_{group}_high": kept and kept.high, f"daily_kept_{group}": daily and daily.value}
    return row | {f"ceiling_{group}": most for group, most in utility.ceiling.items()}


def _costs(rehearsal: Rehearsal, measured: Row, dp: bool) -> Row:
    row, side = {}, "baseline" if dp else "perturbed"
    for name, for_dp in {"true": "dp_actual", "actual": "dp_actual", "baseline": "dp"}.items():
        for group, value in measured["distortion"][for_dp if dp else name]["rms"].items():
            row[f"distortion_{name}_{group}"] = value
    if measured["comfort"]:
        row |= {key: measured["comfort"][side][key] for key in ("discomfort_per_zone", "energy_kwh", "peak_power_kw")}
    row |= {key: getattr(rehearsal.experiment.design, key) for key in ("nonzeros", "links")}
    return row | {
        "saturated_share": measured["saturated_share"][side],
        "withheld_share": 0.0 if dp else measured["withheld_share"],
    }
