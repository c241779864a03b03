"""Definition 1 in rational arithmetic on the stacked horizon matrix. It shares no code with dynveil."""

from fractions import Fraction

import numpy as np


class RowSpace:
    def __init__(self, rows):
        self.pivots = {}
        for row in rows:
            rest = self.reduce(row)
            if rest:
                lead = min(rest)
                self.pivots[lead] = {j: Fraction(v) / rest[lead] for j, v in rest.items()}

    def reduce(self, row):
        rest = {j: v for j, v in enumerate(row) if v}
        for lead, pivot in self.pivots.items():
            factor = rest.get(lead)
            if factor:
                for j, v in pivot.items():
                    rest[j] = rest.get(j, 0) - factor * v
        return {j: v for j, v in rest.items() if v}

    def __contains__(self, row):
        return not self.reduce(row)


def stacked(A, B, C, D, steps):
    A, B, C, D = (np.array(M, dtype=object) for M in (A, B, C, D))
    n, p = B.shape
    state = np.zeros((n, n + steps * p), dtype=object)
    state[:, :n] = np.eye(n, dtype=int)
    rows = []
    for k in range(steps):
        now = slice(n + k * p, n + (k + 1) * p)
        y = C @ state
        y[:, now] += D
        rows += list(y)
        state = A @ state
        state[:, now] += B
    return rows


def verdicts(A, B, C, D, weights=None, known_states=()):
    """One word per row of `weights` over (x, u); by default per state and input."""
    n, p = np.shape(B)
    steps = 2 * n + 2
    rows = stacked(A, B, C, D, steps)
    unit = np.eye(n + steps * p, dtype=int).tolist()
    told = RowSpace(rows + [unit[i] for i in known_states])
    from_rest = RowSpace(unit[:n] + rows)
    found = []
    for w in np.eye(n + p, dtype=int).tolist() if weights is None else weights:
        if any(w[:n]):
            found.append("exposed" if w[:n] in told else "protected")
            continue
        at = [[0] * (n + k * p) + w[n:] for k in range(n + 1)]
        if any(row in told for row in at):
            found.append("exposed")
        else:
            found.append("transient" if at[-1] in from_rest else "persistent")
    return found


def random_system(rng, most=5):
    n, p, q = rng.integers(1, most + 1), rng.integers(1, 4), rng.integers(1, 4)
    density = rng.uniform(0.2, 0.7)

    def draw(rows, cols, share=density):
        return (rng.integers(-3, 4, (rows, cols)) * (rng.random((rows, cols)) < share)).tolist()

    return draw(n, n), draw(n, p), draw(q, n), draw(q, p, density * rng.integers(2))


def fractions(M):
    return np.array([[Fraction(v) for v in row] for row in np.asarray(M, dtype=float).tolist()], dtype=object)


def sampled(A, B):
    """(Ad, Bd) by the exponential's series, far enough for every power of A to count, at a step that is not special.

    Sampling at any step that keeps the poles apart gives the same verdicts, but for isolated accidents.
    """
    A, B, step = fractions(A), fractions(B), Fraction(3, 101)
    term = np.eye(len(A), dtype=int).astype(object) * step
    integral = term
    for k in range(2, 2 * len(A) + 2):
        term = term @ A * step / k
        integral = integral + term
    return np.eye(len(A), dtype=int) + A @ integral, integral @ B


def reachable(A, B):
    A, block, columns = fractions(A), fractions(B), []
    for _ in A:
        columns, block = columns + list(block.T), A @ block
    return len(RowSpace(columns).pivots)


def sensed(rng, n):
    """B, C and D for one or two inputs and sensors, each at one state."""
    p, q = rng.integers(1, 3, 2)
    return np.eye(n)[:, rng.integers(n, size=p)], np.eye(n)[rng.integers(n, size=q)], np.zeros((q, p))


def diffusion(rng, most=6):
    """A continuous rod. Even ones are symmetric, which hides modes from a sensor in the middle."""
    n = rng.integers(2, most + 1)
    walls = np.diag(np.ones(n - 1) if rng.integers(2) else rng.integers(1, 5, n - 1), 1)
    walls = walls + walls.T
    return walls - np.diag(walls.sum(axis=1) + rng.integers(2)), *sensed(rng, n)


def stiff(rng, most=4):
    """A continuous system whose states' speeds lie up to a million times apart."""
    A, B, C, D = (np.array(M, dtype=float) for M in random_system(rng, most))
    A -= np.diag(np.abs(A).sum(axis=1) + 1)
    return A * 2.0 ** rng.integers(-10, 11, (len(A), 1)), B, C, D


def weakly_coupled(rng, most=6):
    """A discrete chain or mesh with some couplings between 1e-4 and 1e-9."""
    n = rng.integers(3, most + 1)
    linked = np.eye(n, k=1) + np.eye(n, k=-1) + (rng.random((n, n)) < rng.choice([0, 0.15]))
    strength = np.where(rng.random((n, n)) < rng.choice([0.5, 1]), 2.0 ** -rng.integers(13, 30, (n, n)), 0.125)
    A = linked * strength
    np.fill_diagonal(A, rng.integers(1, 8, n) / 8)
    B, C, D = sensed(rng, n)
    return A, B, C, D + rng.integers(2) * (rng.random(D.shape) < 0.4)
