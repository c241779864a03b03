"""Causal linear filters that are learnt from a record: sums of slow and fast averages of a few signals."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..checks import Array
from ..structure.linalg import nonzero
from .memory import Remembering
from .ridge import ridge
from .series import averaged

ORDINARY = 0.75  # of the days
CANDIDATES = 14  # signals that are tried for one output


def spans_up_to(longest: float) -> Array:
    """Averaging times in steps. Sums of averages at these match any smooth impulse response closely."""
    return np.array([1.0, *1.5 * 2.0 ** np.arange(max(1, np.ceil(np.log2(max(longest, 1.5) / 1.5)) + 1))])


def with_lags(spans: Array) -> Array:
    """Averages cannot match a sharp delay, so the values one and two steps back join them, as the spans -1 and -2."""
    return np.array([1.0, -1.0, -2.0, *spans[1:]])


def bank(values: Array, spans: Array) -> Array:
    """The exponential averages from rest, as `[step, signal, span]`."""

    def delayed(steps: int) -> Array:
        return np.concatenate([np.zeros((steps, values.shape[1])), values])[: len(values)]

    return np.stack([averaged(values, span) if span > 0 else delayed(int(-span)) for span in spans], axis=2)


def stepping(spans: Array) -> tuple[Array, Array]:
    """`M` and `b` such that one step of a `bank` is `averages @ M + values[:, None] * b`."""
    fresh = np.where(spans > 0, 1 / spans, 0)
    return np.diag((spans > 0) * (1 - fresh)) + np.diag(1.0 * (spans[1:] < 0), k=1), fresh


@dataclass(frozen=True, eq=False)
class Taps:
    """Output `j` is `sum(weights[j] * averages[sources[j]])`, over a few signals and all `spans`."""

    spans: Array
    sources: Array
    weights: Array

    @classmethod
    def of(cls, spans: Array, rows: Sequence[tuple[Array, Array]]) -> Taps:
        """From each output's sources and weights. Shorter lists are padded with zeros."""
        width = max(1, *(len(sources) for sources, _ in rows))
        taps = cls(spans, np.zeros((len(rows), width), dtype=int), np.zeros((len(rows), width, len(spans))))
        for j, (sources, weights) in enumerate(rows):
            taps.sources[j, : len(sources)] = sources
            taps.weights[j, : len(sources)] = weights.reshape(len(sources), len(spans))
        return taps

    def at(self, averages: Array) -> Array:
        """From one step's averages, as `[signal, span]`."""
        return np.asarray((averages[self.sources] * self.weights).sum(axis=(1, 2)))

    def reads(self, signals: int) -> Array:
        """True at `[signal, output]` where the output depends on the signal."""
        used, found = self.weights.any(axis=2), np.zeros((signals, len(self.sources)), dtype=bool)
        found[self.sources[used], np.nonzero(used)[0]] = True
        return found

    def over(self, averages: Array) -> Array:
        """From a `bank`."""
        outputs = (np.tensordot(averages[:, near], weights, 2) for near, weights in zip(self.sources, self.weights))
        return np.column_stack(list(outputs))


class Filter(Remembering):
    """`Taps` at work, on rows that come one at a time or all at once. Before the first row the signals were zero."""

    MEMORY: ClassVar = {"averages": "_averages"}

    def __init__(self, taps: Taps) -> None:
        self.taps = taps
        self._carried, self._fresh = stepping(taps.spans)
        self._averages: Array | None = None

    def __call__(self, rows: Array) -> Array:
        if self._averages is None:
            averages = bank(rows, self.taps.spans)
            self._averages = averages[-1].copy()
            return self.taps.over(averages)
        out = np.empty((len(rows), len(self.taps.sources)))
        for k, row in enumerate(rows):
            self._averages = self._averages @ self._carried + row[:, None] * self._fresh
            out[k] = self.taps.at(self._averages)
        return out

    def latest_from(self, first: int) -> Array:
        """The part of the latest output that comes from the signals from the position `first` on."""
        assert self._averages is not None
        return self.taps.at(self._averages * (np.arange(len(self._averages)) >= first)[:, None])


def closest(goals: Array, signals: Array, hints: Array | None = None, most: int = CANDIDATES) -> Array:
    """For each goal, the signals whose levels or changes go with it most, best first. Hinted ones lead."""

    def unit(values: Array) -> Array:
        centred = np.nan_to_num(values - np.nan_to_num(values).mean(axis=0))
        return np.asarray(centred / nonzero(np.linalg.norm(centred, axis=0)))

    level = np.abs(unit(goals).T @ unit(signals))
    change = np.abs(unit(np.diff(goals, axis=0)).T @ unit(signals[:-1]))
    closeness = np.maximum(level, change) + (0 if hints is None else 2 * hints)
    return np.argsort(-closeness, axis=1, kind="stable")[:, :most]


def selected(averages: Array, goal: Array, beside: Array, forced: int, worth: float) -> list[int]:
    """Forward selection of whole signals (Efroymson, 1960), on top of the columns `beside` and the first `forced`.

    A signal joins if it cuts the squared error by `worth` times what as many useless features would.
    """
    rows, count, width = averages.shape
    X = np.column_stack([averages.reshape(rows, -1), beside, goal])
    gram = X.T @ X
    size = nonzero(np.sqrt(np.diag(gram)))
    gram /= np.outer(size, size)

    def solved(columns: Array, onto: Array) -> Array:
        return np.asarray(np.linalg.solve(gram[np.ix_(columns, columns)] + 1e-11 * np.eye(len(columns)), onto))

    def without(columns: Array) -> Array:
        return np.asarray(gram - gram[:, columns] @ solved(columns, gram[columns]))

    blocks, chosen = np.arange(count * width).reshape(count, width), list(range(forced))
    gram = without(np.append(blocks[:forced], np.arange(blocks.size, X.shape[1] - 1)))
    while rest := [i for i in range(count) if i not in chosen]:
        gains = [gram[-1, blocks[i]] @ solved(blocks[i], gram[blocks[i], -1]) for i in rest]
        if not max(gains) > worth * width / rows * max(gram[-1, -1], 1e-12):
            break
        chosen.append(rest[int(np.argmax(gains))])
        gram = without(blocks[chosen[-1]])
    return chosen


def fitted(averages: Array, goal: Array, beside: Array, folds: Array) -> tuple[Array, float]:
    """Ridge weights on the averages, with the columns `beside` taking part, and the held-out mean square error."""
    width = averages.shape[1] * averages.shape[2]
    X = np.hstack([averages.reshape(len(goal), width), beside])
    if not X.size:
        return np.zeros(width), np.inf
    weights, error = ridge(X, goal[:, None], folds)
    return weights[:width, 0], float(error[0])


def least_squares(averages: Array, goal: Array, beside: Array, days: Array) -> Array:
    """The same weights with no penalty, and with less trust in wild `days`, such as one with a window left open."""
    width = averages.shape[1] * averages.shape[2]
    X = np.hstack([averages.reshape(len(goal), width), beside])
    if not X.size:
        return np.zeros(width)
    size, trust = nonzero(np.linalg.norm(X, axis=0)), trust_of(goal, days)
    for _ in range(2):
        weights = np.linalg.lstsq(X / size * trust[:, None], goal * trust, rcond=1e-6)[0] / size
        trust = trust_of(goal - X @ weights, days)
    return np.asarray(weights[:width])


def trust_of(errors: Array, days: Array) -> Array:
    """For each row, 1 on an ordinary day, and on a wild one the factor that brings its errors down to the ordinary."""
    if not errors.size:
        return errors
    day = np.unique(days, return_inverse=True)[1]
    spread = np.sqrt(np.bincount(day, errors**2) / np.bincount(day))
    ordinary = np.quantile(spread, ORDINARY)
    return np.asarray(np.where((spread > ordinary) & (ordinary > 0), ordinary / nonzero(spread), 1.0)[day])
