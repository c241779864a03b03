import numpy as np
import pytest

from dynveil.controllers import state_feedback
from dynveil.controllers.placement import place
from dynveil.privacy import InputError, Network
from dynveil.scenarios import Building

from helpers import stable_system


def test_a_double_integrator_gets_the_textbook_deadbeat_gain():
    net = Network([[1, 1], [0, 1]], [[0.5], [1]], [[1, 0]], controls=[0])
    np.testing.assert_allclose(state_feedback(net, poles=[0, 0]).law, [[-1, -1.5]], atol=1e-12)


@pytest.mark.parametrize("controls", [1, 2, 3])
@pytest.mark.parametrize(
    "poles", [[0] * 6, [0.5] * 4 + [0.2] * 2, [0.3 + 0.2j, 0.3 - 0.2j] * 3, [0.1j, -0.1j] * 2 + [0.4] * 2]
)
def test_repeated_poles_give_the_characteristic_polynomial(poles, controls):
    for seed in range(5):
        A, B, _, _ = stable_system(np.random.default_rng(seed), 6, controls, 1, radius=1.2)
        np.testing.assert_allclose(np.poly(A - B @ place(A, B, poles)), np.poly(poles).real, atol=1e-7)


def test_a_deadbeat_building_settles_in_two_steps_under_a_load():
    net = Building.of(4).network()
    controller, x, seen = state_feedback(net, net.states, poles=[0] * 8), np.full(4, 18.0), []
    for k in range(5):
        x = net.A @ x + net.B @ np.append([5, 0, 9, 1], controller.step(k, x, np.zeros(0), np.full(4, 21.5)))
        seen.append(x)
    np.testing.assert_allclose(seen[1:], 21.5, atol=1e-8)


def test_controls_that_repeat_each_other_still_place_poles():
    A, B, _, _ = stable_system(np.random.default_rng(0), 3, 1, 1)
    B = np.hstack([B, 2 * B])
    np.testing.assert_allclose(np.poly(A - B @ place(A, B, [0.2] * 3)), np.poly([0.2] * 3), atol=1e-8)


@pytest.mark.parametrize(
    "poles, message", [([0.1j, 0.1j], "conjugate"), ([0, 1], "inside"), ([0, np.nan], "inside"), ("ab", "numbers")]
)
def test_impossible_poles_are_refused(poles, message):
    with pytest.raises(InputError, match=message):
        place(np.eye(2, k=1), np.eye(2)[:, 1:], poles)
