"""What went out for which period and on which terms, and what that adds up to for one visit."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, field
from itertools import pairwise
from typing import Any

from ...privacy import InfeasibleError
from ...privacy.guarantee.accounting import DELTA, accuracy_of, epsilon_of
from .terms import Terms

SLACK = 1e-9  # of a budget, for rounding


@dataclass
class Period:
    """Steps without a gap, from the time `first` up to `end` in milliseconds, and the stamps of the first and last.

    `by` is the command that released them. `held` counts the steps on which a fallback went out, by cause.
    """

    plan: str
    first: int
    end: int
    first_stamp: str
    last_stamp: str
    by: str
    held: dict[str, int] = field(default_factory=dict)
    answers: int = 0


@dataclass
class Ledger:
    """`clock` is the title of the time, and whether it is dated and zoned. The rest is by plan.

    All rows before the time in `sent` have reached their receiver. `memories` names what the filters have stored.
    """

    terms: dict[str, Terms] = field(default_factory=dict)
    periods: list[Period] = field(default_factory=list)
    clock: tuple[str, bool, bool] | None = None
    sent: dict[str, int] = field(default_factory=dict)
    memories: dict[str, list[str]] = field(default_factory=dict)
    set_aside: dict[str, int] = field(default_factory=dict)

    @classmethod
    def loads(cls, data: bytes) -> Ledger:
        """The reverse of `dumps`."""
        stored = json.loads(data)
        terms = {plan: Terms(**one) for plan, one in stored.pop("terms", {}).items()}
        periods = [Period(**one) for one in stored.pop("periods", [])]
        clock = stored.pop("clock", None)
        return cls(terms, periods, clock and tuple(clock), **stored)

    def dumps(self) -> bytes:
        """As JSON."""
        terms = {plan: vars(one) for plan, one in self.terms.items()}
        return json.dumps(vars(self) | {"terms": terms, "periods": list(map(asdict, self.periods))}).encode()

    def add(self, period: Period) -> None:
        """It joins the period that it follows, if the same command released that on the same terms."""
        for before in self.periods:
            if (before.plan, before.by, before.end) == (period.plan, period.by, period.first):
                before.end, before.last_stamp = period.end, period.last_stamp
                before.answers += period.answers
                for cause, steps in period.held.items():
                    before.held[cause] = before.held.get(cause, 0) + steps
                return
        self.periods.append(period)

    def end(self, plan: str | None = None) -> int | None:
        """The time up to which a plan, or any, has released."""
        return max((one.end for one in self.periods if plan in (None, one.plan)), default=None)

    def refusal(self, terms: Terms, first: int, end: int) -> InfeasibleError | None:
        """Why these times may not go out on these terms. Those that already did would only be repeated."""
        for there in self._stretches(first, end):
            if not there or any(one.plan == terms.plan for one in there):
                continue
            old, total = there[0], _total([terms, *(self.terms[one.plan] for one in there)])
            if total is not None and total <= (terms.most_mu or 0) * (1 + SLACK):
                continue
            why = "Two releases can be averaged, and a claim that is only measured does not cover that"
            if total is not None:
                why = (
                    f"Together they would let anyone tell a visit with an accuracy of {accuracy_of(total):.1%}, and "
                    f"the plan's overall_accuracy allows {accuracy_of(terms.most_mu or 0):.1%}"
                )
            return InfeasibleError(
                f"the period from {old.first_stamp} to {old.last_stamp} went out before, under another plan "
                f"({old.plan}). {why}. Use that plan again, or give only later rows"
            )
        return None

    def together(self, terms: Terms, first: int, end: int) -> float | None:
        """The largest `mu` on these times, over a release on these terms and those of other plans. None if none."""
        others = ({one.plan for one in there} - {terms.plan} for there in self._stretches(first, end))
        totals = (_total([terms, *map(self.terms.__getitem__, plans)]) for plans in others if plans)
        return max(filter(None, totals), default=None)

    def _stretches(self, first: float, end: float) -> Iterator[list[Period]]:
        """For each stretch between the periods' edges, those that cover it."""
        edges = {first, end, *(edge for one in self.periods for edge in (one.first, one.end) if first < edge < end)}
        for start, _ in pairwise(sorted(edges)):
            yield [one for one in self.periods if one.first <= start < one.end]

    def summary(self) -> dict[str, Any]:
        """In JSON's types. The worst visit is None if nothing was guaranteed.

        A visit in the hours around a change of plan is under the plans on both sides, unless their noise is the same.
        """
        stretches = [[self.terms[one.plan] for one in there] for there in self._stretches(-math.inf, math.inf) if there]
        within = [total for there in stretches if (total := _total(there)) is not None]
        across = [total for pair in pairwise(stretches) if (total := _across(*pair)) is not None]
        worst = max(within, default=None)
        return {
            "format": "dynveil-ledger",
            "format_version": 1,
            "periods": [self._described(one) for one in sorted(self.periods, key=lambda one: one.first)],
            "all_guaranteed": bool(stretches) and len(within) == len(stretches),
            "worst_visit": None if worst is None else _loss(worst),
            "worst_visit_at_a_change": _loss(max(across)) if worst and max(across, default=0) > worst else None,
            "set_aside": self.set_aside,
        }

    def _described(self, period: Period) -> dict[str, Any]:
        terms = self.terms[period.plan]
        return {
            "first": period.first_stamp,
            "last": period.last_stamp,
            "steps": round((period.end - period.first) / 1000 / terms.dt),
            "plan": period.plan,
            "by": period.by,
            "claim": terms.claim,
            "reads_counts": terms.reads_counts,
            "accuracy": None if terms.mu is None else accuracy_of(terms.mu),
            "signals": terms.names,
            "answers": period.answers,
            "held_back": period.held,
        }


def _loss(mu: float) -> dict[str, float]:
    return {"mu": mu, "accuracy": accuracy_of(mu), "epsilon": epsilon_of(mu), "delta": DELTA}


def _total(releases: Sequence[Terms]) -> float | None:
    """Releases of one period add in mu squared. One that is only measured leaves no guarantee."""
    mus = [one.mu for one in releases if one.mu is not None]
    return math.hypot(*mus) if len(mus) == len(releases) else None


def _across(before: list[Terms], after: list[Terms]) -> float | None:
    """A release that goes on with the same noise counts once."""
    new = list(after)
    for one in before:
        same = [other for other in new if other.fingerprint == one.fingerprint]
        if same:
            new.remove(same[0])
    return _total([*before, *new])
