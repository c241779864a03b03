"""Generated private inputs. Each tick's values depend only on the seed, not on the length of the run."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...privacy.checks import Array
from ...privacy.clock import DAY, HOUR
from ...privacy.learn.series import recursed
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
    return offices(zones, people_per_zone, dt, [seed])


def offices(zones: int, people_per_zone: int, dt: float, seeds: Sequence[int]) -> Generated:
    """The `office` of each seed, side by side in one row."""

    @lru_cache(maxsize=1)
    def diary(day: int) -> Diary:
        return _diary([stream(seed, "occupancy", day) for seed in seeds], zones, zones * people_per_zone)

    def counts(day: int, ticks: Array) -> Array:
        return _head_counts(diary(day), (ticks * dt % DAY) / HOUR, zones * len(seeds))

    peak = np.full(zones * len(seeds), 2.0 * people_per_zone)
    return Generated(lambda ticks: (ticks * dt // DAY).astype(int), counts, peak)


class Diary(NamedTuple):
    """A row per entry and a column per person. Later entries override earlier ones, and zone -1 is outside."""

    begin: Array
    end: Array
    zone: Array


def _diary(streams: Sequence[np.random.Generator], zones: int, people: int) -> Diary:
    """One day in as many buildings as there are `streams`. The order of the draws fixes what a seed means."""
    draws = np.empty((len(streams), 15, people))
    zone = np.full((5, len(streams), people), -1)
    zone[0] = np.arange(people) % zones
    for site, (rng, own) in enumerate(zip(streams, draws)):
        rng.standard_normal(out=own[0])
        rng.random(out=own[1])
        rng.standard_normal(out=own[2])
        for visit in (1, 2, 3):
            rng.random(out=own[3 * visit])
            rng.standard_exponential(out=own[3 * visit + 1])
            rng.random(out=own[3 * visit + 2])
            zone[visit, site] = rng.integers(zones, size=people)
        rng.standard_normal(out=own[12])
        rng.random(out=own[13:])
    zone[:4] += zones * np.arange(len(streams))[:, None]

    columns = draws.swapaxes(0, 1).reshape(15, -1)
    early, comes, late = columns[:3]
    when, length, goes = columns[3:12].reshape(3, 3, -1).swapaxes(0, 1)
    hungry, meal, eats = columns[12:]
    arrive = np.clip(8.75 + 0.75 * early, 6.5, 11)
    leave = np.where(comes < 0.85, np.clip(17.25 + late, 14.5, 21), 0)
    visits = arrive + when * np.maximum(0, leave - arrive)
    returns = np.minimum(visits + 0.75 * length * (goes < 0.6), leave)
    noon = 12.25 + 0.4 * hungry
    fed = noon + (0.5 + 0.5 * meal) * (eats < 0.7)
    return Diary(np.vstack([arrive, visits, noon]), np.vstack([leave, returns, fed]), zone.reshape(5, -1))


def _head_counts(diary: Diary, hours: Array, zones: int) -> Array:
    """At each of the rising `hours`. People move only where an entry begins or ends, so the moves are summed."""
    begin, end = (_first_at(hours, times) for times in (diary.begin, diary.end))
    moments = np.sort(np.vstack([begin, end]), axis=0)
    place = np.zeros(moments.shape, dtype=np.int32)  # 0 is outside
    for first, last, zone in zip(begin, end, (diary.zone + 1).astype(np.int32)):
        place += ((first <= moments) & (moments < last)) * (zone - place)
    cells, size = moments * (zones + 1), (len(hours) + 1) * (zones + 1)
    moves = np.bincount((cells + place).ravel(), minlength=size)
    moves -= np.bincount((cells[1:] + place[:-1]).ravel(), minlength=size)
    return np.asarray(np.cumsum(moves.reshape(-1, zones + 1)[:-1, 1:], axis=0).astype(float))


def _first_at(hours: Array, times: Array) -> Array:
    """`np.searchsorted`, for evenly spaced `hours`: a division, and then a correction for its rounding."""
    spacing = (hours[-1] - hours[0]) / (len(hours) - 1) if len(hours) > 1 else 1.0
    nearest = np.clip(np.rint((times - hours[0]) / spacing), 0, len(hours) - 1).astype(np.intp)
    return np.asarray(nearest + (hours.take(nearest) < times), dtype=np.int32)
