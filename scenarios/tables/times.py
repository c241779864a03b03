"""Time stamps in their common spellings."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import dateutil.parser
import numpy as np

from ...privacy import InputError
from ...privacy.checks import Array
from ...privacy.clock import DAY
from .cells import NUMERIC, TIMELIKE, Table, key
from .numbers import numbers

TIME_NAMES = re.compile(
    r"(time|timestamp|time_stamp|date|datetime|date_time|t|ts|epoch|seconds|minutes|hours?)(\W.*|_.*)?"
)
UNITS = {"s": 1, "min": 60, "h": 3600}
DATE = re.compile(r"(?:[^\W\d]+,? )?(\d{1,4})([-/.]) ?(\d{1,2})\2 ?(\d{1,4})[,T\s]*(.*)")
EPOCH = datetime(1970, 1, 1)


@dataclass(frozen=True)
class Times:
    """Seconds on a clock that never jumps, and what to add to them for the local wall clock."""

    seconds: Array
    offset: Array
    labels: list[str]


def time_columns(table: Table, named: str | None) -> list[int]:
    """The column of time stamps, or a date column and a time column, or none."""
    if named:
        return [table.find(named)]
    first = [next((row[j] for row in table.rows if row[j]), "") for j in range(len(table.header))]
    found = [
        j for j, cell in enumerate(first) if (TIMELIKE.match(cell) and not NUMERIC.fullmatch(cell)) or DATE.match(cell)
    ]
    found = found or [j for j, title in enumerate(table.header) if TIME_NAMES.fullmatch(key(title))]
    found.sort(key=lambda j: ":" in first[j])
    if len(found) > 2 or (len(found) == 2 and (":" in first[found[0]] or not re.match(r"\d+:", first[found[1]]))):
        raise InputError(f"{table.source}: {[table.header[j] for j in found]} all hold times; set time_column")
    return found


def read_times(
    table: Table,
    columns: list[int],
    groups: Sequence[str],
    *,
    day_first: bool | None,
    timezone: str | None,
    unit: str | None,
) -> Times:
    """`groups` says whose row each is, so that a repeated hour is told apart per room."""
    cells, j = [" ".join(row[j] for j in columns) for row in table.rows], columns[0]
    try:
        zone = ZoneInfo(timezone) if timezone else None
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(f"unknown timezone {timezone!r}; use a name such as 'Europe/Berlin'") from None
    if NUMERIC.fullmatch(cells[0]) and not DATE.match(cells[0]):
        stamps = _from_numbers(table, j, unit)
    else:
        stamps = _from_text(table, j, cells, day_first)
    seconds, offset, seen = np.empty(len(cells)), np.zeros(len(cells)), set()
    for i, stamp in enumerate(stamps):
        if zone and stamp.tzinfo is None:
            repeat = (groups[i], stamp) in seen
            seen.add((groups[i], stamp))
            local = stamp.replace(tzinfo=zone, fold=repeat)
            if local.astimezone(UTC).astimezone(zone).replace(tzinfo=None) != stamp:
                raise table.error(i, j, f"{cells[i]!r} does not exist in the timezone {timezone}")
            stamp = local
        elif zone:
            stamp = stamp.astimezone(zone)
        elif (stamp.tzinfo is None) != (stamps[0].tzinfo is None):
            raise table.error(i, j, "only some times carry an offset; set timezone for those that do not")
        offset[i] = (stamp.utcoffset() or timedelta()).total_seconds()
        seconds[i] = (stamp.replace(tzinfo=None) - EPOCH).total_seconds() - offset[i]
    return Times(np.round(seconds, 3), offset, cells)


def _from_numbers(table: Table, j: int, unit: str | None) -> list[datetime]:
    values = numbers(table, [j], None)[:, 0]
    for i in np.flatnonzero(~(np.abs(values) < 1e13)).tolist():
        raise table.error(i, j, f"{table.rows[i][j]!r} is not a time")
    stated = re.search(r"(?:^|[_(\[])(s|sec|seconds|min|minutes|h|hours?)[)\]]?$", key(table.header[j]))
    unit = unit or (stated and next(name for name in UNITS if name[0] == stated[1][0]))
    if unit and np.abs(values).max() * UNITS[unit] < 1e11:
        seconds = values * UNITS[unit]
    elif values.min() > 3e8 and (values.max() < 5e9 or values.min() > 3e11):  # Unix time, in s or ms
        return [datetime.fromtimestamp(v / (1000 if v > 3e11 else 1), UTC) for v in values]
    elif values.min() > 3e4 and values.max() < 7e4 and (values % 1).any():  # a spreadsheet's day numbers
        seconds = np.round((values - 25569) * DAY)
    else:
        raise table.error(0, j, f'{table.rows[0][j]!r} has no unit; set time_unit to "s", "min" or "h"')
    return [EPOCH + timedelta(seconds=value) for value in seconds.tolist()]


def _from_text(table: Table, j: int, cells: list[str], day_first: bool | None) -> list[datetime]:
    dates = {cell: DATE.fullmatch(cell) for cell in cells}
    loose = [found for found in dates.values() if found and len(found[1]) <= 2]
    if day_first is None and loose:
        if any(int(found[1]) > 12 or found[2] == "." for found in loose):
            day_first = True
        elif any(int(found[3]) > 12 for found in loose):
            day_first = False
        elif unclear := next((found for found in loose if int(found[1]) != int(found[3])), None):
            problem = f"{unclear[0]!r} may be day/month or month/day; set day_first to true or false"
            raise table.error(cells.index(unclear[0]), j, problem)
    parsed = {}
    for cell, found in dates.items():
        text = cell
        if found:
            year, month, day = int(found[1]), int(found[3]), int(found[4])
            if len(found[1]) <= 2:
                year, month, day = (day, month, year) if day_first else (day, year, month)
            text = f"{year + 2000 * (year < 100):04}-{month:02}-{day:02} {found[5]}"
        try:
            parsed[cell] = _parse(text)
        except (ValueError, OverflowError):
            raise table.error(cells.index(cell), j, f"{cell!r} is not a date and time") from None
    stamps = [parsed[cell] for cell in cells]
    if stamps[0].date() == EPOCH.date() and not dates[cells[0]]:  # times of day alone: a new day at each wrap
        days = np.cumsum([False, *(a - b > timedelta(hours=12) for a, b in zip(stamps, stamps[1:]))])  # noqa: RUF007
        stamps = [stamp + timedelta(days=int(day)) for stamp, day in zip(stamps, days)]
    return stamps


def _parse(text: str) -> datetime:
    # "GMT+8" means +08:00 to people but not to dateutil, and names such as CST are not unique.
    text = re.sub(r"(?:GMT|UTC)(?=[-+])| (?!AM|PM|UTC|GMT)[A-Z]{3,4}$", "", text.strip())
    try:
        return datetime.fromisoformat(re.sub(r" (?=[-+]\d\d:?\d\d$)", "", text))
    except ValueError:
        if not TIMELIKE.match(text):
            raise
        stamp: datetime = dateutil.parser.parse(text, default=EPOCH)
        return stamp
