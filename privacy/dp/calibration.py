"""How much Gaussian noise buys (epsilon, delta)."""

from __future__ import annotations

import math

from scipy.special import log_ndtr, ndtri

from .. import checks
from ..errors import InputError


def gaussian_delta(*, epsilon: float, sigma: float, sensitivity: float) -> float:
    """The exact delta of the Gaussian mechanism (Balle and Wang, 2018)."""
    if not sensitivity or not sigma:
        return float(sensitivity > 0)
    half, drift = sensitivity / (2 * sigma), epsilon * sigma / sensitivity
    first, second = log_ndtr(half - drift), epsilon + log_ndtr(-half - drift)
    return math.exp(first) * -math.expm1(min(0.0, second - first))


def gaussian_sigma(*, epsilon: float, delta: float, sensitivity: float, calibration: str = "analytic") -> float:
    """Standard deviation that makes a query of this l2 sensitivity (epsilon, delta)-private.

    "analytic" is the least that does. "kappa" is Le Ny and Pappas' bound. Both hold for every epsilon.
    """
    epsilon = checks.number("epsilon", epsilon, above=0)
    sensitivity = checks.number("sensitivity", sensitivity, least=0)
    if checks.number("delta", delta, above=0) >= 1:
        raise InputError(f"delta must be below 1, not {delta!r}")
    tail = -float(ndtri(delta))
    low, high = 0.0, (tail + math.sqrt(tail * tail + 2 * epsilon)) / (2 * epsilon)
    if checks.choice("calibration", calibration, ("analytic", "kappa")) == "analytic":
        while high - low > 1e-13 * high:  # bisection, so that the end returned is always on the safe side
            middle = (low + high) / 2
            safe = gaussian_delta(epsilon=epsilon, sigma=middle, sensitivity=1) <= delta
            low, high = (low, middle) if safe else (middle, high)
    return high * sensitivity
