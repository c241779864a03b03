"""A measured log with a role for each column: private, to be released, or known to everybody."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...privacy import InfeasibleError, InputError
from ...privacy.checks import Array
from ...privacy.clock import DAY
from ...privacy.errors import listing
from ...privacy.learn.public import Public
from ...privacy.model.names import NOWHERE, together
from ..spec.occupancy import read_options
from ..tables.columns import Column
from ..tables.log import Log, read_log
from ..tables.words import PEOPLE, words
from . import counts as checked

LEAST_ROWS = 48
LEAST_DAYS = 10  # with counts, to rule out a leak
LEAST_OCCUPIED = 5  # days on which a count varies
CROWD = 2.0  # times the 95th percentile of the occupied steps. Larger counts are scored as that.
PATCHY = 0.1
SENTINEL = 1e6  # times the spread of the distinct values

Names = str | Iterable[str]


@dataclass(frozen=True, eq=False)
class Measured:
    """`private`, `signals`, `known` and `controls` are positions among the log's columns.

    The arrays hold the `rows` of the days that have both counts and signals. `findings` say what was wrong with each
    private column.
    """

    log: Log
    private: list[int]
    signals: list[int]
    known: list[int]
    controls: list[int]
    notes: list[str]
    findings: dict[str, list[checked.Finding]]

    @classmethod
    def read(
        cls,
        source: Any,
        private: Names,
        signals: Names | None,
        known: Names,
        dt: float | None,
        reading: Mapping[str, Any],
        controls: Names = (),
    ) -> Measured:
        """Without `signals`, they are all the other columns, except those whose titles speak of people."""
        roles = {"private": private, "signals": signals or (), "known": known or (), "controls": controls or ()}
        asked = {
            role: [names] if isinstance(names, str) else list(map(str, names or ())) for role, names in roles.items()
        }
        if not asked["private"]:
            raise InputError("private must name at least one column: the counts or presence to be kept secret")
        wanted = [name for names in asked.values() for name in names] if asked["signals"] else None
        log = read_log(source, wanted, dt, read_options(reading))
        found = {role: log.find(names, f"column in {role}:") for role, names in asked.items()}
        notes, taken = list(log.notes), dict[int, str]()
        for role in ("private", "known", "controls"):
            for j in found[role]:
                if taken.setdefault(j, role) != role:
                    raise InputError(f"{log.names[j]!r} is named under both {taken[j]} and {role}; choose one")
        for name in asked["signals"]:
            if not set(log.find(name)) - set(taken):
                j = log.find(name)[0]
                raise InputError(f"{log.names[j]!r} is named under both {taken[j]} and signals; choose one")
        rest = [j for j in found["signals"] or range(len(log.names)) if j not in taken]
        if not asked["signals"] and (people := [j for j in rest if PEOPLE & set(words(log.columns[j].title))]):
            notes.append(f"These look like occupancy too, and were left out: {listing(log.names[j] for j in people)}.")
            rest = [j for j in rest if j not in people]
        if not rest:
            raise InputError(f"no column is left to be a signal; the log has {listing(log.names)}")
        if wild := _blank_sentinels(log.values):
            notes.append(
                f"Values far outside the others were taken as missing, in {listing(log.names[j] for j in wild)}."
            )
        made = cls(log, found["private"], rest, found["known"], found["controls"], notes, {})._checked()
        if (count := int((~np.isnan(made.counts)).any(axis=1).sum())) < LEAST_ROWS:
            raise InfeasibleError(
                f"the log is too short: {count} steps have counts beside signals, and it takes {LEAST_ROWS}"
            )
        return made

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
        yield checked.error_codes(name, column[self.rows], self._dates)
        yield checked.drift(name, column[self.rows], public, self._dates)
        yield checked.negatives(name, column[self.rows], self._dates)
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
        """The days of the `rows` of a mask, with those that follow each other as a range."""
        days = np.unique(self.log.day[self.rows[rows]])

        def named(day: int) -> str:
            return str(np.datetime64(day, "D")) if self.log.dated else f"day {day - self.log.day[0] + 1}"

        spells = (spell.tolist() for spell in np.split(days, np.flatnonzero(np.diff(days) > 1) + 1))
        return listing(" to ".join(map(named, sorted({spell[0], spell[-1]}))) for spell in spells)

    def names(self, columns: Sequence[int]) -> tuple[str, ...]:
        return tuple(self.log.names[j] for j in columns)

    @cached_property
    def rows(self) -> Array:
        log, present = self.log, ~np.isnan(self.log.values)
        both = present[:, self.private].any(axis=1) & present[:, self.signals].any(axis=1)
        return np.flatnonzero(np.isin(log.day, log.day[both]))

    @cached_property
    def outputs(self) -> Array:
        return np.asarray(self.log.values[:, self.signals][self.rows])

    @cached_property
    def counts(self) -> Array:
        return np.asarray(self.log.values[:, self.private][self.rows])

    @cached_property
    def truth(self) -> Array:
        """The counts as they are scored. One glitch would hold all of their variance, and so hide every leak."""
        sizes = [np.abs(column[np.nan_to_num(column) != 0]) for column in self.counts.T]
        most = np.array([CROWD * np.quantile(size, 0.95, method="lower") if size.size else 0 for size in sizes])
        return np.asarray(np.clip(self.counts, -most, most))

    @cached_property
    def public(self) -> Public:
        return public_of(self.log, self.known)[self.rows]

    @property
    def groups(self) -> dict[str, Array]:
        """Signals of a log have units of their own, so each is a group."""
        return {name: np.array([j]) for j, name in enumerate(self.names(self.signals))}

    @cached_property
    def rooms(self) -> Array:
        """For each signal, the position of its room's private column, or `NOWHERE` if the names do not tell."""
        columns = self.log.columns
        return rooms_of([columns[j] for j in self.private], [columns[j] for j in self.signals])

    @property
    def same_room(self) -> Array:
        """True where a private column and a signal are in one room."""
        return together(np.arange(len(self.private)), self.rooms)

    @cached_property
    def thin(self) -> dict[str, str]:
        """The private columns on which no leak can be ruled out, each with the reason."""
        starts, found = np.flatnonzero(np.diff(self.public.days, prepend=-1)), {}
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
        for name, room, values, whole in zip(
            self.names(self.signals), self.rooms, self.outputs.T, self.log.values.T[self.signals]
        ):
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


def rooms_of(private: Sequence[Column], signals: Sequence[Column]) -> Array:
    """A signal is in the room of the one private column with which it shares most of what sets that column apart."""

    def parts(column: Column) -> set[str]:
        text = f"{column.title} {column.room} {column.file}".casefold()
        return {
            *re.findall(r"[^\W_]+", text),
            *re.findall(r"\d{2,}", text),
            f"file {column.file}",
            f"room {column.room}",
        }

    own = [parts(column) for column in private]
    own = [mine - set.intersection(*own) for mine in own]

    def room(column: Column) -> int:
        shared = [sum(map(len, mine & parts(column))) for mine in own]
        return int(np.argmax(shared)) if shared.count(max(shared)) == 1 else NOWHERE

    return np.array([room(column) for column in signals])
