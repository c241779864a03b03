"""Faulty counters. Against one of them no attacker has any skill, and the raw signals would pass."""

import io

import numpy as np
import pandas as pd
import pytest
import scipy.signal

from dynveil.privacy import InputError
from dynveil.scenarios import assess, protect
from dynveil.scenarios.logs.measured import Measured

from outsider import outsiders_skill


def meeting_room(days=28, seed=0):
    """Half-hourly, with meetings on every day."""
    rng, time = np.random.default_rng(seed), pd.date_range("2024-01-01", periods=48 * days, freq="30min", name="time")
    people = np.zeros(len(time))
    for first in (48 * np.arange(days)[:, None] + rng.integers(16, 36, (days, 3))).ravel():
        people[first : first + rng.integers(1, 5)] = rng.integers(1, 9)
    co2 = 420 + scipy.signal.lfilter([0, 40], [1, -0.6], people) + 8 * rng.standard_normal(len(time))
    return pd.DataFrame({"people": people, "co2": co2.round()}, time)


def checked(frame):
    return Measured.read(frame, "people", "co2", (), None, {})


def counts_of(frame):
    measured = checked(frame)
    return measured.log.values[:, measured.private[0]]


@pytest.mark.parametrize("seed", range(5))
def test_a_sound_counter_is_left_alone(seed):
    assert checked(meeting_room(seed=seed)).warnings == []


def test_a_holiday_and_a_full_hall_are_no_faults():
    frame = meeting_room()
    frame.loc["2024-01-10":"2024-01-20", "people"] = 0
    frame.iloc[1200:1203, 0] = 90
    frame["co2"] = 420 + scipy.signal.lfilter([0, 40], [1, -0.6], frame.people) + np.arange(len(frame)) % 7
    np.testing.assert_array_equal(counts_of(frame), frame.people)


@pytest.mark.parametrize("code", [255, -999, -1, 99, 65535, 1e6])
def test_error_codes_are_missing_values(code):
    frame, wrong = meeting_room(), np.arange(300, 340)
    frame.iloc[wrong, 0] = code
    np.testing.assert_array_equal(np.flatnonzero(np.isnan(counts_of(frame))), wrong)


@pytest.mark.slow
def test_a_code_is_named_with_its_day_and_hides_no_leak():
    frame = meeting_room()
    frame.iloc[300:310, 0] = 255
    found = assess(frame, "people", "co2")
    assert found.skill > 0.8
    assert "255" in str(found)
    assert "2024-01-07" in str(found)


@pytest.mark.parametrize("stuck", [0, 3])
@pytest.mark.parametrize(("first", "last"), [("2024-01-15", "2024-01-28"), ("2024-01-04", "2024-01-05")])
def test_the_days_of_a_dead_counter_are_named_and_left_out(stuck, first, last):
    frame = meeting_room()
    frame.loc[first:last, "people"] = stuck
    assert f"stuck on {first} to {last}" in checked(frame).warnings[0]
    assert np.isnan(counts_of(frame)).sum() == len(frame.loc[first:last])


@pytest.mark.slow
def test_the_days_of_a_dead_counter_do_not_go_out():
    true = meeting_room(42)
    frame = true.assign(people=true.people.where(true.index < "2024-01-29", 0))
    released = protect(frame, "people", "co2", seed=0).released
    assert outsiders_skill(true[["co2"]], true, "people", []) > 0.8
    assert outsiders_skill(released, true, "people", []) <= 0.05


@pytest.mark.slow
@pytest.mark.parametrize(("hours", "said"), [(-8, "8 hours early"), (24, "24 hours late"), (3, "3 hours late")])
def test_a_clock_offset_is_named_and_mended(hours, said):
    true = meeting_room()
    frame = true.assign(people=true.people.shift(2 * hours, fill_value=0))
    assert said in checked(frame).warnings[0]
    assert assess(frame, "people", "co2").conclusion.outcome == "leaks"


@pytest.mark.slow
def test_a_log_with_a_clock_offset_never_passes_and_its_sanitizer_releases_nothing(cli, tmp_path):
    true = meeting_room()
    found = protect(true.assign(people=true.people.shift(16)), "people", "co2", seed=0, out=tmp_path)
    assert found.conclusion.outcome == "not assessed"
    assert "8 hours late" in found.conclusion.reason
    assert outsiders_skill(found.released, true, "people", []) <= 0.05
    releases = []
    for seed in (1, 2):
        meeting_room(2, seed).to_csv(tmp_path / "new.csv")
        releases.append(pd.read_csv(io.StringIO(cli("release", tmp_path / "sanitizer.json", tmp_path / "new.csv")[1])))
    pd.testing.assert_frame_equal(*releases)


@pytest.mark.parametrize("sign", [1, -1, 20])
def test_a_counter_that_is_never_reset_does_not_pass(sign):
    frame = meeting_room()
    frame["people"] += sign * np.cumsum(frame.people.diff() < -2)
    found = protect(frame, "people", "co2")
    assert found.conclusion.outcome == "not assessed"
    assert "drifts" in found.conclusion.reason
    assert found.summary["sanitizer"]["blank"] == ["co2"]


@pytest.mark.parametrize("on", [1, 100])
def test_presence_in_the_place_of_counts_is_warned_of(on):
    frame = meeting_room()
    assert "how many there are is neither tested" in checked(frame.assign(people=on * (frame.people > 0))).warnings[0]


@pytest.mark.slow
@pytest.mark.parametrize("copy", [lambda people: people, lambda people: 3.0 * (people > 0)])
def test_a_known_column_that_copies_the_count_is_refused(copy):
    frame = meeting_room(14)
    frame["booked"] = copy(frame.people)
    with pytest.raises(InputError, match="booked.* not public"):
        protect(frame, "people", "co2", "booked")
    assert assess(frame, "people", "co2", "booked").conclusion.outcome in ("leaks", "not assessed")


@pytest.mark.slow
def test_the_answer_says_that_uncounted_people_are_not_protected():
    assert "People whom the counter misses are not protected" in str(assess(meeting_room(4), "people", "co2"))


def test_a_private_column_that_is_no_count_keeps_its_negative_values():
    frame = meeting_room().assign(people=np.random.default_rng(0).standard_normal(28 * 48))
    np.testing.assert_allclose(counts_of(frame), frame.people)


def test_the_shared_robod_counts_run_eight_hours_behind_their_co2(data):
    """Singapore is eight hours ahead of UTC."""
    frame = pd.read_csv(data / "occupancy" / "combined_Room3.csv", index_col=0, parse_dates=True)
    measured = Measured.read(frame, "occupant_count", "indoor_co2", (), 900, {})
    assert "8 hours late" in measured.warnings[0]


def test_a_code_is_found_below_a_higher_glitch():
    frame = meeting_room()
    frame.iloc[::31, 0], frame.iloc[100, 0] = 888, 1000
    assert np.isnan(counts_of(frame)).sum() == (frame.people > 100).sum()


@pytest.mark.slow
def test_codes_that_were_averaged_before_the_export_hide_no_leak():
    frame, rng = meeting_room(), np.random.default_rng(1)
    frame["people"] += 255 / 12 * rng.poisson(0.1, len(frame))
    assert assess(frame, "people", "co2").conclusion.outcome == "leaks"


@pytest.mark.slow
def test_rare_crowds_are_scored_although_they_look_like_glitches():
    frame, rng = meeting_room(60), np.random.default_rng(2)
    frame["people"] = 1.0 * ((frame.index.hour // 8 == 1) & (rng.random(len(frame)) < 0.8))
    for day in range(3, 60, 6):
        frame.iloc[48 * day + 20 + day % 7 : 48 * day + 23 + day % 7, 0] = 30 + day % 5
    frame["co2"] = 420 + 10 * frame.people + 60 * rng.standard_normal(len(frame))
    found = assess(frame, "people", "co2")
    assert found.conclusion.outcome == "leaks"
    assert found.attack.headline.target == "people with its highest counts"


def test_a_spell_of_drift_is_left_out():
    frame = meeting_room(40)
    frame.loc["2024-01-10":"2024-01-16", "people"] += np.repeat(10 * np.arange(1, 8), 48)
    assert "does not return to 0 on 2024-01-10 to 2024-01-16" in checked(frame).warnings[0]
    assert np.isnan(counts_of(frame)).sum() == 7 * 48


def test_a_plan_can_say_that_the_clocks_are_right():
    frame = meeting_room()
    frame["people"] = frame.people.shift(6, fill_value=0)
    plan = {"rooms": {"hall": {"count": "people", "clock_checked": True}}}
    assert Measured.read(frame, None, None, (), None, {}, plan=plan).warnings == []


@pytest.mark.slow
def test_a_sensor_that_was_stuck_during_the_fit_does_not_go_out_once_it_works(cli, tmp_path):
    protect(meeting_room().assign(co2=400.0), "people", out=tmp_path)
    meeting_room(2, 1).to_csv(tmp_path / "new.csv")
    assert set(pd.read_csv(io.StringIO(cli("release", tmp_path / "sanitizer.json", tmp_path / "new.csv")[1])).co2) == {
        400
    }


def two_rooms(days):
    return meeting_room(days).add_suffix("_a").join(meeting_room(days, 1).add_suffix("_b"))


@pytest.mark.slow
def test_a_signal_from_a_room_without_a_count_is_warned_of():
    found = assess(two_rooms(4).assign(co2_c=meeting_room(4, 2).co2))
    assert "no room with a count: co2_c" in " ".join(found.conclusion.caveats)


@pytest.mark.slow
def test_a_room_that_is_not_counted_on_the_reporting_days_does_not_pass():
    frame = two_rooms(24)
    frame.loc["2024-01-15":, "people_a"] = np.nan
    assert "people_a has no counts on the days that report" in protect(frame).conclusion.reason


@pytest.mark.slow
def test_a_release_that_shows_every_visit_at_night_does_not_pass():
    frame, rng = meeting_room(150)[["people"]].iloc[::2].copy(), np.random.default_rng(3)
    frame.loc[(frame.index.hour == 1) & (rng.random(len(frame)) < 0.1), "people"] = 1
    frame["lux"] = np.where(frame.index.hour < 6, 300 * frame.people, rng.uniform(0, 500, len(frame)))
    assert "was anyone there at night" in assess(frame, "people").conclusion.reason
