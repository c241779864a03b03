"""The paper's multi-zone thermal model, on any floor plan."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...privacy import InputError, Network, checks
from ...privacy.checks import Array
from ...privacy.errors import unknown_name
from ...privacy.model.names import signal_names

AIR_HEAT_CAPACITY = 1005.0  # J/(kg K)
OUTDOOR = "T_out"
RELEASES = ("temperature", "temperature+power", "random")


@dataclass(frozen=True, eq=False)
class Building:
    """Zones with one temperature each. Make one with `Building.of`."""

    zones: tuple[str, ...]
    edges: Array
    capacity: Array
    conductance: Array
    airflow: Array
    envelope: Array
    heat_per_person: Array

    @classmethod
    def of(
        cls,
        zones: int | Sequence[str],
        layout: str | Iterable[Sequence[Any]] = "chain",
        *,
        columns: int | None = None,
        capacity: ArrayLike = 1.5e6,
        conductance: ArrayLike = 50.0,
        airflow: ArrayLike = 0.15,
        envelope: ArrayLike = 0.0,
        heat_per_person: ArrayLike = 100.0,
    ) -> Building:
        """`layout` is "chain", "grid" (with `columns`), or pairs of zone names or positions.

        Each parameter is one number or one per zone (`conductance`: per edge). Units: `capacity` J/K,
        `conductance` between zones and `envelope` to outdoors W/K, `airflow` kg/s, `heat_per_person` W.
        The defaults describe a furnished office of about 40 square metres.
        """
        names = zone_names(zones)
        edges, n = _edges(names, layout, columns), len(names)
        return cls(
            names,
            edges,
            _parameter("capacity", capacity, n, zero=False),
            _parameter("conductance", conductance, len(edges)),
            _parameter("airflow", airflow, n, zero=False),
            _parameter("envelope", envelope, n),
            _parameter("heat_per_person", heat_per_person, n, zero=False),
        )

    def sized_for(self, peaks: Array, outdoor_excess: float, supply_drop: float = 8.0) -> Building:
        """Enlarge the zones that need it, so that air `supply_drop` K below the room meets the peak load.

        `outdoor_excess` is how far outdoors gets above the set-point. Capacity grows with the air flow.
        """
        load = peaks * self.heat_per_person + self.envelope * max(0.0, outdoor_excess)
        growth = np.maximum(1.0, load / (AIR_HEAT_CAPACITY * supply_drop * self.airflow))
        return replace(self, airflow=self.airflow * growth, capacity=self.capacity * growth)

    def varied(self, spread: float, rng: np.random.Generator) -> Building:
        """Each thermal parameter times its own log-normal factor. Air flow is metered, so it stays."""
        names = ("capacity", "conductance", "envelope", "heat_per_person")
        values = {name: getattr(self, name) for name in names}
        return replace(self, **{k: v * rng.lognormal(0, spread, len(v)) for k, v in values.items()})

    def extremes(self, spread: float) -> list[Building]:
        """The corners at which people move it most, with each thermal parameter within a factor `exp(spread)`."""
        most = math.exp(spread)
        hot = replace(self, envelope=self.envelope / most, heat_per_person=self.heat_per_person * most)
        factors = itertools.product((1 / most, most), repeat=2) if spread else ()
        return [
            replace(hot, capacity=self.capacity * one, conductance=self.conductance * other) for one, other in factors
        ]

    @property
    def supply(self) -> Array:
        """Heat carried by the supply air per kelvin, in W/K."""
        return self.airflow * AIR_HEAT_CAPACITY

    def network(
        self,
        dt: float = 900.0,
        release: str = "temperature",
        *,
        Pi: ArrayLike | None = None,
        seed: Any = 0,
        loads: bool = False,
        drifts: bool = False,
    ) -> Network:
        """States `T_<zone>`; inputs `V_<zone>` (people), `Ts_<zone>` (supply air) and `T_out` if it matters.

        `release` is "temperature", "temperature+power" (heat delivered by the air, in kW), or "random"
        (the paper's: standard normal `G` and `H`, drawn from `seed`). `loads` adds the disturbances `load_<zone>`
        (W), and `drifts` adds `drift_<zone>`, the error of each temperature sensor (K).
        """
        n, dt = len(self.zones), checks.number("dt", dt, above=0)
        walls = np.zeros((n, n))
        walls[self.edges[:, 0], self.edges[:, 1]] = self.conductance
        walls += walls.T
        losses = walls.sum(axis=1) + self.supply + self.envelope
        longest = 2 * self.capacity / losses
        if dt > longest.min():
            raise InputError(
                f"a step of {dt:g} s is too long for zone {self.zones[int(longest.argmin())]!r}, whose "
                f"temperature would swing from step to step; use dt of at most {math.floor(longest.min())} s"
            )
        inertia = (self.capacity / dt + losses / 2)[:, None]
        outside = self.envelope[:, None] if self.envelope.any() else np.zeros((n, 0))
        A = (np.diag(self.capacity / dt - losses / 2) + walls) / inertia
        unmeasured = [np.eye(n, n * loads), np.zeros((n, n * drifts))]
        B = np.hstack([np.diag(self.heat_per_person), np.diag(self.supply), outside, *unmeasured]) / inertia

        kinds, C, D = ["temp"], np.eye(n), np.zeros(B.shape)
        if checks.choice("release", release, RELEASES) == "random":
            rng = np.random.default_rng(seed)
            kinds, C, D[:, : 2 * n] = ["y"], rng.standard_normal((n, n)), rng.standard_normal((n, 2 * n))
        elif release == "temperature+power":
            kinds, C, D = ["temp", "power"], np.vstack([C, -np.diag(self.supply) / 1e3]), np.vstack([D, D])
            D[n:, n : 2 * n] = np.diag(self.supply) / 1e3
        if drifts and release != "random":
            D[:n, -n:] = np.eye(n)

        def named(*prefixes: str, zones: Sequence[str] = self.zones) -> list[str]:
            return [f"{prefix}_{zone}" for prefix in prefixes for zone in zones]

        agents = {
            zone: {"states": [i], "inputs": [i, n + i], "outputs": list(range(i, len(C), n))}
            for i, zone in enumerate(self.zones)
        }
        known = [OUTDOOR] * outside.shape[1]
        disturbances = named(*["load"] * loads, *["drift"] * drifts)
        inputs = named("V", "Ts") + known + disturbances
        signals: dict[str, Any] = {"states": named("T"), "inputs": inputs, "outputs": named(*kinds)}
        roles: dict[str, Any] = {"controls": named("Ts"), "known": known, "actuated": named("Ts")}
        return Network(A, B, C, D, Pi=Pi, dt=dt, agents=agents, disturbances=disturbances, **signals, **roles)


def zone_names(zones: int | Sequence[str]) -> tuple[str, ...]:
    count = len(zones) if isinstance(zones, Sequence) else zones
    checks.within_limit("zones", checks.whole("zones", count, 1), checks.MAX_ZONES)
    given = zones if isinstance(zones, Sequence) else [f"zone{i + 1}" for i in range(count)]
    return signal_names("zones", given, count, "zone")


def _parameter(name: str, value: ArrayLike, size: int, zero: bool = True) -> Array:
    out = checks.vector(name, value, size)
    for i in np.flatnonzero(out < 0 if zero else out <= 0):
        raise InputError(f"{name}[{i}] is {out[i]:g} but must be {'zero or more' if zero else 'above zero'}")
    return out


def _edges(names: tuple[str, ...], layout: str | Iterable[Sequence[Any]], columns: int | None) -> Array:
    n = len(names)
    if isinstance(layout, str):
        width = n
        if checks.choice("layout", layout, ("chain", "grid")) == "grid":
            width = math.ceil(math.sqrt(n)) if columns is None else checks.whole("columns", columns, 1)
        layout = [(i, i + 1) for i in range(n - 1) if (i + 1) % width] + [(i, i + width) for i in range(n - width)]
    position: dict[Any, int] = {key: i for i, name in enumerate(names) for key in (i, name)}
    pairs: dict[frozenset[int], list[int]] = {}
    for edge in layout:
        if isinstance(edge, str) or len(edge) != 2:
            raise InputError(f"layout: {edge!r} is not a pair of zones")
        for end in edge:
            if end not in position:
                raise unknown_name("zone in layout:", end, names)
        pair = [position[end] for end in edge]
        if pair[0] == pair[1] or frozenset(pair) in pairs:
            raise InputError(f"layout: the edge {list(edge)} is a loop or a repeat")
        pairs[frozenset(pair)] = pair
    return np.array(list(pairs.values()), dtype=int).reshape(-1, 2)
