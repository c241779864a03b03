"""Just enough of the IDF format to find a building's zones and people, and to set up a run."""

from __future__ import annotations

import re
from dataclasses import dataclass
from datetime import date
from pathlib import Path

from ....privacy import InputError, checks

WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
REPLACED = ("runperiod", "timestep", "simulationcontrol")
CALENDAR = ("runperiodcontrol:daylightsavingtime", "runperiodcontrol:specialdays")
REPORTING = ("output:", "outputcontrol:", "utilitycost:", "lifecyclecost:", "environmentalimpactfactors", "fuelfactors")
OUTDOOR_CO2 = 400.0  # ppm
HEAT_PER_PERSON = 120.0  # W, in a zone for which the file has no People


@dataclass(frozen=True)
class Entry:
    """One object: its class in lower case, its fields, and its text with the blank lines before it."""

    kind: str
    fields: tuple[str, ...]
    text: str

    def field(self, position: int) -> str:
        return self.fields[position] if position < len(self.fields) else ""


class Idf:
    def __init__(self, path: Path) -> None:
        raw = checks.readable_file(path).read_bytes()
        try:
            text = raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        except UnicodeDecodeError:
            text = raw.decode("latin-1")
        if text.lstrip().startswith("{"):
            raise InputError(f"{path}: is epJSON. Convert it to an IDF with EnergyPlus's ConvertInputFormat")
        self.entries = []
        for piece in re.findall(r"[^;]*;|[^;]+", re.sub(r"!.*", "", re.sub(r"\r\n?", "\n", text))):
            kind, *fields = (field.strip() for field in piece.removesuffix(";").split(","))
            self.entries.append(Entry(kind.lower(), tuple(fields), piece))
        self.zones = tuple(entry.field(0) for entry in self.of("zone"))
        if not self.zones:
            raise InputError(f"{path}: has no Zone object, so it is not the IDF of a building")

    def of(self, *kinds: str) -> list[Entry]:
        return [entry for entry in self.entries if entry.kind in kinds]

    def people(self, zone: str) -> list[str]:
        """EnergyPlus's names for the People of a zone. One on a list, or on several spaces, gets a name for each."""
        spaces = [e.field(0) for e in self.of("space") if e.field(1).lower() == zone.lower()]
        lists = {e.field(0).lower(): {name.lower() for name in e.fields[1:]} for e in self.of("zonelist", "spacelist")}
        names = []
        for entry in self.of("people"):
            name, place = entry.field(0), entry.field(1).lower()
            if place in map(str.lower, spaces) or (place == zone.lower() and len(spaces) < 2):
                names.append(name)
            elif place == zone.lower() or zone.lower() in lists.get(place, ()):
                names += [f"{space} {name}" for space in spaces or [zone]]
            else:
                names += [f"{space} {name}" for space in spaces if space.lower() in lists.get(place, ())]
        return names

    def first_space(self, zone: str) -> str:
        """Where to put added gains, so that EnergyPlus does not split and rename them."""
        return next((e.field(0) for e in self.of("space") if e.field(1).lower() == zone.lower()), zone)

    def for_run(self, zones: tuple[str, ...], first: date, last: date, per_hour: int, co2: bool) -> str:
        """The file for one run from `first` to `last`, with no reports. Every kept line keeps its number.

        The counts know no daylight saving and no holidays, so neither the file's nor the weather's are kept.
        """
        dropped = [*REPLACED, *CALENDAR, "runperiod:customrange"]
        tracks_co2 = any(entry.field(0).lower() == "yes" for entry in self.of("zoneaircontaminantbalance"))
        if co2 and not tracks_co2:
            dropped.append("zoneaircontaminantbalance")
        kept = [
            "\n" * entry.text.count("\n") if entry.kind in dropped or entry.kind.startswith(REPORTING) else entry.text
            for entry in self.entries
        ]
        control = next(iter(self.of("simulationcontrol")), Entry("", (), ""))
        period = next(iter(self.of("runperiod")), Entry("", (), ""))
        dates = [part for day in (first, last) for part in (day.month, day.day, day.year)]
        added = [
            _object("SimulationControl", *map(control.field, range(3)), "No", "Yes", *control.fields[5:]),
            _object("RunPeriod", "dynveil", *dates, WEEKDAYS[first.weekday()], "No", "No", "No", *period.fields[11:13]),
            _object("Timestep", per_hour),
            _object("Schedule:Constant", "dynveil zero", "", 0),
            _object("Schedule:Constant", "dynveil activity", "", HEAT_PER_PERSON),
        ]
        if co2 and not tracks_co2:
            added.append(_object("Schedule:Constant", "dynveil co2", "", OUTDOOR_CO2))
            added.append(_object("ZoneAirContaminantBalance", "Yes", "dynveil co2"))
        for i, zone in enumerate(zones):
            place = self.first_space(zone), "dynveil zero"
            added.append(_object("OtherEquipment", heater(i), "None", *place, "EquipmentLevel", 0, "", "", 0, 0, 0))
            if not self.people(zone):
                added.append(_object("People", visitors(i), *place, "People", 0, "", "", 0.3, "", "dynveil activity"))
        return "".join(kept) + "\n" + "\n".join(added) + "\n"


def heater(zone: int) -> str:
    return f"dynveil heat {zone}"


def visitors(zone: int) -> str:
    return f"dynveil people {zone}"


def _object(*fields: object) -> str:
    return ",".join(map(str, fields)) + ";"
