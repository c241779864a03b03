"""A feed fails closed, and neither its gaps nor its fallbacks show who is there."""

import json

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from dynveil.privacy.learn.public import Public
from dynveil.scenarios.feeds import evidence
from dynveil.scenarios.logs.fitted import Fitted

from feeding import DAY, Site, frame_of, room
from outsider import outsiders_skill


@pytest.fixture
def site(tmp_path, cli, monkeypatch):
    return Site(tmp_path, cli, monkeypatch)


def blank_of(site, log):
    """The usual course of the temperature, from the sanitizer's own forecast."""
    public = Public.of(log.index.hour.to_numpy(), DAY, log.index.day_of_week.to_numpy())
    return pd.Series(Fitted.load(site.sanitizer).sanitizer.forecast.at(public)[:, 0], log.index)


def held_days(site, released):
    """The days on which the temperature went out blank from start to end."""
    apart = (released.temp - blank_of(site, released)).abs()
    return np.flatnonzero(apart.groupby(apart.index.date).max() < 0.011).tolist()


@pytest.mark.slow
def test_sound_weeks_go_out_and_tell_of_the_temperature(site):
    log = room(21)
    status, out, _ = site.call(log, "--state", site.state, "--seed", 1)
    assert status == 0
    assert held_days(site, frame_of(out)) == []
    assert np.mean((frame_of(out).temp - log.temp) ** 2) < np.mean((blank_of(site, log) - log.temp) ** 2)


FAULTS = {
    "stuck at 0": (lambda people: 0 * people, "stuck"),
    "stuck at 5": (lambda people: 0 * people + 5, "stuck"),
    "an hour late": (lambda people: people.shift(1), "does not match"),
    "an hour early": (lambda people: people.shift(-1), "does not match"),
    "of another room": (lambda people: room(21, seed=9).people, "does not match"),
    "blank for 0": (lambda people: people.where(people > 0), "missing"),
    "an error code": (lambda people: 0 * people + 255, "missing"),
}


@pytest.mark.slow
@pytest.mark.parametrize("fault", FAULTS)
def test_a_faulty_counter_is_named_and_the_release_tells_nothing(site, fault):
    log, (spoil, cause) = room(21), FAULTS[fault]
    status, out, err = site.call(log.assign(people=spoil(log.people)), "--state", site.state, "--seed", 1)
    released = frame_of(out)
    assert status == 1
    assert cause in next(line for line in err.splitlines() if line.startswith("Held back") and "'people'" in line)
    assert released.index.equals(log.index)
    assert released.notna().all().all()
    assert set(range(7, 21)) <= set(held_days(site, released))
    assert outsiders_skill(released[["temp", "co2"]], log, "people", []) <= 0.1


@pytest.mark.slow
def test_without_the_checks_a_stuck_counter_would_leak(site):
    log = room(21)
    site.monkeypatch.setattr("dynveil.scenarios.feeds.guarding.Guard._doubt", lambda *given: None)
    released = site.release(log.assign(people=0), seed=1)
    assert outsiders_skill(released[["temp", "co2"]], log, "people", []) > 0.1


@pytest.mark.slow
def test_a_fallback_outlasts_the_call_and_ends_at_midnight_after_a_sound_day(site):
    log = room(8)
    log.loc[log.index[2 * DAY : 4 * DAY], "people"] = 0
    days = [log[k * DAY : (k + 1) * DAY] for k in range(8)]
    statuses, outputs, _ = zip(*(site.call(day, "--state", site.state, "--seed", 1) for day in days))
    released = pd.concat(map(frame_of, outputs))
    held = held_days(site, released)
    first_free = (held[-1] + 1) * DAY
    assert {3, 4} <= set(held)
    assert statuses == tuple(int(2 <= day <= held[-1]) for day in range(8))
    assert abs(released.temp - blank_of(site, released))[first_free : first_free + 3].max() > 0.011
    assert released.kwh.diff()[1:].between(0, 10).all()
    assert_frame_equal(released, site.release(log, state="whole", seed=1), check_exact=True)


def test_a_fault_of_the_plant_is_not_taken_for_one_of_the_counter(site):
    log = room(7)
    log.loc[log.index[2 * DAY + 3 :], "temp"] += np.minimum(4, 0.3 * np.arange(5 * DAY - 3))
    status, out, _ = site.call(log, "--state", site.state, "--seed", 1)
    assert status == 0
    assert (frame_of(out).temp - blank_of(site, log))[-DAY:].mean() > 1


@pytest.mark.slow
def test_a_leak_that_only_the_attack_can_find_holds_its_batch_back(site):
    """The meter was harmless in the fit, so it goes out untouched and no surprise is watched."""
    log = room(14)
    log["kwh"] += (0.7 * log.people).cumsum()
    site.monkeypatch.setattr(evidence, "ALARM", 1e9)
    status, out, err = site.call(log, "--state", site.state, "--seed", 1)
    assert status == 1
    assert "attackers work out 'people'" in err
    assert outsiders_skill(frame_of(out).diff().fillna(0), log, "people", []) <= 0.1
    assert site.call(room(15)[-DAY:][:3], "--state", site.state)[0] == 1


def test_steps_that_come_only_with_people_go_out_like_all_others(site):
    log = room(21)
    released = site.release(log[(log.people > 0) | log.index.isin(log.index[[0, -3, -2, -1]])], seed=1)
    assert released.index.equals(log.index)
    assert released.notna().all().all()


def test_a_cold_start_by_day_is_withheld_and_says_why(site):
    log = room(2)[10:]
    status, out, err = site.call(log)
    apart = (frame_of(out).temp - blank_of(site, log)).abs()
    assert status == 0
    assert apart[:3].max() < 0.011
    assert apart[12:].max() > 0.1
    assert "--state" in next(line for line in err.splitlines() if "withheld" in line)


def test_a_call_without_a_state_that_is_all_warm_up_fails(site):
    assert site.call(room(1)[10:12])[0] == 1


def test_a_wild_value_does_not_poison_the_filters(site):
    log = room(2)
    log.iloc[5, 1] = 1e300
    assert site.release(log).temp.between(15, 30).all()


@pytest.mark.slow
def test_the_ledger_counts_what_was_held_back_and_set_aside(site):
    log = room(3).assign(people=0)
    site.release(pd.concat([log, log[-1:]]))
    ledger = json.loads(site.cli("ledger", site.state, "--json")[1])
    assert ledger["periods"][0]["held_back"]["stuck counter"] >= 2 * DAY
    assert ledger["set_aside"] == {"repeated": 1}
