"""What a release is worth to its receiver: kept, the error of each answer, and the faults that they would see.

All of it is measured against the true readings, so it is for the owner alone.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...privacy.checks import Array
from ...privacy.clock import HOUR
from ...privacy.errors import listing
from ...privacy.evaluate.kept import Utility, utility_of
from ...privacy.evaluate.record import Record
from ...privacy.learn.series import day_starts
from ...privacy.learn.split import Splitter
from ...privacy.noise import Seeded
from ..guarantees.agreeing import agreed
from ..guarantees.faults import FAULT_DAYS, FAULTS, Fault, flagged_by, shifted_on
from ..guarantees.limits import unit_of
from ..guarantees.pooling import Stretch
from ..guarantees.whole import Whole, release_whole
from ..spec.plan import Signal
from .guarding import local_seconds
from .measured import public_of
from .planning import Planned
from .records import blank_of

TRIAL_DAYS = 28
MISLEADING_HOURS, MISLEADING_SHARE = 30.0, 0.1  # in 28 days outside a band, and of a total

# Takes a signal's position, its values on some rows, and those rows. Gives what goes out, or None if that is the same.
Further = Callable[[int, Array, slice], Array | None]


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
        """For each signal and question: the mean truth over the periods, and the RMS error by each way of asking."""
        pairs: dict[tuple[str, str], list[tuple[float, float]]] = {}
        for answer, truth in zip(self.whole.answers, self.whole.truth) if self.whole else ():
            pairs.setdefault((answer.signal, answer.question), []).append((truth, answer.value))
        found = []
        for j, (name, signal) in enumerate(self.signals.items()):
            true, told = (self._asked(values[:, j], signal) for values in (self.honest, self.received))
            for question in dict.fromkeys([*true, *(question for own, question in pairs if own == name)]):
                truths, answers = np.transpose(pairs.get((name, question), np.zeros((0, 2))))
                truths = truths if truths.size else true[question]
                found.append({
                    "signal": name,
                    "question": question,
                    "unit": "h" if question.startswith("hours") else unit_of(signal),
                    "truth": _mean(truths),
                    "answers": _mean((answers - truths) ** 2) ** 0.5 if answers.size else None,
                    "series": _mean((told[question] - truths) ** 2) ** 0.5 if question in told else None,
                })  # fmt: skip
        return found

    def _asked(self, values: Array, signal: Signal) -> dict[str, Array]:
        """What a series says, for each period."""
        seen = np.bincount(self._periods, ~np.isnan(values))
        if not seen.any() or signal.kind == "category":
            return {}
        sums = np.bincount(self._periods, np.nan_to_num(values))
        found = {"total": sums} if signal.kind == "meter" else {"mean": sums / np.where(seen > 0, seen, np.nan)}
        if signal.band:
            rates = values * (HOUR / self.read.log.dt if signal.kind == "meter" else 1)
            outside = (rates < signal.band[0]) | (rates > signal.band[1])
            found["hours_outside"] = np.bincount(self._periods, outside) * self.read.log.dt / HOUR
        return found

    @cached_property
    def faults(self) -> list[dict[str, Any]]:
        """Each kind of fault, planted for ten days in one signal: how the data sheet's rule finds it, and when."""
        window, kinds = self._window(), [signal.kind for signal in self.signals.values()]
        found = []
        for fault in FAULTS:
            j = next((kinds.index(kind) for kind in fault.kinds if kind in kinds), None)
            if j is not None and (tried := self._tried(fault, j, window)):
                found.append({"fault": fault.name, "signal": list(self.signals)[j]} | tried)
        return found

    def _window(self) -> slice:
        """The whole periods, of four weeks or so, that have most readings."""
        spans = self._periods // -(-TRIAL_DAYS // self.period_days)
        rows = np.flatnonzero(spans == np.bincount(spans, ~np.isnan(self.honest).all(axis=1)).argmax())
        return slice(rows[0], rows[-1] + 1)

    def stretch(self) -> Stretch:
        """For trying pools on."""
        parts = local_seconds(self.read.log), self.read.values(self.read.plan.known), self.honest, self.blank
        return Stretch(*(part[self._window()] for part in parts))

    def _tried(self, fault: Fault, j: int, window: slice) -> dict[str, Any] | None:
        name, signal = list(self.signals.items())[j]
        members = self.whole.guarantee.channels[j].members if self.whole else (name,)
        values, days = self.read.values(members)[window], self.read.log.day[window]
        read_on = np.unique(days[~np.isnan(values[:, 0])])
        if len(read_on) <= FAULT_DAYS:
            return None
        struck = np.isin(days, read_on[(len(read_on) - FAULT_DAYS) // 2 :][:FAULT_DAYS])
        own = self.whole.guarantee.channels[j].signal if self.whole else signal
        values[struck, 0] = fault.planted(values[struck, 0], own)

        series: Array | None = values[:, 0]
        sightings = []
        if self.whole:
            trial, known = self.whole.guarantee.trial([j]), self.read.values(self.read.plan.known)[window]
            noise = Seeded(np.random.default_rng(FAULTS.index(fault)))
            made = release_whole(trial, local_seconds(self.read.log)[window], values, known, noise)
            series = agreed(made.estimate, made, np.zeros(1, dtype=bool))[:, 0] if trial.names else series
            flags = ((flagged_by([one]), rows) for one, rows in zip(made.answers, made.periods))
            sightings = [
                (days[rows][-1], own[0])
                for own, rows in flags
                if own and own != ["hours_missing"] and struck[rows].any()
            ]
        if self.further and series is not None and (series := self.further(j, series, window)) is None:
            sightings.append((days[struck][0], "the untouched series"))
        if series is not None and not np.isnan(self.received).all():
            for rows in np.split(np.arange(len(days)), day_starts(self._periods[window])[1:]):
                if (day := shifted_on(series[rows], days[rows], signal)) in days[struck]:
                    sightings.append((day, "the series"))
        day, by = min(sightings, default=(None, None))
        return {"seen_in": by, "after_days": None if day is None else int(day - days[struck][0] + 1)}

    def warnings(self) -> Iterator[str]:
        """Where the release would mislead."""
        if hidden := [f"{one['fault']} ({one['signal']})" for one in self.faults if not one["seen_in"]]:
            remedy = "" if self.whole else " Add an [answers] table to a plan, which flags such faults."
            yield f"The receiver would not see these faults, each planted for ten days: {listing(hidden)}.{remedy}"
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
