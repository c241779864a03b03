"""What weather, lights and equipment do to the empty building. Anyone who has its files can simulate that."""

from __future__ import annotations

import numpy as np

from ....privacy.checks import Array
from .facility import Facility
from .identified import Identified
from .plant import EnergyPlusPlant

CORRECTION = 0.35  # the share of its error that each zone makes up in a step
REMEMBERED = 8

_found: dict[str, Array] = {}


def gains(facility: Facility, model: Identified, steps: int) -> Array:
    """The heat in W, by step and zone, that the linear model lacks to follow the empty building. At least `steps` rows.

    Every engine is started for the same days, so a longer simulation begins with the same rows as a shorter one.
    """
    if len(known := _found.pop(facility.key, np.zeros(0))) < steps:
        known = _simulated(facility, model, steps)
    _found[facility.key] = known
    for key in list(_found)[:-REMEMBERED]:
        del _found[key]
    return known


def _simulated(facility: Facility, model: Identified, steps: int) -> Array:
    """The zones are held near their set-point, so that the walls store what they would in a run."""
    n, net = len(facility.zones), model.network
    air, heat = slice(n, 2 * n), slice(2 * n, 3 * n)
    u = np.pad(facility.known(steps), ((0, 0), (3 * n, 0)))
    x = np.tile(model.start, (steps + 1, 1))
    wanted = command = x[0, :n] if facility.hold is None else np.full(n, facility.hold)
    correction = CORRECTION * np.linalg.pinv(net.B[:n, air])
    with EnergyPlusPlant(facility, facility.reach) as plant:
        for k in range(steps):
            error = wanted - x[max(0, k - 1) : k + 1, :n].mean(
                axis=0
            )  # of two steps: the air rings from one to the next
            u[k, air] = command = command + correction @ error
            plant.advance(u[k])
            x[k + 1] = plant.state()
    unexplained = x[1:] - x[:-1] @ net.A.T - u @ net.B.T
    return np.asarray(unexplained[:, :n] @ np.linalg.pinv(net.B[:n, heat]).T)
