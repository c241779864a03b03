import numpy as np
import pytest

from dynveil.privacy import InputError
from dynveil.scenarios import Building, run
from dynveil.scenarios.sites import occupancy

from helpers import SMALL


def test_one_step_balances_each_zones_heat():
    values = {"capacity": [1e6, 2e6, 3e6], "airflow": [0.1, 0.2, 0.3], "envelope": [10, 0, 30]}
    net = Building.of(["a", "b", "c"], [("a", "c"), (1, 2)], conductance=[40, 60], **values).network(600)
    now, people, air, outdoors = np.array([20.0, 22, 25]), np.array([1, 0, 4]), np.array([15, 18, 30]), 31
    after = net.A @ now + net.B @ [*people, *air, outdoors]
    mid = (now + after) / 2
    walls = [40 * (now[2] - mid[0]), 60 * (now[2] - mid[1]), 40 * (now[0] - mid[2]) + 60 * (now[1] - mid[2])]
    heat = walls + 1005 * np.multiply(values["airflow"], air - mid) + values["envelope"] * (outdoors - mid)
    np.testing.assert_allclose(values["capacity"] * (after - now) / 600, heat + 100 * people)


def test_a_grid_joins_neighbours_only():
    edges = {tuple(edge) for edge in Building.of(5, "grid", columns=3).edges.tolist()}
    assert edges == {(0, 1), (1, 2), (3, 4), (0, 3), (1, 4)}


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Building.of(3).network(20_000), "too long for zone 'zone2'.* at most 11964 s"),
        (lambda: Building.of(3, capacity=[1, 2]), "capacity"),
        (lambda: Building.of(3, airflow=[1, 0, 1]), r"airflow\[1\]"),
        (lambda: Building.of(3, envelope=np.nan), "envelope"),
        (lambda: Building.of(["a", "b"], [("a", "d")]), "'d'"),
        (lambda: Building.of(2, [(0, 1), (1, 0)]), "repeat"),
        (lambda: Building.of(10**9), "zones.*5,000"),
    ],
)
def test_a_bad_building_is_named(make, message):
    with pytest.raises(InputError, match=message):
        make()


def test_office_workers_keep_hours_and_change_rooms():
    counts = occupancy.office(5, 4, 900, seed=1).rows(0, 96 * 20).reshape(20, 96, 5)
    assert not counts[:, :24].any() and not counts[:, 85:].any()
    assert counts.sum(axis=2).max() <= 20 and counts.max() > 4
    assert counts[:, 4 * 14].sum() / 20 == pytest.approx(0.85 * 20, rel=0.1)


@pytest.mark.parametrize("source", ["office", "uniform", "autoregression"])
def test_generated_rows_do_not_depend_on_how_they_are_asked_for(source):
    given = {"office": (3, 4, 900, 0), "uniform": (3, 10, 0), "autoregression": (np.zeros(3), np.ones(3), 0.9, 0)}[
        source
    ]
    whole, parts = getattr(occupancy, source)(*given), getattr(occupancy, source)(*given)
    np.testing.assert_array_equal(whole.rows(0, 3000)[2000:2100], parts.rows(2000, 100))


def test_uniform_counts_cover_the_papers_range():
    assert set(occupancy.uniform(2, 10, 0).rows(0, 500).ravel()) == set(range(11))


def test_comfort_and_energy_follow_from_the_arrays():
    result = run("office", method="none", settings=SMALL | {"building.size_air": False, "controller.band": 0.1})
    found, x = result.summary["comfort"]["perturbed"], result["x"]
    power = (0.15 * 1.005 * np.abs(result["u_applied"][:, 3:6] - x)).sum(axis=1)
    outside = np.clip(np.abs(x - 21.5) - 0.1, 0, None).sum(axis=0) / 4
    assert (found["energy_kwh"], found["peak_power_kw"]) == pytest.approx((power.sum() / 4, power.max()))
    assert list(found["discomfort_kelvin_hours"].values()) == pytest.approx(outside) and outside.min() > 0
