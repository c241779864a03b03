"""What differs on Windows, emulated, and the number of workers."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest

from dynveil.privacy import Network, design
from dynveil.scenarios import compare, run
from dynveil.scenarios.runs import workers

from helpers import DYNVEIL

CO2 = "CO\N{SUBSCRIPT TWO}"
SITE = {"building": {"zones": 1}, "steps": 1000}


@pytest.mark.slow
def test_a_release_to_a_file_under_cp1252_is_what_out_writes(tmp_path):
    net = Network([[0.9]], [[1]], [[1]], dt=60, states=["x"], inputs=["u"], outputs=[CO2])
    net.save(tmp_path / "model.json")
    design(net, "inputs", "none").save(tmp_path / "design.json")
    (tmp_path / "signals.csv").write_text("x,u\n0,1\n1,0\n0.9,0\n")
    command = [*DYNVEIL, "release", "model.json", "signals.csv", "--design", "design.json"]
    options = {"cwd": tmp_path, "env": os.environ | {"PYTHONIOENCODING": "cp1252"}, "check": True}
    printed = subprocess.run(command, stdout=subprocess.PIPE, **options).stdout
    subprocess.run([*command, "--out", "out.csv"], **options)
    assert CO2 in printed.decode()
    assert printed.splitlines() == (tmp_path / "out.csv").read_bytes().splitlines()


@pytest.mark.slow
def test_a_coarse_monotonic_clock_gives_no_overruns():
    """Time is simulated: each reading of a clock takes 10 microseconds."""
    script = """
import time
now = [0.0]
def sleep(seconds):
    now[0] += seconds
def read():
    sleep(1e-5)
    return now[0]
time.sleep, time.perf_counter, time.monotonic = sleep, read, lambda: read() // 0.0156 * 0.0156
from dynveil.scenarios import run
print(run({"building": {"zones": 1}}, steps=10, realtime=0.005).summary["timing"]["overruns"])
"""
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "0\n"


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("reaped", [True, False])
def test_workers_end_with_a_killed_parent_though_getppid_never_changes(tmp_path, reaped):
    script = """
import os, time
from dynveil.scenarios.runs.workers import on_processes
def work(parent):
    os.getppid = lambda: parent
    print(os.getpid(), flush=True)
    time.sleep(120)
list(on_processes(work, [(0, os.getpid())], 1))
"""
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as parent:
        worker = psutil.Process(int(parent.stdout.readline()))
        parent.send_signal(signal.SIGKILL)
        if reaped:
            parent.wait()
        try:
            parent.communicate(timeout=60)  # the worker holds the pipe open for as long as it lives
        except subprocess.TimeoutExpired:
            worker.kill()
            raise


@pytest.fixture
def locked(monkeypatch):
    """The names of the files that a spreadsheet has open: they cannot be written, replaced or removed."""
    names, plain = set(), {name: getattr(Path, name) for name in ("open", "replace", "unlink")}

    def guard(path):
        if path.name in names:
            raise PermissionError(13, "Permission denied", str(path))

    def opened(path, mode="r", *args, **options):
        if "r" not in mode:
            guard(path)
        return plain["open"](path, mode, *args, **options)

    monkeypatch.setattr(Path, "open", opened)
    monkeypatch.setattr(Path, "replace", lambda path, target: guard(target) or plain["replace"](path, target))
    monkeypatch.setattr(Path, "unlink", lambda path, **options: guard(path) or plain["unlink"](path, **options))
    return names


@pytest.mark.parametrize(("freed_at", "table"), [(600, "log.csv"), (1000, "log.csv"), (2000, "log-new.csv")])
def test_a_locked_log_does_not_end_the_run_and_loses_no_row(locked, tmp_path, caplog, freed_at, table):
    def spreadsheet(done, total, rows):
        (locked.add if done < freed_at else locked.discard)("log.csv")

    result = run(SITE, tmp_path, settings={"attack.enabled": False}, progress=spreadsheet)
    written = pd.read_csv(tmp_path / table)
    assert result.complete
    assert written["step"].tolist() == list(range(1000))
    np.testing.assert_allclose(written["x:T_zone1"], result["x"][:, 0], rtol=1e-11)
    assert ("log-new.csv" in caplog.text) == (table == "log-new.csv")


def test_a_run_that_cannot_replace_a_locked_log_says_why_and_keeps_the_old_run(locked, cli, tmp_path):
    command = ("run", "office", "--steps", 4, "--set", "building.zones=1", "--out", tmp_path, "--force")
    cli(*command)
    locked.add("log.csv")
    status, _, err = cli(*command)
    assert status == 1
    assert "log.csv: Permission denied; if it is open in another program" in err
    assert len(list(tmp_path.iterdir())) == 4


@pytest.mark.slow
def test_a_studys_locked_table_goes_beside_it(locked, tmp_path):
    (tmp_path / "compare.csv").write_text("old")
    locked.add("compare.csv")
    rows = compare(SITE | {"steps": 60}, tmp_path, quick=True, force=True, workers=1)
    assert len(pd.read_csv(tmp_path / "compare-new.csv")) == len(rows)


@pytest.mark.skipif(not hasattr(os, "sched_getaffinity"), reason="needs affinity")
def test_the_default_number_of_workers_follows_the_affinity(monkeypatch):
    monkeypatch.setattr(os, "cpu_count", lambda: 64)
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: {0})
    assert workers.count(None) == 1
    assert workers.count(3) == 3
