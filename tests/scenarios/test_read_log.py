"""Measured logs read as a careful pandas script reads them, from a file and from a stream."""

import io
import tracemalloc
from unittest import mock

import numpy as np
import pandas as pd
import pytest

from dynveil.privacy import InputError
from dynveil.scenarios.spec.occupancy import OccupancySpec, ReadOptions
from dynveil.scenarios.tables.columns import Column, resolve
from dynveil.scenarios.tables.counts import read_counts
from dynveil.scenarios.tables.log import read_log

from helpers import read_steps


def assert_equal(log, frame):
    assert list(log.names) == list(frame)
    np.testing.assert_allclose(log.values, frame, rtol=1e-12, atol=1e-12)
    np.testing.assert_array_equal(log.clock, frame.index.hour * 3600 + frame.index.minute * 60)
    np.testing.assert_array_equal(log.weekday, frame.index.day_of_week)
    assert log.stamps() == list(map(str, frame.index))


def assert_streams_equal(path, log, options=None):
    with path.open() as file, mock.patch("sys.stdin", file):
        from_pipe = list(read_steps("-", log.columns, log.dt, options))
    for parts in (from_pipe, list(read_steps(path, log.columns, log.dt, options))):
        np.testing.assert_allclose(np.vstack([part.values for part in parts]), log.values, rtol=1e-9, atol=1e-9)
        assert [stamp for part in parts for stamp in part.stamps()] == log.stamps()
        assert parts[0].notes[0].startswith("Read ")


def test_ou44_as_one_table(data):
    path = data / "logs" / "ou44.csv"
    log = read_log(path)
    assert_equal(log, pd.read_csv(path, index_col=0, parse_dates=True))
    assert_streams_equal(path, log)


def test_ou44_as_one_file_per_quantity(data):
    files = sorted((data / "logs" / "ou44").glob("*.csv"))
    frames = [pd.read_csv(path, index_col=0, parse_dates=True).add_prefix(f"{path.stem}:") for path in files]
    log = read_log(files, dt=900)
    assert_equal(log, pd.concat(frames, axis=1).resample("15min").mean())
    assert [log.names[j] for j in log.find("df_occ")] == ["df_occ:22-508-1", "df_occ:22-511-2"]


@pytest.mark.slow
def test_b4b_is_long_with_a_change_of_the_clocks(data):
    (path,) = (data / "logs" / "b4b").glob("*.csv")
    frame = pd.read_csv(path, index_col=0)
    frame["timestamp"] = pd.to_datetime(frame.timestamp, utc=True).dt.tz_convert("Europe/Amsterdam")
    wide = frame.pivot(index="timestamp", columns="id").asfreq("15min").dropna(axis=1, how="all")
    wide.columns = [f"{title}@{room}" for title, room in wide.columns]
    log = read_log(path)
    assert sorted(log.names) == sorted(wide)
    assert_equal(log, wide[list(log.names)])
    assert_streams_equal(path, read_log(path, ["bms_co2__ppm@925038", "CO2-meter-SCD4x_occupancy__p@925038"]))


@pytest.mark.slow
def test_the_robod_rooms(data):
    files = sorted((data / "occupancy").glob("combined_*.csv"))
    frames = [pd.read_csv(path, index_col=0, parse_dates=True).add_prefix(f"{path.stem}:") for path in files]
    assert_equal(read_log(files), pd.concat(frames, axis=1).asfreq("5min"))
    joined = pd.read_csv(data / "occupancy" / "robod_counts.csv", index_col=0, parse_dates=True)
    counts = read_counts(OccupancySpec(file=str(data / "occupancy" / "robod_counts.csv")), 900)
    np.testing.assert_array_equal(counts.counts, joined.resample("15min").mean().dropna().round())


@pytest.fixture
def frame():
    """Two rooms across the autumn change of the clocks, with a gap and a missing value."""
    index = pd.date_range("2024-10-26 22:00", periods=48, freq="10min", tz="Europe/Berlin", name="time")
    values = np.random.default_rng(0).integers(0, 900, (48, 4)) / [1, 8, 1, 8]
    made = pd.DataFrame(values, index, ["people@101", "co2@101", "people@102", "co2@102"])
    made.iloc[5, 1] = np.nan
    return made.drop(index[9:15])


def saved(frame, shape, path):
    stacked = frame.rename_axis(columns="name").melt(ignore_index=False).reset_index()
    stacked[["variable", "room"]] = stacked.pop("name").str.split("@", expand=True)
    long = stacked.set_index(["time", "room", "variable"]).value.unstack().reset_index()
    table = {"wide": frame.reset_index(), "long": long, "stacked": stacked.sort_values("time", kind="stable")}[shape]
    table.assign(time=table.time.dt.tz_localize(None)).to_csv(path, index=False, sep=";", decimal=",")
    return path


@pytest.mark.parametrize("shape", ["wide", "long", "stacked"])
@pytest.mark.parametrize("minutes", [5, 10, 30])
def test_every_shape_gives_the_same_steps_from_a_file_and_a_stream(frame, tmp_path, shape, minutes):
    path, options = saved(frame, shape, tmp_path / "log.csv"), ReadOptions(timezone="Europe/Berlin")
    expected = frame.resample(f"{max(minutes, 10)}min").mean()
    if minutes == 5:
        index = pd.date_range(frame.index[0], periods=96, freq="5min")
        expected = pd.DataFrame(expected.to_numpy().repeat(2, axis=0), index, frame.columns)
    log = read_log(path, list(frame), 60 * minutes, options)
    assert_equal(log, expected)
    assert_streams_equal(path, log, options)


def test_a_dataframe_and_its_way_back(frame):
    log = read_log(frame)
    assert_equal(log, frame.asfreq("10min"))
    np.testing.assert_array_equal(read_log(log.to_frame()).values, log.values)


def test_files_that_follow_one_another_are_joined(frame, tmp_path):
    frame[20:].to_csv(tmp_path / "late.csv")
    frame[:20].to_csv(tmp_path / "early.csv")
    assert_equal(read_log([tmp_path / "late.csv", tmp_path / "early.csv"]), frame.asfreq("10min"))


def test_a_log_of_changes_is_weighted_by_time(tmp_path):
    path = tmp_path / "log.csv"
    path.write_text("time,co2\n08:00:00,400\n08:05:00,700\n08:06:30,unavailable\n08:10:00,500\n08:47:00,800\n")
    log = read_log(path, dt=900)
    first = (400 * 300 + 700 * 90 + 500 * 300) / 690
    np.testing.assert_allclose(log.values[:, 0], [first, 500, 500, (500 * 2 + 800 * 13) / 15])
    assert log.changes_only and log.weekday is None
    assert_streams_equal(path, log, ReadOptions(changes_only=True))


def test_words_name_columns():
    rooms = [Column(f"{title}@{room}", title, room, "log") for room in ("a", "b") for title in ("CO2 [ppm]", "n")]
    assert resolve("co2 [PPM]", rooms) == [0, 2] and resolve(["n@b", "a"], rooms) == [3, 0, 1]
    assert resolve("co2*", rooms) == [0, 2] and resolve("n@a,n@b", rooms) == [1, 3] and len(resolve("log", rooms)) == 4
    with pytest.raises(InputError, match="unknown column 'n@c'"):
        resolve("n@c", rooms)


class Trickle(io.RawIOBase):
    """A pipe that gives one piece each time it is read."""

    def __init__(self, pieces):
        self.pieces, self.given = iter(pieces), 0

    def readable(self):
        return True

    def readinto(self, buffer):
        piece, self.given = next(self.pieces, "").encode(), self.given + 1
        buffer[: len(piece)] = piece
        return len(piece)


def piped(monkeypatch, pieces):
    pipe = Trickle(pieces)
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BufferedReader(pipe)))
    return pipe


def test_a_stream_answers_each_row_at_once_and_waits_only_in_doubt(monkeypatch):
    rows = ["12/03/2024 23:00;1\n", "13/03/2024 00:00;2,5\n", "13/03/2024 01:00;1.234\n"]
    pipe = piped(monkeypatch, ["time;a\n", *rows])
    seen = [(pipe.given, part.values.ravel().tolist(), part.stamps()[0]) for part in read_steps("-", ["a"], 3600)]
    assert seen == [(3, [1, 2.5], "2024-03-12 23:00:00"), (4, [1234], "2024-03-13 01:00:00")]


@pytest.mark.slow
def test_a_streams_memory_does_not_grow(monkeypatch):
    blocks = ("".join(f"{1_700_000_000 + 60 * (100 * k + i)},{k}.{i}\n" for i in range(100)) for k in range(60))
    piped(monkeypatch, ["timestamp,a\n", *blocks])
    tracemalloc.start()
    used = [tracemalloc.get_traced_memory()[0] for _ in read_steps("-", ["a"], 60)]
    tracemalloc.stop()
    assert len(used) >= 60 and min(used[-10:]) - min(used[10:20]) < 4000 * 16  # under two numbers a row


def test_a_late_row_of_a_stream_is_named_and_the_stream_goes_on(monkeypatch):
    piped(monkeypatch, ["time,a\n08:00,1\n08:10,2\n08:05,3\n08:15,4\n"])
    parts = list(read_steps("-", ["a"], 300, row_step=300))
    np.testing.assert_array_equal(np.vstack([part.values for part in parts]).ravel(), [1, np.nan, 2, 4])
    assert any("row 4: came after its step was complete" in note for part in parts for note in part.notes)
