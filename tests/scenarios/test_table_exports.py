"""Logs as loggers, building systems and calendars export them."""

import io
import json
import tracemalloc
from datetime import datetime, time

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy import nan
from numpy.testing import assert_allclose, assert_array_equal
from openpyxl.utils.datetime import CALENDAR_MAC_1904

from dynveil.privacy import InputError
from dynveil.scenarios import read_log
from dynveil.scenarios.spec.occupancy import OccupancySpec, ReadOptions
from dynveil.scenarios.tables import log as logs
from dynveil.scenarios.tables.counts import read_counts

from helpers import read_steps

START = pd.Timestamp("2025-02-17")
TIMES = pd.date_range(START, periods=12, freq="15min")


def table(header, *columns):
    return header + "\n" + "".join(",".join(map(str, row)) + "\n" for row in zip(*columns))


def after(seconds):
    return START + pd.to_timedelta(seconds, unit="s")


@pytest.fixture
def saved(tmp_path):
    def call(content, name="log"):
        if isinstance(content, openpyxl.Workbook):
            content.save(tmp_path / name)
        else:
            (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return call


@pytest.fixture
def read(saved):
    """Reads a log, and checks that the options which it reports read it in the same way."""

    def call(content, dt=None, **options):
        frame = read_log(saved(content), dt, **options)
        again = read_log(saved(content), dt, **json.loads(json.dumps(frame.attrs["options"])))
        pd.testing.assert_frame_equal(frame, again)
        return frame

    return call


class Lines(io.BytesIO):
    def read1(self, size):
        return self.readline()


@pytest.fixture
def streamed(monkeypatch):
    """The values of a text that arrives line by line."""

    def call(text, columns, dt, options=None, **more):
        monkeypatch.setattr("sys.stdin", io.TextIOWrapper(Lines(text.encode())))
        return np.vstack([part.values for part in read_steps("-", columns, dt, options, **more)])

    return call


def notes(frame):
    return "\n".join(frame.attrs["notes"])


@pytest.mark.parametrize("code", [9999, -9999, -999, -999.9, 32767, -32768, 65535, 255, -127, 3.4e38])
def test_an_error_code_is_a_missing_value(read, streamed, code):
    text = table("time,temp", TIMES, [20.5, 21, code, 22, code])
    frame = read(text)
    assert_array_equal(frame["temp"], [20.5, 21, nan, 22, nan])
    assert "2 values of 'temp' are the error code" in notes(frame)
    assert_array_equal(streamed(text, ["temp"], 900), frame)


@pytest.mark.parametrize("values", [[9990, 9995, 9999], [400, 999, 650], [0, 255, 0], [-800, -999, 300], [0, 12, 99]])
def test_a_reading_that_looks_like_a_code_stays(read, values):
    assert read(table("time,x", TIMES, values))["x"].tolist() == values


def test_a_code_holds_only_for_the_column_that_cannot_read_it(read):
    frame = read(table("time,people,lux", TIMES, [0, 255, 3], [40, 255, 600]))
    assert_array_equal(frame, [[0, 40], [nan, 255], [3, 600]])
    assert frame.attrs["options"]["error_codes"] == ["people=255"]


def test_stated_codes_replace_the_guess(read):
    frame = read(table("time,co2,a", TIMES, [0, -999, 500], [0, 7, "E7"]), error_codes=["co2=0", 7, "E7"])
    assert_array_equal(frame, [[nan, 0], [-999, nan], [500, nan]])


def test_error_codes_as_a_flag(cli, saved):
    _, out, _ = cli("inspect", saved(table("time,a", TIMES, [1, -5, 7, 2])), "--error-codes=-5,7")
    assert "a count 2 1 to 2" in " ".join(out.split())


def test_a_code_among_counts_is_named(saved):
    path = str(saved(table("time,a", TIMES, [1, 2, -999, 3])))
    with pytest.raises(InputError, match="row 4.*set missing.*error code -999"):
        read_counts(OccupancySpec(file=path))
    assert read_counts(OccupancySpec(file=path, missing="hold")).counts.ravel().tolist() == [1, 2, 2, 3]
    assert read_counts(OccupancySpec(file=path, negative="zero")).counts.ravel().tolist() == [1, 2, 0, 3]


@pytest.mark.parametrize("word", ["Comm Fail", "Data Loss", "I/O Timeout", "Err 5", "Pt Created", "***"])
@pytest.mark.parametrize("count", [1, 9])
def test_a_word_among_numbers_is_a_missing_value(read, streamed, word, count):
    text = table("time,a,co2", TIMES, [1, 0] * 6, [word] * count + list(range(500 + 7 * count, 584, 7)))
    frame = read(text)
    assert_array_equal(frame["co2"], [nan] * count + list(range(500 + 7 * count, 584, 7)))
    assert repr(word) in notes(frame)
    assert_array_equal(streamed(text, ["a", "co2"], 900), frame)


def test_a_mistyped_number_is_still_refused(read):
    with pytest.raises(InputError, match="row 3, column 'co2'.*'5o0'"):
        read(table("time,co2", TIMES, [500, "5o0", 510]))


@pytest.mark.parametrize(
    ("title", "good", "bad"),
    [
        ("Status", "{alarm}", '"{down,stale}"'),
        ("Quality", "Good", "Bad_Comm"),
        ("Reliability", "no-fault-detected", "no-sensor"),
    ],
)
def test_a_row_with_a_bad_status_is_missing(read, streamed, title, good, bad):
    text = table(f"time,{title},Value", TIMES, [good, bad, good], [70, 0, 71])
    assert_array_equal(read(text), [[70], [nan], [71]])
    assert_array_equal(streamed(text, ["Value"], 900), [[70], [nan], [71]])
    assert read(text, status_column="none")["Value"].tolist() == [70, 0, 71]


@pytest.mark.parametrize("header", ["time,a,a status,b,b status", "time,a,Status,b,Status"])
def test_a_status_holds_for_its_own_reading(read, header):
    frame = read(table(header, TIMES, [1, 0, 3], ["ok", "fault", "ok"], [0, 5, 4], ["down", "ok", "ok"]))
    assert_array_equal(frame, [[1, nan], [nan, 5], [3, 4]])


@pytest.mark.parametrize(
    ("title", "good", "bad"),
    [("quality", 192, 24), ("valid", True, False), ("State", "online", "offline"), ("Flags", "T F F F", "F T F F")],
)
def test_other_ways_to_write_a_status(read, title, good, bad):
    assert_array_equal(read(table(f"time,co2,{title}", TIMES, [500, 0, 510], [good, bad, good])), [[500], [nan], [510]])


def test_a_stream_names_a_fault_once(monkeypatch):
    text = table("time,co2", TIMES, [500, "Comm Fail"] * 6)
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(Lines(text.encode())))
    told = [note for part in read_steps("-", ["co2"], 900) for note in part.notes]
    assert ["Comm Fail" in note for note in told] == [False, True]


def test_a_machines_state_is_no_status(read):
    frame = read(table("time,Chiller Status,temp", TIMES, ["run", "fault", "idle"] * 4, [20, 21, 23] * 4))
    assert frame["temp"].notna().all()


def test_switches_and_categories(read):
    text = table("time,light,mode", TIMES, ["On", "OFF", "off"] * 4, ["heat", "off", "heat", "cool", "cool", "off"] * 2)
    frame = read(text)
    assert_array_equal(frame[:4], [[1, 1], [0, 2], [0, 1], [1, 0]])
    assert frame.attrs["labels"] == {"light": ("off", "on"), "mode": ("cool", "heat", "off")}
    assert_allclose(read(text, 2700)[:2], [[1 / 3, 1], [1 / 3, 0]])


def test_a_number_among_a_categorys_words_is_one_of_them(read):
    frame = read(table("time,fan", TIMES, ["low", "high", "low", "1e20"] * 3), 1800)
    assert frame.attrs["labels"] == {"fan": ("1e20", "high", "low")}


def test_a_category_keeps_its_codes_in_later_files(saved, streamed):
    first = logs.read_log(saved(table("time,mode", TIMES, ["heat", "off", "cool"] * 4)))
    later = table("time,mode", TIMES, ["off", "dry", "heat"])
    assert_array_equal(logs.read_log(saved(later), ["mode"], options=first.options).values, [[2], [nan], [1]])
    assert_array_equal(streamed(later, first.columns, 900), [[2], [nan], [1]])


def test_joined_files_share_a_categorys_codes(saved):
    early, late = table("time,mode", TIMES, ["heat", "off"] * 3), table("time,mode", TIMES[6:], ["cool", "off"] * 3)
    assert read_log([saved(early, "a"), saved(late, "b")])["mode"].tolist() == [1, 2] * 3 + [0, 2] * 3


def test_parquet(read):
    frame = pd.DataFrame({"co2": [400.5, nan, 420], "open": [True, False, True]}, TIMES[:3].tz_localize("UTC"))
    found = read(frame.to_parquet())
    assert_array_equal(found, [[400.5, 1], [nan, 0], [420, 1]])
    assert found.index.tolist() == frame.index.tolist()
    with pytest.raises(InputError, match="cannot be read as Parquet"):
        read(frame.to_parquet()[:-20])


def test_json_lines(read, streamed):
    rows = [{"air": {"co2": 400}, "door": True}, {"door": None, "air": {"co2": 410.5}}, {"door": False}]
    text = "".join(json.dumps({"time": str(at), **row}) + "\n" for at, row in zip(TIMES, rows))
    expected = [[400, 1], [410.5, nan], [nan, 0]]
    assert_array_equal(read(text)[["air.co2", "door"]], expected)
    assert_array_equal(streamed(text, ["air.co2", "door"], 900), expected)
    with pytest.raises(InputError, match="row 4: is not valid JSON"):
        read(text + '{"time": \n')


BOOKINGS = [("A", "09:00", "10:30", 4, "confirmed"), ("B", "09:30", "10:00", 2, "confirmed")]
BOOKINGS += [("A", "10:00", "11:00", 6, "confirmed"), ("B", "11:00", "12:00", 9, "Cancelled")]


@pytest.mark.parametrize(
    ("titles", "times"), [("start,end", "2025-02-17 {},2025-02-17 {}"), ("Date,From,To", "17.02.2025,{},{}")]
)
def test_bookings(read, saved, titles, times):
    rows = (f"{room},{times.format(start, end)},{size},{status}\n" for room, start, end, size, status in BOOKINGS)
    text = f"Room,{titles},Attendees,Status\n" + "".join(rows)
    frame = read(text, 3600)
    assert list(frame) == ["booked@A", "Attendees@A", "booked@B", "Attendees@B"]
    assert_array_equal(frame, [[0] * 4] * 9 + [[1, 4, 0.5, 1], [1.5, 8, 0, 0]] + [[0] * 4] * 13)
    counts = read_counts(OccupancySpec(file=str(saved(text))), 1800)
    assert counts.counts[18:23].T.tolist() == [[4, 4, 10, 6, 0], [0, 2, 0, 0, 0]]


@pytest.mark.parametrize(
    "rows", ["1739782800,1739790000\n1739775600,1739779200", "45705.375,45705.45833333\n45705.29166667,45705.33333333"]
)
def test_bookings_whose_times_are_numbers(read, rows):
    assert read(f"start,end\n{rows}\n", 3600)["booked"].tolist()[6:12] == [0, 1, 0, 1, 1, 0]


def test_a_booking_past_midnight_and_one_that_ends_before_it_starts(read):
    assert read("date,start,end\n2025-02-17,23:00,01:00\n", 3600)["booked"].tolist()[22:26] == [0, 1, 1, 0]
    with pytest.raises(InputError, match="row 2, column 'end'.*before the booking's start"):
        read("start,end\n2025-02-17 09:00,2025-02-16 10:00\n", 3600)


def test_a_meters_intervals_count_from_their_start(read):
    ends = (TIMES + pd.Timedelta("14min")).strftime("%H:%M")
    frame = read(table("DATE,START TIME,END TIME,USAGE", TIMES.date, TIMES.strftime("%H:%M"), ends, [0.2, 0.3] * 6))
    assert frame["USAGE"].to_dict() == dict(zip(TIMES, [0.2, 0.3] * 6))


def history(**points):
    rows = ((after(at), name, value) for name, own in points.items() for at, value in own.items())
    return "last_changed,entity_id,state\n" + "".join(f"{at},{name},{value}\n" for at, name, value in rows)


def test_a_point_logged_on_change_holds_beside_a_polled_one(read, saved, streamed):
    text = history(co2={at: 500 + at % 7 for at in range(0, 3600, 60)}, presence={0: "off", 945: "on", 2250: "off"})
    frame = read(text, 900)
    assert_allclose(frame["state@presence"], [0, 0.95, 0.5, 0])
    assert frame.attrs["options"]["changes_only"] == ["state@presence"]
    log, (header, *rows) = logs.read_log(saved(text), dt=900), text.splitlines(keepends=True)
    assert_allclose(streamed(header + "".join(sorted(rows)), log.columns, 900, log.options), frame)
    assert_allclose(next(read_steps(saved(text), log.columns, 900, log.options)).values, frame)


def test_points_polled_at_different_steps(read):
    frame = read(history(fast=dict.fromkeys(range(0, 36000, 900), 5), slow={3600 * k: k % 3 for k in range(10)}))
    assert frame["state@slow"].tolist() == [k // 4 % 3 for k in range(40)]


def test_each_point_has_its_own_unit_and_words(read, saved):
    points = {"ZN-T": ["70.0 deg F", "70.5 deg F"], "ZN-Q": ["500 ppm", "510 ppm"], "mode": ["heat", "off"]}
    text = history(**{name: dict(zip([0, 900], own)) for name, own in points.items()}, since={0: START, 900: START})
    frame = read(text)
    assert_array_equal(frame, [[70, 500, 0], [70.5, 510, 1]])
    assert frame.attrs["units"] == {"state@ZN-T": "deg F", "state@ZN-Q": "ppm"}
    assert logs.read_log(saved(text), ["ZN-Q"]).values.tolist() == [[500], [510]]


def test_a_point_as_occupancy(saved):
    text = history(**{"sensor.people": {0: 1, 900: 3}, "climate.hall": {0: "heat", 900: "off"}})
    assert read_counts(OccupancySpec(file=str(saved(text)), column="sensor.people")).counts.tolist() == [[1], [3]]


def test_an_outage_is_not_filled_with_the_last_value(read):
    rng = np.random.default_rng(0)
    seconds = np.cumsum(rng.exponential(2000, 200) + 1).round() + 10 * 86400 * (np.arange(200) >= 100)
    values = read(table("time,power", after(seconds), rng.normal(200, 9, 200)), 3600)["power"]
    assert values[after(seconds[99] + 3600) : after(seconds[100] - 3600)].isna().all()
    assert values[: after(seconds[99])].notna().all()


def test_influxdb_blocks_with_different_columns(read):
    def block(number, field, more_titles, more_cells):
        rows = "".join(
            f",,{number},{TIMES[0]},{TIMES[3]},{TIMES[k]},{k + number}{more_cells},{field}\n" for k in range(3)
        )
        return f"#datatype,string,long\n,result,table,_start,_stop,_time,_value{more_titles},_field\n{rows}\n"

    frame = read(block(0, "co2", "", "") + block(1, "people", ",host", ",pi"))
    assert frame.to_dict("list") == {"co2": [0, 1, 2], "people": [1, 2, 3]}


@pytest.mark.parametrize("offsets", [(7, 101, 203), (0, 100, 200)])
def test_sensors_that_take_turns_are_never_averaged(read, offsets):
    seconds = np.add.outer(300 * np.arange(20), offsets).ravel()
    text = table("time,NID,temp", after(seconds), [1, 2, 3] * 20, [18.5, 21.5, 24.5] * 20)
    with pytest.raises(InputError, match="set room_column to 'NID'"):
        read(text, 900)
    assert read(text, 900, room_column="NID").mean().tolist() == [18.5, 21.5, 24.5]


def test_unix_times_tell_the_repeated_hour_apart(read):
    times = pd.date_range("2024-10-27 01:00", periods=8, freq="30min", tz="Europe/Berlin")
    frame = read(table("Timestamp,local,co2", times.as_unit("s").asi8, times.tz_localize(None), range(400, 480, 10)))
    assert frame["co2"].to_dict() == dict(zip(times.tz_convert("UTC"), range(400, 480, 10)))


def test_rows_that_a_drifting_clock_merges_get_a_note(read):
    frame = read(table("time,temp", after(298.5 * np.arange(600)), np.arange(600) % 5), 300)
    assert f"{600 - len(frame)} rows share their step" in notes(frame)


def test_chunks_in_another_order_are_sorted(read):
    order = np.r_[0:20, 380:400, 20:380]
    assert read(table("time,wh", after(21600 * order), order % 7))["wh"].tolist() == [k % 7 for k in range(400)]


@pytest.mark.parametrize("blank", ["NA", ""])
def test_a_row_with_no_time_is_left_out(read, streamed, blank):
    text = table("time,a", [TIMES[0], blank, *TIMES[1:3]], [1, 9, 2, 5])
    assert read(text)["a"].tolist() == [1, 2, 5]
    assert "no time and were left out, from row 3" in notes(read(text))
    assert streamed(text, ["a"], 900).tolist() == [[1], [2], [5]]
    with pytest.raises(InputError, match="row 3, column 'time'"):
        read(table("time,a", [TIMES[0], blank, TIMES[1], blank, TIMES[2], blank, TIMES[3]], range(7)))


def test_columns_with_one_title_below_a_preamble(read):
    text = "Name,Tenant,,,\nStart Date,02/17/2025,,,\n,,,,\n"
    text += table("time,Usage,Units,Usage,Units", TIMES, [0.4, 0.5], ["kwh"] * 2, [1.6, 2.0], ["kw"] * 2)
    assert read(text).to_dict("list") == {"Usage (kwh)": [0.4, 0.5], "Usage (kw)": [1.6, 2.0]}


@pytest.mark.parametrize(("title", "month"), [("Time(DD/MM/YYYY H:mm)", 4), ("Date [mm/dd/yyyy]", 3)])
def test_a_title_gives_the_order_of_the_date(read, title, month):
    assert read(f"{title},a\n03/04/2025 8:00,1\n03/04/2025 8:15,2\n").index[0].month == month


def test_a_title_may_put_the_year_first(read):
    assert read("Time (YY/MM/DD),a\n25/03/04 08:00,1\n25/03/04 08:15,2\n").index[0] == datetime(2025, 3, 4, 8)


def test_a_category_beside_uneven_times_names_no_rooms(read):
    times = after(900 * np.arange(12) + np.arange(12) ** 2 * 37 % 400)
    assert list(read(table("time,hvac,temp", times, ["heating", "idle"] * 6, [20, 21, 23] * 4), 900)) == [
        "hvac",
        "temp",
    ]


def test_a_short_later_file_keeps_its_gaps(saved):
    (part,) = read_steps(saved(table("time,a", TIMES[[0, 2, 5]], [1, 2, 3])), ["a"], 900, row_step=900)
    assert_array_equal(part.values.ravel(), [1, nan, 2, nan, nan, 3])


def test_a_meters_number_is_no_reading(read):
    assert list(read(table("Meter Number,time,use", [70012345] * 3, TIMES, [0.3, 0.4, 0.2]))) == ["use"]


@pytest.mark.parametrize(("title", "first"), [("DayID", 1), ("day_no", 1), ("Day ID", 700), ("DayID", 20250217)])
@pytest.mark.parametrize("clock", ["time", "time_s"])
def test_day_numbers_are_no_rooms(read, title, first, clock):
    times = ["00:00", "08:00", "16:00"] if clock == "time" else [0, 28800, 57600]
    frame = read(table(f"{title},{clock},people", first + np.arange(12) // 3, times * 4, [0, 4, 2] * 4))
    assert frame.to_dict("list") == {"people": [0, 4, 2] * 4}


def test_a_step_that_is_far_too_short_is_refused_before_it_takes_memory(saved):
    path = saved(table("time,a,b", after(900 * np.arange(2880)), [0, 1] * 1440, [2, 1] * 1440))
    tracemalloc.start()
    with pytest.raises(InputError, match="steps of 1 s would make 2,589,120 steps.*longer dt"):
        read_log(path, 1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 2_589_120


def test_a_workbook_with_merged_cells_other_sheets_and_the_other_epoch(read):
    book = openpyxl.Workbook()
    book.epoch = CALENDAR_MAC_1904
    book.active.append([None, "Date", "Time", "Room", "people"])
    for k, (room, clock) in enumerate((room, clock) for room in "AB" for clock in (time(23), 1.0)):
        book.active.append([None, datetime(2025, 2, 17), clock, room, 2 * k])
        book.active.cell(k + 2, 3).number_format = "hh:mm"
    for cells in ("B2:B5", "D2:D3", "D4:D5"):
        book.active.merge_cells(cells)
    book.create_sheet("settings").append(["a", 1])
    book["settings"].sheet_state = "veryHidden"
    book.create_sheet("Read me", 0).append(["Exported by the caretaker"])
    frame = read(book)
    assert frame.to_dict("list") == {"people@A": [0, 2], "people@B": [4, 6]}
    assert frame.index[1] == datetime(2025, 2, 18)


NAMES = {
    "cp1252": ["Raum ÄÖÜ", "Büro,Größe °C", "Pièce,Fenêtre", "Baño,Salón", "Møde,Køkken", "Reunião,Área m²", "Città"],
    "cp1250": ["Učebna", "Kancelář,Počet", "Dveře", "Sala główna", "Piętro", "Łazienka,Wejście", "Előadó", "Kuchyně"],
    "cp1254": ["Toplantı Odası,Kişi", "Giriş", "Çalışma", "Dış Sıcaklık °C"],  # noqa: RUF001
    "cp874": ["ห้องประชุม", "อุณหภูมิ", "จำนวนคน,ห้อง 1"],
    "cp1251": ["Кухня,Зал", "Температура"],
    "cp932": ["会議室,人数"],
    "gb18030": ["会议室温度,办公室人数"],
}


@pytest.mark.parametrize(("page", "names"), [(page, names) for page in NAMES for names in NAMES[page]])
def test_code_pages(read, page, names):
    text = table(f"time,{names}", TIMES, *[[1, 3, 0]] * len(names.split(",")))
    assert list(read(text.encode(page))) == names.split(",")


def test_a_code_page_in_doubt_is_asked_for(read):
    with pytest.raises(InputError, match="set encoding to .*cp1254"):
        read(table("time,Velký", TIMES, [1, 3]).encode("cp1250"))


def test_a_later_file_for_a_sanitizer_is_sorted_and_may_lack_a_room(saved):
    log = logs.read_log(saved(table("time,id,co2", TIMES.repeat(2), [7, 8] * 3, [400, 500] * 3)))
    later = saved(table("time,id,co2", TIMES[[1, 0]], [8, 8], [510, 505]))
    (part,) = read_steps(later, log.columns, 900, ReadOptions())
    assert_array_equal(part.values, [[nan, 505], [nan, 510]])
