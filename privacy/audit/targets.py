"""What is to be hidden: states, inputs, or linear combinations of either."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import checks
from ..checks import Array
from ..errors import InputError, unknown_name
from ..model.names import matching
from ..model.network import Network

TargetSpec = str | Iterable[Any] | Mapping[str, Any] | None
NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"


@dataclass(frozen=True)
class Targets:
    """One row of `weights` over `(x, u)` per name. A target is about `x(0)`, or about `u` at every step."""

    names: tuple[str, ...]
    weights: Array
    is_input: Array

    def spelled_out(self, net: Network) -> dict[str, dict[str, float]]:
        signals = net.states + net.inputs
        return {
            name: {signals[j]: float(row[j]) for j in np.flatnonzero(row)}
            for name, row in zip(self.names, self.weights)
        }


def resolve(net: Network, spec: TargetSpec | Targets) -> Targets:
    """Read names, patterns, sums such as `"floor = V_a + V_b"`, or `{name: {signal: weight}}`."""
    if isinstance(spec, Targets):
        return spec
    signals = net.states + net.inputs
    position = {name: j for j, name in enumerate(signals)}
    found: dict[str, Mapping[str, float]] = {}
    if spec is None:
        spec = net.states + net.private
    if not isinstance(spec, Iterable):
        raise InputError(f"targets must be a list of names, not {spec!r}")
    for item in [spec] if isinstance(spec, str | Mapping) else spec:
        for name, terms in _expand(item, net, position).items():
            if found.setdefault(name, terms) != terms or (name in position and terms != {name: 1}):
                raise InputError(f"targets: the name {name!r} stands for two different things")
    if not found:
        raise InputError("targets is empty: name at least one state or input")
    weights = np.zeros((len(found), len(signals)))
    for row, (name, terms) in zip(weights, found.items()):
        for signal, weight in terms.items():
            if signal not in position:
                raise unknown_name(f"signal in target {name!r}:", signal, signals)
            row[position[signal]] = checks.number(f"the weight of {signal} in target {name!r}", weight)
        kinds = {position[signal] < net.n for signal in terms if row[position[signal]]}
        if not kinds:
            raise InputError(f"target {name!r} has no nonzero weight")
        if len(kinds) > 1:
            raise InputError(f"target {name!r} mixes states and inputs; combine one kind only")
    return Targets(tuple(found), weights, np.asarray(weights[:, net.n :].any(axis=1)))


def _expand(item: Any, net: Network, position: dict[str, int]) -> dict[str, Mapping[str, float]]:
    if isinstance(item, str) and item in position:
        return {str(item): {item: 1.0}}
    signals = net.states + net.inputs
    if isinstance(item, Mapping):
        return {str(name): _terms(name, terms, signals) for name, terms in item.items()}
    if not isinstance(item, str):
        raise InputError(f"targets: {item!r} is not a name, a sum or a mapping of weights")
    groups = {"states": net.states, "inputs": net.private}
    if names := groups.get(item) or matching(item, signals):
        return {name: {name: 1.0} for name in names}
    name, named, expression = item.partition("=")
    return {name.strip(): _sum(expression if named else item, signals)}


def _terms(name: str, terms: Any, signals: tuple[str, ...]) -> Mapping[str, float]:
    if isinstance(terms, Mapping):
        return terms
    if isinstance(terms, str):
        return _sum(terms, signals)
    if isinstance(terms, Iterable) and all(isinstance(term, str) for term in terms):
        return dict.fromkeys(terms, 1.0)
    raise InputError(f"target {name!r} must be a sum, a list of names or a mapping of names to weights")


def _sum(expression: str, signals: tuple[str, ...]) -> dict[str, float]:
    """Parse `a + 0.5*b - c`, where a name may also be a pattern."""
    literal = "|".join(re.escape(name) for name in sorted(signals, key=len, reverse=True))
    term = re.compile(rf"\s*([-+]?)\s*(?:({NUMBER})\s*\*\s*)?({literal}|[^-+]+?)\s*(?=[-+]|$)")
    weights: dict[str, float] = {}
    at = 0
    while at < len(expression) or not weights:
        found = term.match(expression, at)
        names = matching(found[3], signals) if found else []
        if not found or not names:
            raise unknown_name("target", found[3] if found else expression, signals)
        for name in names:
            weights[name] = weights.get(name, 0.0) + float(found[1] + (found[2] or "1"))
        at = found.end()
    return weights
