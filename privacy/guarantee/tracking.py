"""The causal estimate of a series from its noised values: a Kalman filter on the model that `smoothing` learnt."""

from __future__ import annotations

import numpy as np

from ..checks import Array
from ..clock import HOUR
from .bound import slots_of
from .course import FEW, Prior, calendar
from .noising import Shaped
from .smoothing import MEMORIES, Model


class Tracking:
    """Each channel has three states: its two autoregressions, and `W` of their sum and of the usual course."""

    STATE = ("mean", "covariance", "known", "averages", "estimate")

    def __init__(self, shaped: Shaped, prior: Prior, model: Model) -> None:
        self.shaped, self.prior, self.model = shaped, prior, model
        poles, fades = shaped.poles, np.exp(-shaped.cell / HOUR / MEMORIES)
        count, self._gain = len(poles), 1 - poles
        entering = np.zeros((count, 3, 2))
        entering[:, :2], entering[:, 2] = np.eye(2), self._gain[:, None]
        self._move = np.dstack([entering * fades, np.zeros((count, 3))])
        self._move[:, 2, 2] = poles
        parts = entering.T * np.sqrt(model.variances * (1 - fades[:, None] ** 2))[:, None]
        self._fast, self._slow = np.einsum("aic,ajc->acij", parts, parts)

        self.mean, self.covariance = np.zeros((count, 3)), np.zeros((count, 3, 3))
        self.covariance[:, [0, 1], [0, 1]] = model.variances.T
        self.known = np.zeros(len(model.course.centre))
        self.averages = np.full((len(model.course.spans), len(self.known)), np.nan)
        self.estimate: Array = shaped.usual.copy()

    def step(self, seconds: float, noised: Array, known: Array) -> Array:
        """The estimate. It holds within a cell, where `noised` is NaN."""
        if np.isnan(noised).all():
            return self.estimate
        (guess,), (activity,) = self.prior.at(np.array([seconds]))
        features, weights = self._features(seconds, known), self.model.weights
        usual = guess - self.shaped.usual + features @ weights[:-FEW] + activity * (features[:FEW] @ weights[-FEW:])
        mean = (self._move @ self.mean[:, :, None])[:, :, 0]
        mean[:, 2] += self._gain * usual
        covariance = (
            self._move @ self.covariance @ self._move.mT + activity[:, None, None] ** 2 * self._fast + self._slow
        )

        noise = self.shaped.spreads[slots_of(seconds, self.shaped.cell)] ** 2
        gain = covariance[:, :, 2] / (covariance[:, 2, 2] + noise)[:, None]
        self.mean = mean + gain * (noised - self.shaped.usual - mean[:, 2])[:, None]
        self.covariance = covariance - gain[:, :, None] * covariance[:, None, 2]
        self.estimate = np.asarray(self.shaped.usual + usual + self.mean[:, :2].sum(axis=1))
        return self.estimate

    def _features(self, seconds: float, known: Array) -> Array:
        """`Course.features`, a cell at a time."""
        fresh = self.model.course.standardised(known)
        self.known = np.where(np.isnan(fresh), self.known, fresh)
        before = np.where(np.isnan(self.averages), self.known, self.averages)
        self.averages = before + (self.known - before) / self.model.course.spans[:, None]
        return np.append(calendar(np.array([seconds])), self.averages)
