import contextlib
import os
import signal
import subprocess

import pandas as pd
import pytest
import scipy.stats

from dynveil.privacy import InputError
from dynveil.scenarios import load_scenario, run, sweep
from dynveil.scenarios.runs import workers

from helpers import DYNVEIL, SMALL, wait_until

BASE = load_scenario("metered", SMALL)
GRID = {"design.method": ["none", "decouple"], "imperfection.mismatch": [0.0, 0.2]}
COMMAND = ["sweep", "metered", "--steps", "120", "--set", "building.zones=3", "--seeds", "3"]
COMMAND += ["--vary", "design.method=none,decouple", "--vary", "imperfection.mismatch=0.0,0.2"]


def tables(folder):
    return [(folder / name).read_bytes() for name in ("sweep.csv", "cells.csv")]


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    folder = tmp_path_factory.mktemp("local")
    sweep(BASE, GRID, folder, seeds=3, workers=2)
    return folder


@pytest.fixture
def cluster():
    from distributed import LocalCluster

    with LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as made:
        yield made


@pytest.mark.slow
def test_the_table_pools_real_runs_with_student_intervals(local):
    settings = {"design.method": "none", "imperfection.mismatch": 0.2}
    energy = [run(BASE, seed=s, settings=settings).summary["comfort"]["perturbed"]["energy_kwh"] for s in range(3)]
    table = pd.read_csv(local / "sweep.csv", index_col=[0, 1, 2]).sort_index()
    row, expected = table.loc["none", 0.2, "energy_kwh"], scipy.stats.ttest_1samp(energy, 0).confidence_interval()
    assert (row["low"], row["high"]) == pytest.approx(expected, rel=1e-7) and row["seeds"] == 3


@pytest.mark.slow
def test_dask_gives_the_same_tables_also_when_a_worker_is_killed(local, cluster, tmp_path):
    def kill(done, total):
        if done == 2:
            os.kill(cluster.workers[0].pid, signal.SIGKILL)

    sweep(BASE, GRID, tmp_path, seeds=3, scheduler=cluster.scheduler_address, progress=kill)
    assert tables(tmp_path) == tables(local)


@pytest.mark.slow
def test_a_killed_sweep_resumes_to_the_same_tables(local, cli, tmp_path):
    process = subprocess.Popen([*DYNVEIL, *COMMAND, "--workers", "1", "--out", tmp_path], start_new_session=True)
    try:
        wait_until(lambda: len(list(tmp_path.glob("cells/0*.json"))) >= 2, process)
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()
    kept = {path: path.stat().st_mtime_ns for path in tmp_path.glob("cells/0*.json")}
    assert len(kept) < 12 and cli(*COMMAND, "--workers", 1, "--out", tmp_path)[0] == 0
    assert tables(tmp_path) == tables(local) and all(path.stat().st_mtime_ns == was for path, was in kept.items())


@pytest.mark.slow
def test_a_killed_local_worker_loses_no_cell_and_only_a_deadly_cell_fails(tmp_path):
    def work(job):
        mark = tmp_path / str(job)
        if job == 4 or (job == 1 and not mark.exists()):
            mark.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return {"square": job**2, "threads": os.environ["OMP_NUM_THREADS"]}

    found = dict(workers.on_processes(work, [(i, i) for i in range(6)], 2))
    assert found == {i: workers.KILLED if i == 4 else {"square": i**2, "threads": "1"} for i in range(6)}


@pytest.mark.slow
def test_a_failing_cell_is_reported_and_the_rest_finish(cli, tmp_path):
    flags = ("--steps", 20, "--seeds", 1, "--no-attack", "--workers", 1)
    status, _, err = cli("sweep", "office", "--vary", "dt=900,50000,600", *flags, "--out", tmp_path)
    cells = pd.read_csv(tmp_path / "cells.csv")
    assert status == 1 and "1 cell" in err and cells["energy_kwh"].notna().tolist() == [True, False, True]
    assert "too long" in cells["error"][1] and "too long" in (tmp_path / "report.html").read_text()


def test_another_sweep_is_not_mixed_into_a_folder(local):
    before = tables(local)
    with pytest.raises(InputError, match="other seeds"):
        sweep(BASE, GRID, local, seeds=4)
    assert tables(local) == before


@pytest.mark.parametrize(
    ("grid", "seeds", "message"),
    [
        ({"dp.epsilon": [1, 2]}, 10**9, "cells in a sweep"),
        ({"dp.epsilom": [1]}, 1, "epsilom"),
        ({"dp.epsilon": []}, 1, "list of values"),
        ({"seed": [1]}, 1, "use seeds"),
        ({}, [1, 1], "twice"),
    ],
)
def test_a_bad_sweep_is_refused_before_anything_is_written(tmp_path, grid, seeds, message):
    with pytest.raises(InputError, match=message):
        sweep(BASE, grid, tmp_path / "out", seeds=seeds)
    assert not (tmp_path / "out").exists()
