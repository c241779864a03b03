"""What a signal's kind means: what is protected in its place, and which values may go out."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...privacy.checks import Array
from ...privacy.learn.series import grids_of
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
    elif np.mean(np.clip(seen, *_range(signal)) != seen) > STRAY:
        return f"{name} does not keep between {_range(signal)[0]:g} and {_range(signal)[1]:g}: {span}"
    return None


def _range(signal: Signal) -> tuple[float, float]:
    return -np.inf if signal.least is None else signal.least, np.inf if signal.most is None else signal.most


def _resolution(seen: Array) -> float:
    """The sensor's own step. Means have none, and get a power of ten below a hundredth of their spread."""
    fine = 10.0 ** np.floor(np.log10((seen.std() if seen.size else 0) / 100 or 1e-3))
    grid = float(f"{grids_of(seen[:, None])[0]:.3g}")
    fits = fine / 100 < grid <= 1.001 * np.abs(seen[seen != 0]).min(initial=np.inf)
    on_grid = fits and np.mean(np.abs(seen / grid - np.round(seen / grid)) < 0.01) > 0.9
    return grid if on_grid else float(f"{fine:.1g}")


class Forms:
    """Turns signals into the *channels* that are protected, and protected channels back into signals.

    A meter's channel is its use per step, and a category has one for each of its values. Rows may come in batches.
    The released meters begin at their `starts`.
    """

    def __init__(self, signals: Sequence[Signal], dt: float, starts: Array) -> None:
        self.signals, self.dt = signals, dt
        widths = [len(one.values or ()) if one.kind == "category" else 1 for one in signals]
        self.owners = np.repeat(np.arange(len(signals)), widths)
        self._begun = False
        self._reading, self._sum, self._shown = np.full(len(signals), np.nan), starts.copy(), starts.copy()

    def names(self, names: Sequence[str]) -> tuple[str, ...]:
        """Of the channels, from those of the signals."""
        pairs = zip(names, self.signals)
        each = (
            [f"{name}={v:g}" for v in one.values or ()] if one.kind == "category" else [name] for name, one in pairs
        )
        return tuple(name for own in each for name in own)

    def inward(self, values: Array) -> Array:
        """The channels, from rows of signals."""
        channels = values[:, self.owners]
        for j, signal in enumerate(self.signals):
            if signal.kind == "category":
                chosen = values[:, [j]] == np.array(signal.values)
                channels[:, self.owners == j] = np.where(chosen.any(axis=1, keepdims=True), chosen, np.nan)
            elif signal.kind == "meter":
                channels[:, self.owners == j] = self._use(j, values[:, j])[:, None]
        return np.asarray(channels)

    def _use(self, j: int, readings: Array) -> Array:
        """After a reset to zero, the new reading is the use. That of any other fall or jump is not known."""
        use, self._reading[j] = np.diff(readings, prepend=self._reading[j]), readings[-1]
        most = (self.signals[j].most or np.inf) * self.dt / 3600
        use = np.where(use < 0, np.where(readings < -use, readings, np.nan), use)
        return np.where((use >= 0) & (use <= most), use, np.nan)

    def outward(self, channels: Array, exact: Array) -> Array:
        """Rows of signals, with values that their kinds allow. Channels in the mask `exact` are not rounded again."""
        released = np.empty((len(channels), len(self.signals)))
        for j, signal in enumerate(self.signals):
            own = channels[:, self.owners == j]
            values = own[:, 0]
            if signal.values is not None:
                scores = own if signal.kind == "category" else -np.abs(own - signal.values)
                values = np.array(signal.values)[scores.argmax(axis=1)]
            elif signal.kind == "meter":
                values = _rounded(self._register(j, values), 1e-6 if exact[self.owners == j][0] else signal.resolution)
            elif not exact[self.owners == j].all():
                values = np.clip(_rounded(values, signal.resolution), *_range(signal))
            released[:, j] = values
        self._begun = True
        return released

    def _register(self, j: int, use: Array) -> Array:
        """It waits where the noise would turn it back. Dropping such steps instead would inflate the total."""
        sums = self._sum[j] + np.cumsum(use) - (0 if self._begun else use[0])
        shown = np.maximum.accumulate(np.maximum(sums, self._shown[j]))
        self._sum[j], self._shown[j] = sums[-1], shown[-1]
        return np.asarray(shown)


def _rounded(values: Array, step: float | None) -> Array:
    if step is None:
        return values
    return np.asarray(np.round(np.round(values / step) * step, 6 - int(np.floor(np.log10(step)))) + 0.0)
