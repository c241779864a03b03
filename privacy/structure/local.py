"""Products that skip zeros. In a large network, each signal touches only its neighbours."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..checks import Array

LARGE = 200  # rows or columns; smaller matrices take the plain dense paths
STRIP, TILE = 96, 16


def is_large(*lengths: int) -> bool:
    return min(lengths) >= LARGE


class Local:
    """A matrix that multiplies blocks which are zero outside some of their rows. It remembers its last window."""

    def __init__(self, M: Array) -> None:
        self.M = M
        self.touches = _tiles(_tiles(M != 0).T)  # a row for each tile of columns
        self._window: tuple[Array, Array, Array] | None = None

    def times(self, rows: Array, block: Array) -> tuple[Array, Array]:
        """`M[:, rows] @ block`, as the rows where it may be nonzero and their values."""
        if self._window is None or not np.array_equal(rows, self._window[0]):
            reached = np.flatnonzero(np.repeat(self.touches[rows // TILE].any(axis=0), TILE)[: len(self.M)])
            self._window = rows, reached, self.M[np.ix_(reached, rows)]
        return self._window[1], self._window[2] @ block


def _tiles(mask: Array) -> Array:
    """Whether each group of `TILE` rows has anything in each column."""
    padded = np.pad(mask, ((0, -len(mask) % TILE), (0, 0)))
    return np.asarray(padded.reshape(len(padded) // TILE, TILE, mask.shape[1]).any(axis=1))


def support(rows: Array, block: Array, floor: float = 0.0) -> tuple[Array, Array]:
    """`rows` and `block`, less each tile of rows that holds nothing above `floor`."""
    tile = rows // TILE
    keep = np.isin(tile, tile[~(np.abs(block).max(axis=1, initial=0) <= floor)])
    return rows[keep], block[keep]


def strips(width: int) -> Iterator[slice]:
    return (slice(first, first + STRIP) for first in range(0, width, STRIP))


def times(left: Array, right: Array) -> Array:
    """`left @ right`, a strip of columns at a time, without the parts where either factor is exactly zero."""
    if not is_large(*left.shape, right.shape[1]):
        return np.asarray(left @ right)
    used = _tiles((right != 0).T)
    local = Local(left)
    if used.mean() * local.touches.mean() > 0.3:
        return np.asarray(left @ right)
    out = np.zeros((len(left), right.shape[1]))
    for strip in strips(right.shape[1]):
        rows = np.flatnonzero(used[strip.start // TILE : strip.stop // TILE].any(axis=0))
        reached, values = local.times(rows, right[rows, strip])
        out[reached, strip] = values
    return out
