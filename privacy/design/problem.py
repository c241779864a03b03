"""What every design method starts from."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..audit import Audit, audit
from ..audit.reach import only_feeds_back, reachable_dimension
from ..audit.targets import Targets
from ..audit.view import View, unknown_inputs
from ..checks import Array
from ..errors import InfeasibleError, listing
from ..model.network import Network
from ..structure.geometry import Balanced

COVERED = 1e-7  # a unit null vector must move a target by this much to count during a search


@dataclass(frozen=True)
class Solution:
    """A method's answer. `audit` is filled in when the method has already audited this very `K`."""

    K: Array
    z: float | None = None
    rho: int | None = None
    notes: tuple[str, ...] = ()
    audit: Audit | None = None
    c: float | None = None


@dataclass(frozen=True)
class Problem:
    """What a design method is asked: to protect `targets` on `net`, with `rho` and `z` where the user gave them.

    `zero()` is a `K` of the right shape to fill in, and `audit(K)` gives the verdicts under a candidate.
    """

    net: Network
    targets: Targets
    controls: str | None = None
    rho: int | None = None
    z: float | None = None

    @cached_property
    def view(self) -> View:
        return View.of(self.net, self.controls)

    @cached_property
    def columns(self) -> Array:
        """Where the pencil's signals stand in `(x, u)`."""
        net = self.net
        return np.concatenate([np.arange(net.n), net.n + unknown_inputs(net, self.controls)])

    @cached_property
    def balanced(self) -> Balanced:
        return Balanced.of(self.view.whole, self.net.n, self.view.sizes)

    @cached_property
    def actuated(self) -> Array:
        return np.sort(self.net.index(self.net.actuated))

    @cached_property
    def functionals(self) -> Array:
        """The targets as unit rows over the pencil's columns."""
        rows = self.targets.weights[:, self.columns]
        length = np.linalg.norm(rows, axis=1, keepdims=True)
        if known := [name for name, size in zip(self.targets.names, length) if not size]:
            raise InfeasibleError(
                f"the requester already knows {listing(known)}, so no perturbation can hide it. Drop it "
                'from the targets, or pass controls="unknown" if it is a control that is not disclosed'
            )
        return np.asarray(rows / length)

    @property
    def default_z(self) -> float:
        """The paper's `tr(A)/n`. At zero the Lemma covers no input, so a half stands in there."""
        z = float(np.trace(self.net.A)) / self.net.n
        return z if abs(z) > 1e-9 or not self.targets.is_input.any() else 0.5

    def zero(self) -> Array:
        return np.zeros((self.net.p + len(self.net.outputs), self.net.n + self.net.p))

    def F(self, inputs: Array) -> Array:
        """The paper's `F`, for perturbations on `inputs` and on every output."""
        net = self.net
        return np.block([[-net.B[:, inputs], np.zeros((net.n, len(net.outputs)))], [net.H[:, inputs], net.Pi]])

    def rows(self, inputs: Array) -> Array:
        """The rows of `K` that go with the columns of `F(inputs)`."""
        return np.concatenate([inputs, self.net.p + np.arange(len(self.net.outputs))])

    def embed(self, inputs: Array, gain: Array) -> Array:
        """The full `K`, from a gain that multiplies `F(inputs)` and reads the pencil's columns."""
        K = self.zero()
        K[np.ix_(self.rows(inputs), self.view.columns)] = gain
        return K

    def audit(self, K: Array, z: float | None = None) -> Audit:
        return audit(self.net, self.targets, K, controls=self.controls, z=z)

    def first_cover(self, vectors: Array, z: float) -> int | None:
        """How many leading columns of `vectors` it takes for the Lemma to cover every target."""
        moved = np.abs(self.functionals @ vectors) > COVERED
        if not moved.any(axis=1).all() or (z == 0 and self.targets.is_input.any()):
            return None
        return int(moved.argmax(axis=1).max()) + 1

    @cached_property
    def _reach(self) -> int:
        return reachable_dimension(self.net)

    def keeps_controllability(self, K: Array) -> bool:
        """Whether the controls (all inputs, if none is named) reach as many dimensions as before."""
        net = self.net
        return only_feeds_back(net, K[: net.p]) or reachable_dimension(net.perturbed(K)) >= self._reach

    def accepts(self, K: Array, found: Audit) -> bool:
        return protects(found) and (not self.net.controls or self.keeps_controllability(K))


def protects(found: Audit) -> bool:
    """Every target is protected, and no verdict is in doubt."""
    return all(found.protected.values()) and not found.doubtful


def without_residue(gain: Array) -> Array:
    """Zero the entries that are only rounding, so that they do not count as links and sensors."""
    size = np.abs(gain)
    scale = np.minimum(size.max(axis=0, initial=0), size.max(axis=1, initial=0)[:, None])
    return np.where(size < 2e-15 * scale, 0.0, gain)
