"""95% intervals from a block bootstrap, shared by every figure that has one."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..checks import Array

RESAMPLES = 1000
LEAST_DAYS = 5


@dataclass(frozen=True)
class Estimate:
    """A value with its 95% interval. NaN where it is not defined, as for counts in an empty room."""

    value: float
    low: float
    high: float


def blocks_of(steps: int, period: int) -> Array:
    """The first row of each block: a day where there are five or more, and otherwise a stretch that grows slowly."""
    length = period if steps >= LEAST_DAYS * period > LEAST_DAYS else max(1, round(steps ** (2 / 3) / 2))
    return np.arange(max(1, steps // length)) * length


@lru_cache(maxsize=4)
def resampling(blocks: int) -> Array:
    """How often each block is drawn, with a row per sample. The first row is the record itself."""
    drawn = np.random.default_rng(0).multinomial(blocks, np.full(blocks, 1 / blocks), RESAMPLES)
    samples = np.vstack([np.ones(blocks), drawn])
    samples.flags.writeable = False  # every caller gets this one array
    return samples


def estimates(values: Array, blocks: int) -> list[Estimate]:
    """One per column of `values`, whose rows are those of `resampling`.

    Plain percentiles are too narrow with few blocks, so they are widened as Student's t is (Hesterberg, 2015).
    """
    from scipy.special import ndtr, stdtrit

    values = np.where(np.isfinite(values), values, np.nan)
    low, high = np.full((2, values.shape[1]), np.nan)
    if blocks >= 2:
        tail = ndtr(np.sqrt(blocks / (blocks - 1)) * stdtrit(blocks - 1, 0.025))
        ordered, columns = np.sort(values[1:], axis=0), np.arange(values.shape[1])
        last = np.maximum(0, (~np.isnan(ordered)).sum(axis=0) - 1)
        low = np.minimum(ordered[np.floor(tail * last).astype(int), columns], values[0])
        high = np.maximum(ordered[np.ceil((1 - tail) * last).astype(int), columns], values[0])
    return [Estimate(*three) for three in zip(values[0].tolist(), low.tolist(), high.tolist())]
