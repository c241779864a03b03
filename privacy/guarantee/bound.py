"""The most that one visit can do to a signal, and the noise that hides it.

The week is cut into cells. Let `v[s]`, from 0 to 1, be the share of cell `s` for which the visitor is there, with
`sum(v) <= n`. Their trace `d` is assumed to lie within an envelope: `|d| <= G v`, where `G` is the response of
`e[k] = fade[k] e[k-1] + rise[k] v[k]`. More ventilation, at any time, only lowers the trace.

What goes out is `W y` plus independent noise of spread `sigma[k]`, where `W` is an exponential average. No entry of
`W` or `G` is negative, so with `H = W G / sigma` and `R = H' H`,

    mu² = |W d / sigma|² <= v' R v <= n * max over s of (the sum of the n largest entries in row s of R).

The right side is linear in the hours spent in each room, so it also covers a visit in pieces and a visitor who walks.
Time wraps round at the end of the week, which can only add to `R`.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..checks import Array
from ..clock import DAY, HOUR

WEEK = 7 * DAY
SHORTEST_CELL = 900.0  # seconds, or the whole steps that fit into them. A room hardly moves in less.


def cell_of(dt: float, row_step: float | None = None) -> float:
    """The seconds of a cell. A reading that is held over several steps lies in one."""
    return dt * max(1, math.floor(max(SHORTEST_CELL, row_step or 0) / dt + 1e-9))


def slots_of(seconds: Array | float, cell: float) -> Array:
    """The cells of the week, from Monday, for local times in seconds since 1970."""
    return np.asarray((np.add(seconds, 3 * DAY) % WEEK) / cell + 1e-9, dtype=int)


@dataclass(frozen=True)
class Envelope:
    """For each hour of the week, or for all: the most that the visitors add in an hour, and its time constant.

    `hours` is how long they stay. With no `memory`, a reading is within `rise` of its own while they are there.
    """

    rise: tuple[float, ...]
    memory: tuple[float, ...] | None
    hours: float

    def by_cell(self, cell: float) -> tuple[Array, Array]:
        """`rise` and `fade` of each cell: the worst of the hours that a reading in it can hark back to."""
        starts = np.arange(math.ceil(WEEK / cell - 1e-9)) * cell
        touched = (starts[:, None] + np.linspace(-cell, cell - 1, 2 * math.ceil(cell / HOUR) + 1)) // HOUR

        def worst(by_hour: tuple[float, ...]) -> Array:
            return np.asarray(np.array(by_hour)[touched.astype(int) % len(by_hour)].max(axis=1))

        if self.memory is None:
            return worst(self.rise), np.zeros(len(starts))
        return worst(self.rise) * cell / HOUR, np.exp(-cell / HOUR / worst(self.memory))

    def area(self, dt: float) -> float:
        """The most that the trace sums to over steps of `dt`, in the signal's unit times hours."""
        return self.hours * max(self.rise) * (max(self.memory) + dt / HOUR if self.memory else 1.0)


def pole_of(span: float, cell: float) -> float:
    """Of `W`, for an average over `span` hours."""
    return math.exp(-cell / HOUR / span) if span else 0.0


def noise_for(envelope: Envelope, cell: float, span: float) -> Array:
    """The spread of the noise in each cell of the week that gives `mu = 1`. It is largest when a trace can be."""
    size = max(envelope.rise)
    unit = Envelope(tuple(round(rise / size + 5e-13, 12) for rise in envelope.rise), envelope.memory, envelope.hours)
    return size * _noise_for(unit, cell, span)


@lru_cache(maxsize=1024)
def _noise_for(envelope: Envelope, cell: float, span: float) -> Array:
    response, stay = _response(envelope, cell, span), envelope.hours * HOUR / cell
    shape = np.sqrt(_sums_of_largest(response @ response.T, stay))
    return np.asarray(shape * _level(response / shape[:, None], stay))


def level_of(envelope: Envelope, cell: float, span: float, noise: Array) -> float:
    """The bound on `mu` for visits within this envelope, under `noise` of a spread for each cell."""
    return _level(_response(envelope, cell, span) / noise[:, None], envelope.hours * HOUR / cell)


def _level(response: Array, stay: float) -> float:
    return math.sqrt(stay * _sums_of_largest(response.T @ response, stay).max())


def _response(envelope: Envelope, cell: float, span: float) -> Array:
    """`W G`: a column for each cell that a visitor can be in."""
    rise, fade = envelope.by_cell(cell)
    pole = pole_of(span, cell)
    return _round_the_week((1 - pole) * _round_the_week(np.diag(rise), fade), np.full(len(fade), pole))


def _round_the_week(inputs: Array, fade: Array) -> Array:
    """The periodic solution of `out[k] = fade[k] out[k-1] + inputs[k]`."""
    out = inputs.copy()
    for k in range(1, len(out)):
        out[k] += fade[k] * out[k - 1]
    left = np.cumprod(fade)  # of what the week before ended with
    return np.asarray(out + np.outer(left, out[-1] / (1 - left[-1])))


def _sums_of_largest(matrix: Array, count: float) -> Array:
    """For each row. A `count` that is not whole takes that part of the next entry."""
    return np.asarray(np.sort(matrix, axis=1) @ np.clip(count - np.arange(len(matrix)), 0, 1)[::-1])
