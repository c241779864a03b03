"""What one visit can do to a run's outputs: a bound over the scenario's range of plants, and whether it holds.

A linear loop's trace is at most `n |g|` for a visit of `n` steps and an impulse response `g`, and at most `sqrt(n)`
times the H-infinity norm. Both hold however the steps are spread over times and rooms.

A loop that saturates, plans ahead or loses messages is taken to put off its answer to each step's heat, and then to
make up for it. That heat leaves at most the open loop's response and then the closed loop's, however it bunches up.
This is an assumption, so paired runs of the true loop check it.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from ...privacy import Network
from ...privacy.checks import Array
from ...privacy.clock import HOUR
from ...privacy.dp.norms import System, hinf_norm, trace_gain
from ...privacy.guarantee.accounting import DELTA, accuracy_of, epsilon_of
from ...privacy.sanitize.phantom import Phantom
from ...sim.batch import probe
from ..sites.site import RANGE
from .experiment import Experiment
from .recorder import simulated

CHECKS, APART_HOURS = 8, 39  # visits in the paired run. Each begins 15 hours later in the day than the last.


@dataclass(frozen=True, eq=False)
class Visits:
    """Those that an experiment's scenario asks to hide."""

    experiment: Experiment

    @cached_property
    def _steps(self) -> float:
        site = self.experiment.site
        return site.scenario.sanitizer.hours * HOUR / site.net.dt

    @cached_property
    def is_linear(self) -> bool:
        """Whether the loop's response to a visit is exactly linear."""
        loop = self.experiment.loop
        return loop.has_linear_parts and loop.limits is None and not loop.jams and not self.experiment.faults

    def _responses(self, plant: Network) -> list[System]:
        """From the private inputs to the outputs: in closed loop, and where that is not linear in open loop too."""
        closed = replace(self.experiment.loop, plant=plant)
        loops = [closed] if self.is_linear else [closed, replace(closed, controller=None)]
        return [probe(loop, loop.private) for loop in loops]

    @cached_property
    def _model(self) -> list[System]:
        return self._responses(self.experiment.site.net)

    @cached_property
    def _extremes(self) -> list[list[System]]:
        return [self._model, *map(self._responses, self.experiment.site.extremes())]

    def sensitivity(self, outputs: Array, pole: float, whole_range: bool) -> float:
        """Of some outputs after an average with this `pole`: on the model, or over the `whole_range` of plants."""
        poles, weights = np.full(len(outputs), pole), np.ones(len(outputs))
        each = self._extremes if whole_range else [self._model]
        return max(self._bound([_averaged(one, outputs, poles, weights) for one in systems]) for systems in each)

    def _bound(self, systems: Sequence[System]) -> float:
        spec = self.experiment.site.scenario
        size = spec.sanitizer.people * (1 + RANGE * spec.imperfection.heat_variation)
        bound = self._steps * float(np.linalg.norm([trace_gain(system, 1) for system in systems]))
        return size * (min(bound, self._steps**0.5 * hinf_norm(*systems[0])) if self.is_linear else bound)

    def traces(self, visits: Sequence[Array]) -> Iterator[Array]:
        """What each of these further counts does to the outputs of the true loop, with all else the same."""
        experiment, loop = self.experiment, replace(self.experiment.loop, rounding=False)
        rows = experiment.feed(noised=False).take(len(visits[0]))
        without = simulated(loop, experiment.site.x0, rows).y_released
        for visit in visits:
            more = rows.copy()
            more[:, loop.private] += visit
            yield simulated(loop, experiment.site.x0, more).y_released - without

    def checked(self, phantom: Phantom) -> float:
        """The largest true `mu` of some visits, which lie far apart in one paired run."""
        site, spec = self.experiment.site, self.experiment.site.scenario.sanitizer
        apart = max(round(APART_HOURS * HOUR / site.net.dt), round(4 * self._steps))
        visit = np.zeros((min(CHECKS * apart, site.steps), len(site.net.private)))
        for k, first in enumerate(starts := range(0, len(visit), apart)):
            visit[first:, k % visit.shape[1]] += spec.people * np.clip(
                self._steps - np.arange(len(visit) - first), 0, 1
            )
        (trace,) = self.traces([visit])
        return max(phantom.level_of(trace[first : first + apart]) for first in starts)

    def terms(self, phantom: Phantom, custom: Sequence[str]) -> dict[str, Any]:
        """The guarantee's figures, what it `assumes`, and why it is `void` if it is."""
        experiment, spec = self.experiment, self.experiment.site.scenario
        flaws, unknown = (
            experiment.imperfection,
            [part for part in custom if part in ("controller", "plant", "processes")],
        )
        systems = self._responses(experiment.site.plant)
        true = [
            self._bound(
                [_averaged(one, own, phantom.poles[own], 1 / np.maximum(phantom.spreads[own], 1e-9)) for one in systems]
            )
            for own in experiment.groups.values()
        ]
        checked = None if unknown or experiment.site.stand_in else self.checked(phantom)
        void = {
            "the true plant lies outside the range that the bound allows for": np.linalg.norm(true)
            > phantom.mu * (1 + 1e-6),
            "a visit in a paired run passed the bound": (checked or 0) > phantom.mu,
            "the controller previews the private inputs": experiment.is_predictive
            and spec.controller.preview == "private",
            "the design reads counts whose errors depend on who is there": flaws.miscount and experiment.loop.K.any(),
            **{f"nothing bounds what your own {part} can do": True for part in unknown},
        }
        assumes = {
            "the loop only puts off its linear answer to a visit": not self.is_linear,
            "the fitted model is near the true plant": bool(experiment.site.net.caveats),
            "the sensors' rounding does not add to the trace": flaws.state_quantum.any() or flaws.output_quantum.any(),
            "the visit comes after the training days": True,
        }
        return spec.sanitizer.model_dump(include={"people", "hours"}) | {
            "mu": phantom.mu,
            "accuracy": accuracy_of(phantom.mu),
            "epsilon": epsilon_of(phantom.mu),
            "delta": DELTA,
            "checked_mu": checked,
            "assumes": [text for text, applies in assumes.items() if applies],
            "void": [text for text, applies in void.items() if applies],
        }


def _averaged(system: System, outputs: Array, poles: Array, weights: Array) -> System:
    """Some outputs, each after its exponential average and times its weight."""
    A, B, C, D = system
    C, D = (((1 - poles) * weights)[:, None] * part[outputs] for part in (C, D))
    if not poles.any():
        return System(A, B, C, D)
    wider = block_diag(A, np.diag(poles))
    wider[len(A) :, : len(A)] = C
    return System(wider, np.vstack([B, D]), wider[len(A) :], D)
