"""Set-point tracking by LQR or pole placement, with integral action, an observer and anti-windup."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ..privacy import Network, checks
from ..privacy.checks import Array
from ..privacy.model.names import Selection
from .feedback import Fallback, StateFeedback
from .placement import place
from .riccati import compact, trimmed
from .tracking import Tracking, lqr, observer_gain, solve

WINDUP_GAIN = 0.5


def state_feedback(
    net: Network,
    track: Selection = (),
    *,
    effort: float = 10.0,
    integral: float = 0.02,
    poles: ArrayLike | None = None,
    observer: tuple[ArrayLike, ArrayLike] | None = None,
    start: ArrayLike = 0.0,
    anti_windup: bool = True,
    patience: int = 4,
) -> StateFeedback:
    """A controller for `net` (pass the perturbed one) that holds the states or outputs `track` at a set-point.

    LQR minimises the squared tracking error, plus `integral` times its squared sum, plus `effort` times the
    squared peak effect of each control. With nothing to track it regulates the outputs to zero. `poles`
    places the closed-loop poles instead: one per state and integrator. `observer` holds the covariances of
    the process noise and the sensor noise, and `start` is the observer's first estimate.
    """
    model = Tracking(net, track)
    (n, m), r = model.B.shape, len(model.Z)
    t = r if checks.number("integral", integral, least=0) else 0
    big_A = np.block([[model.A, np.zeros((n, t))], [model.Z[:t], np.eye(t)]])
    big_B = np.vstack([model.B / model.reach, np.zeros((t, m))])
    if poles is None:
        Q = np.diag(np.repeat([0.0, integral], [n, t]))
        Q[:n, :n] = model.weight
        L = lqr(big_A, big_B, Q, checks.number("effort", effort, above=0))[2] / model.reach[:, None]
    else:
        L = place(big_A, big_B, poles) / model.reach[:, None]

    # The steady state, and the input that holds it, as matrices over (known, setpoint).
    steady = model.steady(np.hstack([model.Bk, np.zeros((n, r))]), np.hstack([-model.Zk, np.eye(r)]))
    gain = None if observer is None else observer_gain(model.A, np.eye(n), *observer)
    o = 0 if gain is None else n
    law = _law(model, L, steady, gain)
    windup = np.vstack([-WINDUP_GAIN * anti_windup * solve(L[:, n:], np.eye(m)), model.B[:o]])
    watched = np.abs(L[:, :n]).argmax(axis=1)
    fallback = Fallback(watched, steady[n:], model.Z[:t] != 0, checks.whole("patience", patience))
    first = np.concatenate([np.zeros(t), checks.vector("start", start, n)[:o]])
    return StateFeedback(law, first, windup, fallback)


def _law(model: Tracking, L: Array, steady: Array, gain: Array | None) -> Array:
    """The matrix from (measured, integrators, prediction, known, setpoint) to (u, integrators, prediction)."""
    n, r = len(model.A), len(model.Z)
    t, o = L.shape[1] - n, 0 if gain is None else n
    proportional, summing = L[:, :n], L[:, n:]
    # estimate = gain measured + (I - gain) prediction
    on_measured = proportional if gain is None else trimmed(proportional @ gain)
    on_predicted = (proportional - on_measured)[:, :o]
    feedforward = steady[n:] + proportional @ compact(steady[:n])
    u = np.hstack([-on_measured, -summing, -on_predicted, feedforward])
    # Integrators sum the raw measurement: the observer does not know the load, so its estimate is biased.
    summed = np.hstack([model.Z[:t], np.eye(t), np.zeros((t, o)), model.Zk[:t], -np.eye(t, r)])
    if gain is None:
        return np.vstack([u, summed])
    corrected = compact(model.A) @ gain
    coasting = np.hstack([corrected, np.zeros((n, t)), model.A - corrected, model.Bk, np.zeros((n, r))])
    return np.vstack([u, summed, coasting + compact(model.B) @ u])
