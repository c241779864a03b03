"""Guesses a signal's kind and limits from a log, and finds where the log contradicts a plan."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from ...privacy.checks import Array
from ...privacy.learn.series import grids_of
from ..spec.forms import range_of
from ..spec.plan import Kind, Signal
from ..tables.columns import Column
from ..tables.words import words

TITLES: dict[Kind, set[str]] = {
    "percent": {"damper", "valve", "humidity", "hum", "rh", "percent", "pct", "position", "opening", "vav", "klappe"},
    "co2": {"co2", "ppm"},
    "temperature": {"temp", "temperature", "temperatur", "degc", "degf", "setpoint"},
    "power": {"power", "kw", "w", "kwh", "wh", "energy", "consumption", "usage", "load", "leistung"},
}
UNITS: dict[str, Kind] = {"%": "percent", "ppm": "co2", "°c": "temperature", "°f": "temperature", "kw": "power"}
METERED = {"kwh", "wh", "mwh", "energy", "meter", "register", "total", "m3", "counter"}
PERSONAL = {
    "by",
    "name",
    "user",
    "owner",
    "organizer",
    "organiser",
    "host",
    "email",
    "badge",
    "card",
    "employee",
    "who",
}
MOST_VALUES = 24  # of a category
STRAY = 0.05  # of the readings may break what a plan says
FEW_LEVELS = 6  # a signal with no more stays between its lowest and its highest
JUMP = 10.0  # times a meter's greatest use. A larger rise is a new meter, or the end of a fault.


def guess_kind(column: Column, values: Array) -> tuple[Kind, str]:
    """The kind, and why. `values` are the column's steps."""
    seen, said = values[~np.isnan(values)], set(words(column.title))
    if column.role == "category" and (said & PERSONAL or re.search(r"@|[A-Z][a-z]+ [A-Z][a-z]+", column.unit)):
        return "identifier", "it may name people"
    if column.role == "category":
        return "category", "it holds words"
    if len(levels := np.unique(seen)) == 2 and levels[0] == 0:
        return "switch", "it has two values"
    titled = UNITS.get(column.unit.casefold()) or next((kind for kind in TITLES if said & TITLES[kind]), "other")
    if titled in ("power", "other") and is_cumulative(seen, 3 if said & METERED else 10):
        return "meter", "it hardly ever falls"
    if titled == "other" or (titled == "percent" and not 0 <= levels[0] <= levels[-1] <= 100):
        return "other", "its title does not tell"
    return titled, "by its title or unit"


def is_cumulative(seen: Array, odds: float) -> bool:
    """Whether readings rise so many times as often as they fall."""
    steps = np.diff(seen)
    return bool(np.count_nonzero(steps > 0) >= odds * (np.count_nonzero(steps < 0) or 1))


def completed(signal: Signal, values: Array, dt: float) -> Signal:
    """With what it leaves open guessed from the column's steps."""
    seen = values[~np.isnan(values)]
    levels, guess = np.unique(seen), dict[str, Any]()
    if signal.kind == "category":
        guess["values"] = levels.tolist()
    elif signal.kind == "switch":
        guess["values"] = [0.0, 1.0] if 0 <= levels[0] <= levels[-1] <= 1 else [float(levels[0]), float(levels[-1])]
    else:
        guess["resolution"] = _resolution(_rises(values) if signal.kind == "meter" else seen)
    if signal.kind == "meter" and (rises := _rises(values)).size:
        guess["most"] = float(f"{JUMP * rises.max() * 3600 / dt:.1g}")
    elif signal.kind == "percent":
        guess |= {"least": 0.0, "most": 1.0 if 0 < levels[-1] <= 1 else 100.0}
    elif signal.kind == "other" and 1 < len(levels) <= FEW_LEVELS:
        guess |= {"least": float(levels[0]), "most": float(levels[-1])}
    elif signal.kind in ("co2", "power", "other") and levels[0] >= 0:
        guess["least"] = 0.0
    return signal.model_copy(update=guess | signal.model_dump(exclude_none=True))


def _rises(readings: Array) -> Array:
    """A meter's use in the steps that have any. The return from a dropout is none, nor is one leap above all else."""
    steps = np.diff(readings).round(6)
    steps = steps[np.nan_to_num(steps) != 0]
    before = np.append(0, steps[:-1])[: len(steps)]
    rises = steps[(steps > 0) & ~((before < 0) & (steps >= -before))]
    return np.asarray(rises[rises <= rises.sum() / 2] if len(rises) > 10 else rises)


def misfit(signal: Signal, column: Column, values: Array, dt: float) -> str | None:
    """Why a column cannot be what a plan says. `signal` has been `completed`."""
    seen, name = values[~np.isnan(values)], repr(column.name)
    if not seen.size:
        return None
    span = f"its readings go from {seen.min():g} to {seen.max():g}"
    if column.role == "category" and signal.kind != "category" and (signal.kind != "switch" or seen.max() > 1):
        return f'{name} holds words, so its kind is "category"'
    if signal.kind == "category" and len(signal.values or ()) > MOST_VALUES:
        return f"{name} has over {MOST_VALUES} different values, which is too many for a category"
    if signal.kind == "meter":
        if np.count_nonzero(np.diff(seen) < 0) > 1 and not is_cumulative(seen, 2):
            return f'{name} often falls, so it is no cumulative meter. The kind of a use per step is "power"'
        use = _rises(values) * 3600 / dt
        if use[use > (signal.most or np.inf)].sum() > STRAY * use.sum():
            return f"{name} uses up to {use.max():g} an hour, so most = {signal.most:g} would drop real use"
    elif signal.values is not None:  # the means of a switch over a step lie between its values
        if np.isin(seen, signal.values).mean() < (1 - STRAY if signal.kind == "category" else 2 * STRAY):
            return f"{name} does not keep to the values {signal.values}: {span}"
    elif np.mean(np.clip(seen, *range_of(signal)) != seen) > STRAY:
        return f"{name} does not keep between {range_of(signal)[0]:g} and {range_of(signal)[1]:g}: {span}"
    return None


def _resolution(seen: Array) -> float:
    """The sensor's own step. Means have none, and get a power of ten below a hundredth of their spread."""
    fine = 10.0 ** np.floor(np.log10((seen.std() if seen.size else 0) / 100 or 1e-3))
    grid = float(f"{grids_of(seen[:, None])[0]:.3g}")
    fits = fine / 100 < grid <= 1.001 * np.abs(seen[seen != 0]).min(initial=np.inf)
    on_grid = fits and np.mean(np.abs(seen / grid - np.round(seen / grid)) < 0.01) > 0.9
    return grid if on_grid else float(f"{fine:.1g}")
