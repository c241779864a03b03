"""Which verdicts must not be relied on, and why."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..checks import Array
from ..structure.geometry import Balanced, Geometry
from ..structure.staircase import Decision
from .decide import Outcome, decide
from .exact import Exact, decide_exactly
from .targets import Targets
from .view import View
from .witnessed import witnessed

LEAST_MARGIN = 10.0
SAFE_MARGIN = 1000.0
FEEBLE = 1e9  # beyond any choice of units between 1e-4 and 1e4
ALWAYS_EXACT = 400  # states and unknown inputs; a larger model gets exact arithmetic only where its witnesses fail
MOST_EXACT = 3000
SHAKE = 1e-3


@dataclass(frozen=True)
class Findings:
    """The first route: the staircase's `outcome` for the unit functionals `rows`, and the `decisions` it took."""

    view: View
    targets: Targets
    public: Array
    geometry: Geometry
    rows: Array
    outcome: Outcome
    decisions: tuple[Decision, ...]

    @classmethod
    def of(cls, view: View, targets: Targets, public: Array, system: Balanced, tol: float) -> Findings:
        geometry = Geometry(system, tol)
        rows = system.scaling.functionals(view.functionals(targets.weights))
        outcome = decide(geometry, rows, targets.is_input, public)
        return cls(view, targets, public, geometry, rows, outcome, tuple(geometry.judge.decisions))

    @property
    def tol(self) -> float:
        return self.geometry.judge.tol

    @property
    def margin(self) -> float:
        return min((decision.margin for decision in self.decisions), default=np.inf)

    @cached_property
    def exact(self) -> Exact:
        raw = self.view.functionals(self.targets.weights)
        return decide_exactly(self.view, raw, self.targets.is_input, self.public)

    @cached_property
    def to_confirm(self) -> Array:
        """The protected targets, less those on an input that enters no equation, which needs no further proof."""
        system, n = self.geometry.system, self.view.net.n
        absent = ~(system.B.any(axis=0) | system.D.any(axis=0))
        return np.asarray(self.outcome.protected & ~self.rows[:, n:][:, absent].any(axis=1))

    def on(self, whole: Array, sizes: Array) -> Findings:
        """The same question on other matrices, taken as they stand."""
        view = replace(self.view, whole=whole, sizes=sizes, sampled=False)
        return Findings.of(view, self.targets, self.public, Balanced.of(whole, view.net.n, sizes), self.tol)

    @cached_property
    def shaken(self) -> Findings:
        """With every term changed a little, which undoes each cancellation and leaves each weak path weak."""
        view, rng = self.view, np.random.default_rng(0)
        return self.on(view.whole + SHAKE * view.sizes * rng.standard_normal(view.whole.shape), view.sizes)


def doubts(found: Findings, masks: Array) -> dict[str, Array]:
    """Each reason for doubt, with the targets that it touches. `masks` are the sizes of persistent targets' masks."""
    model = "the continuous model" if found.view.sampled else "the model"
    tolerance = f"depends on the tolerance ({found.tol:g}, margin {found.margin:.2g})"
    reasons = {
        f"claims more than exact arithmetic on {model} or a witness confirms": _unconfirmed(found),
        f"claims less than exact arithmetic on {model} finds": _understated(found),
        tolerance: _too_close(found) | _moves_with_tolerance(found),
        "rests on entries so small that they may be rounding residue": _rests_on_residue(found),
        f"needs other inputs to change over {FEEBLE:g} times as much": masks > FEEBLE,
    }
    return {why: hit for why, hit in reasons.items() if hit.any()}


def _more(one: Outcome | Exact, other: Outcome | Exact) -> Array:
    """The targets to which `one` grants more protection than `other` does."""
    return np.asarray((one.protected & ~other.protected) | (one.persistent & ~other.persistent))


def _unconfirmed(found: Findings) -> Array:
    """The protected targets that neither exact arithmetic nor a witness confirms."""
    g, outcome, width = found.geometry, found.outcome, len(found.view.columns)

    def without_witness() -> Array:
        return found.to_confirm & ~witnessed(found.view, g, outcome, found.rows, found.targets.is_input)

    if not found.to_confirm.any():
        return found.to_confirm
    if width > ALWAYS_EXACT:
        bare = without_witness()
        return bare & _more(outcome, found.exact) if bare.any() and width <= MOST_EXACT else bare
    refuted = found.to_confirm & _more(outcome, found.exact)
    rests_on_cancellation = g.dimension > found.exact.dimension or g.free_inputs > found.exact.free_inputs
    if not refuted.any() or not rests_on_cancellation:
        return refuted
    return refuted & (without_witness() | _blind(found))


def _blind(found: Findings) -> Array:
    """The targets whose protection is no cancellation, since the staircase also grants it where none is left."""
    if (continuous := found.view.continuous()) is not None:
        return _more(found.outcome, found.on(continuous, np.abs(continuous)).outcome)
    return _more(found.shaken.outcome, found.shaken.exact)


def _understated(found: Findings) -> Array:
    """The targets that are better protected than the staircase could see, along paths too weak for it.

    Exact arithmetic also takes what rounding left of a cancellation for a path. Shaking the entries makes such a
    path strong, and leaves a weak one weak, so the staircase on the shaken model tells the two apart.
    """
    view = found.view
    if not view.as_given or len(view.columns) > ALWAYS_EXACT:
        return np.zeros(len(found.rows), dtype=bool)
    missed = _more(found.exact, found.outcome)
    if not missed.any() or view.sampled:
        return missed
    return missed & _more(found.exact, found.shaken.outcome)


def _too_close(found: Findings) -> Array:
    """A subspace that hangs on a close call casts doubt on every verdict that is read from it."""
    close = any(d.margin < LEAST_MARGIN and not d.what.endswith("targets") for d in found.decisions)
    return np.full(len(found.rows), close)


def _moves_with_tolerance(found: Findings) -> Array:
    changed = np.zeros(len(found.rows), dtype=bool)
    for factor in (1 / SAFE_MARGIN, 1 / 30, 30, SAFE_MARGIN):
        if any(not d.dropped <= factor * found.tol < d.kept for d in found.decisions):
            other = Findings.of(found.view, found.targets, found.public, found.geometry.system, factor * found.tol)
            changed |= _more(other.outcome, found.outcome) | _more(found.outcome, other.outcome)
    return changed


def _rests_on_residue(found: Findings) -> Array:
    """Balancing makes a verdict free of units, so it takes a column or a matrix of pure residue for a real one."""
    view, lost = found.view, np.zeros(len(found.rows), dtype=bool)
    if found.to_confirm.any():
        entries, matrices = view.faint(), view.faint_matrices()
        for faint in [entries] * bool(entries.any()) + [entries | matrices] * bool(matrices.any()):
            lost |= _more(found.outcome, found.on(view.whole * ~faint, view.sizes * ~faint).outcome)
    return lost
