"""The draft of a plan as text, with a comment at each guess."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator, Mapping
from typing import Any

from ..spec.plan import FORMAT_VERSION, Signal
from ..tables.log import Log
from ..tables.words import words
from .kinds import guess_kind
from .planning import planned

WEATHER = {"outdoor", "outside", "sun", "solar", "wind", "rain", "rainfall", "ghi", "weather", "bulb", "aussen"}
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
        lines += ["", "# No column seems to count people. Name the one that does:", "# [rooms.room]", '# count = ""']
    if loose := list(_signals(log, plan.signals, weather)):
        lines += ["", "[signals]  # guess: these are in no one room", *loose]
    lines += ["", *(f"# {' '.join(note.split())}" for note in notes if note.startswith("These look like"))]
    return HEAD + "\n".join(lines).rstrip() + "\n", notes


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
