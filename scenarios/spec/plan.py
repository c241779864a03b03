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
from .section import Count, Names, NonNegative, Positive, Section

FORMAT_VERSION = 2
Kind = Literal["temperature", "co2", "percent", "meter", "power", "switch", "category", "other", "identifier"]
Pair = Annotated[list[float], Field(min_length=2, max_length=2)]
Place = tuple[str, ...]  # the keys that lead to a value
Question = Literal[
    "mean", "total", "hours_outside", "hours_frozen", "hours_missing", "hours_out_of_range", "hours_dead"
]
HoursOfDay = list[Annotated[int, Field(ge=0, le=23)]]
ByHour = NonNegative | Annotated[list[NonNegative], Field(min_length=24, max_length=24)]
OverTheWeek = Annotated[list[float], Field(min_length=48, max_length=48)]  # a weekday's hours, and then a weekend day's
Accuracy = Annotated[float, Field(gt=0.5, lt=1)]


class Effect(Section):
    """One person moves a signal by at most `rise` an hour, and that fades with a time constant of at most `hours`.

    It fades so fast in the hours of the day in `weekdays` and `weekends`, or in all. In the others, the ventilation
    may be off. `learnt_until` is the last day of the counts that it was learnt from.
    """

    rise: Positive
    hours: Annotated[float, Field(gt=0, le=48)]
    weekdays: HoursOfDay | None = None
    weekends: HoursOfDay | None = None
    learnt_until: Annotated[str, Field(pattern=r"^\d{4}-\d\d-\d\d$")] | None = None


class Signal(Section):
    """What is left open is guessed from the log, or under a guarantee is its kind's default."""

    kind: Kind
    least: float | None = None
    most: float | None = None
    resolution: Positive | None = None
    values: Annotated[list[float], Field(min_length=1)] | None = None
    band: Pair | None = None
    unit: Literal["c", "f", "k"] | None = None
    effect: Effect | None = None
    switched: bool = False
    usual: float | OverTheWeek | None = None
    spread: Positive | OverTheWeek | None = None
    worth: NonNegative = 1.0

    @model_validator(mode="after")
    def _in_order(self) -> Signal:
        if isinstance(self.spread, list) and min(self.spread) <= 0:
            raise ValueError("each spread must be above zero")
        if self.unit and self.kind != "temperature":
            raise ValueError("only a temperature takes a unit")
        if self.effect and (self.switched or self.kind in ("switch", "category", "meter")):
            raise ValueError("a meter, and what people switch, are bounded by their range alone; leave effect out")
        if self.least is not None and self.most is not None and self.least >= self.most:
            raise ValueError("least must be below most")
        if self.band and self.band[0] >= self.band[1]:
            raise ValueError("a band is [low, high], with low below high")
        return self


Signals = dict[str, Annotated[Signal, BeforeValidator(lambda value: {"kind": value} if type(value) is str else value)]]


class Room(Section):
    """`count` names its private column. With `clock_checked`, no offset is looked for.

    `ventilation` is the least air changes an hour, for all hours or for each of a day's. In a room that is `scheduled`,
    neither air nor heating follows the people.
    """

    volume: Positive | None = None
    count: str | None = None
    clock_checked: bool = False
    scheduled: bool = False
    ventilation: ByHour = 0.0
    weekend_ventilation: ByHour | None = None
    signals: Signals = {}


class Reading(ReadOptions):
    """How the table is read, and the seconds of a step."""

    dt: Positive | None = None


class Visit(Section):
    """What a guarantee hides: nobody can tell with more than `max_accuracy` whether so many people came for so long."""

    people: Count = 1
    hours: Annotated[float, Field(gt=0, le=168)] = 4
    max_accuracy: Accuracy = 0.7


class Hide(Visit):
    """A visit changes signals that have no bound for at most `reach_hours`.

    `overall_accuracy` is the limit over all releases of one period.
    """

    reach_hours: Positive | None = None
    overall_accuracy: Accuracy | None = None

    @model_validator(mode="after")
    def _in_order(self) -> Hide:
        if (self.reach_hours or self.hours) < self.hours:
            raise ValueError("reach_hours includes the visit, so it must be at least hours")
        if (self.overall_accuracy or 1) < self.max_accuracy:
            raise ValueError("overall_accuracy includes this release, so it must be at least max_accuracy")
        return self


class Answers(Section):
    """`share` is the most of the budget that they may take. With `only`, no series goes out and they take all."""

    period_days: Annotated[int, Field(ge=1, le=366)] = 28
    questions: list[Question] | None = None
    share: Annotated[float, Field(gt=0, lt=1)] = 0.75
    only: bool = False

    @model_validator(mode="after")
    def _something(self) -> Answers:
        if self.only and self.questions == []:
            raise ValueError("with only = true and no questions, nothing would go out")
        return self


class Pool(Section):
    """The `mean` or the `total` of signals of one kind. They no longer go out themselves, unless `also_alone`."""

    mean: Names = []
    total: Names = []
    band: Pair | None = None
    also_alone: bool = False

    @model_validator(mode="after")
    def _one_way(self) -> Pool:
        if bool(self.mean) == bool(self.total):
            raise ValueError("a pool lists its signals under either mean or total")
        if self.band and self.band[0] >= self.band[1]:
            raise ValueError("a band is [low, high], with low below high")
        return self


class Plan(Section):
    """`signals` are those that belong to no one room. `topics` gives the column of each MQTT topic."""

    format_version: Annotated[int, Field(ge=1)] = FORMAT_VERSION
    known: Names = []
    read: Reading = Reading()
    rooms: dict[str, Room] = {}
    signals: Signals = {}
    hide: Hide | None = None
    answers: Answers | None = None
    pools: dict[str, Pool] = {}
    topics: dict[str, str] = {}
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

    def to_plain(self) -> dict[str, Any]:
        """The mapping that `load_plan` reads back."""
        return {"format_version": FORMAT_VERSION} | self.model_dump(exclude_defaults=True, exclude={"format_version"})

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
        return _error(source, text, place, unknown_name("key", place[-1], _section_of(place).model_fields))
    if place[-1:] == ["kind"] and error["type"] == "literal_error":
        return _error(source, text, place[:-1], unknown_name("kind", error["input"], get_args(Kind)))
    problem = error["msg"].removeprefix("Value error, ").replace("Input should", "should")
    got = "" if isinstance(error["input"], dict) else f" (got {error['input']!r})"
    return _error(source, text, place, "is missing" if error["type"] == "missing" else problem + got)


def _section_of(place: Sequence[str]) -> type[Section]:
    """The table that holds the last key."""
    if "signals" in place[:-2]:
        return Effect if place[-2] == "effect" and "signals" in place[:-3] else Signal
    tables: dict[str, type[Section]] = {"read": Reading, "hide": Hide, "answers": Answers, "rooms": Room, "pools": Pool}
    return tables[place[0]] if len(place) > 1 else Plan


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
