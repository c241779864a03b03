"""The noise of each step of a feed."""

from __future__ import annotations

import logging
from collections.abc import Callable

import numpy as np

from ...privacy import checks
from ...privacy.noise import SEEDED, NoiseSource, Secret, Seeded

Noises = Callable[[float], NoiseSource]  # from the step's time
BEFORE_ALL = 1 << 62  # milliseconds, since a seed cannot be negative


def noises_of(seed: int | None) -> Noises:
    """Secret, unless a `seed` is given. Then it depends on the step's time alone, however the rows are split."""
    if seed is None:
        return throughout(Secret())
    seed = checks.whole("seed", seed)
    logging.getLogger("dynveil").warning(SEEDED)
    return lambda seconds: Seeded(np.random.default_rng([seed, BEFORE_ALL + round(1000 * seconds)]))


def throughout(source: NoiseSource) -> Noises:
    """One source for all steps."""
    return lambda seconds: source
