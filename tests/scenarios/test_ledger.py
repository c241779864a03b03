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
