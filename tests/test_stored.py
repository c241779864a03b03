"""What users stored in any format version must open in every later release. Never regenerate these files."""

import shutil

import numpy as np
import pandas as pd
import pytest

from dynveil.privacy import load_design
from dynveil.scenarios import Building, attack, load_run, load_scenario, protect, read_log, run, sweep

from helpers import ROOT, assert_obeys_the_paper

STORED = ROOT / "tests" / "stored" / "v1"
SECOND, SANITIZER = STORED.with_name("v2"), STORED.with_name("sanitizer-v1")


def test_a_stored_scenario_gives_its_stored_run():
    stored, fresh = load_run(STORED / "run"), run(STORED / "scenario.toml")
    assert load_scenario(stored.summary["scenario"]).design == load_scenario(STORED / "scenario.toml").design
    for key in ("K", "x", "u", "u_applied", "y_released", "y_baseline"):
        np.testing.assert_allclose(fresh[key], stored[key], rtol=0, atol=1e-7)


@pytest.mark.parametrize("folder", ["run", "killed"])
def test_a_stored_run_opens_and_can_be_attacked(folder):
    stored = load_run(STORED / folder)
    assert stored.complete == (folder == "run") and "24 steps" in str(stored)
    assert_obeys_the_paper(stored)
    assert attack(stored).guesses["smoother"].shape == (24, 2)


def test_a_stored_design_opens():
    made = load_design(STORED / "design.json", Building.of(["a", "b"], envelope=30).network())
    np.testing.assert_allclose(made.K[2:4, 2:4], -100 / (0.15 * 1005) * np.eye(2), atol=1e-12)
    assert made.audit.verdicts == {"V_a": "persistent", "V_b": "persistent"}


def test_a_stored_sweep_resumes_with_nothing_to_do(tmp_path):
    folder, ran = shutil.copytree(STORED / "sweep", tmp_path / "sweep"), []
    grid = {"design.method": ["none", "decouple"]}
    sweep(STORED / "scenario.toml", grid, folder, seeds=2, progress=lambda *done: ran.append(done))
    assert not ran
    pd.testing.assert_frame_equal(*(pd.read_csv(root / "sweep.csv") for root in (folder, STORED / "sweep")))


def test_a_run_and_a_sweep_of_version_2_open_whole(tmp_path):
    stored, fresh = load_run(SECOND / "run"), run(SECOND / "scenario.toml")
    for key in ("x", "u", "y_released", "y_raw"):
        np.testing.assert_allclose(fresh[key], stored[key], rtol=0, atol=1e-7)
    assert stored.conclusion.outcome == "leaks" and set(stored.kept) == {"temp"}
    assert attack(stored).kept == pytest.approx(stored.kept)
    folder = shutil.copytree(SECOND / "sweep", tmp_path / "sweep")
    sweep(SECOND / "scenario.toml", {"sanitizer": ["none", "blank"]}, folder, seeds=1, progress=lambda *_: 1 / 0)
    pd.testing.assert_frame_equal(*(pd.read_csv(root / "sweep.csv") for root in (folder, SECOND / "sweep")))


def test_a_stored_sanitizer_gives_its_stored_release(cli, tmp_path):
    cli("release", SANITIZER / "sanitizer.json", SANITIZER / "new.csv", "--seed", 0, "--out", tmp_path / "out.csv")
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "out.csv"), pd.read_csv(SANITIZER / "released.csv"))


@pytest.mark.parametrize("method", ["blank", "coarsen", "noise", "scrub"])
def test_each_method_of_version_1_gives_its_stored_rows(cli, tmp_path, method):
    """Two rooms, with gaps, dropped and calmed surprises, and noise in all bands."""
    folder = SANITIZER / "methods"
    cli("release", folder / f"{method}.json", folder / "new.csv", "--seed", 7, "--out", tmp_path / "out.csv")
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "out.csv"), pd.read_csv(folder / f"{method}.csv"), rtol=1e-8)


def test_a_run_and_a_sweep_of_version_3_open_whole(tmp_path):
    third = STORED.with_name("v3")
    stored = load_run(third / "run")
    assert stored.conclusion.outcome == stored.summary["conclusion"]["outcome"]
    assert attack(stored).kept == pytest.approx(stored.kept)
    folder = shutil.copytree(third / "sweep", tmp_path / "sweep")
    sweep(SECOND / "scenario.toml", {"sanitizer": ["none", "blank"]}, folder, seeds=1, progress=lambda *_: 1 / 0)
    pd.testing.assert_frame_equal(*(pd.read_csv(root / "sweep.csv") for root in (folder, third / "sweep")))


def test_a_sweep_of_version_4_opens_whole(tmp_path):
    fourth = STORED.with_name("v4") / "sweep"
    folder = shutil.copytree(fourth, tmp_path / "sweep", ignore=shutil.ignore_patterns("*.csv"))
    sweep(SECOND / "scenario.toml", {"sanitizer": ["none", "blank"]}, folder, seeds=1, progress=lambda *_: 1 / 0)
    for table in ("sweep.csv", "cells.csv", "scores.csv", "attackers.csv"):
        pd.testing.assert_frame_equal(*(pd.read_csv(root / table) for root in (folder, fourth)))


@pytest.mark.slow
def test_cells_of_version_3_keep_their_outcome_beside_new_ones_and_have_no_scores(tmp_path):
    folder = shutil.copytree(STORED.with_name("v3") / "sweep", tmp_path / "sweep")
    (folder / "cells" / "000001.json").unlink()
    found = sweep(SECOND / "scenario.toml", {"sanitizer": ["none", "blank"]}, folder, seeds=1, workers=1)
    assert found.cells[0]["outcome"] == "leaks"
    assert {score["sanitizer"] for score in found.scores} == {"blank"}


@pytest.mark.slow
def test_a_sweep_that_mixes_scores_of_two_versions_says_so(tmp_path):
    folder = shutil.copytree(SECOND / "sweep", tmp_path / "sweep")
    (folder / "cells" / "000001.json").unlink()
    old, new = sweep(SECOND / "scenario.toml", {"sanitizer": ["none", "blank"]}, folder, seeds=1, workers=1).cells
    assert "scored by an earlier version" in old["warnings"]
    assert "scored by an earlier version" not in new["warnings"]


def test_a_stored_sanitizer_of_version_2_gives_its_stored_release(cli, tmp_path):
    folder = STORED.with_name("sanitizer-v2")
    cli("release", folder / "sanitizer.json", folder / "new.csv", "--seed", 0, "--out", tmp_path / "out.csv")
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "out.csv"), pd.read_csv(folder / "released.csv"))


def test_a_stored_plan_reads_its_log():
    log = read_log(STORED.with_name("sanitizer-v2") / "new.csv", plan=STORED.with_name("plan-v1") / "plan.toml")
    assert set(log) == {"people", "temp", "kwh", "damper", "light", "mode", "boiler", "setpoint"}
    assert len(log) == 48


def test_a_stored_run_of_version_1_is_never_called_safe():
    assert load_run(STORED / "run").conclusion.outcome != "no leak found"


def test_a_scenario_of_version_3_gives_its_run_of_version_4():
    stored, fresh = load_run(STORED.with_name("v4") / "run"), run(STORED.with_name("v4") / "scenario.toml")
    for key in ("x", "u_applied", "y_released"):
        np.testing.assert_allclose(fresh[key], stored[key], rtol=0, atol=1e-6)
    assert "80% accuracy" in str(stored)


@pytest.mark.parametrize("state", [None, "guaranteed"], ids=["cold", "from a stored state"])
def test_a_stored_guarantee_gives_its_stored_rows_and_answers(cli, tmp_path, state):
    folder = STORED.with_name("sanitizer-v3")
    flags = ["--seed", 0, "--out", tmp_path / "released.csv", "--answers", tmp_path / "answers.csv"]
    if state:
        flags += ["--state", shutil.copytree(STORED.with_name("state-v1") / state, tmp_path / "state")]
    cli("release", folder / "sanitizer.json", folder / "new.csv", *flags)
    for name in ("released.csv", "answers.csv"):
        pd.testing.assert_frame_equal(pd.read_csv(tmp_path / name), pd.read_csv(folder / name), rtol=1e-4)


def test_a_plan_of_version_2_gives_its_guarantee():
    found = protect(
        STORED.with_name("sanitizer-v3") / "new.csv", plan=STORED.with_name("plan-v2") / "plan.toml", seed=0
    )
    assert list(found.released) == ["temp", "co2", "kwh", "temp_office", "damper", "floor"]
    assert found.guarantee["hours"] == 3
