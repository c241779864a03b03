"""`protect` under the guarantee: what goes out, and that no visit shows in it."""

import hashlib
import json
import re
import zipfile

import numpy as np
import pandas as pd
import pytest

from dynveil.privacy import InfeasibleError, InputError
from dynveil.privacy.noise import Seeded
from dynveil.privacy.sanitize.staged import Staged
from dynveil.scenarios import learn, protect
from dynveil.scenarios.guarantees.running import Running
from dynveil.scenarios.guarantees.whole import release_whole, tracked
from dynveil.scenarios.logs.fitted import Fitted
from dynveil.scenarios.spec.plan import load_plan

from physics import (
    DAY,
    Halved,
    Silence,
    best_accuracy,
    guarantee_of,
    index_of,
    plan_of,
    rooms,
    sensed,
    true_level,
    visit,
)

AIRED = [0.1] * 7 + [2.0] * 12 + [0.1] * 5


def hall(days=7, seed=0):
    """A wandering temperature and CO2."""
    rng, steps = np.random.default_rng(seed), np.arange(days * DAY)
    slow = pd.Series(rng.standard_normal(len(steps))).ewm(span=200).mean().to_numpy()
    busy = np.maximum(0, -np.cos(2 * np.pi * steps / DAY)) * rng.uniform(0, 500, days)[steps // DAY]
    temp = 22 + 12 * slow * (steps > 20) + 0.02 * rng.standard_normal(len(steps))
    return pd.DataFrame(
        {"temp_0": temp.round(2), "co2_0": (420 + busy + rng.normal(0, 8, len(steps))).round()}, index_of(len(steps))
    )


def with_signals(signals, volume=500, **more):
    return {"hide": {}, "rooms": {"0": {"volume": volume, "signals": signals}}, **more}


@pytest.mark.parametrize("seed", range(4))
def test_no_visit_to_rooms_from_first_principles_passes_the_bound(seed):
    rng, volumes = np.random.default_rng(seed), [60, 150, 500]
    changes = np.tile(AIRED, 3).repeat(4)[:, None] + rng.choice([0, 0, 4], (3 * 24, 3)).repeat(4, axis=0)
    without, with_visit = (
        sensed(rooms(people, volumes, changes, door=30), seed)
        for people in (np.zeros((3 * DAY, 3)), visit(rng, 3 * DAY, 3))
    )
    guarantee = guarantee_of(without, plan_of(volumes, ventilation=AIRED))
    assert 0.1 < true_level(guarantee, without, with_visit) / guarantee.mu <= 1


@pytest.mark.parametrize(("source", "is_hidden"), [(Seeded, True), (Halved, False)])
def test_the_best_test_on_paired_releases_is_within_the_accuracy_unless_the_noise_is_halved(source, is_hidden):
    pairs = 1000
    accuracy = best_accuracy(source, pairs)
    assert accuracy > 0.65
    assert (accuracy <= 0.7 + 2 * 0.46 / np.sqrt(2 * pairs)) == is_hidden


def test_the_series_and_the_answers_together_spend_the_budget_and_no_more():
    log = hall(2).assign(damper=50.0, kwh=np.arange(2 * DAY))
    signals = {"temp_0": {"kind": "temperature", "band": [21, 23]}, "co2_0": "co2", "damper": "percent"}
    guarantee = guarantee_of(log, with_signals(signals | {"kwh": {"kind": "meter", "most": 12}}))
    assert guarantee.mu == pytest.approx(1.0488, abs=1e-4)


@pytest.mark.parametrize("pooled", [False, True])
def test_eight_hours_of_any_readings_stay_within_the_budget_of_signals_with_no_bound(pooled):
    rng, steps = np.random.default_rng(0), 3 * DAY
    log = pd.DataFrame({"a": 100.0, "b": 100.0, "kwh": np.zeros(steps)}, index_of(steps))
    damper = {"kind": "percent", "band": [0, 95]}
    plan = with_signals({"a": damper, "kwh": {"kind": "meter", "most": 12}})
    plan["rooms"]["1"] = {"signals": {"b": damper}}
    plan["pools"] = {"both": {"mean": ["a", "b"], "band": [0, 95]}} if pooled else {}
    guarantee, levels = guarantee_of(log, plan), []
    for rows in (np.arange(40, 72), rng.choice(np.arange(1, 2 * DAY), 32, replace=False)):
        changed, here = log.copy(), np.isin(np.arange(steps), rows)
        changed.loc[here, "a"], changed["kwh"] = 0.0, np.cumsum(3.0 * here)
        levels.append(true_level(guarantee, log, changed) / guarantee.mu)
    assert 0.85 < max(levels) <= 1


def test_the_rows_and_the_gaps_of_a_release_do_not_show_a_visit():
    """The visitor silences the sensor on one day, and wakes it on two that were empty."""
    whole = hall(8)
    without = whole.drop(whole.index[: DAY + 3]).drop(whole.index[4 * DAY : 5 * DAY])
    woken = whole.iloc[[*range(8, 16), *range(4 * DAY + 8, 4 * DAY + 16)]]
    with_visit = pd.concat([without.drop(whole.index[200:216]), woken]).sort_index()
    first, second = (protect(log, plan=plan_of([500]), seed=0).released for log in (without, with_visit))
    pd.testing.assert_frame_equal(first.isna(), second.isna())
    assert first.temp_0.isna().groupby(first.index.day).sum().tolist() == [0, 0, 0, DAY, 0, 0, 0]


@pytest.mark.slow
def test_no_limit_resolution_or_error_code_is_taken_from_the_readings():
    odd = hall().round(0)
    odd.iloc[100:110] = 9999
    plans = [protect(log, plan=plan_of([500]), seed=0).summary["plan"] for log in (hall(), odd)]
    assert plans[0] == plans[1]


def test_error_codes_do_not_spoil_the_series():
    log = hall()
    log.iloc[100:110] = 9999
    assert protect(log, plan=plan_of([2000]), seed=0).released.temp_0.between(18, 26).all()


def test_a_meter_begins_at_zero_and_never_falls():
    log = hall().assign(kwh=123_456 + np.arange(7 * DAY) * 1.5)
    released = protect(log, plan=with_signals({"kwh": {"kind": "meter", "most": 12}}), seed=0).released.kwh
    assert released.iloc[0] == 0
    assert released.is_monotonic_increasing


def test_the_noise_is_secret_unless_a_seed_is_given():
    first, second = (protect(hall(3), plan=plan_of([500])) for _ in range(2))
    assert not first.released.equals(second.released)
    assert first.summary["noise"] == "secret"


@pytest.mark.slow
def test_a_large_room_keeps_most_and_the_result_says_what_is_guaranteed():
    found = protect(hall(14), plan=with_signals({"temp_0": "temperature"}, 1500), seed=0)
    assert found.conclusion.outcome == "guaranteed"
    assert found.kept["temp_0"] > 0.7
    assert found.guarantee["accuracy"] == pytest.approx(0.7)
    assert found.skill is None


def test_a_plan_with_no_counts_gets_the_guarantee_unasked():
    assert protect(hall(3), plan={"rooms": plan_of([500])["rooms"]}, seed=0).guarantee["hours"] == 4


@pytest.mark.parametrize(
    ("plan", "said"),
    [
        ({"hide": {}, "rooms": {"0": {"signals": {"temp_0": "temperature"}}}}, "rooms.0: .* needs this room's volume"),
        (with_signals({"co2_0": "meter"}), "co2_0: under a guarantee, this needs most"),
        (with_signals({"co2_0": "category"}), "needs its values"),
        ({"hide": {}}, "needs each room's volume and its signals' kinds"),
        (plan_of([500]) | {"pools": {"all": {"mean": ["temp_0", "co2_0"]}}}, "pools.all: .* of one kind"),
        (plan_of([500]) | {"pools": {"all": {"mean": ["temp_9"]}}}, "pools.all.mean: unknown signal"),
        (plan_of([500]) | {"hide": {"reach_hours": 2}}, "at least hours"),
        (with_signals({"co2_0": {"kind": "co2", "effect": {"rise": 1, "hour": 1}}}), "effect.hour"),
    ],
)
def test_what_a_guarantee_lacks_is_named(plan, said):
    with pytest.raises(InputError, match=said):
        protect(hall(2), plan=plan)


def test_fahrenheit_gets_more_noise_and_is_refused_if_undeclared():
    log, noises = hall(3).assign(temp_0=lambda log: 32 + 1.8 * log.temp_0), []
    for unit in ("c", "f"):
        guarantee = guarantee_of(log, with_signals({"temp_0": {"kind": "temperature", "unit": unit}}))
        noises.append(guarantee.shaped.spreads[0, 0])
    assert noises[1] == pytest.approx(1.8 * noises[0])
    with pytest.raises(InputError, match='unit = "f"'):
        protect(log, plan=plan_of([500]), seed=0)


def offices(count, days=14):
    shared = hall(days).temp_0
    return pd.DataFrame({f"temp_{j}": (shared + hall(days, j + 1).temp_0 - 22) for j in range(count)})


def office_plan(count, **more):
    own = {f"{j}": {"volume": 15, "signals": {f"temp_{j}": "temperature"}} for j in range(count)}
    return {"hide": {}, "rooms": own, **more}


def test_the_mean_of_twenty_offices_needs_a_twentieth_of_the_noise():
    alone, pooled = (
        guarantee_of(offices(20, 2), office_plan(20, pools=pools)) for pools in ({}, {"all": {"mean": "temp_*"}})
    )
    assert pooled.names == ("all",)
    assert pooled.channels[0].envelope.rise[0] == pytest.approx(alone.channels[0].envelope.rise[0] / 20)


@pytest.mark.slow
def test_the_pool_that_is_advised_for_useless_signals_is_useful():
    log = offices(20)
    assert re.search(
        "A pool with the mean of temp_", " ".join(protect(log, plan=office_plan(20), seed=0).conclusion.caveats)
    )
    assert protect(log, plan=office_plan(20, pools={"all": {"mean": "temp_*"}}), seed=0).kept["all"] > 0.3


def test_a_total_is_the_sum_of_its_members():
    log = pd.DataFrame({f"kwh_{j}": np.arange(28 * 24) * 8.0 for j in range(4)}, index_of(28 * 24, 60))
    plan = {"rooms": {f"{j}": {"signals": {f"kwh_{j}": {"kind": "meter", "most": 12}}} for j in range(4)}}
    found = protect(log, plan=plan | {"pools": {"site": {"total": "kwh_*"}}}, seed=0)
    assert found.answers.set_index("question").value["total"] == pytest.approx(log.iloc[-1].sum(), rel=0.03)
    assert found.released.site.iloc[-1] == pytest.approx(log.iloc[-1].sum(), rel=0.03)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    out = tmp_path_factory.mktemp("guaranteed")
    signals = {"<b>=temp": {"kind": "temperature", "band": [21, 23]}, "co2_0": "co2"}
    protect(hall(14).rename(columns={"temp_0": "<b>=temp"}), plan=with_signals(signals), out=out)
    return out


@pytest.mark.slow
def test_the_archive_holds_what_may_be_handed_over_and_nothing_else(folder):
    with zipfile.ZipFile(folder / "handover.zip") as archive:
        assert sorted(archive.namelist()) == ["answers.csv", "released.csv", "signals.csv", "statement.html"]
        assert all(archive.read(name) == (folder / name).read_bytes() for name in archive.namelist())


@pytest.mark.parametrize("name", ["released.csv", "signals.csv", "answers.csv"])
def test_the_statement_has_each_file_s_hash(folder, name):
    assert f"{hashlib.sha256((folder / name).read_bytes()).hexdigest()}  {name}" in (
        folder / "statement.html"
    ).read_text("utf-8")


@pytest.mark.parametrize(
    "words",
    ["more than 70% accuracy", "epsilon = 4.63 at delta = 1e-05", "86% for 2 people", "every day", "&lt;b&gt;=temp"],
)
def test_the_statement_gives_its_figures_and_keeps_names_as_text(folder, words):
    assert words in (folder / "statement.html").read_text("utf-8")


def test_the_earlier_files_stay_if_new_ones_cannot_be_written(folder, monkeypatch):
    before = {path.name: path.read_bytes() for path in folder.iterdir()}

    def full(*arguments):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("dynveil.scenarios.logs.handover.write_statement", full)
    with pytest.raises(OSError, match="No space"):
        protect(hall(3), plan=plan_of([500]), out=folder, force=True)
    assert {path.name: path.read_bytes() for path in folder.iterdir()} == before


def test_a_stream_that_is_stopped_and_restored_gives_the_rows_of_the_whole_log(folder):
    guarantee, log = Fitted.load(folder / "sanitizer.json").guarantee, hall(2, 5)
    seconds, rows = (log.index - pd.Timestamp(0)).total_seconds().to_numpy(), []
    running = Running(guarantee)
    for k, (now, row) in enumerate(zip(seconds, log.to_numpy())):
        if k % 7 == 0:
            state, running = running.state(), Running(guarantee)
            running.restore(state)
        rows.append(running.step(now, row, np.zeros(0), Silence()).released)
    whole = release_whole(guarantee, seconds, log.to_numpy(), np.zeros((len(log), 0)), Silence())
    expected = tracked(whole._replace(guarantee=guarantee), seconds, np.zeros((len(log), 0)))
    np.testing.assert_allclose(np.array(rows)[:, 0], expected[:, 0], atol=0.0051)


@pytest.mark.parametrize(
    "damage",
    [
        lambda stored: stored["guarantee"].update(series=[0.9, 0.9]),
        lambda stored: stored["guarantee"]["plan"]["rooms"]["0"].update(volume=5000),
        lambda stored: stored["guarantee"].update(variances=[[0, 0], [0, 0]]),
        lambda stored: stored.update(guarantee=None),
    ],
)
def test_a_damaged_guarantee_is_refused_by_name(folder, tmp_path, damage):
    damage(stored := json.loads((folder / "sanitizer.json").read_text("utf-8")))
    (tmp_path / "bad.json").write_text(json.dumps(stored))
    with pytest.raises(InputError, match="bad.json: is damaged"):
        Fitted.load(tmp_path / "bad.json")


def lectures(days=21, **physics):
    """A hall of 400 m³ with crowds on weekdays, and its counts."""
    rng, people = np.random.default_rng(0), np.zeros((days, DAY))
    for day in (day for day in range(days) if day % 7 < 5):
        for first in rng.integers(32, 64, 3):
            people[day, first : first + rng.integers(4, 10)] = rng.integers(8, 30)
    log = rooms(people.reshape(-1, 1), [400], **physics)
    return (log + rng.normal(0, [0.03, 8], log.shape)).assign(people=people.ravel())


@pytest.fixture(scope="module")
def aired():
    return lectures(changes=np.tile(AIRED, 21).repeat(4)[:, None])


def test_counts_that_break_the_bound_refuse_the_guarantee(aired):
    with pytest.raises(InfeasibleError, match="no guarantee can be given: .* moves .* at least"):
        protect(aired, plan=plan_of([8000], count="people"), seed=0)


def test_gaps_that_follow_the_people_refuse_the_guarantee(aired):
    log = aired.assign(co2_0=aired.co2_0.where(aired.people < 20))
    with pytest.raises(InfeasibleError, match="gaps of co2_0 come and go with the people"):
        protect(log, plan=plan_of([400], count="people"), seed=0)


@pytest.mark.slow
def test_a_learnt_effect_is_tighter_and_still_hides_a_visit_at_any_hour(aired, tmp_path):
    plan = learn(aired, plan_of([400], count="people", scheduled=True), out=tmp_path / "plan.toml")
    assert load_plan(tmp_path / "plan.toml").to_plain() == load_plan(plan).to_plain()
    changes = np.tile(AIRED, 2).repeat(4)[:, None]
    without = sensed(rooms(np.zeros((2 * DAY, 1)), [400], changes), 0)
    learnt, physical = guarantee_of(without, plan), guarantee_of(without, plan_of([400]))
    assert learnt.channels[1].envelope.memory[12] < physical.channels[1].envelope.memory[0] / 4
    for first in (4, 40, 66):
        here = 1.0 * np.isin(np.arange(2 * DAY), first + np.arange(16))[:, None]
        assert true_level(learnt, without, sensed(rooms(here, [400], changes), 0)) <= learnt.mu


@pytest.mark.slow
def test_nothing_is_learnt_from_crowds_where_the_air_may_follow_them():
    plan = learn(lectures(changes=0.2, following=4), plan_of([400], count="people"))
    assert "effect" not in plan["rooms"]["0"]["signals"]["co2_0"]


@pytest.mark.slow
def test_with_counts_scrub_sees_only_noised_signals_and_both_claims_are_made(aired, tmp_path, monkeypatch):
    seen, fit = [], Staged.fit
    monkeypatch.setattr(Staged, "fit", lambda self, record: seen.append(record) or fit(self, record))
    found = protect(aired, plan=plan_of([400], count="people"), seed=0, out=tmp_path)
    assert np.std(seen[0].honest[:, 1] - aired.co2_0[: len(seen[0].honest)]) > 30
    assert found.skill < 0.15
    assert "Guaranteed, for visitors whom the counter misses" in str(found)
    assert "replaced by the measured claim" in (tmp_path / "statement.html").read_text("utf-8")
    assert Fitted.load(tmp_path / "sanitizer.json").guarantee.names == ("temp_0", "co2_0")
