"""`release --state`: one series however it is split, recorded before it is sent."""

import json
import shutil
import sqlite3
import stat
import subprocess
import sys
from contextlib import closing

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from dynveil.scenarios.state.store import open_state

from feeding import DAY, Site, fitted_log, frame_of, room
from helpers import DYNVEIL, ROOT

STORED = ROOT / "tests" / "stored"


@pytest.fixture
def site(tmp_path, cli, monkeypatch):
    return Site(tmp_path, cli, monkeypatch)


def cut(log, *places):
    return [log[first:end] for first, end in zip((0, *places), (*places, len(log)))]


@pytest.mark.parametrize("pipe", [False, True])
def test_any_split_gives_the_rows_of_one_call(site, pipe):
    log = room(3)[9:].astype(float)
    log.iloc[[12, 25, 26, 27], 0] = log.iloc[30:33, 1] = np.nan
    whole = site.release(log, state="whole", seed=5)
    assert len(whole) == len(log)
    assert_frame_equal(site.release(*cut(log, 1, 2, 13, 15, 26, 31, 50), seed=5, pipe=pipe), whole, check_exact=True)


def test_a_split_in_the_middle_of_a_step_loses_no_reading(site):
    stored = json.loads(site.sanitizer.read_text())
    site.sanitizer.write_text(json.dumps(stored | {"row_step": 900}))
    log = room(1).resample("15min").interpolate()[:-1]
    whole = site.release(log, state="whole", seed=5)
    assert len(whole) == DAY - 1
    assert_frame_equal(site.release(*cut(log, 1, 2, 41, 42, 47), seed=5), whole, check_exact=True)


@pytest.mark.parametrize(
    "name",
    ["sanitizer-v2/sanitizer", *(f"sanitizer-v1/methods/{one}" for one in ("blank", "coarsen", "noise", "scrub"))],
)
def test_stored_sanitizers_go_on_across_calls(site, name):
    site.sanitizer = STORED / f"{name}.json"
    log = pd.read_csv(site.sanitizer.with_name("new.csv"), index_col=0)
    whole = site.release(log, state="whole", seed=1)
    assert whole.notna().all().all()
    assert_frame_equal(site.release(*cut(log, 1, 14, 17, 30), seed=1), whole, check_exact=True)


def test_the_hour_that_comes_twice_goes_out_twice_across_calls(site):
    log = room(1)[:8].set_axis(pd.date_range("2025-10-26", periods=8, freq="h", tz="Europe/Berlin", name="time"))
    flags = ("--state", site.state, "--timezone", "Europe/Berlin")
    texts = [site.call(part.tz_localize(None), *flags)[1].splitlines()[1:] for part in cut(log, 3)]
    assert [line.split(",")[0] for text in texts for line in text] == list(map(str, log.index))


def test_a_time_that_went_out_gets_the_same_values_whatever_is_sent_for_it(site):
    first = site.release(room(1))
    again = site.release(room(2, seed=2)[10:])
    assert len(again) == 2 * DAY - 10
    assert_frame_equal(again[: DAY - 10], first[10:], check_exact=True)


def test_rows_that_protect_released_without_the_state_do_not_go_out_again(site):
    status, out, err = site.call(pd.concat([fitted_log()[-30:], room(1)[:5]]), "--state", site.state)
    assert status == 1
    assert frame_of(out).index.equals(room(1).index[:5])
    assert "was in the log that protect released" in err


def test_the_noise_is_secret_without_a_seed(site):
    assert not site.release(room(1)).equals(site.release(room(1), state="other"))


def test_a_gap_between_batches_is_filled_and_the_meter_goes_on(site):
    log = room(3)
    released = site.release(log[:20], log[50:])
    assert released.index.equals(log.index)
    assert released.notna().all().all()
    assert released.kwh.diff()[1:].between(0, 10).all()


def test_rows_that_were_recorded_but_not_written_go_out_with_the_next_call(site):
    log = room(1)
    with site.monkeypatch.context() as patch:
        patch.setattr(sys.stdout, "write", lambda text: (_ for _ in ()).throw(OSError(28, "No space left on device")))
        assert site.call(log[:10], "--state", site.state)[0] == 1
    assert site.release(log[10:]).index.equals(log.index)


def test_a_new_fit_goes_on_with_the_series(site):
    log = room(2)
    before = site.release(log[:34])
    site.sanitizer.write_text(site.sanitizer.read_text() + "\n")
    status, out, err = site.call(log[30:], "--state", site.state)
    assert status == 0
    assert "withheld" in err
    assert_frame_equal(frame_of(out)[:4], before[30:], check_exact=True)
    assert frame_of(out).kwh.diff()[1:].between(1, 10).all()


@pytest.mark.slow
def test_two_processes_cannot_share_a_state(site):
    room(1).to_csv(site.folder / "new.csv")
    with open_state(site.state):
        command = [*DYNVEIL, "release", site.sanitizer, site.folder / "new.csv", "--state", site.state]
        done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (1, "")
    assert "in use by another dynveil" in done.stderr


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no such modes")
def test_the_state_is_private_to_its_owner(site):
    site.state.mkdir(mode=0o755)
    site.release(room(1))
    assert stat.S_IMODE(site.state.stat().st_mode) == 0o700


def test_a_folder_with_other_files_is_not_taken_for_a_state(site):
    status, _, err = site.call(room(1), "--state", site.folder)
    assert status == 2
    assert "a folder of its own" in err


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="it takes a limit on the size of files")
def test_a_full_disk_sends_nothing_unrecorded_and_loses_nothing(site):
    import resource

    log = room(4)
    first = site.release(log[:10], seed=1)
    log[10:].to_csv(site.folder / "rest.csv")
    limit = (site.state / "state.sqlite").stat().st_size
    done = subprocess.run(
        [*DYNVEIL, "release", site.sanitizer, site.folder / "rest.csv", "--state", site.state],
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit)),
    )
    assert (done.returncode, done.stdout) == (1, "")
    assert "state.sqlite: cannot be written" in done.stderr
    assert_frame_equal(pd.concat([first, site.release(log[10:], seed=1)]), site.release(log, state="whole", seed=1))


def sql(statement):
    def damage(file):
        with closing(sqlite3.connect(file)) as connection, connection:
            connection.execute(statement)

    return damage


DAMAGE = {
    "emptied": lambda file: file.write_bytes(b""),
    "deleted": lambda file: file.unlink(),
    "cut short": lambda file: file.write_bytes(file.read_bytes()[:20000]),
    "overwritten": lambda file: file.write_bytes(b"no database" * 1000),
    "a row changed": sql("UPDATE rows SET data = zeroblob(length(data)) WHERE rowid = 3"),
    "a row lost": sql("DELETE FROM rows WHERE rowid = 3"),
    "memory changed": sql("UPDATE memory SET data = zeroblob(length(data))"),
    "memory lost": sql("DELETE FROM memory"),
    "ledger lost": sql("DELETE FROM ledger"),
    "table lost": sql("DROP TABLE recent"),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_state_is_refused_by_name(site, damage):
    site.release(room(1))
    DAMAGE[damage](site.state / "state.sqlite")
    status, out, err = site.call(room(2), "--state", site.state)
    assert (status, out) == (2, "")
    assert "state.sqlite: is damaged" in err


def test_a_state_of_a_later_version_is_refused(site):
    site.release(room(1))
    sql("PRAGMA user_version = 2")(site.state / "state.sqlite")
    assert "upgrade dynveil" in site.call(room(2), "--state", site.state)[2]


def arrays_in(stored, key):
    """The stored arrays with this key that hold anything."""
    members = stored.items() if isinstance(stored, dict) else enumerate(stored) if isinstance(stored, list) else ()
    for name, value in members:
        if name == key and isinstance(value, dict) and value["values"]:
            yield value
        else:
            yield from arrays_in(value, key)


@pytest.mark.parametrize("key", ["size", "bands", "spans"])
def test_zeros_in_a_sanitizer_are_refused_by_name(site, key):
    source = STORED / "sanitizer-v1" / "methods" / "scrub.json"
    count = len(list(arrays_in(json.loads(source.read_text()), key)))
    assert count
    for k in range(count):
        stored = json.loads(source.read_text())
        list(arrays_in(stored, key))[k]["values"][-1] = 0
        site.sanitizer.write_text(json.dumps(stored))
        status, out, err = site.call(source.with_name("new.csv").read_text())
        assert (status, out) == (2, "")
        assert "sanitizer.json: is damaged" in err


FAULTS = {
    "repeated": (lambda lines: lines.insert(12, lines[11]), "1 repeated"),
    "next year": (lambda lines: lines.insert(12, lines[12].replace("2025", "2026")), "1 far off in time"),
    "next month": (lambda lines: lines.insert(12, lines[12].replace("-02-", "-03-")), "1 far off in time"),
    "no time": (lambda lines: lines.insert(12, "soon,1,2,3,4"), "1 malformed"),
    "no such day": (lambda lines: lines.insert(12, "2025-02-31 10:30:00,1,2,3,4"), "1 malformed"),
    "too many cells": (lambda lines: lines.insert(12, "2025-02-17 10:30:00,1,2,3,4,5,6"), "1 malformed"),
    "open quote": (lambda lines: lines.insert(12, '2025-02-17 10:30:00,"1,2,3,4'), "1 malformed"),
    "zero bytes": (lambda lines: lines.insert(12, "2025-02\0\0\0"), "1 malformed"),
}


@pytest.mark.slow
@pytest.mark.parametrize("kept", [False, True], ids=["no state", "state"])
@pytest.mark.parametrize("pipe", [False, True], ids=["file", "pipe"])
@pytest.mark.parametrize("fault", FAULTS)
def test_a_bad_row_is_set_aside_and_counted_and_the_rest_go_out_as_without_it(site, fault, pipe, kept):
    lines, (spoil, counted) = room(1).to_csv().splitlines(), FAULTS[fault]
    sound = site.call("\n".join(lines), "--seed", 1, *["--state", site.folder / "sound"] * kept)[1]
    spoil(lines)
    status, out, err = site.call("\n".join(lines), "--seed", 1, *["--state", site.state] * kept, pipe=pipe)
    assert (status, out) == (0, sound)
    assert f"Rows set aside: {counted}." in err


def test_a_late_row_does_not_end_a_stream(site):
    log = room(1)
    status, out, err = site.call(log.iloc[[*range(10), 11, 10, *range(12, DAY)]], "--state", site.state, pipe=True)
    assert status == 0
    assert frame_of(out).index.equals(log.index)
    assert "Rows set aside: 1 late." in err


def test_single_rows_after_an_outage_bear_each_other_out(site):
    log = room(2)
    assert site.release(log[:5], *cut(log[30:33], 1, 2)).index.equals(log.index[:33])


def test_a_batch_in_the_wrong_year_is_refused_unless_the_gap_is_said_to_be_true(site):
    site.release(room(1, start="2023-02-17"))
    status, out, err = site.call(room(1, start="2024-02-18"), "--state", site.state)
    assert (status, len(frame_of(out))) == (1, 0)
    assert "--after-gap" in err
    assert len(site.release(room(1, start="2023-02-18"))) == DAY


def test_a_table_of_another_layout_is_an_error_and_not_set_aside(site):
    status, out, err = site.call(room(1).set_axis([f"day {k}" for k in range(DAY)]), "--state", site.state)
    assert (status, out) == (2, "")
    assert "new.csv" in err


def test_a_stored_state_goes_on(site):
    shutil.copytree(STORED / "state-v1" / "state", site.state)
    site.sanitizer = STORED / "sanitizer-v2" / "sanitizer.json"
    released = site.release(site.sanitizer.with_name("new.csv").read_text(), seed=0)
    assert_frame_equal(released, frame_of((STORED / "state-v1" / "released.csv").read_text()))
