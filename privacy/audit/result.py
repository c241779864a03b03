"""`audit()` and its result."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..checks import Array
from ..errors import InputError, listing, unknown_name
from ..model.names import Selection, select
from ..model.network import Network
from ..structure.geometry import TOLERANCE, Balanced, Geometry, controllable_dimension
from ..structure.staircase import Decision
from . import evidence, words
from .decide import Outcome, decide, lemma
from .evidence import Evidence, Witness
from .targets import Targets, TargetSpec, resolve
from .view import View

SAFE_MARGIN = 1000.0
FEEBLE = 1e9  # beyond any choice of units between 1e-4 and 1e4


def audit(
    net: Network,
    targets: TargetSpec | Targets = None,
    K: ArrayLike | None = None,
    feedback: ArrayLike | None = None,
    *,
    controls: str | None = None,
    known_states: Selection = (),
    z: float | None = None,
    tol: float = TOLERANCE,
) -> Audit:
    """Decide Definition 1 for each target, on `net` perturbed by `K`.

    The requester knows the control inputs, unless `controls="unknown"`. With `feedback=L` they know the
    law `u_c = -L x + known terms` instead, or as well with `controls="known"`. `known_states` have a
    public initial value. `z` is where the paper's Lemma is checked (default `tr(A)/n`); the exact
    verdicts do not use it. `tol` separates zero from nonzero after balancing.
    """
    if not isinstance(net, Network):
        raise InputError(f"net must be a Network, not {type(net).__name__}")
    if checks.number("tol", tol, above=0) >= 1e-2:
        raise InputError(f"tol must be below 0.01, not {tol!r}")
    z = float(np.trace(net.A)) / net.n if z is None else checks.number("z", z)
    wanted = resolve(net, targets)
    public = net.index(select("known_states", known_states, net.states), "states")
    view = View.of(net if K is None else net.perturbed(K), controls, feedback)
    geometry = Geometry(Balanced.of(view.whole, net.n, view.sizes), tol)
    rows = geometry.system.scaling.functionals(view.functionals(wanted.weights))
    return Audit(z, view, wanted, rows, public, geometry, decide(geometry, rows, wanted.is_input, public))


@dataclass(frozen=True, eq=False, repr=False)
class Audit:
    """The verdicts. Evidence is worked out when first asked for; `print()` gives plain words."""

    z: float
    _view: View
    _targets: Targets
    _rows: Array
    _public: Array
    _geometry: Geometry
    _outcome: Outcome

    def _named(self, values: Array) -> dict[str, bool]:
        return dict(zip(self._targets.names, values.tolist()))

    @property
    def view(self) -> str:
        """What the requester knows of the controls: "known", "unknown", "law" or "law+known"."""
        return self._view.name

    @cached_property
    def protected(self) -> dict[str, bool]:
        """Whether each target meets Definition 1."""
        return self._named(self._outcome.protected)

    @cached_property
    def persistent(self) -> dict[str, bool]:
        """Whether new ambiguity about each target input can enter at every step."""
        is_input = self._named(self._targets.is_input)
        return {name: value for name, value in self._named(self._outcome.persistent).items() if is_input[name]}

    @cached_property
    def verdicts(self) -> dict[str, str]:
        """Inputs are "exposed", "transient" or "persistent"; initial states "exposed" or "protected"."""
        kinds = {None: "protected", False: "transient", True: "persistent"}
        return {name: kinds[self.persistent.get(name)] if safe else "exposed" for name, safe in self.protected.items()}

    @property
    def zeros(self) -> Array:
        """Invariant zeros, from the unknown inputs to the release."""
        return self._geometry.zeros.copy()

    @property
    def unobservable_dimension(self) -> int:
        """Dimension of the weakly unobservable subspace."""
        return int(self._geometry.dimension)

    @property
    def normal_rank(self) -> int:
        return self._geometry.normal_rank

    @property
    def left_invertible(self) -> bool:
        return not self._geometry.free_inputs

    @property
    def strongly_observable(self) -> bool:
        """The pencil has full column rank at every `z`: the release gives away everything."""
        return self.left_invertible and not self.unobservable_dimension

    @property
    def assumption1(self) -> bool:
        """The paper's Assumption 1: the pencil has full row rank at every `z`."""
        no_zeros = self._geometry.fresh.shape[1] == self.unobservable_dimension
        return no_zeros and self.normal_rank == len(self._view.whole)

    @cached_property
    def controllable(self) -> bool:
        """From the controls, or from all inputs if the network names no controls."""
        return reachable_dimension(self._view.net) == self._view.net.n

    @cached_property
    def _lemma(self) -> tuple[Array, int]:
        g = self._geometry
        return lemma(g.system, self.z, self._rows, self._targets.is_input, g.judge.tol)

    @cached_property
    def lemma(self) -> dict[str, bool]:
        """The paper's sufficient check at `z`. False does not mean exposed."""
        return self._named(self._lemma[0])

    @property
    def rank(self) -> int:
        """Rank of the pencil at `z`."""
        return self._lemma[1]

    @property
    def decisions(self) -> tuple[Decision, ...]:
        """Every split into zero and nonzero that was made, with its margin."""
        return tuple(self._geometry.judge.decisions)

    @property
    def margin(self) -> float:
        """The factor by which `tol` can move either way before any decision changes."""
        return min((decision.margin for decision in self.decisions), default=np.inf)

    @cached_property
    def doubtful(self) -> tuple[str, ...]:
        """Targets whose verdict must not be relied on. `warnings` says why."""
        flagged = {name for names in self._doubts.values() for name in names}
        return tuple(name for name in self._targets.names if name in flagged)

    @property
    def warnings(self) -> tuple[str, ...]:
        doubts = (f"The verdict on {listing(names)} {why}. Do not rely on it." for why, names in self._doubts.items())
        return (*doubts, *self._view.net.caveats)

    @cached_property
    def _doubts(self) -> dict[str, list[str]]:
        tolerance = f"depends on the tolerance ({self._geometry.judge.tol:g}, margin {self.margin:.2g})"
        reasons = {
            tolerance: self._moves_with_tolerance(),
            "rests on entries so small that they may be rounding residue": self._rests_on_residue(),
            f"needs other inputs to change over {FEEBLE:g} times as much": self._masking > FEEBLE,
        }
        return {why: list(compress(self._targets.names, hit)) for why, hit in reasons.items() if hit.any()}

    def _moves_with_tolerance(self) -> Array:
        changed = np.zeros(len(self._rows), dtype=bool)
        tol = self._geometry.judge.tol
        for other in (tol / SAFE_MARGIN, tol / 30, tol * 30, tol * SAFE_MARGIN):
            if any(not d.dropped <= other < d.kept for d in self.decisions):
                geometry = Geometry(self._geometry.system, other)
                again = decide(geometry, self._rows, self._targets.is_input, self._public)
                changed |= again.protected != self._outcome.protected
                changed |= again.persistent != self._outcome.persistent
        return changed

    def _rests_on_residue(self) -> Array:
        """Balancing makes a verdict free of units, so it takes a column of pure residue for a real input."""
        outcome, view = self._outcome, self._view
        if not outcome.protected.any() or not (faint := view.faint()).any():
            return np.zeros(len(self._rows), dtype=bool)
        system = Balanced.of(view.whole * ~faint, view.net.n, view.sizes * ~faint)
        rows = system.scaling.functionals(view.functionals(self._targets.weights))
        clean = decide(Geometry(system, self._geometry.judge.tol), rows, self._targets.is_input, self._public)
        return np.asarray((outcome.protected & ~clean.protected) | (outcome.persistent & ~clean.persistent))

    @cached_property
    def _masking(self) -> Array:
        sizes, persistent = np.full(len(self._rows), np.nan), self._outcome.persistent
        if persistent.any():
            sizes[persistent] = evidence.masking(
                self._geometry, self._view.functionals(self._targets.weights[persistent])
            )
        return sizes

    @cached_property
    def evidence(self) -> dict[str, Evidence]:
        """Delay and noise gain if exposed, fading rate if transient, and size of the mask if persistent."""
        targets, outcome = self._targets, self._outcome
        exposed = np.flatnonzero(~outcome.protected)
        transient = np.flatnonzero(outcome.protected & ~outcome.persistent & targets.is_input)
        raw = self._view.functionals(targets.weights[exposed])
        with np.errstate(over="ignore"):
            leaks = evidence.exposure(self._geometry, raw, targets.is_input[exposed], self._public)
        found = dict(zip(exposed.tolist(), leaks))
        found |= {i: Evidence(mask=float(self._masking[i])) for i in np.flatnonzero(outcome.persistent).tolist()}
        if len(transient):
            found |= zip(transient.tolist(), evidence.fading(self._geometry, self._rows[transient]))
        return {name: found.get(i, Evidence()) for i, name in enumerate(targets.names)}

    def witness(self, target: str, steps: int = 20, seed: int = 0) -> Witness:
        """Two trajectories of the audited network that differ in `target` and release the same outputs.

        They are shorter than `steps` where an unstable zero would blow rounding up into a visible difference.
        """
        if target not in self.protected:
            raise unknown_name("target", target, self.protected)
        if not self.protected[target]:
            raise InputError(f"{target} is exposed, so no two trajectories with one release differ in it")
        g = self._geometry
        start = g.fresh if self.persistent.get(target) and not len(self._public) else self._outcome.start
        weights = self._targets.weights[self._targets.names.index(target)]
        with np.errstate(over="ignore", invalid="ignore"):
            return evidence.witness(self._view, g, start, weights, checks.whole("steps", steps, 1), seed)

    def sentences(self) -> list[str]:
        """The verdicts in plain words."""
        net = self._view.net
        unnamed = [words.NO_ROLES] * (net.p > 1 and not net.controls + net.known and any(self.protected.values()))
        return [*words.sentences(self.view, self.verdicts, self.evidence, self.persistent), *unnamed, *self.warnings]

    def to_dict(self) -> dict[str, Any]:
        """Everything but witnesses, as plain values."""
        plain = ("view", "protected", "persistent", "verdicts", "lemma", "z", "rank", "normal_rank")
        checked = ("unobservable_dimension", "assumption1", "strongly_observable", "controllable", "margin")
        return {key: getattr(self, key) for key in plain + checked} | {
            "evidence": {name: asdict(e) | {"half_life": e.half_life} for name, e in self.evidence.items()},
            "zeros": [[zero.real, zero.imag] for zero in self.zeros.tolist()],
            "decisions": [asdict(decision) | {"margin": decision.margin} for decision in self.decisions],
            "doubtful": list(self.doubtful),
            "warnings": list(self.warnings),
            "sentences": self.sentences(),
        }

    def __str__(self) -> str:
        return "\n".join(self.sentences())

    def __repr__(self) -> str:
        kinds = list(self.verdicts.values())
        return f"Audit({', '.join(f'{kinds.count(kind)} {kind}' for kind in dict.fromkeys(kinds))})"


def reachable_dimension(net: Network) -> int:
    """Dimension of the subspace that the controls reach (all inputs, if the network names none)."""
    steer = net.index(net.controls or net.inputs)
    sizes = net.term_sizes()[: net.n, np.concatenate([np.arange(net.n), net.n + steer])]
    return controllable_dimension(net.A, net.B[:, steer], sizes=sizes)
