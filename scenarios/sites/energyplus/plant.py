"""EnergyPlus behind the `Plant` protocol."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ....privacy import InputError, checks
from ....privacy.checks import Array
from ..building import AIR_HEAT_CAPACITY
from .facility import Facility
from .idf import heater, visitors
from .link import EnergyPlusError, Link

AIR_DENSITY = 1.2  # kg/m3
VARIABLES = ("Zone Mean Air Temperature", "Zone Air CO2 Concentration")


class EnergyPlusPlant:
    """A run of at most `steps` steps. Close it, or use it in a `with` block.

    Each zone gets a constant flow of air at the commanded temperature `Ts`, in place of the file's heating and
    cooling. Its heat, `supply (Ts - T)`, is fixed from the temperature at the start of the step. So
    `outputs(u)` is exactly the power that `advance(u)` then delivers, and needs no look ahead.

    A NaN count leaves the zone's people to the file's schedule, and a NaN command leaves it to its own
    thermostat. The weather columns of `u` are not read: the engine takes them from the weather file.
    The engine starts at once, and the first call that needs it waits for its warm-up.
    """

    def __init__(self, facility: Facility, steps: int) -> None:
        self.facility, self.steps, self.tick = facility, steps, 0
        facility.known(steps)  # EnergyPlus would find a short weather file only when it got there
        spec, idf, zones, dates = facility.spec, facility.idf, facility.zones, facility.dates(steps)
        self._per_volume = spec.air_changes / 3600 * AIR_DENSITY * AIR_HEAT_CAPACITY
        self._count, self._width = len(zones), len(facility.inputs)
        job = {
            "idf": idf.for_run(zones, dates[0], dates[-1], facility.per_hour, spec.co2),
            "epw": str(facility.weather.path),
            "per_hour": facility.per_hour,
            "days": [(day.month, day.day) for day in dates],
            "zones": zones,
            "people": [idf.people(zone) or [visitors(i)] for i, zone in enumerate(zones)],
            "heaters": [heater(i) for i in range(len(zones))],
            "variables": VARIABLES[: 1 + spec.co2],
            "supply_per_volume": self._per_volume,
            "hold": facility.hold,
        }
        self._link = Link(job, facility.path.parent)
        self._x: Array | None = None

    def __enter__(self) -> EnergyPlusPlant:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def close(self) -> None:
        """End the engine and remove its scratch folder."""
        self._link.close()

    @property
    def supply(self) -> Array:
        """Heat carried by each zone's supply air per kelvin, in W/K."""
        self.state()
        return np.asarray(self._per_volume * self._volumes)

    def state(self) -> Array:
        if self._x is None:
            self._volumes, self._x = np.split(self._receive(self._count + len(self.facility.states)), [self._count])
        return self._x

    def outputs(self, u: Array) -> Array:
        return self._metered(self.state(), np.asarray(u))

    def advance(self, u: Array) -> None:
        self.play(np.asarray(u)[None])

    def play(self, inputs: ArrayLike) -> Array:
        """Advance by a step for each row, without a pause between them. Returns the state before each step."""
        before, rows = self.state(), self._checked(inputs)
        self._require_open()
        self._link.send(rows.tobytes())
        states = np.concatenate([before, self._receive(len(before), len(rows))]).reshape(-1, len(before))
        self._x, self.tick = states[-1], self.tick + len(rows)
        return states[:-1]

    def _metered(self, x: Array, u: Array) -> Array:
        n = self._count
        power = self.supply * (u[..., n : 2 * n] - x[..., :n]) / 1000
        return np.concatenate([x[..., :n], power, x[..., n:]], axis=-1)

    def _checked(self, inputs: ArrayLike) -> Array:
        """People, commands and loads. A count below zero, as a perturbed one may be, is nobody."""
        rows, n = checks.real_array("the plant's inputs", inputs, missing=True), self._count
        if rows.ndim != 2 or rows.shape[1] != self._width:
            raise InputError(f"the plant's inputs have shape {rows.shape}, but each step needs {self._width} values")
        if self.tick + len(rows) > self.steps:
            raise InputError(f"the EnergyPlus plant was started for {self.steps:,} steps, and cannot go beyond them")
        np.maximum(rows[:, :n], 0, out=rows[:, :n])
        rows[:, 2 * n :][np.isnan(rows[:, 2 * n :])] = 0
        return rows[:, : 3 * n]

    def _require_open(self) -> None:
        if not self._link.close.alive:
            raise EnergyPlusError("the EnergyPlus plant is closed")

    def _receive(self, width: int, messages: int = 1) -> Array:
        self._require_open()
        try:
            if len(values := self._link.receive(width, messages)) == width * messages:
                return values
            reason = self._link.reason()
        except BaseException:  # after Ctrl-C, half a message may be left in the pipe
            self.close()
            raise
        self.close()
        if self._x is None:
            raise InputError(f"{self.facility.path}: EnergyPlus could not start:{reason}")
        raise EnergyPlusError(f"EnergyPlus stopped at step {self.tick + len(values) // len(self._x):,}:{reason}")


def play(facility: Facility, inputs: ArrayLike) -> tuple[Array, Array]:
    """The states and outputs of a whole run, a row for each row of `inputs`."""
    rows = checks.real_array("inputs", inputs, missing=True)
    with EnergyPlusPlant(facility, len(rows)) as plant:
        states = plant.play(rows)
        return states, plant._metered(states, rows)
