"""Before a run: the blank release and the sanitizer are fitted on a simulation of the training days.

It uses those days' counts, which attackers are given anyway, and loads and sensor noise that are drawn afresh.
"""

from __future__ import annotations

import copy
import itertools
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from ...privacy import Sanitizer
from ...privacy.checks import Array
from ...privacy.learn.forecast import Forecast
from ...privacy.learn.public import Public
from ...privacy.learn.series import rms_of
from ...privacy.learn.split import LEAST_STEPS, Splitter, training_steps
from ...privacy.model.names import output_groups, room_numbers, same_place
from ...privacy.noise import Seeded
from ...privacy.sanitize.methods import built_in
from ...privacy.sanitize.protocol import Training, habits_of, replay
from ...privacy.threads import one_thread
from ...sim.batch import Trajectory, simulate
from ...sim.log import Block
from ...sim.signals import Feed, stream
from .data import calendar_of
from .experiment import Experiment
from .recorder import foreseen, played, simulated
from .stages import announce

COPIES = 8  # of the training days, over whose loads the blank release is averaged
WARM_UP = 500  # steps, so that the start is no part of what is usual
STRETCH = 96  # steps that stand in for a day where the run has none
CROWD_CHANCE = 0.6  # per room and day
CROWD_SIZES = (0.5, 1.3)  # as shares of the peak


@dataclass(frozen=True, eq=False)
class Rehearsal:
    """`own` is a user's sanitizer, which takes the place of the scenario's. A copy of it is fitted."""

    experiment: Experiment
    own: Sanitizer | None = None

    def learn_from(self, other: Rehearsal) -> None:
        """Take over what `other` has worked out. It may differ in its DP baseline and its sanitizer's method only."""
        for ours, theirs, names in (
            (self, other, ("forecast", "habits", "record")),
            (self.experiment, other.experiment, ("design", "loop", "twin", "leak", "added_noise")),
        ):
            vars(ours).update({name: vars(theirs)[name] for name in names if name in vars(theirs)})

    @cached_property
    def _counts(self) -> Array:
        site = self.experiment.site
        steps = training_steps(site.steps, site.period) if site.steps >= LEAST_STEPS else max(1, site.steps // 3)
        return (site.stand_in or site.private)(0, steps)

    def _public(self, ticks: Array) -> Public:
        site, count = self.experiment.site, int(ticks.max()) + 1
        inputs, setpoint = site.public(0, count)
        known = np.hstack([inputs[:, self.experiment.loop.known], setpoint])
        return Public.of(site.slots(0, count)[ticks], site.period, site.weekdays(0, count)[ticks], known[ticks])

    def _feed(self, ticks: Array, counts: Array, draw: str) -> Feed:
        """The public inputs of the run's `ticks`, under other `counts` and loads."""
        site, net, count = self.experiment.site, self.experiment.site.net, int(ticks.max()) + 1
        inputs, setpoint = (rows[ticks] for rows in site.public(0, count))
        inputs[:, net.index(net.private)] = counts
        if site.loads:
            weather = site.clock(0, count)[ticks], site.outdoor(0, count)[ticks]
            inputs[:, net.index(net.disturbances)] = site.loads.redrawn(draw).rows(0, *weather)
        seed = int(stream(site.scenario.seed, draw).integers(1 << 62))
        return self.experiment.feed(
            lambda first, rows: (inputs[first : first + rows], setpoint[first : first + rows]), seed
        )

    def honest(self, run: Trajectory) -> Array:
        x, u = (part.reshape(-1, part.shape[-1]) for part in (run.x, run.u_applied))
        return self.experiment.loop.honest(x, u).reshape(*run.x.shape[:-1], -1)

    @cached_property
    def forecast(self) -> Forecast:
        """The blank release. Averaging out the loads makes it as good as public knowledge allows."""
        site, steps = self.experiment.site, len(self._counts)
        if site.simulator:
            return self._simulated_forecast()
        ticks = np.arange(-WARM_UP, steps) % steps
        if (
            not self.experiment.loop.has_linear_parts
        ):  # it cannot take the copies at once, so the loads are put at their mean
            public = self._public(ticks)
            honest = self.honest(foreseen(self.experiment.loop, site, public, self._counts[ticks]))
            return Forecast.fit(_finite(honest[WARM_UP:]), public[WARM_UP:])
        copies = COPIES if site.loads or self.experiment.imperfection else 1
        feeds = (self._feed(ticks, self._counts[ticks], f"blank release {copy}") for copy in range(copies))
        rows = np.stack([feed.take(len(ticks)) for feed in feeds], axis=1)
        with np.errstate(all="ignore"):
            honest = self.honest(simulate(self.experiment.loop, np.tile(site.start, (copies, 1)), rows))
        return Forecast.fit(_finite(honest[WARM_UP:].mean(axis=1)), self._public(ticks[WARM_UP:]))

    def _simulated_forecast(self) -> Forecast:
        """Whoever owns the simulator runs it with the usual occupants, under the weather of all the days to come."""
        site, loop = self.experiment.site, self.experiment.loop
        rehearsed = self.own or site.scenario.sanitizer.method != "none"
        ticks = np.arange(max(site.steps, len(self.script()[0]) if rehearsed else 0))
        public = self._public(ticks)
        usual = self.habits.at(public)[:, : len(loop.private)]
        return Forecast.fit(self.honest(foreseen(loop, site, public, usual)), public)

    @cached_property
    def habits(self) -> Forecast:
        return habits_of(self._counts, self._public(np.arange(len(self._counts))))

    def script(self) -> tuple[Array, Array]:
        """The run's ticks to replay, and the counts to replay them with.

        The training days come round again and again, each a little early or late. Now and then a crowd of about the
        site's peak joins, so that the fit has seen saturation, and rooms that were empty in training.
        """
        site, counts = self.experiment.site, self._counts
        rng = stream(site.scenario.seed, "rehearsal")
        day = site.period if 3 <= site.period <= len(counts) or site.building else STRETCH
        days, hour = site.scenario.sanitizer.rehearsal_days, max(1, day // 24)
        steps = np.arange(days * day)
        ticks = steps % (len(counts) if len(counts) >= day else min(day, site.steps))
        if site.simulator:  # its weather runs on, so only the counts come round, by whole weeks if there are any
            ticks = steps = steps[: site.reach]
            counts = counts[: len(counts) // (7 * day) * 7 * day or None]
        played = counts[(steps + rng.integers(-hour, hour + 1, days)[steps // day]) % len(counts)]
        peak = np.maximum(np.abs(counts).max(axis=0), 1) if site.peak is None else site.peak
        size = rng.uniform(*CROWD_SIZES, (days, len(peak))) * peak * (rng.random((days, len(peak))) < CROWD_CHANCE)
        begin = rng.integers(0, day, size.shape)
        end = begin + rng.integers(hour, 4 * hour + 1, size.shape)
        now = (steps % day)[:, None]
        crowd = (size if (counts % 1).any() else np.ceil(size))[steps // day]
        present = (begin[steps // day] <= now) & (now < end[steps // day]) & (crowd != 0)
        return ticks, np.where(present, np.maximum(played, crowd), played)

    @cached_property
    def record(self) -> Training:
        experiment, site, net = self.experiment, self.experiment.site, self.experiment.site.net
        announce("Rehearsing the training days")
        ticks, counts = self.script()
        _, run, counted = played(experiment, site.start, self._feed(ticks, counts, "rehearsal"), len(ticks))
        (targets, weights), public = experiment.scored, self._public(ticks)
        usual = self._feed(ticks, self.habits.at(public)[:, : len(net.private)], "rehearsal").take(len(ticks))
        trials = itertools.count(1)
        rooms = room_numbers([*net.released, *net.private])
        return Training(
            split=Splitter(public),
            dt=net.dt,
            targets=targets,
            truth=counts @ weights.T,
            names=net.released,
            honest=_finite(self.honest(run)),
            blank=self.forecast.at(public),
            groups=output_groups(net.released),
            same_room=same_place(targets, net.released),
            max_skill=site.scenario.sanitizer.max_skill,
            empty=None if experiment.loop.has_linear_parts else foreseen(experiment.loop, site, public).y_released,
            outputs=np.where(np.isnan(run.y_released), np.nan, _finite(run.y_released)),
            private=counted,
            private_names=net.private,
            rooms=rooms[: net.q],
            private_rooms=rooms[net.q :],
            wanted=_finite(self.honest(simulated(experiment.loop, site.start, usual))),
            forecast=self.forecast,
            habits=self.habits,
            barred=np.zeros(net.q, dtype=bool),
            seed=site.scenario.seed,
            progress=lambda: announce(f"Fitting the sanitizer: attacking a trial release (trial {next(trials)})"),
        )

    @cached_property
    def sanitizer(self) -> Sanitizer | None:
        """Fitted, and ready for the first step."""
        spec = self.experiment.site.scenario.sanitizer
        if self.own is None and spec.method == "none":
            return None
        made = _copied(self.own) if self.own else built_in(spec.method, spec.period_hours, spec.level)
        record = self.record
        announce("Fitting the sanitizer")
        with one_thread():
            made.fit(record)
        return made

    def sanitized(self, arrays: Block) -> Block:
        """The arrays of a batch run with the sanitizer's release, as the aggregator would have made it."""
        if self.sanitizer is None:
            return arrays
        noise = Seeded(stream(self.experiment.site.scenario.seed, "sanitizer"))
        released, exposed = replay(self.sanitizer, arrays["y_released"], arrays["counted"], calendar_of(arrays), noise)
        return arrays | {
            "y_released": released,
            "y_raw": arrays["y_released"],
            "y_noised": exposed,
            "withheld": np.isnan(released),
        }

    def afterwards(self, arrays: Block, foreign: bool = False) -> Block:
        """The arrays that a run gains once it has ended. A `foreign` part or occupancy was not rehearsed.

        A user's controller or plant is rehearsed only for a sanitizer. Without one, a run plays it once.
        """
        found, experiment = {}, self.experiment
        if experiment.own.custom and not self.sanitizer:
            foreign, experiment = True, experiment.analysed
        if "y_raw" in arrays:
            first = len(self._counts)
            found["sanitizer_error"] = rms_of((arrays["y_released"] - arrays["y_raw"])[:first])
        if not foreign:
            found["y_blank"] = self.forecast.at(calendar_of(arrays))
        if not experiment.loop.has_linear_parts:
            empty = partial(foreseen, site=experiment.site, public=calendar_of(arrays))
            found["y_empty"] = found["y_empty_baseline"] = empty(experiment.loop).y_released
            if experiment.loop.K.any() or experiment.own.custom != experiment.own_twin.custom:
                found["y_empty_baseline"] = empty(experiment.twin).y_released
        return found


def _finite(values: Array) -> Array:
    """An unstable loop gets its own error when it is run."""
    return np.asarray(np.clip(np.nan_to_num(values), -1e100, 1e100))


def _copied(sanitizer: Sanitizer) -> Sanitizer:
    """So that no state passes from one run to the next. One that holds a file or a connection is used as it is."""
    try:
        return copy.deepcopy(sanitizer)
    except TypeError:
        return sanitizer
