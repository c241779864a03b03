"""Type-II Anderson acceleration of a fixed-point iteration (Walker and Ni, 2011)."""

from __future__ import annotations

import numpy as np
from scipy.linalg.lapack import dposv

from ..checks import Array

MEMORY = 12
RIDGE = 1e-6


class Anderson:
    """Mixes the last few iterates so that their residuals cancel. A step that makes the residual grow is taken back.

    The history holds only differences, which steer the mix and no more, so single precision is enough for it.
    """

    def __init__(self, size: int) -> None:
        self.moves, self.changes = np.empty((2, MEMORY, size), dtype=np.float32)
        self.gram, self.overlap = np.empty((MEMORY, MEMORY)), np.zeros(MEMORY)
        self.restart()

    def restart(self) -> None:
        self.count = 0
        self.last: tuple[Array, Array, float] | None = None

    def next(self, s: Array, step: Array) -> Array:
        """The point to try after `s`, where the plain iteration would add `step`."""
        plain, size, short = s + step, step.dot(step), step.astype(np.float32)
        last, self.last = self.last, (plain, short, size)
        if last is None:
            return plain
        if self.count and size > 2 * last[2]:
            self.restart()
            return last[0]
        slot, used = self.count % MEMORY, min(self.count + 1, MEMORY)
        self.count += 1
        self.moves[slot] = plain - last[0]
        newest = np.subtract(short, last[1], out=self.changes[slot])
        # The normal equations of `min norm(step - weights @ changes)`, brought up to date by one row.
        products = self.changes[:used].dot(newest).astype(float)
        self.overlap[:used] += products
        self.overlap[slot] = newest.dot(short)
        products[slot] += RIDGE * (products[slot] + size)
        self.gram[slot, :used] = self.gram[:used, slot] = products
        _, weights, failed = dposv(self.gram[:used, :used], self.overlap[:used])
        return plain if failed else plain - weights.astype(np.float32).dot(self.moves[:used])
