"""A log under the guarantee: read with no guessing, tested against any counts, and noised."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ...privacy import InfeasibleError, InputError
from ...privacy.checks import Array
from ...privacy.clock import DAY, HOUR
from ...privacy.errors import listing
from ...privacy.guarantee.bound import SHORTEST_CELL
from ...privacy.guarantee.budget import SPANS
from ...privacy.guarantee.effects import Spell
from ...privacy.learn.series import grids_of, mean_of
from ...privacy.noise import NoiseSource
from ..guarantees.channels import Channel, signals_of
from ..guarantees.counted import breach
from ..guarantees.gauge import LUMP_HOURS
from ..guarantees.guarantee import Guarantee
from ..guarantees.limits import LINGERING, width_of, with_defaults
from ..guarantees.whole import Before, Whole, release_whole, tracked
from ..spec.plan import Answers, Hide, Plan, Signal
from ..tables.columns import Column
from ..tables.log import Log
from ..tables.pacing import Uneven
from .fitted import released_columns
from .kinds import misfit
from .measured import Measured
from .outages import DAYS_PER_GAP
from .planning import Names, Planned, planned

NO_ROOM_IS_WARMER = 40.0  # °C, on average
NOTICEABLE = 0.2  # of a bound. In quadrature, it adds 2% to mu.


def read_declared(
    source: Any, roles: Mapping[str, Names | None], dt: float | None, reading: Mapping[str, Any], plan: Plan
) -> Planned:
    """The log in whole days, so that the times of its first and last rows do not go out."""
    if not any(one.kind != "identifier" for *_, one in plan.each_signal()):
        raise plan.error(["rooms"], "a guarantee needs each room's volume and its signals' kinds, and there are none")
    try:
        read = planned(source, roles, dt, reading, plan, guessing=False)
        is_uneven = read.log.row_step is None and not (dt or plan.read.dt) and read.log.dt != SHORTEST_CELL
    except Uneven:
        is_uneven = True
    if is_uneven:  # a step that is guessed from uneven rows would tell how busy they were
        read = planned(source, roles, SHORTEST_CELL, reading, plan, guessing=False)
    log = read.log
    before, after = int(log.clock[0] / log.dt + 1e-6), int((DAY - log.clock[-1]) / log.dt - 1e-6)
    seconds = log.seconds[0] + log.dt * np.arange(-before, len(log.seconds) + after)
    values = np.pad(log.values, ((before, after), (0, 0)), constant_values=np.nan) if before or after else log.values
    return read._replace(
        log=replace(log, values=values, seconds=seconds, offset=np.pad(log.offset, (before, after), "edge"))
    )


def local_seconds(log: Log) -> Array:
    """Each step's time since 1970, by the building's clock."""
    return np.asarray(log.seconds + log.offset)


def stamp_of(log: Log, step: int) -> str:
    """The time of a step, which may be the one after the last."""
    offset = log.offset[min(step, len(log.offset) - 1) :][:1]
    return replace(log, seconds=log.seconds[:1] + step * log.dt, offset=offset).stamps()[0]


def counted_signals(read: Planned) -> tuple[Measured, list[tuple[Channel, Array, Spell]]]:
    """The log with its counts mended, and each bounded signal of a counted room, with its readings and those counts."""
    measured = Measured.of(read._replace(log=replace(read.log, values=read.log.values.copy())), quietly=True)
    mended, seconds = read._replace(log=measured.log), local_seconds(read.log)
    channels, found = signals_of(read.plan, read.log.dt), []
    for room in (room for room in read.plan.rooms.values() if room.count):
        spell = Spell(seconds, mended.values([room.count or ""])[:, 0], mended.values(read.plan.known), read.log.dt)
        for channel in (channels[name] for name in room.signals if channels[name].is_bounded):
            values = mended.values(channel.members)[:, 0]
            within = (channel.signal.least <= values) & (values <= channel.signal.most)
            found.append((channel, np.where(within, values, np.nan), spell))
    return measured, found


@dataclass(frozen=True, eq=False)
class Guarded:
    """`read` is the log that the `whole` release was made from. `raw` has its counts as the true signals mend them."""

    read: Planned
    whole: Whole
    raw: Measured | None = None

    @classmethod
    def of(cls, read: Planned, guarantee: Guarantee, noise: NoiseSource, before: Before | None) -> Guarded:
        """It refuses a bound that the counts show to be wrong."""
        log, raw = read.log, None
        guarantee.require_clock(log)
        if read.counts:
            raw, signals = counted_signals(read)
            if broken := next(
                filter(None, (breach(*one, read.plan.hide or Hide(), len(signals)) for one in signals)), None
            ):
                raise InfeasibleError(f"no guarantee can be given: {broken}")
        made = cls(read, released(read, guarantee, noise, before), raw)
        made._require_celsius()
        if guarantee.names and np.isnan(made.whole.estimate).all():
            raise InfeasibleError("no day of the log has enough readings to go out; it takes about half a day of them")
        return made

    @property
    def guarantee(self) -> Guarantee:
        """With the model that it has learnt."""
        return self.whole.guarantee

    def _require_celsius(self) -> None:
        """Judged by the noised values, so that the refusal is within the guarantee too."""
        means = {one.signal: one.low for one in self.whole.answers if one.question == "mean"}
        for one, noised, scale in zip(self.guarantee.channels, mean_of(self.whole.estimate), self.guarantee.scales):
            if (
                one.signal.kind == "temperature"
                and one.is_bounded
                and not one.signal.unit
                and max(noised, means.get(one.name, 0)) > NO_ROOM_IS_WARMER * scale
            ):
                raise InputError(
                    f"{one.name} is far too warm for a room in degrees Celsius. Give its unit in the plan, as in "
                    '{ kind = "temperature", unit = "f" }'
                )

    @cached_property
    def rows(self) -> slice:
        """Without the empty days at either end."""
        filled = np.flatnonzero(~np.isnan(self.whole.estimate).all(axis=1))
        return slice(filled[0], filled[-1] + 1) if filled.size else slice(0)

    @property
    def columns(self) -> tuple[Column, ...]:
        """Of the channels."""
        return tuple(released_columns(self.read.log.columns, self.guarantee, is_scrubbed=False))

    def outward(self, estimate: Array) -> Array:
        """The values that go out, on all rows."""
        values = self.guarantee.forms().outward(np.nan_to_num(estimate), np.zeros(estimate.shape[1], dtype=bool))
        return np.where(np.isnan(estimate), np.nan, values)

    def beside_counts(self) -> Planned:
        """The log for `scrub`, which must never see the signals. In their place is what a stream would release."""
        estimate = tracked(self.whole, local_seconds(self.read.log), self.read.values(self.read.plan.known))
        read, kinds = self.read, dict(zip(self.guarantee.names, self.guarantee.forms().signals))
        others = [read.log.names.index(name) for name in (*read.counts, *read.plan.known)]
        columns = (*self.columns, *(read.log.columns[j] for j in others))
        log = replace(read.log, columns=columns, values=np.hstack([self.outward(estimate), read.log.values[:, others]]))
        rooms = {
            name: room.model_copy(update={"signals": {own: kinds.pop(own) for own in room.signals if own in kinds}})
            for name, room in read.plan.rooms.items()
        }
        return Planned(log, read.plan.model_copy(update={"rooms": rooms, "signals": kinds}), [], read.notes)

    def warnings(self) -> Iterator[str]:
        """For the owner. They come from the true readings, and so change nothing that goes out."""
        log, gappy, coarse, overlap = self.read.log, [], [], []
        bounded = {name for one in self.guarantee.channels if one.is_bounded for name in one.members}
        for (*_, name), _, signal in self.read.plan.each_signal():
            j = log.names.index(name)
            hourly = max(1, round(LUMP_HOURS * HOUR / log.dt)) if signal.kind == "meter" else 1
            if problem := misfit(signal, log.columns[j], log.values[::hourly, j], hourly * log.dt):
                yield f"{problem}. The guarantee holds, but the release of it may mislead."
            seen = np.flatnonzero(~np.isnan(log.values[:, j]))
            if name in bounded and np.count_nonzero(np.diff(seen) > 1) * DAYS_PER_GAP > 2 * len(
                np.unique(log.day[seen])
            ):
                gappy.append(name)
            if signal.kind == "meter" and self.guarantee.names and _ticks_show(signal, log.values[:, j], log.dt):
                coarse.append(name)
            if signal.effect and (signal.effect.learnt_until or "") >= stamp_of(log, 0)[:10]:
                overlap.append(signal.effect.learnt_until or "")
        if gappy:
            yield (
                f"There are many gaps in {listing(gappy)}. If a sensor reports only while somebody is there, or only "
                "while nobody is, the guarantee does not hold for it until you set switched = true."
            )
        if coarse:
            yield (
                f"The last digit of {listing(coarse)} is too coarse for the guarantee to hold over so long a log. "
                "Raise its most, or release the answers alone."
            )
        if log.changes_only:
            yield (
                "This is a log of changes, so its first and last day are those of a change, which can be a visit. "
                "Export a column that is read at every step with it."
            )
        if overlap:
            yield f"Visits up to {max(overlap)} helped to set the bounds, so the guarantee is only for later ones."


def _ticks_show(meter: Signal, readings: Array, dt: float) -> bool:
    """Whether the ticks that a visit shifts add noticeably to its trace, after the longest average."""
    ticks = float(grids_of(readings[:, None])[0]) / 2 * math.sqrt(len(readings) * dt / HOUR)
    return ticks > NOTICEABLE * width_of(meter) * 2 * LINGERING * math.sqrt(max(SPANS) / 2)


def released(read: Planned, guarantee: Guarantee, noise: NoiseSource, before: Before | None) -> Whole:
    """`release_whole` on a log, with the answers' times written as its rows' are."""
    seconds, stamps = local_seconds(read.log), partial(stamp_of, read.log)
    signals, known = read.values(guarantee.signals), read.values(read.plan.known)
    return release_whole(guarantee, seconds, signals, known, noise, stamps=stamps, before=before)


def guarantee_of(read: Planned, is_guarded: bool) -> Guarantee | None:
    """That of a log which `is_guarded`, or else that of the answers which its plan asks for, if any."""
    if not is_guarded and (read.plan.answers is None or read.plan.answers.questions == []):
        return None
    return Guarantee.of(
        read.plan if is_guarded else _answering_plan(read), read.signals, read.log.dt, read.log.row_step
    )


def _answering_plan(read: Planned) -> Plan:
    """For answers beside a release whose claim is a measured one. So the limits that it lacks may be guessed."""

    def limited(name: str, signal: Signal, in_room: bool) -> Signal:
        with suppress(ValueError):
            return with_defaults(signal, in_room)
        low, high = np.nanmin(values := read.values([name])), np.nanmax(values)
        guess = {"least": float(f"{low - abs(high - low):.1g}"), "most": float(f"{high + abs(high - low) + 1:.1g}")}
        return signal.model_copy(update=guess | signal.model_dump(include={"least", "most"}, exclude_none=True))

    def all_of(signals: dict[str, Signal], in_room: bool) -> dict[str, Signal]:
        return {name: limited(name, signal, in_room) for name, signal in signals.items()}

    plan = read.plan
    rooms = {name: room.model_copy(update={"signals": all_of(room.signals, True)}) for name, room in plan.rooms.items()}
    answers = (plan.answers or Answers()).model_copy(update={"only": True})
    return plan.model_copy(update={"rooms": rooms, "signals": all_of(plan.signals, False), "answers": answers})
