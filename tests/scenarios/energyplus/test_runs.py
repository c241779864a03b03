"""The scenario energyplus, on a small building of the user's own where the office is not needed."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from dynveil.privacy import InputError, Regression
from dynveil.scenarios import attack, load_run, load_scenario, run, sweep
from dynveil.scenarios.runs.attack import attack_data
from dynveil.scenarios.runs.data import RunData
from dynveil.scenarios.sites.build import build_site
from dynveil.scenarios.sites.energyplus import EnergyPlusError, Facility, play
from dynveil.scenarios.spec.energyplus import EnergyPlusSpec

from helpers import DYNVEIL, listen

RAW = {"sanitizer.method": "none", "attack.enabled": False}
EXACT = RAW | {"imperfection": {}, "disturbances": {}}


@pytest.fixture(scope="module")
def site(huts):
    return load_scenario("energyplus", {"energyplus": huts})


@pytest.fixture
def engines(monkeypatch):
    """The processes that the test starts. None may outlive it."""
    started, start = [], subprocess.Popen
    monkeypatch.setattr(subprocess, "Popen", lambda *a, **k: started.append(start(*a, **k)) or started[-1])
    yield started
    assert all(process.poll() is not None for process in started)


@pytest.mark.slow
def test_the_office_has_its_own_names_and_claims_nothing_beyond_its_model(energyplus, cli, tmp_path):
    short = ["--steps", 12, "--set", "sanitizer.method=none", "--set", "energyplus.identify_days=5"]
    status, _, err = cli("run", "energyplus", *short, "--set", "energyplus.co2=true", "--out", tmp_path / "out")
    assert status == 0, err
    done, zones = load_run(tmp_path / "out"), ["Core_ZN", *(f"Perimeter_ZN_{i}" for i in range(1, 5))]
    assert done["released"].tolist() == [f"{kind}_{zone}" for kind in ("temp", "power", "co2") for zone in zones]
    assert np.abs(done["x"][4:, :5] - 21.5).max() < 1 and done["x"][:, 5:].min() >= 400
    assert any("fitted model only" in line for line in done.summary["conclusion"]["caveats"])
    assert done.summary["dp"]["achieved_delta"] is None


@pytest.mark.slow
def test_the_log_is_what_the_engine_did_and_a_count_acts_on_its_step(site, huts, scratch, engines):
    counts = np.outer(np.arange(16) == 9, [0, 10])
    done = run(site, occupancy=counts, settings=EXACT, realtime=0.002)
    facility, applied = Facility.of(EnergyPlusSpec(**huts)), pd.DataFrame(done["u_applied"], columns=done["inputs"])
    replayed = applied.reindex(columns=facility.inputs, fill_value=0.0).to_numpy()
    states, outputs = play(facility, np.pad(replayed, ((0, 96 * 21), (0, 0)), mode="edge"))
    np.testing.assert_allclose(done["x"], states[:16], atol=1e-9)
    np.testing.assert_allclose(done["y_released"], outputs[:16], atol=1e-9)
    np.testing.assert_allclose(done["x_baseline"], done["x"], atol=1e-9)
    assert np.diff(done["x"][:, 1]).argmax() == 9 == applied["V_South Hut"].idxmax()


def test_the_weather_follows_the_dates_and_not_the_seed(site):
    first, reseeded, later = (
        build_site(load_scenario(site, changes)).outdoor(0, 192)
        for changes in ({}, {"seed": 5}, {"energyplus.start": "2017-07-04"})
    )
    assert np.array_equal(first, reseeded) and np.allclose(first[100:], later[4:96]) and np.ptp(first) > 5


@pytest.mark.slow
def test_the_attacker_simulates_the_empty_building(site):
    settings = EXACT | {"steps": 96 * 9, "occupancy.people_per_zone": 1}
    done, nobody = (
        run(site, settings=settings | more) for more in ({}, {"occupancy.source": "random", "occupancy.spread": 0.0})
    )
    np.testing.assert_allclose(done["y_empty"], nobody["y_released"], atol=1e-9)
    assert attack(done, [Regression()]).headline.skill.value > 0.8


@pytest.mark.slow
@pytest.mark.parametrize("settings", [{"design.method": "decouple"}, {"controller.kind": "mpc"}])
def test_designs_and_mpc_hold_the_rooms_against_a_crowd(site, settings):
    counts = np.outer(np.arange(48) >= 24, [12, 0])
    plain, done = (run(site, occupancy=counts, settings=EXACT | more)["x"][26:, 0] for more in ({}, settings))
    assert np.abs(done - 21.5).mean() < 0.6 * np.abs(plain - 21.5).mean()


@pytest.mark.slow
def test_the_default_release_is_scrubbed(site, scratch, engines):
    settings = {
        "steps": 96 * 12,
        "disturbances.load": 50.0,
        "occupancy.people_per_zone": 10,
        "sanitizer.rehearsal_days": 12,
    }
    done = run(site, settings=settings)
    raw = {key: value for key, value in done.arrays.items() if key not in ("y_raw", "y_noised", "sanitizer_error")}
    leaked = attack_data(
        RunData.of(raw | {"y_released": done["y_raw"]}), done.scenario, [Regression()]
    ).headline.skill.value
    assert done.summary["sanitizer"]["method"] == "scrub" and done.skill < 0.1 and leaked > 0.25
    if not min(done.summary["utility"]["kept"].values()) > 0.1:
        pytest.xfail("a rehearsal of 12 days calls for so much noise that less than 0.1 is kept")


@pytest.mark.slow
def test_a_fatal_error_keeps_the_log_so_far(site, tmp_path, scratch, engines):
    fault = {"kind": "heater", "zone": "North Hut", "day": 0.25, "size": 1e9}
    with pytest.raises(EnergyPlusError, match="Fatal"):
        run(site, tmp_path / "out", steps=48, settings=RAW | {"disturbances.faults": [fault]})
    kept = load_run(tmp_path / "out")
    assert len(kept["x"]) in (24, 25) and not kept.complete and "Fatal" in kept.summary["status"]


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_keeps_the_log_and_leaves_nothing_behind(huts, tmp_path, scratch):
    (tmp_path / "mine.idf").write_text(Path(huts["idf"]).read_text())
    (tmp_path / "mine.toml").write_text(f'[energyplus]\nidf = "mine.idf"\nzones = {huts["zones"]}\nidentify_days = 6')
    command = [*DYNVEIL, "run", tmp_path / "mine.toml", "--steps", "400", "--realtime", "0.05", "--stream"]
    command += ["--out", tmp_path / "out"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, process_group=0, preexec_fn=listen) as process:
        assert all(process.stdout.readline() for _ in range(3)) and len(list(scratch.iterdir())) == 2
        os.killpg(process.pid, signal.SIGINT)
        process.communicate()
    assert process.returncode == 130 and 2 <= len(load_run(tmp_path / "out")["x"]) < 400


@pytest.mark.slow
def test_a_sweep_runs_several_at_once(site, tmp_path):
    base, grid = load_scenario(site, RAW | {"steps": 16}), {"design.method": ["none", "decouple"]}
    sweep(base, grid, tmp_path / "out", seeds=1, workers=2)
    rows = pd.read_csv(tmp_path / "out" / "cells.csv")
    assert rows["energy_kwh"][0] == pytest.approx(run(base).summary["comfort"]["perturbed"]["energy_kwh"])
    assert len(rows) == 2 and rows["energy_kwh"].min() > 0


@pytest.mark.slow
def test_a_sweep_notices_a_changed_weather_file(site, energyplus, tmp_path):
    weather = tmp_path / "own.epw"
    weather.write_bytes(next(energyplus.rglob("*Chicago*.epw")).read_bytes())
    base = load_scenario(site, RAW | {"steps": 16, "energyplus.epw": str(weather)})
    sweep(base, {}, tmp_path / "out", seeds=1, workers=1)
    weather.write_bytes(weather.read_bytes().replace(b"Chicago", b"Elsewhere"))
    with pytest.raises(InputError, match="other files"):
        sweep(base, {}, tmp_path / "out", seeds=1, workers=1)


def counted(site, table, **settings):
    made = build_site(load_scenario(site, settings), table=table)
    return made, made.private(0, made.steps)


def test_recorded_counts_keep_their_date_and_time_of_day(site):
    times = pd.date_range("2017-07-04 08:00", periods=8, freq="15min")
    made, counts = counted(site, pd.DataFrame({"time": times, "south hut": 2, "NORTH HUT": range(8)}))
    assert counts[:32].max() == 0 and counts[32:].tolist() == [[i, 2] for i in range(8)]
    assert str(made.facility.start) == "2017-07-04" and made.weekdays(0, 1)[0] == 1
    assert "32 steps with nobody in" in " ".join(made.recording.notes)


def test_another_buildings_counts_are_dealt_out_and_scaled(site):
    table = pd.DataFrame({"people": np.arange(96 * 8) // 96})
    made, counts = counted(site, table)
    assert counts[::96].tolist() == [[day, 0] for day in range(8)] and "are empty" in made.recording.notes[-1]
    _, counts = counted(site, table, **{"energyplus.peak_people": [14, 7]})
    assert counts[::96].tolist() == [[2 * day, (day + 7) % 8] for day in range(8)]


@pytest.mark.parametrize(
    "settings, columns, message",
    [
        ({}, ["North Hut", "Suoth Hut"], "no column for South Hut"),
        ({}, ["a", "b", "c"], "3 rooms, but the building has 2 zones"),
        ({"energyplus.peak_people": 4}, None, "scales recorded counts"),
        ({"energyplus.zones": ["Shed"]}, None, "unknown zone"),
        ({"imperfection.mismatch": 0.1}, None, "does not apply"),
        ({"building.zones": 2}, None, r"either \[energyplus\] or \[building\]"),
        ({"steps": 96 * 400}, None, "at most 365"),
        ({"energyplus.start": "July"}, None, "energyplus.start"),
    ],
)
def test_what_does_not_fit_is_refused_before_the_engine_starts(site, monkeypatch, settings, columns, message):
    monkeypatch.setattr(subprocess, "Popen", None)
    with pytest.raises(InputError, match=message):
        run(
            site,
            settings=settings,
            occupancy=columns and pd.DataFrame(np.arange(8)[:, None] % [2, 3, 4][: len(columns)], columns=columns),
        )
