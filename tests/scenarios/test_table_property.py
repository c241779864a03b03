"""One known table, saved in random combinations of forms, reads equal, at once or after following the advice."""

import csv
import io
import re
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dynveil.privacy import InputError
from dynveil.scenarios.spec.occupancy import OccupancySpec
from dynveil.scenarios.tables.counts import read_counts

ZONE = "Europe/Berlin"
STEP, ROWS = 1800, 14
STARTS = [
    datetime(2024, *when, tzinfo=UTC) for when in [(3, 4, 7), (3, 14, 20), (3, 30, 22), (10, 26, 22), (12, 31, 20)]
]
COUNTS = np.array([[0, 0, 1, 4, 4, 2, 0, 7, 7, 3, 12, 1, 0, 2], [3, 3, 2, 0, 1, 1, 5, 0, 0, 2, 6, 6, 1, 1]]).T
HOLE = 4  # the first room's value here repeats the one before


def written(*formats):
    return lambda time: [time.strftime(one) for one in formats]


def midnight_as_24(time):
    late = time.hour == time.minute == 0
    return [f"{time - timedelta(days=late):%Y-%m-%d} {'24:00' if late else f'{time:%H:%M}'}"]


def serial(time):
    return [(time.replace(tzinfo=None) - datetime(1899, 12, 30)) / timedelta(1)]


# Titles, how a time is written, and whether it has seconds.
STAMPS = {
    "ISO": (["time"], written("%Y-%m-%d %H:%M:%S"), True),
    "offsets": (["Timestamp"], lambda time: [time.isoformat()], True),
    "abbreviations": (["time"], written("%Y-%m-%d %H:%M:%S %Z"), True),
    "untitled": ([""], written("%Y-%m-%d %H:%M"), False),
    "day first": (["Date/Time"], written("%d/%m/%Y %H:%M"), False),
    "month first": (["when"], written("%m/%d/%Y %I:%M:%S %p"), True),
    "dots": (["Datum", "Uhrzeit"], written("%d.%m.%Y", "%H:%M:%S"), True),
    "month names": (["time"], written("%a, %d %b %Y %H:%M:%S"), True),
    "parts": (["Year", "Month", "Day", "Hour", "Minute"], lambda time: list(time.timetuple()[:5]), False),
    "date and hours": (["date", "hour"], lambda time: [f"{time:%Y%m%d}", time.hour + time.minute / 60], False),
    "compact": (["timestamp"], written("%Y%m%d%H%M"), False),
    "compact with T": (["timestamp"], written("%Y%m%dT%H%M%S"), True),
    "24:00": (["time"], midnight_as_24, False),
    "day numbers": (["time"], serial, True),
    **{f"Unix {k}": (["ts"], lambda time, k=k: [int(time.timestamp()) * 10**k], True) for k in (0, 3, 6, 9)},
}
NAMES = [("north", "south"), ("101", "102"), ("Büro", "Küche"), ("1.01", "1.10"), ("2-14", "2-15"), ("Кухня", "Зал")]

FORMS = st.fixed_dictionaries(
    {
        "start": st.sampled_from(STARTS),
        "stamps": st.sampled_from(list(STAMPS)),
        "names": st.sampled_from(NAMES),
        "room_title": st.sampled_from([None, None, None, "room", "id", "where"]),
        "by_room": st.booleans(),
        "jitter": st.sampled_from([0, 0, 20]),
        "newest_first": st.booleans(),
        "index": st.sampled_from([None, "", "No.", "Lfd. Nr.", "entry"]),
        "extra": st.sampled_from([None, "Total", "everyone", "co2", "weekday", "site", "note"]),
        "number": st.sampled_from(["{}", "{}.0", "{} persons"]),
        "missing": st.sampled_from([None, "", "unavailable", "#N/A", "-"]),
        "units": st.booleans(),
        "title": st.sampled_from([[], [["Head counts"], []], [["Exported", "2025-01-05"], ["Site", "A"], []]]),
        "footer": st.booleans(),
        "container": st.sampled_from([",", ";", "\t", "|", "xlsx"]),
        "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "code page"]),
        "quoted": st.booleans(),
    }
)


def rows_of(form):
    titles, spell, has_seconds = STAMPS[form["stamps"]]
    errors = np.random.default_rng(0).integers(0, form["jitter"] * has_seconds + 1, ROWS).tolist()
    times = [(form["start"] + timedelta(seconds=STEP * k + errors[k])).astimezone(ZoneInfo(ZONE)) for k in range(ROWS)]
    number = form["number"].replace(".", ",") if form["container"] == ";" else form["number"]
    cells = [[number.format(count) for count in row] for row in COUNTS]
    if form["missing"] is not None:
        cells[HOLE][0] = form["missing"]
    if form["room_title"]:
        header, units = [form["room_title"], "people"], ["", "persons"]
        rows = [(k, [name, cells[k][j]]) for j, name in enumerate(form["names"]) for k in range(ROWS)]
        rows.sort(key=lambda row: 0 if form["by_room"] else row[0])
    else:
        header, units, rows = list(form["names"]), ["persons"] * 2, list(enumerate(cells))
    extras = {"co2": lambda k: 400 + 7 * k, "weekday": lambda k: times[k].weekday(), "site": lambda k: "HQ"}
    extras["note"] = lambda k: "checked" * (k == 3)
    more = [extras.get(form["extra"], lambda k: int(COUNTS[k].sum()))] * bool(form["extra"])
    rows = [[*spell(times[k]), *row, *(extra(k) for extra in more)] for k, row in rows]
    top = [[*titles, *header, *[form["extra"]] * len(more)]] + [[""] * len(titles) + units] * form["units"]
    rows = rows[::-1] if form["newest_first"] else rows
    if form["index"] is not None:
        top = [[form["index"], *top[0]], *(["", *row] for row in top[1:])]
        rows = [[k + 1, *row] for k, row in enumerate(rows)]
    return form["title"] + top + rows + [["End of report"]] * form["footer"]


def save(form, path):
    if form["container"] == "xlsx":
        book = openpyxl.Workbook()
        for row in rows_of(form):
            book.active.append(row)
        return book.save(path)
    text = io.StringIO()
    quoting = csv.QUOTE_ALL if form["quoted"] else csv.QUOTE_MINIMAL
    csv.writer(text, delimiter=form["container"], quoting=quoting).writerows(rows_of(form))
    page = "cp1251" if "Зал" in form["names"] else "cp1252"
    path.write_bytes(text.getvalue().encode(form["encoding"].replace("code page", page)))


def answers(form):
    """What a user who knows the table would say to each piece of advice."""
    return {
        "set timezone": {"timezone": ZONE},
        "set day_first": {"day_first": form["stamps"] != "month first"},
        "set missing": {"missing": "hold"},
        "set room_column": {"room_column": form["room_title"] or "none"},
        "--column": {"column": ["people"] if form["room_title"] else list(form["names"])},
        "set header_row": {"header_row": len(form["title"]) + 1},
    }


@pytest.mark.slow
@settings(max_examples=300, derandomize=True, deadline=None, database=None)
@given(FORMS)
def test_any_combination_of_forms_reads_equal_or_is_refused_with_advice_that_works(tmp_path_factory, form):
    path = tmp_path_factory.getbasetemp() / "counts.dat"
    save(form, path)
    options, advice = {}, answers(form)
    while True:
        try:
            found = read_counts(OccupancySpec(file=str(path), **options))
            break
        except InputError as error:
            assert re.search(r"row \d+|column", str(error))
            asked = [words for words in advice if words in str(error)]
            assert asked, error
            for words in asked:
                options |= advice.pop(words)
    assert sorted(found.names) == sorted(form["names"]) and found.dt == STEP
    np.testing.assert_array_equal(found.counts[:, [found.names.index(name) for name in form["names"]]], COUNTS)
    zone = UTC if "Unix" in form["stamps"] and "timezone" not in options else ZoneInfo(ZONE)
    times = [(form["start"] + timedelta(seconds=STEP * k)).astimezone(zone) for k in range(ROWS)]
    assert found.clock.tolist() == [3600 * time.hour + 60 * time.minute for time in times]
    assert found.start == times[0].replace(tzinfo=None)
