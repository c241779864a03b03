"""Tables whose columns, times or cells are not what they first seem."""

import subprocess
import sys
import zipfile
from datetime import datetime, time, timedelta

import numpy as np
import openpyxl
import pandas as pd
import pytest

from dynveil.privacy import InputError
from dynveil.scenarios import load_scenario
from dynveil.scenarios.spec.occupancy import OccupancySpec
from dynveil.scenarios.tables.counts import read_counts

TIMES = [f"2024-03-14 08:{minute:02}" for minute in (0, 15, 30, 45)]
A, B = [1, 3, 3, 0], [2, 2, 0, 5]
BOTH = {"a": A, "b": B}


def table(header, *columns):
    return header + "\n" + "".join(",".join(map(str, row)) + "\n" for row in zip(*columns))


def long(header, rooms, seconds=("", "")):
    rows = zip(rooms, seconds, (A, B))
    return header + "\n" + "".join(f"{room},{t}{s},{n}\n" for room, s, counts in rows for t, n in zip(TIMES, counts))


@pytest.fixture
def read(tmp_path):
    def call(content, dt=None, **options):
        if isinstance(content, str):
            (tmp_path / "counts").write_text(content, encoding="utf-8")
        else:
            content.save(tmp_path / "counts")
        return read_counts(OccupancySpec(file=str(tmp_path / "counts"), **options), dt)

    return call


def rooms(found):
    return dict(zip(found.names, found.counts.T.tolist()))


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (table("#,time,a,b", range(1, 5), TIMES, A, B), BOTH),
        (table("time,ID,floor,a,b", TIMES, range(501, 505), [2] * 4, A, B), BOTH),
        (table("time,a,b,Total", TIMES, A, B, np.add(A, B)) + "Total,7,9,16\n", BOTH),
        (table("year,month,day,hour,a,b", [2024] * 4, [3] * 4, [14] * 4, range(4), A, B), BOTH),
        (table("time,a,b\nhh:mm,persons,persons", TIMES, A, B), BOTH),
        (table("time,a,b\n,-,-", TIMES, A, B), BOTH),
        (table('"time","a","b"', ['"1"', '"2"', '"3"', '"4"'], TIMES, A, B), BOTH),
        (table(",101,1.2.03", TIMES, A, B), {"101": A, "1.2.03": B}),
        (table("time,Power lab,second", TIMES, A, B), {"Power lab": A, "second": B}),
        (table("time,Total", TIMES, A), {"Total": A}),
        (long("id,time,people", ("007", "08")), {"007": A, "08": B}),
        (long("sensor_id,time,people", "12", (":01", ":04")), {"1": A, "2": B}),
    ],
)
def test_only_counts_become_rooms(read, content, expected):
    found = read(content)
    assert rooms(found) == expected and found.notes[0].startswith("Read ")


@pytest.mark.parametrize(
    ("content", "message", "options"),
    [
        (table("Zeile,time,a,b", range(1, 5), TIMES, A, B), "'Zeile' rises by one.*such as a, b", {}),
        (table("time,both,a,b", TIMES, np.add(A, B), A, B), "'both' is the sum.*such as a, b", {}),
        (table("time,a,b,Total", TIMES, A, B, [9, 9, 8, 9]), "'Total' is titled as a total.*--column", {}),
        (table("time,a,b,c (ppm)", TIMES, A, B, [41, 42, 40, 45]), "is a measurement.*--column", {}),
        (table("time,a,b,c", TIMES, A, B, [410, 420, 400, 450]), "'c' is never below.*--column", {}),
        (table("time,a,b,c", TIMES, A, B, [""] * 4), "'c' is empty", {"missing": "zero"}),
    ],
)
def test_a_column_in_doubt_is_refused_until_the_counts_are_named(read, content, message, options):
    with pytest.raises(InputError, match=message):
        read(content, **options)
    assert rooms(read(content, column=["a", "b"])) == BOTH


@pytest.mark.parametrize("seconds", [("", ""), (":01", ":04")])
def test_advice_on_a_long_table_drops_no_room(read, seconds):
    content = long("x,time,people", "12", seconds)
    with pytest.raises(InputError, match="set room_column to 'x'") as refusal:
        read(content, 900, column="people")
    assert "duplicates" not in str(refusal.value)
    assert rooms(read(content, 900, room_column="x")) == {"1": A, "2": B}


def test_a_table_with_a_row_per_quantity(read):
    rows = [f"{t},{room},people,{n}\n{t},{room},temp,20.5\n" for room in BOTH for t, n in zip(TIMES, BOTH[room])]
    with pytest.raises(InputError, match="--column.*people, temp"):
        read("time,room,variable,value\n" + "".join(rows))
    assert rooms(read("time,room,variable,value\n" + "".join(rows), column="people")) == BOTH


@pytest.mark.parametrize(
    ("stamps", "step", "first"),
    [
        ([" 12/31  23:00:00", " 12/31  24:00:00", " 01/01  01:00:00", " 01/01  02:00:00"], 3600, 23),
        ([2024031422, 2024031423, 2024031500, 2024031501], 3600, 22),
        ([f"2023-10-29 02:{minute} {zone}" for zone in ("CEST", "CET") for minute in ("00", "30")], 1800, 2),
        ([f"Thu Mar 14 08:{minute}:00 2024" for minute in ("00", "15", "30", "45")], 900, 8),
        (["07:59:58", "08:15:03", "08:29:57", "08:45:01"], 900, 8),
    ],
    ids=["EnergyPlus", "compact", "abbreviations", "ctime", "jitter"],
)
def test_stamps(read, stamps, step, first):
    found = read(table("time,a", stamps, A))
    assert (rooms(found), found.dt, found.clock[0], found.gaps) == ({"a": A}, step, 3600 * first, [])


def test_newest_first_across_the_repeated_hour(read):
    stamps = [f"2023-10-29 0{hour}:{minute}" for hour in (3, 2, 2, 1) for minute in ("30", "00")]
    assert rooms(read(table("time,a", stamps, range(7, -1, -1)), timezone="Europe/Berlin")) == {"a": list(range(8))}


@pytest.mark.parametrize("step", [899, 899.995, 901])
def test_a_drifting_clock_neither_merges_nor_invents_rows(read, step):
    found = read(table("time_s,a", step * np.arange(1000), np.arange(1000) % 4), 900)
    assert rooms(found) == {"a": [0, 1, 2, 3] * 250} and not found.gaps


def test_numbered_steps_divide_their_hour(read):
    found = read(table("timestep,month,day,hour,a", range(1, 5), [1] * 4, [1] * 4, [8, 8, 9, 9], A))
    assert rooms(found) == {"a": A} and found.dt == 1800


@pytest.mark.parametrize("gaps", ["join", "hold"])
@pytest.mark.parametrize(
    "stamps", [("07:00:00", "08:01:11", "08:06:02", "09:10:40"), ("07:00", "08:00", "08:05", "09:10")]
)
def test_a_reading_holds_until_the_next_and_counts_by_its_time(read, stamps, gaps):
    found = read(table("time,a", stamps, [0, 6, 0, 3]), 900, gaps=gaps)
    assert rooms(found) == {"a": [0, 0, 0, 0, 2, 0, 0, 0, 1]} and not found.gaps


def test_a_held_gap_takes_the_last_reading_not_the_last_mean(read):
    content = table("time,a", ["08:00", "08:05", "08:10", "08:15", "08:20", "09:00"], [3, 3, 3, 6, 0, 1])
    assert rooms(read(content, 900, gaps="hold")) == {"a": [3, 2, 0, 0, 1]}


@pytest.mark.parametrize("row", range(4))
@pytest.mark.parametrize("year", ["2042", "2023", "0224"])
def test_a_mistyped_year_is_named(read, row, year):
    stamps = [year + stamp[4:] if k == row else stamp for k, stamp in enumerate(TIMES)]
    with pytest.raises(InputError, match=f"row {row + 2}.*{year}.*correct its date"):
        read(table("time,a", stamps, A), gaps="hold")


def test_a_gap_far_longer_than_the_table_is_not_filled(read):
    with pytest.raises(InputError, match="row 4.*steps would be made up"):
        read(table("time,a", [*TIMES[:2], *(stamp.replace("24", "42") for stamp in TIMES[2:])], A), gaps="zero")


def test_a_million_empty_rows_are_skipped(read):
    assert rooms(read("time,a\n08:00,1\n" + "\n" * 1_000_000 + "08:15,2\n")) == {"a": [1, 2]}


def test_units_words_and_thousands_in_cells(read):
    content = table("time,a,out", TIMES, ["1 200", "unavailable", "3 persons", "1'000"], ["41 °F"] * 4)
    found = read(content, missing="hold", outdoor_column="out")
    assert rooms(found) == {"a": [1200, 1200, 3, 1000]} and found.outdoor.tolist() == [5] * 4
    with pytest.raises(InputError, match='row 2.*set decimal to ","'):
        read("time;a\n08:00;1.200\n08:15;7\n")


def workbook(*rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    return book


def test_a_workbook_with_a_date_and_a_time_and_a_far_cell(read):
    book = workbook(["Date", "Time", "a"], *([datetime(2024, 3, 14), time(9 + k), n] for k, n in enumerate(A)))
    book.active["XFD1048576"].number_format = "0.00"
    assert rooms(read(book)) == {"a": A}
    book.active["XFD1048576"] = 1
    with pytest.raises(InputError, match="XFD1048576"):
        read(book)


def test_a_workbooks_stated_size_is_not_trusted(tmp_path):
    rows = ([datetime(2024, 3, 14) + timedelta(hours=k), A[k], B[k]] for k in range(4))
    workbook(["time", "a", "b"], *rows).save(tmp_path / "whole.xlsx")
    with zipfile.ZipFile(tmp_path / "whole.xlsx") as whole, zipfile.ZipFile(tmp_path / "stale.xlsx", "w") as stale:
        assert b"A1:C5" in whole.read("xl/worksheets/sheet1.xml")
        for name in whole.namelist():
            stale.writestr(name, whole.read(name).replace(b"A1:C5", b"A1:B3"))
    assert rooms(read_counts(OccupancySpec(file=str(tmp_path / "stale.xlsx")))) == BOTH


def test_counts_in_memory():
    frame = pd.DataFrame(BOTH, pd.to_datetime(TIMES).tz_localize("Asia/Singapore"))
    found = read_counts(OccupancySpec(), table=frame)
    assert rooms(found) == BOTH and found.start == datetime(2024, 3, 14, 8) and found.weekday.tolist() == [3] * 4
    array = np.column_stack([np.arange(20), np.ones(20), np.arange(20) + 1])
    np.testing.assert_array_equal(read_counts(OccupancySpec(), table=array).counts, array)


def test_a_scenario_in_another_code_page_gets_the_note(tmp_path, caplog):
    (tmp_path / "site.toml").write_bytes('[building]\nzones = ["Кухня", "Зал"]\n'.encode("cp1251"))
    assert load_scenario(tmp_path / "site.toml").building.zones == ["Кухня", "Зал"] and "Windows-1251" in caplog.text


@pytest.mark.parametrize("text", ["a = " + "[" * 5000 + "]" * 5000, "a" + ".a" * 5000 + " = 1"])
def test_deep_nesting_is_refused(tmp_path, text):
    (tmp_path / "site.toml").write_text(text)
    with pytest.raises(InputError, match="nested"):
        load_scenario(tmp_path / "site.toml")


def test_inspect_shows_roles_gaps_and_options(cli, tmp_path):
    stamps = [*TIMES[:3], "2024-03-14 09:30"]
    (tmp_path / "t.csv").write_text("Export\n" + table("No.,time,a,b,Total", range(4), stamps, A, B, np.add(A, B)))
    status, out, _ = cli("inspect", tmp_path / "t.csv")
    lines = [" ".join(line.split()) for line in out.splitlines()]
    assert status == 0 and {"header row 2 --header-row", "step 15 min --dt", "No. row number"} <= set(lines)
    assert {"b count 0 0 to 5", "45 min after row 5 (2024-03-14 08:30)", "3 0 2024-03-14 08:00 1 2 3"} <= set(lines)
    assert "the counts are in 'a', 'b';" in out


@pytest.mark.slow
def test_generated_occupancy_needs_no_pandas():
    code = "import sys; from dynveil.scenarios import run; run({'steps': 20}); sys.exit('pandas' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
