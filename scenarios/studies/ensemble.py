"""Many seeds of one scenario, stepped together."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from ...privacy import InputError, checks
from ...privacy.checks import Array
from ...sim.batch import Trajectory, simulate
from ..runs.experiment import Experiment
from ..sites.build import build_site
from ..spec.loading import ScenarioLike, load_scenario


def run_batch(scenario: ScenarioLike, seeds: Iterable[int]) -> dict[str, Array]:
    """`x`, `u`, `u_applied` and `y_released` of `run(scenario, seed=s)` for each seed, as `[seed, step, signal]`.

    Seeds that also draw the plant (`mismatch`, or a random release) cannot share a step and go one by one.
    """
    base, seeds = load_scenario(scenario), list(seeds)
    if not seeds:
        raise InputError("seeds is empty")
    if base.imperfection.loss or base.imperfection.late:
        raise InputError("the batch engine has no messages; with imperfection.loss or late, use run or sweep")
    first = build_site(load_scenario(base, {"seed": seeds[0]}))
    net = first.net
    size = len(seeds) * first.steps * (net.n + 3 * net.p + net.q)
    checks.within_limit("values in a batch", size, checks.MAX_VALUES)
    sites = [first, *(build_site(load_scenario(base, {"seed": seed})) for seed in seeds[1:])]
    own_plant = base.imperfection.mismatch or (base.building and base.building.release == "random")
    parts = []
    for group in [[site] for site in sites] if own_plant else [sites]:
        experiment = Experiment(group[0])
        rows = np.stack([experiment.feed(site.planned, site.scenario.seed).take(site.steps) for site in group], axis=1)
        parts.append(simulate(experiment.loop, np.array([site.x0 for site in group]), rows))
    joined = ((np.concatenate(part, axis=1) if own_plant else part[0]).swapaxes(0, 1) for part in zip(*parts))
    return dict(zip(Trajectory._fields, joined))
