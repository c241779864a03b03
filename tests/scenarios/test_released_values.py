"""Released values make physical sense, and the receiver can tell what is real."""

import io

import numpy as np
import pandas as pd
import pytest
import scipy.signal

from dynveil.privacy.learn.public import Public
from dynveil.scenarios import protect
from dynveil.scenarios.logs.kinds import completed, guess_kind
from dynveil.scenarios.logs.outages import outages
from dynveil.scenarios.spec.forms import Forms
from dynveil.scenarios.spec.plan import Signal
from dynveil.scenarios.tables.columns import Column

DAY = 24


def office(days=60, seed=0, start="2025-01-06"):
    """Hourly. The people move all signals but the boiler and the set-point."""
    rng, time = np.random.default_rng(seed), pd.date_range(start, periods=DAY * days, freq="h", name="time")
    people = rng.poisson(2 * ((time.hour > 7) & (time.hour < 18)))
    load, boiler = scipy.signal.lfilter([0.3], [1, -0.95], rng.standard_normal((2, len(time))))
    use = np.maximum(0, 2 + 0.1 * people + 0.5 * load)
    table = {
        "people": people,
        "temp": (21 + 0.1 * people + load).round(1),
        "kwh": (90_000_000 + use.cumsum()).round(2),
        "damper": np.clip(20 * people + 30 * load, 0, 100).round(),
        "light": np.where((people > 0) | (load > 1), "on", "off"),
        "mode": np.select([load > 0.5, load + 0.1 * people < -0.5], ["cool", "heat"], "idle"),
        "boiler": (60 + boiler).round(3),
        "setpoint": 21.5,
    }
    return pd.DataFrame(table, time)


@pytest.fixture(scope="module")
def protected(tmp_path_factory):
    folder = tmp_path_factory.mktemp("protected")
    return protect(office(), "people", max_skill=0.1, seed=0, out=folder), folder


@pytest.fixture(params=["whole", "row by row"])
def released(request, protected, cli, tmp_path):
    if request.param == "whole":
        return pd.read_csv(protected[1] / "released.csv"), office()
    later = office(14, 1, "2025-03-07")
    later.to_csv(tmp_path / "new.csv")
    return pd.read_csv(io.StringIO(cli("release", protected[1] / "sanitizer.json", tmp_path / "new.csv")[1])), later


@pytest.mark.slow
def test_a_meter_never_falls_and_keeps_its_total(released):
    ours, true = (frame.kwh.to_numpy() for frame in released)
    assert np.diff(ours).min() >= 0
    assert ours[-1] - ours[0] == pytest.approx(true[-1] - true[0], rel=0.1)


def test_each_kind_keeps_to_its_values(released):
    ours = released[0]
    assert ours.damper.between(0, 100).all()
    assert set(ours.light) == {0, 1}
    assert set(ours["mode"]) == {"cool", "heat", "idle"}
    np.testing.assert_allclose(ours.temp, ours.temp.round(1))
    np.testing.assert_allclose(ours.damper, ours.damper.round())


def test_a_meters_kept_is_that_of_its_use(protected):
    found = protected[0]
    true, ours = (frame.kwh.diff().to_numpy()[40 * DAY :] for frame in (office(), found.released))
    blank = found.attack.record.blank[40 * DAY :, 1]
    assert found.kept["kwh"] == pytest.approx(1 - np.mean((ours - true) ** 2) / np.mean((blank - true) ** 2), abs=0.05)


def test_a_signal_is_marked_untouched_exactly_if_it_is(protected):
    marks = pd.read_csv(protected[1] / "signals.csv", index_col="signal").mark
    ours, true = pd.read_csv(protected[1] / "released.csv"), office().reset_index()
    assert marks[["boiler", "setpoint", "temp"]].tolist() == ["untouched", "untouched", "altered"]
    assert all(ours[name].equals(true[name]) == (mark == "untouched") for name, mark in marks.items())


def test_a_meters_use_is_read_across_resets_and_glitches():
    readings = np.array([100, 101, 103, 1, 2, np.nan, 5, 6, 0, 900, 901, 899.0])[:, None]
    whole, single = (Forms([Signal(kind="meter", most=10)], 3600, np.zeros(1)) for _ in range(2))
    expected = [np.nan, 1, 2, 1, 1, np.nan, np.nan, 1, 0, np.nan, 1, np.nan]
    np.testing.assert_array_equal(whole.inward(readings)[:, 0], expected)
    np.testing.assert_array_equal([single.inward(row[None])[0, 0] for row in readings], expected)


@pytest.mark.parametrize(
    "fault", [lambda r: r, lambda r: np.where(np.arange(len(r)) // 3 == 50, 0, r), lambda r: r + 9e5 * (r > 50_200)]
)
def test_a_meters_guesses_keep_rare_heavy_use_and_ignore_a_fault(fault):
    rng = np.random.default_rng(0)
    use = np.where(rng.random(700) < 0.02, 40, rng.integers(5, 30, 700) / 100)
    readings = fault(50_000 + use.cumsum()).round(2)
    signal = completed(Signal(kind="meter"), readings, 3600)
    assert signal.resolution == 0.01
    assert np.nansum(Forms([signal], 3600, np.zeros(1)).inward(readings[:, None])) == pytest.approx(use.sum(), rel=0.08)


@pytest.mark.parametrize(
    ("title", "values", "kind"),
    [
        ("x", np.arange(200.0), "meter"),
        ("Energy today", np.arange(200.0) % 8, "meter"),
        ("kWh", np.arange(200.0) % 3 * (np.arange(200) % 2), "power"),
        ("temp", np.arange(200.0), "temperature"),
        ("valve", np.arange(200.0) % 101, "percent"),
        ("valve flow", np.arange(200.0) % 2 * np.arange(200), "other"),
        ("pump", np.arange(200.0) % 2 * 400, "switch"),
    ],
)
def test_kinds_are_guessed_from_title_and_values(title, values, kind):
    assert guess_kind(Column(title, title), values)[0] == kind


@pytest.mark.slow
def test_a_long_outage_stays_empty_and_a_short_gap_is_filled():
    frame = office()[["people", "temp"]].drop(office().index[5 * DAY + 7 : 9 * DAY + 2])
    frame.iloc[30:32, 1] = np.nan
    released = protect(frame, "people", seed=0).released
    np.testing.assert_array_equal(np.flatnonzero(released.temp.isna()), np.arange(5 * DAY + 7, 9 * DAY + 2))


def empty_steps(absent, counts):
    steps = np.arange(len(counts))
    return outages(absent, counts[:, None], Public.of(steps % DAY, DAY, steps // DAY % 7))


@pytest.fixture
def week():
    """Six weeks of counts, with empty weekends and four idle working days, and each step's day."""
    counts, day = office(42).people.to_numpy() * 1.0, np.arange(42 * DAY) // DAY
    return counts * ((day % 7 < 5) & ~np.isin(day, [2, 10, 24, 37])), day


def test_a_signal_that_is_off_while_the_room_is_empty_has_its_gaps_filled(week):
    counts, day = week
    assert not empty_steps(counts == 0, counts)[day % 7 < 5].any()


def test_a_log_that_skips_the_days_without_visitors_has_those_days_filled(week):
    counts, day = week
    idle = (np.bincount(day, counts) == 0)[day]
    assert not empty_steps(idle, np.where(idle, np.nan, counts))[day % 7 < 5].any()


def test_days_that_are_never_logged_stay_empty(week):
    counts, day = week
    unlogged = (day % 7 > 4) | ((day > 13) & (day < 28))
    np.testing.assert_array_equal(empty_steps(unlogged, np.where(unlogged, np.nan, counts)), unlogged)


def test_a_sensors_outage_on_ordinary_days_stays_empty(week):
    counts, day = week
    broken = (day >= 14) & (day < 19)
    np.testing.assert_array_equal(empty_steps(broken, counts), broken)


@pytest.mark.slow
def test_robod_is_released_for_the_days_that_were_measured(data):
    found = protect(data / "occupancy" / "combined_Room2.csv", "occupant_count", "chilled_water_energy", dt=900, seed=0)
    true = pd.read_csv(data / "occupancy" / "combined_Room2.csv").chilled_water_energy
    assert found.released.chilled_water_energy.count() == pytest.approx(29 * 96, rel=0.02)
    assert found.released.chilled_water_energy.sum() == pytest.approx(true.sum() / 3, rel=0.3)


def test_a_meter_with_two_sizes_of_use_is_not_rounded_to_their_difference():
    readings = np.where(np.arange(300) % 50 == 0, 40, 0.1).cumsum().round(1)
    assert completed(Signal(kind="meter"), readings, 3600).resolution <= 0.1
