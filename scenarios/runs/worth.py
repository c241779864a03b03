"""What a run's release is worth to the requester: kept, its ceiling and ideal, and the faults that can be found."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from ...privacy.attacks.folds import CONTROL
from ...privacy.attacks.result import Attack
from ...privacy.checks import Array
from ...privacy.clock import HOUR
from ...privacy.forecast import Forecast
from ...privacy.model.names import output_groups
from ...privacy.sanitize.ceiling import ceilings
from ...privacy.series import box, held, rms_of
from ...privacy.utility import DIGITS, Utility, best_filtered, utility_of
from ...sim.stored import loop_from
from .recorder import simulated
from .rehearsal import Rehearsal
from .requester import calendar_of, sensor_noise, training_steps

WATCH_HOURS, ALARM = 12, 4.0


def _training(arrays: Mapping[str, Array]) -> Array:
    """The training steps, less the first, in which the loop settles."""
    steps, period = len(arrays["x"]), int(arrays["period"])
    first = training_steps(steps, period)
    settled = period if first >= 3 * period else first // 8
    return (np.arange(steps) >= settled) & (np.arange(steps) < first)


def _scored(arrays: Mapping[str, Array]) -> Array:
    return np.arange(len(arrays["x"])) >= training_steps(len(arrays["x"]), int(arrays["period"]))


def honest_of(arrays: Mapping[str, Array], dp: bool) -> Array:
    if not dp:
        return arrays["y_actual"]
    return np.asarray(
        (arrays["x_baseline"] @ arrays["C"].T + arrays["u_applied_baseline"] @ arrays["D"].T) @ arrays["Pi"].T
    )


def blank_of(arrays: Mapping[str, Array], dp: bool = False) -> Array:
    """The stored blank release, or else one that is learnt from the run's own training days."""
    if "y_blank" in arrays and not (dp and arrays["K"].any()):
        return arrays["y_blank"]
    calendar = calendar_of(arrays)
    return Forecast.fit(honest_of(arrays, dp), calendar, _training(arrays)).at(calendar)


def utility(arrays: Mapping[str, Array], dp: bool = False, released: Array | None = None) -> Utility:
    """Of the release or the DP baseline, after the requester's best filter. Other values are `released` as they are."""
    calendar, honest, blank = calendar_of(arrays), honest_of(arrays, dp), blank_of(arrays, dp)
    if released is None:
        released = best_filtered(arrays["y_dp" if dp else "y_released"], honest, blank, _training(arrays), calendar)
    groups = output_groups(tuple(arrays["released"].tolist()))
    resolution = sensor_noise(loop_from(arrays, twin=True, nominal=True))
    return utility_of(released, honest, blank, groups, _scored(arrays), calendar, resolution)


def with_ceiling(arrays: Mapping[str, Array], attacked: Attack) -> Utility:
    assert attacked.utility is not None
    dp, scored = attacked.release == "dp", _scored(arrays)
    news, secrets = honest_of(arrays, dp) - blank_of(arrays, dp), attacked.truth - attacked.guesses[CONTROL]
    groups = output_groups(tuple(arrays["released"].tolist()))
    found = ceilings(news[scored], secrets[scored], groups, attacked.max_skill)
    return replace(
        attacked.utility, ceiling={group: None if attacked.kept[group] is None else found[group] for group in found}
    )


def ideal(rehearsal: Rehearsal, arrays: Mapping[str, Array]) -> dict[str, float | None]:
    """The kept of a twin with the same disturbances, whose occupants follow their usual profile."""
    experiment, inputs = rehearsal.experiment, arrays["u"].copy()
    private = experiment.loop.private
    inputs[:, private] = rehearsal.habits.at(calendar_of(arrays))[:, : len(private)]
    inputs[:, experiment.loop.controls] = 0
    rows = experiment.feed(lambda first, count: (inputs, arrays["setpoint"])).take(len(inputs))
    return utility(arrays, released=rehearsal.honest(simulated(experiment.loop, experiment.site.x0, rows))).kept


def faults_found(rehearsal: Rehearsal, arrays: Mapping[str, Array], released: Array) -> dict[str, Any] | None:
    """What a plain detector finds in the release, in the raw outputs and in the blank release.

    It raises an alarm for a zone when the last 12 hours' mean of one of its signals is further from the blank release
    than four times what was usual on the training days.
    """
    site = rehearsal.experiment.site
    if not site.loads or not site.loads.faults:
        return None
    blank, scored, faults = blank_of(arrays), _scored(arrays), site.loads.faults
    window = max(1, round(WATCH_HOURS * HOUR / site.net.dt))
    zone_of = np.array([name.partition("_")[2] for name in site.net.released])
    least = np.maximum(sensor_noise(rehearsal.experiment.loop), DIGITS * rms_of(blank))
    found: dict[str, Any] = {"faults": [asdict(fault) for fault in faults]}
    for name, signals in (("release", released), ("raw", arrays.get("y_raw", arrays["y_baseline"])), ("blank", blank)):
        drift = box(np.nan_to_num(held(signals - blank)), 1 - window, 1)
        alarms = (np.abs(drift) > ALARM * np.maximum(rms_of(drift[_training(arrays)]), least)) & scored[:, None]
        by_zone = {zone: np.asarray(alarms[:, zone_of == zone].any(axis=1)) for zone in site.loads.zones}
        after = [by_zone[fault.zone][fault.step :] for fault in faults]
        hours = [float(alarm.argmax() * site.net.dt / HOUR) if alarm.any() else None for alarm in after]
        sound_until = {zone: min([f.step for f in faults if f.zone == zone], default=None) for zone in by_zone}
        found[name] = {
            "found": sum(late is not None for late in hours),
            "hours_late": hours,
            "false_alarms": sum(bool(by_zone[zone][:until].any()) for zone, until in sound_until.items()),
        }
    return found
