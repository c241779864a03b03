"""A plan says once how a log is read, which rooms there are, and what kind each signal is."""

from __future__ import annotations

import os
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Annotated, Any, Literal, get_args

from pydantic import BeforeValidator, Field, PrivateAttr, ValidationError, model_validator

from ...privacy.errors import InputError, unknown_name
from ...privacy.files import parse_toml, plain, read_text
from .occupancy import ReadOptions
from .section import Count, Names, Positive, Section

FORMAT_VERSION = 1
Kind = Literal["temperature", "co2", "percent", "meter", "power", "switch", "category", "other", "identifier"]
Pair = Annotated[list[float], Field(min_length=2, max_length=2)]
Place = tuple[str, ...]  # the keys that lead to a value


class Signal(Section):
    """What is left open is guessed from the log."""

    kind: Kind
    least: float | None = None
    most: float | None = None
    resolution: Positive | None = None
    values: Annotated[list[float], Field(min_length=1)] | None = None
    band: Pair | None = None

    @model_validator(mode="after")
    def _in_order(self) -> Signal:
        if self.least is not None and self.most is not None and self.least >= self.most:
            raise ValueError("least must be below most")
        if self.band and self.band[0] >= self.band[1]:
            raise ValueError("a band is [low, high], with low below high")
        return self


Signals = dict[str, Annotated[Signal, BeforeValidator(lambda value: {"kind": value} if type(value) is str else value)]]


class Room(Section):
    """`count` names its private column. With `clock_checked`, no offset is looked for."""

    volume: Positive | None = None
    count: str | None = None
    clock_checked: bool = False
    signals: Signals = {}


class Reading(ReadOptions):
    """How the table is read, and the seconds of a step."""

    dt: Positive | None = None


class Hide(Section):
    """The visit that a guarantee would hide. None is given yet, and `protect` says so."""

    people: Count = 1
    hours: Positive = 4
    max_accuracy: Annotated[float, Field(gt=0.5, lt=1)] = 0.7


class Answers(Section):
    """The period of totals and means. None are given yet, and `protect` says so."""

    period_days: Count = 28


class Plan(Section):
    """`signals` are those that belong to no one room."""

    format_version: Annotated[int, Field(ge=1)] = FORMAT_VERSION
    known: Names = []
    read: Reading = Reading()
    rooms: dict[str, Room] = {}
    signals: Signals = {}
    hide: Hide | None = None
    answers: Answers | None = None
    _source: str = PrivateAttr("the plan")
    _text: str = PrivateAttr("")

    def each_signal(self) -> Iterator[tuple[Place, str | None, Signal]]:
        """Each signal with its keys, the last of which is its name, and with its room."""
        for room, spec in self.rooms.items():
            yield from ((("rooms", room, "signals", name), room, one) for name, one in spec.signals.items())
        yield from ((("signals", name), None, one) for name, one in self.signals.items())

    def named(self) -> list[tuple[Place, str]]:
        """The keys and the words of every column that is to be read."""
        counts = [(("rooms", room, "count"), spec.count) for room, spec in self.rooms.items() if spec.count]
        signals = [(place, place[-1]) for place, _, one in self.each_signal() if one.kind != "identifier"]
        return [*counts, *signals, *((("known",), name) for name in self.known)]

    def error(self, place: Sequence[str], problem: object) -> InputError:
        """An error that names the key and its line."""
        return _error(self._source, self._text, place, problem)

    def blame(self, error: InputError) -> InputError:
        """An error from reading the table, with the key of the plan that it speaks of, if there is one."""
        places = [place for place, word in self.named() if f"{word!r}" in str(error).partition(" Did you")[0]]
        places += [("read", key) for key in self.read.model_dump(exclude_defaults=True) if key in str(error)]
        return self.error(places[0], error) if places else error


def load_plan(source: str | os.PathLike[str] | Mapping[str, Any] | Plan) -> Plan:
    """From a TOML file or a mapping."""
    if isinstance(source, Plan):
        return source
    if isinstance(source, Mapping):
        name, text, given = "the plan", "", plain(source)
    elif isinstance(source, str | os.PathLike):
        name, text = os.fspath(source), read_text(os.fspath(source))[0]
        given = parse_toml(text, name)
    else:
        raise InputError(f"plan must be the path of a TOML file, or a mapping, not {source!r}")
    if isinstance(version := given.get("format_version"), int) and version > FORMAT_VERSION:
        raise _error(name, text, ["format_version"], f"this dynveil reads up to {FORMAT_VERSION}; upgrade dynveil")
    try:
        plan = Plan.model_validate(given)
    except ValidationError as failure:
        raise _explained(name, text, failure.errors()[0]) from None
    plan._source, plan._text = name, text
    return plan


def _explained(source: str, text: str, error: Any) -> InputError:
    place = [str(key) for key in error["loc"] if isinstance(key, str) and "[" not in key and key not in ("str", "bool")]
    if error["type"] == "extra_forbidden":
        tables: dict[str, type[Section]] = {"read": Reading, "hide": Hide, "answers": Answers, "rooms": Room}
        section = Plan if len(place) == 1 else Signal if "signals" in place[:-2] else tables[place[0]]
        return _error(source, text, place, unknown_name("key", place[-1], section.model_fields))
    if place[-1:] == ["kind"] and error["type"] == "literal_error":
        return _error(source, text, place[:-1], unknown_name("kind", error["input"], get_args(Kind)))
    problem = error["msg"].removeprefix("Value error, ").replace("Input should", "should")
    got = "" if isinstance(error["input"], dict) else f" (got {error['input']!r})"
    return _error(source, text, place, "is missing" if error["type"] == "missing" else problem + got)


def _error(source: str, text: str, place: Sequence[str], problem: object) -> InputError:
    line = next(filter(None, (_line_of(text, place[:depth]) for depth in range(len(place), 0, -1))), None)
    return InputError(f"{source}{f', line {line}' if line else ''}: {'.'.join(place)}: {problem}")


def _line_of(text: str, place: Sequence[str]) -> int | None:
    """The first line that spells the last key, and up to which the text holds all of them."""
    lines = text.split("\n")
    for number in (number for number, line in enumerate(lines, 1) if place[-1].casefold() in line.casefold()):
        for end in range(number, len(lines) + 1):  # a value may go on over several lines
            with suppress(tomllib.TOMLDecodeError):
                if _holds(tomllib.loads("\n".join(lines[:end])), place):
                    return number
                break
    return None


def _holds(table: Any, place: Sequence[str]) -> bool:
    if not place:
        return True
    members = table.items() if isinstance(table, dict) else ()
    return any(key.casefold() == place[0].casefold() and _holds(value, place[1:]) for key, value in members)
