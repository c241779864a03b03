"""A measured log with a role for each column: private, to be released, or known to everybody."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...privacy import InfeasibleError, InputError
from ...privacy.checks import Array
from ...privacy.clock import DAY
from ...privacy.errors import listing
from ...privacy.learn.public import Public
from ...privacy.learn.series import day_starts, held, mean_of
from ...privacy.model.names import NOWHERE, together
from ..runs.stages import READING
from ..spec.forms import Forms
from ..spec.plan import Plan, Signal
from ..tables.log import Log
from . import counts as checked
from .planning import Names, Planned, planned

LEAST_ROWS = 48
LEAST_DAYS = 10  # with counts, to rule out a leak
LEAST_OCCUPIED = 5  # days on which a count varies
CROWD = 2.0  # times the 95th percentile of the occupied steps. Larger counts are scored as that.
PATCHY = 0.1
SENTINEL = 1e6  # times the spread of the distinct values


class View(NamedTuple):
    """One way to score the private column at the position `room`."""

    name: str
    room: int
    truth: Array


@dataclass(frozen=True, eq=False)
class Measured:
    """`private`, `signals`, `known` and `controls` are positions among the log's columns.

    The arrays hold the `rows` of the days that have both counts and signals, and their outputs are the channels of
    the signals' `forms`. `findings` say what was wrong with each
    private column.
    """

    log: Log
    plan: Plan
    notes: list[str]
    findings: dict[str, list[checked.Finding]]
    private: list[int]
    signals: list[int]
    known: list[int]
    controls: list[int]

    @classmethod
    def read(
        cls,
        source: Any,
        private: Names | None,
        signals: Names | None,
        known: Names,
        dt: float | None,
        reading: Mapping[str, Any],
        controls: Names = (),
        plan: Any = None,
    ) -> Measured:
        """By the `plan`, or by one that is drafted from the other arguments. It says how on the logger `READING`."""
        roles = {"private": private, "signals": signals, "known": known, "controls": controls}
        return cls.of(planned(source, roles, dt, reading, plan))

    @classmethod
    def of(cls, read: Planned, *, quietly: bool = False) -> Measured:
        """It mends the counts of the log in place."""
        log, plan, driving, notes = read.log, read.plan, read.controls, list(read.notes)
        if wild := _blank_sentinels(log.values):
            notes.append(
                f"Values far outside the others were taken as missing, in {listing(log.names[j] for j in wild)}."
            )
        if not (counts := read.counts):
            raise InputError(
                "no column holds the counts or presence to be kept secret. Name it with --private, or as a room's "
                f"count in a plan. The log has {listing(log.names)}. Without counts, dynveil protect can still give "
                "a guarantee, from a plan with each room's volume: dynveil inspect LOG --write-plan plan.toml"
            )
        positions = ([log.names.index(name) for name in names] for names in (counts, read.signals, plan.known, driving))
        made = cls(log, plan, notes, {}, *positions)
        for name, absent in zip(counts, np.isnan(log.values[:, made.private]).T):
            if absent.any():
                notes.append(f"{name} has steps without a count on {made._days(absent)}.")
        notes += [*made._dropped(), made._roles()]
        for note in () if quietly else notes:
            READING.info(note)
        made = made._checked()
        if (count := int((~np.isnan(made.counts)).any(axis=1).sum())) < LEAST_ROWS:
            short = f"the log is too short: {count} steps have counts beside signals, and it takes {LEAST_ROWS}"
            raise InfeasibleError(" ".join([f"{short}.", *made.warnings]))
        return made

    def _dropped(self) -> Iterator[str]:
        """The steps in which a meter was read, but its use is not known."""
        for (name, own), signal, readings in zip(self.groups.items(), self.kinds, self.log.values.T[self.signals]):
            unknown = np.isnan(self.channels[:, own[0]]) & ~np.isnan(np.diff(readings, prepend=np.nan))
            if signal.kind == "meter" and unknown.any():
                yield f"{name} falls or leaps on {self._days(unknown)}. Its use in those steps is taken as missing."

    def _roles(self) -> str:
        kinds = listing((f"{name} ({one.kind})" for name, one in zip(self.names(self.signals), self.kinds)), 12)
        known = listing(self.names(self.known)) or "none"
        return f"Private: {listing(self.names(self.private))}. Signals: {kinds}. Known: {known}."

    def _checked(self) -> Measured:
        """With the counts mended where they can be, and left out where they are plainly wrong."""
        for j, room in zip(self.private, self.same_room | ~self.same_room.any(axis=1, keepdims=True)):
            column, found = self.log.values[:, j], self.findings.setdefault(self.log.names[j], [])
            if not checked.is_head_count(column) or len(self.rows) < LEAST_ROWS:
                continue
            for finding in filter(None, self._checks(j, self.outputs[:, room])):
                found.append(finding)
                if finding.rows is not None:
                    column[self.rows[finding.rows]] = np.nan
                if shift := finding.shift:
                    column[:] = np.pad(column, abs(shift), constant_values=np.nan)[abs(shift) - shift :][: len(column)]
                if finding.beyond_repair:
                    break
        return replace(self)

    def _checks(self, j: int, signals: Array) -> Iterator[checked.Finding | None]:
        """Each sees the counts as those before it have left them."""
        name, public, column = self.log.names[j], self.public, self.log.values[:, j]
        yield checked.drift(name, column[self.rows], public, self._dates)
        yield checked.error_codes(name, column[self.rows], public, self._dates)
        yield checked.negatives(name, column[self.rows], self._dates)
        if not any(room.clock_checked for room in self.plan.rooms.values() if room.count == name):
            yield checked.clock_offset(name, column[self.rows], signals, public, self.log.dt)
        yield checked.dead_days(name, column[self.rows], signals, public, self._dates)
        yield checked.presence_only(name, column[self.rows])

    @property
    def warnings(self) -> list[str]:
        """What is wrong with the counts."""
        return [finding.text for found in self.findings.values() for finding in found]

    @property
    def faulty(self) -> dict[str, str]:
        """The private columns against which no release can pass, each with the reason."""
        return {name: finding.text for name, found in self.findings.items() for finding in found if finding.grave}

    def _dates(self, rows: Array) -> str:
        return self._days(self.rows[rows])

    def _days(self, steps: Array) -> str:
        """The days of some of the log's steps, with those that follow each other as a range."""
        days = np.unique(self.log.day[steps])

        def named(day: int) -> str:
            return str(np.datetime64(day, "D")) if self.log.dated else f"day {day - self.log.day[0] + 1}"

        spells = (spell.tolist() for spell in np.split(days, np.flatnonzero(np.diff(days) > 1) + 1))
        return listing(" to ".join(map(named, sorted({spell[0], spell[-1]}))) for spell in spells)

    def names(self, columns: Sequence[int]) -> tuple[str, ...]:
        return tuple(self.log.names[j] for j in columns)

    @cached_property
    def kinds(self) -> list[Signal]:
        """What the plan says of each signal."""
        specs = {place[-1]: signal for place, _, signal in self.plan.each_signal()}
        return [specs[name] for name in self.names(self.signals)]

    def forms(self) -> Forms:
        """Fresh ones, whose meters begin at their first reading."""
        return Forms(self.kinds, self.log.dt, held(self.log.values[::-1, self.signals])[-1])

    @cached_property
    def channels(self) -> Array:
        """Of all the log's rows."""
        return self.forms().inward(self.log.values[:, self.signals])

    @cached_property
    def channel_names(self) -> tuple[str, ...]:
        return self.forms().names(self.names(self.signals))

    @cached_property
    def rows(self) -> Array:
        log, present = self.log, ~np.isnan(self.log.values)
        both = present[:, self.private].any(axis=1) & present[:, self.signals].any(axis=1)
        return np.flatnonzero(np.isin(log.day, log.day[both]))

    @cached_property
    def outputs(self) -> Array:
        return np.asarray(self.channels[self.rows])

    @cached_property
    def counts(self) -> Array:
        return np.asarray(self.log.values[:, self.private][self.rows])

    @cached_property
    def views(self) -> list[View]:
        """The counts as they are scored: one view of each private column, and then any further ones.

        One glitch would hold all of a count's variance, and so hide every leak. So the first view is cut off above
        the usual crowds. But the highest counts may be real, or most of them false. Where that would matter, the
        whole count or its lower part is scored too, and a release must pass on each.
        """
        first, further = [], []
        for j, (name, counts) in enumerate(zip(self.names(self.private), self.counts.T)):
            sizes = np.abs(counts[np.nan_to_num(counts) != 0])
            crowd, few = CROWD * np.quantile(sizes, [0.95, 0.5], method="lower") if sizes.size else (0, 0)
            first.append(View(name, j, np.clip(counts, -crowd, crowd)))
            others = (f"{name} with its highest counts", counts), (f"{name} up to {few:g}", np.clip(counts, -few, few))
            further += [View(label, j, other) for label, other in others if _differ(other, first[-1].truth)]
        return first + further

    @cached_property
    def truth(self) -> Array:
        """A column for each of the `views`."""
        return np.column_stack([view.truth for view in self.views])

    @cached_property
    def public(self) -> Public:
        return public_of(self.log, self.known)[self.rows]

    @cached_property
    def groups(self) -> dict[str, Array]:
        """Signals of a log have units of their own, so each is a group."""
        owners = self.forms().owners
        return {name: np.flatnonzero(owners == j) for j, name in enumerate(self.names(self.signals))}

    @cached_property
    def rooms(self) -> Array:
        """For each channel, the position of its room's count among the private columns, or `NOWHERE`."""
        counted = {name: j for j, name in enumerate(name for name, room in self.plan.rooms.items() if room.count)}
        homes = {place[-1]: counted.get(room or "", NOWHERE) for place, room, _ in self.plan.each_signal()}
        return np.array([homes[name] for name in self.names(self.signals)])[self.forms().owners]

    @property
    def same_room(self) -> Array:
        """True where a private column and a signal are in one room."""
        return together(np.arange(len(self.private)), self.rooms)

    @cached_property
    def thin(self) -> dict[str, str]:
        """The private columns on which no leak can be ruled out, each with the reason."""
        starts, found = day_starts(self.public.days), {}
        seen = ~np.isnan(self.counts)
        days = np.add.reduceat(seen, starts, dtype=int).clip(max=self.public.period / 2).sum(axis=0) / (
            self.public.period / 2
        )
        varied = (np.fmax.reduceat(self.counts, starts) > np.nanmin(self.counts, axis=0, initial=np.inf)).sum(axis=0)
        for name, covered, busy in zip(self.names(self.private), days, varied):
            if covered < LEAST_DAYS:
                found[name] = f"the log is too short: it has {int(covered)} days of {name}, and it takes {LEAST_DAYS}"
            elif busy < LEAST_OCCUPIED:
                found[name] = f"{name} is too rarely occupied: it varies on {busy} days, and it takes {LEAST_OCCUPIED}"
        with_signals = ~np.isnan(self.outputs).all(axis=1)
        for name, counts in zip(self.names(self.private), self.counts[with_signals].T):
            if np.isnan(counts).mean() > PATCHY and not (counts == 0).any():
                found[name] = f"{name} has many gaps and is never 0; if a blank means nobody, write 0 there"
        return found | {name: one.text for name, each in self.findings.items() for one in each if one.beyond_repair}

    @cached_property
    def untried(self) -> dict[str, str]:
        """The signals that attackers get too little of, beside the counts of their room, each with the reason."""
        found = {}
        for name, room, values, whole in zip(self.channel_names, self.rooms, self.outputs.T, self.channels.T):
            counts = self.counts if room == NOWHERE else self.counts[:, [room]]
            both = ~np.isnan(values) & ~np.isnan(counts).all(axis=1)
            days = len(np.unique(self.public.days[both]))
            if days < LEAST_DAYS:
                found[name] = (
                    f"the log is too short: it has {name} beside counts on {days} days, and it takes {LEAST_DAYS}"
                )
            elif not np.ptp(values[both]) and np.nanmax(whole) > np.nanmin(whole):
                found[name] = f"{name} varies only while nobody was counted, so it could not be attacked"
        return found

    def describe(self) -> dict[str, Any]:
        roles = {role: self.names(getattr(self, role)) for role in ("private", "signals", "known")}
        return roles | {"dt": self.log.dt, "steps": len(self.log.values), "days": len(np.unique(self.public.days))}


def _differ(first: Array, second: Array) -> bool:
    """Whether one explains less than half of the other's variance."""
    first, second = (np.nan_to_num(one - mean_of(one)) for one in (first, second))
    return bool((first @ second) ** 2 < (first @ first) * (second @ second) / 2)


def _blank_sentinels(values: Array) -> list[int]:
    """Takes out error codes such as 3.4e38, beside which every true reading would round away. Gives their columns."""
    found = []
    for j, column in enumerate(values.T):
        distinct = np.unique(column[~np.isnan(column)])
        low, high = np.quantile(distinct, [0.25, 0.75], method="lower") if len(distinct) > 2 else (-1e9, 1e9)
        if (wild := np.abs(column - low) > SENTINEL * (high - low)).any():
            column[wild] = np.nan
            found.append(j)
    return found


def public_of(log: Log, known: Sequence[int]) -> Public:
    period = max(1, round(DAY / log.dt))
    slots = np.floor(log.clock / log.dt + 1e-6).astype(int) % period
    weekdays = np.zeros(len(slots), dtype=int) if log.weekday is None else log.weekday
    return Public(slots, period, weekdays, log.values[:, list(known)], log.day - log.day[0], dated=False)
