"""A square-root Kalman filter and smoother, stable for noise-free and non-minimum-phase channels.

The error of the predicted state is `root @ xi` with `xi` white. One QR step rotates `(xi, w)` into the
whitened innovation, the next `xi`, and a part that is never seen. The smoother runs the same rotations
backwards, so it inverts nothing. Once the covariance stops changing, one step is reused.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dtpmqrt, dtpqrt, dtrtri

from ..checks import Array
from ..structure.linalg import spectral_radius, svd
from .knowledge import Channel

SETTLED = 1e-11
CREEP, EVEN = 1e-9, 1e-13  # a change per step that is this small, and itself changes this little, is no convergence
KEPT_BYTES = 256 << 20  # rotations beyond this are recomputed on the way back
SEGMENT = 1024
PANEL = 16  # columns that LAPACK reflects at a time


class Step(NamedTuple):
    """`whiten` maps an innovation to `e`. Then `mean += gain e` and `xi = back (e, next xi)`."""

    whiten: Array
    gain: Array
    back: Array
    reading: Array


class Recursion:
    """The covariance side of the filter, for a channel with no unknown input left."""

    def __init__(self, channel: Channel, picked: slice) -> None:
        self.picked, self.root = picked, np.diag(channel.spread)
        self.on_state, noise = np.vstack([channel.C, channel.A]), np.vstack([channel.Dw, channel.Bw])
        self.noise = _triangle(noise.T)
        self.channel, self.count = channel, 0
        self.steady: tuple[bytes, Step] | None = None
        self.change: Array | float = np.inf  # of the covariance in one step, when last looked at
        self._patterns: dict[bytes, tuple[Array, Array]] = {}

    def _rows(self, seen: Array) -> tuple[Array, Array]:
        """How the entries `seen` and the next state depend on this state, and the triangular root of their noise."""
        if (found := self._patterns.get(key := seen.tobytes())) is None:
            if len(self._patterns) * self.noise.nbytes > KEPT_BYTES // 8:
                self._patterns.clear()
            kept = np.concatenate([seen, np.ones(len(self.root), dtype=bool)])
            found = self._patterns[key] = self.on_state[kept], _triangle(self.noise[:, kept])
        return found

    def step(self, seen: Array) -> Step:
        """Advance by one sample, of which the entries `seen` arrived."""
        if self.steady and self.steady[0] == seen.tobytes():
            return self.steady[1]
        root, (on_state, noise) = self.root, self._rows(seen)
        q = len(on_state) - len(root)
        R, back = _rotated(noise, (on_state @ root).T)
        whiten = dtrtri(R[:q, :q])[0].T if q else np.zeros((0, 0))
        step = Step(whiten, R[:q, q:].T.copy(), back, root[self.picked].copy())
        self.root, self.steady, self.count = R[q:, q:].T, None, self.count + 1
        if self.count % 16 == 0 and self._settled(root, step, seen):
            left, _, right = svd(self.root.T @ root)  # the rotation that takes the new root to the old
            back[:, q:] = back[:, q:] @ (left @ right)
            self.root, self.steady = root, (seen.tobytes(), step)
        return step

    def _settled(self, before: Array, step: Step, seen: Array) -> bool:
        """A mode on the unit circle that the release barely shows keeps the covariance creeping for ever."""
        size = np.linalg.norm(before, axis=1)
        size = np.maximum(size, 1e-2 * size.max())
        scale, earlier = np.outer(size, size), self.change
        self.change = self.root @ self.root.T - before @ before.T
        allowed = np.where(np.abs(self.change - earlier) <= EVEN * scale, CREEP, SETTLED)
        if (np.abs(self.change) > allowed * scale).any():
            return False
        return spectral_radius(self.channel.A - step.gain @ step.whiten @ self.channel.C[seen]) < 1 + 1e-7


def _triangle(M: Array) -> Array:
    """A square upper triangular `R` with `R'R = M'M`."""
    R = np.zeros((M.shape[1],) * 2, order="F")
    R[: min(M.shape)] = np.linalg.qr(M, mode="r")
    return R


def _rotated(triangle: Array, rows: Array) -> tuple[Array, Array]:
    """`R`, and the lower part of `Q`, in the thin QR decomposition of `triangle` on top of `rows`."""
    R, V, T, _ = dtpqrt(0, min(PANEL, len(triangle)), triangle, rows, overwrite_b=True)
    upper, lower = np.zeros(V.shape[::-1], order="F"), np.eye(len(V), order="F")
    return R, dtpmqrt(0, V, T, upper, lower, trans="T", overwrite_a=True, overwrite_b=True)[0].T


class Filter:
    """Estimates the `picked` states online. `previous` is last step's estimate, revised by this sample."""

    def __init__(self, channel: Channel, picked: slice) -> None:
        self.channel, self.picked, self.mean = channel, picked, channel.start
        self.recursion = Recursion(channel, picked)
        self.previous: Array | None = None
        self._last: tuple[Array, Step, int] | None = None

    def update(self, y: Array, public: Array) -> Array:
        c, seen = self.channel, ~np.isnan(y)
        step = self.recursion.step(seen)
        e = step.whiten @ (y - c.C @ self.mean - c.Dk @ public)[seen]
        xi = step.back[:, : len(e)] @ e
        now: Array = self.mean[self.picked] + step.reading @ xi
        if self._last:
            estimate, before, width = self._last
            self.previous = estimate + before.reading @ (before.back[:, width:] @ xi)
        self._last = (now, step, len(e))
        self.mean = c.A @ self.mean + c.Bk @ public + step.gain @ e
        return now


@dataclass(frozen=True)
class Smoothed:
    """Means given the whole release: of the picked states at each step, and of the whole initial state."""

    values: Array
    start: Array


def smooth(channel: Channel, released: Array, public: Array, picked: slice) -> Smoothed:
    """Time and memory are linear in the horizon. NaN in `released` marks a sample that did not arrive."""
    recursion, mean, budget = Recursion(channel, picked), channel.start, KEPT_BYTES
    values = np.empty((len(released), len(mean[picked])))
    segments = []

    def forward(first: int, mean: Array) -> tuple[list[tuple[int, Step, Array]], Array]:
        span = slice(first, first + SEGMENT)
        y, drive = released[span] - public[span] @ channel.Dk.T, public[span] @ channel.Bk.T
        return _forward(recursion, mean, y, drive, values[span])

    for first in range(0, len(released), SEGMENT):
        checkpoint = (mean, recursion.root, recursion.steady, recursion.count, recursion.change)
        runs, mean = forward(first, mean)
        budget -= sum(2 * step.back.nbytes + 1000 for _, step, _ in runs)
        segments.append((first, checkpoint, runs if budget > 0 else []))
    xi = np.zeros(len(mean))
    for first, checkpoint, runs in reversed(segments):
        if not runs:
            mean, recursion.root, recursion.steady, recursion.count, recursion.change = checkpoint
            runs = forward(first, mean)[0]
        for k, step, e in reversed(runs):
            path, carry = e @ step.back[:, : e.shape[1]].T, step.back[:, e.shape[1] :]
            for row in path[::-1]:
                row += carry @ xi
                xi = row
            values[first + k : first + k + len(e)] += path @ step.reading.T
    return Smoothed(values, channel.start + channel.spread * xi)


def _forward(
    recursion: Recursion, mean: Array, y: Array, drive: Array, predicted: Array
) -> tuple[list[tuple[int, Step, Array]], Array]:
    """Filter one segment, filling `predicted`. Gives the runs that share a step, with their innovations."""
    A, C, seen = recursion.channel.A, recursion.channel.C, ~np.isnan(y)
    ends = np.append(np.flatnonzero((seen[1:] != seen[:-1]).any(axis=1)) + 1, len(y))
    runs, k = [], 0
    while k < len(y):
        step, end = recursion.step(seen[k]), k + 1
        if recursion.steady is None:
            e = step.whiten @ (y[k] - C @ mean)[seen[k]]
            predicted[k], mean = mean[recursion.picked], A @ mean + drive[k] + step.gain @ e
            runs.append((k, step, e[None]))
        else:
            end = int(ends[np.searchsorted(ends, k, side="right")])
            gain, rows, told = step.gain @ step.whiten, C[seen[k]], y[k:end, seen[k]]
            path, carry = np.vstack([mean, drive[k:end] + told @ gain.T]), A - gain @ rows
            for row in path[1:]:
                row += carry @ mean
                mean = row
            mean = mean.copy()
            predicted[k:end] = path[:-1, recursion.picked]
            runs.append((k, step, (told - path[:-1] @ rows.T) @ step.whiten.T))
        k = end
    return runs, mean
