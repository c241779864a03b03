import numpy as np
import pandas as pd
import pytest

from dynveil.scenarios import compare, load_run, load_scenario, run
from dynveil.scenarios.spec.schema import OccupancySpec
from dynveil.scenarios.tables.counts import read_counts

from helpers import assert_obeys_the_paper


@pytest.fixture
def counts(data):
    return data / "occupancy" / "robod_counts.csv"


@pytest.mark.slow
def test_the_recorded_occupancy_plays_in_full_and_obeys_the_paper(cli, counts, tmp_path):
    status, out, _ = cli("run", "office", "--occupancy", counts, "--method", "svd", "--out", tmp_path, "-v")
    table = pd.read_csv(counts, index_col=0, parse_dates=True)
    with np.load(tmp_path / "run.npz", allow_pickle=False) as stored:
        assert status == 0 and len(stored["x"]) == 8352
        assert_obeys_the_paper(stored)
        np.testing.assert_array_equal(stored["u_applied"][:, :3], table)
    holes = (table.index.diff() / pd.Timedelta("5min") - 1).dropna()
    assert [gap["missing_steps"] for gap in load_run(tmp_path).summary["gaps"]] == holes[holes > 0].tolist()
    assert "7 gaps" in out


@pytest.mark.slow
def test_the_headline_result(counts):
    none, svd, decouple, _ = compare(load_scenario("office", {"occupancy.file": counts}), quick=True)
    assert none["exact"] >= 0.99 and svd["exact"] >= 0.99 and decouple["skill"] <= 0.05
    assert [row["verdict"] for row in (none, svd, decouple)] == ["exposed", "transient", "persistent"]


def test_one_file_per_room_gives_the_counts_of_the_joined_file(data, counts):
    files = [str(data / "occupancy" / f"combined_Room{i}.csv") for i in (1, 2, 3)]
    rooms = read_counts(OccupancySpec(file=files, column="occupant_count", missing="drop"))
    joined = read_counts(OccupancySpec(file=str(counts)))
    np.testing.assert_array_equal(rooms.counts, joined.counts)
    np.testing.assert_array_equal(rooms.clock, joined.clock)


@pytest.mark.slow
def test_a_users_own_model_runs_and_is_decoupled(data):
    model = {"file": data / "models" / "Reno_ssm.mat"}
    result = run({"model": model, "dt": 900, "steps": 17})
    assert_obeys_the_paper(result)
    assert all(result.summary["audits"]["model"]["persistent"].values())
    np.testing.assert_allclose(result["y_released"], 0, atol=1e-9)
    assert np.abs(result["y_baseline"]).max() > 1e-3
