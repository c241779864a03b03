"""Distortion, comfort and energy, summed a block at a time so that long runs need little memory."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np

from ...privacy.checks import Array
from ...privacy.structure.linalg import nonzero
from ...sim.log import Block
from .experiment import Experiment

PAIRS = {
    "true": ("y_released", "y_true"),
    "actual": ("y_released", "y_actual"),
    "baseline": ("y_released", "y_baseline"),
    "dp": ("y_dp", "y_baseline"),
    "dp_actual": ("y_dp", "y_actual_baseline"),
}
SIDES = {"perturbed": "", "baseline": "_baseline"}


def measure(experiment: Experiment, blocks: Iterable[Block]) -> dict[str, Any]:
    site, net, loop = experiment.site, experiment.site.net, experiment.loop
    sums: dict[Any, Any] = defaultdict(float)
    peaks: dict[str, float] = defaultdict(float)
    steps, hours, control = 0, net.dt / 3600, site.scenario.controller
    zones = net.index([name for name in site.track if name in net.states], "states")
    for block in blocks:
        steps += len(block["x"])
        block = block | {"y_actual_baseline": block["x_baseline"] @ net.G.T + block["u_applied_baseline"] @ net.H.T}
        for name, (release, truth) in PAIRS.items():
            error = block[release] - block[truth]
            sums[name, "error"] += np.nansum(error**2, axis=0)
            sums[name, "size"] += np.nansum((block[truth] + 0 * error) ** 2)
            sums[name, "count"] += (~np.isnan(error)).sum(axis=0)
        sums["withheld"] += block["withheld"].sum()
        for side, suffix in SIDES.items():
            x, applied = block["x" + suffix], block["u_applied" + suffix][:, loop.controls]
            if loop.limits:
                sums[side, "saturated"] += ((applied <= loop.limits[0]) | (applied >= loop.limits[1])).any(axis=1).sum()
            if site.building:
                wanted = np.full(x.shape, site.start)
                wanted[:, zones] = block["setpoint"][:, [name in net.states for name in site.track]]
                x, wanted = x[:, : len(site.building.zones)], wanted[:, : len(site.building.zones)]
                sums[side, "discomfort"] += np.maximum(0, np.abs(x - wanted) - control.band).sum(axis=0) * hours
                power = np.abs(applied - x) @ site.building.supply / 1000
                sums[side, "energy"] += power.sum() * hours
                peaks[side] = max(peaks[side], power.max(initial=0))
    if not steps:
        return {"steps": 0}

    def distortion(name: str) -> dict[str, Any]:
        error, count = sums[name, "error"], sums[name, "count"]

        def rms(rows: Array | slice) -> float:
            return float(np.sqrt(error[rows].sum() / count[rows].sum())) if count[rows].any() else np.nan

        relative = float(np.sqrt(error.sum() / nonzero(sums[name, "size"]))) if count.any() else np.nan
        return {"rms": {group: rms(rows) for group, rows in experiment.groups.items()}, "relative": relative}

    def comfort(side: str) -> dict[str, Any]:
        assert site.building is not None
        return {
            "discomfort_kelvin_hours": dict(zip(site.building.zones, sums[side, "discomfort"].tolist())),
            "discomfort_per_zone": float(sums[side, "discomfort"].mean()),
            "energy_kwh": float(sums[side, "energy"]),
            "peak_power_kw": float(peaks[side]),
        }

    return {
        "steps": steps,
        "distortion": {name: distortion(name) for name in PAIRS},
        "comfort": {side: comfort(side) for side in SIDES} if site.building else None,
        "withheld_share": float(sums["withheld"] / (steps * net.q)),
        "saturated_share": {side: float(sums[side, "saturated"] / steps) for side in SIDES},
    }


def timing(blocks: Iterable[Block], period: float) -> dict[str, float]:
    """Jitter is the standard deviation of the time between ticks; drift is the trend of lateness."""
    late, busy = np.hstack([[block["lateness"], block["controller_seconds"]] for block in blocks])
    tenth = max(1, len(late) // 10)
    return {
        "period": period,
        "lateness_median": float(np.median(late)),
        "lateness_p99": float(np.quantile(late, 0.99)),
        "lateness_max": float(late.max()),
        "jitter": float(np.diff(late).std()) if len(late) > 1 else 0.0,
        "drift": float(np.median(late[-tenth:]) - np.median(late[:tenth])),
        "overruns": int((late >= period).sum()),
        "controller_seconds_mean": float(busy.mean()),
        "controller_seconds_max": float(busy.max()),
    }
