"""Reads a log by its plan, or drafts a plan from the columns that the user named."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...privacy import InputError
from ...privacy.checks import Array
from ...privacy.errors import listing
from ..guarantees.limits import with_defaults
from ..spec.plan import Place, Plan, Pool, Reading, Room, Signal, load_plan
from ..tables.columns import Column, matching, resolve
from ..tables.frame import read_by_plan
from ..tables.log import Log
from ..tables.words import PEOPLE, words
from .kinds import completed, guess_kind, misfit

Names = str | Iterable[str]
FAHRENHEIT = re.compile(r"°\s*F|deg_?F|fahrenheit|[(\[_ ]F\b", re.IGNORECASE)
MEANING = {"day_first", "timezone", "changes_only", "max_hold", "error_codes", "labels"}  # unlike a file's layout


class Planned(NamedTuple):
    """A log with a `plan` that names its columns exactly and leaves nothing open. `controls` are among the columns."""

    log: Log
    plan: Plan
    controls: list[str]
    notes: list[str]

    @property
    def counts(self) -> list[str]:
        return [room.count for room in self.plan.rooms.values() if room.count]

    @property
    def signals(self) -> list[str]:
        """In the order of the log's columns."""
        return sorted((place[-1] for place, _, _ in self.plan.each_signal()), key=self.log.names.index)

    def values(self, names: Sequence[str]) -> Array:
        """A copy of these columns."""
        return self.log.values[:, [self.log.names.index(name) for name in names]]


def planned(
    source: Any,
    roles: Mapping[str, Names | None],
    dt: float | None,
    reading: Mapping[str, Any],
    plan: Any = None,
    *,
    guessing: bool = True,
) -> Planned:
    """`roles` has the user's names for "private", "signals", "known" and "controls". They overrule the `plan`'s.

    With neither, the private columns are those whose titles speak of people, and the signals are all the others.
    Without `guessing`, as a guarantee needs, no role, kind, limit or error code is taken from the readings.
    """
    given = load_plan({} if plan is None else plan)
    asked = {role: [names] if isinstance(names, str) else list(map(str, names or ())) for role, names in roles.items()}
    has_counts = asked["private"] or any(room.count for room in given.rooms.values())
    is_whole = not guessing or (has_counts and (asked["signals"] or any(given.each_signal())))
    if not guessing and given.read.error_codes is None:
        reading = {"error_codes": []} | dict(reading)
    also = [name for names in asked.values() for name in names]
    log, stated = read_by_plan(source, given, dt, reading, also if is_whole else None)
    entries, notes = _entries(log, given), list(log.notes)

    def found(role: str, key: str) -> list[int]:
        return log.find(asked[role], f"column in {role}:") or [j for j, place in entries.items() if _role(place) == key]

    people = [j for j, column in enumerate(log.columns) if PEOPLE & set(words(column.title))]
    private, known, controls = found("private", "count"), found("known", "known"), log.find(asked["controls"])
    private = private or [j for j in people if guessing and j not in entries and j not in log.find(also)]
    taken = _taken(log, {"private": private, "known": known, "controls": controls}, asked["signals"])
    barred = {j for place, _, one in given.each_signal() if one.kind == "identifier" for j in _named(log, place[-1])}
    signals = [j for j in found("signals", "signal") if j not in taken]
    if not asked["signals"] and not any(one.kind != "identifier" for *_, one in given.each_signal()):
        people += [j for j, one in enumerate(log.columns) if guess_kind(one, log.values[:, j])[0] == "identifier"]
        signals = [j for j in range(len(log.names)) if j not in taken and j not in people]
        if others := [log.names[j] for j in people if j not in taken]:
            notes.append(f"These look like occupancy or names of people, and were left out: {listing(others)}.")
    if not (signals := [j for j in signals if j not in barred]):
        raise InputError(f"no column is left to be a signal; the log has {listing(log.names)}")

    read = {log.names[j] for j in (*private, *known, *controls, *signals)}
    labels = {name: list(own) for name, own in log.labels.items() if name in read}
    log = replace(log, options=log.options.model_copy(update={"labels": labels}))
    detected = {
        key: value for key, value in log.options.model_dump(include=MEANING).items() if value not in (None, [], {})
    }
    rooms, loose = _rooms(log, given, entries, private, signals, guessing)
    whole = {"rooms": rooms, "signals": loose, "known": [log.names[j] for j in known]}
    whole["pools"] = _pools(given, [log.columns[j] for j in signals])
    whole["read"] = Reading(**detected | stated.model_dump(exclude_defaults=True), dt=log.dt)
    return Planned(log, given.model_copy(update=whole), [log.names[j] for j in controls], notes)


def _named(log: Log, word: str) -> list[int]:
    return matching(word, log.columns)


def _role(place: Place) -> str:
    return "known" if place == ("known",) else "count" if len(place) == 3 else "signal"


def _entries(log: Log, plan: Plan) -> dict[int, Place]:
    """For each column that the plan names, the keys under which it does."""
    entries: dict[int, Place] = {}
    for place, word in plan.named():
        try:
            columns = log.find(word)
        except InputError as error:
            raise plan.error(place, error) from None
        if _role(place) == "count" and len(columns) > 1:
            raise plan.error(place, f"a room has one count, but {word!r} fits {listing(log.names[j] for j in columns)}")
        for j in columns:
            if entries.setdefault(j, place) != place:
                raise plan.error(place, f"{log.names[j]!r} is already named under {'.'.join(entries[j])}; choose one")
    return entries


def _taken(log: Log, columns: Mapping[str, list[int]], signals: Sequence[str]) -> dict[int, str]:
    """The role of each column that is no signal. A column has one role, but a pattern for signals may cover others."""
    taken: dict[int, str] = {}
    for role, own in columns.items():
        for j in own:
            if taken.setdefault(j, role) != role:
                raise InputError(f"{log.names[j]!r} is named under both {taken[j]} and {role}; choose one")
    for own in map(log.find, signals):
        if set(own) <= set(taken):
            raise InputError(f"{log.names[own[0]]!r} is named under both {taken[own[0]]} and signals; choose one")
    return taken


def _rooms(
    log: Log, plan: Plan, entries: Mapping[int, Place], private: list[int], signals: list[int], guessing: bool
) -> tuple[dict[str, Room], dict[str, Signal]]:
    """The rooms with their signals, and the signals that have none. What the plan does not say is filled in."""
    columns, specs = log.columns, {place: (room, one) for place, room, one in plan.each_signal()}
    rooms = {name: room.model_copy(update={"count": None, "signals": {}}) for name, room in plan.rooms.items()}
    marks, homes = _marks([columns[j] for j in private]), []
    for j, mark in zip(private, marks):
        name = _room_name(columns[j], mark)
        if _role(entries.get(j, ("known",))) == "count":
            name = entries[j][1]
        elif name in rooms:
            name = log.names[j]
        rooms[name] = rooms.get(name, Room(signals={})).model_copy(update={"count": log.names[j]})
        homes.append(name)
    loose: dict[str, Signal] = {}
    for j in signals:
        if not guessing:
            room, signal = _declared(log, plan, j, entries.get(j, ()), specs)
            (loose if room is None else rooms[room].signals)[log.names[j]] = signal
            continue
        shared = [sum(map(len, mark & _parts(columns[j]))) for mark in marks]
        room = homes[int(np.argmax(shared))] if shared.count(max(shared, default=0)) == 1 else None
        values = log.values[:, j]
        kind = "switch" if _is_switch(log, j) else guess_kind(columns[j], values)[0]
        signal = Signal(kind="category" if kind == "identifier" else kind)  # the user has asked for it by name
        room, signal = specs.get(entries.get(j, ()), (room, signal))
        signal = completed(signal, values, log.dt)
        if entries.get(j) in specs and (problem := misfit(signal, columns[j], values, log.dt)):
            raise plan.error(entries[j], problem)
        (loose if room is None else rooms[room].signals)[log.names[j]] = signal
    return rooms, loose


def _declared(
    log: Log, plan: Plan, j: int, place: Place, specs: Mapping[Place, tuple[str | None, Signal]]
) -> tuple[str | None, Signal]:
    """A column's room and signal, from the plan and the column's title alone."""
    column = log.columns[j]
    if place not in specs:
        raise InputError(f"a guarantee needs the room and the kind of {column.name!r}; name it in the plan")
    room, signal = specs[place]
    if column.role == "category":
        if not (labels := (plan.read.labels or {}).get(column.name)) or signal.kind not in ("category", "switch"):
            raise plan.error(
                place, "it holds words. Under a guarantee, make it a category, and list them in read.labels"
            )
        signal = signal.model_copy(update={"values": [float(code) for code in range(len(labels))]})
    if signal.kind == "temperature" and not signal.unit and FAHRENHEIT.search(f"{column.title} {column.unit}"):
        signal = signal.model_copy(update={"unit": "f"})
    try:
        return room, with_defaults(signal, room is not None)
    except ValueError as problem:
        raise plan.error(place, problem) from None


def _pools(plan: Plan, signals: list[Column]) -> dict[str, Pool]:
    """With the exact names of their members."""
    found = {}
    for name, pool in plan.pools.items():
        key = "mean" if pool.mean else "total"
        try:
            members = resolve(getattr(pool, key), signals, "signal")
        except InputError as error:
            raise plan.error(("pools", name, key), error) from None
        found[name] = pool.model_copy(update={key: [signals[j].name for j in members]})
    return found


def _room_name(count: Column, mark: set[str]) -> str:
    own = [word for word in re.findall(r"[^\W_]+", count.title) if word.casefold() not in PEOPLE]
    return count.room or "_".join([word for word in own if word.casefold() in mark] or own) or "room"


def _is_switch(log: Log, j: int) -> bool:
    """Words for on and off, whose means over a step may lie between."""
    return log.names[j] in log.labels and log.columns[j].role != "category"


def _parts(column: Column) -> set[str]:
    text = f"{column.title} {column.room} {column.file}".casefold()
    return {*re.findall(r"[^\W_]+", text), *re.findall(r"\d{2,}", text), f"file {column.file}", f"room {column.room}"}


def _marks(private: Sequence[Column]) -> list[set[str]]:
    """What sets each private column apart. A signal is in the room with which it shares most of that."""
    own = [_parts(column) for column in private]
    return [mine - set.intersection(*own) for mine in own]
