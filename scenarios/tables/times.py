"""Find the columns that hold the time, and read them as one: stamps, numbers, or parts in several columns."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...privacy import InputError
from ...privacy.checks import Array
from ...privacy.clock import DAY, HOUR
from .cells import Table, remembered
from .numbers import numbers
from .stamps import Stamps, plain_stamps, read_stamps
from .words import MISSING, NUMBERED, TIME_UNITS, edge_title, index_title, mentions_time, part_title, time_title, words
from .zones import localized, offsets_at, unwrapped, zone_named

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
    columns: tuple[int, ...]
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
            most = SERIAL[0] if part == "day" and words(title)[-1] in NUMBERED else RANGES[part]
            if not ((values < 0) | (values > most)).any():
                found[part] = j
    for part, needs in (("minute", "hour"), ("second", "minute")):  # alone, these are as likely a minimum and a floor
        if needs not in found:
            found.pop(part, None)
    return found


def time_columns(table: Table, taken: Collection[int]) -> list[int]:
    """The columns that together give the time. `taken` columns are known to hold something else."""
    named = table.habits.options.time_column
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
    if stamps:
        return _only(table, stamps)
    dates, clocks = _only(table, dates), _only(table, clocks)
    counted = [j for j in free if table.kind(j) == "number" and j not in (*dates, *parts.values())]
    counted = [j for j in counted if _counts_time(table, j, alone=not (dates or clocks or parts))]
    if absolute := [j for j in counted if np.nanmin(numbers(table, j), initial=np.inf) > UNIX[0]]:
        return chosen or [min(absolute, key=lambda j: edge_title(table.header[j]) == "end")]
    day = dates or [parts[part] for part in ("year", "month", "day", "yearday") if part in parts]
    if not dates and not {"day", "yearday"} & set(parts):
        day = []
    clock = clocks or [parts[part] for part in ("hour", "minute", "second") if part in parts]
    counted = counted if clock else _only(table, counted)
    if counted and not clocks and not dates and not (day and (clock or not _rises(numbers(table, counted[0])))):
        return chosen or counted[:1]
    return day + (clock or counted) or chosen or []


def _only(table: Table, columns: list[int]) -> list[int]:
    """Of several columns of times, the one that a known export means, or the start of an interval."""
    edges = [edge_title(table.header[j]) for j in columns]
    meant = [j for j in columns if table.header[j] in ("_time", "last_updated")]
    meant = meant or [j for j, edge in zip(columns, edges) if edge == "start" and "end" in edges]
    if len(columns) > 1 and len(meant) != 1:
        titles = [table.title(j) for j in columns]
        raise InputError(f"{table.source}: {titles} all hold times; set time_column to the one that you mean")
    return meant or columns


def _rises(values: Array) -> bool:
    return len(np.unique(values)) > len(values) / 2 or bool((np.diff(values) >= 0).all())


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
    cells = table.sample(j) if time_title(title := table.header[j]) == "date" or part_title(title) == "day" else []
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
    hinted = hinted or (large and edge_title(title) is not None)
    if not alone or not (hinted or large) or (index_title(title) and not large):
        return False
    steps = np.diff(numbers(table, j))
    return bool((hinted and large) or max((steps >= 0).sum(), (steps <= 0).sum()) >= 0.9 * len(steps))


def timed_rows(table: Table, columns: tuple[int, ...]) -> Table:
    """The table without the few rows that have no time at all."""
    try:
        if columns:
            wall_clock(table, columns)
    except InputError:
        labels = map(table.labels, columns)
        blank = np.all([np.array([name.casefold() in MISSING for name in names])[codes] for codes, names in labels], 0)
        if not 0 < blank.sum() <= max(2, len(table) / 10) or (blank.all() and table.habits.ended):
            raise
        table.note(f"{blank.sum():,} rows have no time and were left out, from row {table.lines[blank][0]} on.")
        return table.where(~blank)
    return table


@remembered
def wall_clock(table: Table, columns: tuple[int, ...]) -> Stamps:
    """The time that the columns give together, before any time zone is applied."""
    unit = table.habits.options.time_unit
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
        return _with_unix_offsets(table, day)
    clock = pieces[0] if clock is day else clock
    if len(pieces) > 2 or clock.has != "clock" or day.has == "clock":
        titles = [table.title(j) for j in columns]
        raise InputError(f"{table.source}: {titles} are not one date and one time of day; set time_column")
    return _with_unix_offsets(table, Stamps(day.wall + clock.wall, clock.offset, day.has, day.how, clock.zones))


def _with_unix_offsets(table: Table, stamps: Stamps) -> Stamps:
    """Where local times pass a change of the clocks, a column of Unix times beside them tells their offsets."""
    for column in table.columns if stamps.has == "year" and np.isnan(stamps.offset[0]) else ():
        if column.dtype.kind in "if" and (scale := _unix_scale(column[0])):
            apart = stamps.wall - column * scale
            offset = np.round(apart / 900) * 900
            if (np.abs(apart - offset) <= 60).all() and 0 < np.ptp(offset) <= HOUR and abs(offset[0]) <= 14 * HOUR:
                return replace(stamps, offset=offset)
    return stamps


def _unix_scale(value: float) -> float | None:
    return next((10.0**-k for k in (0, 3, 6, 9) if UNIX[0] < value * 10.0**-k < UNIX[1]), None)


def spread_hours(table: Table, columns: tuple[int, ...]) -> None:
    """Simulators number their steps and give only the hour. Equal runs of rows then divide each hour."""
    stamps = wall_clock(table, columns)
    counters = [j for j, title in enumerate(table.header) if "step" in title.casefold() and index_title(title)]
    if not counters or table.kind(columns[-1]) != "number" or (stamps.wall % HOUR).any():
        return
    sizes = np.diff(np.flatnonzero(np.diff(stamps.wall, prepend=np.nan)), append=len(table))
    if np.ptp(sizes) == 0 and sizes[0] > 1 and len(set(table.text(counters[0])[: sizes[0]])) == sizes[0]:
        stamps.wall = stamps.wall + np.arange(len(table)) % sizes[0] * HOUR / sizes[0]
        table.note(f"each hour has {sizes[0]} numbered rows, which were taken as equal steps of it.")


def read_times(table: Table, columns: tuple[int, ...], stamps: Stamps, groups: Sequence[Array]) -> Times:
    """Put `stamps` on a clock that never jumps. `groups` holds the rows of each room."""
    if stamps.has in ("clock", "day"):
        stamps = replace(stamps, wall=unwrapped(stamps, groups))
    timezone = table.habits.options.timezone
    seconds, offset = localized(stamps, groups, timezone, lambda i, problem: table.time_error(i, columns, problem))
    zoned = not np.isnan(offset[0])
    return Times(np.round(seconds, 3), np.nan_to_num(offset), columns, stamps.has == "year", zoned, stamps.how)


def local_offsets(seconds: Array, times: Sequence[Times], timezone: str | None) -> Array:
    """The offset from UTC at each of the `seconds`: by the time zone, or else that of the latest row of any table."""
    if timezone and times[0].dated:
        return offsets_at(seconds, zone_named(timezone))
    if not (stated := [own for own in times if own.offset.any()]):
        return np.zeros(len(seconds))
    at, offset = np.concatenate([own.seconds for own in stated]), np.concatenate([own.offset for own in stated])
    order = np.argsort(at, kind="stable")
    return np.asarray(offset[order][np.maximum(np.searchsorted(at[order], seconds, side="right") - 1, 0)])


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
        raise table.error(i, j, f"{table.label(list(parts.values()), i)!r} is not a date and time")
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
    scale = _unix_scale(middle)
    if scale and (unit in (None, "s", "ms") or middle * UNITS[unit or "s"] > 1e11):
        stamps = plain_stamps(values * scale, "year", "Unix times", 0)
    elif unit in (None, "d") and SERIAL[0] < middle < SERIAL[1] and ((values % 1).any() or _is_day_number(table, j)):
        stamps = plain_stamps(np.round((values - SERIAL_EPOCH) * DAY), "year", "a spreadsheet's day numbers")
    elif unit:
        table.habits.settle(time_unit=unit)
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
