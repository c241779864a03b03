"""A model with its noise, which can follow a record and forecast from any row of it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from ..checks import Array


@dataclass(frozen=True, eq=False)
class Model:
    """`x+ = A x + B u + w` and `y = C x + D u + v`, where `noise` is the covariance of `(w, v)`."""

    A: Array
    B: Array
    C: Array
    D: Array
    noise: Array

    def follow(self, y: Array, u: Array) -> Array:
        """The steady Kalman predictor: row `k` estimates the state from the rows before `k`. NaN is skipped.

        `x+ = A x + B u + (A P C' + S) (C P C' + R)^-1 (y - C x - D u)`, over the outputs that were measured.
        """
        A, C, n = self.A, self.C, len(self.A)
        noise = self.noise + (1e-9 * np.trace(self.noise) + 1e-14) * np.eye(len(self.noise))
        Q, S, R = noise[:n, :n], noise[:n, n:], noise[n:, n:]
        P = scipy.linalg.solve_discrete_are(A.T, C.T, Q, R, s=S)
        cross, spread = A @ P @ C.T + S, C @ P @ C.T + R
        present = ~np.isnan(y)
        _, examples, kinds = np.unique(np.packbits(present, axis=1), axis=0, return_index=True, return_inverse=True)
        driven, free, steps = u @ self.B.T, y - u @ self.D.T, []
        for kind, seen in enumerate(present[examples]):
            gain = np.linalg.solve(spread[np.ix_(seen, seen)], cross[:, seen].T).T
            rows = np.flatnonzero(kinds.ravel() == kind)
            driven[rows] += free[np.ix_(rows, seen)] @ gain.T
            steps.append(A - gain @ C[seen])
        states, x = np.empty((len(y), n)), np.zeros(n)
        for k, kind in enumerate(kinds.ravel().tolist()):
            states[k] = x
            x = steps[kind].dot(x) + driven[k]
        return states

    def forecast(self, y: Array, u: Array, origins: Array, steps: int) -> Array:
        """The outputs 1 to `steps` rows after each origin, from the outputs up to it and the inputs throughout."""
        x, out = self.follow(y, u)[np.minimum(origins + 1, len(y) - 1)], []
        for ahead in range(1, steps + 1):
            inputs = u.take(origins + ahead, axis=0, mode="clip")
            out.append(x @ self.C.T + inputs @ self.D.T)
            x = x @ self.A.T + inputs @ self.B.T
        return np.array(out)
