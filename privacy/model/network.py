"""The paper's network model."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from pathlib import Path
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..checks import Array
from ..errors import InputError, listing, unknown_name
from ..structure.local import times
from .names import Selection, require_distinct, select, signal_names
from .sampling import discretise, same_step
from .saving import CONTINUOUS, MATRICES, write_model
from .statespace import state_space

KINDS = ("states", "inputs", "outputs")
ROLES = ("controls", "known", "disturbances", "actuated")


@dataclass(frozen=True)
class Agent:
    """The signals that one agent owns."""

    states: tuple[str, ...] = ()
    inputs: tuple[str, ...] = ()
    outputs: tuple[str, ...] = ()


class Blocks(NamedTuple):
    """The four blocks of `K`: `mu_u = SS x + SI u` and `mu_y = OS x + OI u`."""

    SS: Array
    SI: Array
    OS: Array
    OI: Array


class Network:
    """An immutable discrete-time network `x+ = A x + B u` that releases `y = Pi (C x + D u)`.

    `controls` are set by a controller, `known` inputs are public, and only `actuated` inputs can be
    perturbed. `disturbances` are neither public nor private: the requester may learn them, and `K` cannot
    read them. Verdicts take them as known, so that no target counts as hidden behind one.

    `agents` maps a name to the signals it owns, as one list of names or as
    `{"states": ..., "inputs": ..., "outputs": ...}`; by default one agent owns everything.

    `notes` say how the model was read. `caveats` limit what its verdicts mean, and every audit repeats them.
    """

    A: Array
    B: Array
    C: Array
    D: Array
    Pi: Array
    dt: float
    states: tuple[str, ...]
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    controls: tuple[str, ...]
    known: tuple[str, ...]
    disturbances: tuple[str, ...]
    actuated: tuple[str, ...]
    notes: tuple[str, ...]
    caveats: tuple[str, ...]
    sampled_from: tuple[Array, Array] | None = None  # the continuous A and B, where they are known
    unperturbed: Network | None = None  # what `perturbed` made this network from
    pushes: tuple[Array, ...] = ()  # the input rows of each `K` since then, kept where the model was sampled
    _agents: dict[str, Agent]
    _terms: Array | None = None

    def __init__(
        self,
        A: ArrayLike,
        B: ArrayLike,
        C: ArrayLike,
        D: ArrayLike | None = None,
        *,
        Pi: ArrayLike | None = None,
        dt: float = 1.0,
        states: Iterable[str] | None = None,
        inputs: Iterable[str] | None = None,
        outputs: Iterable[str] | None = None,
        controls: Selection = (),
        known: Selection = (),
        disturbances: Selection = (),
        actuated: Selection | None = None,
        agents: Mapping[str, Any] | None = None,
        notes: Iterable[str] = (),
        caveats: Iterable[str] = (),
    ) -> None:
        a, b, c, d = checks.system(A, B, C, D)
        if not len(a) or not len(c):
            raise InputError("A and C must not be empty: a network needs a state and an output")
        put = self.__dict__.update
        put(A=a, B=b, C=c, D=d, dt=checks.number("dt", dt, above=0))
        put(notes=_sentences("notes", notes), caveats=_sentences("caveats", caveats))
        put(
            Pi=checks.matrix("Pi", np.eye(len(c)) if Pi is None else Pi, None, len(c), "a column per output"),
            states=signal_names("states", states, len(a), "x"),
            inputs=signal_names("inputs", inputs, b.shape[1], "u"),
            outputs=signal_names("outputs", outputs, len(c), "y"),
        )
        require_distinct("states and inputs", self.states + self.inputs)
        put(
            controls=select("controls", controls, self.inputs),
            known=select("known", known, self.inputs),
            disturbances=select("disturbances", disturbances, self.inputs),
        )
        reachable = tuple(name for name in self.inputs if name not in self.disturbances)
        put(actuated=reachable if actuated is None else select("actuated", actuated, self.inputs))
        for one, other in combinations(("controls", "known", "disturbances"), 2):
            if both := sorted(set(getattr(self, one)) & set(getattr(self, other))):
                raise InputError(f"{listing(both)} cannot be in both {one} and {other}")
        put(_agents=self._ownership(agents))

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"a Network is immutable; use replace({name}=...)")

    def __repr__(self) -> str:
        return f"Network({self.n} states, {self.p} inputs, {self.q} released outputs, dt={self.dt:g})"

    def _ownership(self, agents: Mapping[str, Any] | None) -> dict[str, Agent]:
        if agents is None:
            return {"network": Agent(self.states, self.inputs, self.outputs)}
        if not isinstance(agents, Mapping):
            raise InputError("agents must map each agent's name to the signals that it owns")
        found = {}
        for name, spec in agents.items():
            if not isinstance(spec, Agent | Mapping):
                mine = select(f"agents[{name!r}]", spec, self.states + self.inputs + self.outputs)
                spec = {kind: [s for s in mine if s in getattr(self, kind)] for kind in KINDS}
            if isinstance(spec, Agent) and all(s in self._positions[k] for k in KINDS for s in getattr(spec, k)):
                found[str(name)] = spec
                continue
            parts = vars(spec) if isinstance(spec, Agent) else spec
            for kind in set(parts) - set(KINDS):
                raise unknown_name(f"key in agents[{name!r}]:", kind, KINDS)
            where, index = f"agents[{name!r}]", self._positions
            found[str(name)] = Agent(
                *(select(f"{where}.{k}", parts.get(k, ()), getattr(self, k), index[k]) for k in KINDS)
            )
        for kind in KINDS:
            owned = [signal for agent in found.values() for signal in getattr(agent, kind)]
            require_distinct(f"agents' {kind}", owned)
            public = {*self.known, *self.disturbances} - set(self.actuated) if kind == "inputs" else set()
            if orphans := sorted(set(getattr(self, kind)) - set(owned) - public):
                raise InputError(f"agents: nobody owns the {kind} {listing(orphans)}")
        return found

    @property
    def agents(self) -> Mapping[str, Agent]:
        return MappingProxyType(self._agents)

    @property
    def n(self) -> int:
        return len(self.states)

    @property
    def p(self) -> int:
        return len(self.inputs)

    @property
    def q(self) -> int:
        return len(self.Pi)

    @property
    def continuous(self) -> tuple[Array, Array] | None:
        """The continuous `A` and `B` behind this network, before any `K`, where they are known."""
        return (self.unperturbed or self).sampled_from

    @cached_property
    def releases_all(self) -> bool:
        """Whether `Pi` is the identity."""
        return len(self.outputs) == self.q == np.count_nonzero(self.Pi) and bool((np.diag(self.Pi) == 1).all())

    def aggregated(self, rows: Array) -> Array:
        """`Pi @ rows`."""
        return rows if self.releases_all else times(self.Pi, rows)

    @cached_property
    def G(self) -> Array:
        return checks.matrix("G", self.aggregated(self.C))

    @cached_property
    def H(self) -> Array:
        return checks.matrix("H", self.aggregated(self.D))

    @cached_property
    def private(self) -> tuple[str, ...]:
        """The inputs that are neither controls, known nor disturbances."""
        other = {*self.controls, *self.known, *self.disturbances}
        return tuple(name for name in self.inputs if name not in other)

    @cached_property
    def released(self) -> tuple[str, ...]:
        """Names of the rows of `y`: the output's own where `Pi` just picks it."""
        picks = [np.flatnonzero(row) for row in self.Pi]
        plain = all(len(j) == 1 and row[j[0]] == 1 for row, j in zip(self.Pi, picks))
        if plain and len({int(j[0]) for j in picks}) == self.q:
            return tuple(self.outputs[j[0]] for j in picks)
        return tuple(f"released[{i}]" for i in range(self.q))

    @cached_property
    def _positions(self) -> dict[str, dict[str, int]]:
        return {kind: {name: i for i, name in enumerate(getattr(self, kind))} for kind in KINDS}

    def index(self, names: Iterable[str], kind: str = "inputs") -> Array:
        """Positions of the named inputs, states or outputs."""
        return np.array([self._positions[kind][name] for name in names], dtype=int)

    def replace(self, **changes: Any) -> Network:
        """A copy with some constructor arguments changed."""
        keys = ("A", "B", "C", "D", "Pi", "dt", *KINDS, *ROLES, "agents", "notes", "caveats")
        for key in set(changes) - set(keys):
            raise unknown_name("Network argument", key, keys)
        kept = {key: getattr(self, key) for key in keys}
        if list(self._agents) == ["network"]:
            kept["agents"] = None
        if "disturbances" in changes and "actuated" not in changes:  # nobody can push a disturbance
            stuck = select("disturbances", changes["disturbances"], tuple(changes.get("inputs") or self.inputs))
            kept["actuated"] = [name for name in self.actuated if name not in stuck]
        copy = Network(**(kept | changes))
        if not set(changes) & set("AB"):
            copy.__dict__["sampled_from"] = self.sampled_from
        if not set(changes) & set("ABCD"):
            copy.__dict__.update(_terms=self._terms, unperturbed=self.unperturbed, pushes=self.pushes)
        return copy

    def gain(self, K: ArrayLike) -> Array:
        """`K` as a checked array of shape `(p + l, n + p)`."""
        why = "(inputs + outputs, states + inputs)"
        full = checks.matrix("K", K, self.p + len(self.outputs), self.n + self.p, why)
        if read := [
            name for name, j in zip(self.disturbances, self.index(self.disturbances)) if full[:, self.n + j].any()
        ]:
            raise InputError(f"K reads the disturbances {listing(read)}, which nobody measures")
        return full

    def blocks(self, K: ArrayLike) -> Blocks:
        full, n, p = self.gain(K), self.n, self.p
        return Blocks(full[:p, :n], full[:p, n:], full[p:, :n], full[p:, n:])

    def perturbed(self, K: ArrayLike) -> Network:
        """The network that the requester faces once the agents apply `K`."""
        full, n, p = self.gain(K), self.n, self.p
        if not full.any():
            return self
        whole = np.block([[self.A, self.B], [self.C, self.D]])
        terms = np.abs(whole) if self._terms is None else self._terms.copy()
        rows, columns = np.flatnonzero(full[:p].any(axis=1)), np.flatnonzero(full[:p].any(axis=0))
        push = full[np.ix_(rows, columns)]
        whole[:, columns] += times(whole[:, n + rows], push)
        terms[:, columns] += times(terms[:, n + rows], np.abs(push))
        whole[n:] += full[p:]
        terms[n:] += np.abs(full[p:])
        net = self.replace(A=whole[:n, :n], B=whole[:n, n:], C=whole[n:, :n], D=whole[n:, n:])
        base = self.unperturbed or self
        pushes = (*self.pushes, full[:p]) if base.sampled_from else ()
        net.__dict__.update(_terms=terms, unperturbed=base, pushes=pushes)
        return net

    def term_sizes(self) -> Array:
        """Size of the terms summed into each entry of `[[A, B], [C, D]]`.

        The audit needs it to tell what rounding left of a cancellation from a small coefficient.
        """
        if self._terms is not None:
            return self._terms
        return np.asarray(np.abs(np.block([[self.A, self.B], [self.C, self.D]])))

    @classmethod
    def from_statespace(cls, sys: Any, *, dt: float | None = None, **options: Any) -> Network:
        """From a python-control or SciPy system. A continuous one is held constant over steps of `dt`."""
        sys, step = state_space(sys)
        labels: dict[str, Any] = {kind: getattr(sys, f"{kind[:-1]}_labels", None) for kind in KINDS}
        matrices, settings = (sys.A, sys.B, sys.C, sys.D), labels | options
        if step is None:
            raise InputError("sys.dt is None, which means neither continuous nor discrete: set it on sys")
        if step is not True and step != 0:
            return cls(*matrices, dt=same_step(float(step), dt, "sys"), **settings)
        if dt is None:
            kind = "discrete with no stated step" if step is True else "continuous"
            raise InputError(f"sys is {kind}: pass dt, the step in seconds")
        return (cls if step is True else cls.sampled)(*matrices, dt=dt, **settings)

    @classmethod
    def sampled(cls, A: ArrayLike, B: ArrayLike, C: ArrayLike, D: Any = None, *, dt: float, **options: Any) -> Network:
        """From `x' = A x + B u`, with inputs held over steps of `dt`. The audit also consults that model."""
        a, b, c, d = checks.system(A, B, C, D)
        net = cls(*discretise(a, b, dt), c, d, dt=dt, **options)
        net.__dict__["sampled_from"] = (a, b)
        return net

    def save(self, path: str | Path) -> None:
        """Write a .json, .npz or .mat file that `load_network` reads back exactly."""
        checks.model_size(self.n, self.p, len(self.outputs), f"the network for {path}")  # or it could not be read back
        labels = {key: getattr(self, key) for key in (*KINDS, *ROLES, "caveats")}
        labels["agents"] = {name: vars(agent) for name, agent in self.agents.items()}
        arrays = {name: getattr(self, name) for name in MATRICES} | dict(zip(CONTINUOUS, self.sampled_from or ()))
        if self.unperturbed is not None:
            arrays["term_sizes"] = self.term_sizes()
        write_model(Path(path), self.dt, labels, arrays)

    def to_statespace(self) -> Any:
        """The released system `(A, B, G, H)` as a python-control StateSpace."""
        import control

        labels = {"states": self.states, "inputs": self.inputs, "outputs": self.released}
        # python-control reserves the dot for "system.signal".
        named = {kind: [name.replace(".", "_") for name in names] for kind, names in labels.items()}
        return control.ss(self.A, self.B, self.G, self.H, self.dt, **named)


def _sentences(what: str, given: Iterable[str]) -> tuple[str, ...]:
    lines = tuple(given) if isinstance(given, Iterable) and not isinstance(given, str) else (given,)
    if not all(isinstance(line, str) for line in lines):
        raise InputError(f"{what} must be sentences, not {given!r}")
    return tuple(dict.fromkeys(map(str, lines)))
