"""One column of time stamps, in any common spelling, as seconds on the wall clock."""

from __future__ import annotations

import re
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date, datetime

import numpy as np

from ...privacy.checks import Array
from ...privacy.clock import DAY
from .cells import Table, Unsettled
from .words import clean

EPOCH = date(1970, 1, 1)
ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(:\d\d(\.\d+)?)?Z?")
CLOCK = re.compile(
    r"[T\s,_]*(?P<h>\d+):(?P<m>[0-5]?\d)(?::(?P<s>[0-5]?\d(?:[.,]\d+)?))?(?!\d)"
    r" *(?:(?P<half>[AaPp])\.? ?[Mm]\b\.?|Uhr)?"
    r" *(?:(?:GMT|UTC)?(?P<sign>[-+\u2212])(?P<zh>\d\d?):?(?P<zm>\d\d)?(?![-/.\d]))? *(?P<name>Z\b|[A-Z]{3,5}\b)?"
    r"(?: *\[[\w/+-]+\]| *\(.*\)| *(?P<zone>[A-Z][a-z]+/[\w/]+))?(?P<rest>.*)"
)
NUMERIC_DATE = re.compile(r"(?:[^\W\d]+\.?,? )?(\d{1,4})([-/.]) ?(\d\d?)(?:\2 ?(\d{1,4}))?\.?(?:,? [^\W\d]+)?")
RESPELLINGS = (  # clocks with no colon
    (r"^(\d{4})(\d\d)(\d\d)[T _-](\d\d)(\d\d)?(\d\d)?(?![\d:])", lambda m: _iso(*m.groups("00"))),
    (r"(?<=[ T])(\d\d?)[.-](\d\d)(?:[.-](\d\d))?$", lambda m: ":".join(m.groups("00"))),
    (r"\b(\d\d?)h(\d\d)$", r"\1:\2"),
    (r"(?<![:\d])(\d\d?) ?([AaPp][Mm])$", r"\1:00 \2"),
    (r"^(\d{4}-\d\d-\d\d[T ]\d\d)$", r"\1:00"),
)
MONTHS = {"mär": "mar", "mrz": "mar", "mrt": "mar", "mai": "may", "mei": "may", "okt": "oct", "dez": "dec"}


@dataclass
class Stamps:
    """`wall` is seconds since 1970 on the writer's clock, and `offset` its stated UTC offset or NaN.

    `has` is "year" for full dates, "day" for dates with no year, "clock" for times of day, and "elapsed" for a
    duration. `zones` maps each zone name or abbreviation to the rows that carry it.
    """

    wall: Array
    offset: Array
    has: str
    how: str
    zones: dict[str, Array] = field(default_factory=dict)


def plain_stamps(wall: Array, has: str, how: str, offset: float = np.nan) -> Stamps:
    return Stamps(wall, np.full(len(wall), offset), has, how)


def read_stamps(table: Table, j: int) -> Stamps:
    """Read a column of text or `datetime64`. Dates and clocks repeat, so each distinct one is parsed once."""
    import pandas as pd

    column = table.columns[j]
    if column.dtype.kind == "M":
        for i in np.flatnonzero(np.isnat(column))[:1].tolist():
            raise table.error(i, j, "the time is missing")
        return Stamps(_seconds(column), table.offsets.get(j, np.full(len(column), np.nan)), "year", "dates and times")
    cells = table.text(j)
    if len(cells) > 1000 and ISO.fullmatch(cells[0]):
        with suppress(ValueError):
            parsed = pd.to_datetime(cells, format="ISO8601", cache=False)
            if not parsed.hasnans and str(parsed.tz) in ("None", "UTC"):
                wall = _seconds(parsed.tz_localize(None).to_numpy())
                return plain_stamps(wall, "year", "dates and times", 0 if parsed.tz else np.nan)
    codes, distinct = pd.factorize(cells)  # a long table has each stamp once per room
    texts = distinct.tolist()
    if any(":" not in cell[:13] and _respelled(cell) != cell for cell in table.sample(j)):
        texts = list(map(_respelled, texts))
    cuts = [len(cell) if (k := cell.find(":")) < 0 else k - 2 if k > 2 else 0 for cell in texts]
    day_codes, days = pd.factorize(np.array([cell[:k] for cell, k in zip(texts, cuts)], dtype=object))
    clock_codes, clocks = pd.factorize(np.array([cell[k:] for cell, k in zip(texts, cuts)], dtype=object))
    day_codes, clock_codes = day_codes[codes], clock_codes[codes]

    def refuse(rows: Array) -> Exception:
        cell = table.cell(i := int(rows.argmax()), j)
        return table.error(i, j, f"{cell!r} is not a date and time" if cell else "the time is missing")

    found = [_clock(clean(text)) for text in clocks]
    if None in found:
        raise refuse(clock_codes == found.index(None))
    seconds, offset, names, rests = zip(*filter(None, found))
    if any(rests):  # the date, or its year, follows the clock
        day_codes, days = pd.factorize(days[day_codes] + " " + np.array(rests, dtype=object)[clock_codes])
    days = [clean(text).strip(" ,_@-").removesuffix("T").removesuffix(" at") for text in days]
    wall, stamps = np.array(seconds)[clock_codes], None
    if all(not day or (day.isdigit() and len(day) < 4) for day in days) and "" not in clocks:
        wall += np.array([100 * 3600.0 * int(day or 0) for day in days])[day_codes]  # hours may pass 99
        stamps = Stamps(wall, np.array(offset)[clock_codes], "clock", "times of day")
    else:
        numbers, has, how = _days(table, j, days, day_codes, simulated=max(seconds) == DAY or "  " in texts[0].strip())
        if (bad := np.isnan(numbers[day_codes]) | (wall > DAY)).any():
            raise refuse(bad)
        stamps = Stamps(numbers[day_codes] * DAY + wall, np.array(offset)[clock_codes], has, how)
    stamps.zones = {name: (np.array(names) == name)[clock_codes] for name in set(names) if name}
    return stamps


def _seconds(column: Array) -> Array:
    return np.asarray(column.astype("M8[us]").astype(np.int64) / 1e6)


def _iso(*parts: str) -> str:
    return "{}-{}-{} {}:{}:{}".format(*parts)


def _respelled(cell: str) -> str:
    for pattern, replacement in RESPELLINGS:
        cell = re.sub(pattern, replacement, cell.strip())
    return cell


def _clock(text: str) -> tuple[float, float, str, str] | None:
    """Seconds since midnight, the offset or NaN, the zone's name, and what follows them."""
    if not text:
        return 0.0, np.nan, "", ""
    if not (found := CLOCK.fullmatch(text)):
        return None
    hour, offset, name = int(found["h"]), np.nan, found["zone"] or found["name"] or ""
    if found["half"] and hour <= 12:
        hour = hour % 12 + 12 * (found["half"] in "Pp")
    if found["sign"]:
        offset, name = (3600 * int(found["zh"]) + 60 * int(found["zm"] or 0)) * (1 if found["sign"] == "+" else -1), ""
    elif name in ("Z", "UTC", "GMT"):
        offset, name = 0, ""
    seconds = 3600 * hour + 60 * int(found["m"]) + float((found["s"] or "0").replace(",", "."))
    return seconds, offset, name, found["rest"].strip()


def _days(table: Table, j: int, texts: list[str], codes: Array, simulated: bool) -> tuple[Array, str, str]:
    """Each date's days since 1970 or NaN, whether the dates have a year, and how they were read."""
    texts = [re.sub(r"^(\d{4})(\d\d)(\d\d)$|^(\d+)年(\d+)月(\d+)日$", _dashed, text) for text in texts]
    matches = [NUMERIC_DATE.fullmatch(text) for text in texts]
    loose = {k: found for k, found in enumerate(matches) if found and len(found[1]) <= 2}
    years_first = _years_first(table, j, list(loose.values()))
    day_first = bool(loose) and not years_first and _day_first(table, j, loose, codes, simulated)
    parts: list[tuple[int | None, int, int] | None] = []
    for text, found in zip(texts, matches):
        if not found:
            parts.append(_named_month(text))
        elif len(found[1]) > 2 or years_first:
            parts.append((int(found[1]), int(found[3]), int(found[4] or 1)))
        else:
            month, day = (found[3], found[1]) if day_first else (found[1], found[3])
            parts.append((int(found[4]) if found[4] else None, int(month), int(day)))
    dated = any(part and part[0] is not None for part in parts)
    nominal = 1972 if (None, 2, 29) in parts else 1970
    numbers = np.full(len(parts), np.nan)
    for k, part in enumerate(parts):
        if part and (part[0] is not None) == dated:
            year = nominal if part[0] is None else part[0] + 2000 * (part[0] < 100)
            with suppress(ValueError):
                numbers[k] = (date(year, *part[1:]) - EPOCH).days
    order = "year first" if years_first else "day first" if day_first else "month first"
    return numbers, "year" if dated else "day", f"dates with the {order}" if loose else "dates and times"


def _dashed(found: re.Match[str]) -> str:
    return "-".join(filter(None, found.groups()))


def _stated_order(table: Table, j: int) -> str:
    """The first letter of a format such as DD/MM/YYYY in a column's title or under it: "d", "m", "y" or none."""
    stated = re.search(
        r"\b(y+(?=\Wm+\Wd)|[dt]+(?=\Wm+\b)|m+(?=\Wd+\b))", f"{table.header[j]} {table.habits.units.get(j)}".lower()
    )
    return stated[0][0].replace("t", "d") if stated else ""


def _years_first(table: Table, j: int, dates: list[re.Match[str]]) -> bool:
    """Whether 24-03-14 starts with its year: by its title, or since only its last part changes."""
    if table.habits.options.day_first is not None or any(len(found[4] or "") != 2 for found in dates):
        return False
    only_last_changes = len({found.group(1, 3) for found in dates}) == 1 < len({found[4] for found in dates})
    return only_last_changes or _stated_order(table, j) == "y"


def _day_first(table: Table, j: int, dates: dict[int, re.Match[str]], codes: Array, simulated: bool) -> bool:
    habits, stated = table.habits, _stated_order(table, j)
    if habits.options.day_first is not None:
        return habits.options.day_first
    if any(int(found[1]) > 12 for found in dates.values()):
        day_first = True
    elif any(int(found[3]) > 12 or (simulated and not found[4]) for found in dates.values()):
        day_first = False  # EnergyPlus writes month/day, with no year
    elif stated in ("d", "m") or any(found[2] == "." for found in dates.values()):
        day_first = stated != "m"
    else:
        for k in (k for k, found in dates.items() if int(found[1]) != int(found[3])):
            cell = table.cell(i := int(np.argmax(codes == k)), j)
            raise table.error(
                i, j, f"{cell!r} may be day/month or month/day; set day_first to true or false", Unsettled
            )
        return False
    habits.settle(day_first=day_first)
    return day_first


def _named_month(text: str) -> tuple[int | None, int, int] | None:
    import dateutil.parser

    text = re.sub(r"[^\W\d]{3,}\.?", lambda word: MONTHS.get(short := word[0][:3].casefold(), short), text)
    defaults = datetime(1972, 1, 1), datetime(1976, 3, 3)  # two show which parts the text lacks
    try:
        one, other = (dateutil.parser.parse(text, default=day, ignoretz=True) for day in defaults)
    except (ValueError, OverflowError):
        return None
    if (one.month, one.day) != (other.month, other.day) or one.hour or one.minute:
        return None
    return one.year if one.year == other.year else None, one.month, one.day
