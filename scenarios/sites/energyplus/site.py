"""A site whose plant is EnergyPlus."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ....privacy import Network
from ....privacy.checks import Array
from ....privacy.identify.fitting import FITTED
from ....sim.loop import Simulator
from ..building import OUTDOOR
from ..site import Site
from .background import gains
from .facility import KNOWN, Facility
from .identified import Identified
from .plant import EnergyPlusPlant


def site_network(facility: Facility, model: Identified, loads: bool, drifts: bool) -> Network:
    """The identified model, with the empty building's gains as known inputs and the disturbances that are asked for."""
    net, n = model.network, len(facility.zones)
    B, D = dict(zip(net.inputs, net.B.T)), dict(zip(net.inputs, net.D.T))
    for i, zone in enumerate(facility.zones):
        B[f"gain_{zone}"], D[f"gain_{zone}"] = B[f"load_{zone}"], D[f"load_{zone}"]
        B[f"drift_{zone}"], D[f"drift_{zone}"] = np.zeros(net.n), np.eye(net.q)[i]
    known = (*KNOWN, *facility.named("gain"))
    disturbances = facility.named(*["load"] * loads, *["drift"] * drifts)
    inputs = net.inputs[: 2 * n] + known + disturbances
    worst = max(facility.named("T"), key=lambda name: model.errors[name]["model"])
    errors = model.errors[worst]
    note = (
        f"The linear model was identified from EnergyPlus. Six hours ahead on held-out days, it misses {worst}, the "
        f"worst zone, by {errors['model']:.2f} K RMS, where no change would miss by {errors['persistence']:.2f} K."
    )
    return net.replace(
        B=np.column_stack([B[name] for name in inputs]),
        D=np.column_stack([D[name] for name in inputs]),
        inputs=inputs,
        known=known,
        disturbances=disturbances,
        notes=[note],
        caveats=[FITTED],
    )


class SitePlant:
    """The engine under the inputs of `site_network`. Its outputs are exactly linear in its state and those inputs."""

    def __init__(self, facility: Facility, net: Network) -> None:
        self.net, self.engine = net, EnergyPlusPlant(facility, facility.reach)
        self._passed = 1.0 * (np.array(facility.inputs)[:, None] == np.array(net.inputs))

    def state(self) -> Array:
        return self.engine.state()

    def outputs(self, u: Array) -> Array:
        return np.asarray(self.net.C.dot(self.state()) + self.net.D.dot(u))

    def advance(self, u: Array) -> None:
        self.engine.advance(self._passed.dot(u))

    def close(self) -> None:
        self.engine.close()


@dataclass(frozen=True, eq=False)
class EnergyPlusSite(Site):
    """`net` and `plant` are both the identified model. The weather and the weekdays follow the facility's dates."""

    facility: Facility = field(kw_only=True)
    model: Identified = field(kw_only=True)

    @property
    def simulator(self) -> Callable[[Array], Simulator]:
        return lambda x0: SitePlant(self.facility, self.net)

    @property
    def reach(self) -> int:
        return self.facility.reach

    @cached_property
    def track(self) -> tuple[str, ...]:
        return self.facility.named("T") if self.scenario.controller.track is None else super().track

    def weekdays(self, first: int, count: int) -> Array:
        return (self.facility.start.weekday() + np.arange(first, first + count) // self.period) % 7

    @cached_property
    def _weather(self) -> Array:
        return self.facility.known(self.reach)

    def outdoor(self, first: int, count: int) -> Array:
        return self._weather[first : first + count, KNOWN.index(OUTDOOR)]

    def public(self, first: int, count: int) -> tuple[Array, Array]:
        inputs, setpoint = super().public(first, count)
        rows = slice(first, first + count)
        heat = gains(self.facility, self.model, max(self.steps, rows.stop))
        inputs[:, self.net.index(self.net.known)] = np.hstack([self._weather[rows], heat[rows]])
        return inputs, setpoint
