"""MQTT messages as rows. No error and no note quotes a payload, since it holds raw readings."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np

from ...privacy import InputError
from ...privacy.errors import unknown_name
from ..tables.aside import MALFORMED
from ..tables.columns import full_name, matching
from ..tables.faults import detect_codes, stated_codes
from ..tables.readings import is_category
from ..tables.steps import Assembler, Row
from ..tables.times import UNIX
from ..tables.words import BAD, TRUTH, is_fault, key, words
from ..tables.zones import zone_named

MAX_BYTES = 1 << 22
TIMES = ("time", "timestamp", "ts")
EPOCH = datetime(1970, 1, 1)


class Malformed(Exception):
    """Its text says why, without the payload."""


class Messages:
    """A message is a row, such as `{"time": "2025-01-13T08:15:00", "temp": 21.4}`, or a point on one of the `topics`.

    A point is a bare value, or an object with a `value`. What has no time gets that of its arrival. If the feed is not
    `dated`, as that of a simulation is not, the time is in seconds from its start.
    """

    def __init__(self, steps: Assembler, topics: Mapping[str, str], dated: bool) -> None:
        self.steps, options = steps, steps.options
        self._dated = steps.dated if steps.title else dated
        self.points = {topic: self._column(topic, word) for topic, word in topics.items()}
        self._named = {key(full_name(one.title, one.room)): k for k, one in enumerate(steps.columns)}
        self._named |= {key(one.name): k for k, one in enumerate(steps.columns)}
        self._exact = {one.name: k for k, one in enumerate(steps.columns)}
        self._times = {key(title) for title in (*TIMES, options.time_column, steps.title) if title}
        self._zone = zone_named(options.timezone) if options.timezone else None
        self._codes = [stated_codes(options.error_codes, one.name)[0] for one in steps.columns]
        self._ranges: list[list[float]] = [[] for _ in steps.columns]
        labels = ((options.labels or {}).get(one.name, ()) for one in steps.columns)
        self._words = [
            {key(word): float(code) for code, word in enumerate(own)} if is_category(own) else {} for own in labels
        ]

    def _column(self, topic: str, word: str) -> int:
        found = matching(word, self.steps.columns)
        if len(found) != 1:
            names = (column.name for column in self.steps.columns)
            raise InputError(f"the plan's topic {topic!r}: {unknown_name('column', word, names)}")
        return found[0]

    def row(self, topic: str, payload: bytes, arrived: float | None) -> Row | None:
        """None if the message is of no column or was set aside. Without `arrived`, it must have a time."""
        place = f"a message on {topic}"
        try:
            if len(payload) > MAX_BYTES:
                raise Malformed("is far too long")
            cells = self._point(topic, payload) if topic in self.points else _object(payload)
            values = self._values(topic, cells)
            if not values:
                raise Malformed("has none of the sanitizer's columns")
            when = next((value for name, value in cells.items() if key(name) in self._times), None)
            seconds, offset = self._time(when, arrived)
        except Malformed as error:
            if topic in self.points or not self.points:  # a wildcard may bring topics that the plan has no use for
                self.steps.aside.add(MALFORMED, f"{place}: {error}")
            return None
        return Row(seconds, offset, np.array(list(values)), np.array(list(values.values())), place)

    def now(self, unix: float) -> float:
        """A moment of the system's clock, on that of the rows."""
        return unix if self.steps.zoned else unix + self._offset(unix)

    def _point(self, topic: str, payload: bytes) -> dict[str, Any]:
        if payload.lstrip().startswith(b"{"):
            return _object(payload)
        return {"value": payload.decode(errors="replace").strip().strip('"')}

    def _values(self, topic: str, cells: dict[str, Any]) -> dict[int, float]:
        options, given = self.steps.options, {key(name): value for name, value in cells.items()}
        if topic in self.points:
            k = self.points[topic]
            names = [name for name in ("value", key(self.steps.columns[k].title)) if name in given]
            found = {k: given[names[0]]} if names else {}
        else:
            room, quantity = (
                str(given.get(key(title or ""), "")) for title in (options.room_column, options.quantity_column)
            )
            named = cells | ({quantity: given.get("value")} if quantity else {})
            places = ((self._place(name, room), value) for name, value in named.items())
            found = {k: value for k, value in places if k is not None}
        status = str(given.get(key(options.status_column or ""), ""))
        is_bad = bool(status and (is_fault(status) or BAD & set(words(status))))
        return {k: math.nan if is_bad else self._reading(k, value) for k, value in found.items()}

    def _place(self, name: str, room: str) -> int | None:
        if not room and name in self._exact:
            return self._exact[name]
        return self._named.get(key(full_name(name, room)), self._named.get(key(name)))

    def _reading(self, k: int, cell: Any) -> float:
        """Words that are not known, and error codes, are missing values, as they are in a table."""
        if self._words[k]:
            return self._words[k].get(key(str(cell)), math.nan)
        try:
            value = float(TRUTH.get(cell.strip().casefold(), cell) if isinstance(cell, str) else cell)
        except (TypeError, ValueError, OverflowError):
            return math.nan
        if not math.isfinite(value) or value in self._codes[k]:
            return math.nan
        seen = self._ranges[k]
        is_new = self.steps.options.error_codes is None and not (seen and seen[0] <= value <= seen[-1])
        return math.nan if is_new and detect_codes(np.array([value]), seen) else value

    def _time(self, when: Any, arrived: float | None) -> tuple[float, float]:
        """On the feed's clock, with its offset. The first message settles whether that is UTC or the wall clock."""
        steps = self.steps
        if when is None and arrived is None:
            raise Malformed("has no time")
        if not self._dated:
            if type(when) not in (int, float) or not 0 <= when < UNIX[0]:
                raise Malformed("has no time in seconds from the start, as the sanitizer's log had")
            steps.title = steps.title or "time"
            return round(when, 3), 0.0
        moment = _moment(arrived if when is None else when)
        is_local = moment.tzinfo is None
        if not steps.title:
            steps.title, steps.dated, steps.zoned = "time", True, bool(self._zone) or not is_local
        if is_local and not steps.zoned:
            return round((moment - EPOCH).total_seconds(), 3), 0.0
        unix = self._placed(moment) if is_local else moment.timestamp()
        stated = None if is_local or self._zone or not isinstance(when, str) else moment.utcoffset()
        offset = self._offset(unix) if stated is None else stated.total_seconds()
        return (round(unix, 3), offset) if steps.zoned else (round(unix + offset, 3), 0.0)

    def _placed(self, wall: datetime) -> float:
        """In the hour that comes twice, a time that the feed has passed is of the second round."""
        first, second = (wall.replace(tzinfo=self._zone, fold=fold).timestamp() for fold in (0, 1))
        return second if first < second and first < self.steps.last - self.steps.dt else first

    def _offset(self, unix: float) -> float:
        """By the plan's time zone, or else by the system's."""
        return (datetime.fromtimestamp(unix, UTC).astimezone(self._zone).utcoffset() or timedelta()).total_seconds()


def _object(payload: bytes) -> dict[str, Any]:
    try:
        found = json.loads(payload)
    except (ValueError, RecursionError):
        found = None
    if not isinstance(found, dict):
        raise Malformed('is not a JSON object such as {"time": "2025-01-13T08:15:00", "temp": ...}')
    nested = {
        f"{outer}.{name}": value
        for outer, inner in found.items()
        if isinstance(inner, dict)
        for name, value in inner.items()
    }
    return found | nested


def _moment(when: Any) -> datetime:
    """From ISO 8601, or from seconds or milliseconds since 1970."""
    try:
        if isinstance(when, str) and not when.replace(".", "", 1).isdigit():
            moment = datetime.fromisoformat(when.strip())
            if UNIX[0] < (moment.replace(tzinfo=None) - EPOCH).total_seconds() < UNIX[1]:
                return moment
        for scale in (1, 1e3, 1e6, 1e9):
            if UNIX[0] < float(when) / scale < UNIX[1]:
                return datetime.fromtimestamp(float(when) / scale, UTC)
    except (TypeError, ValueError, OverflowError):
        pass
    raise Malformed("has a time that is neither like 2025-01-13T08:15:00 nor seconds since 1970")
