import control
import numpy as np
import pytest
import scipy.signal

from dynveil.privacy import InfeasibleError, InputError, Network
from dynveil.privacy.model.wiring import realise, wiring
from dynveil.scenarios import Building

from helpers import stable_system

A, B, C, D = stable_system(np.random.default_rng(0), 3, 2, 2)


def test_perturbed_network_follows_the_papers_equations():
    rng = np.random.default_rng(1)
    net = Network(A, B, C, D, Pi=[[1.0, 2.0]])
    K, x, u = rng.standard_normal((4, 5)), rng.standard_normal(3), rng.standard_normal(2)
    blocks, seen = net.blocks(K), net.perturbed(K)
    mu_u, mu_y = blocks.SS @ x + blocks.SI @ u, blocks.OS @ x + blocks.OI @ u
    np.testing.assert_allclose(seen.A @ x + seen.B @ u, A @ x + B @ (u + mu_u))
    np.testing.assert_allclose(seen.G @ x + seen.H @ u, net.Pi @ (C @ x + D @ (u + mu_u) + mu_y))


def test_defaults_and_roles():
    net = Network(A, B, C, 0, controls="u[1]")
    assert net.states == ("x[0]", "x[1]", "x[2]")
    assert (net.private, net.actuated, net.released) == (("u[0]",), ("u[0]", "u[1]"), ("y[0]", "y[1]"))
    assert not net.D.any() and np.array_equal(net.G, C)


def test_a_network_cannot_be_changed():
    mine = A.copy()
    net = Network(mine, B, C, D)
    mine[0, 0] = 99
    assert net.A[0, 0] == A[0, 0]
    with pytest.raises(ValueError, match="read-only"):
        net.A[0, 0] = 1
    with pytest.raises(AttributeError, match="replace"):
        net.dt = 2


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"A": np.ones((3, 2))}, r"A has shape \(3, 2\)"),
        ({"B": np.ones((2, 2))}, r"B has shape \(2, 2\)"),
        ({"C": [[1, np.nan, 0]], "D": None}, r"C\[0, 1\] is NaN"),
        ({"D": np.ones((2, 3))}, r"D has shape \(2, 3\)"),
        ({"A": A * 1j}, "A must hold real numbers"),
        ({"Pi": np.ones((1, 3))}, "Pi has shape"),
        ({"dt": 0}, "dt must be above 0"),
        ({"inputs": ["a", "a"]}, "'a' is used 2 times"),
        ({"inputs": ["heat", "air"], "controls": ["aer"]}, "'aer'. Did you mean 'air'"),
        ({"controls": [0], "known": [0]}, "both controls and known"),
        ({"agents": {"one": ["x[0]"]}}, "nobody owns the states"),
    ],
)
def test_bad_arguments_are_named(change, message):
    with pytest.raises(InputError, match=message):
        Network(**({"A": A, "B": B, "C": C, "D": D} | change))


def test_round_trip_through_python_control():
    net = Network(A, B, C, D, dt=5, inputs=["people", "air"])
    back = Network.from_statespace(net.to_statespace())
    assert (back.dt, back.inputs) == (5, net.inputs)
    np.testing.assert_array_equal(back.B, B)


def test_a_continuous_system_is_held_once_and_only_once():
    net = Network.from_statespace(control.ss(A, B, C, D), dt=0.1)
    expected = scipy.signal.cont2discrete((A, B, C, D), 0.1)
    np.testing.assert_allclose(np.hstack([net.A, net.B]), np.hstack(expected[:2]))
    np.testing.assert_array_equal(Network.from_statespace(control.ss(A, B, C, D, True), dt=7).A, A)
    for dt, given, message in [(0, None, "pass dt"), (True, None, "pass dt"), (None, 1, "neither"), (2, 1, "already")]:
        with pytest.raises(InputError, match=message):
            Network.from_statespace(control.ss(A, B, C, D, dt), dt=given)


def test_realising_through_the_supply_air_leaves_the_released_system_the_same():
    net = Building.of(3).network(release="random")
    K = np.random.default_rng(2).standard_normal((9, 9))
    real = realise(net, K)
    assert not real[net.index(net.private)].any()
    for name in "ABGH":
        np.testing.assert_allclose(getattr(net.perturbed(real), name), getattr(net.perturbed(K), name), atol=1e-12)
    with pytest.raises(InfeasibleError, match="V_zone1.*cannot be actuated"):
        realise(net.replace(actuated=["Ts_zone2"]), K)


def test_links_and_sensors_are_counted_from_k():
    net, K = Building.of(["a", "b"]).network(), np.zeros((6, 6))
    K[2, 2] = K[2, 1] = 1  # a's supply air reads a's own count and b's temperature
    found = wiring(net, K)
    assert (found.links, found.sensors) == ((("b", "a"),), ("T_b", "V_a"))
