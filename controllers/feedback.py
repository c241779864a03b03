"""The controller protocol, and a linear law that implements it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..privacy.checks import Array


class Controller(Protocol):
    """Sets the controls once per tick.

    It may also have `saturated(excess)`, which is told what the actuators applied less what was asked.
    """

    def step(self, k: int, measured: Array, known: Array, setpoint: Array) -> Array:
        """The controls, from the measured states (NaN where one did not arrive) and the known inputs."""
        ...


@dataclass(frozen=True)
class Fallback:
    """What to do without data. Control `i` relies on the state `watched[i]`.

    While that is missing the control is held, and after `patience` ticks it goes to
    `safe @ (known, setpoint)`, the input that holds the set-point in an empty network.
    `integrated` marks the states that each integrator reads; it stops while any is missing.
    """

    watched: Array
    safe: Array
    integrated: Array
    patience: int


class StateFeedback:
    """`(u, next state) = law @ (measured, state, known, setpoint)`. Make one with `state_feedback`.

    `state` holds the integrators, then the observer's prediction. Arrays may carry a leading batch axis.
    """

    def __init__(self, law: Array, start: Array, windup: Array | None = None, fallback: Fallback | None = None) -> None:
        self.law, self.start, self.windup, self.fallback = law, start, windup, fallback
        self.state, self.count = start, len(law) - len(start)
        self._seen: Array | None = None
        self._command: Array | None = None
        self._waited = np.zeros(self.count, dtype=int)

    def fresh(self) -> StateFeedback:
        """The same controller, at its initial state."""
        return StateFeedback(self.law, self.start, self.windup, self.fallback)

    def step(self, k: int, measured: Array, known: Array, setpoint: Array) -> Array:
        if self.fallback and measured.ndim == 1 and math.isnan(measured.dot(measured)):
            return self._without_data(self.fallback, measured, known, setpoint)
        self._seen, self._waited = measured, _NOT_WAITING
        self._command = self._apply(measured, known, setpoint)
        return self._command

    def saturated(self, excess: Array) -> None:
        if self.windup is not None:
            self.state = self.state + excess.dot(self.windup.T)

    def _apply(self, measured: Array, known: Array, setpoint: Array) -> Array:
        out = np.concatenate([measured, self.state, known, setpoint], axis=-1).dot(self.law.T)
        self.state = out[..., self.count :]
        return np.asarray(out[..., : self.count])

    def _without_data(self, fallback: Fallback, measured: Array, known: Array, setpoint: Array) -> Array:
        missing, before = np.isnan(measured), self.state
        safe = fallback.safe @ np.concatenate([known, setpoint])
        self._seen = np.where(missing, np.nan if self._seen is None else self._seen, measured)
        if np.isnan(self._seen).any():  # some state has never been reported
            self._command = safe
            return np.asarray(safe)
        command = self._apply(self._seen, known, setpoint)
        stopped = np.flatnonzero(fallback.integrated @ missing)
        self.state[stopped] = before[stopped]
        self._waited = np.where(missing[fallback.watched], self._waited + 1, 0)
        held = np.where(self._waited > fallback.patience, safe, safe if self._command is None else self._command)
        self._command = np.where(self._waited > 0, held, command)
        return self._command


_NOT_WAITING = np.zeros(1, dtype=int)
