"""The figures of a guarantee, for a summary and a statement. They come from the plan and the noised values alone."""

from __future__ import annotations

from typing import Any

from ...privacy.guarantee.accounting import DELTA, accuracy_of, epsilon_of
from ...privacy.guarantee.budget import expected_kept
from .guarantee import Guarantee
from .limits import reach_of, typical_of

GROUPS = (2, 5, 10)
WORKING_DAYS = 20  # of a month


def terms_of(guarantee: Guarantee, overall_mu: float | None = None) -> dict[str, Any]:
    """A larger group leaves a trace that is larger in proportion, and visits on other days add as releases do.

    `overall_mu` is the level over all releases of these days, where a ledger knows of others.
    """
    mu, hide = guarantee.mu, guarantee.hide
    series, answers = guarantee.spent
    dates = [one.signal.effect.learnt_until or "" for one in guarantee.channels if one.signal.effect]
    return {
        "people": hide.people,
        "hours": hide.hours,
        "reach_hours": reach_of(hide, guarantee.dt),
        "mu": mu,
        "accuracy": accuracy_of(mu),
        "epsilon": epsilon_of(mu),
        "delta": DELTA,
        "overall_accuracy": overall_mu and accuracy_of(overall_mu),
        "shares": {"series": series, "answers": answers},
        "groups": {size: accuracy_of(mu * size / hide.people) for size in GROUPS if size > hide.people},
        "every_day": {"days": WORKING_DAYS, "accuracy": accuracy_of(mu * WORKING_DAYS**0.5)},
        "learnt_until": max(dates, default="") or None,
        "period_days": guarantee.asked.period_days,
        "volumes": {name: room.volume for name, room in guarantee.plan.rooms.items() if room.volume},
        "channels": {
            one.name: {
                "kind": one.signal.kind,
                "members": one.members,
                "is_total": one.scale != 1,
                "range": [one.outward.least, one.outward.most],
                "basis": one.basis,
                "rise": max(one.envelope.rise),
                "memory": one.envelope.memory and max(one.envelope.memory),
                "share": share,
                "span_hours": span,
                "says_little": not share
                or expected_kept(one.envelope, typical_of(one.signal), mu * share**0.5)[0] <= 0,
                "edge": edge if one.signal.band else None,
            }
            for one, share, span, edge in zip(guarantee.channels, *guarantee.spending[:2], guarantee.questions.edge)
        },
    }
