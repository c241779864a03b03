"""Sanitizers, disturbances and kept in the closed loop."""

import numpy as np
import pytest

from dynveil.privacy import InputError, Network
from dynveil.scenarios import compare, load_scenario, run
from dynveil.scenarios.runs.parts import Parts
from dynveil.scenarios.runs.recorder import arrays_of
from dynveil.sim import Pacing

SITE = load_scenario(
    "maintenance", {"building.zones": 2, "building.peak_people": 8, "sanitizer.rehearsal_days": 28, "steps": 96 * 9}
)
QUICK = load_scenario(
    SITE, {"steps": 96 * 3, "sanitizer.rehearsal_days": 6, "sanitizer.level": 0.5, "sanitizer.period_hours": 2}
)


@pytest.fixture(scope="module")
def compared():
    found = compare(
        load_scenario(
            SITE, {"dt": 1800, "steps": 48 * 240, "occupancy.people_per_zone": 16, "building.peak_people": 32}
        ),
        quick=True,
        workers=1,
    )
    return found, {row["mechanism"]: row for row in found}


@pytest.mark.slow
def test_a_raw_release_keeps_nearly_all_and_a_blank_one_nothing(compared):
    raw, blank = compared[1]["none"], compared[1]["blank"]
    assert raw["kept_power"] > 0.97 and raw["outcome"] == "leaks"
    assert blank["kept_power"] == pytest.approx(0, abs=0.02) and blank["skill"] < 0.01
    assert blank["outcome"] == "safe but useless" and blank["faults_found"] == 0


def test_the_comparison_names_the_safe_release_that_keeps_most(compared):
    found = compared[0]
    safe = [row for row in found if row["outcome"] == "no leak found"]
    best = max(safe, key=lambda row: row["kept_temp"] + row["kept_power"])
    assert len(safe) > 1 and found.best == best and best["mechanism"] in str(found.conclusion)


def test_what_the_raw_release_gives_away_is_not_said_of_the_best_one(compared):
    raw = compared[1]["none"]
    assert "helps to answer" in raw["gives_away"]
    assert raw["gives_away"] not in " ".join(compared[0].conclusion.caveats)


def test_scrub_is_safe_and_useful(compared):
    by_name = compared[1]
    scrub = by_name["scrub"]
    assert scrub["outcome"] == "no leak found" and scrub["skill"] <= 0.05
    assert 0 < scrub["kept_power_low"] < scrub["kept_power"] < by_name["none"]["ceiling_power"]
    assert scrub["faults_found"] >= 2


def test_the_dp_baseline_is_judged_after_a_filter(compared):
    dp = compared[1]["DP output"]
    assert dp["distortion_actual_power"] > 1 and dp["kept_power"] > -0.1


@pytest.mark.slow
@pytest.mark.parametrize("faults", [{}, {"imperfection.loss": 0.1, "imperfection.late": 0.1, "imperfection.wait": 1}])
@pytest.mark.parametrize("method", ["blank", "coarsen", "noise", "scrub"])
def test_the_aggregator_and_the_batch_engine_release_the_same(method, faults):
    scenario = load_scenario(QUICK, {"sanitizer.method": method, "design.method": "decouple"} | faults)
    rehearsal, stepped = Parts().rehearsal(scenario), run(scenario)
    np.testing.assert_allclose(
        stepped["y_released"], rehearsal.sanitized(arrays_of(rehearsal.experiment))["y_released"], atol=1e-8
    )
    assert np.isnan(stepped["y_raw"]).any() == bool(faults) and np.isfinite(stepped["y_released"]).all()
    if method == "blank":
        np.testing.assert_allclose(stepped["y_released"], stepped["y_blank"], atol=1e-9)


def test_real_time_releases_the_same():
    now = [0.0]
    paced = run(
        QUICK, realtime=Pacing(1.0, clock=lambda: now[0], sleep=lambda seconds: now.append(now.pop() + seconds))
    )
    np.testing.assert_array_equal(paced["y_released"], run(QUICK)["y_released"])


def test_changing_a_later_count_changes_no_earlier_release():
    counts = np.random.default_rng(0).integers(0, 5, (96 * 3, 2))
    more = counts + 9 * (np.arange(len(counts)) >= 250)[:, None]
    before, after = (run(QUICK, occupancy=one)["y_released"] for one in (counts, more))
    np.testing.assert_array_equal(before[:250], after[:250])
    assert (before[252:] != after[252:]).any()


def test_the_loads_have_the_stated_size_and_faults_start_when_told():
    fault = {"kind": "heater", "zone": "zone2", "day": 100, "size": 700}
    settings = {"steps": 96 * 200, "disturbances.sun": 0, "disturbances.faults": [fault]}
    site = Parts().site(load_scenario(SITE, settings))
    sound, faulty = site.planned(0, site.steps)[0][:, site.net.index(["load_zone1", "load_zone2"])].T
    assert sound.std() == pytest.approx(150, rel=0.1)
    assert np.corrcoef(sound[16:], sound[:-16])[0, 1] == pytest.approx(np.exp(-1), abs=0.07)
    assert faulty[9600:].mean() - faulty[:9600].mean() == pytest.approx(700, abs=50)


def test_no_design_reads_a_disturbance():
    result = run(QUICK, method="decouple", sanitizer="none")
    loads = 2 + np.flatnonzero(np.isin(result["inputs"], result["disturbances"]))
    assert len(loads) == 4 and result["K"].any() and not result["K"][:, loads].any()


@pytest.mark.slow
def test_a_users_model_can_name_disturbances():
    tank = Network([[0.8]], [[1, 1]], [[1]], dt=900, inputs=["use", "seepage"], disturbances="seepage")
    scenario = {"steps": 900, "disturbances": {"load": 1.0}, "design": {"method": "none"}}
    raw, scrubbed = (run(scenario, model=tank, sanitizer=method) for method in ("none", "scrub"))
    assert raw.summary["attack"]["headline"]["target"] == "use" and raw.skill > 0.2
    assert scrubbed.skill <= 0.05 and scrubbed.kept["y"] > 0.1
    with pytest.raises(InputError, match="disturbances.load"):
        run({}, model=tank)


def test_office_with_decouple_is_called_useless():
    result = run("office")
    assert result.conclusion.outcome == "safe but useless" and result.kept == {"temp": None} and result.skill <= 0.02
