"""What a signal's kind means for a release: what is protected in its place, and which values may go out."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...privacy.checks import Array
from .plan import Signal


def range_of(signal: Signal) -> tuple[float, float]:
    """The least and the most that may go out."""
    return -np.inf if signal.least is None else signal.least, np.inf if signal.most is None else signal.most


class Forms:
    """Turns signals into the *channels* that are protected, and protected channels back into signals.

    A meter's channel is its use per step, and a category has one for each of its values. Rows may come in batches.
    The released meters begin at their `starts`.
    """

    STATE = ("_begun", "_reading", "_sum", "_shown")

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
                values = np.clip(_rounded(values, signal.resolution), *range_of(signal))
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
