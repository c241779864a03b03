"""What goes out under a guarantee: each signal or pool, with the bound on a visit's trace in it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...privacy.errors import listing
from ...privacy.guarantee.bound import Envelope
from ..spec.plan import Hide, Plan, Signal
from .limits import RISE, envelope_of, reach_of, width_of

NO_BOUND = "range"
BASES = ("learnt", "stated", "ventilation", "volume", NO_BOUND)  # from the most assumed to the least


@dataclass(frozen=True)
class Channel:
    """The mean of its `members`, which goes out times `scale`. A meter's channel is its use per hour.

    `signal` and `envelope` are of that mean. `basis`, one of the `BASES`, says what the envelope rests on.
    `part` is the greatest share of the members that are in one room.
    """

    name: str
    signal: Signal
    members: tuple[str, ...]
    rooms: frozenset[str]
    envelope: Envelope
    basis: str
    part: float = 1.0
    scale: float = 1.0

    @property
    def is_bounded(self) -> bool:
        """Whether its envelope rests on more than its range."""
        return self.basis != NO_BOUND

    @property
    def outward(self) -> Signal:
        """The kind and limits of what goes out."""
        one = self.signal
        ends = {key: self.scale * getattr(one, key) for key in ("least", "most")}
        return one.model_copy(update=ends | {"band": one.band and [self.scale * end for end in one.band]})


def channels_of(plan: Plan, order: Sequence[str], dt: float) -> list[Channel]:
    """The signals in this `order`, and then the pools. The plan has its defaults, and names its columns exactly."""
    alone = signals_of(plan, dt)
    pooled = {name for pool in plan.pools.values() if not pool.also_alone for name in pool.mean + pool.total}
    return [alone[name] for name in order if name not in pooled] + list(_pools(plan, alone, dt))


def signals_of(plan: Plan, dt: float) -> dict[str, Channel]:
    """Each of the plan's signals as a channel of its own."""
    hide, alone = plan.hide or Hide(), {}
    has_series = not (plan.answers and plan.answers.only)
    for place, room, signal in plan.each_signal():
        try:
            found = envelope_of(signal, plan.rooms.get(room or ""), hide)
        except ValueError as problem:
            raise plan.error(place, problem) from None
        if room and not found and signal.kind in RISE and not signal.switched and has_series:
            raise plan.error(("rooms", room), f"a guarantee for {place[-1]!r} needs this room's volume in m³")
        rooms = frozenset([room] if room else ["", *plan.rooms])  # a signal of no one room may answer to any
        alone[place[-1]] = Channel(place[-1], signal, place[-1:], rooms, *(found or _at_mercy(signal, hide, dt)))
    return alone


def _at_mercy(signal: Signal, hide: Hide, dt: float) -> tuple[Envelope, str]:
    return Envelope((width_of(signal),), None, reach_of(hide, dt)), NO_BOUND


def _pools(plan: Plan, alone: dict[str, Channel], dt: float) -> Iterator[Channel]:
    for name, pool in plan.pools.items():
        members = [alone[member] for member in pool.mean + pool.total]
        if name in alone:
            raise plan.error(("pools", name), "a signal has this name too; choose another")
        if len(kinds := {(one.signal.kind, one.signal.unit or "c") for one in members}) > 1:
            mixed = listing(sorted(f"{kind} ({unit})" if kind == "temperature" else kind for kind, unit in kinds))
            raise plan.error(("pools", name), f"a pool takes signals of one kind and unit, but this has {mixed}")
        if members[0].signal.kind == "category":
            raise plan.error(("pools", name), "a category has no mean or total")
        scale = len(members) if pool.total else 1
        made = pool_of(name, members, plan.hide or Hide(), dt)
        band = pool.band and [end / scale for end in pool.band]
        yield replace(made, signal=made.signal.model_copy(update={"band": band}), scale=scale)


def pool_of(name: str, members: Sequence[Channel], hide: Hide, dt: float) -> Channel:
    """A visitor moves the members in one room only, so the mean by that part of the worst member's bound."""
    signals = [one.signal for one in members]
    ends = {"least": min(one.least or 0 for one in signals), "most": max(one.most or 0 for one in signals)}
    signal = signals[0].model_copy(update=ends | {"effect": None, "band": None, "usual": None, "spread": None})
    if signal.kind == "switch":
        signal = Signal(kind="other", resolution=0.01, least=signal.least, most=signal.most)
    whole, basis = _at_mercy(signal, hide, dt)
    if all(one.is_bounded for one in members):
        rise, memory = (
            tuple(np.max(np.broadcast_arrays(*(getattr(one.envelope, key) for one in members)), axis=0).tolist())
            for key in ("rise", "memory")
        )
        whole, basis = Envelope(rise, memory, hide.hours), min((one.basis for one in members), key=BASES.index)
    rooms = frozenset[str]().union(*(one.rooms for one in members))
    part = max(sum(room in one.rooms for one in members) for room in rooms) / len(members)
    envelope = replace(whole, rise=tuple(part * rise for rise in whole.rise))
    return Channel(name, signal, tuple(one.name for one in members), rooms, envelope, basis, part)
