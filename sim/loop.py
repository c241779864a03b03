"""The one definition of the loop's dynamics. Both engines call these stages.

Arrays may carry a leading batch axis; signals run along the last. On arrays this small, `dot` and `take`
cost half of what `@` and indexing do.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import ExitStack, closing
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from ..controllers import Controller, StateFeedback
from ..privacy import Network
from ..privacy.checks import Array
from ..privacy.structure.linalg import nonzero
from .products import Product, SparseFeedback, by_rows, is_sparse, product
from .signals import Imperfection, Layout, Planned


class Plant(Protocol):
    """Each tick calls `state`, then `outputs` and `advance` with the input that was applied."""

    def state(self) -> ArrayLike: ...

    def outputs(self, u: Array) -> ArrayLike:
        """Every agent's output, before `Pi`."""
        ...

    def advance(self, u: Array) -> None: ...


class Simulator(Plant, Protocol):
    """A plant that holds a process or a connection."""

    def close(self) -> None: ...


class LinearPlant:
    def __init__(self, net: Network, x0: Array) -> None:
        self.net, self.x = net, x0
        self._A, self._B, self._C, self._D = map(product, (net.A, net.B, net.C, net.D))

    def state(self) -> Array:
        return self.x

    def outputs(self, u: Array) -> Array:
        return np.asarray(self._C(self.x) + self._D(u))

    def advance(self, u: Array) -> None:
        self.x = self._A(self.x) + self._B(u)


@dataclass(frozen=True, eq=False)
class Loop:
    """`net` is the model and `plant` the truth. `limits` bound the applied controls.

    Without a `controller`, the controls come from the signal rows. A `planner` makes a controller that acts in its
    place, from the inputs and set-points to come, and a `simulator` starts a plant from a state, in place of `plant`.
    Neither is linear, so `controller` and `plant` then stand for them in all analysis.
    """

    net: Network
    plant: Network
    K: Array
    controller: StateFeedback | None
    setpoints: int
    imperfection: Imperfection
    limits: tuple[Array, Array] | None = None
    noised: bool = False
    rounding: bool = True
    planner: Callable[[Planned], Controller] | None = None
    simulator: Callable[[Array], Simulator] | None = None

    @cached_property
    def layout(self) -> Layout:
        net, flawed = self.net, bool(self.imperfection)
        errors = [flawed * size for size in (net.n, len(net.outputs), len(net.private), len(net.private))]
        return Layout.of(net.p, self.setpoints, *errors, self.noised * net.q)

    @cached_property
    def controls(self) -> Array:
        return self.net.index(self.net.controls)

    @cached_property
    def known(self) -> Array:
        return self.net.index(self.net.known)

    @cached_property
    def private(self) -> Array:
        return self.net.index(self.net.private)

    @cached_property
    def flawed(self) -> bool:
        return bool(self.imperfection)

    @cached_property
    def shared_sensors(self) -> tuple[Array, Array]:
        return shared_sensors(self.net)

    @cached_property
    def _drift(self) -> Product | None:
        """How the inputs shift the measured states. A sensor that drifts in the release misleads the controller too."""
        outputs, states = self.shared_sensors
        shift = np.zeros((self.net.p, self.net.n))
        shift[:, states] = self.net.D[outputs].T
        return product(shift.T) if shift.any() else None

    @cached_property
    def perturbation(self) -> Product | None:
        """`K (x, u)`. None if `K` is zero."""
        return product(self.K) if self.K.any() else None

    @cached_property
    def _total(self) -> Product:
        return product(self.net.Pi)

    @cached_property
    def _readout(self) -> tuple[Product, Product]:
        return by_rows(self.net.G), by_rows(self.net.H)

    @cached_property
    def _first_plant(self) -> LinearPlant:
        return LinearPlant(self.plant, np.zeros(0))

    @cached_property
    def _first_controller(self) -> StateFeedback | None:
        law = self.controller
        return SparseFeedback(law) if type(law) is StateFeedback and is_sparse(law.law) else law

    @cached_property
    def _quanta(self) -> tuple[Array | None, Array | None]:
        flaws = self.imperfection
        states, outputs = (
            q if self.rounding and q.any() else None for q in (flaws.state_quantum, flaws.output_quantum)
        )
        return states, outputs

    @property
    def is_linear(self) -> bool:
        return self.has_linear_parts and self.limits is None and all(quantum is None for quantum in self._quanta)

    @property
    def has_linear_parts(self) -> bool:
        return self.planner is None and self.simulator is None

    def linearised(self) -> Loop:
        """Without saturation and quantisation, and with the linear controller and plant."""
        return replace(self, limits=None, rounding=False, planner=None, simulator=None)

    def new_controller(self, coming: Planned | None) -> Controller | None:
        if self.planner is None:
            return self._first_controller and self._first_controller.fresh()
        assert coming, "a planner must be told what is coming"
        return self.planner(coming)

    def new_plant(self, x0: Array, stack: ExitStack) -> Plant:
        """A simulator is closed with the `stack`."""
        if self.simulator:
            return stack.enter_context(closing(self.simulator(x0)))
        plant = copy(self._first_plant)
        plant.x = x0
        return plant

    def honest(self, x: Array, u: Array) -> Array:
        """`G x + H u`: what exact instruments would release."""
        return np.asarray(self._readout[0](x) + self._readout[1](u))

    def sense(self, x: Array, row: Array) -> tuple[Array, Array]:
        """The states and the inputs as the agents measure them."""
        at = self.layout
        u = row[..., at.inputs].copy()
        if self._drift is not None:
            x = x + self._drift(u)
        if not self.flawed:
            return x, u
        u[..., self.private] += row[..., at.count_error]
        return _quantised(x + row[..., at.state_noise], self._quanta[0]), u

    def saturate(self, asked: Array) -> tuple[Array, Array | None]:
        """The applied input, and how far its controls differ from those asked for (None if not at all)."""
        if self.limits is None:
            return asked, None
        wanted = asked.take(self.controls, axis=-1)
        given = np.minimum(np.maximum(wanted, self.limits[0]), self.limits[1])
        excess = given - wanted
        if not np.count_nonzero(excess):
            return asked, None
        applied = asked.copy()
        applied[..., self.controls] = given
        return applied, excess

    def felt(self, applied: Array, row: Array) -> Array:
        """The input as the plant feels it: people do not all give off the nominal heat."""
        if not self.flawed:
            return applied
        u = applied.copy()
        u[..., self.private] += row[..., self.layout.load_error]
        return u

    def meter(self, outputs: Array, measured: Array, row: Array) -> Array:
        if not self.flawed:
            return outputs
        outputs = outputs.copy()
        outputs[..., self.shared_sensors[0]] = measured[..., self.shared_sensors[1]]
        return _quantised(outputs + row[..., self.layout.output_noise], self._quanta[1])

    def aggregate(self, reports: Array, row: Array) -> Array:
        """Reports go back onto the meters' grid first: the distance from it would spell out `mu_y`."""
        y = self._total(_quantised(reports, self._quanta[1]))
        return np.asarray(y + row[..., self.layout.release_noise] if self.noised else y)


def shared_sensors(net: Network) -> tuple[Array, Array]:
    """The outputs that are just a state, and those states. Each pair has one sensor, and so one error."""
    fed = np.delete(net.D, net.index(net.disturbances), axis=1).any(axis=1)
    plain = (np.count_nonzero(net.C, axis=1) == 1) & (net.C.sum(axis=1) == 1) & ~fed
    return np.flatnonzero(plain), net.C[plain].argmax(axis=1)


def _quantised(values: Array, quantum: Array | None) -> Array:
    if quantum is None:
        return values
    # Adding zero turns -0.0 into 0.0, whose sign would tell which way the value was rounded.
    return np.where(quantum > 0, np.rint(values / nonzero(quantum)) * quantum + 0.0, values)
