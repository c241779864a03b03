"""A loop as plain arrays, so that a stored run can be attacked without its scenario's files."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from ..controllers import StateFeedback
from ..privacy import Network
from ..privacy.checks import Array
from .loop import Loop
from .signals import Imperfection

NAMES = ("states", "inputs", "outputs", "controls", "known", "actuated")


def loop_arrays(loop: Loop, twin: Loop) -> dict[str, Array]:
    net = loop.net
    out = {key: np.asarray(getattr(net, key)) for key in ("A", "B", "C", "D", "Pi", "dt")}
    out |= {key: np.array(getattr(net, key), dtype=str) for key in (*NAMES, "disturbances", "released")}
    out |= {"K": loop.K, "plant_A": loop.plant.A, "plant_B": loop.plant.B, "setpoints": np.array(loop.setpoints)}
    out |= {key: np.asarray(value) for key, value in vars(loop.imperfection).items()}
    if loop.limits:
        out["limits"] = np.array(loop.limits)
    for key, controller in (("law", loop.controller), ("baseline_law", twin.controller)):
        if controller:
            out |= {key: controller.law, f"{key}_start": controller.start}
            if controller.windup is not None:
                out[f"{key}_windup"] = controller.windup
    return out


def loop_from(arrays: Mapping[str, Array], *, twin: bool, nominal: bool) -> Loop:
    """The stored loop or its twin, without its limits, on the true plant or on the `nominal` model."""
    names = {key: arrays[key].tolist() for key in (*NAMES, "disturbances") if key in arrays}
    net = Network(arrays["A"], arrays["B"], arrays["C"], arrays["D"], Pi=arrays["Pi"], dt=float(arrays["dt"]), **names)
    plant = net if nominal else net.replace(A=arrays["plant_A"], B=arrays["plant_B"])
    law = "baseline_law" if twin else "law"
    controller = (
        StateFeedback(arrays[law], arrays[f"{law}_start"], arrays.get(f"{law}_windup")) if law in arrays else None
    )
    flaws: dict[str, Any] = {field.name: arrays[field.name][()] for field in fields(Imperfection)}
    K = np.zeros(arrays["K"].shape) if twin else arrays["K"]
    return Loop(net, plant, K, controller, int(arrays["setpoints"]), Imperfection(**flaws))
