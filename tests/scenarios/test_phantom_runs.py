"""`phantom` in the simulator, and actuator faults."""

from dataclasses import replace

import numpy as np
import pytest

from dynveil.scenarios import load_scenario, run
from dynveil.scenarios.runs.parts import Parts
from dynveil.scenarios.runs.recorder import arrays_of
from dynveil.scenarios.runs.visits import Visits

from physics import visit

SMALL = {"building.zones": 2, "steps": 288, "disturbances.faults": 0, "sanitizer.rehearsal_days": 4}
PHANTOM = SMALL | {"sanitizer.method": "phantom"}
LINEAR = {"controller.limits": None, "imperfection.quantum": 0}


def rehearsal_of(settings, **site):
    scenario = load_scenario("maintenance", settings)
    return Parts().rehearsal(scenario, replace(Parts().site(scenario), **site))


@pytest.mark.parametrize(
    ("settings", "least"),
    [(LINEAR | {"imperfection.mismatch": 0}, 0.7), (LINEAR, 0.4), ({"controller.limits": [20.0, 23.0]}, 0.2)],
)
def test_no_paired_run_passes_the_bound_and_some_come_near(settings, least):
    rehearsal, rng = rehearsal_of(PHANTOM | settings), np.random.default_rng(0)
    traces = Visits(rehearsal.experiment).traces([visit(rng, 288, 2) for _ in range(8)])
    assert least < max(map(rehearsal.sanitizer.level_of, traces)) / rehearsal.sanitizer.mu <= 1


def test_the_guarantee_is_void_on_a_plant_outside_the_range():
    inside = rehearsal_of(PHANTOM | LINEAR)
    plant = inside.experiment.site.plant
    hotter = plant.replace(B=plant.B * np.where(np.isin(plant.inputs, plant.private), 3, 1))
    assert inside.guarantee()["void"] == []
    assert "outside the range" in rehearsal_of(PHANTOM | LINEAR, plant=hotter).guarantee()["void"][0]


def test_the_guarantee_is_void_with_a_part_that_was_never_analysed():
    assert rehearsal_of(PHANTOM).guarantee(["controller"])["void"] == ["nothing bounds what your own controller can do"]


def test_a_run_says_what_is_guaranteed_and_what_that_assumes():
    result = run("maintenance", settings=PHANTOM | {"attack.enabled": False})
    assert "Guaranteed: nobody can tell whether one person was there for up to 4 hours" in str(result)
    assert "only puts off its linear answer" in str(result)


JAM = SMALL | {
    "sanitizer.method": "none",
    "disturbances.faults": [{"kind": "valve", "zone": "zone2", "day": 1, "size": 26}],
}


def test_a_jammed_valve_stays_where_it_stuck_in_both_engines():
    result = run("maintenance", settings=JAM | {"attack.enabled": False})
    supply = result["u_applied"][:, 3]
    assert (supply[96:] == 26).all()
    assert (supply[:96] != 26).all()
    np.testing.assert_allclose(arrays_of(rehearsal_of(JAM).experiment)["x"], result["x"], atol=1e-9)


@pytest.mark.slow
def test_scrub_lets_a_jammed_valve_show():
    late = [{"kind": "valve", "zone": "zone2", "day": 7}]
    settings = {"steps": 96 * 10, "disturbances.faults": late, "sanitizer.rehearsal_days": 14, "attack.enabled": False}
    result = run("maintenance", settings=SMALL | settings)
    true, released = (result[key][-96:, 1].mean() for key in ("y_actual", "y_released"))
    assert true > 23.5
    assert released == pytest.approx(true, abs=1)
