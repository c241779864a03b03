import numpy as np
import pytest
import scipy.linalg

from dynveil.controllers import state_feedback
from dynveil.privacy import InfeasibleError, InputError, Network
from dynveil.privacy.structure.linalg import riccati_gain
from dynveil.scenarios import Building, run

from helpers import same_points, stable_system

NET = Building.of(3).network()
NOTHING, SETPOINT = np.zeros(0), np.full(3, 21.5)


def closed_loop(net, controller):
    m, size = controller.count, net.n + len(controller.start)
    plant = np.pad(net.A, ((0, 0), (0, size - net.n))) + net.B[:, net.index(net.controls)] @ controller.law[:m, :size]
    return np.vstack([plant, controller.law[m:, :size]])


@pytest.mark.parametrize("options", [{}, {"observer": (np.eye(3), np.eye(3))}, {"poles": np.linspace(0.5, 0.8, 6)}])
def test_the_set_point_is_held_under_an_unknown_load(options):
    controller, x = state_feedback(NET, NET.states, **options), np.full(3, 18.0)
    for k in range(600):
        x = NET.A @ x + NET.B @ np.append([5, 0, 9], controller.step(k, x, NOTHING, SETPOINT))
    np.testing.assert_allclose(x, 21.5, atol=1e-6)


def test_poles_land_where_asked():
    poles = [0.1, 0.2, 0.3, 0.4, 0.5 + 0.1j, 0.5 - 0.1j]
    assert same_points(np.linalg.eigvals(closed_loop(NET, state_feedback(NET, NET.states, poles=poles))), poles, 1e-8)


def test_the_doubling_solver_for_large_networks_matches_scipy():
    A, B, C, _ = stable_system(np.random.default_rng(0), 12, 3, 4, radius=1.2)
    P = scipy.linalg.solve_discrete_are(A, B, C.T @ C, np.eye(3))
    expected = np.linalg.solve(np.eye(3) + B.T @ P @ B, B.T @ P @ A)
    np.testing.assert_allclose(riccati_gain(A, B, C.T @ C, np.eye(3)), expected, atol=1e-8)


def test_weights_with_rounding_asymmetry_are_accepted():
    A, B, C, _ = stable_system(np.random.default_rng(1), 8, 2, 5, radius=1.1)
    net = Network(A, B, C, controls=[0, 1])
    lopsided = np.eye(8) + 4e-16 * np.triu(np.ones((8, 8)))
    assert np.abs(np.linalg.eigvals(closed_loop(net, state_feedback(net, observer=(lopsided, lopsided))))).max() < 1


def test_an_unstabilisable_network_gets_a_clear_error():
    net = Network(np.diag([1.2, 0.5]), [[0], [1]], np.eye(2), controls=[0])
    for options in ({}, {"poles": [0.1, 0.2]}):
        with pytest.raises(InfeasibleError, match=r"not stabilisable.*pole at 1\.2"):
            state_feedback(net, **options)


def test_the_wrong_number_of_poles_is_refused():
    with pytest.raises(InputError, match="poles needs 6 values"):
        state_feedback(NET, NET.states, poles=[0.5])


def test_without_data_a_control_is_held_and_then_goes_safe():
    controller, warm = state_feedback(NET, NET.states, patience=2), np.full(3, 24.0)
    first = controller.step(0, warm, NOTHING, SETPOINT).copy()
    later = [controller.step(k, warm * [np.nan, 1, 1], NOTHING, SETPOINT).copy() for k in range(1, 5)]
    assert first[0] < 21 and [u[0] for u in later] == pytest.approx([first[0], first[0], 21.5, 21.5])
    assert later[-1][1] < first[1]  # the other zones carry on


def temperatures(**settings):
    settings = {key.replace("__", "."): value for key, value in settings.items()}
    return run("office", method="none", steps=192, settings={"building.zones": 2} | settings)


def test_a_schedule_moves_the_set_point():
    x = temperatures(controller__schedule=[[6, 21.0], [20, 25.0]], occupancy__people_per_zone=1)["x"]
    assert x[96 + 4 * 5] == pytest.approx(25, abs=0.2) and x[96 + 4 * 19] == pytest.approx(21, abs=0.2)


def test_anti_windup_cuts_the_undershoot_after_saturation():
    hot = {"building__initial_temperature": 35.0, "controller__limits": [17.0, 30.0], "occupancy__people_per_zone": 1}
    guarded, wound = (temperatures(controller__anti_windup=on, **hot) for on in (True, False))
    assert guarded["u_applied"][:, 2:4].min() == 17
    assert wound["x"].min() < 20 and guarded["x"].min() > 21


def test_an_observer_calms_the_controls_under_sensor_noise():
    raw, observed = (temperatures(imperfection__sensor_noise=0.3, controller__observer=on) for on in (False, True))
    assert np.diff(observed["u"][:, 2]).std() < 0.6 * np.diff(raw["u"][:, 2]).std()
