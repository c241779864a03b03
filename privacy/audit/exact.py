"""Definition 1 a second time, in exact arithmetic and with no tolerance."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..checks import Array
from ..model.network import Network
from ..structure import modular
from ..structure.geometry import cancelled
from ..structure.modular import PRIME, RowSpace, product, residues
from .view import View


@dataclass(frozen=True)
class Exact:
    """The verdicts per target, the dimension of the weakly unobservable subspace, and how many inputs stay free."""

    protected: Array
    persistent: Array
    dimension: int
    free_inputs: int


def state_equation(net: Network, rng: np.random.Generator) -> Array:
    """The residues of `[A, B]` for a sampled network, from its continuous model and any `K` applied since."""
    assert net.continuous is not None
    A, B = net.continuous
    moves = modular.sampled(residues(A), residues(B), rng)
    for push in net.pushes:
        moves = (moves + product(moves[:, net.n :], residues(push))) % PRIME
    return moves


def decide_exactly(view: View, raw: Array, is_input: Array, known_states: Array) -> Exact:
    """Follow two random trajectories that release only zeros: one from any start, and one from rest.

    A target is protected if the first moves it (an input: at every step), and persistent if the second ever does.
    `raw` holds the targets as functionals on `(x, u)`.
    """
    n, p, rng = view.net.n, len(view.unknown), np.random.default_rng(0)
    inputs_first = np.roll(np.arange(n + p), p)
    step, release = np.split(_residues(view, rng)[:, inputs_first], [n])
    targets = residues(raw)[:, inputs_first]
    silent = _silent_pairs(step, release)
    pinned = int((silent.pivots >= p).sum())
    dimension, free_inputs = n - pinned, p - int((silent.pivots < p).sum())

    at_start = silent.copy()
    at_start.add(np.eye(n + p, dtype=np.int64)[p + known_states])
    states = np.zeros((n, 2), dtype=np.int64)
    states[:, :1] = at_start.solved(rng.integers(PRIME, size=(n + p, 1)))[p:]

    protected, persistent = np.ones(len(raw), dtype=bool), np.zeros(len(raw), dtype=bool)
    pending = np.arange(len(raw))
    for _ in range(dimension + 1):
        pairs = silent.solved(np.vstack([rng.integers(PRIME, size=(p, 2)), states]))
        protected[pending], persistent[pending] = product(targets[pending], pairs).T != 0
        pending = np.flatnonzero(is_input & protected & ~persistent)
        if not len(pending):
            break
        states = product(step, pairs)
    return Exact(protected, persistent & protected & is_input, dimension, free_inputs)


def _residues(view: View, rng: np.random.Generator) -> Array:
    net, whole = view.net, residues(cancelled(view.whole, view.sizes))
    if view.sampled:
        moves = state_equation(net, rng)
        if view.law is not None:
            steered = product(moves[:, net.n + net.index(net.controls)], residues(view.law))
            moves[:, : net.n] = (moves[:, : net.n] - steered) % PRIME
        whole[: net.n] = moves[:, view.columns]
    return whole


def _silent_pairs(step: Array, release: Array) -> RowSpace:
    """The constraints on `(u, x)` under which the release can stay zero for ever (Molinari, 1976).

    With the inputs first, a row whose pivot is a state constrains the state alone. It must then hold a step later too.
    """
    p = step.shape[1] - len(step)
    constraints, newest = RowSpace(step.shape[1]), release
    while len(newest):
        added = constraints.add(newest)
        on_states = added[~added[:, :p].any(axis=1), p:]
        newest = product(on_states, step)
    return constraints
