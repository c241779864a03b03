"""Definition 1, decided from the zero-output subspaces."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..checks import Array
from ..structure.geometry import Balanced, Geometry
from ..structure.linalg import svd
from .view import pencil


@dataclass(frozen=True)
class Outcome:
    """Per target. `start` spans the initial states that stay ambiguous, in the coordinates of `V`."""

    protected: Array
    persistent: Array
    start: Array


def decide(geometry: Geometry, rows: Array, is_input: Array, known_states: Array) -> Outcome:
    """`rows` are the targets as unit functionals on the balanced `(x, u)`."""
    g, n = geometry, len(geometry.V)
    on_x, on_u = rows[:, :n] @ g.V, rows[:, n:]

    def varies(which: Array, S: Array, what: str) -> Array:
        found = np.zeros(len(rows), dtype=bool)
        if which.any():
            x, u = g.moves(S)
            found[which] = g.judge.nonzero(what, np.linalg.norm(on_x[which] @ x + on_u[which] @ u, axis=1))
        return found

    start = np.eye(g.dimension)
    if len(known_states) and g.dimension:
        _, s, right = svd(g.V[known_states], full=True)
        start = right[g.judge.rank("known initial states", s) :].T
    persistent = varies(is_input, g.fresh, "persistent targets") if is_input.any() else is_input.copy()
    protected = persistent.copy()
    if (is_input & ~persistent).any():
        protected |= varies(is_input & ~persistent, g.lasting, "protected input targets")
    if start.shape[1] < g.dimension:
        # With part of x(0) known, the ambiguous set no longer just shrinks, so follow it step by step.
        pending = protected & ~varies(protected, start[:, :0], "freely moving targets")
        S = start
        for _ in range(g.dimension + 1):
            if not pending.any():
                break
            protected &= ~pending | varies(pending, S, "protected input targets")
            pending &= protected
            before, S = S, g.image(S)
            if np.abs(before - S @ (S.T @ before)).max(initial=0) < g.judge.tol:
                break  # it contains its predecessor, and so will every later one
    states = ~is_input
    protected[states] = g.judge.nonzero("state targets", np.linalg.norm(on_x[states] @ start, axis=1))
    return Outcome(protected, persistent & protected, start)


def lemma(system: Balanced, z: float, rows: Array, is_input: Array, tol: float) -> tuple[Array, int]:
    """The paper's null-vector check at `z` for each target, and the rank of the pencil there."""
    n = len(system.A)
    z = float(np.ldexp(z, -system.scaling.time))
    D = pencil(np.block([[system.A, system.B], [system.C, system.D]]), n, z)
    D[:n] /= max(1.0, abs(z))
    _, s, right = svd(D, full=len(D) < D.shape[1])
    rank = int((s > tol).sum())
    # Rounding turns the null space by about eps over the smallest singular value that counts.
    floor = max(tol, 1e-14 / s[:rank].min(initial=1))
    covered = np.linalg.norm(rows @ right[rank:].T, axis=1) > floor
    return covered & (~is_input | (abs(z) > tol)), rank
