"""python-control systems as the controller or the plant of a loop, wired by the names of their signals."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...controllers import StateFeedback
from ...privacy import InfeasibleError, InputError, Network
from ...privacy.checks import Array
from ...privacy.errors import listing, unknown_name
from ...privacy.model.sampling import discretise, same_step
from ...privacy.model.statespace import state_space
from ..sites.site import Site

INTEGRATION = {"method": "DOP853", "rtol": 1e-8, "atol": 1e-10}


def is_system(part: Any) -> bool:
    """Whether this is one of python-control's systems."""
    return hasattr(part, "input_labels") and not isinstance(part, type)


def is_linear(part: Any) -> bool:
    """Whether this is a state-space system or a transfer function of python-control."""
    return is_system(part) and (hasattr(part, "A") or hasattr(part, "num"))


class Sampled:
    """A system that moves by one step at a time. A continuous one has its inputs held over the step."""

    def __init__(self, role: str, system: Any, dt: float) -> None:
        if not (is_linear(system) or hasattr(system, "dynamics")):
            raise InputError(f"{role}: a {type(system).__name__} has no states, so it cannot be simulated")
        self.role, self.dt = role, dt
        self.system = state_space(system)[0] if is_linear(system) else system
        if None in (self.system.nstates, self.system.ninputs, self.system.noutputs):
            raise InputError(f"{role}: the system must name its inputs, outputs and states")
        if system.dt is None and self.system.nstates:
            raise InputError(f"{role}: its dt is None, which means neither continuous nor discrete")
        self.is_continuous = system.dt == 0 and self.system.nstates > 0
        if system.dt and system.dt is not True:
            same_step(float(system.dt), dt, role)
        self.matrices = self._matrices() if is_linear(system) else None

    def _matrices(self) -> tuple[Array, Array, Array, Array]:
        A, B, C, D = (np.asarray(getattr(self.system, name), dtype=float) for name in "ABCD")
        if self.is_continuous:
            A, B = discretise(A, B, self.dt)
        return A, B, C, D

    def output(self, k: int, x: Array, u: Array) -> Array:
        """The outputs at tick `k`."""
        return np.asarray(self.system.output(k * self.dt, x, u))

    def moved(self, k: int, x: Array, u: Array) -> Array:
        """The state at tick `k + 1`."""
        if self.matrices:
            return np.asarray(self.matrices[0] @ x + self.matrices[1] @ u)
        if not len(x):
            return x
        if not self.is_continuous:
            return np.asarray(self.system.dynamics(k * self.dt, x, u))
        from scipy.integrate import solve_ivp

        if not np.isfinite(self.system.dynamics(k * self.dt, x, u)).all():  # the solver would never return
            raise InfeasibleError(f"{self.role}: its derivative is not finite at tick {k}")
        start, end = k * self.dt, (k + 1) * self.dt
        path = solve_ivp(self.system.dynamics, (start, end), x, args=(u,), first_step=end - start, **INTEGRATION)
        if not path.success:
            raise InfeasibleError(f"{self.role}: it cannot be integrated over tick {k}: {path.message}")
        return np.asarray(path.y[:, -1])


def _spelt(name: str) -> str:
    """python-control reserves the dot for "system.signal"."""
    return name.replace(".", "_")


def _places(what: str, needed: Sequence[str], labels: Sequence[str]) -> list[int]:
    """Where each of the model's signals stands among a system's `labels`."""
    if absent := [name for name in map(_spelt, needed) if name not in labels]:
        raise InputError(f"{what} lack {listing(absent)}; they are named {listing(labels) or 'nothing'}")
    return [list(labels).index(_spelt(name)) for name in needed]


def _readings(site: Site, labels: Sequence[str]) -> Array:
    """The matrix that makes a controller's inputs of the measured states, the known inputs and the set-points."""
    net = site.net
    states, known, setpoints = np.split(
        np.eye(net.n + len(net.known) + len(site.track)), [net.n, net.n + len(net.known)]
    )
    outputs = net.C @ states + net.D[:, net.index(net.known)] @ known
    is_fed = [row.any() for row in net.D[:, net.index(net.controls + net.private)]]
    rows = {name: row for name, row, fed in zip(net.outputs, outputs, is_fed) if not fed}
    rows |= dict(zip(net.states, states)) | dict(zip(net.known, known))
    errors = {f"error_{name}": row - rows[name] for name, row in zip(site.track, setpoints) if name in rows}
    rows = errors | {f"setpoint_{name}": row for name, row in zip(site.track, setpoints)} | rows
    rows = {_spelt(name): row for name, row in rows.items()}
    for label in (label for label in labels if label not in rows):
        if label in map(_spelt, net.private + net.outputs):
            why = "is private" if label in map(_spelt, net.private) else "depends on this step's own inputs"
            raise InputError(f"controller: it cannot read {label!r}, which {why}")
        if label.startswith(("error_", "setpoint_")) and label.partition("_")[2] in rows:
            raise InputError(f"controller: its input {label!r} needs that signal in controller.track")
        raise unknown_name("input of the controller", label, rows)
    return np.array([rows[label] for label in labels]).reshape(len(labels), states.shape[1])


class SystemController:
    """A system as a `Controller`. It starts from the zero state, and a reading that is lost keeps its last value."""

    def __init__(self, system: Any, site: Site) -> None:
        self.sampled = Sampled("controller", system, site.net.dt)
        self._readings = _readings(site, system.input_labels)
        self._commands = _places("controller: its outputs", site.net.controls, system.output_labels)
        self._seen = site.start
        self._x = np.zeros(self.sampled.system.nstates)

    def step(self, k: int, measured: Array, known: Array, setpoint: Array) -> Array:
        self._seen = np.where(np.isnan(measured), self._seen, measured)
        inputs = self._readings @ np.concatenate([self._seen, known, setpoint])
        commands = self.sampled.output(k, self._x, inputs)[self._commands]
        self._x = self.sampled.moved(k, self._x, inputs)
        return commands

    def linear(self) -> StateFeedback:
        """A linear system's law, in the form that the audits, the DP baseline and the attackers read."""
        assert self.sampled.matrices is not None
        A, B, C, D = self.sampled.matrices
        on_measured, on_public = np.hsplit(np.vstack([D[self._commands], B]) @ self._readings, [len(self._seen)])
        law = np.hstack([on_measured, np.vstack([C[self._commands], A]), on_public])
        return _HoldingFeedback(law, np.zeros(len(A)), self._seen)


class _HoldingFeedback(StateFeedback):
    """A linear law under which a reading that is lost keeps its last value, or at first the `expected` one."""

    def __init__(self, law: Array, start: Array, expected: Array) -> None:
        super().__init__(law, start)
        self._expected = self._last = expected

    def fresh(self) -> StateFeedback:
        return _HoldingFeedback(self.law, self.start, self._expected)

    def step(self, k: int, measured: Array, known: Array, setpoint: Array) -> Array:
        self._last = np.where(np.isnan(measured), self._last, measured)
        return super().step(k, self._last, known, setpoint)


class SystemPlant:
    """A system as a `Plant`. The model's states start at `x0`, and any others that it has at zero."""

    def __init__(self, system: Any, net: Network, x0: Array) -> None:
        self.sampled = Sampled("plant", system, net.dt)
        inputs, states = [_spelt(name) for name in net.inputs], self.sampled.system.state_labels
        for label in (label for label in system.input_labels if label not in inputs):
            raise unknown_name("input of the plant", label, inputs)
        # A plant that never felt a private input would look as if it hid it.
        _places("plant: its inputs", net.controls + net.private + net.disturbances, system.input_labels)
        self._inputs = [inputs.index(label) for label in system.input_labels]
        self._states = _places("plant: its states", net.states, states)
        self._outputs = _places("plant: its outputs", net.outputs, [*system.output_labels, *states])
        self._k, self._x = 0, np.zeros(len(states))
        self._x[self._states] = x0

    def state(self) -> Array:
        return self._x[self._states]

    def outputs(self, u: Array) -> Array:
        found = self.sampled.output(self._k, self._x, u[self._inputs])
        return np.append(found, self._x)[self._outputs]

    def advance(self, u: Array) -> None:
        self._x = self.sampled.moved(self._k, self._x, u[self._inputs])
        self._k += 1
