"""A guarantee on a feed: its answers, its ledger, and what a second release may and may not do."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from scipy.stats import norm

from dynveil.privacy import InfeasibleError, InputError
from dynveil.scenarios import protect
from dynveil.scenarios.logs.drafting import toml_of
from dynveil.scenarios.logs.fitted import Fitted
from dynveil.scenarios.state.store import open_state, read_ledger
from dynveil.scenarios.state.terms import Terms
from dynveil.scenarios.tables.log import read_log

from feeding import DAY, PLAN, SIGNALS, Site, fitted_log, frame_of, room, sanitizer_text

PLANS = {
    "0.7": PLAN,
    "0.6 within 0.7": PLAN | {"hide": {"max_accuracy": 0.6, "overall_accuracy": 0.7}},
    "0.6 within 0.75": PLAN | {"hide": {"max_accuracy": 0.6, "overall_accuracy": 0.75}},
    "answers alone": PLAN | {"answers": {"period_days": 2, "only": True}},
    "counted": PLAN | {"rooms": {"hall": {"volume": 200, "count": "people", "signals": SIGNALS}}},
}


@cache
def protected(name):
    return protect(fitted_log() if name == "counted" else fitted_log()[-7 * DAY :], plan=PLANS[name], seed=0)


@pytest.fixture
def site(tmp_path, cli, monkeypatch):
    return Site(tmp_path, cli, monkeypatch)


def under(site, name):
    protected(name).save_sanitizer(site.sanitizer)
    return site


def ledger_of(site):
    return json.loads(site.cli("ledger", site.state, "--json")[1])


@pytest.mark.parametrize("plan", ["0.7", pytest.param("counted", marks=pytest.mark.slow)])
def test_any_split_gives_the_rows_and_answers_of_one_call(site, plan):
    log, answers = room(5)[7:].drop(room(5).index[30:40]), site.folder / "answers.csv"
    whole = under(site, plan).call(log, "--state", site.folder / "whole", "--seed", 1, "--answers", answers)[1]
    expected = answers.read_text()
    parts = [log[:1], log[1:30], log[30:31], log[31:70], log[60:]]
    outputs = [site.call(part, "--state", site.state, "--seed", 1, "--answers", answers)[1] for part in parts]
    assert_frame_equal(pd.concat(map(frame_of, outputs)).groupby(level=0).first(), frame_of(whole))
    assert answers.read_text() == expected
    assert set(pd.read_csv(answers).end) == {"2025-02-19 00:00:00", "2025-02-21 00:00:00"}


def test_answers_are_not_drawn_again(site):
    flags = ("--state", site.state, "--answers", site.folder / "answers.csv")
    under(site, "answers alone").call(room(2), *flags)
    first = (site.folder / "answers.csv").read_text()
    status, out, _ = site.call(room(2), *flags)
    assert (status, out) == (0, "")
    assert (site.folder / "answers.csv").read_text() == first
    assert ledger_of(site)["periods"][0]["answers"] == first.count("\n") - 1 > 0


@pytest.mark.slow
def test_after_the_guarantee_a_fallback_is_that_guarantees_release(site):
    log = room(3).assign(people=np.nan)
    status, out, err = under(site, "counted").call(log, "--state", site.state, "--seed", 1)
    stored = json.loads(site.sanitizer.read_text())
    site.sanitizer.write_text(json.dumps(stored | {"columns": stored["columns"] | {"private": []}}))
    alone = site.release(log, state="alone", seed=1)
    assert status == 1
    assert "under the guarantee alone" in err
    np.testing.assert_allclose(frame_of(out).temp[DAY:], alone.temp[DAY:])


def test_the_ledger_gives_the_period_the_claim_and_the_loss(site):
    under(site, "0.7").release(room(2)[:30], room(2)[30:])
    ledger = ledger_of(site)
    ((first, last, steps, claim),) = [
        [one[key] for key in ("first", "last", "steps", "claim")] for one in ledger["periods"]
    ]
    mu, epsilon = ledger["worst_visit"]["mu"], ledger["worst_visit"]["epsilon"]
    delta = norm.cdf(mu / 2 - epsilon / mu) - np.exp(epsilon) * norm.cdf(-mu / 2 - epsilon / mu)
    assert (first, last, steps, claim) == ("2025-02-17 00:00:00", "2025-02-18 23:00:00", 48, "guaranteed")
    assert ledger["worst_visit"]["accuracy"] == pytest.approx(0.7, abs=1e-3)
    assert delta == pytest.approx(1e-5)
    assert "70.0%" in site.cli("ledger", site.state)[1]


def test_a_measured_release_never_passes_for_a_guaranteed_one(site):
    site.release(room(1))
    assert ledger_of(site)["worst_visit"] is None
    assert site.cli("ledger", site.state)[1].startswith("No guarantee")
    under(site, "0.7").release(room(2)[DAY:])
    assert not ledger_of(site)["all_guaranteed"]
    assert "The other periods have no guarantee" in site.cli("ledger", site.state)[1]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("first", "second"), [("0.7", "0.6 within 0.7"), ("0.7", None), (None, "0.6 within 0.75")], ids=str
)
def test_a_second_release_beyond_the_budget_is_refused_and_leaves_no_trace(site, first, second):
    def use(name):
        return under(site, name) if name else (site.sanitizer.write_text(sanitizer_text()), site)[1]

    use(first).release(room(1))
    before = ledger_of(site)
    status, out, err = use(second).call(room(2), "--state", site.state)
    assert (status, out) == (1, "")
    assert "2025-02-17 00:00:00 to 2025-02-17 23:00:00 went out before" in err
    assert ledger_of(site) == before
    assert len(site.release(room(2)[DAY:])) == DAY


def test_a_second_release_within_the_budget_adds_up(site):
    under(site, "0.7").release(room(1))
    assert len(under(site, "0.6 within 0.75").release(room(1))) == DAY
    total = norm.cdf(np.hypot(norm.ppf(0.7), norm.ppf(0.6)))
    assert ledger_of(site)["worst_visit"]["accuracy"] == pytest.approx(total, abs=1e-3)


def test_a_change_of_plan_adds_only_around_it_and_the_meter_goes_on(site):
    log = room(3)
    parts = [under(site, name).release(log[k * DAY :][:DAY]) for k, name in enumerate(["0.7", "0.6 within 0.7", "0.7"])]
    ledger = ledger_of(site)
    assert pd.concat(parts).index.equals(log.index)
    assert pd.concat(parts).kwh.diff()[1:].between(0, 10).all()
    assert ledger["worst_visit"]["accuracy"] == pytest.approx(0.7, abs=1e-3)
    assert ledger["worst_visit_at_a_change"]["accuracy"] == pytest.approx(0.72, abs=1e-3)


def test_a_folder_that_is_no_state_has_no_ledger(site):
    status, _, err = site.cli("ledger", site.folder / "nowhere")
    assert status == 2
    assert "is no state" in err


def whole_release(site, days=2):
    """As `protect` has it: its terms, its log and what it releases."""
    fitted, log = Fitted.load(site.sanitizer), read_log(room(days))
    terms = Terms.of(fitted.plan, fitted.released_columns, fitted.dt, fitted.guarantee)
    return terms, log, np.column_stack([np.full(days * DAY, 20.0), np.full(days * DAY, 400), np.arange(days * DAY)])


def test_a_feed_goes_on_from_a_whole_release(site):
    terms, log, released = whole_release(under(site, "0.7"))
    with open_state(site.state) as state:
        state.record(terms, log, released, released + 1, [("a", "b", "temp", "mean", 1.0, 0.0, 2.0)])
    later = site.release(room(3)[40:])
    np.testing.assert_array_equal(later[:8], released[40:])
    assert later.kwh.diff()[1:].between(0, 10).all()
    assert [(one["by"], one["steps"]) for one in ledger_of(site)["periods"]] == [("protect", 48), ("release", 24)]


def test_a_whole_release_gets_what_was_recorded_and_must_keep_it(site):
    terms, log, released = whole_release(under(site, "0.7"))
    sent = site.release(room(2)[10:20])
    with open_state(site.state) as state:
        old = state.recorded(terms, log)
        with pytest.raises(InfeasibleError, match="other values"):
            state.record(terms, log, released)
        state.record(terms, log, np.where(old.found[:, None], old.released, released))
    np.testing.assert_allclose(old.released[old.found], sent)
    assert np.isfinite(old.noised).all(axis=1).tolist() == old.found.tolist()
    assert [one["steps"] for one in read_ledger(site.state).summary()["periods"]] == [10, 10, 28]


@pytest.mark.parametrize(
    ("change", "error"),
    [(lambda log: {"seconds": log.seconds + 600}, InfeasibleError), (lambda log: {"zoned": True}, InputError)],
)
def test_the_same_period_on_another_grid_or_clock_is_no_way_round_the_ledger(site, change, error):
    terms, log, released = whole_release(site)
    with open_state(site.state) as state:
        state.record(terms, log, released)
        with pytest.raises(error):
            state.recorded(terms, replace(log, **change(log)))


def protected_into(site, log, name="0.7", **more):
    return protect(log, plan=PLANS[name], state=site.state, **more)


def test_protect_repeats_what_went_out_and_continues_it(site):
    first = protected_into(site, room(4)[: 2 * DAY])
    longer = protected_into(site, room(4).assign(temp=lambda log: log.temp + 5))
    assert_frame_equal(longer.released[: 2 * DAY], first.released)
    assert_frame_equal(longer.answers[: len(first.answers)], first.answers)
    assert len(longer.answers) == 2 * len(first.answers)
    assert longer.released.kwh.diff()[1:].between(0, 10 * DAY).all()
    assert "48 steps went out before" in str(longer)
    assert ledger_of(site)["worst_visit"]["accuracy"] == pytest.approx(0.7, abs=1e-3)


def test_a_log_that_starts_on_another_day_puts_no_reading_into_two_answers(site):
    protected_into(site, room(6)[2 * DAY : 3 * DAY])
    periods = protected_into(site, room(6)[DAY:]).answers[["start", "end"]].drop_duplicates()
    assert [start[8:10] for start in periods.start] == ["18", "19", "20", "22"]
    assert periods.start.tolist()[1:] == periods.end.tolist()[:-1]


def test_a_meter_never_falls_around_days_that_went_out_before(site):
    for days in (slice(2 * DAY, 3 * DAY), slice(4 * DAY, 5 * DAY)):
        protected_into(site, room(6)[days])
    assert protected_into(site, room(6)).released.kwh.is_monotonic_increasing


def test_protect_refuses_a_second_release_beyond_the_budget(site):
    protected_into(site, room(2))
    with pytest.raises(InfeasibleError, match="went out before"):
        protected_into(site, room(2), "0.6 within 0.7", out=site.folder / "second")
    assert not (site.folder / "second").exists()


def test_the_statement_of_a_second_release_gives_the_total(site):
    protected_into(site, room(2))
    protected_into(site, room(2), "0.6 within 0.75", out=site.folder / "second")
    assert "all releases together allow 72% accuracy" in (site.folder / "second" / "statement.html").read_text("utf-8")


def test_a_feed_and_protect_share_one_series(site):
    first = protected_into(site, room(4)[: 2 * DAY])
    first.save_sanitizer(site.sanitizer)
    fed = site.release(room(4)[DAY : 3 * DAY])
    np.testing.assert_allclose(fed[:DAY], first.released[DAY:])
    np.testing.assert_allclose(protected_into(site, room(4)).released[DAY : 3 * DAY], fed)


@pytest.mark.slow
def test_a_new_fit_of_scrub_does_not_release_its_input_again(site):
    log = fitted_log()
    first, second = (protect(log[: days * DAY], "people", state=site.state).released for days in (28, 42))
    assert_frame_equal(second[: 28 * DAY], first)


def test_files_that_could_not_be_written_are_made_again_with_the_same_values(site, monkeypatch):
    (site.folder / "log.csv").write_text(room(2).to_csv())
    (site.folder / "plan.toml").write_text(toml_of(PLAN))
    command = ("protect", site.folder / "log.csv", "--plan", site.folder / "plan.toml", "--state", site.state, "--out")
    with monkeypatch.context() as patch:
        patch.setattr("dynveil.scenarios.logs.handover.write_statement", lambda *_: site.sanitizer.mkdir())
        assert site.cli(*command, site.folder / "failed")[0] == 1
    recorded = ledger_of(site)
    assert site.cli(*command, site.folder / "again")[0] == 0
    assert ledger_of(site) == recorded
    assert len(pd.read_csv(site.folder / "again" / "answers.csv")) == recorded["periods"][0]["answers"] > 0


def test_a_result_is_kept_out_of_the_state(site):
    with pytest.raises(InputError, match="inside the state's folder"):
        protected_into(site, room(2), out=site.state / "out")


def test_a_long_release_says_how_far_it_has_come(site, monkeypatch):
    monkeypatch.setattr("dynveil.scenarios.cli.shared.QUIET_SECONDS", -1)
    assert "Releasing: 24 of 48, about" in under(site, "0.7").call(room(2), "--state", site.state)[2]


@pytest.mark.slow
def test_a_feed_is_checked_against_the_budget_that_its_sanitizer_was_fitted_to(site):
    protect(room(14), "people", "temp", max_skill=0.3, seed=0).save_sanitizer(site.sanitizer)
    assert Fitted.load(site.sanitizer).max_skill == 0.3
