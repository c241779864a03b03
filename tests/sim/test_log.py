import errno
import resource
import signal
import subprocess
import tracemalloc

import numpy as np
import pandas as pd
import pytest

from dynveil.scenarios import load_run, run
from dynveil.sim import log

from helpers import DYNVEIL, SMALL, assert_obeys_the_paper, listen, wait_until

ENDLESS = ["run", "office", "--steps", "5000000", "--set", "building.zones=3"]


def assert_is_the_start_of_a_whole_run(folder):
    kept = load_run(folder)
    steps = len(kept["x"])
    assert not kept.complete and kept.summary["steps"] == steps > 1
    assert_obeys_the_paper(kept)
    whole = run("office", settings=SMALL | {"steps": max(96, min(steps, 600))})
    np.testing.assert_allclose(kept["y_released"][:600], whole["y_released"][:steps], rtol=0, atol=1e-11)
    return kept


@pytest.mark.slow
@pytest.mark.parametrize(("number", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, 143), (signal.SIGKILL, -9)])
def test_a_killed_run_opens(tmp_path, cli, number, status):
    table = tmp_path / "log.csv"
    process = subprocess.Popen([*DYNVEIL, *ENDLESS, "--out", tmp_path], stderr=subprocess.PIPE, preexec_fn=listen)
    try:
        wait_until(lambda: table.exists() and table.stat().st_size > 100_000, process)
        process.send_signal(number)
        err = process.communicate(timeout=120)[1]
    finally:
        process.kill()
    assert process.returncode == status and b"Traceback" not in err
    kept = assert_is_the_start_of_a_whole_run(tmp_path)
    if number != signal.SIGKILL:
        assert len(pd.read_csv(table)) == len(kept["x"])
        assert "incomplete" in (tmp_path / "report.html").read_text()
    assert cli("attack", tmp_path)[0] == 0


def test_a_users_exception_comes_back_and_the_finished_ticks_stay(tmp_path):
    problem = ZeroDivisionError("mine")

    def requester(k, y):
        if k == 40:
            raise problem

    with pytest.raises(ZeroDivisionError) as caught:
        run("office", tmp_path, settings=SMALL, requester=requester)
    kept = assert_is_the_start_of_a_whole_run(tmp_path)
    assert caught.value is problem and len(kept["x"]) == 41 and "ZeroDivisionError: mine" in kept.summary["status"]


@pytest.mark.slow
def test_a_write_that_the_system_cuts_short_leaves_whole_rows(tmp_path):
    def cap():
        resource.setrlimit(resource.RLIMIT_FSIZE, (400_000, 400_000))

    done = subprocess.run([*DYNVEIL, *ENDLESS, "--out", tmp_path], capture_output=True, text=True, preexec_fn=cap)
    assert done.returncode == 1 and "too large" in done.stderr and "Traceback" not in done.stderr
    assert_is_the_start_of_a_whole_run(tmp_path)
    assert pd.read_csv(tmp_path / "log.csv").notna().all(axis=None)


def test_a_disk_with_no_room_for_anything_more_leaves_a_readable_result(tmp_path, monkeypatch):
    def full(*args, **options):
        raise OSError(errno.ENOSPC, "No space left on device")

    def fill(*progress):
        monkeypatch.setattr(log.FileLog, "_add", full)
        monkeypatch.setattr("dynveil.scenarios.runs.writer.write_json", full)

    with pytest.raises(OSError, match="No space"):
        run("office", tmp_path, settings=SMALL | {"steps": 900}, progress=fill)
    monkeypatch.undo()
    with (tmp_path / log.ROWS).open("ab") as journal:
        journal.write(b"half a row")
    assert_is_the_start_of_a_whole_run(tmp_path)


@pytest.mark.slow
def test_rows_do_not_pile_up_in_memory(tmp_path):
    held = []

    def watch(done, total, block):
        tracemalloc.start()
        held.append(tracemalloc.get_traced_memory()[0])
        if done > 3000:
            tracemalloc.stop()
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run("office", tmp_path, settings=SMALL | {"steps": 100_000}, progress=watch)
    assert held[-1] - held[len(held) // 2] < (tmp_path / "run.npz").stat().st_size / 10


@pytest.mark.slow
def test_the_table_holds_the_arrays(tmp_path):
    result = run("metered", tmp_path, settings=SMALL)
    table = pd.read_csv(tmp_path / "log.csv")
    for key in log.IN_TABLE:
        np.testing.assert_allclose(table.filter(regex=f"^{key}:"), result[key], rtol=1e-11)
    np.testing.assert_array_equal(table["time"], 900 * np.arange(120))
