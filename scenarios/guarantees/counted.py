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
TELLING_GAPS = 0.1  # a change in the chance of a gap


def _ratio(spell: Spell, rise: float, memory: float, bound: Envelope, people: int) -> float:
    """The trace of such an effect, in the hours that the counts tell of, over the one that the `bound` allows."""
    cell, hours = cell_of(spell.dt), spell.hours()
    seen = Envelope(tuple((people * rise * (hours | ~hours.any())).tolist()), (memory,), bound.hours)
    return level_of(seen, cell, 0, noise_for(bound, cell, 0)) if rise else 0.0


def breach(channel: Channel, values: Array, spell: Spell, hide: Hide, signals: int) -> str | None:
    """How the counts show, beyond doubt, that a channel's bound is wrong. So many `signals` are tested in all."""
    tail = FALSE_ALARMS / (6 * signals)
    for who, found in (("each person", spell.effect(values)), ("the first person", spell.effect(values, first=True))):
        if found and (ratio := _ratio(spell, found.limits(tail)[0], found.memory, channel.envelope, hide.people)) > 1:
            return (
                f"the counts show that {who} moves {channel.name} at least {ratio:.1f} times as much as its bound "
                "allows. Check the room's volume and ventilation. If people switch something that moves it, set "
                "switched = true. Or learn its effect with dynveil learn"
            )
    if (gaps := spell.gaps(values)) and gaps.limits(tail)[0] > TELLING_GAPS:
        return f"the gaps of {channel.name} come and go with the people, which no bound covers; set switched = true"
    return None


def learnt(channel: Channel, values: Array, spell: Spell, hide: Hide) -> tuple[Effect | None, str]:
    """A bound to take the place of the `channel`'s own, and a sentence on it."""
    hours, longest = spell.hours(), max(channel.envelope.memory or (np.inf,))
    each, first = (spell.effect(values, first=own, longest=longest) for own in (False, True))
    if each is None or not hours.any():
        return None, f"{channel.name}: the counts vary on too few days to learn from."

    def upper(found: Estimate, margin: float) -> tuple[float, float]:
        return margin * found.limits(TAIL)[1], found.memory

    def ratio(rise: float, memory: float) -> float:
        return _ratio(spell, rise, memory, channel.envelope, hide.people)

    bounds = [upper(each, MARGIN)]
    # Ventilation that follows the crowd, and whatever presence switches, make the first person count for more.
    if first and ratio(first.limits(TAIL)[0], first.memory) > ratio(each.rise, each.memory):
        bounds.append(upper(first, MARGIN))
    rise, memory = max(bounds, key=lambda bound: ratio(*bound))
    low, high = each.limits(TAIL)
    seen = f"{channel.name}: each person moves it by {each.rise:.2g} [{low:.2g}, {high:.2g}] an hour"
    if not each.limits(FALSE_ALARMS)[0]:  # counts of the wrong room or time would show no effect either
        return None, f"{seen}. That may be nothing, so the counts cannot be trusted to bound it."
    if ratio(rise, memory) >= 1 and not breach(channel, values, spell, hide, 1):
        return None, f"{seen}. With its uncertainty, that is no better than the bound it has."
    effect = Effect(
        rise=_rounded_up(rise),
        hours=_rounded_up(memory),
        weekdays=np.flatnonzero(hours[:24]).tolist(),
        weekends=np.flatnonzero(hours[-24:]).tolist(),
        learnt_until=str(np.datetime64(int(spell.seconds[~np.isnan(spell.counts)][-1] // DAY), "D")),
    )
    whose = ", and the first person by more" * (len(bounds) > 1)
    return effect, f"{seen}{whose}. Its bound becomes {ratio(rise, memory):.2f} times the last, in the busy hours."


def _rounded_up(value: float) -> float:
    """To two digits."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return float(f"{math.ceil(value / unit - 1e-9) * unit:.2g}")
