"""From a scenario to everything a run needs: the design, both closed loops and the calibrated noise."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ...controllers import StateFeedback
from ...privacy import Audit, Design, InfeasibleError, InputError, Network, audit, checks, design, load_design
from ...privacy.checks import Array
from ...privacy.dp.mechanisms import Mechanism, Noise
from ...privacy.dp.norms import System, observability_gramian
from ...privacy.model.names import output_groups, select
from ...privacy.structure.linalg import nonzero
from ...sim.batch import probe
from ...sim.loop import Loop, shared_sensors
from ...sim.messages import Faults
from ...sim.signals import Feed, Imperfection, Planned
from ...sim.stored import loop_arrays
from ..sites.site import Site
from ..spec.schema import DesignSpec
from ..spec.section import PerSignal
from .control import controller_of
from .own import Own
from .systems import SystemController, is_linear

START_SPREAD = 3.0  # how unsure an attacker is of each initial state


@dataclass(frozen=True, eq=False)
class Experiment:
    """`loop` is the perturbed network in closed loop, and `twin` the same site with `K = 0`.

    `own_design` takes the place of the scenario's: a `Design`, a bare `K`, or a design method. `own` holds the user's
    controller and plant, and `own_twin` those of them that the twin gets too.
    """

    site: Site
    own_design: Any = None
    own: Own = field(default_factory=Own)
    own_twin: Own = field(default_factory=Own)

    @cached_property
    def design(self) -> Design:
        return design_from(self.site.scenario.design, self.site.net, self.own_design)

    @cached_property
    def loop(self) -> Loop:
        return self._closed(self.design.K, self.site.scenario.design.noise_epsilon is not None, self.own)

    @cached_property
    def twin(self) -> Loop:
        K, net = self.design.K, self.site.net
        reads_counts_only = not np.delete(K.any(axis=0), net.n + net.index(net.private)).any()
        is_built_in = not (self.loop.planner or self.own)
        if reads_counts_only and is_built_in and set(self.site.track) <= set(net.states):
            return replace(self.loop, K=np.zeros(K.shape), noised=False)  # the controller is made without those inputs
        return self._closed(np.zeros(K.shape), False, self.own_twin)

    @cached_property
    def analysed(self) -> Experiment:
        """The same, with the scenario's parts in place of those of the user's that cannot be read."""
        own = self.own.without(self.own.custom)
        return replace(self, own_design=self.design, own=own, own_twin=own)

    @property
    def is_predictive(self) -> bool:
        """Whether the scenario's MPC acts in the loop or in its twin."""
        return self.site.scenario.controller.kind == "mpc" and self.own_twin.controller is None

    @cached_property
    def faults(self) -> Faults:
        return Faults(**self.site.scenario.imperfection.model_dump(include={"loss", "late", "max_delay", "wait"}))

    @cached_property
    def imperfection(self) -> Imperfection:
        spec, net = self.site.scenario.imperfection, self.site.net
        noise, quantum = (
            _per_signal(f"imperfection.{key}", getattr(spec, key), net) for key in ("sensor_noise", "quantum")
        )
        outputs, states = shared_sensors(net)
        for values in (noise, quantum):
            np.maximum.at(values, states, values[net.n + outputs])
            values[net.n + outputs] = 0
        quantum[net.n + outputs] = quantum[states]
        n = net.n
        return Imperfection(noise[:n], quantum[:n], noise[n:], quantum[n:], spec.miscount, spec.heat_variation)

    def _closed(self, K: Array, noised: bool, own: Own) -> Loop:
        site, limits = self.site, None
        controller: StateFeedback | None
        if bounds := site.scenario.controller.limits:
            low, high = (checks.vector("controller.limits", bound, len(site.net.controls)) for bound in bounds)
            if (low >= high).any():
                raise InputError(f"controller.limits must be [low, high] with low below high, not {bounds}")
            limits = (low, high)
        if is_linear(own.controller):
            controller, planner = SystemController(own.controller, site).linear(), None
        else:
            controller, planner = controller_of(site, K, self.imperfection, limits)
        if "controller" in own.custom:
            planner = own.planner(site, K)
        simulator = own.simulator(site) if "plant" in own.custom else site.simulator
        parts = (site.net, site.plant, K, controller, len(site.track), self.imperfection, limits, noised)
        return Loop(*parts, planner=planner, simulator=simulator)

    @cached_property
    def resting(self) -> Array:
        """The `(x, u)` that processes assume until their first message: the set-point, in an empty site."""
        inputs, setpoint = (rows[0] for rows in self.site.public(0, 1))
        controller = self.loop.controller
        if self.faults and is_linear(self.own.controller):  # such a law does not say which input holds the set-point
            controller = controller_of(self.site, self.design.K, self.imperfection, self.loop.limits)[0]
        if controller and controller.fallback:
            inputs[self.loop.controls] = controller.fallback.safe @ np.append(inputs[self.loop.known], setpoint)
        return np.append(self.site.start, inputs)

    @cached_property
    def groups(self) -> dict[str, Array]:
        return output_groups(self.site.net.released)

    @cached_property
    def leak(self) -> System:
        """The twin's closed loop, from the private inputs to the release."""
        return probe(self.twin, self.twin.private)

    def _calibrated(self, system: System, kind: str, epsilon: float) -> Noise:
        spec, units = self.site.scenario.dp, np.ones(self.site.net.q)
        if len(self.groups) > 1:  # kelvin and kilowatts each get noise in proportion to a person's effect
            A, B, C, D = self.leak
            for rows in self.groups.values():
                energy = np.sum(B * (observability_gramian(A, C[rows]) @ B)) + np.sum(D[rows] ** 2)
                units[rows] = nonzero(np.sqrt(abs(energy) / len(rows)))
        steps = 1 if spec.adjacency == "step" else min(self.site.period, self.site.steps)
        mechanism = Mechanism(kind, epsilon, spec.delta, steps, spec.noise, spec.calibration, spec.bound)
        return mechanism.calibrate(system, units / units[0])

    @cached_property
    def dp(self) -> Noise | None:
        """The baseline's noise. None if the twin is unstable, where no noise gives a guarantee."""
        try:
            return self._calibrated(self.leak, self.site.scenario.dp.mechanism, self.site.scenario.dp.epsilon)
        except InfeasibleError:
            return None

    @cached_property
    def added_noise(self) -> Noise | None:
        """Output noise calibrated to what still leaks through the design on the true plant."""
        epsilon = self.site.scenario.design.noise_epsilon
        return None if epsilon is None else self._calibrated(probe(self.loop, self.loop.private), "output", epsilon)

    def feed(self, planned: Planned | None = None, seed: int | None = None, noised: bool = True) -> Feed:
        """The signal rows of this site, or with other inputs and another seed. Unless `noised`, no noise is added."""
        noise = self.added_noise if noised else None

        def draw(rng: np.random.Generator, count: int) -> Array:
            assert noise is not None
            return noise.draw(rng, (count, len(noise.output))) * noise.output

        loop, seed = self.loop, self.site.scenario.seed if seed is None else seed
        return Feed(
            loop.layout, loop.private, planned or self.site.planned, self.imperfection, draw if noise else None, seed
        )

    @cached_property
    def scored(self) -> tuple[tuple[str, ...], Array]:
        """The targets that attackers are scored on, and their weights on the private inputs."""
        net, targets = self.site.net, self.design.targets
        weights = targets.weights[:, net.n + self.loop.private]
        if not (rows := np.flatnonzero(weights.any(axis=1)).tolist()):
            return net.private, np.eye(len(net.private))
        return tuple(targets.names[row] for row in rows), weights[rows]

    @cached_property
    def targets(self) -> dict[str, dict[str, float]]:
        return self.design.targets.spelled_out(self.site.net)

    def constants(self, own_controller: bool = False) -> dict[str, Array]:
        """The part of `run.npz` that does not change with time. It holds no law that only stands in for a user's."""
        site, (names, weights) = self.site, self.scored
        unknown = ["law"] if own_controller or "controller" in self.own.custom else []
        unknown += ["baseline_law"] if "controller" in self.own_twin.custom else []
        loops = loop_arrays(self.loop, self.twin)
        return (
            {key: value for key, value in loops.items() if not key.startswith(tuple(unknown))}
            | (site.loads.prior(site.period) if site.loads else {})
            | {
                "x_expected": site.start,
                "x_spread": np.full(site.net.n, START_SPREAD * max(1.0, np.ceil(np.abs(site.x0 - site.start).max()))),
                "period": np.array(site.period),
                "targets": np.array(names),
                "target_weights": weights,
                "release_noise": self.added_noise.output if self.added_noise else np.zeros(site.net.q),
                "dp_output": self.dp.output if self.dp else np.full(site.net.q, np.nan),
                "dp_taps": self.dp.taps if self.dp else np.zeros((0, 0)),
            }
        )

    def audits(self, own_controller: bool = False) -> dict[str, Callable[[], Audit]]:
        """The verdicts on the targets and all else that is private: by default, with the law, on the true plant.

        Each is made when called, since those of a large network do not fit in memory together.
        """
        site, K, z = self.site, self.design.K, self.design.z
        targets = [self.targets, *site.net.private, *site.net.states]
        found: dict[str, Callable[[], Audit]] = {
            "model": partial(audit, site.net, targets, K, controls=self.design.audit.view, z=z)
        }
        if self.loop.controller and not own_controller and "controller" not in self.own.custom:
            found["law"] = partial(_audit_with_law, site.net, targets, K, self.loop.controller, z)
        if site.scenario.imperfection.mismatch:
            found["true_plant"] = partial(audit, site.plant, targets, K, z=z)
        return found


def design_from(spec: DesignSpec, net: Network, own: Any = None) -> Design:
    if isinstance(own, Design):
        for key in ("A", "B", "C", "D", "Pi"):
            theirs, ours = getattr(own.network, key), getattr(net, key)
            if theirs.shape != ours.shape or not np.allclose(theirs, ours, rtol=1e-9, atol=0):
                raise InputError(f"design was made for another model: its {key} differs. Pass design.K to try it here")
        return own
    if callable(own):
        return design(net, spec.targets, own, controls=spec.controls)
    if own is not None:
        return Design.of(net, own, spec.targets, spec.controls)
    if spec.file:
        return load_design(spec.file, net)
    return design(net, **spec.model_dump(exclude={"file", "noise_epsilon"}, exclude_none=True))


def _per_signal(what: str, value: PerSignal, net: Network) -> Array:
    names = net.states + net.outputs
    out = np.zeros(len(names))
    for pattern, size in value.items() if isinstance(value, dict) else [("*", value)]:
        out[np.isin(names, select(what, pattern, names))] = size
    return out


def _audit_with_law(net: Network, targets: list[Any], K: Array, controller: StateFeedback, z: float) -> Audit:
    """The controller's states join the network's, with their initial values public."""
    n, m, extra = net.n, controller.count, len(controller.start)
    own = [f"controller state {i}" for i in range(extra)]
    joined = net.replace(
        A=np.vstack([np.pad(net.A, ((0, 0), (0, extra))), controller.law[m:, : n + extra]]),
        B=np.pad(net.B, ((0, extra), (0, 0))),
        C=np.pad(net.C, ((0, 0), (0, extra))),
        states=[*net.states, *own],
        agents=None,
    )
    gain = np.hstack([K[:, :n], np.zeros((len(K), extra)), K[:, n:]])
    return audit(joined, targets, gain, -controller.law[:m, : n + extra], known_states=own, z=z)
