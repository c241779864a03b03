"""The products of one tick. In a large site each signal touches a few others, so they skip the zeros."""

from __future__ import annotations

from collections.abc import Callable
from copy import copy
from operator import methodcaller

import numpy as np
import scipy.sparse

from ..controllers import StateFeedback
from ..privacy.checks import Array

LEAST_ENTRIES = 30_000  # of a matrix for which a sparse product can pay
MOST_FILLED = 0.3

Product = Callable[[Array], Array]


def is_sparse(M: Array) -> bool:
    return bool(M.size >= LEAST_ENTRIES and np.count_nonzero(M) <= MOST_FILLED * M.size)


def product(M: Array) -> Product:
    """`v -> v @ M.T`, for one vector or a row of them per run."""
    if not is_sparse(M):
        return methodcaller("dot", M.T)
    sparse = scipy.sparse.csr_array(M)
    return lambda v: (sparse @ v.T).T


def by_rows(M: Array) -> Product:
    """The same, and a row's result does not depend on how many rows come with it."""
    return product(M) if is_sparse(M) else lambda v: np.matvec(M, v)


class SparseFeedback(StateFeedback):
    """A `StateFeedback` whose law is mostly zeros."""

    def __init__(self, dense: StateFeedback) -> None:
        super().__init__(dense.law, dense.start, dense.windup, dense.fallback)
        self._law, self._windup = product(dense.law), None if dense.windup is None else product(dense.windup)

    def fresh(self) -> StateFeedback:
        new = copy(self)
        StateFeedback.__init__(new, self.law, self.start, self.windup, self.fallback)
        return new

    def saturated(self, excess: Array) -> None:
        if self._windup:
            self.state = self.state + self._windup(excess)

    def _apply(self, measured: Array, known: Array, setpoint: Array) -> Array:
        out = self._law(np.concatenate([measured, self.state, known, setpoint], axis=-1))
        self.state = out[..., self.count :]
        return out[..., : self.count]
