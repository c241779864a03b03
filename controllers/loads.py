"""The estimate of the state and of unknown loads that makes predictive control offset-free."""

from __future__ import annotations

import copy

import numpy as np
from numpy.typing import ArrayLike

from ..privacy import InputError, Network, checks
from ..privacy.checks import Array
from .tracking import observer_gain


class LoadObserver:
    """Estimates `x` and `d` in `x+ = A x + B u + d`, `d+ = d` (Pannocchia and Rawlings, 2003).

    Without `noise`, readings are taken as exact, and `d` moves by the share `adapt` of each surprise. With
    the covariances `noise = (process, sensor)` it is a steady Kalman filter, in which `d` wanders by `adapt`
    times the process noise at each step. `actuators` is the effect of the applied controls on the state.
    """

    def __init__(
        self, net: Network, actuators: Array, start: Array, adapt: float, noise: tuple[ArrayLike, ArrayLike] | None
    ) -> None:
        if checks.number("adapt", adapt, above=0) > 1:
            raise InputError(f"adapt must be at most 1, not {adapt!r}")
        n, one = net.n, np.eye(net.n)
        self.net, self.actuators, self.start = net, actuators, start
        self.gain = np.vstack([one, adapt * one])
        if noise is not None:
            process = np.kron(np.diag([1, adapt**2]), checks.matrix("the process covariance", noise[0], n, n))
            self.gain = observer_gain(np.block([[net.A, one], [0 * one, one]]), np.eye(n, 2 * n), process, noise[1])
        self._reset()

    def _reset(self) -> None:
        self.state, self.load, self._followed = self.start, np.zeros(self.net.n), np.zeros(self.net.n, dtype=bool)

    def fresh(self) -> LoadObserver:
        other = copy.copy(self)
        other._reset()
        return other

    def correct(self, measured: Array) -> None:
        """A missing state runs on the model. Its first reading afterwards says where it is, but not why."""
        arrived = np.isfinite(measured)
        change = self.gain.dot(np.where(arrived & self._followed, measured - self.state, 0.0))
        self.state = np.where(arrived & ~self._followed, measured, self.state + change[: self.net.n])
        self.load = self.load + change[self.net.n :]
        self._followed = arrived

    def predict(self, inputs: Array) -> None:
        self.state = self.net.A.dot(self.state) + self.net.B.dot(inputs) + self.load

    def saturated(self, excess: Array) -> None:
        self.state = self.state + self.actuators.dot(excess)
