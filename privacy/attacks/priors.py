"""What training days teach about the unknown inputs."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..checks import Array
from ..structure.linalg import nonzero

LEAST_DAYS = 2


def daily_profile(values: Array, slots: Array, period: int) -> Array:
    """The mean at each time of day, smoothed over about an hour. With under two days it is one flat row."""
    period = period if len(values) >= LEAST_DAYS * period else 1
    order = np.argsort(slots % period, kind="stable")
    present, starts, counts = np.unique(slots[order] % period, return_index=True, return_counts=True)
    table = np.zeros((period, values.shape[1] + 1))
    table[present] = np.column_stack([np.add.reduceat(values[order], starts), counts])
    reach = period // 48
    if reach:
        around = np.vstack([table[-reach:], table, table[:reach]])
        table = np.lib.stride_tricks.sliding_window_view(around, 2 * reach + 1, axis=0).sum(axis=2)
    totals, seen = table[:, :-1], table[:, -1:]
    return np.asarray(np.where(seen > 0, totals / nonzero(seen), values.mean(axis=0)))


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
