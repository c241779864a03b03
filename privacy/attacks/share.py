"""The share of a target's prior variance that the release leaves, without simulation."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..checks import Array
from ..dp.norms import System
from .attackers import informed
from .knowledge import Channel, Knowledge

COVERED_SHARE = 0.9


@dataclass(frozen=True)
class LinearView:
    """What the linear model predicts about a release. `sensed()` is the knowledge without errors that lie on grids."""

    knowledge: Knowledge
    sensed: Callable[[], Knowledge]
    weights: Array
    released: Array

    def share(self, knowledge: Knowledge) -> Array:
        channel, _, picked = informed(knowledge, self.released)
        return variance_share(channel, self.weights @ np.eye(len(channel.A))[picked])

    def covered_mismatch(self) -> float:
        """The relative error in a cancelling gain at which the noise still leaves 90% of every variance.

        Only sensor noise and added noise count. Rounding and miscounts lie on grids, and can be taken out.
        """
        sensed = self.sensed()
        net, channel = sensed.network, sensed.channel
        inputs = net.index(self.knowledge.inputs)
        private = np.isin(inputs, net.index(net.private))
        B, D = np.pad(net.B[:, inputs], ((0, len(channel.A) - net.n), (0, 0))), net.H[:, inputs]

        def covered(error: float) -> bool:
            off = replace(channel, B=np.where(private, error * B, channel.B), D=np.where(private, error * D, channel.D))
            return bool(self.share(replace(sensed, channel=off)).min() >= COVERED_SHARE)

        low, high = 1e-4, 1.0
        if not covered(low):
            return 0.0
        for _ in range(9):
            middle = float(np.sqrt(low * high))
            low, high = (middle, high) if covered(middle) else (low, middle)
        return low


def variance_share(channel: Channel, weights: Array) -> Array:
    """Steady-state variance of `weights @ state` given the whole release, over its prior variance.

    One is perfect hiding and zero is full exposure. At each frequency the release reveals the row space
    of its transfer from the white sources; what the target has outside it stays uncertain. Exact for a
    Gaussian prior and noise; for others it describes the best linear attacker.
    """
    q, sources = channel.Dw.shape
    system = System(
        channel.A,
        channel.Bw,
        np.vstack([channel.C, weights]),
        np.vstack([channel.Dw, np.zeros((len(weights), sources))]),
    )
    angles, widths = _grid(np.linalg.eigvals(channel.A))
    left, prior = np.zeros((2, len(weights)))
    for part in np.array_split(np.arange(len(angles)), 16):
        transfer = system.response(angles[part])
        revealed = np.linalg.qr(transfer[:, :q].conj().transpose(0, 2, 1))[0]
        target = transfer[:, q:]
        rest = target - target @ revealed @ revealed.conj().transpose(0, 2, 1)
        left += widths[part] @ (np.abs(rest) ** 2).sum(axis=2)
        prior += widths[part] @ (np.abs(target) ** 2).sum(axis=2)
    return np.asarray(left / prior)


def _grid(poles: Array) -> tuple[Array, Array]:
    """Gauss-Legendre panels on (0, pi), finer towards zero and around lightly damped poles."""
    peaks = np.angle(poles[(np.abs(np.abs(poles) - 1) < 0.05) & (poles.imag > 1e-6)])
    around = (peaks[:, None] + np.array([-0.02, -0.004, 0, 0.004, 0.02])).ravel()
    edges = np.unique(np.clip([*np.linspace(0, np.pi, 40), *np.geomspace(1e-6, 0.08, 24), *around], 0, np.pi))
    nodes, weights = np.polynomial.legendre.leggauss(6)
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (1 + nodes)).ravel(), (half * weights).ravel()
