"""Put the hidden trajectories back into the model's equations, one equation at a time.

Exact arithmetic cannot confirm protection that rests on a cancellation, such as a design's, which holds only to
rounding. This check can. Unlike a norm, it does not take a weak path for no path.
"""

from __future__ import annotations

import numpy as np

from ..checks import Array
from ..structure.geometry import Geometry, cancelled
from ..structure.linalg import svd
from .decide import Outcome
from .view import View

STILL = 1e-10  # a signal that moves less than this is held at exactly zero
# The relative error allowed in a term, and the share of it that a signal carries however little it moves.
GIVEN_ROUNDING = (2e-14, 0.05)  # in the user's own numbers
DESIGN_ROUNDING = (2e-12, 1.0)  # in a K or a control law, which a solver computed
SOLVER_SPILL = 0.05
BARELY_MOVES = 0.01
DEAD = 1e-8  # what is left after one step of a mode that rounding may have erased


def witnessed(view: View, g: Geometry, outcome: Outcome, rows: Array, is_input: Array) -> Array:
    """For each target, whether it is protected by trajectories that satisfy every equation to rounding."""
    equations = _Equations(view, g)
    everywhere, rest = np.eye(g.dimension), np.zeros((g.dimension, 0))
    found = outcome.protected & equations.hold(everywhere, everywhere)
    if (free := found & outcome.free).any():
        found[free] = equations.hold(rest, everywhere)
    if (built_up := outcome.persistent & ~(found & outcome.free)).any():
        found[built_up] = equations.hold(rest, g.fresh) and equations.hold(g.fresh, g.fresh)
    if (transient := found & is_input & ~outcome.persistent).any():
        found[transient] = equations.hold(g.lasting, g.lasting)
    if (states := found & ~is_input).any() and not equations.continuous:
        found[states] = _outlive_dead_modes(view, g, rows[states])
    return found


class _Equations:
    """The balanced `[[A, B], [G, H]]` and the sizes of its terms. For a sampled model as given, the continuous one."""

    def __init__(self, view: View, g: Geometry) -> None:
        whole, sizes, n = cancelled(view.whole, view.sizes), view.sizes, view.net.n
        continuous = view.continuous()
        self.continuous = continuous is not None
        if continuous is not None:
            whole, sizes = continuous, np.vstack([np.abs(continuous[:n]), sizes[n:]])
        elif view.as_given and (np.abs(np.diag(whole)[:n] - 1) < BARELY_MOVES).all():
            # All that tells the modes apart is in A - I, which has the same subspaces.
            whole[:n, :n] -= np.eye(n)
            sizes = np.vstack([np.abs(whole[:n]), sizes[n:]])
        self.g = g
        self.rounding, self.blur = GIVEN_ROUNDING if view.as_given else DESIGN_ROUNDING
        self.whole, self.sizes = g.system.scaling.apply(whole), g.system.scaling.apply(sizes)
        if not view.as_given:  # a solver's rounding goes with the largest entries, also in those that should be zero
            self.sizes += SOLVER_SPILL * view.computed() * self.sizes.max(axis=1, keepdims=True)

    def hold(self, source: Array, goal: Array) -> bool:
        """Whether the moves from the subspace `source` end in `goal` and release zero.

        Equation `i` holds if `abs(residual[i]) <= rounding * sum(sizes[i, j] * (abs(signal[j]) + blur))`, over the
        signals that move. With no blur, that is the componentwise backward error of Oettli and Prager (1964).
        """
        g, n = self.g, len(self.g.V)
        x, u = g.moves(source)
        pairs, moving = _without_still(np.vstack([g.V @ x, u]))
        basis, reached = _without_still(g.V @ goal)
        residual = self.whole[:, moving] @ pairs[moving]
        if self.continuous:  # a held input cannot follow the state within a step, so each must stay hidden by itself
            drift = self.whole[:, :n] @ pairs[:n]
            drift[n:] = 0
            residual = np.hstack([residual, drift])
        residual[:n] -= basis @ (basis.T @ residual[:n])
        terms = self.sizes @ (moving * (np.linalg.norm(pairs, axis=1) + self.blur))
        largest = terms[:n][reached].max(initial=0)  # the projection mixes the equations of `goal`
        terms[:n] += largest * np.linalg.norm(basis, axis=1)
        return bool((np.abs(residual).max(axis=1, initial=0) <= self.rounding * terms).all())


def _without_still(basis: Array) -> tuple[Array, Array]:
    moving = np.abs(basis).max(axis=1, initial=0) > STILL
    return basis * moving[:, None], moving


def _outlive_dead_modes(view: View, g: Geometry, rows: Array) -> Array:
    """Whether each state target stays hidden without modes that die within a step.

    Such a mode satisfies the equations to rounding whether or not it shows in the release, so it proves nothing.
    """
    n, model = view.net.n, view.net.unperturbed or view.net
    lasts = np.linalg.norm(rows[:, :n] @ g.V @ g.lasting, axis=1) > g.judge.tol
    if lasts.all():
        return np.asarray(lasts)
    units = g.system.scaling.col[:n]
    survival = svd(np.ldexp(model.A, units - units[:, None]))[1]
    return np.asarray(lasts | (survival[-1] > DEAD * survival[0]))
