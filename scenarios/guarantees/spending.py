"""Which questions each channel is asked, and what the answers and the series spend of the budget."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...privacy.checks import Array
from ...privacy.guarantee.accounting import mu_of
from ...privacy.guarantee.budget import expected_kept, groups_of, shares_of
from ...privacy.guarantee.tallies import (
    BREAK,
    FROZEN,
    MEAN,
    MISSING,
    OUT_OF_RANGE,
    QUESTIONS,
    TOTAL,
    Questions,
    cost_of,
)
from ..spec.plan import Answers, Hide
from .channels import Channel
from .limits import reach_of, typical_of

# The share of the budget that each answer asks for. At the default guarantee, mu² = 1.1 and a reach of 8 hours,
# a share s gives a count of hours an error of 8 / sqrt(1.1 s).
OUTSIDE = 0.09  # 25 hours
FAULT = 0.03  # 44 hours, so that a fault of ten days stands 5 errors clear of none
BOUNDED_MEAN, OTHER_MEAN = 0.005, 0.02  # about 0.06 K in a hall, and 8% of a damper's range, over 28 days
CONSUMPTION = 0.4  # 5% of a 28-day total, where the mean use is a third of the most
RESTS = ("percent", "power", "switch")  # these stand at their least value for days while all is well


class Spending(NamedTuple):
    """The shares of `mu` squared: for each channel's series, and for each question and channel. `spans` are of `W`."""

    series: Array
    spans: Array
    answers: Array


def groups_in(channels: Sequence[Channel]) -> Array:
    """The channels that spend one share together. Those with no bound all rest on the visit's reach."""
    return groups_of([one.signal.kind * one.is_bounded for one in channels], [one.rooms for one in channels])


def spent(channels: Sequence[Channel], series: Array, answers: Array) -> tuple[float, float]:
    """The shares of the budget that the series and the answers take together."""
    groups = groups_in(channels)
    worst = np.zeros((2, groups.max() + 1))
    for part, shares in zip(worst, (series, cost_of(answers))):
        np.maximum.at(part, groups, shares)
    return float(worst[0].sum()), float(worst[1].sum())


def spending_of(channels: Sequence[Channel], hide: Hide, asked: Answers) -> Spending:
    """The answers take what they ask for, up to the plan's `share`, and the series the rest."""
    wishes = np.array([_wishes(one, asked) for one in channels]).T
    none = np.zeros(len(channels))
    need = spent(channels, none, wishes)[1]
    share = 1.0 if asked.only else min(need, asked.share)
    answers = wishes * share / (need or 1)
    if asked.only:
        return Spending(none, none, answers)
    mu, envelopes = mu_of(hide.max_accuracy), [one.envelope for one in channels]
    typicals, worths = [typical_of(one.signal) for one in channels], [one.signal.worth for one in channels]
    series = (1 - share) * shares_of(envelopes, typicals, worths, groups_in(channels), mu * (1 - share) ** 0.5)
    spans = [span for _, span in map(expected_kept, envelopes, typicals, (mu * series**0.5).tolist())]
    return Spending(series, np.array(spans), answers)


def asked_of(channel: Channel, asked: Answers) -> list[str]:
    """The questions that its kind calls for, among those that the plan wants."""
    kind = channel.signal.kind
    called_for = {
        "mean": kind not in ("meter", "category"),
        "total": kind == "meter",
        "hours_outside": bool(channel.signal.band),
        "hours_frozen": kind not in ("meter", "category"),
    }
    wanted = QUESTIONS if asked.questions is None else asked.questions
    return [question for question in QUESTIONS if question in wanted and called_for.get(question, True)]


def _wishes(channel: Channel, asked: Answers) -> list[float]:
    questions = asked_of(channel, asked)
    if "mean" in questions:  # it is of the hours that have readings
        questions += ["hours_missing", "hours_out_of_range"]
    mean = BOUNDED_MEAN if channel.is_bounded else CONSUMPTION if channel.signal.kind == "power" else OTHER_MEAN
    wishes = (mean, CONSUMPTION, OUTSIDE, FAULT * (1 + BREAK) ** 2, FAULT, FAULT)
    return [wish * (question in questions) for question, wish in zip(QUESTIONS, wishes)]


def questions_of(channels: Sequence[Channel], shares: Array, hide: Hide, dt: float) -> Questions:
    """With the noise that these `shares` call for."""
    moved = np.full(shares.shape, reach_of(hide, dt))  # the most that a visit moves each sum by
    moved[[MEAN, TOTAL]] = [one.envelope.area(dt) for one in channels]
    moved[FROZEN] *= 1 + BREAK
    # In a pool, sensors can go from missing to wild while it leaves its band, so one of these two pays for both.
    moved[[MISSING, OUT_OF_RANGE]] *= [one.part * 2**0.5 if len(one.members) > 1 else 1 for one in channels]
    spreads = moved / (mu_of(hide.max_accuracy) * np.sqrt(np.where(shares > 0, shares, np.nan)))
    signals = [one.signal for one in channels]
    band = np.array([one.band or (-np.inf, np.inf) for one in signals]).T
    resting = np.array([one.least if one.kind in RESTS else np.nan for one in signals])
    return Questions(spreads, band, resting, *np.array([(one.least, one.most) for one in signals], dtype=float).T)
