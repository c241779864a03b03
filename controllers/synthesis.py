"""Set-point tracking by LQR or pole placement, with integral action, an observer and anti-windup."""

from __future__ import annotations

import warnings

import numpy as np
from numpy.typing import ArrayLike

from ..privacy import InfeasibleError, InputError, Network, checks
from ..privacy.checks import Array
from ..privacy.errors import listing
from ..privacy.model.names import Selection, select
from ..privacy.structure.geometry import TOLERANCE, Balanced
from ..privacy.structure.linalg import complement, nonzero, riccati_gain, spectral_radius
from ..privacy.structure.staircase import Judge, reachable
from .feedback import Fallback, StateFeedback

DOUBLING_ABOVE = 400  # states; python-control's Riccati solver takes minutes on thousands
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
    if not net.controls:
        raise InputError("a controller needs a network with controls")
    n, A, B, Bk = net.n, net.A, net.B[:, net.index(net.controls)], net.B[:, net.index(net.known)]
    Z, Zk = _tracked(net, track)
    m, r = B.shape[1], len(Z)
    if r > m:
        raise InputError(f"track names {r} signals, but {m} controls can hold at most {m}")
    t = r if checks.number("integral", integral, least=0) else 0
    big_A = np.block([[A, np.zeros((n, t))], [Z[:t], np.eye(t)]])
    big_B = np.vstack([B, np.zeros((t, m))])
    watched = Z if r else net.C
    reach = _peak_effect(A, B, watched)
    if poles is None:
        Q = np.diag(np.repeat([0.0, integral], [n, t]))
        Q[:n, :n] = watched.T @ watched
        L = _lqr(big_A, big_B / reach, Q, checks.number("effort", effort, above=0)) / reach[:, None]
    else:
        L = _place(big_A, big_B / reach, poles) / reach[:, None]

    # The steady state, and the input that holds it, as matrices over (known, setpoint).
    goal = np.block([[-Bk, np.zeros((n, r))], [-Zk, np.eye(r)]])
    steady = np.zeros((n + m, goal.shape[1]))
    if r:
        balance = np.block([[A - np.eye(n), B / reach], [Z, np.zeros((r, m))]])
        steady = np.linalg.lstsq(balance, goal)[0] / np.concatenate([np.ones(n), reach])[:, None]

    # Every line below is a matrix over (measured, integrators, prediction, known, setpoint).
    o = 0 if observer is None else n
    sizes = np.cumsum([n, t, o, Bk.shape[1]])
    measured, summed, predicted, known, setpoint = np.split(np.eye(sizes[-1] + r), sizes)
    estimate = measured
    if observer is not None:
        estimate = predicted + observer_gain(A, np.eye(n), *observer) @ (measured - predicted)
    u = -L[:, :n] @ estimate - L[:, n:] @ summed
    u[:, sizes[2] :] += steady[n:] + L[:, :n] @ steady[:n]
    # Integrators sum the raw measurement: the observer does not know the load, so its estimate is biased.
    rows = [u, summed + (Z @ measured + Zk @ known - setpoint)[:t], A[:o] @ estimate + B[:o] @ u + Bk[:o] @ known]
    windup = np.vstack([-WINDUP_GAIN * anti_windup * np.linalg.pinv(L[:, n:]), B[:o]])
    fallback = Fallback(np.abs(L[:, :n]).argmax(axis=1), steady[n:], Z[:t] != 0, checks.whole("patience", patience))
    first = np.concatenate([np.zeros(t), checks.vector("start", start, n)[:o]])
    return StateFeedback(np.vstack(rows), first, windup, fallback)


def observer_gain(A: Array, C: Array, process: ArrayLike, sensor: ArrayLike) -> Array:
    """The steady Kalman gain `M` of `estimate = prediction + M (measured - C prediction)`."""
    import control

    Q = checks.matrix("the process covariance", process, len(A), len(A))
    R = checks.matrix("the sensor covariance", sensor, len(C), len(C))
    try:
        P = control.dare(A.T, C.T, (Q + Q.T) / 2, (R + R.T) / 2, method="scipy")[0]
    except (ValueError, np.linalg.LinAlgError) as error:
        raise InfeasibleError(f"no stable observer exists for these noise covariances ({error})") from None
    return np.asarray(np.linalg.solve(C @ P @ C.T + R, C @ P).T)


def _tracked(net: Network, track: Selection) -> tuple[Array, Array]:
    """The tracked signals as matrices over the states and over the known inputs."""
    names = net.states + net.outputs
    position = {name: i for i, name in reversed(list(enumerate(names)))}
    rows = [position[name] for name in select("track", track, names)]
    direct = np.vstack([np.zeros((net.n, net.p)), net.D])[rows]
    if (fed := np.delete(direct, net.index(net.known), axis=1)).any():
        culprits = listing(names[row] for row, gains in zip(rows, fed) if gains.any())
        raise InputError(f"track: {culprits} depends directly on an input; track states instead")
    return np.vstack([np.eye(net.n), net.C])[rows], direct[:, net.index(net.known)]


def _peak_effect(A: Array, B: Array, Z: Array) -> Array:
    """How far a unit pulse of each control moves `Z x` within a few steps; it frees `effort` of units."""
    peak, pushed = np.zeros(B.shape[1]), B
    A = A / max(1.0, spectral_radius(A))
    for _ in range(12):
        peak, pushed = np.maximum(peak, np.linalg.norm(Z @ pushed, axis=0)), A @ pushed
    size = np.linalg.norm(B, axis=0)
    return nonzero(np.where(peak > 1e-9 * size, peak, size))


def _lqr(A: Array, B: Array, Q: Array, effort: float) -> Array:
    import control

    R = effort * np.eye(B.shape[1])
    # Weigh only what is tracked, so that the gain ignores the modes in which a design hides its targets.
    # If an untracked mode is unstable, every state gets a little weight.
    for weight in (Q, Q + 1e-6 * nonzero(Q.max()) * np.eye(len(A))):
        weight = (weight + weight.T) / 2
        try:
            with np.errstate(all="ignore"), warnings.catch_warnings():
                warnings.simplefilter("ignore")
                small = len(A) <= DOUBLING_ABOVE
                L = control.dlqr(A, B, weight, R, method="scipy")[0] if small else riccati_gain(A, B, weight, R)
                if spectral_radius(A - B @ L) < 1 - 1e-10:
                    return np.asarray(L)
        except (ValueError, np.linalg.LinAlgError):
            continue
    _require_reach(A, B, 1 - 1e-9)
    raise InfeasibleError("LQR found no stabilising gain: the network is too close to unstabilisable")


def _place(A: Array, B: Array, poles: ArrayLike) -> Array:
    import control

    try:
        wanted = np.atleast_1d(np.asarray(poles, dtype=complex))
    except (TypeError, ValueError):
        raise InputError(f"poles must be numbers, not {poles!r}") from None
    if wanted.shape != (len(A),) or not (np.abs(wanted) < 1).all():
        raise InputError(f"poles needs {len(A)} values inside the unit circle: one per state and integrator")
    _require_reach(A, B, 0.0)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about the robustness iteration; the poles are checked below
            L = np.asarray(control.place(A, B, wanted if wanted.imag.any() else wanted.real))
    except ValueError as error:
        raise InputError(f"poles cannot be placed: {error}") from None
    if np.abs(np.linalg.eigvals(A - B @ L)[:, None] - wanted).min(axis=0).max() > 1e-4:
        raise InfeasibleError("pole placement is too ill-conditioned for this network; use LQR")
    return L


def _require_reach(A: Array, B: Array, beyond: float) -> None:
    """Fail if the controls cannot move some pole of modulus `beyond` or more."""
    system = Balanced.of(np.hstack([A, B]), len(A))
    rest = complement(reachable(system.A, system.B, Judge(TOLERANCE)).T)
    fixed = np.linalg.eigvals(rest.T @ system.A @ rest) * 2.0**system.scaling.time
    if len(stuck := fixed[np.abs(fixed) >= beyond]):
        unstable = np.abs(stuck).max() >= 1 - 1e-9
        raise InfeasibleError(
            f"the network is not {'stabilisable' if unstable else 'controllable'}: its controls cannot move "
            f"the pole at {listing(f'{np.real_if_close(pole):.4g}' for pole in stuck)}. Add a control that "
            "reaches it, or if it is an integrator's, track fewer signals"
        )
