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
