"""Generated private inputs. Each tick's values depend only on the seed, not on the length of the run."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from ...privacy.checks import Array
from ...privacy.clock import DAY, HOUR
from ...privacy.series import recursed
from ...sim.signals import stream

BLOCK = 2048
MOST_RUN_IN = 64


class Generated:
    """Rows made a numbered block at a time. `peak` is what the air supply is sized for."""

    def __init__(self, block_of: Callable[[Array], Array], make: Callable[[int, Array], Array], peak: Array) -> None:
        self.block_of, self.make, self.peak = block_of, make, peak

    def rows(self, first: int, count: int) -> Array:
        ticks = np.arange(first, first + count)
        blocks = self.block_of(ticks)
        return np.vstack([self.make(block, ticks[blocks == block]) for block in np.unique(blocks).tolist()])


def _in_blocks(draw: Callable[[int], Array], peak: Array) -> Generated:
    block = lru_cache(maxsize=1)(draw)
    return Generated(lambda ticks: ticks // BLOCK, lambda index, ticks: block(index)[ticks % BLOCK], peak)


def uniform(zones: int, most: int, seed: int) -> Generated:
    """The paper's: independent whole numbers from 0 to `most`."""

    def draw(index: int) -> Array:
        return stream(seed, "occupancy", index).integers(0, most + 1, (BLOCK, zones)).astype(float)

    return _in_blocks(draw, np.full(zones, float(most)))


def autoregression(mean: Array, spread: Array, memory: float, seed: int, source: str = "occupancy") -> Generated:
    """Gaussian, of the first order. Each block runs in from those before it, until they are forgotten."""
    run_in = min(MOST_RUN_IN, max(1, math.ceil(20 / ((1 - memory) * BLOCK))))

    def draw(index: int) -> Array:
        blocks = range(index, index + run_in + 1)
        white = np.vstack([stream(seed, source, i).standard_normal((BLOCK, len(mean))) for i in blocks])
        white[1:] *= math.sqrt(1 - memory**2)  # the first draw starts at the full spread
        return np.asarray(mean + spread * recursed(white, memory)[-BLOCK:])

    return _in_blocks(draw, mean + 3 * spread)


def office(zones: int, people_per_zone: int, dt: float, seed: int) -> Generated:
    """Individuals with a home zone, who arrive, visit other zones, go out for lunch and leave.

    Every day is a working day. A person comes with chance 0.85, arrives around 08:45 and leaves around
    17:15. Each of up to three visits lasts 45 minutes on average, and 70% of people go out at noon.
    """
    people = zones * people_per_zone
    home = np.arange(people) % zones

    @lru_cache(maxsize=1)
    def diary(day: int) -> Array:
        """Rows of (from, until, zone) per person; later ones override earlier ones, and -1 is outside."""
        rng = stream(seed, "occupancy", day)
        arrive = np.clip(rng.normal(8.75, 0.75, people), 6.5, 11)
        leave = np.where(rng.random(people) < 0.85, np.clip(rng.normal(17.25, 1, people), 14.5, 21), 0)
        entries = [(arrive, leave, home)]
        for _ in range(3):
            begin = arrive + rng.random(people) * np.maximum(0, leave - arrive)
            length = rng.exponential(0.75, people) * (rng.random(people) < 0.6)
            entries.append((begin, np.minimum(begin + length, leave), rng.integers(zones, size=people)))
        noon = rng.normal(12.25, 0.4, people)
        entries.append((noon, noon + rng.uniform(0.5, 1, people) * (rng.random(people) < 0.7), 0 * home - 1))
        return np.array(entries)

    def counts(day: int, ticks: Array) -> Array:
        out = np.empty((len(ticks), zones))
        for part in np.array_split(np.arange(len(ticks)), 1 + len(ticks) * people // 1_000_000):
            hours = (ticks[part, None] * dt % DAY) / HOUR
            where = np.full((len(part), people), -1)
            for begin, end, zone in diary(day):
                where = np.where((begin <= hours) & (hours < end), zone.astype(int), where)
            cells = (where + 1 + (zones + 1) * np.arange(len(part))[:, None]).ravel()
            out[part] = np.bincount(cells, minlength=len(part) * (zones + 1)).reshape(-1, zones + 1)[:, 1:]
        return out

    return Generated(lambda ticks: (ticks * dt // DAY).astype(int), counts, np.full(zones, 2.0 * people_per_zone))
