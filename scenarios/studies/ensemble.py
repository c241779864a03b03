"""Many seeds of one scenario, stepped together."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from ...privacy import InputError, checks
from ...privacy.checks import Array
from ...sim.batch import Trajectory, simulate, simulate_linear
from ...sim.loop import Loop
from ...sim.products import is_sparse
from ..runs.experiment import Experiment
from ..runs.recorder import arrays_of
from ..runs.rehearsal import Rehearsal
from ..sites.build import build_site, draws_plant, private_of_all, reseeded
from ..sites.site import Site
from ..spec.loading import ScenarioLike, load_scenario

LEAST_BLOCK = 96  # steps


def run_batch(scenario: ScenarioLike, seeds: Iterable[int]) -> dict[str, Array]:
    """`x`, `u`, `u_applied` and `y_released` of `run(scenario, seed=s)` for each seed, as `[seed, step, signal]`.

    Seeds that also draw the plant (`mismatch`, or a random release) cannot share a step and go one by one.
    So do those with a sanitizer, which is fitted for each seed as it is in a run.
    """
    base, seeds = load_scenario(scenario), list(seeds)
    if not seeds:
        raise InputError("seeds is empty")
    if base.imperfection.loss or base.imperfection.late:
        raise InputError("the batch engine has no messages; with imperfection.loss or late, use run or sweep")
    seeds = [seed if type(seed) is int and seed >= 0 else load_scenario(base, {"seed": seed}).seed for seed in seeds]
    first = build_site(load_scenario(base, {"seed": seeds[0]}))
    net = first.net
    size = len(seeds) * first.steps * (net.n + 3 * net.p + net.q)
    checks.within_limit("values in a batch", size, checks.MAX_VALUES)
    sites = [first, *(reseeded(first, seed) for seed in seeds[1:])]
    if base.sanitizer.method != "none":
        parts = [_sanitized(site) for site in sites]
    else:
        parts = [_together([site]) for site in sites] if draws_plant(base) else [_together(sites)]
    joined = (np.concatenate(part, axis=1) if len(parts) > 1 else part[0] for part in zip(*parts))
    return {name: values.swapaxes(0, 1) for name, values in zip(Trajectory._fields, joined)}


def _sanitized(site: Site) -> Trajectory:
    experiment = Experiment(site)
    arrays = Rehearsal(experiment).sanitized(arrays_of(experiment))
    return Trajectory(*(arrays[name][:, None] for name in Trajectory._fields))


def _together(sites: Sequence[Site]) -> Trajectory:
    experiment, x0 = Experiment(sites[0]), np.array([site.x0 for site in sites])
    loop = experiment.loop
    if loop.is_linear and not (loop.flawed or loop.noised or sites[0].loads or is_sparse(loop.plant.A)):
        return simulate_linear(loop, x0, sites[0].steps, _by_days(loop, sites))
    feeds = (experiment.feed(site.planned, site.scenario.seed).take(site.steps) for site in sites)
    return simulate(loop, x0, np.stack(list(feeds), axis=1))


def _by_days(loop: Loop, sites: Sequence[Site]) -> Iterator[Array]:
    """The signal rows, where the occupancy is all that the seeds draw. Each block overwrites the one before."""
    site, private, at = sites[0], private_of_all(sites), loop.layout
    length = min(site.steps, max(site.period, LEAST_BLOCK))
    block = np.empty((length, len(sites), at.width))
    for first in range(0, site.steps, length):
        rows = block[: site.steps - first]
        rows[:] = np.hstack(site.public(first, len(rows)))[:, None]
        rows[:, :, loop.private] = private(first, len(rows)).reshape(len(rows), len(sites), -1)
        yield rows
