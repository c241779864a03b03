"""Why each verdict holds: recovery formulas, fading rates and indistinguishable trajectories."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.linalg
from scipy.linalg.lapack import dpocon, dpotrf

from ..checks import Array
from ..structure.geometry import Geometry
from ..structure.linalg import complement, nonzero, solve_transposed, svd
from ..structure.local import is_large, times
from .view import View

SLOW = 1.0123  # z of a slow change; at exactly 1 an integrator would hide anything
LONGEST_WINDOW = 48
LARGEST_WINDOW_ENTRIES = 24_000_000

Gains = Callable[[Array], tuple[Array, Array]]  # which goals follow from a window, and the noise gain of each of those


@dataclass(frozen=True)
class Evidence:
    """What backs one verdict.

    Exposed: a value of the target (at step `time`) follows from the first `steps` released samples, and
    the best formula over them multiplies white sensor noise by `noise_gain`. The gain is None when the
    window is too long or too ill-conditioned to find the formula; `steps` is then an upper bound.
    Transient: the ambiguity shrinks by the factor `fade` per step.
    Persistent: a slow change of one unit is hidden by a change of size `mask` in all the unknown inputs.
    """

    steps: int | None = None
    time: int | None = None
    noise_gain: float | None = None
    fade: float | None = None
    mask: float | None = None

    @property
    def half_life(self) -> float | None:
        """Steps for a transient ambiguity to halve; infinite when it does not shrink."""
        if self.fade is None:
            return None
        return float(np.log(0.5) / np.log(self.fade)) if self.fade < 1 - 1e-9 else np.inf


@dataclass(frozen=True)
class Witness:
    """Two trajectories, stacked on the first axis, that differ in a target and release the same `y`."""

    x: Array
    u: Array
    y: Array
    target: Array

    @property
    def mismatch(self) -> float:
        """The largest difference between the two releases: rounding only."""
        return float(np.abs(self.y[0] - self.y[1]).max())


def exposure(g: Geometry, raw: Array, is_input: Array, known_states: Array) -> list[Evidence]:
    """For exposed targets `raw` (in the user's units), the first window of samples that gives them away.

    The first `k` samples are `window @ (x(0), u(0), ..., u(k - 1))`. A target follows from them once it lies in the
    row space of that window.
    """
    system, scaling, n = g.system, g.system.scaling, len(g.V)
    (q, p), rows = system.D.shape, scaling.functionals(raw)
    bound = _delay_bounds(g, rows, is_input, known_states)
    sizes = np.linalg.norm(np.ldexp(raw, scaling.col), axis=1)
    found = {int(i): Evidence(0, 0, 0.0) for i in np.flatnonzero(~raw.any(axis=1))}

    state = np.delete(np.eye(n), known_states, axis=1)
    free = state.shape[1]
    window, signals = np.zeros((0, free)), list[Array]()
    for steps in range(1, min(LONGEST_WINDOW, int(bound.max(initial=0))) + 1):
        todo = [i for i in range(len(raw)) if i not in found and bound[i] >= steps]
        if not todo or (steps * (q + len(raw)) + n) * (free + steps * p) > LARGEST_WINDOW_ENTRIES:
            break
        if steps > 1:
            state = np.hstack([times(system.A, state), system.B])
        window = np.block([[window, np.zeros((len(window), p))], [times(system.C, state), system.D]])
        signals.append(np.hstack([times(rows[:, :n], state), rows[:, n:]]))
        # The noise is white in the user's units, in which each sample is this many times the balanced one.
        units = np.ldexp(1.0, (scaling.time * np.arange(steps)[:, None] + scaling.row[n:]).ravel())
        gains_of = _gains_by_cholesky(window, units) or _gains_by_svd(window, units, g.judge.tol)
        for time, signal in enumerate(signals):
            ask = np.array([i for i in todo if i not in found and (is_input[i] or not time)], dtype=int)
            goals = np.pad(signal[ask], ((0, 0), (0, window.shape[1] - signal.shape[1])))
            hit, gains = gains_of(goals)
            for i, gain in zip(ask[hit], np.ldexp(sizes[ask[hit]] * gains, scaling.time * time)):
                found[int(i)] = Evidence(steps, time, float(gain))
    return [found.get(i, Evidence(int(bound[i]))) for i in range(len(raw))]


def _delay_bounds(g: Geometry, rows: Array, is_input: Array, known_states: Array) -> Array:
    """The staircase gives the delay of a state exactly, and bounds that of an input."""
    if len(known_states):
        return np.full(len(rows), len(g.stairs.widths) + g.dimension)
    along = times(rows[:, : len(g.V)], g.stairs.pinned.T)
    left = np.cumsum(along[:, ::-1] ** 2, axis=1)
    needed = (left > g.judge.tol**2).sum(axis=1)
    bound = np.searchsorted(np.cumsum(g.stairs.widths), needed) + 1
    bound[is_input] = len(g.stairs.widths) + g.settling
    return np.asarray(bound)


def _gains_by_svd(window: Array, units: Array, tol: float) -> Gains:
    """The least-norm `w` with `w (units * window) = goal`, for the goals that have any."""
    U, s, Vt = svd(window)
    rank = int((s > tol / 100 * max(1.0, s.max(initial=0))).sum())

    def gains(goals: Array) -> tuple[Array, Array]:
        along = goals @ Vt[:rank].T
        hit = np.linalg.norm(goals - along @ Vt[:rank], axis=1) <= 1e-8 * np.linalg.norm(goals, axis=1)
        if not hit.any():
            return hit, np.zeros(0)
        R = np.asarray(np.linalg.qr(units[:, None] * U[:, :rank], mode="r"))
        return hit, np.linalg.norm(solve_transposed(R, (along[hit] / s[:rank]).T), axis=0)

    return gains


def _gains_by_cholesky(window: Array, units: Array) -> Gains | None:
    """The same for a large window `M` that fixes all its signals: `gain**2 = goal inv(M' M) goal'` (Gauss-Markov)."""
    present = window.any(axis=0)
    if not is_large(int(present.sum())) or present.sum() > len(window):
        return None
    M = units[:, None] * window[:, present]
    length = np.linalg.norm(M, axis=0)
    M /= length
    gram = times(M.T, M)
    R, failed = dpotrf(gram)
    if failed or not dpocon(R, np.abs(gram).sum(axis=0).max())[0] > 1e-8:
        return None

    def gains(goals: Array) -> tuple[Array, Array]:
        hit = np.linalg.norm(goals[:, ~present], axis=1) <= 1e-8 * np.linalg.norm(goals, axis=1)
        return hit, np.linalg.norm(solve_transposed(R, (goals[hit][:, present] / length).T), axis=0)

    return gains


def fading(g: Geometry, rows: Array) -> list[Evidence]:
    """For transient targets, the modulus of the slowest zero whose direction moves them."""
    M, E, x, u = g.zero_pencil
    if not len(rows) or not len(M):
        return [Evidence()] * len(rows)
    zeros, vectors = scipy.linalg.eig(M, E)
    size = np.abs(zeros) * 2.0**g.system.scaling.time
    seen = np.abs(rows @ np.vstack([g.V @ x, u]) @ vectors) > 100 * g.judge.tol
    # A repeated zero can move a target through a generalised eigenvector only: then claim the least.
    least = size[np.abs(zeros) > g.judge.tol].min(initial=size.max())
    return [Evidence(fade=float(size[moved].max(initial=least))) for moved in seen]


def masking(g: Geometry, raw: Array) -> Array:
    """For persistent targets `raw`, the least input, in the user's units, that moves each by one unseen.

    The hidden changes at the slow rate `z` are the null space of `[[zI - A, -B], [Px, Pu]]`. With an orthonormal basis
    `Q` of their inputs, the least one that moves the target `w` by one has the size `1 / norm(w Q)`.
    """
    scaling, n, d = g.system.scaling, len(g.V), g.dimension
    if not raw[:, :n].any() and not g.system.B.any() and not g.system.D.any():
        return np.ones(len(raw))  # no input shows at all, so each hides by itself
    pencil = np.block([[np.ldexp(SLOW, -scaling.time) * np.eye(d) - g.A, -g.B], [g.Px, g.Pu]])
    moves = complement(pencil)
    hidden = np.ldexp(np.vstack([g.V @ moves[:d], moves[d:]]), scaling.col[:, None])
    order = n + np.argsort(-np.abs(hidden[n:]).max(axis=1))  # sorted and pivoted, QR is accurate in every row
    Q, R, columns = scipy.linalg.qr(hidden[order], mode="economic", pivoting=True)
    moved = raw[:, order] @ Q
    if raw[:, :n].any():  # a control, under a known law
        moved += np.linalg.lstsq(R.T, (raw[:, :n] @ hidden[:n, columns]).T)[0].T
    return np.asarray(np.linalg.norm(raw, axis=1) / np.maximum(np.linalg.norm(moved, axis=1), 1e-300))


def witness(view: View, g: Geometry, start: Array, weights: Array, steps: int, seed: int) -> Witness:
    """Simulate a random trajectory, and the same plus one that starts in `start` and releases zeros."""
    net, scaling, rng = view.net, g.system.scaling, np.random.default_rng(seed)
    n, rate = net.n, 2.0**scaling.time
    F, N = g.bounded_friend, g.friend[1]
    hidden, gaps = start @ rng.standard_normal(start.shape[1]), []
    for _ in range(steps):
        move = F @ hidden + N @ rng.standard_normal(N.shape[1])
        gaps.append(np.ldexp(np.concatenate([g.V @ hidden, move]), scaling.col))
        hidden = rate * (g.A @ hidden + g.B @ move)
    is_input = bool(weights[n:].any())
    apart = np.array(gaps if is_input else gaps[:1]) @ view.functionals(weights[None])[0]
    gap = np.array(gaps) / nonzero(np.abs(apart).max())

    x, u = np.zeros((2, steps, n)), np.zeros((2, steps, net.p))
    x[:, 0], u[:] = rng.standard_normal(n), rng.standard_normal((steps, net.p))
    x[1, 0] += gap[0, :n]
    u[1][:, view.unknown] += gap[:, n:]
    for k in range(steps):
        if view.law is not None:
            u[:, k, net.index(net.controls)] = -x[:, k] @ view.law.T
        if k + 1 < steps:
            x[:, k + 1] = x[:, k] @ net.A.T + u[:, k] @ net.B.T
    target = u @ weights[n:] if is_input else x[:, :1] @ weights[:n]
    y = x @ net.G.T + u @ net.H.T
    mismatch = np.abs(y[0] - y[1]).max(axis=1)
    level = np.maximum.accumulate(np.abs(y[0]).max(axis=1) + 1e-3)
    drifted = ~(mismatch <= 1e-9 * level)
    if drifted.any() and steps > 1:
        return witness(view, g, start, weights, max(1, int(drifted.argmax())), seed)
    return Witness(x, u, y, target)
