"""answers.csv, the faults that come through, and what the owner is told of both."""

import numpy as np
import pandas as pd
import pytest

from dynveil.privacy.noise import Seeded
from dynveil.scenarios import protect
from dynveil.scenarios.guarantees.whole import release_whole

from physics import guarantee_of, index_of

HOURS = 28 * 24
SIGNALS = {
    "temp": {"kind": "temperature", "band": [21, 24]},
    "co2": {"kind": "co2", "band": [0, 800]},
    "damper": {"kind": "percent", "band": [0, 95]},
    "kwh": {"kind": "meter", "most": 12},
}
PLAN = {"hide": {}, "answers": {}, "rooms": {"hall": {"volume": 500, "signals": SIGNALS}}}


def building(periods=1):
    rng, hours = np.random.default_rng(0), np.arange(periods * HOURS)
    busy = np.maximum(0, -np.cos(2 * np.pi * hours / 24)) * rng.uniform(0, 1, len(hours) // 24).repeat(24)
    table = {
        "temp": 22.5 + 2.5 * busy + np.sin(hours / 50) + rng.normal(0, 0.05, len(hours)),
        "co2": 420 + 700 * busy + rng.normal(0, 8, len(hours)),
        "damper": 80 * busy,
        "kwh": 5000 + np.cumsum(3 + 8 * busy),
    }
    return pd.DataFrame(table, index_of(len(hours), 60)).round(2)


def truth_of(log):
    return {
        ("temp", "mean"): log.temp.mean(),
        ("temp", "hours_outside"): (~log.temp.between(21, 24) & log.temp.notna()).sum(),
        ("temp", "hours_missing"): log.temp.isna().sum(),
        ("co2", "mean"): log.co2.mean(),
        ("co2", "hours_outside"): (log.co2 > 800).sum(),
        ("damper", "mean"): log.damper.mean(),
        ("kwh", "total"): log.kwh.iloc[-1] - log.kwh.iloc[0],
    }


@pytest.mark.slow
@pytest.mark.parametrize("gap_hours", [0, 200])
def test_the_intervals_cover_the_truth_and_the_errors_are_small(gap_hours):
    log, copies = building(), 60
    log.iloc[300 : 300 + gap_hours] = np.nan
    trial = guarantee_of(log, PLAN | {"answers": {"only": True}}).trial([0, 1, 2, 3] * copies)
    seconds = (log.index - pd.Timestamp(0)).total_seconds().to_numpy()
    whole = release_whole(trial, seconds, np.tile(log, copies), np.zeros((HOURS, 0)), Seeded(np.random.default_rng(0)))
    answers = pd.DataFrame(whole.answers)
    answers["truth"] = [truth_of(log).get((log.columns[int(one.signal) % 4], one.question)) for one in whole.answers]
    answers = answers.dropna()
    assert answers.truth.between(answers.low, answers.high).groupby(answers.question).mean().min() >= 0.9
    errors = ((answers.value - answers.truth) ** 2).groupby(answers.question).mean() ** 0.5
    assert errors["hours_outside"] < 30
    assert errors["total"] < 0.1 * truth_of(log)["kwh", "total"]


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    out = tmp_path_factory.mktemp("answers")
    return protect(building(2), plan=PLAN, seed=0, out=out), out


@pytest.mark.slow
def test_answers_csv_has_a_row_for_each_period_signal_and_question(sound):
    answers = pd.read_csv(sound[1] / "answers.csv")
    assert list(answers) == ["start", "end", "signal", "question", "value", "low", "high"]
    assert answers.groupby(["start", "end"]).size().to_dict() == {
        ("2025-01-06 00:00:00", "2025-02-03 00:00:00"): 18,
        ("2025-02-03 00:00:00", "2025-03-03 00:00:00"): 18,
    }


def test_the_series_agrees_with_its_answers(sound):
    told, answers = (
        truth_of(sound[0].released.iloc[:HOURS]),
        sound[0].answers.iloc[:18].set_index(["signal", "question"]),
    )
    assert [key for key, value in told.items() if not answers.low[key] - 1 <= value <= answers.high[key] + 1] == []


def test_the_owner_is_told_each_answer_s_error_in_its_own_unit(sound):
    row = next(
        one for one in sound[0].summary["errors"] if (one["signal"], one["question"]) == ("co2", "hours_outside")
    )
    truths = [truth_of(building(2).iloc[k * HOURS :][:HOURS])["co2", "hours_outside"] for k in range(2)]
    values = sound[0].answers.query("signal == 'co2' and question == 'hours_outside'").value
    assert (row["unit"], row["truth"]) == ("h", np.mean(truths))
    assert row["answers"] == pytest.approx(np.sqrt(np.mean((values - truths) ** 2)))


def test_the_owner_is_told_which_planted_faults_would_be_seen(sound):
    faults = sound[0].summary["faults"]
    assert len(faults) == 6
    assert sum(one["after_days"] is not None for one in faults) >= 5


@pytest.mark.parametrize(
    ("signal", "value", "question"),
    [
        ("damper", 100, "hours_frozen"),
        ("co2", 0, "hours_dead"),
        ("temp", 22.4, "hours_frozen"),
        ("temp", np.nan, "hours_missing"),
        ("temp", 327.67, "hours_out_of_range"),
    ],
)
def test_a_fault_of_ten_days_is_flagged_nine_times_in_ten(signal, value, question):
    log, copies = building(), 200
    log.loc[log.index[200:440], signal] = value
    trial = guarantee_of(log, PLAN | {"answers": {"only": True}}).trial([list(log).index(signal)] * copies)
    seconds, noise = (log.index - pd.Timestamp(0)).total_seconds().to_numpy(), Seeded(np.random.default_rng(0))
    whole = release_whole(trial, seconds, np.tile(log[[signal]], copies), np.zeros((HOURS, 0)), noise)
    assert np.mean([one.low > 72 for one in whole.answers if one.question == question]) >= 0.9


def test_the_mean_of_a_last_period_of_one_day_is_near_the_truth():
    log, copies = building()[:24], 40
    room = {"volume": 100, "signals": {"temp": "temperature"}}
    trial = guarantee_of(log, {"hide": {}, "rooms": {"office": room}}).trial([0] * copies)
    seconds, noise = (log.index - pd.Timestamp(0)).total_seconds().to_numpy(), Seeded(np.random.default_rng(0))
    whole = release_whole(trial, seconds, np.tile(log[["temp"]], copies), np.zeros((24, 0)), noise)
    means = pd.DataFrame(whole.answers).query("question == 'mean'")
    assert np.sqrt(np.mean((means.value - log.temp.mean()) ** 2)) < 2.5  # the sum alone is 10 K off
    assert (means.low <= log.temp.mean()).mean() >= 0.9


def test_a_short_last_period_is_warned_of_and_left_out_of_the_owner_s_figures():
    log = building(2)[: HOURS + 72]
    found = protect(log, plan=PLAN | {"answers": {"only": True}}, seed=0)
    (total,) = (one for one in found.summary["errors"] if one["question"] == "total")
    assert total["truth"] == pytest.approx(truth_of(log[:HOURS])["kwh", "total"], rel=1e-3)
    assert "does not fill its last period" in str(found)
    assert (found.answers.low < found.answers.high).all()


@pytest.mark.parametrize("words", ["hall 500 m³", "kwh (up to 12 an hour)", "anything; it is noise"])
def test_the_statement_gives_the_plan_s_figures_and_bars_a_series_of_noise(sound, words):
    assert words in (sound[1] / "statement.html").read_text("utf-8")


def test_answers_alone_need_no_volume_and_give_no_series(tmp_path):
    plan = {"answers": {"only": True, "questions": ["total"], "period_days": 14}, "signals": {"kwh": SIGNALS["kwh"]}}
    found = protect(building(), plan=plan, out=tmp_path)
    assert found.answers.question.tolist() == ["total", "total"]
    assert not (tmp_path / "released.csv").exists()
    assert found.conclusion.outcome == "guaranteed"


@pytest.mark.slow
def test_without_answers_the_owner_is_warned_that_a_stuck_damper_would_pass():
    found = protect(building(), plan=PLAN | {"answers": {"questions": []}}, seed=0)
    assert any("would not see" in text and "stuck open (damper)" in text for text in found.conclusion.caveats)


@pytest.mark.slow
def test_beside_scrub_the_answers_are_given_and_attacked_but_nothing_is_called_guaranteed(tmp_path):
    log = building(2).assign(people=lambda log: (log.damper / 8).round())
    found = protect(
        log, plan={"answers": {}, "rooms": {"hall": {"count": "people", "signals": SIGNALS}}}, seed=0, out=tmp_path
    )
    assert len(found.answers) == 36
    assert found.guarantee is None
    assert "no guarantee for any one visit" in (tmp_path / "statement.html").read_text("utf-8")
