"""From a scenario's [controller] section to the controller of a loop."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ...controllers import Controller, Predictive, StateFeedback, predictive, state_feedback
from ...privacy import InputError
from ...privacy.checks import Array
from ...privacy.structure.linalg import nonzero
from ...sim.signals import Imperfection, Planned
from ..sites.site import Site

Planner = Callable[[Planned], Controller]


def controller_of(
    site: Site, K: Array, flaws: Imperfection, limits: tuple[Array, Array] | None
) -> tuple[StateFeedback | None, Planner | None]:
    """The linear law, and for MPC what makes the controller that acts in its place."""
    spec, net = site.scenario.controller, site.net
    if not net.controls and spec.kind == "feedback":
        return None, None
    observer = _covariances(site, flaws) if spec.observer else None
    if spec.kind == "feedback":
        options = spec.model_dump(include={"effort", "integral", "poles", "anti_windup", "patience"})
        return state_feedback(net.perturbed(K), site.track, observer=observer, start=site.start, **options), None
    if spec.poles is not None:
        raise InputError('controller.poles needs controller.kind = "feedback": MPC places no poles')
    if spec.preview == "private" and site.stand_in:
        raise InputError('controller.preview = "private" reads the counts ahead, which a live source cannot give')
    options = spec.model_dump(include={"effort", "horizon", "comfort", "price", "adapt", "deadline"})
    options |= {"band": spec.band * (1 - spec.margin) if site.track else None, "power": _power(site)}
    planner = predictive(net, site.track, K=K, limits=limits, observer=observer, start=site.start, **options)
    foreseen = np.isin(net.inputs, net.known + net.private * (spec.preview == "private"))

    def make(coming: Planned) -> Predictive:
        def preview(k: int, count: int) -> tuple[Array, Array]:
            inputs, setpoints = coming(k, count)
            return inputs * foreseen, setpoints

        return planner.fresh(None if spec.preview == "none" else preview)

    return planner.linear(), make


def _covariances(site: Site, flaws: Imperfection) -> tuple[Array, Array]:
    """The process noise is one unit of each private input, as the unperturbed plant feels it."""
    load = site.net.B[:, site.net.index(site.net.private)]
    floor = 1e-6 * nonzero(np.abs(load).max()) ** 2 * np.eye(site.net.n)
    return load @ load.T + floor, np.diag(flaws.state_noise**2 + flaws.state_quantum**2 / 12) + floor


def _power(site: Site) -> Array | None:
    """The kW of a building's supply air, whether or not they are released, over the states and the inputs."""
    if not site.building:
        return None
    net, zones = site.net, len(site.building.zones)
    warmer = np.eye(net.n + net.p)[net.n + net.index(net.controls)] - np.eye(zones, net.n + net.p)
    return np.asarray(site.building.supply[:, None] * warmer / 1000)
