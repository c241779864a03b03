"""Where noise comes from: a seed for simulations, and the system's entropy for data that leaves the program."""

from __future__ import annotations

import math
from functools import cache
from typing import Any, Protocol

import numpy as np

from .checks import Array

FEW, MANY = 64, 4096  # values that are drawn at a time
SEEDED = "The noise comes from a seed that was given. Anyone who knows or guesses it can subtract the noise."


class NoiseSource(Protocol):
    def normal(self, count: int) -> Array:
        """Independent standard normal values."""
        ...


class Seeded:
    """Repeatable, and so no secret. The values do not depend on how many are taken at a time."""

    def __init__(self, rng: np.random.Generator) -> None:
        self._rng = rng

    def normal(self, count: int) -> Array:
        return self._rng.standard_normal(count)


class Secret:
    """OpenDP's samplers, which draw on the operating system's entropy."""

    def __init__(self) -> None:
        self._stock = np.zeros(0)

    def normal(self, count: int) -> Array:
        while len(self._stock) < count:
            size = FEW if count < MANY else MANY
            self._stock = np.append(self._stock, _mechanism("gaussian", size)([0.0] * size))
        drawn, self._stock = self._stock[:count], self._stock[count:]
        return drawn

    def added(self, values: Array, spread: Array, distribution: str = "gaussian") -> Array:
        """`values` with noise of standard deviation `spread`.

        OpenDP adds the noise itself, on an exact grid, so the low bits of the sum do not tell the value.
        """
        noised, out = (spread > 0) & np.isfinite(values), values.copy()
        if noised.any():
            out[noised] = spread[noised] * _mechanism(distribution, int(noised.sum()))(
                (values[noised] / spread[noised]).tolist()
            )
        return out


@cache
def _mechanism(distribution: str, size: int) -> Any:
    from opendp import domains, measurements, metrics, mod

    mod.enable_features("contrib")
    try:
        numbers = domains.atom_domain(T=float, nan=False)
    except TypeError:  # before version 0.13, no number was NaN
        numbers = domains.atom_domain(T=float)
    vectors = domains.vector_domain(numbers, size=size)
    if distribution == "laplace":
        return measurements.make_laplace(vectors, metrics.l1_distance(T=float), scale=math.sqrt(0.5), k=-40)
    return measurements.make_gaussian(vectors, metrics.l2_distance(T=float), scale=1.0, k=-40)
