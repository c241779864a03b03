"""`audit()` and its result."""

from __future__ import annotations

from collections import Counter
from dataclasses import asdict, dataclass
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..checks import Array
from ..errors import InputError, listing, unknown_name
from ..evaluate.conclusion import Conclusion, conclude
from ..model.names import Selection, select
from ..model.network import Network
from ..showing import notebook_view
from ..structure.geometry import TOLERANCE, Balanced
from ..structure.staircase import Decision
from . import evidence, show, words
from .decide import lemma
from .doubts import Findings, doubts
from .evidence import Evidence, Witness
from .reach import Reach, reach
from .targets import Targets, TargetSpec, resolve
from .view import View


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
    return Audit(z, Findings.of(view, wanted, public, Balanced.of(view.whole, net.n, view.sizes), tol))


@dataclass(frozen=True, eq=False, repr=False)
class Audit:
    """The verdicts. Evidence is worked out when first asked for; `print()` gives plain words."""

    z: float
    _found: Findings

    def _named(self, values: Array) -> dict[str, bool]:
        return dict(zip(self._found.targets.names, values.tolist()))

    @property
    def view(self) -> str:
        """What the requester knows of the controls: "known", "unknown", "law" or "law+known"."""
        return self._found.view.name

    @cached_property
    def protected(self) -> dict[str, bool]:
        """Whether each target meets Definition 1."""
        return self._named(self._found.outcome.protected)

    @cached_property
    def persistent(self) -> dict[str, bool]:
        """Whether new ambiguity about each target input can enter at every step."""
        is_input = self._named(self._found.targets.is_input)
        return {name: value for name, value in self._named(self._found.outcome.persistent).items() if is_input[name]}

    @cached_property
    def verdicts(self) -> dict[str, str]:
        """Inputs are "exposed", "transient" or "persistent"; initial states "exposed" or "protected"."""
        kinds = {None: "protected", False: "transient", True: "persistent"}
        return {name: kinds[self.persistent.get(name)] if safe else "exposed" for name, safe in self.protected.items()}

    @property
    def zeros(self) -> Array:
        """Invariant zeros, from the unknown inputs to the release."""
        return self._found.geometry.zeros.copy()

    @property
    def unobservable_dimension(self) -> int:
        """Dimension of the weakly unobservable subspace."""
        return int(self._found.geometry.dimension)

    @property
    def normal_rank(self) -> int:
        return self._found.geometry.normal_rank

    @property
    def left_invertible(self) -> bool:
        return not self._found.geometry.free_inputs

    @property
    def strongly_observable(self) -> bool:
        """The pencil has full column rank at every `z`: the release gives away everything."""
        return self.left_invertible and not self.unobservable_dimension

    @property
    def assumption1(self) -> bool:
        """The paper's Assumption 1: the pencil has full row rank at every `z`."""
        no_zeros = self._found.geometry.fresh.shape[1] == self.unobservable_dimension
        return no_zeros and self.normal_rank == len(self._found.view.whole)

    @cached_property
    def _reach(self) -> Reach:
        return reach(self._found.view.net)

    @property
    def controllability(self) -> str:
        """From the controls, or from all inputs if the network names no controls: "yes", "no" or "doubtful"."""
        return self._reach.answer

    @property
    def controllable(self) -> bool:
        """True only where that is confirmed."""
        return self.controllability == "yes"

    @property
    def reachable(self) -> int:
        """How many modes the controls are found to reach."""
        return self._reach.dimension

    @cached_property
    def _lemma(self) -> tuple[Array, int]:
        g = self._found.geometry
        return lemma(g.system, self.z, self._found.rows, self._found.targets.is_input, g.judge.tol)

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
        """Every split into zero and nonzero that the verdicts took, with its margin."""
        return self._found.decisions

    @property
    def margin(self) -> float:
        """The factor by which `tol` can move either way before any decision changes."""
        return self._found.margin

    @cached_property
    def doubtful(self) -> tuple[str, ...]:
        """Targets whose verdict must not be relied on. `warnings` says why."""
        flagged = {name for names in self._doubts.values() for name in names}
        return tuple(name for name in self._found.targets.names if name in flagged)

    @property
    def warnings(self) -> tuple[str, ...]:
        doubted = (f"The verdict on {listing(names)} {why}. Do not rely on it." for why, names in self._doubts.items())
        return (*doubted, *self._found.view.net.caveats)

    @cached_property
    def _doubts(self) -> dict[str, list[str]]:
        reasons = doubts(self._found, self._masking)
        return {why: list(compress(self._found.targets.names, hit)) for why, hit in reasons.items()}

    @cached_property
    def _masking(self) -> Array:
        sizes, persistent = np.full(len(self._found.rows), np.nan), self._found.outcome.persistent
        if persistent.any():
            sizes[persistent] = evidence.masking(
                self._found.geometry, self._found.view.functionals(self._found.targets.weights[persistent])
            )
        return sizes

    @cached_property
    def evidence(self) -> dict[str, Evidence]:
        """Delay and noise gain if exposed, fading rate if transient, and size of the mask if persistent."""
        targets, outcome = self._found.targets, self._found.outcome
        exposed = np.flatnonzero(~outcome.protected)
        transient = np.flatnonzero(outcome.protected & ~outcome.persistent & targets.is_input)
        raw = self._found.view.functionals(targets.weights[exposed])
        with np.errstate(over="ignore"):
            leaks = evidence.exposure(self._found.geometry, raw, targets.is_input[exposed], self._found.public)
        found = dict(zip(exposed.tolist(), leaks))
        found |= {i: Evidence(mask=float(self._masking[i])) for i in np.flatnonzero(outcome.persistent).tolist()}
        if len(transient):
            found |= zip(transient.tolist(), evidence.fading(self._found.geometry, self._found.rows[transient]))
        return {name: found.get(i, Evidence()) for i, name in enumerate(targets.names)}

    def witness(self, target: str, steps: int = 20, seed: int = 0) -> Witness:
        """Two trajectories of the audited network that differ in `target` and release the same outputs.

        They are shorter than `steps` where an unstable zero would blow rounding up into a visible difference.
        """
        if target not in self.protected:
            raise unknown_name("target", target, self.protected)
        if not self.protected[target]:
            raise InputError(f"{target} is exposed, so no two trajectories with one release differ in it")
        g = self._found.geometry
        start = g.fresh if self.persistent.get(target) and not len(self._found.public) else self._found.outcome.start
        weights = self._found.targets.weights[self._found.targets.names.index(target)]
        with np.errstate(over="ignore", invalid="ignore"):
            return evidence.witness(self._found.view, g, start, weights, checks.whole("steps", steps, 1), seed)

    def sentences(self) -> list[str]:
        """The verdicts in plain words."""
        net = self._found.view.net
        unnamed = [words.NO_ROLES] * (net.p > 1 and not net.controls + net.known and any(self.protected.values()))
        verdicts = words.sentences(self.view, self.verdicts, self.evidence, self.persistent, self.doubtful)
        return [*verdicts, *unnamed, *self.warnings]

    @cached_property
    def conclusion(self) -> Conclusion:
        """What the verdicts alone allow: "leaks", or "not assessed" until an attacker has been tried."""
        return conclude(verdicts=self.verdicts, doubtful=self.doubtful, caveats=self._found.view.net.caveats)

    def to_frame(self) -> Any:
        """A pandas DataFrame with a row for each target: its verdict, any doubt, and the evidence."""
        doubtful = set(self.doubtful)
        columns: dict[str, list[Any]] = {
            "kind": ["input" if name in self.persistent else "initial state" for name in self.verdicts],
            "verdict": list(self.verdicts.values()),
            "doubtful": [name in doubtful for name in self.verdicts],
            "lemma": list(self.lemma.values()),
        }
        return show.frame(columns, {name: self.evidence[name] for name in self.verdicts})

    def plot(self, ax: Any = None) -> Any:
        """Draw each target's verdict on Matplotlib axes, and return them. Many targets are drawn as counts."""
        return show.plot(self.verdicts, set(self.doubtful), self.conclusion.outcome, ax)

    def to_dict(self) -> dict[str, Any]:
        """Everything but witnesses, as plain values."""
        plain = ("view", "protected", "persistent", "verdicts", "lemma", "z", "rank", "normal_rank")
        checked = ("unobservable_dimension", "assumption1", "strongly_observable", "margin")
        reached = ("controllable", "controllability", "reachable")
        return {key: getattr(self, key) for key in plain + checked + reached} | {
            "evidence": {name: asdict(e) | {"half_life": e.half_life} for name, e in self.evidence.items()},
            "zeros": [[zero.real, zero.imag] for zero in self.zeros.tolist()],
            "decisions": [asdict(decision) | {"margin": decision.margin} for decision in self.decisions],
            "doubtful": list(self.doubtful),
            "warnings": list(self.warnings),
            "sentences": self.sentences(),
            "conclusion": self.conclusion.to_dict(),
        }

    def __str__(self) -> str:
        return "\n".join(self.sentences())

    def __repr__(self) -> str:
        counts = Counter(self.verdicts.values()) + Counter(doubtful=len(self.doubtful))
        return f"Audit({', '.join(f'{count} {kind}' for kind, count in counts.items())})"

    def _repr_html_(self) -> str:
        return notebook_view([self.conclusion, *self.sentences()], self.to_frame())
