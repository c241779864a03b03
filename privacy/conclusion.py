"""The one conclusion that every command, report and table gives."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

from .errors import listing

LEAKS, USELESS, NO_LEAK, NOT_ASSESSED = "leaks", "safe but useless", "no leak found", "not assessed"
WORST_FIRST = (LEAKS, NOT_ASSESSED, USELESS, NO_LEAK)
MAX_SKILL = 0.05
NOTHING_KEPT = 0.01  # kept is a measured figure, so a release that says nothing lands near 0 and not on it
PLAIN = 0.1  # a skill this far above the budget is a leak, however wide its interval
TOO_UNSURE = 0.2  # an interval that reaches this far above the budget cannot rule out a leak


@dataclass(frozen=True)
class Conclusion:
    """`outcome` is "leaks", "safe but useless", "no leak found" or "not assessed"."""

    outcome: str
    reason: str
    advice: str
    caveats: tuple[str, ...] = ()

    def __str__(self) -> str:
        return f"{self.outcome.capitalize()}: {self.reason}"

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)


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
    `skill` holds the headline's `value`, `low` and `high`, and may name its `target`. `kept` has a figure for each
    group of outputs, or None where there is nothing to learn. `unassessed` says why the attack is missing or partial.
    """
    verdicts, score = verdicts or {}, _Skill.of(skill)
    found = (
        _leak(verdicts, score, max_skill)
        or _unknown(verdicts, list(doubtful), score, unassessed, max_skill)
        or _worth(score, kept, max_skill)
    )
    return replace(found, caveats=tuple(caveats))


def is_useless(kept: float | None) -> bool:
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


def _leak(verdicts: Mapping[str, str], skill: _Skill, budget: float) -> Conclusion | None:
    if skill.value > budget + (PLAIN if skill.low <= 0 else 0):
        reason = (
            f"an attacker works out {skill.value:.0%} of what could not be guessed about {skill.target} "
            f"(the budget is {budget:.0%})."
        )
        return Conclusion(LEAKS, reason, "Do not release this. Try the sanitizer scrub, or compare all the methods.")
    if bare := [name for name, verdict in verdicts.items() if verdict in ("exposed", "transient")]:
        reason = f"{listing(bare)} can be worked out from the release, if the sensors are exact."
        return Conclusion(LEAKS, reason, "Do not release this. Try the design decouple, or the sanitizer scrub.")
    return None


def _unknown(
    verdicts: Mapping[str, str], doubtful: list[str], skill: _Skill, unassessed: str | None, budget: float
) -> Conclusion | None:
    if unassessed:
        return Conclusion(NOT_ASSESSED, f"{unassessed.rstrip('.')}.", "Do not take this release as safe.")
    if doubtful:
        reason = f"the verdict on {listing(doubtful)} is doubtful."
        return Conclusion(NOT_ASSESSED, reason, "Treat these as exposed until the doubt is settled.")
    if math.isnan(skill.value):
        reason = "no attacker could be scored."
        if verdicts:
            reason = "the audit finds no exact way to work out the targets, but no attacker has been tried."
        return Conclusion(NOT_ASSESSED, reason, "Attack the release with dynveil run before you rely on it.")
    if skill.value > budget or not skill.high <= budget + TOO_UNSURE:
        reach = "" if math.isnan(skill.high) else f", and may be as high as {skill.high:.2f}"
        reason = f"there are too few days to tell: the attacker's skill is {skill.value:.2f}{reach}."
        return Conclusion(NOT_ASSESSED, reason, "Use a longer record.")
    return None


def _worth(skill: _Skill, kept: Mapping[str, float | None] | None, budget: float) -> Conclusion:
    safe = f"no attacker passed the budget of {budget:.0%}"
    useful = {group: share for group, share in (kept or {}).items() if not is_useless(share)}
    if kept and not useful:
        reason = f"{safe}, but the release tells the requester nothing that is not public already."
        return Conclusion(USELESS, reason, "Release other signals, totals over rooms, or longer periods.")
    shares = listing(f"{share:.0%} of {group}" for group, share in useful.items())
    reason = f"{safe}, and the requester keeps {shares}" if useful else safe
    if useless := [group for group, share in (kept or {}).items() if share is not None and group not in useful]:
        reason += f"; the release of {listing(useless)} is useless"
    advice = "Skill is a lower bound, so try an attacker of your own as well."
    if skill.high > budget:
        advice = f"The skill may be as high as {skill.high:.2f}, which a longer record would settle. {advice}"
    return Conclusion(NO_LEAK, f"{reason}.", advice)
