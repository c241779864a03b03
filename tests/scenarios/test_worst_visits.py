"""Visits that are made to break the guarantee: faint traces at sharp limits, coarse meters and wrong clocks."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from dynveil.privacy import InputError
from dynveil.scenarios import protect

from physics import DAY, guarantee_of, index_of, true_level

STEPS = 5 * DAY
PERSON = {"co2": (21_600, 8), "temperature": (89.5, 4)}  # the rise in an hour times the volume, and the memory
AIRED = [0.1] * 7 + [2.0] * 12 + [0.1] * 5


def trace(steps, rise, memory):
    """Of the largest visitor that the bound allows, who is there at these steps."""
    fade = np.exp(-0.25 / memory)
    return lfilter([rise * memory * (1 - fade)], [1, -fade], np.isin(np.arange(STEPS), steps))


@pytest.mark.parametrize("only", [False, True], ids=["with a series", "answers alone"])
@pytest.mark.parametrize(
    ("rooms", "volume", "level", "signal"),
    [
        (1, 30, 420, {"kind": "co2", "band": [0, 800]}),
        (8, 40, 20.99, {"kind": "temperature", "band": [21, 24]}),
        (1, 500, 20.99, {"kind": "temperature", "band": [21, 24]}),
        (1, 100, 400, {"kind": "co2"}),
        (8, 100, 400, {"kind": "co2"}),
        (2, 100, 999.9, {"kind": "co2", "most": 1000}),
    ],
)
def test_a_faint_trace_in_a_still_room_at_a_limit_stays_within_the_bound(rooms, volume, level, signal, only):
    names, (rise, memory) = [f"room{j}" for j in range(rooms)], PERSON[signal["kind"]]
    without = pd.DataFrame(float(level), index_of(STEPS), names)
    stays = np.array_split(72 + np.arange(16), rooms)
    with_visit = without + np.column_stack([trace(steps, rise / volume, memory) for steps in stays])
    questions = ["mean", "hours_outside", "hours_frozen", "hours_missing", "hours_out_of_range"]
    plan = {"answers": {"only": only, "questions": questions}, "hide": {}}
    guarantee = guarantee_of(
        without, plan | {"rooms": {name: {"volume": volume, "signals": {name: signal}} for name in names}}
    )
    assert 0 < true_level(guarantee, without, with_visit) <= guarantee.mu


def test_a_slow_effect_also_bounds_the_hours_that_it_does_not_list():
    signal = {"kind": "temperature", "effect": {"rise": 0.1, "hours": 24, "weekdays": list(range(8, 18))}}
    without = pd.DataFrame({"temp": 21.0}, index_of(STEPS))
    guarantee = guarantee_of(without, {"hide": {}, "rooms": {"hall": {"volume": 500, "signals": {"temp": signal}}}})
    assert true_level(guarantee, without, without + trace(76 + np.arange(16), 0.1, 24)[:, None]) <= guarantee.mu


def metered(most):
    return {"hide": {}, "signals": {"kwh": {"kind": "meter", "most": most}}}


def test_the_ticks_that_a_visit_shifts_in_a_meter_stay_within_the_bound():
    use, extra = np.full(28 * DAY, 0.53), np.isin(np.arange(28 * DAY), 40 + np.arange(32)) * 0.453
    without, with_visit = (
        pd.DataFrame({"kwh": np.floor(own.cumsum())}, index_of(len(use))) for own in (use, use + extra)
    )
    guarantee = guarantee_of(without, metered(4))
    assert true_level(guarantee, without, with_visit) <= guarantee.mu


def test_the_owner_is_warned_of_a_meter_whose_ticks_are_too_coarse():
    log = pd.DataFrame({"kwh": np.floor(0.31 * np.arange(14 * 24))}, index_of(14 * 24, 60))
    assert "too coarse" in str(protect(log, plan=metered(1), seed=0))
    assert "too coarse" not in str(protect(log, plan=metered(12), seed=0))


@pytest.mark.parametrize(
    ("minutes", "shown"), [(15, lambda true: true[::4].repeat(4)), (5, np.floor)], ids=["hourly", "whole"]
)
def test_a_meter_that_moves_in_lumps_keeps_its_total_and_is_not_flagged(minutes, shown):
    true = 5.3 * minutes / 60 * np.arange(7 * 24 * 60 // minutes)
    log = pd.DataFrame({"kwh": shown(true)}, index_of(len(true), minutes))
    found = protect(log, plan=metered(12) | {"answers": {"only": True}}, seed=0)
    truths = {one["question"]: one["truth"] for one in found.summary["errors"]}
    assert truths["total"] == pytest.approx(true[-1], rel=0.01)
    assert truths["hours_out_of_range"] == 0
    assert "would drop real use" not in str(found)


def test_ventilation_by_the_hour_needs_the_building_s_clock():
    log = pd.DataFrame({"co2": 420.0 + np.arange(2 * DAY) % 7}, index_of(2 * DAY).tz_localize("UTC"))
    plan = {"hide": {}, "rooms": {"hall": {"volume": 500, "ventilation": AIRED, "signals": {"co2": "co2"}}}}
    with pytest.raises(InputError, match="these times are in UTC"):
        protect(log, plan=plan)
    assert protect(log, plan=plan | {"read": {"timezone": "Asia/Singapore"}}, seed=0).guarantee


def test_a_feed_in_utc_is_refused_by_such_a_sanitizer_too(cli, tmp_path):
    log = pd.DataFrame({"co2": 420.0 + np.arange(2 * DAY) % 7}, index_of(2 * DAY))
    plan = {"hide": {}, "rooms": {"hall": {"volume": 500, "ventilation": AIRED, "signals": {"co2": "co2"}}}}
    protect(log, plan=plan, seed=0).save_sanitizer(tmp_path / "sanitizer.json")
    log.shift(3, "D").tz_localize("UTC").to_csv(tmp_path / "new.csv")
    status, out, err = cli("release", tmp_path / "sanitizer.json", tmp_path / "new.csv")
    assert (status, out) == (2, "")
    assert "these times are in UTC" in err


def test_a_row_between_the_steps_does_not_turn_a_release_into_a_refusal():
    log = pd.DataFrame({"co2": 420.0 + np.arange(2 * DAY) % 7}, index_of(2 * DAY))
    log.loc[log.index[50] + pd.Timedelta("7min")] = 450
    plan = {"hide": {}, "rooms": {"hall": {"volume": 500, "signals": {"co2": "co2"}}}}
    assert len(protect(log.sort_index(), plan=plan, seed=0).released) == 2 * DAY


def test_clocks_that_go_back_at_midnight_get_their_answers():
    index = pd.date_range("2025-04-03", periods=5 * 24, freq="h", tz="America/Santiago", name="time")
    room = {"volume": 500, "signals": {"temp": {"kind": "temperature", "band": [21, 24]}}}
    plan = {
        "hide": {},
        "rooms": {"hall": room},
        "answers": {"period_days": 1},
        "read": {"timezone": "America/Santiago"},
    }
    answers = protect(pd.DataFrame({"temp": 22 + np.sin(np.arange(len(index)))}, index), plan=plan, seed=0).answers
    periods = answers[["start", "end"]].drop_duplicates()
    assert periods.start.tolist()[1:] == periods.end.tolist()[:-1]
