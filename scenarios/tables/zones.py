"""From the wall clock to a clock that never jumps: midnights, time zones and changes of the clocks."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np

from ...privacy import InputError
from ...privacy.checks import Array
from ...privacy.clock import DAY, HOUR
from .stamps import Stamps

# fmt: off
ABBREVIATIONS = {
    "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2, "EET": 2, "EEST": 3, "MSK": 3, "SAST": 2,
    "SGT": 8, "HKT": 8, "AWST": 8, "JST": 9, "KST": 9, "ACST": 9.5, "ACDT": 10.5, "AEST": 10, "AEDT": 11, "NZST": 12,
    "NZDT": 13, "NST": -3.5, "NDT": -2.5, "AST": -4, "ADT": -3, "EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7,
    "MDT": -6, "PST": -8, "PDT": -7, "AKST": -9, "AKDT": -8, "HST": -10,
}
# fmt: on
SHARED = {"CST", "BST", "AST", "PST"}  # each also names a zone elsewhere, which has no summer time

Refusal = Callable[[int, str], InputError]


def zone_named(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(f"unknown timezone {name!r}; use a name such as 'Europe/Berlin'") from None


def newest_first(wall: Array) -> bool:
    steps = np.diff(wall)
    return bool((steps < 0).sum() > (steps > 0).sum())


def unwrapped(stamps: Stamps, groups: Sequence[Array]) -> Array:
    """Times of day start a new day at each midnight, and dates with no year a new year after December."""
    period, jump = (DAY, DAY / 2) if stamps.has == "clock" else (365 * DAY, 300 * DAY)
    wall = stamps.wall.copy()
    for rows in groups:
        rows = rows[::-1] if newest_first(wall[rows]) else rows
        wall[rows[1:]] += period * np.cumsum(np.diff(wall[rows]) < -jump)
    return wall


def localized(stamps: Stamps, groups: Sequence[Array], timezone: str | None, refuse: Refusal) -> tuple[Array, Array]:
    """Seconds since 1970 in UTC, and the local offsets. These are NaN where nothing tells them.

    `groups` holds each room's rows, so that the repeated hour is told apart per room.
    """
    wall, offset = stamps.wall, stamps.offset.copy()
    zone = zone_named(timezone) if timezone else None
    if stamps.has != "year":
        return wall - np.nan_to_num(offset), offset
    for name, rows in stamps.zones.items():
        if "/" in name:
            offset[rows] = _offsets(wall, rows, groups, zone_named(name), refuse)[rows]
        elif zone and not np.isnan(own := _own_offset(name, zone, wall[rows][0])):
            offset[rows] = own
        elif name in ABBREVIATIONS and not (name in SHARED and rows.all() and not zone):
            offset[rows] = ABBREVIATIONS[name] * HOUR
        elif not zone and not rows.all():
            raise refuse(int(rows.argmax()), f"is in the zone {name}, which is not known; set timezone")
    naive = np.isnan(offset)
    if zone is None:
        if naive.any() and not naive.all():
            problem = "differs from the first row in carrying an offset or not; set timezone for those that do not"
            raise refuse(int((naive != naive[0]).argmax()), problem)
        return (wall, offset) if naive.all() else (wall - offset, offset)
    if naive.any():
        offset[naive] = _offsets(wall, naive, groups, zone, refuse)[naive]
    seconds = wall - offset
    return seconds, offset if naive.all() else offsets_at(seconds, zone)


def offsets_at(seconds: Array, zone: ZoneInfo) -> Array:
    import pandas as pd

    utc = pd.DatetimeIndex(np.round(seconds).astype("M8[s]"))
    return np.asarray((utc.tz_localize("UTC").tz_convert(zone).tz_localize(None) - utc).total_seconds())


def _own_offset(name: str, zone: ZoneInfo, wall: float) -> float:
    """What an abbreviation means in this zone, in winter or in summer."""
    for days in (0, -120, 120):
        moment = (datetime(1970, 1, 1) + timedelta(days, float(wall))).replace(tzinfo=zone)
        if moment.tzname() == name:
            return (moment.utcoffset() or timedelta()).total_seconds()
    return np.nan


def _offsets(wall: Array, wanted: Array, groups: Sequence[Array], zone: ZoneInfo, refuse: Refusal) -> Array:
    import pandas as pd

    whole = np.round(wall)  # a spreadsheet's 02:59:59.995 is 03:00
    local = pd.DatetimeIndex(whole.astype("M8[s]"))

    def offsets(index: pd.DatetimeIndex, ambiguous: object) -> Array:
        utc = index.tz_localize(zone, ambiguous=ambiguous, nonexistent="NaT").tz_convert(None)
        return np.array((index - utc).total_seconds())

    offset = offsets(local, "NaT")
    unclear = np.isnan(offset)
    one, other = (offsets(local[unclear], np.full(unclear.sum(), summer)) for summer in (True, False))
    offset[unclear], later = np.maximum(one, other), offset.copy()
    later[unclear] = np.minimum(one, other)
    for i in np.flatnonzero(np.isnan(offset) & wanted)[:1].tolist():
        raise refuse(i, f"does not exist in the timezone {zone.key}")
    for rows in groups if unclear.any() else ():
        rows = rows[::-1] if newest_first(whole[rows]) else rows
        hourly = len(rows) > 2 and bool(np.median(np.diff(whole[rows])) > 0.8 * HOUR)
        twice = rows[unclear[rows] & wanted[rows]]
        for night in np.unique(whole[twice] // (7 * DAY)):
            these = twice[whole[twice] // (7 * DAY) == night]
            second = these[_second_pass(whole[these], hourly, these, refuse)]
            offset[second] = later[second]
    return offset


UNORDERED = "came twice that night, and the rows are in no order that tells which is which; sort them or add offsets"


def _second_pass(wall: Array, hourly: bool, rows: Array, refuse: Refusal) -> Array:
    """Which of the rows in the repeated hour belong to its second pass."""
    steps = np.diff(wall, prepend=-np.inf)
    back = steps < 0
    if back.sum() > 1:
        raise refuse(rows[back.argmax()], UNORDERED)
    if back.any():
        return np.asarray(np.cumsum(back) > 0)
    return np.asarray(steps < HOUR / 2 if hourly else steps == 0)  # rows sorted by the wall clock come in pairs
