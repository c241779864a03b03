"""What moves a site besides its occupants: equipment, sun and faults. Nobody measures these."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...privacy import InputError, checks
from ...privacy.checks import Array
from ...privacy.clock import DAY, HOUR
from ...privacy.errors import unknown_name
from ...sim.signals import stream
from ..spec.schema import DisturbanceSpec
from .building import AIR_HEAT_CAPACITY
from .occupancy import Generated, autoregression

FAULT_SIZES = {"heater": 500.0, "damper": 0.05, "sensor": 2.0}  # W, kg/s of outdoor air, K
JAMMED_AT = 24.0  # °C of the supply air. Such a fault is only made where it is listed.
DRIFT_DAYS = 4  # a drifting sensor reaches its full error in this time
FAULT_STARTS = (0.45, 0.8)  # as shares of the run, so that a detector has seen the sound building first
CLOUD_HOURS = 12
CLOUD_VARIANCE = 0.1  # of the clearness, whose mean is a half
SUNNIEST_HOURS = (10, 13, 16)  # zones face east, south and west in turn


@dataclass(frozen=True)
class Fault:
    """A heater left on, an outdoor-air damper stuck open, a drifting sensor or a jammed valve. None is repaired."""

    kind: str
    zone: str
    step: int
    size: float


@dataclass(frozen=True)
class Loads:
    """One load per name in `zones`, and with `drifts` one sensor error each after them.

    `indoor` is the temperature to which a stuck damper's air must be brought.
    """

    spec: DisturbanceSpec
    zones: tuple[str, ...]
    dt: float
    seed: int
    drifts: bool = False
    indoor: float = 0.0
    faults: tuple[Fault, ...] = ()
    draw: str = "run"

    def redrawn(self, draw: str) -> Loads:
        """Other loads of the same kind, without faults. They tell nothing about this run's."""
        return replace(self, draw=draw, faults=())

    def prior(self, period: int) -> dict[str, Array]:
        """What attackers know: a daily mean, and around it a first-order autoregression of some memory and spread."""
        zones, sunny = len(self.zones), self._sun(np.arange(period if self.spec.sun else 1) * self.dt)
        load = checks.vector("disturbances.load", self.spec.load, zones)
        spread = np.sqrt(
            load**2 + CLOUD_VARIANCE * np.mean(sunny**2, axis=0) + self.drifts * (FAULT_SIZES["heater"] / 4) ** 2
        )
        drifts = np.ones(zones * self.drifts)
        hours = np.append(np.full(zones, self.spec.memory_hours), drifts * DRIFT_DAYS * 24)
        return {
            "disturbance_profile": np.pad(sunny / 2, ((0, 0), (0, len(drifts)))),
            "disturbance_memory": np.exp(-self.dt / (hours * HOUR)),
            "disturbance_spread": np.append(spread, drifts * FAULT_SIZES["sensor"] / 4),
        }

    def _sun(self, clock: Array) -> Array:
        """On a clear day."""
        sunniest = np.resize(SUNNIEST_HOURS, len(self.zones))
        return np.asarray(self.spec.sun * np.cos(np.clip((clock[:, None] / HOUR - sunniest) / 4, -1, 1) * np.pi / 2))

    def _wander(self, name: str, count: int, hours: float) -> Generated:
        memory = math.exp(-self.dt / (hours * HOUR))
        return autoregression(np.zeros(count), np.ones(count), memory, self.seed, f"{name} of the {self.draw}")

    @cached_property
    def _equipment(self) -> Generated:
        return self._wander("equipment", len(self.zones), self.spec.memory_hours)

    @cached_property
    def _clouds(self) -> Generated:
        return self._wander("clouds", 1, CLOUD_HOURS)

    def rows(self, first: int, clock: Array, outdoor: Array) -> Array:
        """The values from tick `first` on, given each tick's time of day and outdoor temperature."""
        count, zones = len(clock), len(self.zones)
        heat = checks.vector("disturbances.load", self.spec.load, zones) * self._equipment.rows(first, count)
        if self.spec.sun:
            clearness = (1 + np.tanh(self._clouds.rows(first, count))) / 2
            heat += self._sun(clock) * clearness
        drift = np.zeros((count, zones * self.drifts))
        for fault in self.faults:
            zone, age = self.zones.index(fault.zone), np.arange(first, first + count) - fault.step
            if fault.kind == "sensor":
                drift[:, zone] += fault.size * np.clip(age * self.dt / (DRIFT_DAYS * DAY), 0, 1)
            elif fault.kind != "valve":
                watts_per_unit = 1.0 if fault.kind == "heater" else AIR_HEAT_CAPACITY * (outdoor - self.indoor)
                heat[:, zone] += (age >= 0) * fault.size * watts_per_unit
        return np.hstack([heat, drift])


def faults_of(spec: DisturbanceSpec, zones: Sequence[str], steps: int, dt: float, seed: int) -> tuple[Fault, ...]:
    """The listed faults, or that many drawn ones: the kinds in turn, in different zones while there are enough."""
    if isinstance(spec.faults, int):
        rng = stream(seed, "faults")
        places = np.resize(rng.permutation(len(zones)), spec.faults)
        starts = rng.uniform(*FAULT_STARTS, spec.faults) * steps
        kinds = np.resize(list(FAULT_SIZES), spec.faults).tolist()
        return tuple(Fault(k, zones[int(z)], int(s), FAULT_SIZES[k]) for k, z, s in zip(kinds, places, starts))
    found = []
    for one in spec.faults:
        if one.zone not in zones:
            raise unknown_name("zone in disturbances.faults:", one.zone, zones)
        if (step := round(one.day * DAY / dt)) >= steps:
            raise InputError(f"disturbances.faults: day {one.day:g} is after the run's {steps * dt / DAY:g} days")
        found.append(
            Fault(one.kind, one.zone, step, FAULT_SIZES.get(one.kind, JAMMED_AT) if one.size is None else one.size)
        )
    return tuple(found)
