"""What both controllers know of a network: its tracked signals, steady states and optimal gains."""

from __future__ import annotations

import warnings

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from ..privacy import InfeasibleError, InputError, Network, checks
from ..privacy.checks import Array
from ..privacy.errors import listing
from ..privacy.model.names import Selection, select
from ..privacy.structure.linalg import nonzero, spectral_radius
from .placement import require_reach
from .riccati import SMALL, compact, dense, riccati, trimmed


class Tracking:
    """`x+ = A x + B u + Bk known`, with the tracked signals `Z x + Zk known`.

    `watched` is what the cost weighs: `Z`, or the outputs if nothing is tracked. `reach` is the peak effect
    of each control on it, which frees the weight on the controls of their units.
    """

    def __init__(self, net: Network, track: Selection) -> None:
        if not net.controls:
            raise InputError("a controller needs a network with controls")
        self.A, self.B, self.Bk = net.A, net.B[:, net.index(net.controls)], net.B[:, net.index(net.known)]
        self.Z, self.Zk = _tracked(net, track)
        if (r := len(self.Z)) > (m := len(net.controls)):
            raise InputError(f"track names {r} signals, but {m} controls can hold at most {m}")
        self.watched = self.Z if r else net.C
        self.reach = _peak_effect(self.A, self.B, self.watched)

    @property
    def weight(self) -> Array:
        watched = compact(self.watched)
        return dense(watched.T @ watched)

    def steady(self, drift: Array, goal: Array) -> Array:
        """`(x, u)` with `x = A x + B u + drift` and `Z x = goal`, by columns. Zero if nothing is tracked."""
        (n, m), r = self.B.shape, len(self.Z)
        if not r:
            return np.zeros((n + m, drift.shape[1]))
        if n > SMALL and np.array_equal(self.Z, np.eye(n)):
            scaled = np.vstack([goal, solve(self.B / self.reach, goal - compact(self.A) @ goal - drift)])
        else:
            balance = np.block([[self.A - np.eye(n), self.B / self.reach], [self.Z, np.zeros((r, m))]])
            scaled = solve(balance, np.vstack([-drift, goal]))
        return np.asarray(scaled / np.concatenate([np.ones(n), self.reach])[:, None])


def solve(M: Array, rhs: Array) -> Array:
    """The least-squares solution of least norm, by elimination where `M` is large, square and well-conditioned."""
    if M.shape[0] == M.shape[1] > SMALL:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about a singular matrix, which the next line finds
            factors = scipy.linalg.lu_factor(M)
        if scipy.linalg.lapack.dgecon(factors[0], np.linalg.norm(M, 1))[0] > 1e-8:
            return np.asarray(trimmed(scipy.linalg.lu_solve(factors, rhs)))
    return np.asarray(np.linalg.lstsq(M, rhs)[0])


def lqr(A: Array, B: Array, Q: Array, effort: float) -> tuple[Array, Array, Array]:
    """The weight that was used, the cost-to-go `P` and the gain `L` that minimise `sum x' Q x + effort u' u`."""
    # Weigh only what is tracked, so that the gain ignores the modes in which a design hides its targets.
    # If an untracked mode is unstable, every state gets a little weight.
    for floor in (0.0, 1e-6 * nonzero(Q.max())):
        weight = (Q + Q.T) / 2 + floor * np.eye(len(A))
        if found := riccati(A, B, weight, effort * np.eye(B.shape[1])):
            return weight, *found
    require_reach(A, B, 1 - 1e-9)
    raise InfeasibleError("LQR found no stabilising gain: the network is too close to unstabilisable")


def observer_gain(A: Array, C: Array, process: ArrayLike, sensor: ArrayLike) -> Array:
    """The steady Kalman gain `M` of `estimate = prediction + M (measured - C prediction)`."""
    Q = checks.matrix("the process covariance", process, len(A), len(A))
    R = checks.matrix("the sensor covariance", sensor, len(C), len(C))
    if not (found := riccati(A.T, C.T, (Q + Q.T) / 2, (R + R.T) / 2)):
        raise InfeasibleError("no stable observer exists for these noise covariances")
    seen = compact(C) @ found[0]
    return np.asarray(trimmed(np.linalg.solve(compact(C) @ seen.T + R, seen)).T)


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
    """How far a unit pulse of each control moves `Z x` within a few steps."""
    if np.linalg.norm(A, np.inf) > 1:  # otherwise no pole is outside the unit circle
        A = A / max(1.0, spectral_radius(A))
    step, watched, pushed, peak = compact(A), compact(Z), compact(B), np.zeros(B.shape[1])
    for _ in range(12):
        peak = np.maximum(peak, np.sqrt(((watched @ pushed) ** 2).sum(axis=0)))
        pushed = step @ pushed
    size = np.linalg.norm(B, axis=0)
    return nonzero(np.where(peak > 1e-9 * size, peak, size))
