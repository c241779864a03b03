"""The one conclusion that every command, report and table gives."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

from ..errors import listing

LEAKS, USELESS, NO_LEAK, NOT_ASSESSED = "leaks", "safe but useless", "no leak found", "not assessed"
GUARANTEED = "guaranteed"
WORST_FIRST = (LEAKS, NOT_ASSESSED, USELESS, NO_LEAK, GUARANTEED)
MAX_SKILL = 0.05
NOTHING_KEPT = 0.01  # kept is a measured figure, so a release that says nothing lands near 0 and not on it


@dataclass(frozen=True)
class Conclusion:
    """`outcome` is "leaks", "safe but useless", "no leak found" or "not assessed", and for a guarantee "guaranteed"."""

    outcome: str
    reason: str
    advice: str
    caveats: tuple[str, ...] = ()

    def __str__(self) -> str:
        return f"{self.outcome.capitalize()}: {self.reason}"

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)


def outcome_of(skill: Mapping[str, Any], budget: float) -> str:
    """The one rule, for a skill's `value` and its limits `low` and `high`.

    It leaks if the value is over the budget and is no luck. It is within the budget if the upper limit is.
    """
    found = _Skill.of(skill)
    if found.value > budget and not found.low <= 0:
        return LEAKS
    return NO_LEAK if found.high <= budget else NOT_ASSESSED


def worst_of(skills: Mapping[str, Mapping[str, Any]], budget: float) -> dict[str, Any] | None:
    """Of a skill for each target, the one that decides, with its `target`. A target that never varies has none."""
    scored = [{**skill, "target": name} for name, skill in skills.items() if not math.isnan(_Skill.of(skill).value)]
    if leaking := [skill for skill in scored if outcome_of(skill, budget) == LEAKS]:
        return max(leaking, key=lambda skill: skill["value"])
    return max(scored, key=lambda skill: skill["high"], default=None)


def conclude(
    *,
    verdicts: Mapping[str, str] | None = None,
    doubtful: Iterable[str] = (),
    skill: Mapping[str, Any] | None = None,
    kept: Mapping[str, float | None] | None = None,
    caveats: Iterable[str] = (),
    unassessed: str | None = None,
    max_skill: float = MAX_SKILL,
) -> Conclusion:
    """Any evidence of a leak decides. Without it, only a finished attack can say that none was found.

    `verdicts` are the audit's, and belong here only if no noise or sanitizer follows the audited network.
    `skill` is that of `worst_of`. `kept` has a figure for each group of outputs, or None where there is nothing to
    learn. `unassessed` says why the attack is missing or partial.
    """
    verdicts, score, outcome = verdicts or {}, _Skill.of(skill), outcome_of(skill or {}, max_skill)
    found = (
        (_leak(score, max_skill) if outcome == LEAKS else _exposed(verdicts))
        or _untried(verdicts, list(doubtful), score, unassessed)
        or (_passed(score, kept, max_skill) if outcome == NO_LEAK else _too_short(score, max_skill))
    )
    return replace(found, caveats=tuple(caveats))


def is_useless(kept: float | None) -> bool:
    """Whether a release keeps nothing, or there was nothing to keep."""
    return kept is None or not kept > NOTHING_KEPT


@dataclass(frozen=True)
class _Skill:
    """NaN stands for a figure that was not measured."""

    value: float
    low: float
    high: float
    target: str

    @classmethod
    def of(cls, skill: Mapping[str, Any] | None) -> _Skill:
        given = skill or {}
        value, low, high = (math.nan if given.get(key) is None else given[key] for key in ("value", "low", "high"))
        return cls(value, low, high, given.get("target") or "the private inputs")


def _leak(skill: _Skill, budget: float) -> Conclusion:
    reason = (
        f"an attacker works out {skill.value:.0%} of what could not be guessed about {skill.target} "
        f"(the budget is {100 * budget:g}%)."
    )
    return Conclusion(LEAKS, reason, "Do not release this. Try the sanitizer scrub, or compare all the methods.")


def _exposed(verdicts: Mapping[str, str]) -> Conclusion | None:
    if bare := [name for name, verdict in verdicts.items() if verdict in ("exposed", "transient")]:
        reason = f"{listing(bare)} can be worked out from the release, if the sensors are exact."
        return Conclusion(LEAKS, reason, "Do not release this. Try the design decouple, or the sanitizer scrub.")
    return None


def _untried(
    verdicts: Mapping[str, str], doubtful: list[str], skill: _Skill, unassessed: str | None
) -> Conclusion | None:
    if unassessed:
        return Conclusion(NOT_ASSESSED, f"{unassessed.rstrip('.')}.", "Do not take this release as safe.")
    if doubtful:
        reason = f"the verdict on {listing(doubtful)} is doubtful."
        return Conclusion(NOT_ASSESSED, reason, "Treat these as exposed until the doubt is settled.")
    if math.isnan(skill.high):
        reason = "no attacker could be scored."
        if verdicts:
            reason = "the audit finds no exact way to work out the targets, but no attacker has been tried."
        return Conclusion(NOT_ASSESSED, reason, "Attack the release with dynveil run before you rely on it.")
    return None


def _too_short(skill: _Skill, budget: float) -> Conclusion:
    most = math.ceil(100 * skill.high) / 100
    reason = (
        f"this record rules out only a skill above {most:.2f} on {skill.target}, and the budget is {budget:g}. "
        f"Attackers reached {round(skill.value, 2) + 0.0:.2f} there."
    )
    remedy = "Use a longer record" if skill.value < budget / 2 else "Use a longer record and more protection"
    return Conclusion(NOT_ASSESSED, reason, f"{remedy}, or release this only if a skill of {most:.2f} is acceptable.")


def _passed(skill: _Skill, kept: Mapping[str, float | None] | None, budget: float) -> Conclusion:
    safe = f"the skill is at most {max(0, skill.high):.2f}, within the budget of {budget:g}"
    useful = {group: share for group, share in (kept or {}).items() if not is_useless(share)}
    if kept and not useful:
        reason = f"{safe}, but the release tells the requester nothing that is not public already."
        return Conclusion(USELESS, reason, "Release other signals, totals over rooms, or longer periods.")
    shares = listing(f"{share:.0%} of {group}" for group, share in useful.items())
    reason = f"{safe}, and the requester keeps {shares}" if useful else safe
    if useless := [group for group, share in (kept or {}).items() if share is not None and group not in useful]:
        reason += f"; the release of {listing(useless)} is useless"
    return Conclusion(NO_LEAK, f"{reason}.", "This is measured against our attackers, so try one of your own as well.")
