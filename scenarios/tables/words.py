"""What a single title or cell says about itself. Roles are decided elsewhere, from these and a column's content."""

from __future__ import annotations

import re
import unicodedata
from functools import lru_cache


def _set(text: str) -> frozenset[str]:
    return frozenset(word.replace("~", " ") for word in text.split())


MISSING = {""} | _set(
    "na n/a n.a. n.a #n/a #na #nv nan -nan nat <na> null (null) \\n none nil - -- --- ---- \u2013 \u2014 ? . missing "
    "unavailable unknown undefined offline error err invalid bad fault timeout no~data nodata no~value not~available "
    "n/d k.a. (blank) (empty) #value! #div/0! #ref! #num! #name? #null! #wert!"
)
SWITCHES = "false/true off/on no/yes closed/open unoccupied/occupied vacant/occupied inactive/active clear/detected"
OFF_AND_ON = [tuple(pair.split("/")) for pair in [*SWITCHES.split(), "falsch/wahr"]]
TRUTH = {word: float(on) for pair in OFF_AND_ON for on, word in enumerate(pair)}
FAULT = re.compile(
    r"(?<!\bno )\b(?:(?:comms? ?)?fail(?:ed|ure)?|faulty?|err(?:or)?|loss|lost|time ?out|offline|invalid|bad|stale|"
    r"unreliable|uncertain|questionable|disconnected|(?:over|under) ?(?:range|flow)|out of (?:service|range)|"
    r"no (?:data|response|reading|sensor|signal|comms?)|not connected|fehler|storung|ausfall)\b"
)
PEOPLE = _set(
    "people person persons pers pers. personen personnes personas pax ppl p occupant occupants occupancy occ count "
    "counts headcount heads anzahl belegung presence visitors attendees participants guests"
)
UNIT = re.compile(
    r"(?:[°º]|deg(?:rees?)?[ _]?)[cfk]?|[cfk℃℉]|celsius|fahrenheit|kelvin|% ?(?:rh)?|percent|pp[mb]|lu?x|dba?|dbm|"
    r"[kmg]?(?:wh?|j|va)(?:/m[2²])?|[hk]?pa|m?bar|psi|m?v|ma|hz|rpm|cfm|btu(?:/h)?|[mµμu]g/m[3³]|"
    r"(?:[mck]?m|m[3³]|l|kg)(?:/(?:s|min|h))?|m[2²]"
)
FORMAT = re.compile(r"(?:(?:y{2,4}|m{1,3}|d{1,2}|h{1,2}|s{1,2}|jjjj|tt)(?:[-/.: t]+|$))+|utc|local|iso ?8601|ts|rn")
OTHER_UNITS = _set("- # 1 min sec unit units number integer int float bool text string smp avg")

STAMP = _set("timestamp datetime zeitstempel zeitpunkt horodatage tijdstip epoch unixtime")
DATE = _set("date datum fecha dato")
CLOCK = _set("time zeit uhrzeit heure hora tijd tid ora czas")
TIME_UNITS = {
    **dict.fromkeys(_set("ms millis milliseconds"), "ms"),
    **dict.fromkeys(_set("s sec secs second seconds"), "s"),
    **dict.fromkeys(_set("min mins minute minutes"), "min"),
    **dict.fromkeys(_set("h hr hrs hour hours"), "h"),
    **dict.fromkeys(_set("d days"), "d"),
}
TIME_QUALIFIERS = {*TIME_UNITS} | _set("stamp utc gmt local iso unix of day and elapsed sample log us ns cet")
PARTS = {
    "year": _set("year yr yyyy jahr annee ano jaar"),
    "month": _set("month mon mo monat mois mes maand"),
    "day": _set("day dd dy dom day~of~month dayofmonth tag jour dia dag"),
    "yearday": _set("doy day~of~year dayofyear yday julian~day"),
    "hour": _set("hour hours hr hh hour~of~day hourofday hour~ending stunde heure hora uur"),
    "minute": _set("minute minutes min mi minuto minuut"),
    "second": _set("second seconds sec ss sekunde"),
}
EDGES = dict.fromkeys(_set("start starts begin beginning from von beginn anfang debut checkin check~in"), "start")
EDGES |= dict.fromkeys(_set("end ends ending stop to until finish bis ende fin checkout check~out"), "end")
NUMBERED = _set("id no nr num number index idx")
CALENDAR = _set("weekday dow wday dayofweek wochentag weekend holiday workday week kw quarter dst timezone tz offset")
INDEX = _set("step timestep k tick index idx row rownum unnamed no nr n num number record rec seq sample obs line lfd")
ROOM = _set("room zone space location area raum salle sala ruimte")
IDENTIFIER = _set("id uuid guid entity sensor device serial mac code name point tag channel node meter account")
VALUE = _set("value state reading val wert")
STATUS = _set("status quality flag flags reliability qc valid validity")
GOOD = _set("ok good online normal valid")
BAD = _set("down disabled null unknown unavailable missing suspect cancelled canceled declined")
OF_THE_ROW = _set("trend data point value sensor reading code booking is")
STATES = _set("heat heating cool cooling idle auto standby") | set(TRUTH)
GUESTS = _set("attendees participants guests teilnehmer party")
PLACE = _set("building site floor level")
QUANTITY = _set("variable quantity metric measurement parameter property field signal type")
REMARK = _set("note notes comment comments remark remarks status quality flag valid unit units capacity version")
TOTAL = _set(
    "total totals subtotal sum summe gesamt insgesamt totaal totale somme suma all overall mean average avg "
    "mittelwert median max maximum min minimum"
)
SENSED = _set("temp temperature temperatur co2 humidity rh voc tvoc illuminance kwh ppm rssi voltage setpoint damper")
MEASURED = SENSED | _set("lux pressure power energy kw battery valve flow wind solar radiation noise outdoor light")

NUMBER = re.compile(
    r"'?([-+\u2212]?(?:\d+(?:[\s'\u2019]\d{3}(?!\d))*(?:[.,]\d+)*[.,]?|[.,]\d+)(?:[eE][-+]?\d+)?)\s*(\D.*)?", re.ASCII
)
TIMELIKE = re.compile(
    r"(?:[^\W\d]{2,9}\.?,? )?(?:"
    r"\d{4}([-/.]) ?\d\d?\1 ?\d\d?(?!\d)|\d\d?([-/.]) ?\d\d?\2 ?(?:\d{4}|\d\d)(?!\d)|\d{4}年"  # 2024-03-14, 14.3.24
    r"|\d{1,4}(?:\.|st|nd|rd|th)?[-/ ]?[^\W\d]{3,9}\.?,?[-/ ]?\d{2,4}|[^\W\d]{3,9}\.? +\d\d?\w{0,2},? \d{4}"  # 14 Mar
    r"|(?:\d\d?[-/.]\d\d?\.? +|\d\d? +|\d\d?[- ][^\W\d]{3,9} +)?\d{1,3}:\d\d"  # 08:00, with or without a day
    r"|[^\W\d]{3,9} +\d\d? \d\d?:\d\d|\d{8}[T _-]\d\d|\d\d? ?[AaPp][Mm]$|\d\d?h\d\d$)"
)


def key(name: str) -> str:
    """A name without its letter case, accents' encoding, and style of spacing."""
    return re.sub(r"[\s_-]+", "_", unicodedata.normalize("NFKC", name).strip().casefold())


def clean(cell: str) -> str:
    """A cell without padding, invisible characters, or the `="..."` that keeps a spreadsheet from converting it."""
    if not cell.isascii():
        cell = re.sub("[\u00a0\u202f\u2009]", " ", re.sub("[\u200b\u200e\u200f\ufeff]", "", cell))
    cell = cell.strip()
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell


@lru_cache(maxsize=4096)
def words(title: str) -> tuple[str, ...]:
    """The words of a title, in lower case and without accents. `RoomID` has two."""
    spaced = unicodedata.normalize("NFKD", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", title))
    return tuple(re.findall(r"[^\W_]+", "".join(c for c in spaced if not unicodedata.combining(c)).casefold()))


def is_unit(text: str) -> bool:
    return bool(UNIT.fullmatch(text.casefold())) or text.casefold() in PEOPLE


def is_unit_cell(cell: str) -> bool:
    """Whether a cell could stand in a row of units under the header."""
    bracketed = cell[:1] in "[(" and cell[-1:] in "])"
    return bracketed or is_unit(cell) or cell.casefold() in OTHER_UNITS or bool(FORMAT.fullmatch(cell.casefold()))


def unit_in(title: str) -> str:
    """The unit that ends a title, as in `Outdoor (°F)` or `co2__ppm`."""
    found = re.search(r"\[([^\]]+)\]|\(([^)]+)\)$|__(\w+)$|[ _]([°%]\w*|deg_?\w|ppm|kwh?|lux)$", title, re.IGNORECASE)
    unit = next(part for part in found.groups() if part) if found else ""
    return unit if is_unit(unit) or ("__" in title and not unit.isdigit()) else ""


def is_number(cell: str) -> bool:
    found = NUMBER.fullmatch(cell)
    return bool(found and (not found[2] or is_unit(found[2]))) and not TIMELIKE.match(cell)


def is_fault(cell: str) -> bool:
    """Whether a cell holds a logger's excuse for a reading, such as `Comm Fail` or `Err 5`."""
    return not cell[:1].isdigit() and len(words(cell)) <= 4 and bool(FAULT.search(" ".join(words(cell))))


def kind_of(cell: str) -> str:
    """One of "blank", "time", "number" and "word"."""
    if cell.casefold() in MISSING:
        return "blank"
    if TIMELIKE.match(cell):
        return "time"
    return "number" if is_number(cell) or cell.casefold() in TRUTH else "word"


def time_title(title: str) -> str | None:
    """Whether a title names a "stamp", a "date" or a "clock" and nothing else. `arrival time` names none."""
    found = set(words(re.sub(r"\(.*\)|\[.*\]", "", title))) - TIME_QUALIFIERS
    if not found or not found <= STAMP | DATE | CLOCK:
        return None
    if found & STAMP or (found & DATE and found & CLOCK) or "stamp" in words(title):
        return "stamp"
    return "date" if found & DATE else "clock"


def mentions_time(title: str) -> bool:
    return not (STAMP | DATE | CLOCK).isdisjoint(words(title)) or words(title) in (("t",), ("ts",), ("when",))


def part_title(title: str) -> str | None:
    """The part of a date or time that a title names, if any."""
    if re.fullmatch(rf"(?:day|date)(?:{'|'.join(NUMBERED)})|tagnr", "".join(words(title))):
        return "day"
    return next((part for part, titles in PARTS.items() if " ".join(words(title)) in titles), None)


def edge_title(title: str) -> str | None:
    """Whether a title names the "start" or the "end" of an interval."""
    return next((EDGES[word] for word in (*words(title), " ".join(words(title)[:2])) if word in EDGES), None)


def index_title(title: str) -> bool:
    found = set(words(title)) - {"0"}
    return found <= INDEX | {"id"} or found in ({"time", "step"}, {"s", "no"}, {"sr", "no"})


def room_title(title: str) -> bool:
    found = re.fullmatch(r"(\w+?)(?:id|name|no|nr|number|nummer|code)?", "".join(words(title)))
    return bool(found and found[1] in ROOM)


def identifier_title(title: str) -> bool:
    found = words(title)
    named = set(found) - NUMBERED
    return bool(found) and (found[-1] in ("id", "uuid", "name") or set() < named <= IDENTIFIER | PLACE | QUANTITY)


def quantity_title(title: str) -> bool:
    """Whether a title heads the names of what was measured, as `variable` does."""
    named = set(words(title)) - {"name"}
    return bool(named & QUANTITY) and named <= QUANTITY | {"sensor"}


def value_title(title: str) -> bool:
    """Whether a title says only that its column holds values, as `Object Value` does."""
    return bool(VALUE & set(words(title))) and set(words(title)) <= VALUE | IDENTIFIER | {"object", "present"}
