"""Completes each tick's record with the true outputs, the twin and the DP release."""

from __future__ import annotations

import numpy as np

from ...privacy import InfeasibleError, checks
from ...privacy.checks import Array
from ...privacy.dp.mechanisms import NoiseStream
from ...sim.batch import Stepper, Trajectory, simulate
from ...sim.engine import Engine
from ...sim.log import Block, MemoryLog, gather
from ...sim.signals import stream
from .experiment import Experiment

DIVERGED = 1e100


class Recorder:
    """Works a row at a time, so the numbers do not depend on when the log was flushed."""

    def __init__(self, experiment: Experiment) -> None:
        site, noise = experiment.site, experiment.dp
        self.experiment, self.done = experiment, 0
        self.twin = Stepper(experiment.twin, site.x0)
        self.noise = noise and NoiseStream(noise, experiment.leak, stream(site.scenario.seed, "dp"))

    def empty(self, extra: tuple[str, ...] = ()) -> Block:
        """A block of no rows, with every column."""
        loop, net = self.experiment.loop, self.experiment.site.net
        nothing = Trajectory(*(np.zeros((0, size)) for size in (net.n, net.p, net.p, net.q)))
        return self.block(np.zeros((0, loop.layout.width)), nothing, nothing) | dict.fromkeys(extra, np.zeros(0))

    def block(self, rows: Array, run: Trajectory, twin: Trajectory | None = None) -> Block:
        site, net, count = self.experiment.site, self.experiment.site.net, len(rows)
        twin = twin or self.twin.run(rows)
        if not np.abs(run.x).max(initial=0) < DIVERGED:
            raise InfeasibleError(f"the loop is unstable: its state overflowed before step {self.done + count}")

        def read(u: Array) -> Array:
            return np.asarray(np.matvec(net.G, run.x) + np.matvec(net.H, u))

        self.done += count
        return run._asdict() | {
            "y_true": read(run.u),
            "y_actual": read(run.u_applied),
            "y_baseline": twin.y_released,
            "y_dp": twin.y_released + (self.noise.take(count) if self.noise else np.nan),
            "withheld": np.isnan(run.y_released),
            "x_baseline": twin.x,
            "u_baseline": twin.u,
            "u_applied_baseline": twin.u_applied,
            "setpoint": rows[:, self.experiment.loop.layout.setpoint],
            "slot": site.slots(self.done - count, count),
        }


def require_room(experiment: Experiment) -> None:
    """Refuse a run that is too large to hold in memory."""
    net = experiment.site.net
    checks.within_limit(
        "values in a run held in memory", experiment.site.steps * (3 * net.n + 4 * net.p + 5 * net.q), checks.MAX_VALUES
    )


def arrays_of(experiment: Experiment) -> Block:
    """A run's arrays, for studies. It takes the batch engine unless message timing matters."""
    require_room(experiment)
    site, recorder, log = experiment.site, Recorder(experiment), MemoryLog(experiment.constants())
    if experiment.faults:
        Engine(
            experiment.loop,
            site.x0,
            experiment.resting,
            experiment.feed(),
            site.steps,
            lambda rows, run, timing: log.append(recorder.block(rows, run)),
            experiment.faults,
        ).run()
    else:
        rows = experiment.feed().take(site.steps)
        with np.errstate(all="ignore"):
            run, twin = (
                Trajectory(*(part[:, 0] for part in simulate(loop, site.x0[None], rows[:, None, : loop.layout.width])))
                for loop in (experiment.loop, experiment.twin)
            )
        log.append(recorder.block(rows, run, twin))
    return gather(log)
