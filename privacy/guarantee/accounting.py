"""Gaussian differential privacy (Dong, Roth and Su, 2022).

A release has the level `mu` if telling whether a visit took place is no easier than telling N(0, 1) from N(mu, 1).
Releases add in `mu` squared, also where the later ones depend on the earlier.
"""

from __future__ import annotations

from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

from ..dp.calibration import gaussian_delta

DELTA = 1e-5


def mu_of(accuracy: float) -> float:
    """The level at which the best test, from even odds, is right so often."""
    return float(2 * ndtri(accuracy))


def accuracy_of(mu: float) -> float:
    """How often the best test is right, from even odds."""
    return float(ndtr(mu / 2))


def epsilon_of(mu: float, delta: float = DELTA) -> float:
    """The least epsilon for which this level is (epsilon, delta)-private."""

    def excess(epsilon: float) -> float:
        return gaussian_delta(epsilon=epsilon, sigma=1, sensitivity=mu) - delta

    return float(brentq(excess, 0, mu * (mu + 40))) if excess(0) > 0 else 0.0
