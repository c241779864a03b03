"""Linear algebra without rounding, in the integers modulo a prime.

Every float is a fraction whose denominator is a power of two, so it has an exact residue. What is zero in rational
arithmetic is zero here, and what is not has about one chance in the prime of looking so (Schwartz, 1980).
"""

from __future__ import annotations

import numpy as np

from ..checks import Array

PRIME = 2_038_074_743  # below 2**31, so that a product fits in an int64, and not close to a power of two
LIMB = 11  # bits
MOST_TERMS = 2 ** (53 - 31 - LIMB)  # a float holds the sum of this many products of a limb and a residue
BLOCK = 48


def residues(M: Array) -> Array:
    """The residue of each float `m 2**e`, with `m` a whole number."""
    fraction, exponent = np.frexp(M)
    mantissa = np.ldexp(fraction, 53).astype(np.int64) % PRIME
    distinct, which = np.unique(exponent, return_inverse=True)
    powers = np.array([pow(2, int(e) - 53, PRIME) for e in distinct], dtype=np.int64)
    return np.asarray(mantissa * powers[which].reshape(M.shape) % PRIME)


def product(left: Array, right: Array) -> Array:
    """`left @ right`. The smaller factor is cut into three limbs, so that floating-point BLAS is exact."""
    if left.size > right.size:
        return product(right.T, left.T).T
    if len(right) > MOST_TERMS:
        first, rest = slice(MOST_TERMS), slice(MOST_TERMS, None)
        return np.asarray((product(left[:, first], right[first]) + product(left[:, rest], right[rest])) % PRIME)
    limbs = np.vstack([left >> 2 * LIMB, (left >> LIMB) & (2**LIMB - 1), left & (2**LIMB - 1)])
    high, middle, low = (limbs.astype(float) @ right.astype(float)).astype(np.int64).reshape(3, len(left), len(right.T))
    upper = ((high << LIMB) + middle) % PRIME
    return np.asarray(((upper << LIMB) + low) % PRIME)


def sampled(A: Array, B: Array, rng: np.random.Generator) -> Array:
    """`[Ad, Bd]` for the continuous `A` and `B` at a generic step, with the inputs held.

    The exponential has no residue. In its place stand `N > 2n` Euler steps of a random length `h`:
    `[[Ad, Bd], [0, I]] = (I + h [[A, B], [0, 0]])**N`. Like the exponential, this is a function of `A` that keeps its
    eigenvalues apart, and in which every power of `A` that matters takes part.
    """
    n = len(A)
    held = (np.eye(n, n + B.shape[1], dtype=np.int64) + rng.integers(1, PRIME) * np.hstack([A, B])) % PRIME
    for _ in range((2 * n).bit_length()):
        twice = product(held[:, :n], held)
        twice[:, n:] += held[:, n:]
        held = twice % PRIME
    return np.asarray(held)


class RowSpace:
    """Linear constraints in echelon form. Each row's pivot is its first nonzero entry.

    The rows are kept in blocks. A block is the identity at its own pivots and zero at those of earlier blocks, so a
    new row never makes the earlier blocks change.
    """

    def __init__(self, width: int) -> None:
        self.width = width
        self.blocks: list[tuple[list[int], Array]] = []

    @property
    def pivots(self) -> Array:
        return np.array([pivot for pivots, _ in self.blocks for pivot in pivots], dtype=int)

    def copy(self) -> RowSpace:
        twin = RowSpace(self.width)
        twin.blocks = list(self.blocks)
        return twin

    def add(self, rows: Array) -> Array:
        """Take in `rows`, and give a basis of what they add."""
        added = [self._add_block(rows[first : first + BLOCK]) for first in range(0, len(rows), BLOCK)]
        return np.vstack([rows[:0], *added])

    def _add_block(self, rows: Array) -> Array:
        for pivots, block in self.blocks:
            rows = _eliminated(rows, pivots, block)
        new_pivots, new = _reduced(rows)
        if new_pivots and self.blocks and len(self.blocks[-1][0]) < BLOCK:
            pivots, block = self.blocks[-1]
            self.blocks[-1] = (pivots + new_pivots, np.vstack([_eliminated(block, new_pivots, new), new]))
        elif new_pivots:
            self.blocks.append((new_pivots, new))
        return new

    def solved(self, vectors: Array) -> Array:
        """The columns `vectors`, with their entries at the pivots changed so that every constraint holds."""
        out = vectors.copy()
        for pivots, block in reversed(self.blocks):
            out[pivots] = (out[pivots] - product(block, out)) % PRIME
        return out


def _eliminated(rows: Array, pivots: list[int], block: Array) -> Array:
    weights = rows[:, pivots]
    return np.asarray((rows - product(weights, block)) % PRIME) if weights.any() else rows


def _reduced(rows: Array) -> tuple[list[int], Array]:
    """Gauss-Jordan elimination: the pivots, and the nonzero rows of the reduced echelon form."""
    rows, pivots, kept = rows.copy(), [], []
    for i, row in enumerate(rows):
        if row.any():
            pivot = int((row != 0).argmax())
            unit = row * pow(int(row[pivot]), -1, PRIME) % PRIME
            touched = np.flatnonzero(rows[:, pivot])
            rows[touched] = (rows[touched] - rows[touched, pivot, None] * unit) % PRIME
            rows[i] = unit
            pivots.append(pivot)
            kept.append(i)
    return pivots, rows[kept]


def reachable_rank(A: Array, B: Array) -> int:
    """The rank of `[B, AB, ...]`."""
    reached, newest = RowSpace(len(A)), B.T
    while len(newest := reached.add(newest)):
        newest = product(newest, A.T)
    return len(reached.pivots)
