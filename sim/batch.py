"""Many runs at once, without messages."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import ExitStack, closing
from typing import Any, NamedTuple

import numpy as np

from ..controllers import StateFeedback
from ..privacy.checks import Array
from ..privacy.dp.norms import System
from .loop import Loop
from .products import is_sparse
from .signals import Planned

CHUNK_VALUES = 100_000  # small enough to stay in the processor's cache


class Trajectory(NamedTuple):
    x: Array
    u: Array
    u_applied: Array
    y_released: Array


class Stepper:
    """One run, or a batch of them if `x0` has a leading axis, advanced a tick at a time.

    A loop with a planner or a simulator takes one run only. The first needs what is `coming`, and the second `close`.
    """

    def __init__(self, loop: Loop, x0: Array, coming: Planned | None = None) -> None:
        self.loop, self.k, self._stack = loop, 0, ExitStack()
        self.controller: Any = loop.new_controller(coming)
        self.plant: Any = loop.new_plant(x0, self._stack)
        if isinstance(self.controller, StateFeedback):
            self.controller.state = np.tile(self.controller.start, (*x0.shape[:-1], 1))

    def close(self) -> None:
        self._stack.close()

    def tick(self, row: Array) -> Trajectory:
        loop, plant, controller, p = self.loop, self.plant, self.controller, self.loop.net.p
        x, u = plant.state(), row[..., :p].copy()
        measured, counted = loop.sense(x, row)
        if controller:
            command = controller.step(self.k, measured, u.take(loop.known, axis=-1), row[..., loop.layout.setpoint])
            u[..., loop.controls] = counted[..., loop.controls] = command
        mu = loop.perturbation(np.concatenate([measured, counted], axis=-1)) if loop.perturbation else None
        applied, excess = loop.saturate(u if mu is None else u + mu[..., :p])
        if controller and excess is not None:
            controller.saturated(excess)
        applied = loop.jammed(applied, row)
        felt = loop.felt(applied, row)
        reports = loop.meter(plant.outputs(felt), measured, row)
        plant.advance(felt)
        self.k += 1
        return Trajectory(x, u, applied, loop.aggregate(reports if mu is None else reports + mu[..., p:], row))

    def run(self, rows: Array) -> Trajectory:
        return Trajectory(*(np.array(part) for part in zip(*map(self.tick, rows))))


def probe(loop: Loop, columns: Array, everything: bool = False) -> System:
    """The linearised closed loop, read off by sending unit vectors through one tick.

    Its state is the plant's, then the controller's. Its inputs are the signal `columns`. Its output is the
    release, or with `everything` the four parts of a `Trajectory` side by side.
    """
    loop, n = loop.linearised(), loop.net.n
    size = n + (len(loop.controller.start) if loop.controller else 0)
    steps, outputs = [], []
    for units in np.array_split(np.arange(size + len(columns)), 1 + size // 200):
        probes = np.zeros((len(units), size + loop.layout.width))
        probes[np.arange(len(units)), np.concatenate([np.arange(size), size + columns])[units]] = 1
        stepper = Stepper(loop, probes[:, :n])
        if stepper.controller:
            stepper.controller.state = probes[:, n:size]
        found = stepper.tick(probes[:, size:])
        steps.append(np.hstack([stepper.plant.x, *([stepper.controller.state] if stepper.controller else [])]))
        outputs.append(np.hstack(found) if everything else found.y_released)
    step, output = np.vstack(steps).T, np.vstack(outputs).T
    return System(step[:, :size], step[:, size:], output[:, :size], output[:, size:])


def simulate(loop: Loop, x0: Array, rows: Array) -> Trajectory:
    """Run `x0[s]` under the signals `rows[:, s]` for every `s`. Results are indexed `[step, s, signal]`."""
    if not loop.has_linear_parts:
        each = [_alone(loop, start, rows[:, s]) for s, start in enumerate(x0)]
        return Trajectory(*(np.stack(part, axis=1) for part in zip(*each)))
    if not loop.is_linear or is_sparse(loop.plant.A):
        return Stepper(loop, x0).run(rows)
    return simulate_linear(loop, x0, len(rows), [rows])


def simulate_linear(loop: Loop, x0: Array, steps: int, blocks: Iterable[Array]) -> Trajectory:
    """The same for a loop that `is_linear`, as one product a step. The `blocks` of rows are read one after another."""
    net, runs, width = loop.net, len(x0), loop.layout.width
    A, B, C, D = probe(loop, np.arange(width), everything=True)
    size, out = len(A), np.empty((steps, runs, len(C)))
    advance, read = np.hstack([A, B]).T.copy(), np.hstack([C, D]).T.copy()
    span = max(1, CHUNK_VALUES // (runs * (size + width)))
    now = np.empty((span + 1, runs, size + width))  # the state beside the signals, for a few steps
    now[0, :, : net.n], now[0, :, net.n : size] = x0, loop.controller.start if loop.controller else 0
    done = 0
    for rows in (block[first : first + span] for block in blocks for first in range(0, len(block), span)):
        count = len(rows)
        now[:count, :, size:] = rows
        for k in range(count):
            np.matmul(now[k], advance, out=now[k + 1, :, :size])
        np.matmul(now[:count], read, out=out[done : done + count])
        now[0], done = now[count], done + count
    return Trajectory(*np.split(out, np.cumsum([net.n, net.p, net.p]), axis=2))


def _alone(loop: Loop, x0: Array, rows: Array) -> Trajectory:
    inputs, setpoints = rows[:, loop.layout.inputs], rows[:, loop.layout.setpoint]
    with closing(Stepper(loop, x0, lambda k, count: (inputs[k : k + count], setpoints[k : k + count]))) as stepper:
        return stepper.run(rows)
