"""The share of the counts' variance that gets through noise."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..checks import Array
from ..learn.profile import usual
from ..learn.series import held, mean_of
from ..structure.linalg import nonzero
from .protocol import Training


@dataclass(frozen=True)
class Spectra:
    """By half octave and signal: the `power` of the signal, and the part of its room's `counts`' variance there."""

    power: Array
    counts: Array

    @classmethod
    def of(cls, record: Training, signals: Array) -> Spectra:
        """Of what the daily profiles leave."""
        steps = len(signals)
        edges = np.unique(np.round(2 ** np.arange(1, np.log2(max(3, steps // 2)), 0.5)).astype(int) - 2)
        terms = np.diff(edges, append=steps // 2)[:, None]

        def banded(values: Array) -> Array:
            filled = np.nan_to_num(held(values - mean_of(values)))
            periodogram = np.abs(np.fft.rfft(filled - usual(filled, record.public), axis=0)[1:]) ** 2 / steps
            return np.asarray(np.add.reduceat(periodogram, edges))

        counts = banded(record.truth)
        counts = counts / nonzero(counts.sum(axis=0)) @ record.exposing
        return cls(banded(signals) / terms, counts / nonzero(counts.sum(axis=0)))

    def noise_for(self, shares: Array) -> Array:
        """The spread of the white noise that lets these `shares` through, by bisection.

        At each frequency, noise leaves `power / (power + spread²)` of a signal's coherence with the counts.
        """
        low, high = np.log(nonzero(self.power.max(axis=0))) + np.array([[-30.0], [10.0]])
        for _ in range(40):
            middle = (low + high) / 2
            enough = np.sum(self.counts * self.power / (self.power + np.exp(middle)), axis=0) <= shares
            low, high = np.where(enough, low, middle), np.where(enough, middle, high)
        return np.asarray(np.exp(high / 2) * (shares < 1) * (shares > 0))
