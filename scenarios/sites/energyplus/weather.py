"""Outdoor temperature and sun from an EPW file, at EnergyPlus's own steps."""

from __future__ import annotations

import math
from collections.abc import Iterable
from datetime import date
from pathlib import Path

import numpy as np

from ....privacy import InputError, checks
from ....privacy.checks import Array

HEADER_LINES = 8
DRY_BULB, GLOBAL_HORIZONTAL = 6, 13  # fields of a record
MISSING = (99.9, 9999.0)


class Weather:
    """The records of each `(month, day)`. As in EnergyPlus, the file's years are ignored."""

    def __init__(self, path: Path) -> None:
        self.path = path
        lines = checks.readable_file(path).read_bytes().removeprefix(b"\xef\xbb\xbf").splitlines()
        if len(lines) < HEADER_LINES or not lines[0].upper().startswith(b"LOCATION"):
            raise InputError(f"{path}: is not an EPW weather file, which starts with LOCATION and 7 more header lines")
        if b"," not in lines[0].partition(b";")[0]:
            raise InputError(f"{path}: its fields must be separated by commas, with decimal points in the numbers")
        self.days: dict[tuple[int, int], list[tuple[float, float]]] = {}
        self.per_day, last = 24, (0, 0)
        for number, line in enumerate(lines[HEADER_LINES - 1 :], HEADER_LINES):
            fields = line.split(b",")
            try:
                if number == HEADER_LINES:
                    self.per_day *= int(fields[2])
                elif line.strip():
                    day = int(fields[1]), int(fields[2])
                    if day != last and day in self.days:  # a second year
                        break
                    last = day
                    self.days.setdefault(day, []).append(_readings(fields))
            except (ValueError, IndexError):
                raise InputError(f"{path}, line {number}: is cut short or has text where a number belongs") from None

    def covered(self, dates: Iterable[date]) -> int:
        """How many of these days, from the first on, the file holds in full."""
        whole = [len(self.days.get((day.month, day.day), ())) == self.per_day for day in dates]
        return [*whole, False].index(False)

    def at(self, dates: list[date], per_hour: int) -> Array:
        """A row per step: degrees Celsius as EnergyPlus interpolates them, and W/m2 on the horizontal."""
        if (count := self.covered(dates)) < len(dates):
            raise InputError(
                f"{self.path}: the weather file is too short. The run needs {len(dates)} days from "
                f"{dates[0]:%d %B}, but it has no full record of {dates[count]:%d %B}"
            )
        records = np.array([record for day in dates for record in self.days[day.month, day.day]])
        ends = np.arange(1, len(records) + 1) * 24 / self.per_day
        hours = np.arange(1, len(dates) * 24 * per_hour + 1) / per_hour
        outdoor, sun = records.T
        if not (good := outdoor < MISSING[0]).any():
            raise InputError(f"{self.path}: has no outdoor temperature for the days of the run")
        # EnergyPlus repeats the last good temperature, and starts from the end of the first day.
        outdoor = outdoor[np.maximum.accumulate(np.where(good, np.arange(len(good)), good.argmax()))]
        outdoor = np.interp(hours, np.append(0, ends), np.append(outdoor[self.per_day - 1], outdoor))
        sun = np.interp(hours, ends - 12 / self.per_day, np.where(sun < MISSING[1], sun, 0))
        return np.column_stack([outdoor, sun])


def _readings(fields: list[bytes]) -> tuple[float, float]:
    outdoor, sun = float(fields[DRY_BULB]), float(fields[GLOBAL_HORIZONTAL])
    if not math.isfinite(outdoor + sun):
        raise ValueError
    return outdoor, sun
