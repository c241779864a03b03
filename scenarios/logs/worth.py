"""What a release is worth to its receiver: kept, the error of each answer, and the faults that they would see.

All of it is measured against the true readings, so it is for the owner alone.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ...privacy.checks import Array
from ...privacy.clock import DAY, HOUR
from ...privacy.errors import listing
from ...privacy.evaluate.kept import Utility, utility_of
from ...privacy.evaluate.record import Record
from ...privacy.jobs import at_work
from ...privacy.learn.series import day_starts
from ...privacy.learn.split import Splitter
from ...privacy.noise import Seeded
from ..guarantees.agreeing import agreed
from ..guarantees.answering import Answer
from ..guarantees.faults import FAULT_DAYS, FAULTS, Fault, flagged_by, shifted_on
from ..guarantees.limits import unit_of
from ..guarantees.pooling import Stretch
from ..guarantees.whole import Whole, release_whole
from ..spec.plan import Signal
from .guarding import local_seconds
from .measured import public_of
from .planning import Planned
from .records import blank_of

TRIAL_DAYS, FULL = 28, 0.75
DRAWS = 3  # of the guarantee's noise for each fault, of which the middle one is told
MISLEADING_HOURS, MISLEADING_SHARE = 30.0, 0.1  # in 28 days outside a band, and of a total

# Takes a signal's position, its values on some rows, and those rows. Gives what goes out, or None if that is the same.
Further = Callable[[int, Array, slice], Array | None]


class Planted(NamedTuple):
    """The `values` of the signal at `j`, or of its pool's members, with a `fault` in the first on the rows `struck`."""

    fault: Fault
    j: int
    values: Array
    struck: Array


@dataclass(frozen=True, eq=False)
class Worth:
    """`honest` and `received` have a column for each of the `signals`, with meters as their use per step."""

    read: Planned
    signals: dict[str, Signal]
    honest: Array
    received: Array
    period_days: int
    whole: Whole | None
    further: Further | None

    @cached_property
    def _rows(self) -> Array:
        """Of the days that have readings."""
        days = self.read.log.day
        return np.flatnonzero(np.isin(days, days[~np.isnan(self.honest).all(axis=1)]))

    @cached_property
    def blank(self) -> Array:
        """The forecast from public knowledge, for each day from the true readings of other days."""
        blank = np.full(self.honest.shape, np.nan)
        blank[self._rows] = blank_of(self.honest[self._rows], self._split)
        return blank

    @cached_property
    def _split(self) -> Splitter:
        log = self.read.log
        return Splitter(public_of(log, [log.names.index(name) for name in self.read.plan.known])[self._rows])

    @cached_property
    def utility(self) -> Utility:
        """On all days, since a guarantee fits nothing to the true readings."""
        rows, names = self._rows, tuple(self.signals)
        record = Record(
            split=self._split,
            dt=self.read.log.dt,
            targets=(),
            truth=np.zeros((len(rows), 0)),
            names=names,
            honest=self.honest[rows],
            blank=self.blank[rows],
            groups={name: np.array([j]) for j, name in enumerate(names)},
            same_room=np.zeros((0, len(names)), dtype=bool),
        )
        return utility_of(record, self.received[rows])

    @cached_property
    def _periods(self) -> Array:
        """Each row's."""
        days = self.read.log.day
        return np.asarray((days - days[0]) // self.period_days)

    @cached_property
    def errors(self) -> list[dict[str, Any]]:
        """By signal and question: the mean truth over the full periods, and the RMS error by each way of asking."""
        pairs: dict[tuple[str, str], list[tuple[float, float]]] = {}
        for answer, truth in zip(self.whole.answers, self.whole.truth) if self.whole else ():
            pairs.setdefault((answer.signal, answer.question), []).append((truth, answer.value))
        found, full = [], self._is_full | ~self._is_full.any()
        for j, (name, signal) in enumerate(self.signals.items()):
            true, told = (self._asked(values[:, j], signal) for values in (self.honest, self.received))
            for question in dict.fromkeys([*true, *(question for own, question in pairs if own == name)]):
                truths, answers = np.transpose(pairs.get((name, question), np.zeros((0, 2))))
                if not truths.size or (question == "hours_outside" and question in true):  # with no ramp
                    truths = true[question]
                truths, answers = truths[full], answers[full] if answers.size else answers
                found.append({
                    "signal": name,
                    "question": question,
                    "unit": "h" if question.startswith("hours") else unit_of(signal),
                    "truth": _mean(truths),
                    "answers": _mean((answers - truths) ** 2) ** 0.5 if answers.size else None,
                    "series": _mean((told[question][full] - truths) ** 2) ** 0.5 if question in told else None,
                })  # fmt: skip
        return found

    @cached_property
    def _answered(self) -> list[slice]:
        """The rows of each period that has answers, or would have."""
        if self.whole and self.whole.periods:
            return list({rows.start: rows for rows in self.whole.periods}.values())
        return [slice(*ends) for ends in pairwise([*day_starts(self._periods).tolist(), len(self._periods)])]

    @cached_property
    def _is_full(self) -> Array:
        """For each of the `_answered`, whether it has most of a period's days."""
        days = np.array([(rows.stop - rows.start) * self.read.log.dt / DAY for rows in self._answered])
        return np.asarray(days > FULL * self.period_days)

    def _asked(self, values: Array, signal: Signal) -> dict[str, Array]:
        """What a series says, for each period."""
        if np.isnan(values).all() or signal.kind == "category":
            return {}

        def by_period(figure: Callable[[Array], Any], own: Array) -> Array:
            return np.array([figure(own[rows]) for rows in self._answered], dtype=float)

        step_hours, is_meter = self.read.log.dt / HOUR, signal.kind == "meter"
        found = {"total": by_period(np.nansum, values)} if is_meter else {"mean": by_period(_mean, values)}
        if signal.band:
            rates = values / step_hours if is_meter else values
            found["hours_outside"] = step_hours * by_period(np.sum, (rates < signal.band[0]) | (rates > signal.band[1]))
        return found

    @cached_property
    def faults(self) -> list[dict[str, Any]]:
        """Each kind of fault, planted for ten days in one signal: how the data sheet's rule finds it, and when."""
        window, kinds = self._window(), [signal.kind for signal in self.signals.values()]
        places = ((fault, next((kinds.index(kind) for kind in fault.kinds if kind in kinds), None)) for fault in FAULTS)
        planted = [one for fault, j in places if j is not None and (one := self._planted(fault, j, window))]
        if not (planted and self.whole):
            return [self._sighted(one, one.values[:, 0], [], window) for one in planted]
        draws = 1 if self.further else DRAWS
        planted = [one for one in planted for _ in range(draws)]
        trial, noise = self.whole.guarantee.trial([one.j for one in planted]), Seeded(np.random.default_rng(0))
        seconds, known = local_seconds(self.read.log)[window], self.read.values(self.read.plan.known)[window]
        with at_work(None):
            made = release_whole(trial, seconds, np.hstack([one.values for one in planted]), known, noise)
        series = agreed(made.estimate, made, np.zeros(len(planted), dtype=bool))
        found = []
        for k, one in enumerate(planted):
            answers = [pair for pair in zip(made.answers, made.periods) if pair[0].signal == trial.channels[k].name]
            found.append(self._sighted(one, series[:, k] if trial.names else one.values[:, 0], answers, window))
        each = (found[first : first + draws] for first in range(0, len(found), draws))
        return [sorted(own, key=lambda one: one["after_days"] or np.inf)[draws // 2] for own in each]

    def _window(self) -> slice:
        """The whole periods, of four weeks or so, that have most readings."""
        spans = self._periods // -(-TRIAL_DAYS // self.period_days)
        rows = np.flatnonzero(spans == np.bincount(spans, ~np.isnan(self.honest).all(axis=1)).argmax())
        return slice(rows[0], rows[-1] + 1)

    def stretch(self) -> Stretch:
        """For trying pools on."""
        parts = local_seconds(self.read.log), self.read.values(self.read.plan.known), self.honest, self.blank
        return Stretch(*(part[self._window()] for part in parts))

    def _planted(self, fault: Fault, j: int, window: slice) -> Planted | None:
        """In the middle of the `window`. None if that has too few days with readings."""
        name, signal = list(self.signals.items())[j]
        channel = self.whole and self.whole.guarantee.channels[j]
        values, days = self.read.values(channel.members if channel else [name])[window], self.read.log.day[window]
        read_on = np.unique(days[~np.isnan(values[:, 0])])
        if len(read_on) <= FAULT_DAYS:
            return None
        struck = np.isin(days, read_on[(len(read_on) - FAULT_DAYS) // 2 :][:FAULT_DAYS])
        values[struck, 0] = fault.planted(values[struck, 0], channel.signal if channel else signal)
        return Planted(fault, j, values, struck)

    def _sighted(
        self, planted: Planted, noised: Array, answers: list[tuple[Answer, slice]], window: slice
    ) -> dict[str, Any]:
        """Where the fault is first seen: in its `answers`, or in what goes out of its `noised` series."""
        fault, j, _, struck = planted
        (name, signal), days = list(self.signals.items())[j], self.read.log.day[window]
        sightings = [
            (days[rows][-1], one.question)
            for one, rows in answers
            if flagged_by([one]) and one.question != "hours_missing" and struck[rows].any()
        ]
        series = self.further(j, noised, window) if self.further else noised
        if series is None:
            sightings.append((days[struck][0], "the untouched series"))
        elif not np.isnan(self.received).all():
            for rows in np.split(np.arange(len(days)), day_starts(self._periods[window])[1:]):
                if (day := shifted_on(series[rows], days[rows], signal)) in days[struck]:
                    sightings.append((day, "the series"))
        day, by = min(sightings, default=(None, None))
        after = None if day is None else int(day - days[struck][0] + 1)
        return {"fault": fault.name, "signal": name, "seen_in": by, "after_days": after}

    def warnings(self) -> Iterator[str]:
        """Where the release would mislead."""
        if hidden := [f"{one['fault']} ({one['signal']})" for one in self.faults if not one["seen_in"]]:
            remedy = "" if self.whole else " Add an [answers] table to a plan, which flags such faults."
            yield f"The receiver would not see these faults, each planted for ten days: {listing(hidden)}.{remedy}"
        if self.whole and self.whole.answers and self._is_full.any() and not self._is_full.all():
            yield (
                f"The log does not fill its last period of {self.period_days} days, whose answers are rough. To avoid "
                "that, set period_days under [answers] in the plan."
            )
        if wrong := list(filter(None, map(self._misjudged, self.errors))):
            yield f"In a period, the receiver would misjudge {listing(wrong)}."

    def _misjudged(self, one: dict[str, Any]) -> str | None:
        """By the answer where there is one, since the data sheet says to use that."""
        limits = {"hours_outside": MISLEADING_HOURS * self.period_days / 28, "total": MISLEADING_SHARE * one["truth"]}
        error = one["series"] if one["answers"] is None else one["answers"]
        if error is None or not error > limits.get(one["question"], np.inf):
            return None
        return f"{one['question']} of {one['signal']} by {error:,.0f} (it is {one['truth']:,.0f})"


def _mean(values: Array) -> float:
    seen = values[~np.isnan(values)]
    return float(seen.mean()) if seen.size else np.nan
