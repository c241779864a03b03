"""Completes each tick's record with the true outputs, the twin and the DP release."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from itertools import repeat

import numpy as np

from ...privacy import InfeasibleError, checks
from ...privacy.checks import Array
from ...privacy.dp.mechanisms import NoiseStream
from ...privacy.learn.public import Public
from ...privacy.noise import Seeded
from ...privacy.sanitize.protocol import Now
from ...sim.batch import Stepper, Trajectory, simulate
from ...sim.engine import Engine
from ...sim.log import Block
from ...sim.loop import Loop
from ...sim.outlet import Outlet
from ...sim.signals import Feed, stream
from ..sites.site import Site
from .experiment import Experiment

DIVERGED = 1e100


class Recorder:
    """Works a row at a time, so the numbers do not depend on when the log was flushed."""

    def __init__(self, experiment: Experiment) -> None:
        site, noise = experiment.site, experiment.dp
        self.experiment, self.done = experiment, 0
        self.noise = noise and NoiseStream(noise, experiment.leak, stream(site.scenario.seed, "dp"))

    @cached_property
    def twin(self) -> Stepper:
        """Started when first needed, and then to be closed."""
        site = self.experiment.site
        return Stepper(self.experiment.twin, site.x0, site.coming)

    def empty(self, extra: tuple[str, ...] = ()) -> Block:
        """A block of no rows, with every column."""
        loop, net = self.experiment.loop, self.experiment.site.net
        nothing = Trajectory(*(np.zeros((0, size)) for size in (net.n, net.p, net.p, net.q)))
        return self.block(np.zeros((0, loop.layout.width)), nothing, nothing) | dict.fromkeys(extra, np.zeros(0))

    def block(self, rows: Array, run: Trajectory, twin: Trajectory | None = None) -> Block:
        site, loop, count = self.experiment.site, self.experiment.loop, len(rows)
        twin = twin or self.twin.run(rows)
        if not np.abs(run.x).max(initial=0) < DIVERGED:
            raise InfeasibleError(f"the loop is unstable: its state overflowed before step {self.done + count}")
        self.done += count
        return run._asdict() | {
            "y_true": loop.honest(run.x, run.u),
            "y_actual": loop.honest(run.x, run.u_applied),
            "y_baseline": twin.y_released,
            "y_dp": twin.y_released + (self.noise.take(count) if self.noise else np.nan),
            "withheld": np.isnan(run.y_released),
            "x_baseline": twin.x,
            "u_baseline": twin.u,
            "u_applied_baseline": twin.u_applied,
            "setpoint": rows[:, loop.layout.setpoint],
            "slot": site.slots(self.done - count, count),
            "weekday": site.weekdays(self.done - count, count),
        }


def require_room(experiment: Experiment) -> None:
    """Refuse a run that is too large to hold in memory."""
    net = experiment.site.net
    checks.within_limit(
        "values in a run held in memory", experiment.site.steps * (3 * net.n + 4 * net.p + 5 * net.q), checks.MAX_VALUES
    )


def played(experiment: Experiment, x0: Array, feed: Feed, steps: int) -> tuple[Array, Trajectory, Array]:
    """The signal rows, the trajectory before any sanitizer, and the counts that reached the aggregator.

    It takes the batch engine unless message timing matters.
    """
    loop = experiment.loop
    if not experiment.faults:
        rows = feed.take(steps)
        counts = rows[:, loop.private] + (rows[:, loop.layout.count_error] if loop.flawed else 0)
        return rows, simulated(loop, x0, rows), counts

    parts: list[tuple[Array, ...]] = []
    listener = _Listener()
    outlet = Outlet(loop, repeat((0, 0)), Seeded(stream(0, "unused")), listener)

    def keep(rows: Array, run: Trajectory, columns: Block) -> None:
        parts.append((rows, *run))

    Engine(loop, x0, experiment.resting, feed, steps, keep, experiment.faults, outlet=outlet).run()
    rows, *run = (np.concatenate(part) for part in zip(*parts))
    return rows, Trajectory(*run), np.array(listener.counts)


def simulated(loop: Loop, x0: Array, rows: Array) -> Trajectory:
    with np.errstate(all="ignore"):
        return Trajectory(*(part[:, 0] for part in simulate(loop, x0[None], rows[:, None, : loop.layout.width])))


class _Listener:
    """A sanitizer that changes nothing, and notes the counts that it is given."""

    name = "none"

    def __init__(self) -> None:
        self.counts: list[Array] = []

    def fit(self, record: object) -> None:
        self.counts.clear()

    def step(self, y: Array, now: Now) -> Array:
        self.counts.append(now.private)
        return y


def arrays_of(experiment: Experiment) -> Block:
    """A run's arrays before any sanitizer, for studies. `counted` holds the counts that reached the aggregator."""
    require_room(experiment)
    site = experiment.site
    rows, run, counts = played(experiment, site.x0, experiment.feed(), site.steps)
    same = not (experiment.design.K.any() or experiment.faults or experiment.added_noise)
    twin = run if same else simulated(experiment.twin, site.x0, rows)
    return experiment.constants() | Recorder(experiment).block(rows, run, twin) | {"counted": counts}


def with_baseline(experiment: Experiment, arrays: Block) -> Block:
    """The arrays of a run that differed only in its DP baseline, with this experiment's in its place."""
    noise, twin = Recorder(experiment).noise, arrays["y_baseline"]
    return arrays | experiment.constants() | {"y_dp": twin + (noise.take(len(twin)) if noise else np.nan)}


def foreseen(loop: Loop, site: Site, public: Public, counts: Array | None = None) -> Trajectory:
    """The run that a requester can simulate from `public` knowledge: of the empty site, or with guessed `counts`.

    The disturbances are at their daily mean, and the sensors are exact.
    """
    rows = np.zeros((len(public), loop.layout.width))
    rows[:, loop.known], rows[:, loop.layout.setpoint] = np.split(public.known, [len(loop.known)], axis=1)
    rows[:, loop.private] = 0 if counts is None else counts
    if site.loads:
        usual = site.loads.prior(site.period)["disturbance_profile"]
        rows[:, site.net.index(site.net.disturbances)] = usual[public.slots % len(usual)]
    return simulated(replace(loop, rounding=False), site.start, rows)
