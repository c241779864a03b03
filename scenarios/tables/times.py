"""Find the columns that hold the time, and read them as one: stamps, numbers, or parts in several columns."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from ...privacy import InputError
from ...privacy.checks import Array
from ...privacy.clock import DAY, HOUR
from ..spec.occupancy import ReadOptions
from .cells import Table
from .numbers import numbers
from .stamps import Stamps, plain_stamps, read_stamps
from .words import TIME_UNITS, index_title, mentions_time, part_title, time_title, words
from .zones import localized, unwrapped

UNITS = {"ms": 1e-3, "s": 1, "min": 60, "h": HOUR, "d": DAY}
RANGES = {"year": 2200, "month": 12, "day": 366, "yearday": 366, "hour": 24, "minute": 60, "second": 60}
UNIX = (3e8, 5e9)  # seconds, from 1979 to 2128
SERIAL = (3e4, 7e4)  # a spreadsheet's day numbers, from 1982 to 2091
SERIAL_EPOCH = 25569


@dataclass(frozen=True)
class Times:
    """Seconds on a clock that never jumps, and what to add to them for the local wall clock.

    The times are `dated` if they have a year, and `zoned` if their offsets are known. With no `columns` they
    count rows.
    """

    seconds: Array
    offset: Array
    columns: list[int]
    dated: bool = False
    zoned: bool = False
    how: str = ""


def time_parts(table: Table, taken: Collection[int] = ()) -> dict[str, int]:
    """The columns whose title names a part of a date or time, and whose numbers fit it."""
    found: dict[str, int] = {}
    for j, title in enumerate(table.header):
        part = part_title(title)
        if part and part not in found and j not in taken and table.kind(j) == "number":
            values = numbers(table, j)
            if not ((values < 0) | (values > RANGES[part])).any():
                found[part] = j
    for part, needs in (("minute", "hour"), ("second", "minute")):  # alone, these are as likely a minimum and a floor
        if needs not in found:
            found.pop(part, None)
    return found


def time_columns(table: Table, named: str | None, taken: Collection[int] = ()) -> list[int]:
    """The columns that together give the time. `taken` columns are known to hold something else."""
    free = [j for j in range(len(table.header)) if j not in taken]
    chosen = table.find_all(named) if named else None
    if chosen is not None and len(chosen) != 1:
        return chosen
    shapes = {j: _shape(table, j) for j in free if table.kind(j) == "time" or _is_day_number(table, j)}
    stamps, dates, clocks = ([j for j in shapes if shapes[j] == shape] for shape in ("stamp", "date", "clock"))
    parts = time_parts(table, taken)
    if chosen:
        if chosen[0] not in (*dates, *clocks, *parts.values()):
            return chosen
        stamps, dates, clocks = [], *(chosen if chosen[0] in kind else kind[:1] for kind in (dates, clocks))
    if len(stamps) > 1 or (not stamps and max(len(dates), len(clocks)) > 1):
        titles = [table.title(j) for j in stamps or dates + clocks]
        raise InputError(f"{table.source}: {titles} all hold times; set time_column to the one that you mean")
    if stamps:
        return stamps
    counted = [j for j in free if table.kind(j) == "number" and j not in (*dates, *parts.values())]
    counted = [j for j in counted if _counts_time(table, j, alone=not (dates or clocks or parts))]
    if absolute := [j for j in counted if np.nanmin(numbers(table, j), initial=np.inf) > UNIX[0]]:
        return chosen or absolute[:1]
    day = dates or [parts[part] for part in ("year", "month", "day", "yearday") if part in parts]
    if not dates and not {"day", "yearday"} & set(parts):
        day = []
    clock = clocks or [parts[part] for part in ("hour", "minute", "second") if part in parts]
    if not clock and len(counted) > 1:
        titles = [table.title(j) for j in counted]
        raise InputError(f"{table.source}: {titles} all hold times; set time_column to the one that you mean")
    if counted and not clocks and not dates and not (day and clock):
        return chosen or counted[:1]
    return day + (clock or counted) or chosen or []


def _shape(table: Table, j: int) -> str:
    """Whether a column holds a "date", a "clock" or both, which is a "stamp"."""
    cells = table.sample(j)
    if table.kind(j) == "number" or all(re.fullmatch(r"[^:]{6,}[ T]00:00(:00(\.0+)?)?", cell) for cell in cells):
        return "date"
    if all(re.match(r"\d+(:\d\d|h\d\d| ?[AaPp][Mm])(?!.*\d[-/.]\d+[-/.]\d)", cell) for cell in cells[:3]):
        return "clock"
    return "stamp" if any(re.search(r":|\d{8}[T _-]\d|\d[ T]\d\d?([.h-]\d\d|$| ?[AP]M)", c) for c in cells) else "date"


def _is_day_number(table: Table, j: int) -> bool:
    """Whether a column titled as a date holds 20240314 or a spreadsheet's 45365."""
    cells = table.sample(j) if time_title(table.header[j]) == "date" else []
    return bool(cells) and all(re.fullmatch(r"[3-6]\d{4}|(19|20)\d{6}", cell) for cell in cells)


def _counts_time(table: Table, j: int, alone: bool) -> bool:
    """Whether a column of numbers is a time: by a title that says so, or by a hint and values that keep rising."""
    title = table.header[j]
    if time_title(title):
        return True
    named = words(title)
    hinted = mentions_time(title) or (named[:1] in (("t",), ("ts",), ("elapsed",)) and _stated_unit(table, j))
    hinted = hinted or (len(named) == 1 and len(named[0]) > 3 and named[0] in TIME_UNITS and named[0] != "second")
    large = all(len(cell.partition(".")[0]) >= 10 or re.fullmatch(r"4\d{4}(\.\d+)?", cell) for cell in table.sample(j))
    if not alone or not (hinted or large) or (index_title(title) and not large):
        return False
    steps = np.diff(numbers(table, j))
    return bool((hinted and large) or max((steps >= 0).sum(), (steps <= 0).sum()) >= 0.9 * len(steps))


def wall_clock(table: Table, columns: Sequence[int], unit: str | None) -> Stamps:
    """The time that the columns give together, before any time zone is applied."""
    parts = {part: j for part, j in time_parts(table).items() if j in columns}
    whole = [j for j in columns if j not in parts.values()]
    if len(columns) == 1 and (unit or "hour" not in parts) and not {"day", "yearday"} & set(parts):
        whole, parts = list(columns), {}
    values = {part: _complete(table, j) for part, j in parts.items()}
    pieces = [_from_parts(table, parts, values)] if {"day", "yearday"} & set(parts) else []
    for j in sorted(whole, key=lambda j: not _is_day_number(table, j) and table.kind(j) != "time"):
        if table.kind(j) != "number":
            pieces.append(read_stamps(table, j))
        else:
            pieces.append(_time_of_day(table, j, unit) if pieces else _from_numbers(table, j, unit))
    if "hour" in parts:
        seconds = values["hour"] * HOUR + values.get("minute", 0) * 60 + values.get("second", 0)
        pieces.append(plain_stamps(seconds, "clock", "hours"))
    day, clock = sorted(pieces, key=lambda piece: piece.has == "clock")[0], pieces[-1]
    if len(pieces) == 1:
        return day
    clock = pieces[0] if clock is day else clock
    if len(pieces) > 2 or clock.has != "clock" or day.has == "clock":
        titles = [table.title(j) for j in columns]
        raise InputError(f"{table.source}: {titles} are not one date and one time of day; set time_column")
    return Stamps(day.wall + clock.wall, clock.offset, day.has, day.how, clock.zones)


def read_times(
    table: Table, columns: list[int], stamps: Stamps, groups: Sequence[Array], options: ReadOptions
) -> Times:
    """Put `stamps` on a clock that never jumps. `groups` holds the rows of each room."""

    def refuse(i: int, problem: str) -> InputError:
        return table.error(i, columns[0], f"{label(table, columns, i)!r} {problem}")

    if stamps.has in ("clock", "day"):
        stamps.wall = unwrapped(stamps, groups)
    seconds, offset = localized(stamps, groups, options.timezone, refuse)
    zoned = not np.isnan(offset[0])
    return Times(np.round(seconds, 3), np.nan_to_num(offset), columns, stamps.has == "year", zoned, stamps.how)


def label(table: Table, columns: Sequence[int], i: int) -> str:
    """A row's time as it was written."""
    return " ".join(table.cell(i, j) for j in columns)


def _complete(table: Table, j: int) -> Array:
    values = numbers(table, j)
    for i in np.flatnonzero(np.isnan(values))[:1].tolist():
        raise table.error(i, j, "the time is missing")
    return values


def _calendar(year: Array, month: Array, day: Array) -> Array:
    """Seconds since 1970, or NaN for a date that does not exist."""
    months = ((year - 1970) * 12 + month - 1).astype(np.int64).astype("M8[M]")
    days = months.astype("M8[D]") + (day - 1).astype(np.int64)
    exists = (month >= 1) & (month <= 12) & (days.astype("M8[M]") == months)
    return np.where(exists, days.astype(np.int64) * DAY, np.nan)


def _from_parts(table: Table, parts: dict[str, int], values: dict[str, Array]) -> Stamps:
    part = "day" if "day" in parts and "month" in parts else max({"day", "yearday"} & set(parts))
    j, day, one = parts[part], values[part], np.ones(len(table))
    leap = "month" in parts and ((values["month"] == 2) & (day == 29)).any()
    year = values.get("year", one * (1972 if leap else 1970))
    year = year + 2000 * (year < 100)
    if "month" in parts and part == "day":
        wall = _calendar(year, values["month"], day)
    else:
        wall = _calendar(year, one, one) + (day - (day.min() > 0)) * DAY
    for i in np.flatnonzero(np.isnan(wall))[:1].tolist():
        raise table.error(i, j, f"{label(table, list(parts.values()), i)!r} is not a date and time")
    return plain_stamps(wall, "year" if "year" in parts else "day", "parts in several columns")


def _stated_unit(table: Table, j: int) -> str | None:
    if table.header[:2] == ["step", "time"] and any(title.startswith("y_released:") for title in table.header):
        return "s"  # the log.csv of a run
    return TIME_UNITS.get(table.habits.units.get(j, "").casefold()) or TIME_UNITS.get(("", *words(table.header[j]))[-1])


def _time_of_day(table: Table, j: int, unit: str | None) -> Stamps:
    """Numbers beside a date: in a stated unit, as a fraction of a day, or as 0830."""
    values, unit = _complete(table, j), unit or _stated_unit(table, j)
    if unit or (values.max() <= 1 and (values % 1).any()):
        return plain_stamps(np.round(values * UNITS[unit or "d"]), "clock", "")
    if 100 <= values.max() <= 2400 and (values % 100 < 60).all() and not (values % 1).any():
        return plain_stamps(values // 100 * HOUR + values % 100 * 60, "clock", "")
    raise table.error(0, j, f'{table.cell(0, j)!r} has no unit; set time_unit to "s", "min" or "h"')


def _from_numbers(table: Table, j: int, unit: str | None) -> Stamps:
    values = _complete(table, j)
    middle = float(np.median(values))
    if not unit and (compact := _compact(table, j, values, middle)):
        return compact
    unit = unit or _stated_unit(table, j)
    scale = next((10.0**-k for k in (0, 3, 6, 9) if UNIX[0] < middle * 10.0**-k < UNIX[1]), None)
    if scale and (unit in (None, "s", "ms") or middle * UNITS[unit or "s"] > 1e11):
        stamps = plain_stamps(values * scale, "year", "Unix times", 0)
    elif unit in (None, "d") and SERIAL[0] < middle < SERIAL[1] and ((values % 1).any() or _is_day_number(table, j)):
        stamps = plain_stamps(np.round((values - SERIAL_EPOCH) * DAY), "year", "a spreadsheet's day numbers")
    elif unit:
        stamps = plain_stamps(values * UNITS[unit], "elapsed", f"numbers in {unit}")
    else:
        raise table.error(0, j, f'{table.cell(0, j)!r} has no unit; set time_unit to "s", "min" or "h"')
    for i in np.flatnonzero((np.abs(stamps.wall) > 1e11) | ((stamps.has == "year") & (stamps.wall < 1e8)))[:1].tolist():
        raise table.error(i, j, f"{table.cell(i, j)!r} is not a time")
    return stamps


def _compact(table: Table, j: int, values: Array, middle: float) -> Stamps | None:
    """Stamps such as 2024031408. Ten digits are also a Unix time, but from these years only one after 2032."""
    digits = len(f"{middle:.0f}")
    if digits not in (8, 10, 12, 14) or (values % 1).any() or np.abs(values).max() > 1e15:
        return None
    for century, size in ((0, digits), (2000, digits + 2)):
        if size > 14 or (century and (digits == 8 or (digits == 10 and middle < 2e9))):
            break
        full = values.astype(np.int64) * 10 ** (14 - size) + century * 10**10
        year, (month, day, hour, minute, second) = full // 10**10, (full // 10**k % 100 for k in (8, 6, 4, 2, 0))
        wall = _calendar(year, month, day) + hour * HOUR + minute * 60 + second
        bad = np.isnan(wall) | (hour > 24) | (minute > 59) | (second > 59)
        if 1990 <= np.median(year) <= 2100 and bad.mean() <= 0.1:
            for i in np.flatnonzero(bad)[:1].tolist():
                raise table.error(i, j, f"{table.cell(i, j)!r} is not a date and time")
            return plain_stamps(wall, "year", "dates and times in digits alone")
    return None
