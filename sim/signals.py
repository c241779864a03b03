"""Everything that drives the loop from outside, as one row of numbers per tick."""

from __future__ import annotations

import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from ..privacy.checks import Array

Planned = Callable[[int, int], tuple[Array, Array]]


class OccupancySource(Protocol):
    def at(self, k: int) -> ArrayLike:
        """The private inputs at tick `k`, in the network's order. Ticks are asked for once each, in order."""
        ...


def stream(seed: int, source: str, *index: int) -> np.random.Generator:
    """One independent child of `seed` per named source, so that adding a source changes no other."""
    key = (zlib.crc32(source.encode()), *index)
    if 0 <= min(seed, *key) <= max(seed, *key) < 1 << 32:  # the words that NumPy would put together, but slowly
        return np.random.Generator(np.random.PCG64(np.array([seed, 0, 0, 0, *key], dtype=np.uint32)))
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))


@dataclass(frozen=True)
class Imperfection:
    """Standard deviations and quanta per state sensor and output meter, and faults in the head counts.

    `miscount` is the chance that a count is off by one. `heat_variation` is the relative spread of one
    person's heat from step to step.
    """

    state_noise: Array
    state_quantum: Array
    output_noise: Array
    output_quantum: Array
    miscount: float = 0.0
    heat_variation: float = 0.0

    def __bool__(self) -> bool:
        return any(np.any(value) for value in vars(self).values())


@dataclass(frozen=True)
class Layout:
    """Where each signal stands in a row. A group that is switched off has no columns."""

    inputs: slice
    setpoint: slice
    state_noise: slice
    output_noise: slice
    count_error: slice
    load_error: slice
    jammed: slice
    release_noise: slice

    @classmethod
    def of(cls, *widths: int) -> Layout:
        ends = np.cumsum(widths).tolist()
        return cls(*(slice(a, b) for a, b in zip([0, *ends], ends)))

    @property
    def width(self) -> int:
        return int(self.release_noise.stop)


@dataclass
class Feed:
    """Makes the rows in order. The values do not depend on how many are taken at a time.

    `planned(first, count)` gives the inputs (controls at zero) and the set-points. Each of the `jams` is a tick, and
    the value at which one of the loop's `jams` stays from then on.
    """

    layout: Layout
    private: Array
    planned: Planned
    imperfection: Imperfection
    release_noise: Callable[[np.random.Generator, int], Array] | None
    seed: int
    jams: Sequence[tuple[int, float]] = ()

    def __post_init__(self) -> None:
        self.next = 0
        self.rng = {name: stream(self.seed, name) for name in ("state", "output", "count", "load", "release")}

    def take(self, count: int) -> Array:
        at, flaws, rng = self.layout, self.imperfection, self.rng
        rows = np.zeros((count, at.width))
        rows[:, at.inputs], rows[:, at.setpoint] = self.planned(self.next, count)
        for j, (tick, value) in enumerate(self.jams):
            rows[max(0, tick - self.next) :, at.jammed.start + 2 * j : at.jammed.start + 2 * j + 2] = 1, value
        self.next += count
        if at.state_noise.stop > at.state_noise.start:
            people = rows[:, self.private]
            rows[:, at.state_noise] = rng["state"].normal(0, flaws.state_noise, (count, len(flaws.state_noise)))
            rows[:, at.output_noise] = rng["output"].normal(0, flaws.output_noise, (count, len(flaws.output_noise)))
            chance = rng["count"].random(people.shape)
            over, under = chance < flaws.miscount / 2, (chance > 1 - flaws.miscount / 2) & (people >= 1)
            rows[:, at.count_error] = 1.0 * over - under
            rows[:, at.load_error] = rng["load"].normal(0, flaws.heat_variation * np.sqrt(np.abs(people)))
        if self.release_noise:
            rows[:, at.release_noise] = self.release_noise(rng["release"], count)
        return rows
