"""Definition 1, decided from the zero-output subspaces."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ..checks import Array
from ..structure.geometry import Balanced, Geometry
from ..structure.linalg import svd
from ..structure.local import is_large, times
from .view import pencil


@dataclass(frozen=True)
class Outcome:
    """Per target. `free` inputs can change unseen at the very first step, from rest.

    `start` spans the initial states that stay ambiguous, in the coordinates of `V`.
    """

    protected: Array
    persistent: Array
    free: Array
    start: Array


def decide(g: Geometry, rows: Array, is_input: Array, known_states: Array) -> Outcome:
    """Definition 1 of Lu and Zhu: a target is protected if a trajectory that releases only zeros moves it.

    An input must move at every step. It is persistent if a trajectory from rest moves it. `rows` are the targets as
    unit functionals on the balanced `(x, u)`. A subspace is worked out only if some verdict still hangs on it.
    """
    n = len(g.V)
    on_x, on_u = times(rows[:, :n], g.V), rows[:, n:]

    def moved(which: Array, subspace: Callable[[], Array], what: str) -> Array:
        found = np.zeros(len(rows), dtype=bool)
        if which.any():
            x, u = g.moves(subspace())
            found[which] = g.judge.nonzero(what, np.linalg.norm(times(on_x[which], x) + times(on_u[which], u), axis=1))
        return found

    start = _ambiguous_starts(g, known_states)
    free = moved(is_input, lambda: start[:, :0], "freely moving targets")
    persistent = free | moved(is_input & ~free, lambda: g.fresh, "persistent targets")
    protected = persistent | moved(is_input & ~persistent, lambda: g.lasting, "protected input targets")
    if start.shape[1] < g.dimension:
        pending = protected & ~free
        for ambiguous in _step_by_step(g, start) if pending.any() else ():
            protected &= ~pending | moved(pending, ambiguous.copy, "protected input targets")
            pending &= protected
            if not pending.any():
                break
    states = ~is_input
    protected[states] = g.judge.nonzero("state targets", np.linalg.norm(times(on_x[states], start), axis=1))
    return Outcome(protected, persistent & protected, free, start)


def _ambiguous_starts(g: Geometry, known_states: Array) -> Array:
    """The part of `V` on which the known initial states are zero."""
    if not len(known_states) or not g.dimension:
        return np.eye(g.dimension)
    _, values, right = svd(g.V[known_states], full=True)
    return right[g.judge.rank("known initial states", values) :].T


def _step_by_step(g: Geometry, ambiguous: Array) -> Iterator[Array]:
    """The ambiguous states at each step. With part of `x(0)` known, that set no longer just shrinks."""
    for _ in range(g.dimension + 1):
        yield ambiguous
        before, ambiguous = ambiguous, g.image(ambiguous)
        if np.abs(before - ambiguous @ (ambiguous.T @ before)).max(initial=0) < g.judge.tol:
            return  # it contains its predecessor, and so will every later one


def lemma(system: Balanced, z: float, rows: Array, is_input: Array, tol: float) -> tuple[Array, int]:
    """The paper's Lemma for each target, and the rank of `D(z) = [[zI - A, -B], [G, H]]`.

    A null vector `v` of `D(z)` gives the hidden trajectory `z**k v`, which protects every target that `v` moves.
    """
    n = len(system.A)
    z = float(np.ldexp(z, -system.scaling.time))
    D = pencil(np.block([[system.A, system.B], [system.C, system.D]]), n, z)
    D[:n] /= max(1.0, abs(z))
    pinned = _pinned_columns(D) if is_large(n) else np.zeros(D.shape[1], dtype=bool)
    unseen = ~D.any(axis=0)
    rest = D[:, ~pinned & ~unseen]
    rest = rest[rest.any(axis=1)]
    _, s, right = svd(rest, full=len(rest) < rest.shape[1])
    rank = int((s > tol).sum())
    moved = np.hstack([rows[:, unseen], times(rows[:, ~pinned & ~unseen], right[rank:].T)])
    # Rounding turns the null space by about eps over the smallest singular value that counts.
    floor = max(tol, 1e-14 / s[:rank].min(initial=1))
    covered = np.linalg.norm(moved, axis=1) > floor
    return covered & (~is_input | (abs(z) > tol)), rank + int(pinned.sum())


def _pinned_columns(D: Array) -> Array:
    """The signals that are zero in every null vector, because some equation is left with no other. No SVD is needed."""
    pinned, used, clear = np.zeros(D.shape[1], dtype=bool), D != 0, np.abs(D) > 1e-3
    for _ in range(3):
        alone = np.count_nonzero(used & ~pinned, axis=1) == 1
        pinned |= clear[alone].any(axis=0)
    return pinned
