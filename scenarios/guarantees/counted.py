"""Where there are head counts: learn a tighter bound from them, and test a bound against them."""

from __future__ import annotations

import math

import numpy as np

from ...privacy.checks import Array
from ...privacy.clock import DAY
from ...privacy.guarantee.bound import Envelope, cell_of, level_of, noise_for
from ...privacy.guarantee.effects import Estimate, Spell
from ..spec.plan import Effect, Hide
from .channels import Channel

TAIL = 0.025  # of a learnt effect's limits
MARGIN = 2.0  # on its upper limit: walking about gives twice the heat and breath of sitting
FALSE_ALARMS = 0.01  # the chance that a sound bound is refused, over all signals
WHO = {"each person": np.inf, "the first person": 1, "each of the first three people": 3}
TELLING_GAPS = 0.1  # a change in the chance of a gap


def _ratio(spell: Spell, rise: float, memory: float, bound: Envelope, people: int) -> float:
    """The trace of such an effect, in the hours that the counts tell of, over the one that the `bound` allows."""
    cell, hours = cell_of(spell.dt), spell.hours()
    seen = Envelope(tuple((people * rise * (hours | ~hours.any())).tolist()), (memory,), bound.hours)
    return level_of(seen, cell, 0, noise_for(bound, cell, 0)) if rise else 0.0


def breach(channel: Channel, values: Array, spell: Spell, hide: Hide, signals: int) -> str | None:
    """How the counts show, beyond doubt, that a channel's bound is wrong. So many `signals` are tested in all."""
    tail = FALSE_ALARMS / (2 * (len(WHO) + 1) * signals)
    for who, first in WHO.items():
        found = spell.effect(values, first=first)
        if found and (ratio := _ratio(spell, found.limits(tail)[0], found.memory, channel.envelope, hide.people)) > 1:
            return (
                f"the counts show that {who} moves {channel.name} at least {ratio:.1f} times as much as its bound "
                "allows. Check the room's volume and ventilation. If people switch something that moves it, set "
                "switched = true. Or learn its effect with dynveil learn"
            )
    if (gaps := spell.gaps(values)) and gaps.limits(tail)[0] > TELLING_GAPS:
        return f"the gaps of {channel.name} come and go with the people, which no bound covers; set switched = true"
    return None


def learnt(channel: Channel, values: Array, spell: Spell, hide: Hide, scheduled: bool) -> tuple[Effect | None, str]:
    """A bound to take the place of the `channel`'s own, and a sentence on it.

    Air that follows the crowd makes the first person count many times more than the average one. So the bound is on
    the first, unless the room is `scheduled` and the counts do not gainsay that.
    """
    hours, longest = spell.hours(), max(channel.envelope.memory or (np.inf,))
    if not hours.any() or not (each := spell.effect(values, longest=longest)):
        return None, f"{channel.name}: the counts vary on too few days to learn from."
    low, high = each.limits(TAIL)
    seen = f"{channel.name}: each person moves it by {each.rise:.2g} [{low:.2g}, {high:.2g}] an hour"
    if not each.limits(FALSE_ALARMS)[0]:  # counts of the wrong room or time would show no effect either
        return None, f"{seen}. That may be nothing, so the counts cannot be trusted to bound it."

    def ratio(rise: float, memory: float) -> float:
        return _ratio(spell, rise, memory, channel.envelope, hide.people)

    early = filter(None, (spell.effect(values, first=first, longest=longest) for first in (1, 3)))
    usual = ratio(high, each.memory)
    fits: list[Estimate | None] = [each, *(one for one in early if ratio(one.limits(TAIL)[0], one.memory) > usual)]
    if not scheduled or len(fits) > 1:
        fits += spell.first_effects(values, each.memory, longest)
    bounds = [(MARGIN * one.limits(TAIL)[1], one.memory) for one in fits if one]
    rise, memory = max(bounds, key=lambda bound: ratio(*bound))
    is_broken = bool(breach(channel, values, spell, hide, 1))
    if None in fits or (ratio(rise, memory) >= 1 and not is_broken):
        if len(fits) == 1:
            return None, f"{seen}. With its uncertainty, that is no better than the bound it has."
        advice = " If its air and heating do not follow the people, set scheduled = true for the room." * (
            not scheduled
        )
        return None, f"{seen}, but the first person may move it far more, so it keeps its bound.{advice}"
    until = str(np.datetime64(int(spell.seconds[~np.isnan(spell.counts)][-1] // DAY), "D"))
    if is_broken:  # then the quiet hours cannot fall back on it
        effect = Effect(rise=_rounded_up(rise), hours=_rounded_up(max(memory, longest)), learnt_until=until)
        return effect, f"{seen}. That breaks the bound it has, which is loosened for all hours."
    weekdays, weekends = (np.flatnonzero(day).tolist() for day in (hours[:24], hours[-24:]))
    effect = Effect(
        rise=_rounded_up(rise), hours=_rounded_up(memory), weekdays=weekdays, weekends=weekends, learnt_until=until
    )
    return effect, f"{seen}. Its bound becomes {ratio(rise, memory):.2f} times the last, in the busy hours."


def _rounded_up(value: float) -> float:
    """To two digits."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return float(f"{math.ceil(value / unit - 1e-9) * unit:.2g}")
