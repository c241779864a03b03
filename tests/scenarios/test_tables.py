"""Every way of saving one table must read as the clean file does, and doubt must be named."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import openpyxl
import pytest

from dynveil.privacy import InputError
from dynveil.scenarios import run
from dynveil.scenarios.spec.schema import OccupancySpec
from dynveil.scenarios.tables import sources
from dynveil.scenarios.tables.counts import read_counts

TIMES = [datetime(2024, 3, 14, 22) + timedelta(minutes=30 * k) for k in range(8)]
COUNTS = np.array([[0, 3], [1, 2], [4, 2], [2, 0], [0, 0], [5, 1], [6, 12], [1, 1]])


def table(stamp="%Y-%m-%d %H:%M", sep=",", number="{}", header=("time", "Büro", "lab"), times=TIMES):
    spell = stamp if callable(stamp) else lambda time: time.strftime(stamp)
    rows = [header, *([spell(time), *map(number.format, row)] for time, row in zip(times, COUNTS))]
    return "".join(sep.join(row) + "\n" for row in rows)


@pytest.fixture
def read(tmp_path):
    def call(content, dt=None, **options):
        path = tmp_path / "counts.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_counts(OccupancySpec(file=str(path), **options), dt)

    return call


def assert_clean(found):
    np.testing.assert_array_equal(found.counts, COUNTS)
    np.testing.assert_array_equal(found.clock, (22 * 3600 + 1800 * np.arange(8)) % 86400)
    assert [name.lower() for name in found.names] == ["büro", "lab"] and found.dt == 1800 and not found.gaps


LINES = table().splitlines(keepends=True)
FORMS = {
    "clean": table(),
    "byte-order mark": table().encode("utf-8-sig"),
    "UTF-16": table(sep="\t").encode("utf-16"),
    "UTF-16 without a mark": table().encode("utf-16-le"),
    "Windows code page": table().replace("\n", "\r\n").encode("cp1252"),
    "old Mac line ends": table().replace("\n", "\r"),
    "semicolons and decimal commas": table(sep=";", number="{},0"),
    "a stated separator": "sep=;\n" + table(sep=";"),
    "tabs": table(sep="\t"),
    "quotes and padding": table(sep=", ", number='"{}"'),
    "a title": "Head counts, March\n\n" + table(),
    "a padded title": "Head counts,,\n,,\n" + table(),
    "empty rows": "\n" + table().replace("\n", "\n\n,,\n"),
    "trailing separators": table().replace("\n", ",\n"),
    "upper case": table().upper(),
    "newest first": LINES[0] + "".join(LINES[:0:-1]),
    "an index column": "".join(f"{k - 1 if k else ''},{line}" for k, line in enumerate(LINES)),
    "ISO": table("%Y-%m-%dT%H:%M:%S"),
    "an offset": table("%Y-%m-%d %H:%M +08:00"),
    "Zulu": table("%Y-%m-%dT%H:%M:%SZ"),
    "day first": table("%d/%m/%Y %H:%M"),
    "dots": table("%d.%m.%y %H:%M", sep=";"),
    "month first": table("%m/%d/%Y %I:%M %p"),
    "month names": table("%d %b %Y %H:%M"),
    "date and time apart": table("%Y-%m-%d,%H:%M", header=("date", "time", "Büro", "lab")),
    "time of day only": table("%H:%M"),
    "Unix time": table(lambda time: f"{time.replace(tzinfo=UTC).timestamp():.0f}"),
    "spreadsheet days": table(lambda time: f"{(time - datetime(1899, 12, 30)) / timedelta(1):.8f}"),
    "long": "time,room,count\n"
    + "".join(f"{time},{room},{n}\n" for time, row in zip(TIMES, COUNTS) for room, n in zip(("Büro", "lab"), row)),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_reads_as_the_clean_file(read, form):
    assert_clean(read(FORMS[form]))


def test_a_workbook_and_its_sheets(tmp_path):
    book, path = openpyxl.Workbook(), str(tmp_path / "counts.xlsx")
    for row in [["Head counts"], [], ["time", "Büro", "lab"], *([t, *r] for t, r in zip(TIMES, COUNTS.tolist()))]:
        book.active.append(row)
    book.save(path)
    assert_clean(read_counts(OccupancySpec(file=path)))
    book.create_sheet("April").append([1, 2])
    book.save(path)
    with pytest.raises(InputError, match="April.*set sheet"):
        read_counts(OccupancySpec(file=path))
    assert_clean(read_counts(OccupancySpec(file=path, sheet="sheet")))


def test_one_file_per_room_needs_its_column(tmp_path):
    files = [tmp_path / "Büro.csv", tmp_path / "lab.csv"]
    for path, column in zip(files, COUNTS.T):
        path.write_text("time,co2,people\n" + "".join(f"{t},412,{n}\n" for t, n in zip(TIMES, column)))
    with pytest.raises(InputError, match="--column.*co2, people"):
        read_counts(OccupancySpec(file=list(map(str, files))))
    assert_clean(read_counts(OccupancySpec(file=list(map(str, files)), column="People")))


@pytest.mark.parametrize("day", [(3, 31), (10, 27)], ids=["spring", "autumn"])
def test_a_change_of_the_clocks_is_neither_a_gap_nor_a_duplicate(read, day):
    start, zone = datetime(2024, *day, tzinfo=UTC) - timedelta(hours=1), ZoneInfo("Europe/Berlin")
    times = [(start + timedelta(minutes=30 * k)).astimezone(zone) for k in range(8)]
    for found in (read(table(datetime.isoformat, times=times)), read(table(times=times), timezone="Europe/Berlin")):
        np.testing.assert_array_equal(found.counts, COUNTS)
        assert not found.gaps and found.clock.tolist() == [3600 * time.hour + 60 * time.minute for time in times]


def test_resampling_both_ways(read):
    np.testing.assert_array_equal(read(table(), 3600, resample="max").counts, COUNTS.reshape(4, 2, 2).max(axis=1))
    np.testing.assert_array_equal(read(table(), 7200).counts, [[2, 2], [3, 4]])
    np.testing.assert_array_equal(read(table(), 900).counts, COUNTS.repeat(2, axis=0))


def test_a_gap_is_listed_and_filled_only_on_request(read):
    holed = "".join(LINES[:4] + LINES[6:])
    joined = read(holed)
    assert len(joined.counts) == 6 and joined.gaps[0]["missing_steps"] == 2 and "row 4" in joined.gaps[0]["after"]
    assert read(holed, gaps="hold").counts[3:5].tolist() == [[4, 2]] * 2
    assert not read(holed, gaps="zero").counts[3:5].any()
    with pytest.raises(InputError, match="row 5.*gap of 2 steps"):
        read(holed, gaps="error")


@pytest.mark.parametrize(
    ("content", "message", "option", "first_column"),
    [
        ("t,a\n03/04/2024 08:00,1\n03/04/2024 08:05,2\n", "row 2.*day_first", {"day_first": True}, [1, 2]),
        ("t,a\n08:00,1\n08:05,2\n08:05,3\n", "row 4.*row 3.*duplicates", {"duplicates": "last"}, [1, 3]),
        ("t,a,b\n08:00,1,0\n08:05,,0\n08:10,3,0\n", "row 3.*missing", {"missing": "hold"}, [1, 1, 3]),
        ("t,a\n08:00,1\n08:05,-1\n", "row 3.*negative", {"negative": "zero"}, [1, 0]),
        ("t,a\n08:00,1\n08:05,1.5\n", "row 3.*fractional", {"fractional": True}, [1, 1.5]),
        ('t,a\n08:00,1\n08:05,"1,000"\n', "row 3.*decimal", {"decimal": "."}, [1, 1000]),
        ("t,a,b,note\n08:00,1,0,\n08:05,2,0,ok\n", "row 3, column 'note'.*--column", {"column": "a"}, [1, 2]),
        ("t,a\n0,1\n5,2\n", "row 2.*time_unit", {"time_unit": "min"}, [1, 2]),
        ("t,a\n08:00,1\n08:05,1\n08:10,3\n08:17,3\n", "row 5.*set dt", {"dt": 600}, [1, 3]),
    ],
)
def test_doubt_names_the_row_and_the_option_that_settles_it(read, content, message, option, first_column):
    with pytest.raises(InputError, match=message):
        read(content)
    assert read(content, **option).counts[:, 0].tolist() == first_column


def test_fahrenheit_is_noticed(read):
    content, weather = "t,a,out\n08:00,1,41\n08:05,2,86\n", {"outdoor_column": "out"}
    with pytest.raises(InputError, match="row 3.*Fahrenheit.*temperature_unit"):
        read(content, **weather)
    np.testing.assert_allclose(read(content, temperature_unit="F", **weather).outdoor, [5, 30])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no rows"),
        ("t,a\n", "no rows"),
        ("08:00,1\n08:05,2\n", "row 1.*no header"),
        ("t,a\n08:00,1\n08:05,two\n08:10,1\n", "row 3, column 'a'.*'two'"),
        ("t,a\n08:00,1\n08:05,2,3\n08:10,1\n", "row 3.*3 cells"),
        ("t,a\n2024-02-28,1\n2024-02-30,1\n", "row 3.*not a date"),
        ("t,a,A\n08:00,1,1\n", "twice"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\0\0", "counts.csv"),
    ],
)
def test_a_broken_file_is_refused(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_a_file_beyond_the_limit_is_not_read(read, monkeypatch):
    monkeypatch.setattr(sources, "MAX_TABLE_BYTES", 50)
    with pytest.raises(InputError, match="size in bytes"):
        read(table())


def test_a_file_sets_the_zones_the_step_and_the_air_supply(tmp_path):
    (tmp_path / "counts.csv").write_text(table(number="{}0"), encoding="utf-8")
    result = run("office", occupancy=tmp_path / "counts.csv")
    assert result["inputs"][:2].tolist() == ["V_Büro", "V_lab"] and result["dt"] == 1800
    assert result["u_applied"][:, 2:4].min() > 10
