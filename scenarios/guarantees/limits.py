"""What is assumed of each kind of signal before any reading is seen. A guarantee may guess nothing from the log."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...privacy.checks import Array
from ...privacy.guarantee.bound import Envelope
from ...privacy.guarantee.budget import Typical
from ..spec.plan import Hide, Room, Signal

WATTS, BREATH = 150.0, 0.006  # the heat of one person, and their litres of CO2 a second: brisk office work
AIR = 1206.0  # J/(m³ K)
MASS = 5.0  # air, furniture and the walls' surfaces together hold at least this many times the air's heat
RISE = {"temperature": WATTS * 3600 / (MASS * AIR), "co2": BREATH * 3600 * 1000}  # K m³/h and ppm m³/h
MEMORY = {"temperature": 4.0, "co2": 8.0}  # hours, at most, with the ventilation off
AIR_SHARE = {"temperature": 1 / MASS, "co2": 1.0}  # of the effect that one change of air takes along
LINGERING = 4.0  # hours for which a visit is taken to go on changing readings that have no bound
RANGES = {"temperature": (0.0, 45.0), "co2": (0.0, 5000.0), "percent": (0.0, 100.0)}
OUT_OF_ROOMS = (-40.0, 120.0)  # a temperature outdoors or in a pipe
USUAL = {"temperature": 22.0, "co2": 450.0}
TYPICAL = {
    "temperature": Typical(0.6, 24.0, 0.2),
    "co2": Typical(100.0, 3.0),
}  # these steer the budget and the smoother
OTHER_SPREAD, OTHER_MEMORY = 0.15, 6.0  # a share of the range, and hours
OFFICE_HOURS = range(8, 18)  # unless the plan says when it airs a room
QUIET = 0.3  # of its spread in those hours, CO2 is taken to move in the others
DEGREES = {"f": (32.0, 1.8), "k": (273.15, 1.0)}  # at 0 °C, and per kelvin


def in_unit(signal: Signal, celsius: float) -> float:
    """A temperature in the signal's unit. Other kinds have none, and stay as they are."""
    zero, degree = DEGREES.get(signal.unit or "", (0.0, 1.0))
    return zero + degree * celsius


def degree_of(signal: Signal) -> float:
    """A kelvin in the signal's unit."""
    return DEGREES.get(signal.unit or "", (0.0, 1.0))[1]


def unit_of(signal: Signal) -> str:
    """Of a difference in it, as far as its kind tells."""
    return "°F" if signal.unit == "f" else {"temperature": "K", "co2": "ppm"}.get(signal.kind, "")


def with_defaults(signal: Signal, in_room: bool) -> Signal:
    """With its kind's range and a fine resolution, where the plan gives none. A `ValueError` says what is lacking."""
    found: dict[str, Any] = {}
    if signal.kind in ("switch", "category"):
        values = signal.values or [0.0, 1.0] * (signal.kind == "switch")
        if len(set(values)) < 2:
            raise ValueError("under a guarantee, this needs its values, such as values = [0, 1, 2]")
        return signal.model_copy(update={"values": values, "least": min(values), "most": max(values)})
    if signal.kind in RANGES:
        ends = OUT_OF_ROOMS if signal.kind == "temperature" and not in_room else RANGES[signal.kind]
        found = {"least": in_unit(signal, ends[0]), "most": in_unit(signal, ends[1])}
    elif signal.kind != "other":
        found = {"least": 0.0}
    found |= signal.model_dump(include={"least", "most"}, exclude_none=True)
    if lacking := [key for key in ("least", "most") if key not in found]:
        what = "its greatest use in an hour" if signal.kind == "meter" else "the range of its readings"
        raise ValueError(f"under a guarantee, this needs {' and '.join(lacking)}: {what}, from the equipment's rating")
    if found["least"] >= found["most"]:
        raise ValueError(f"its range would be {found['least']:g} to {found['most']:g}; give both least and most")
    found["resolution"] = signal.resolution or 10.0 ** math.floor(math.log10((found["most"] - found["least"]) / 1000))
    return signal.model_copy(update=found)


def width_of(signal: Signal) -> float:
    """Of its range."""
    assert signal.least is not None and signal.most is not None
    return signal.most - signal.least


def usual_of(signal: Signal) -> Array:
    """The guess of it for each hour of the week that is made before any reading."""
    assert signal.least is not None and signal.most is not None
    guess = in_unit(signal, USUAL.get(signal.kind, math.nan))
    guess = guess if signal.least <= guess <= signal.most else signal.least + width_of(signal) / 2
    return np.asarray(
        np.clip(_over_the_week(guess if signal.usual is None else signal.usual), signal.least, signal.most)
    )


def typical_of(signal: Signal) -> Typical:
    """How much there is to keep, as far as the plan tells."""
    usual = TYPICAL.get(signal.kind, Typical(OTHER_SPREAD * width_of(signal), OTHER_MEMORY))
    spreads = _over_the_week(signal.spread or usual.spread * degree_of(signal))
    return Typical(
        float(np.sqrt(np.mean(spreads**2))), usual.memory, 0.0 if isinstance(signal.usual, list) else usual.daily
    )


def activity_of(signal: Signal, envelope: Envelope) -> Array:
    """How much it moves in each hour of the week, with a mean square of one. A room is aired while it is in use."""
    found = _over_the_week(signal.spread or 1.0)
    if signal.kind == "co2" and not isinstance(signal.spread, list):
        memory = np.broadcast_to(envelope.memory or 1.0, 168)
        office = _over_the_week([hour in OFFICE_HOURS for hour in range(48)])
        found = np.where(memory < memory.max() if np.ptp(memory) else office, 1, QUIET)
    return np.asarray(found / np.sqrt(np.mean(found**2)))


def _over_the_week(given: float | Sequence[float]) -> Array:
    days = np.broadcast_to(np.array(given, dtype=float), 48).reshape(2, 24)
    return np.repeat(days, [5, 2], axis=0).ravel()


def reach_of(hide: Hide, dt: float) -> float:
    """The hours of readings that a visit can change, in whole steps. It touches one step more than it fills."""
    steps = (hide.reach_hours or hide.hours + LINGERING) * 3600 / dt, hide.hours * 3600 / dt + 1
    return math.ceil(max(steps) - 1e-9) * dt / 3600


def envelope_of(signal: Signal, room: Room | None, hide: Hide) -> tuple[Envelope, str] | None:
    """The bound on the visitors' trace, and what it rests on. None if there is none but the signal's range."""
    physical, effect = _physical(signal, room), signal.effect
    if effect is None:
        basis = "ventilation" if room and max(_air_changes(room)) else "volume"
        return (_envelope(physical, hide), basis) if physical else None
    days = [effect.weekdays] * 5 + [effect.weekends] * 2
    holds = [hour in (hours or ()) or days[0] is days[-1] is None for hours in days for hour in range(24)]
    if not physical and not all(holds):
        raise ValueError("its effect holds only in some hours, and for the others it takes the room's volume")
    by_hour = [(effect.rise, effect.hours)] * 168
    for k, (_, memory) in enumerate(physical or ()):
        if not holds[k]:  # the room is as large, but its ventilation may be off
            by_hour[k] = effect.rise, max(effect.hours, memory)
    return _envelope(by_hour, hide), "learnt" if effect.learnt_until else "stated"


def _envelope(by_hour: list[tuple[float, float]], hide: Hide) -> Envelope:
    rise, memory = zip(*(by_hour[:1] if len(set(by_hour)) == 1 else by_hour))
    return Envelope(tuple(hide.people * one for one in rise), memory, hide.hours)


def _physical(signal: Signal, room: Room | None) -> list[tuple[float, float]] | None:
    """One person's rise and its time constant, for each hour of the week."""
    if room is None or room.volume is None or signal.kind not in RISE or signal.switched:
        return None
    rise, slowest = RISE[signal.kind] / room.volume * degree_of(signal), 1 / MEMORY[signal.kind]
    return [(rise, 1 / max(slowest, changes * AIR_SHARE[signal.kind])) for changes in _air_changes(room)]


def _air_changes(room: Room) -> list[float]:
    """For each hour of the week. Unless the plan says more, weekends get the least of a weekday."""

    def by_hour(changes: float | list[float]) -> list[float]:
        return changes if isinstance(changes, list) else [changes] * 24

    weekday = by_hour(room.ventilation)
    return 5 * weekday + 2 * by_hour(min(weekday) if room.weekend_ventilation is None else room.weekend_ventilation)
