"""The system as one kind of requester sees it."""

from __future__ import annotations

import itertools
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..checks import Array
from ..errors import InputError
from ..model.network import Network
from ..structure.balance import RESIDUE
from ..structure.local import times

DESCRIPTIONS = {
    "known": "a requester who knows the control inputs",
    "unknown": "a requester who knows neither the control inputs nor their law",
    "law": "a requester who knows the control law",
    "law+known": "a requester who knows the control law and the control inputs",
}


@dataclass(frozen=True)
class View:
    """`whole` is `[[A, B], [G, H]]` over the states and the `unknown` inputs, with term `sizes`."""

    name: str
    net: Network
    unknown: Array
    law: Array | None
    whole: Array
    sizes: Array
    sampled: bool  # whether a continuous model stands behind `whole`

    @classmethod
    def of(cls, net: Network, controls: str | None = None, feedback: ArrayLike | None = None) -> View:
        if controls is not None:
            checks.choice("view of the controls", controls, ("known", "unknown"))
        name = (controls or "known") if feedback is None else "law+known" if controls == "known" else "law"
        n, c = net.n, net.index(net.controls)
        unknown = unknown_inputs(net, name)
        whole = np.block([[net.A, net.B[:, unknown]], [net.G, net.H[:, unknown]]])
        sizes, law = _released_sizes(net, np.concatenate([np.arange(n), n + unknown])), None
        if feedback is not None:
            if not net.controls:
                raise InputError("feedback needs a network with controls")
            law = checks.matrix("feedback", feedback, len(c), n, "one row per control, one column per state")
            whole[:, :n] -= times(np.vstack([net.B[:, c], net.H[:, c]]), law)
            sizes[:, :n] += times(_released_sizes(net, n + c), np.abs(law))
        if law is not None and name == "law+known":
            commands = np.pad(law, ((0, 0), (0, len(unknown))))
            whole, sizes = np.vstack([whole, commands]), np.vstack([sizes, np.abs(commands)])
        return cls(name, net, unknown, law, whole, sizes, net.continuous is not None)

    @property
    def columns(self) -> Array:
        """Where this view's signals stand in `(x, u)`."""
        return np.concatenate([np.arange(self.net.n), self.net.n + self.unknown])

    def functionals(self, weights: Array) -> Array:
        """The part of each target that the requester does not know outright."""
        rows = weights[:, self.columns]
        if self.law is not None and (on_controls := weights[:, self.net.n + self.net.index(self.net.controls)]).any():
            rows[:, : self.net.n] -= on_controls @ self.law
        return rows

    @property
    def as_given(self) -> bool:
        """Whether the entries are the user's own numbers, with no `K` or control law worked into them."""
        return self.law is None and self.net.unperturbed is None

    def continuous(self) -> Array | None:
        """`whole` with the state equation of the continuous model, for a sampled network as given."""
        if not (self.sampled and self.as_given and self.net.sampled_from):
            return None
        return np.vstack([np.hstack(self.net.sampled_from)[:, self.columns], self.whole[self.net.n :]])

    def computed(self) -> Array:
        """The entries that `K` or the control law had a part in."""
        given = _released_sizes(self.net.unperturbed or self.net, self.columns)
        return np.asarray(self.sizes != np.pad(given, ((0, len(self.sizes) - len(given)), (0, 0))))

    def faint(self) -> Array:
        """The entries that are at rounding level beside the rest of their matrix, cancellations aside."""
        n, level = self.net.n, np.empty(self.sizes.shape)
        for block in self._blocks():
            level[block] = self.sizes[block].max(initial=0)
        level[n:, n:] = np.maximum(level[n:, n:], level[n:, :1] * level[:1, n:])
        return np.asarray((self.sizes < RESIDUE * level) & (self.whole != 0))

    def faint_matrices(self) -> Array:
        """The entries of `A`, `B`, `G` or `H`, if all of that matrix is at rounding level beside the rest or 1."""
        found, level = np.zeros(self.sizes.shape, dtype=bool), RESIDUE * max(1.0, self.sizes.max())
        for block in self._blocks():
            if self.sizes[block].max(initial=0) < level:
                found[block] = self.whole[block] != 0
        return found

    def _blocks(self) -> Iterable[tuple[slice, ...]]:
        return itertools.product((slice(self.net.n), slice(self.net.n, None)), repeat=2)

    def pencil(self, z: float) -> Array:
        return pencil(self.whole, self.net.n, z)


def unknown_inputs(net: Network, view: str | None) -> Array:
    return np.sort(net.index(net.private + (net.controls if view == "unknown" else ())))


def _released_sizes(net: Network, columns: Array) -> Array:
    """Size of the terms in some `columns` of `[[A, B], [G, H]]`."""
    terms = net.term_sizes().take(columns, axis=1)
    return terms if net.releases_all else np.vstack([terms[: net.n], times(np.abs(net.Pi), terms[net.n :])])


def pencil(whole: Array, n: int, z: float) -> Array:
    """The paper's `D(z)`, from `[[A, B], [G, H]]`."""
    out = whole.copy()
    out[:n] *= -1
    out[np.arange(n), np.arange(n)] += z
    return out
