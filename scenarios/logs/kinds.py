"""What a signal's kind means: what is protected in its place, and which values may go out."""

from __future__ import annotations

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
FEW_LEVELS = 6  # a signal with no more stays between its lowest and its highest
JUMP = 10.0  # times a meter's heavy use. A larger rise is a new meter, or the end of a fault.


def guess_kind(column: Column, values: Array) -> tuple[Kind, str]:
    """The kind, and why. `values` are the column's steps."""
    seen, said = values[~np.isnan(values)], set(words(column.title))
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
        guess["resolution"] = _resolution(np.abs(np.diff(seen)).round(6) if signal.kind == "meter" else seen)
    if signal.kind == "meter":
        rises = np.diff(values)[np.diff(values) > 0]
        guess["most"] = float(f"{JUMP * np.quantile(rises, 0.95) * 3600 / dt:.1g}") if rises.size else None
    elif signal.kind == "percent":
        guess |= {"least": 0.0, "most": 1.0 if 0 < levels[-1] <= 1 else 100.0}
    elif signal.kind == "other" and 1 < len(levels) <= FEW_LEVELS:
        guess |= {"least": float(levels[0]), "most": float(levels[-1])}
    elif signal.kind in ("co2", "power", "other") and levels[0] >= 0:
        guess["least"] = 0.0
    return signal.model_copy(update=guess | signal.model_dump(exclude_none=True))


def _resolution(seen: Array) -> float:
    """The sensor's own step. Means have none, and get a power of ten below a hundredth of their spread."""
    fine = 10.0 ** np.floor(np.log10((seen.std() if seen.size else 0) / 100 or 1e-3))
    grid = float(f"{grids_of(seen[:, None])[0]:.3g}")
    on_grid = grid > fine / 10 and np.mean(np.abs(seen / grid - np.round(seen / grid)) < 0.01) > 0.9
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
                least, most = (
                    edge if at is None else at for at, edge in ((signal.least, -np.inf), (signal.most, np.inf))
                )
                values = np.clip(_rounded(values, signal.resolution), least, most)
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
