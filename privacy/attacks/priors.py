"""What training days teach about the unknown inputs."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..checks import Array
from ..learn.profile import daily_profile
from ..structure.linalg import nonzero


@dataclass(frozen=True)
class Prior:
    """A daily `profile` plus a first-order autoregression: `a+ = memory * a + innovation w`."""

    profile: Array
    memory: Array
    innovation: Array
    spread: Array

    @classmethod
    def fit(cls, values: Array, slots: Array, period: int) -> Prior:
        profile = daily_profile(values, slots, period)
        rest = values - profile[slots % len(profile)]
        # An input that never moved in training may still move later, so none is taken as certain.
        spread = np.sqrt((rest**2).mean(axis=0))
        spread = np.maximum(spread, 0.05 * nonzero(np.abs(values).max(axis=0)))
        memory = np.clip((rest[1:] * rest[:-1]).sum(axis=0) / nonzero((rest**2).sum(axis=0)), 0, 0.999)
        steps = rest[1:] - memory * rest[:-1]
        steps = steps / nonzero(np.linalg.norm(steps, axis=0))
        shared = steps.T @ steps * len(steps) / (len(steps) + 10 * len(memory))  # shrunk when data are few
        np.fill_diagonal(shared, 1)
        return cls(profile, memory, (spread * np.sqrt(1 - memory**2))[:, None] * np.linalg.cholesky(shared), spread)

    def mean(self, slots: Array) -> Array:
        return np.asarray(self.profile[slots % len(self.profile)])
