import subprocess
import sys

import numpy as np
import pytest
import scipy.linalg

from dynveil.controllers import riccati as module
from dynveil.controllers import state_feedback
from dynveil.controllers.riccati import compact, is_stable, riccati
from dynveil.controllers.tracking import observer_gain
from dynveil.scenarios import Building

from helpers import stable_system


def by_scipy(A, B, Q, R):
    P = scipy.linalg.solve_discrete_are(A, B, Q, R)
    return P, np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A)


def with_integrators(zones, layout):
    net = Building.of(zones, layout).varied(0.2, np.random.default_rng(0)).network()
    A = np.block([[net.A, np.zeros((zones, zones))], [np.eye(zones), np.eye(zones)]])
    B = np.vstack([net.B[:, zones:], np.zeros((zones, zones))]) / net.B.max()
    return A, B, np.diag(np.repeat([1.0, 0.1], zones)), 10 * np.eye(zones)


@pytest.mark.parametrize("states, radius", [(5, 0.9), (12, 1.2), (70, 0.9), (70, 1.1)])
def test_the_solution_matches_scipy(states, radius):
    A, B, C, _ = stable_system(np.random.default_rng(states), states, 4, 3, radius)
    for found, expected in zip(riccati(A, B, C.T @ C, np.eye(4)), by_scipy(A, B, C.T @ C, np.eye(4))):
        np.testing.assert_allclose(found, expected, atol=1e-8 * np.abs(expected).max())


def test_doubling_matches_scipy_on_a_building():
    problem = with_integrators(49, "grid")
    np.testing.assert_allclose(module._by_doubling(*problem), by_scipy(*problem)[0], atol=1e-9)


def test_windows_give_what_doubling_gives_on_a_long_building():
    problem = with_integrators(200, "chain")
    np.testing.assert_allclose(module._by_windows(*problem), module._by_doubling(*problem), atol=1e-9)


def test_a_dense_network_is_not_cut_into_windows():
    A, B, C, _ = stable_system(np.random.default_rng(0), 200, 2, 2)
    assert module._by_windows(A, B, C.T @ C, np.eye(2)) is None


@pytest.mark.parametrize("states", [2, 70])
def test_an_unstable_mode_out_of_reach_has_no_solution(states):
    A = np.diag(np.append(1.01, np.full(states - 1, 0.5)))
    assert riccati(A, np.eye(states)[:, 1:], np.eye(states), np.eye(states - 1)) is None


@pytest.mark.parametrize("sensor", [0.3, 0.0])
def test_the_observer_gain_matches_scipy(sensor):
    A = Building.of(70).network().A
    Q, R = 0.1 * np.eye(70), sensor * np.eye(70)
    P = scipy.linalg.solve_discrete_are(A.T, np.eye(70), Q, R)
    np.testing.assert_allclose(observer_gain(A, np.eye(70), Q, R), P @ np.linalg.inv(P + R), atol=1e-9)


@pytest.mark.parametrize("radius", [0.5, 0.99999, 1.0, 1.00001])
def test_stability_by_squaring_agrees_with_the_poles(radius):
    chain = Building.of(210).network().A
    M = chain * radius / np.abs(np.linalg.eigvals(chain)).max()
    assert is_stable(compact(M)) == (radius < 1)


def test_the_fast_paths_give_the_plain_law(monkeypatch):
    net = Building.of(70, envelope=20.0).network()
    options = {"observer": (np.eye(70), np.eye(70))}
    fast = state_feedback(net, net.states, **options)
    for name in ("riccati", "tracking"):
        monkeypatch.setattr(f"dynveil.controllers.{name}.SMALL", 1000)
    plain = state_feedback(net, net.states, **options)
    np.testing.assert_allclose(fast.law, plain.law, atol=1e-8)
    np.testing.assert_allclose(fast.windup, plain.windup, atol=1e-8)


def test_python_control_is_not_imported():
    code = """
import sys
from dynveil.controllers import state_feedback
from dynveil.privacy import Network
state_feedback(Network([[0.9]], [[1]], [[1]], controls=[0]), [0], observer=(1, 1))
sys.exit("control" in sys.modules)
"""
    subprocess.run([sys.executable, "-c", code], check=True)
