"""The draft of a plan as text, with a comment at each guess."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator, Mapping
from typing import Any

from ..spec.plan import FORMAT_VERSION, Hide, Signal
from ..tables.log import Log
from ..tables.words import words
from .kinds import METERED, TITLES, guess_kind
from .planning import planned

WEATHER = {"outdoor", "outside", "sun", "solar", "wind", "rain", "rainfall", "ghi", "weather", "bulb", "aussen"}
KIND_WORDS = METERED.union(*TITLES.values())
LACKING = {
    "meter": 'add its greatest use in an hour, as in { kind = "meter", most = 12 }',
    "power": 'add its rating, as in { kind = "power", most = 12 }',
    "other": 'add its range, as in { kind = "other", least = 0, most = 10 }',
    "category": "list its words under read.labels",
}
HEAD = """\
# A plan for dynveil. Check each line that is marked as a guess, and correct it.
# Only the columns that are named here are read, and only the signals are released.
# Identifiers, statuses and row numbers were left out; dynveil inspect LOG lists them.
# The plan is taken to be public, so nothing in it may depend on one visit.
"""


def draft(
    source: Any, private: list[str], known: list[str], dt: float | None, reading: Mapping[str, Any]
) -> tuple[str, list[str]]:
    """The TOML of a plan for a log, and the notes on its reading. `private` and `known` are guessed if empty."""
    log, plan, _, notes = planned(
        source, {"private": private, "signals": (), "known": known, "controls": ()}, dt, reading
    )
    columns = dict(zip(log.names, log.columns))
    weather = [place[-1] for place, _, _ in plan.each_signal() if WEATHER & set(words(columns[place[-1]].title))]
    weather = [] if known or len(weather) == len(list(plan.each_signal())) else weather
    lines = [f"format_version = {FORMAT_VERSION}"]
    lines.append(_line("known", plan.known + weather, None if known else "the weather, and all else that is public"))

    lines += ["", "[read]", _line("dt", log.dt, None if dt else "the seconds of a step")]
    for key, value in log.options.model_dump(exclude_defaults=True).items():
        if value not in ([], {}):
            lines.append(_line(key, value, None if key in reading else "from this file"))
    for name, room in plan.rooms.items():
        lines += ["", f"[rooms.{_key(name)}]", "# volume = 100  # m³"]
        lines.append(_line("count", room.count, None if private else "its title speaks of people"))
        lines += [
            "",
            f"[rooms.{_key(name)}.signals]  # guess: these are in this room",
            *_signals(log, room.signals, weather),
        ]
    if not plan.rooms:
        return HEAD + "\n".join([*lines, *_without_counts(log, plan.signals, weather)]) + "\n", notes
    if loose := list(_signals(log, plan.signals, weather)):
        lines += ["", "[signals]  # guess: these are in no one room", *loose]
    lines += ["", *(f"# {' '.join(note.split())}" for note in notes if note.startswith("These look like"))]
    return HEAD + "\n".join(lines).rstrip() + "\n", notes


def _without_counts(log: Log, signals: Mapping[str, Signal], known: list[str]) -> Iterator[str]:
    """A plan for the guarantee, which may take no limit from the readings. Signals with one ending share a room."""
    yield from ("", "# No column seems to count people, so this plan asks for the guarantee.", "[hide]")
    yield from (_line(key, value, None) for key, value in Hide().model_dump(exclude_none=True).items())
    rooms: dict[str, list[str]] = {}
    for name, column in zip(log.names, log.columns):
        if name in signals and name not in known:
            own = [
                word
                for word in re.findall(r"[^\W_]+", column.title.partition("(")[0])
                if word.casefold() not in KIND_WORDS
            ]
            rooms.setdefault(column.room or "_".join(own) or "room", []).append(name)
    for room, names in rooms.items():
        yield from ("", f"[rooms.{_key(room)}]", "# volume = 100  # m³: fill it in, for a temperature or CO2")
        yield from ("", f"[rooms.{_key(room)}.signals]  # guess: these are in this room")
        for name in names:
            kind = signals[name].kind
            yield _line(name, kind, LACKING.get(kind, "by its title or its readings"))


def toml_of(plan: Mapping[str, Any]) -> str:
    """The TOML of a plan that is given as a mapping, with a line for each signal."""

    def table(place: list[str], keys: Mapping[str, Any]) -> Iterator[str]:
        inner = {
            key: own for key, own in keys.items() if isinstance(own, dict) and place[-1:] not in (["signals"], ["read"])
        }
        if place and (len(inner) < len(keys) or not keys):
            yield from ("", f"[{'.'.join(map(_key, place))}]")
        yield from (_line(key, value, None) for key, value in keys.items() if key not in inner and value is not None)
        for key, own in inner.items():
            yield from table([*place, key], own)

    return "\n".join(table([], plan)) + "\n"


def _signals(log: Log, signals: Mapping[str, Signal], known: list[str]) -> Iterator[str]:
    for name, signal in signals.items():
        j = log.names.index(name)
        kind, why = guess_kind(log.columns[j], log.values[:, j])
        if name not in known:
            yield _line(name, signal.model_dump(exclude_none=True), why if kind == signal.kind else "it is on or off")


def _line(key: str, value: Any, guess: str | None) -> str:
    return f"{_key(key)} = {_value(value)}" + (f"  # guess: {guess}" if guess else "")


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _value(name)


def _value(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_key(key)} = {_value(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(_value, value)) + "]"
    whole = isinstance(value, float) and value.is_integer() and abs(value) < 1e15
    return json.dumps(int(value) if whole else value, ensure_ascii=False).replace("\x7f", r"\u007f")
