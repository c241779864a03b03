"""The best estimate of a whole series from its noised values, with a model that is learnt from those alone.

A signal is its usual course, plus a fast and a slow autoregression. Undoing `W` leaves it under noise that is a moving
average. After both autoregressions are undone too, the covariance of all that is banded, so the likelihood and the
estimate each cost one banded Cholesky factor.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky_banded
from scipy.linalg.lapack import dtbtrs
from scipy.ndimage import uniform_filter1d
from scipy.optimize import minimize
from scipy.signal import lfilter

from ..checks import Array
from ..clock import DAY, HOUR
from ..jobs import shared_out
from ..learn.series import recursed
from .bound import slots_of
from .course import FEW, Course, Prior
from .noising import Shaped

MEMORIES = np.array([2.0, 72.0])  # hours: a meeting, and a spell of weather
DOUBT = 2.0  # beforehand, of the logarithm of each variance about the typical one
VAGUE = 1e6  # times the typical variance. It leaves no information, and rounding still does no harm.
TOGETHER = 8  # channels in one job
ROUNDS = 20  # of the evidence approximation (MacKay, 1992)


@dataclass(frozen=True, eq=False)
class Model:
    """A column for each channel: the `weights` of its `course`, its two `variances`, and the estimate's RMS `error`."""

    course: Course
    weights: Array
    variances: Array
    error: Array


def smoothed(
    shaped: Shaped, prior: Prior, seconds: Array, noised: Array, known: Array, covered: Array
) -> tuple[Array, Model]:
    """The estimate, with a row per cell, and the model. Only the cells in the mask `covered` tell of a channel."""
    course, slots = Course.of(shaped.cell, known), slots_of(seconds, shaped.cell)
    features, fades = course.features(seconds, known), np.exp(-shaped.cell / HOUR / MEMORIES)

    def channel(j: int) -> _Noised:
        (usual, activity), pole, size = prior.at(seconds, j), shaped.poles[j], prior.spread[j]
        undone = np.array([1, -pole]) / (1 - pole)
        seen = (lfilter(undone, 1, noised[:, j] - shaped.usual[j]) + shaped.usual[j] - usual) / size
        return _Noised(seen, undone, (shaped.spreads[slots, j] / size) ** 2, covered[:, j], fades, activity)

    parts = np.array_split(np.arange(noised.shape[1]), -(-noised.shape[1] // TOGETHER))
    jobs = ((list(map(channel, some.tolist())), features, course) for some in parts)
    fits = [fit for some in shared_out(_each_fitted, jobs, list(map(len, parts))) for fit in some]
    estimates, weights, variances, errors = (np.array(part).T for part in zip(*fits))
    size = prior.spread
    return prior.at(seconds)[0] + size * estimates, Model(course, size * weights, size**2 * variances, size * errors)


class _Fit(NamedTuple):
    estimate: Array
    weights: Array
    variances: Array
    error: float


class _Noised:
    """One channel as it is `seen`: under white noise of these `variances` that has passed the filter `undone`."""

    def __init__(
        self, seen: Array, undone: Array, variances: Array, covered: Array, fades: Array, activity: Array
    ) -> None:
        self.seen, self.covered, self.fades, self.taps = seen * covered, covered, fades, np.poly(fades)
        self.activity = activity
        self._undone, self._variance = undone, float(np.exp(np.log(variances).mean()))
        # Each autoregression has a variance of one from its first cell on.
        self._innovations = [np.append(1, np.full(len(seen) - 1, 1 - fade**2)) for fade in fades]
        self._innovations[0] *= activity**2
        self._parts = [_bands(np.array([1, -other]), own) for own, other in zip(self._innovations, fades[::-1])]
        blind = (VAGUE + VAGUE**0.5 * variances * undone[0] ** 2) * ~covered
        self._noise = _bands(np.convolve(self.taps, undone), variances) + _bands(self.taps, blind)

    def factor(self, variances: Array) -> Array:
        bands = self._noise + variances[0] * self._parts[0] + variances[1] * self._parts[1]
        return np.asarray(cholesky_banded(bands, lower=True, check_finite=False))

    def whitened(self, factor: Array, values: Array) -> Array:
        return np.asarray(dtbtrs(factor, lfilter(self.taps, 1, values, axis=0), uplo="L")[0])

    def news(self, factor: Array, variances: Array, residual: Array) -> Array:
        """The estimate of both autoregressions together."""
        back = dtbtrs(factor, self.whitened(factor, residual), uplo="L", trans="T")[0]
        pull = lfilter(self.taps, 1, back[::-1])
        each = zip(variances, self.fades, self._innovations)
        return np.asarray(sum(size * recursed(own * recursed(pull, fade)[::-1], fade) for size, fade, own in each))

    def error(self, variances: Array) -> float:
        """The variance that the estimate of the autoregressions leaves, far from the ends."""
        delay = np.exp(-1j * np.pi * (np.arange(4096) + 0.5) / 4096)
        news = sum(size * (1 - fade**2) / np.abs(1 - fade * delay) ** 2 for size, fade in zip(variances, self.fades))
        noise = self._variance * np.abs(self._undone[0] + self._undone[1] * delay) ** 2
        return float(np.mean(news * noise / (news + noise)))


def _bands(taps: Array, variances: Array) -> Array:
    """The lower bands of the covariance of white noise after a filter of up to four `taps`."""
    taps = np.pad(taps, (0, 4 - len(taps)))
    return np.array([lfilter(taps[: 4 - lag] * taps[lag:], 1, variances) for lag in range(4)])


def _each_fitted(job: tuple[list[_Noised], Array, Course]) -> list[_Fit]:
    """Some channels, with the features and the course that they share."""
    channels, features, course = job
    return [_fitted(one, np.hstack([features, one.activity[:, None] * features[:, :FEW]]), course) for one in channels]


def _fitted(one: _Noised, features: Array, course: Course) -> _Fit:
    """The course and the variances in turn, from typical variances."""
    variances = np.array([0.5, 0.5])
    weights, _ = _course(one, one.factor(variances), features, course.blocks)
    residual = one.seen - features @ weights

    def surprise(logs: Array) -> float:
        factor = one.factor(0.5 * np.exp(logs))
        misfit = np.sum(one.whitened(factor, residual * one.covered) ** 2) + np.sum((logs / DOUBT) ** 2)
        return float(misfit / 2 + np.log(factor[0]).sum())

    search = {"initial_simplex": [[0, 0], [-1.5, 0], [0, -1.5]], "xatol": 0.2, "fatol": np.inf}
    variances = 0.5 * np.exp(minimize(surprise, [0, 0], method="Nelder-Mead", options=search).x)
    factor = one.factor(variances)
    weights, covariance = _course(one, factor, features, course.blocks)
    usual = features @ weights
    # The errors of what is slower than a day are made up for by the autoregressions.
    quick = features[:1000] - uniform_filter1d(features[:1000], max(1, round(DAY / course.cell)), axis=0)
    unsure = np.mean((quick @ covariance) * quick) * len(weights)
    estimate = usual + one.news(factor, variances, (one.seen - usual) * one.covered)
    return _Fit(estimate, weights, variances, (one.error(variances) + unsure) ** 0.5)


def _course(one: _Noised, factor: Array, features: Array, blocks: Array) -> tuple[Array, Array]:
    """The mean and covariance of the weights. Each block of features gets the prior variance that its evidence asks."""
    white = one.whitened(factor, np.column_stack([features, one.seen]))
    gram = white.T @ white
    priors = np.append(VAGUE, np.ones(blocks.max()))  # the level may be far from the guess
    for _ in range(ROUNDS):
        covariance = np.linalg.inv(gram[:-1, :-1] + np.diag(1 / priors[blocks]))
        weights = covariance @ gram[:-1, -1]
        settled = np.bincount(blocks, 1 - np.diag(covariance) / priors[blocks])
        priors = (np.bincount(blocks, weights**2) + 0.1) / (settled + 1)  # one weight of a tenth stands in beforehand
    return weights, covariance
