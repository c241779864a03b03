"""What a run's release is worth to the requester: the ideal of kept, and the faults that can be found."""

from __future__ import annotations

from dataclasses import asdict
from typing import Any

import numpy as np

from ...privacy.checks import Array
from ...privacy.clock import HOUR
from ...privacy.evaluate.kept import DIGITS, utility_of
from ...privacy.evaluate.record import Record
from ...privacy.learn.series import box, held, rms_of
from .data import RunData
from .recorder import simulated
from .rehearsal import Rehearsal

WATCH_HOURS, ALARM = 12, 4.0
PERIOD_DAYS, BAND = 28, 1.0  # of an answer, and kelvin either side of the set-point


def ideal(rehearsal: Rehearsal, data: RunData, record: Record) -> dict[str, float | None]:
    """The kept of a twin with the same disturbances, whose occupants follow their usual profile."""
    experiment, inputs = rehearsal.experiment, data.setting.u.copy()
    private = experiment.loop.private
    inputs[:, private] = rehearsal.habits.at(record.public)[:, : len(private)]
    inputs[:, experiment.loop.controls] = 0
    rows = experiment.feed(lambda first, count: (inputs, data.setting.setpoint)).take(len(inputs))
    return utility_of(record, rehearsal.honest(simulated(experiment.loop, experiment.site.x0, rows))).kept


def answer_errors(rehearsal: Rehearsal, record: Record, estimate: Array, setpoints: Array) -> dict[str, float]:
    """The RMS errors of what a receiver works out for each period after the training days.

    They are each group's mean, and in a building the hours outside the comfort band and the energy in kWh.
    """
    site, rows = rehearsal.experiment.site, record.split.reporting
    pair = np.array([np.where(np.isnan(estimate), record.blank, estimate), record.honest])[:, rows]
    count = max(1, pair.shape[1] // (PERIOD_DAYS * site.period))

    def error(values: Array, scale: float = 1.0) -> float:
        means = np.array([part.mean(axis=0) for part in np.array_split(values[0] - values[1], count)])
        return float(scale * np.sqrt(np.mean(means**2)))

    found, hours = {}, pair.shape[1] / count * site.net.dt / HOUR
    for group, own in record.groups.items():
        found[f"error_mean_{group}"] = error(pair[..., own])
        if site.building and group == "temp" and len(own) == setpoints.shape[1]:
            found["error_hours_outside"] = error(1.0 * (np.abs(pair[..., own] - setpoints[rows]) > BAND), hours)
        if site.building and group == "power":
            found["error_total_kwh"] = error(np.abs(pair[..., own]), hours)
    return found


def faults_found(rehearsal: Rehearsal, record: Record, released: Array, raw: Array) -> dict[str, Any] | None:
    """What a plain detector finds in the release, in the raw outputs and in the blank release.

    It raises an alarm for a zone when the last 12 hours' mean of one of its signals is further from the blank release
    than four times what was usual on the training days.
    """
    site = rehearsal.experiment.site
    if not site.loads or not site.loads.faults:
        return None
    blank, scored, faults = record.blank, record.split.reporting, site.loads.faults
    window = max(1, round(WATCH_HOURS * HOUR / site.net.dt))
    zone_of = np.array([name.partition("_")[2] for name in site.net.released])
    least = np.maximum(record.resolution, DIGITS * rms_of(blank))
    found: dict[str, Any] = {"faults": [asdict(fault) for fault in faults]}
    for name, signals in (("release", released), ("raw", raw), ("blank", blank)):
        drift = box(np.nan_to_num(held(signals - blank)), 1 - window, 1)
        alarms = (np.abs(drift) > ALARM * np.maximum(rms_of(drift[record.teaching]), least)) & scored[:, None]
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
