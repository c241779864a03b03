"""The plant on its own, always with the real engine."""

import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from dynveil.privacy import InputError
from dynveil.scenarios.sites.energyplus import EnergyPlusError, EnergyPlusPlant, Facility, identified, play
from dynveil.scenarios.sites.energyplus.facility import CHICAGO, SMALL_OFFICE, engine_data
from dynveil.scenarios.sites.energyplus.idf import Idf
from dynveil.scenarios.spec.energyplus import EnergyPlusSpec

from helpers import listen

ALONE = """
import sys
from pyenergyplus.api import EnergyPlusAPI
api = EnergyPlusAPI()
sys.exit(api.runtime.run_energyplus(api.state_manager.new_state(), sys.argv[1:]))
"""


def facility_of(section, **changes):
    return Facility.of(EnergyPlusSpec(**section | changes))


def at_rest(facility, steps):
    """Nobody in, air at 20 degrees and no loads."""
    return np.hstack([np.tile(np.repeat([0.0, 20.0, 0.0], len(facility.zones)), (steps, 1)), facility.known(steps)])


def edited(section, tmp_path, old, new):
    text = Path(section["idf"]).read_text()
    assert old in text
    (tmp_path / "edited.idf").write_text(text.replace(old, new))
    return facility_of(section, idf=str(tmp_path / "edited.idf"))


@pytest.mark.slow
def test_with_nothing_overridden_it_is_energyplus_alone(energyplus, tmp_path):
    """The stock file is edited here only to run 3 and 4 July as plain days on standard time, and to report."""
    text = re.sub(r"!.*", "", (energyplus / SMALL_OFFICE).read_text(encoding="latin-1"))
    text = re.sub(r"(?i)\bRunPeriodControl:\w+,[^;]*;", "", text)
    text = re.sub(r"(?i)\b(SimulationControl|RunPeriod|Timestep|Output:[\w:]+|OutputControl:[\w:]+),[^;]*;", "", text)
    text += """
        SimulationControl, Yes, Yes, Yes, No, Yes;
        RunPeriod, July, 7, 3, 2017, 7, 4, 2017, Monday, No, No, No, Yes, Yes;
        Timestep, 4;
        OutputControl:Files, Yes;
        Output:Variable, *, Zone Mean Air Temperature, timestep;
        Output:Variable, *, Site Outdoor Air Drybulb Temperature, timestep;
    """
    (tmp_path / "in.idf").write_text(text)
    subprocess.run([sys.executable, "-c", ALONE, "-w", energyplus / CHICAGO], cwd=tmp_path, check=True)
    table = pd.read_csv(tmp_path / "eplusout.csv").rename(columns=lambda title: title.split(":")[0])

    facility, stepped = Facility.of(hold=None), []
    with EnergyPlusPlant(facility, 192) as plant:
        for _ in range(192):
            plant.advance(np.full(len(facility.inputs), np.nan))
            stepped.append(plant.state())
    assert facility.zones == ("Core_ZN", *(f"Perimeter_ZN_{i}" for i in range(1, 5)))
    assert np.ptp(stepped, axis=0).min() > 1
    np.testing.assert_allclose(stepped, table[[zone.upper() for zone in facility.zones]], rtol=0, atol=1e-9)
    np.testing.assert_allclose(facility.known(192)[:, 0], table["Environment"], rtol=0, atol=1e-9)


@pytest.fixture(scope="module")
def undisturbed(huts):
    facility = facility_of(huts, co2=True)
    return facility, *play(facility, at_rest(facility, 12))


@pytest.mark.parametrize("name", ["V_North Hut", "V_South Hut", "Ts_North Hut", "load_South Hut"])
def test_an_input_acts_in_its_own_step_and_zone(undisturbed, name):
    facility, states, _ = undisturbed
    inputs, (kind, zone) = at_rest(facility, 12), name.split("_")
    inputs[5, facility.inputs.index(name)] += {"V": 10, "Ts": 2, "load": 1000}[kind]
    change = pd.DataFrame(play(facility, inputs)[0] - states, columns=facility.states)
    assert not change[:6].any(axis=None)
    assert change.loc[6, f"T_{zone}"] > 0.3 and change[f"T_{zone}"].idxmax() == 6
    # The huts do not touch, but a quick change in one shortens the engine's inner step for both.
    assert change.filter(regex="^T_").drop(columns=f"T_{zone}").abs().max(axis=None) < 0.05
    # Ten people breathe out 10 * 120 W * 3.82e-8 m3/J for 900 s, into 300 m3 that leak a quarter of their air.
    assert change.loc[6, f"CO2_{zone}"] == pytest.approx(122 * (kind == "V"), abs=40 if kind == "V" else 10)


def test_the_metered_power_is_the_heat_that_the_zone_gets(undisturbed):
    facility, states, outputs = undisturbed
    inputs = at_rest(facility, 12)
    np.testing.assert_allclose(outputs[:, 2:4], 6 / 3600 * 300 * 1.2 * 1.005 * (20 - states[:, :2]))
    inputs[:, 2:4], inputs[:, 4:6] = np.nan, 1000 * outputs[:, 2:4]
    np.testing.assert_allclose(play(facility, inputs)[0], states, rtol=0, atol=1e-9)


def test_a_run_may_cross_the_new_year(huts):
    facility = facility_of(huts, start="2023-12-31")
    assert [day.weekday() for day in facility.dates(192)] == [6, 0]
    assert play(facility, at_rest(facility, 192))[0].shape == (192, 2)


@pytest.mark.slow
def test_the_model_predicts_another_experiment_and_is_kept(huts, monkeypatch):
    facility = facility_of(huts)
    net, rest = identified(facility).network, at_rest(facility, 48)
    change = np.zeros(rest.shape)
    change[8:16, 0], change[20:28, 3], change[32:40, 4] = 8, -2, 600
    response = play(facility, rest + change)[0] - play(facility, rest)[0]
    predicted = np.zeros(response.shape)
    for k in range(47):
        predicted[k + 1] = net.A @ predicted[k] + net.B @ change[k]
    assert np.linalg.norm(predicted - response) < 0.2 * np.linalg.norm(response)

    monkeypatch.setattr(subprocess, "Popen", None)
    np.testing.assert_array_equal(identified(facility_of(huts)).network.B, net.B)
    with pytest.raises(TypeError, match="not callable"):  # another building needs another experiment
        identified(facility_of(huts, air_changes=4.0))


@pytest.mark.slow
def test_a_damaged_model_is_found_again(huts, tmp_path, monkeypatch):
    monkeypatch.setenv("DYNVEIL_CACHE", str(tmp_path))
    first = identified(facility_of(huts)).network
    (file,) = tmp_path.iterdir()
    file.write_text(file.read_text()[:200])
    np.testing.assert_array_equal(identified(facility_of(huts)).network.A, first.A)


@pytest.mark.parametrize(
    "old, new, reason",
    [
        ("Construction, Masonry, Brick;", "Construction, Masonry, Marble;", "(?s)Severe.*MARBLE"),
        ("Rough, 0.2,", "Rough, thick,", "(?s)Severe.*thickness"),
        ("Version, 26.1;", "Versoin, 26.1;", "Line: 2 .*Versoin"),
    ],
)
def test_a_bad_idf_gives_the_engines_reason(huts, tmp_path, scratch, old, new, reason):
    with pytest.raises(InputError, match=reason):
        EnergyPlusPlant(edited(huts, tmp_path, old, new), 4).state()


@pytest.mark.skipif(sys.platform == "win32", reason="there, the test above meets the real launcher")
def test_a_refusal_arrives_through_a_launcher_that_holds_the_pipe_open(huts, tmp_path, scratch, monkeypatch):
    """As a virtual environment's python.exe does on Windows. The launcher gives up after a minute, with status 124."""
    launcher = tmp_path / "launcher"
    lines = ["import subprocess, sys", "try:", "    subprocess.run([sys.executable, *sys.argv[1:]], timeout=60)"]
    lines += ["except subprocess.TimeoutExpired:", "    sys.exit(124)"]
    launcher.write_text("\n".join([f"#!{sys.executable}", *lines]))
    launcher.chmod(0o700)
    monkeypatch.setattr(sys, "executable", str(launcher))
    plant = EnergyPlusPlant(edited(huts, tmp_path, "Masonry, Brick;", "Masonry, Marble;"), 4)
    with pytest.raises(InputError, match="(?s)Severe.*MARBLE"):
        plant.state()
    assert plant._link.process.returncode == 0


@pytest.mark.parametrize(
    ("added", "step"),
    [("HeatBalanceAlgorithm, ConductionFiniteDifference;", 180), ("PerformancePrecisionTradeoffs, , , Mode01;", 3600)],
)
def test_a_step_that_the_engine_overrules_is_refused_and_its_own_step_works(huts, tmp_path, scratch, added, step):
    facility = edited(huts, tmp_path, "Version, 26.1;", f"Version, 26.1; {added}")
    with pytest.raises(InputError, match=f"steps of {step} s in this building, but dt is 900 s"):
        EnergyPlusPlant(facility, 4).state()
    suited = Facility.of(facility.spec.model_copy(update={"air_changes": 1.0}), step)
    assert play(suited, at_rest(suited, 30))[0].shape == (30, 2)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("dynveil,7,3,", "dynveil,7,2,", r"clock is at \(7, 2, 0\).*run is at \(7, 3, 0\)"),
        ("Timestep,4;", "Timestep,4; RunPeriodControl:DaylightSavingTime, 4/1, 10/1;", "daylight saving or a holiday"),
        ("Timestep,4;", "Timestep,4; RunPeriodControl:SpecialDays, Fair, 7/3, 1, Holiday;", "or a holiday"),
    ],
)
def test_a_clock_that_is_not_the_runs_ends_it(huts, scratch, monkeypatch, old, new, message):
    for_run = Idf.for_run
    monkeypatch.setattr(Idf, "for_run", lambda *arguments: for_run(*arguments).replace(old, new))
    facility = facility_of(huts)
    with pytest.raises(EnergyPlusError, match=message):
        play(facility, at_rest(facility, 4))


def test_schedules_follow_the_runs_clock_whatever_the_file_and_the_weather_say(huts, energyplus, tmp_path):
    """A heater that is on from 9:00 on working days first shows in the temperature at 9:15, also on 4 July."""
    weather = (energyplus / CHICAGO).read_text()
    weather = weather.replace("HOLIDAYS/DAYLIGHT SAVINGS,No,0,0,0", "HOLIDAYS/DAYLIGHT SAVINGS,No,4/1,10/1,1,Fair,7/3")
    assert "Fair" in weather
    (tmp_path / "summer.epw").write_text(weather)
    added = """Version, 26.1;
        RunPeriod, Year, 1, 1, , 12, 31, , , Yes, Yes, Yes, Yes, Yes;
        RunPeriodControl:DaylightSavingTime, 2nd Sunday in March, 1st Sunday in November;
        RunPeriodControl:SpecialDays, Independence Day, July 4, 1, Holiday;
        Schedule:Compact, Shift, , Through: 12/31, For: Weekdays, Until: 9:00, 0, Until: 12:00, 1, Until: 24:00, 0,
            For: AllOtherDays, Until: 24:00, 0;
        OtherEquipment, Kiln, None, South Hut, Shift, EquipmentLevel, 3000;"""
    facility = edited(huts | {"epw": str(tmp_path / "summer.epw")}, tmp_path, "Version, 26.1;", added)
    warming = np.diff(play(facility, at_rest(facility, 193))[0][:, 1]).reshape(2, 96)
    assert (warming[:, 4:].argmax(axis=1) + 4).tolist() == [36, 36]


def test_a_fatal_error_names_its_step(huts, scratch):
    facility = facility_of(huts)
    inputs = at_rest(facility, 12)
    inputs[7:, 4] = 1e9
    with pytest.raises(EnergyPlusError, match=r"(?s)stopped at step [78]:.*Fatal"):
        play(facility, inputs)


def test_a_crash_says_how_the_engine_ended(huts, scratch):
    facility = facility_of(huts)
    plant, inputs = EnergyPlusPlant(facility, 4), at_rest(facility, 4)
    plant.play(inputs[:2])
    plant._link.process.kill()
    plant._link.process.wait()
    with pytest.raises(EnergyPlusError, match=r"(?s)stopped at step 2:.*process ended with"):
        plant.advance(inputs[2])
    with pytest.raises(EnergyPlusError, match="closed"):
        plant.advance(inputs[2])


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("how", ["SIGINT", "SIGKILL"])
def test_the_engine_ends_with_its_parent(huts, scratch, how):
    script = f"""
import time
from dynveil.scenarios.sites.energyplus import EnergyPlusPlant, Facility
from dynveil.scenarios.spec.energyplus import EnergyPlusSpec
plant = EnergyPlusPlant(Facility.of(EnergyPlusSpec(**{huts})), 96)
print(plant.state(), flush=True)
time.sleep(60)
"""
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE, preexec_fn=listen) as parent:
        assert parent.stdout.readline() and len(list(scratch.iterdir())) == 1
        parent.send_signal(getattr(signal, how))
    deadline = time.monotonic() + 10
    while list(scratch.iterdir()) and time.monotonic() < deadline:  # removing it is the engine's last act
        time.sleep(0.05)
    assert not list(scratch.iterdir())


def test_a_second_interrupt_while_it_closes_leaves_no_folder(huts, scratch):
    def interrupted(timeout=None):
        raise KeyboardInterrupt

    plant = EnergyPlusPlant(facility_of(huts), 4)
    plant.state()
    process = plant._link.process
    wait, process.wait = process.wait, interrupted
    with pytest.raises(KeyboardInterrupt):
        plant.close()
    assert wait(10) == 0 and not list(scratch.iterdir())


def test_bad_requests_are_refused_before_the_engine_starts(energyplus, tmp_path, monkeypatch):
    monkeypatch.setattr(subprocess, "Popen", None)
    lines = (energyplus / CHICAGO).read_text().splitlines()
    (tmp_path / "short.epw").write_text("\n".join(lines[: 8 + 24 * 3 + 5]))
    (tmp_path / "torn.epw").write_text("\n".join([*lines[:20], lines[20][:12]]))
    (tmp_path / "nan.epw").write_text("\n".join([*lines[:8], "1986,1,1,1,0,?" + ",NaN" * 29]))
    (tmp_path / "semicolons.epw").write_text("\n".join(lines[:20]).replace(",", ";").replace(".", ","))
    (tmp_path / "model.json").write_text('{"Zone": {}}')
    for section, message in [
        ({"zones": ["Core"]}, "unknown zone.*Did you mean 'Core_ZN'"),
        ({"zones": ["Attic", "attic"]}, "Attic"),
        ({"epw": str(tmp_path / "short.epw"), "start": "2017-01-01"}, "too short.*04 January"),
        ({"epw": str(tmp_path / "torn.epw")}, "line 21"),
        ({"epw": str(tmp_path / "nan.epw")}, "line 9"),
        ({"epw": str(tmp_path / "semicolons.epw")}, "separated by commas"),
        ({"epw": str(energyplus / SMALL_OFFICE)}, "not an EPW"),
        ({"idf": str(energyplus / CHICAGO)}, "no Zone object"),
        ({"idf": str(tmp_path / "model.json")}, "epJSON"),
        ({"idf": str(tmp_path / "absent.idf")}, "no such file"),
    ]:
        with pytest.raises(InputError, match=message):
            EnergyPlusPlant(facility_of(section), 96 * 5)
    with pytest.raises(InputError, match="divide an hour"):
        Facility.of(dt=420)


def test_without_the_extra_the_message_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyenergyplus", None)
    with pytest.raises(InputError, match=r"pip install 'dynveil\[energyplus\]'"):
        engine_data()


@pytest.mark.parametrize("encoding, newline", [("utf-8-sig", "\r\n"), ("cp1252", "\r"), ("utf-16", "\n")])
def test_people_are_found_through_lists_and_spaces(tmp_path, encoding, newline):
    text = """! a comment; with, marks
        ZONE, Café; zone, Hall; Zone, Loft;
        Space, Bar, café; Space, Tables, Café;
        ZoneList, Ground, CAFÉ, Hall;
        People, Guests, ground;  ! more; marks
        People, Cook, Bar;"""
    (tmp_path / "in.idf").write_text(text, encoding=encoding, newline=newline)
    idf = Idf(tmp_path / "in.idf")
    found = {zone: idf.people(zone) for zone in idf.zones}
    assert found == {"Café": ["Bar Guests", "Tables Guests", "Cook"], "Hall": ["Hall Guests"], "Loft": []}
