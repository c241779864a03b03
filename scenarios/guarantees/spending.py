"""Which questions each channel is asked, and what the answers and the series spend of the budget."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...privacy.checks import Array
from ...privacy.guarantee.accounting import mu_of
from ...privacy.guarantee.budget import SPANS, expected_kept, groups_of, shares_of
from ...privacy.guarantee.spells import BREAK
from ...privacy.guarantee.tallies import (
    DEAD,
    FROZEN,
    LEAST_CO2,
    MEAN,
    MISSING,
    OUT_OF_RANGE,
    OUTSIDE,
    QUESTIONS,
    TOTAL,
    Questions,
    cost_of,
)
from ..spec.plan import Answers, Hide
from .channels import Channel
from .limits import reach_of, typical_of, width_of

# The share of the budget that each answer asks for. At the default guarantee, mu² = 1.1 and a reach of 8 hours,
# a share s gives a count of hours an error of 8 / sqrt(1.1 s).
BAND = 0.09  # 25 hours
FAULT = 0.03  # 44 hours, so that a fault of ten days stands 5 errors clear of none
BOUNDED_MEAN, OTHER_MEAN = 0.005, 0.02  # about 0.06 K in a hall, and 8% of a damper's range, over 28 days
CONSUMPTION = 0.4  # 5% of a 28-day total, where the mean use is a third of the most
RESTS = ("percent", "power", "switch")  # these stand at their least value for days while all is well
# Widths, in a signal's typical spreads. benchmarks/answers.py shows what others would give on simulated rooms.
WIDEST_EDGE = 3.0  # of the ramp at a band's end
STILL, OTHER_STILL = {"temperature": 0.4}, 0.2  # a quiet room moves by more than this, and a frozen sensor does not
DRIFT_SPAN = 16.0  # hours. Where nothing of a signal's own course can be kept, its slow faults still can.
MOST_MOVED = 2.0  # times the reach. A flag that a visit can move by more costs too much, unless the plan asks for it.
BLUR = 0.01  # the most of all hours that a ramp one spread wide miscounts in a normal signal: max(phi') / 24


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


def spending_of(channels: Sequence[Channel], hide: Hide, asked: Answers, dt: float) -> Spending:
    """The answers take what they ask for, up to the plan's `share`, and the series the rest."""
    wishes = np.array([_wishes(one, asked, reach_of(hide, dt), dt) for one in channels]).T
    none = np.zeros(len(channels))
    need = spent(channels, none, wishes)[1]
    share = 1.0 if asked.only else min(need, asked.share)
    answers = wishes * share / (need or 1)
    if asked.only:
        return Spending(none, none, answers)
    mu, envelopes = mu_of(hide.max_accuracy), [one.envelope for one in channels]
    typicals, groups = [typical_of(one.signal) for one in channels], groups_in(channels)

    def kept(group: int, part: float) -> float:
        own, level = np.flatnonzero(groups == group).tolist(), mu * (part * (1 - share)) ** 0.5
        return sum(channels[j].signal.worth * expected_kept(envelopes[j], typicals[j], level)[0] for j in own)

    series = (1 - share) * shares_of(kept, groups.max() + 1)[groups]
    expected = map(expected_kept, envelopes, typicals, (mu * series**0.5).tolist())
    return Spending(series, np.array([_span_of(one, *own) for one, own in zip(channels, expected)]), answers)


def _span_of(channel: Channel, kept: float, best: float) -> float:
    """The `best` span, which would keep so much, unless a longer one is called for."""
    if channel.signal.kind == "meter":  # a visit shifts every later tick of its last digit, and this evens that out
        return max(SPANS)
    return best if kept > 0 or not channel.is_bounded else DRIFT_SPAN


def asked_of(channel: Channel, asked: Answers, reach: float, dt: float) -> list[str]:
    """The questions that its kind calls for, among those that the plan wants."""
    kind, moved = channel.signal.kind, _flags_moved(channel, reach, dt)
    called_for = {
        "mean": kind not in ("meter", "category"),
        "total": kind == "meter",
        "hours_outside": bool(channel.signal.band),
        "hours_frozen": kind not in ("meter", "category"),
        "hours_dead": kind == "co2" and channel.is_bounded,
    }
    cheap = [question for question in QUESTIONS if moved.get(question, 0) <= MOST_MOVED * reach]
    wanted = cheap if asked.questions is None else asked.questions
    return [question for question in QUESTIONS if question in wanted and called_for.get(question, True)]


def _wishes(channel: Channel, asked: Answers, reach: float, dt: float) -> list[float]:
    questions = asked_of(channel, asked, reach, dt)
    if "mean" in questions:  # it is of the hours that have readings
        questions += ["hours_missing", "hours_out_of_range"]
    mean = BOUNDED_MEAN if channel.is_bounded else CONSUMPTION if channel.signal.kind == "power" else OTHER_MEAN
    wishes = {"mean": mean, "total": CONSUMPTION, "hours_outside": BAND}
    wishes |= {
        flag: FAULT * min(hours / reach, MOST_MOVED) ** 2 for flag, hours in _flags_moved(channel, reach, dt).items()
    }
    return [wishes.get(question, FAULT) * (question in questions) for question in QUESTIONS]


def _still_of(channel: Channel) -> float:
    if not channel.is_bounded:
        return 0.0
    return STILL.get(channel.signal.kind, OTHER_STILL) * typical_of(channel.signal).spread


def _edge_of(channel: Channel, reach: float, dt: float) -> float:
    """So wide that a visit moves the count by its `reach`, unless that would blur the band away."""
    if not channel.is_bounded:
        return 0.0
    return min(channel.envelope.area(dt) / reach, WIDEST_EDGE * typical_of(channel.signal).spread)


def _ramped(channel: Channel, width: float, dt: float) -> float:
    """The hours by which a visit moves a count with such a ramp. A reading's weight has one as wide as its range."""
    return channel.envelope.area(dt) * (1 / width + 1 / width_of(channel.signal))


def _flags_moved(channel: Channel, reach: float, dt: float) -> dict[str, float]:
    """The most that a visit moves the frozen hours by, and the dead ones."""
    if not channel.is_bounded:
        return {"hours_frozen": reach * (1 + BREAK), "hours_dead": reach}
    return {"hours_frozen": _ramped(channel, _still_of(channel), dt), "hours_dead": _ramped(channel, LEAST_CO2, dt)}


def _band_of(channel: Channel) -> tuple[float, float]:
    """A reading on an end is inside, so a ramp's middle lies half a digit further out. The range's ends have none."""
    signal = channel.signal
    low, high = signal.band or (-np.inf, np.inf)
    if not channel.is_bounded:
        return low, high
    assert signal.least is not None and signal.most is not None
    half = (signal.resolution or 0) / 2
    return low - half if low > signal.least else -np.inf, high + half if high < signal.most else np.inf


def questions_of(channels: Sequence[Channel], shares: Array, hide: Hide, dt: float) -> Questions:
    """With the noise that these `shares` call for."""
    reach, signals = reach_of(hide, dt), [one.signal for one in channels]
    edges = np.array([_edge_of(one, reach, dt) for one in channels])
    moved = np.full(shares.shape, reach)  # the most that a visit moves each sum by
    moved[[MEAN, TOTAL]] = [one.envelope.area(dt) for one in channels]
    moved[OUTSIDE] = [_ramped(one, edge, dt) if edge else reach for one, edge in zip(channels, edges.tolist())]
    moved[[FROZEN, DEAD]] = np.transpose([list(_flags_moved(one, reach, dt).values()) for one in channels])
    # In a pool, sensors can go from missing to wild while it leaves its band, so one of these two pays for both.
    moved[[MISSING, OUT_OF_RANGE]] *= [one.part * 2**0.5 if len(one.members) > 1 else 1 for one in channels]
    return Questions(
        spreads=moved / (mu_of(hide.max_accuracy) * np.sqrt(np.where(shares > 0, shares, np.nan))),
        band=np.array(list(map(_band_of, channels))).T,
        resting=np.array([one.least if one.kind in RESTS else np.nan for one in signals]),
        least=np.array([one.least for one in signals], dtype=float),
        most=np.array([one.most for one in signals], dtype=float),
        edge=edges,
        still=np.array(list(map(_still_of, channels))),
        blur=BLUR * (edges / [typical_of(one).spread for one in signals]) ** 2,
    )
