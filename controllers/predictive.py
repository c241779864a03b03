"""Model predictive control, with limits, a soft comfort band, an energy price and previews."""

from __future__ import annotations

import copy
import time
from collections.abc import Callable, Sized

import numpy as np
from numpy.typing import ArrayLike

from ..privacy import InputError, Network, checks
from ..privacy.checks import Array
from ..privacy.clock import HOUR
from ..privacy.model.names import Selection
from .feedback import Fallback, StateFeedback
from .loads import LoadObserver
from .program import Program, Solver
from .tracking import Tracking, lqr

Preview = Callable[[int, int], tuple[ArrayLike, ArrayLike]]
MAX_HORIZON = 1000


def predictive(
    net: Network,
    track: Selection = (),
    *,
    K: ArrayLike | None = None,
    horizon: int = 12,
    effort: float = 10.0,
    limits: tuple[ArrayLike, ArrayLike] | None = None,
    band: ArrayLike | None = None,
    comfort: float = 100.0,
    price: float = 0.0,
    power: ArrayLike | None = None,
    preview: Preview | None = None,
    observer: tuple[ArrayLike, ArrayLike] | None = None,
    adapt: float = 0.5,
    start: ArrayLike = 0.0,
    deadline: float | None = None,
    tolerance: float = 1e-3,
    iterations: int = 4000,
) -> Predictive:
    """A controller that plans `horizon` steps ahead to hold the states or outputs `track` at a set-point.

    Pass the unperturbed `net` and the design's `K`: it plans for the perturbed network, and `limits` bound
    the controls as they are applied, after `K` has pushed them. To the cost of `state_feedback` without
    integrators it adds `comfort` times the square of any error beyond `band`, and `price` for each kWh.
    `power` gives kW as a matrix over the states and applied inputs; by default it is the outputs `power_*`.

    `preview(k, count)` returns the inputs and the set-points of `count` ticks from `k`, a row for each. Private
    inputs that are not foreseen are zero there. Fewer rows will do. Without it, the present is taken to last.
    `adapt`, `observer` and `start` tune the estimate of unknown loads. A solve that fails, or takes over
    `deadline` seconds, gives way to LQR within the limits.
    """
    if preview is not None and not callable(preview):
        raise InputError(f"preview must be a function of (k, count), not {preview!r}")
    n, p, controls = net.n, net.p, net.index(net.controls)
    seen = net if K is None else net.perturbed(K)
    model = Tracking(seen, track)
    checks.within_limit("horizon", checks.whole("horizon", horizon, 1), MAX_HORIZON)
    effort, price = checks.number("effort", effort, above=0), checks.number("price", price, least=0)
    Q, P, L = lqr(model.A, model.B / model.reach, model.weight, effort)

    # Each of these is a matrix over (states, inputs as commanded).
    applied = np.eye(p, n + p, n) + (0 if K is None else net.gain(K)[:p])
    metered = _power(net, power) if price else np.zeros((0, n + p))
    metered = metered[:, :n] @ np.eye(n, n + p) + metered[:, n:] @ applied
    limited = applied[controls] if limits is not None else np.zeros((0, n + p))

    def planned(rows: Array) -> Array:
        return np.hstack([rows[:, :n], rows[:, n + controls] / model.reach])

    low = high = np.zeros(0)
    if limits is not None:
        if not isinstance(limits, Sized) or len(limits) != 2:
            raise InputError(f"limits must be (low, high), not {limits!r}")
        low, high = (checks.vector("limits", bound, len(controls)) for bound in limits)
    if (low >= high).any():
        raise InputError(f"limits must be (low, high) with low below high, not {limits}")
    width = np.zeros(0) if band is None else checks.vector("band", band, len(model.Z))
    if (width < 0).any():
        raise InputError(f"band must be at least 0, not {band!r}")
    weights = effort, checks.number("comfort", comfort, above=0), price * net.dt / HOUR
    banded, B = model.Z[: len(width)], model.B / model.reach
    program = Program(model.A, B, Q, P, planned(limited), banded, planned(metered), *weights, horizon)
    solving = (
        checks.number("tolerance", tolerance, above=0),
        None if deadline is None else checks.number("deadline", deadline, above=0),
        checks.whole("iterations", iterations, 1),
    )
    loads = LoadObserver(seen, net.B[:, controls], checks.vector("start", start, n), adapt, observer)
    bounds = low, high, width
    return Predictive(seen, model, program, L, np.vstack([limited, metered]), bounds, loads, preview, solving)


def _power(net: Network, power: ArrayLike | None) -> Array:
    if power is not None:
        return checks.matrix("power", power, None, net.n + net.p, "a column per state and input")
    if not (rows := [i for i, name in enumerate(net.outputs) if name.startswith("power_")]):
        raise InputError("an energy price needs outputs named power_*, or the matrix `power`")
    return np.asarray(np.hstack([net.C, net.D])[rows])


class Predictive:
    """Make one with `predictive`. Of its `steps` so far, `failed` and `late` count those that fell back on LQR."""

    def __init__(
        self,
        net: Network,
        model: Tracking,
        program: Program,
        gain: Array,
        bounded: Array,
        bounds: tuple[Array, Array, Array],
        loads: LoadObserver,
        preview: Preview | None,
        solving: tuple[float, float | None, int],
    ) -> None:
        self.net, self.model, self.program, self.gain, self.preview = net, model, program, gain, preview
        self.loads, self.steps, self.failed, self.late = loads, 0, 0, 0
        self._bounded, self._bounds, self._solving = bounded, bounds, solving
        self._controls, self._known = net.index(net.controls), net.index(net.known)
        self._foreseen = np.isin(net.inputs, net.known + net.private)
        n, r = net.n, len(model.Z)
        self._steady = model.steady(np.eye(n, n + r), np.eye(r, n + r, n))
        self._undo = np.linalg.pinv(program.applied[:, n:])
        self._solver: Solver | None = None

    def fresh(self, preview: Preview | None = None) -> Predictive:
        """The same controller, at its initial state, and with another `preview` if one is given."""
        other = copy.copy(self)
        other.loads, other._solver, other.preview = self.loads.fresh(), None, preview or self.preview
        other.steps = other.failed = other.late = 0
        return other

    def step(self, k: int, measured: Array, known: Array, setpoint: Array) -> Array:
        self._solver = self._solver or Solver(self.program, *self._solving)
        began, deadline = time.perf_counter(), self._solving[1]
        n, m = self.model.B.shape
        self.loads.correct(measured)
        inputs, setpoints = self._outlook(k, known, setpoint)
        error, low, high = self._aim(inputs, setpoints)
        plan = self._solver.solve(low, high) if np.isfinite(high).all() else None
        late = deadline is not None and time.perf_counter() - began > deadline
        self.steps += 1
        self.late += late
        self.failed += plan is None and not late
        move = -self.gain.dot(error) if plan is None or late else plan[:m]

        # Neither LQR nor a solver that stops at a tolerance keeps exactly to the limits.
        asked = self.program.applied[:, n:].dot(move)
        limited = slice(n, n + len(asked))
        move = move + self._undo.dot(np.minimum(np.maximum(asked, low[0, limited]), high[0, limited]) - asked)
        now = inputs[0]
        now[self._controls] += move / self.model.reach
        self.loads.predict(now)
        return np.asarray(now[self._controls])

    def saturated(self, excess: Array) -> None:
        self.loads.saturated(excess)

    def linear(self) -> StateFeedback:
        """The law that it follows while no bound binds, with no price and no preview.

        Its state is the prediction, then the load. Each name below is a matrix over (measured, state, known, setpoint).
        """
        model, program, loads = self.model, self.program, self.loads
        (n, m), sizes = model.B.shape, [self.net.n] * 3 + [len(self._known)]
        measured, predicted, load, known, setpoint = np.split(np.eye(sum(sizes) + len(model.Z)), np.cumsum(sizes))
        x, load = np.split(np.vstack([predicted, load]) + loads.gain @ (measured - predicted), 2)
        pushed = model.Bk @ known + load
        target, holding = np.split(self._steady @ np.vstack([pushed, setpoint - model.Zk @ known]), [n])
        drift = model.A @ target + model.B @ holding + pushed - target  # zero where set-points are tracked
        closed, pull = program.A - program.B @ self.gain, np.zeros(drift.shape)
        for _ in range(program.horizon):
            pull = program.P @ drift + closed.T @ pull
        curvature = program.effort * np.eye(m) + program.B.T @ program.P @ program.B
        move = -self.gain @ (x - target) - np.linalg.solve(curvature, program.B.T @ pull)
        u = holding + move / model.reach[:, None]
        law = np.vstack([u, model.A @ x + model.B @ u + pushed, load])
        fallback = Fallback(np.abs(self.gain).argmax(axis=1), holding[:, 3 * n :], np.zeros((0, n), dtype=bool), 0)
        return StateFeedback(law, np.pad(loads.start, (0, n)), np.pad(loads.actuators, ((0, n), (0, 0))), fallback)

    def _outlook(self, k: int, known: Array, setpoint: Array) -> tuple[Array, Array]:
        """The inputs, with no controls yet, and the set-points: for this tick and the `horizon` after it."""
        count = self.program.horizon + 1
        inputs, setpoints = np.zeros((count, self.net.p)), np.empty((count, len(setpoint)))
        inputs[:, self._known], setpoints[:] = known, setpoint
        if self.preview:
            coming, wanted = self.preview(k, count)
            _overlay("inputs", inputs, coming)
            _overlay("set-points", setpoints, wanted)
            inputs *= self._foreseen
            inputs[0, self._known], setpoints[0] = known, setpoint
        return inputs, setpoints

    def _aim(self, inputs: Array, setpoints: Array) -> tuple[Array, Array, Array]:
        """The state's distance from its steady target, and the program's bounds. `inputs` gets the steady controls."""
        model, n, (lowest, highest, band) = self.model, self.net.n, self._bounds
        goal = setpoints - inputs[:, self._known].dot(model.Zk.T)
        pushed = inputs.dot(self.net.B.T) + self.loads.load
        steady = np.concatenate([pushed, goal], axis=1).dot(self._steady.T)
        path, inputs[:, self._controls] = steady[:, :n], steady[:, n:]
        error = self.loads.state - path[0]
        path[0] = self.loads.state

        drift = path[:-1].dot(model.A.T) + steady[:-1, n:].dot(model.B.T) + pushed[:-1] - path[1:]
        bounded = np.concatenate([path[:-1], inputs[:-1]], axis=1).dot(self._bounded.T)
        applied, power = bounded[:, : len(lowest)], bounded[:, len(lowest) :]
        missed = goal[1:, : len(band)] - path[1:].dot(self.program.Z.T)
        free = np.full(power.shape, -np.inf)
        low = np.concatenate([drift, lowest - applied, missed - band, free, free], axis=1)
        high = np.concatenate([drift, highest - applied, missed + band, -power, power], axis=1)
        return error, low, high


def _overlay(what: str, rows: Array, preview: ArrayLike) -> None:
    """Write a preview over `rows`. Its last row lasts to the end, and a NaN leaves the present value."""
    given = np.asarray(preview, dtype=float)
    if given.ndim != 2 or given.shape[1] != rows.shape[1]:
        raise InputError(f"preview gave {what} of shape {given.shape}, but must give rows of {rows.shape[1]}")
    if len(given):
        given = given.take(np.arange(len(rows)), axis=0, mode="clip")
        np.copyto(rows, given, where=np.isfinite(given))
