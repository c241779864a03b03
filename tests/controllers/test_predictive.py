import numpy as np
import pytest
import scipy.linalg

from dynveil.controllers import predictive, state_feedback
from dynveil.privacy import InputError, Network, design
from dynveil.scenarios import Building

from helpers import stable_system

NET = Building.of(3, envelope=30.0).network(release="temperature+power")
OUTDOOR, SETPOINT, EXACT = np.array([28.0]), np.full(3, 21.5), {"tolerance": 1e-9, "iterations": 100_000}
NOBODY = np.zeros((40, 3))


def simulate(controller, people, x=21.5, K=None):
    """The states and the applied controls."""
    x, states, applied = np.broadcast_to(x, 3), [], []
    for k, count in enumerate(people):
        u = np.concatenate([count, controller.step(k, x, OUTDOOR, SETPOINT), OUTDOOR])
        u = u if K is None else u + K[:7] @ np.append(x, u)
        states.append(x)
        applied.append(u[3:6])
        x = NET.A @ x + NET.B @ u
    return np.array(states), np.array(applied)


def foreseeing(people):
    inputs = np.column_stack([people, np.zeros(people.shape), np.full(len(people), 28.0)])
    return lambda k, count: (inputs[k : k + count], np.tile(SETPOINT, (count, 1)))


@pytest.mark.parametrize("horizon", [1, 12])
def test_it_is_lqr_where_no_limit_binds(horizon):
    planner = predictive(NET, NET.states, horizon=horizon, limits=(-50, 90), band=30)
    feedback = state_feedback(NET, NET.states, integral=0)
    np.testing.assert_allclose(*(simulate(one, NOBODY, [25, 19, 22])[1] for one in (planner, feedback)), atol=1e-6)
    assert planner.failed == 0


def test_it_is_scipys_lqr_on_an_unstable_network():
    A, B, C, _ = stable_system(np.random.default_rng(0), 5, 2, 3, radius=1.2)
    planner = predictive(Network(A, B, C, controls=[0, 1]), effort=2, **EXACT)
    R, x = 2 * np.diag(planner.model.reach**2), np.arange(5.0)
    P = scipy.linalg.solve_discrete_are(A, B, C.T @ C, R)
    expected = -np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A @ x)
    np.testing.assert_allclose(planner.step(0, x, np.zeros(0), np.zeros(0)), expected, atol=1e-6)


@pytest.mark.parametrize("price", [0.0, 3.0])
def test_it_is_cvxpy_where_limits_bind(price):
    """The peer's program is written in the building's own units, with nothing taken from the controller."""
    cp = pytest.importorskip("cvxpy")
    N, people, x0 = 8, np.outer(np.arange(9) >= 3, [14, 0, 4]), np.array([23.0, 21.0, 21.5])
    A, (V, B, W) = NET.A, np.split(NET.B, [3, 6], axis=1)
    pushed = people @ V.T + OUTDOOR @ W.T
    steady = np.linalg.solve(B, (SETPOINT - A @ SETPOINT - pushed).T).T
    R = 10 * B.T @ B
    x, u = cp.Variable((N + 1, 3)), cp.Variable((N, 3))
    P = scipy.linalg.solve_discrete_are(A, B, np.eye(3), R)
    cost = cp.sum_squares(x[1:N] - 21.5) + cp.quad_form(x[N] - 21.5, P)
    cost += 10 * cp.sum_squares((u - steady[:N]) @ B.T) + 100 * cp.sum_squares(cp.pos(cp.abs(x[1:] - 21.5) - 0.3))
    cost += price * 0.25 * cp.sum(cp.abs(0.15 * 1.005 * (u - x[:N])))
    rules = [x[0] == x0, x[1:] == x[:N] @ A.T + u @ B.T + pushed[:N], u >= 16, u <= 30]
    cp.Problem(cp.Minimize(cost), rules).solve(cp.CLARABEL, canon_backend=cp.SCIPY_CANON_BACKEND)

    options = {"horizon": N, "limits": (16, 30), "band": 0.3, "price": price, "preview": foreseeing(people)}
    found = predictive(NET, NET.states, **options, **EXACT).step(0, x0, OUTDOOR, SETPOINT)
    assert found[0] == pytest.approx(16) and found[1:].min() > 16.1
    np.testing.assert_allclose(found, u.value[0], atol=1e-4)


@pytest.mark.parametrize("observer", [None, (0.01 * np.eye(3), 0.01 * np.eye(3))])
def test_the_set_point_is_held_under_an_unknown_load(observer):
    x, _ = simulate(predictive(NET, NET.states, observer=observer, start=21.5), np.tile([5, 0, 9], (120, 1)))
    np.testing.assert_allclose(x[-1], 21.5, atol=1e-3)


def test_a_preview_cools_ahead_of_a_crowd_that_the_air_cannot_match():
    people = np.outer((np.arange(40) >= 20) & (np.arange(40) < 28), [12, 0, 0])
    options = {"limits": (16, 30), "band": 0.5, "horizon": 16}
    blind, warned = (
        simulate(predictive(NET, NET.states, preview=preview, **options), people)[0][:, 0]
        for preview in (None, foreseeing(people))
    )
    assert blind[20] == pytest.approx(21.5, abs=0.01) and warned[20] < 21.2 and warned.max() < blind.max() - 0.4


def test_a_price_saves_energy_within_the_band():
    def settled(price):
        x, applied = simulate(predictive(NET, NET.states, band=0.5, price=price), NOBODY + 2)
        return x[-1, 1], 0.15 * 1005 * (x - applied)[-1, 1]

    (cool, more), (warm, less) = settled(0.0), settled(200.0)
    assert cool == pytest.approx(21.5, abs=1e-3) and more == pytest.approx(200 + 30 * 6.5, abs=1)
    assert 21.8 < warm < 22.05 and less == pytest.approx(more - 30 * (warm - cool), abs=1)


def test_limits_hold_for_the_controls_as_applied_after_the_perturbation():
    K = np.zeros(design(NET, "inputs", "none").K.shape)
    K[3:6, :3] = 0.2 * np.eye(3)
    _, applied = simulate(predictive(NET, NET.states, K=K, limits=(16, 30)), NOBODY, [27, 12, 21], K)
    assert 16 - 1e-9 < applied.min() < 16.01 and 29.99 < applied.max() < 30 + 1e-9


@pytest.mark.parametrize("options, counter", [({"iterations": 1}, "failed"), ({"deadline": 1e-9}, "late")])
def test_a_failed_or_late_solve_gives_way_to_lqr_within_the_limits(options, counter):
    planner, hot = predictive(NET, NET.states, limits=(16, 30), **options), np.array([30, 21.5, 22])
    expected = state_feedback(NET, NET.states, integral=0).step(0, hot, OUTDOOR, SETPOINT).clip(16, 30)
    np.testing.assert_allclose(planner.step(0, hot, OUTDOOR, SETPOINT), expected, atol=1e-9)
    assert expected[0] == 16 and getattr(planner, counter) == planner.failed + planner.late == 1


@pytest.mark.parametrize("price", [0.0, 5.0])
def test_skipping_the_solver_changes_nothing(monkeypatch, price):
    people = np.outer(np.arange(40) < 6, [12, -4, 3])  # the second zone needs heat, and then cooling
    planner = predictive(NET, NET.states, limits=(16, 30), band=0.5, price=price, preview=foreseeing(people), **EXACT)
    quick = simulate(planner, people)
    monkeypatch.setattr("dynveil.controllers.program.Unbounded.solve", lambda *_: None)
    np.testing.assert_allclose(simulate(planner.fresh(), people), quick, atol=1e-6)


def test_a_missing_state_runs_on_the_model():
    whole, gappy = (predictive(NET, NET.states, **EXACT) for _ in range(2))
    x, applied = simulate(whole, NOBODY[:6], [25, 19, 22])
    x[2:4, 0] = np.nan
    np.testing.assert_allclose([gappy.step(k, x[k], OUTDOOR, SETPOINT) for k in range(6)], applied, atol=1e-6)


def test_a_fresh_copy_starts_again():
    planner = predictive(NET, NET.states, limits=(16, 30))
    first = simulate(planner, NOBODY + 9)
    np.testing.assert_array_equal(simulate(planner.fresh(), NOBODY + 9), first)


@pytest.mark.parametrize(
    "options, message",
    [
        ({"horizon": 0}, "horizon"),
        ({"limits": (30, 16)}, "low below high"),
        ({"limits": 16}, "limits must be"),
        ({"band": -1}, "band"),
        ({"adapt": 2}, "adapt"),
        ({"preview": 3}, "preview must be"),
        ({"preview": lambda k, count: (np.zeros((count, 2)), np.zeros((count, 3)))}, "rows of 7"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(InputError, match=message):
        predictive(NET, NET.states, **options).step(0, SETPOINT, OUTDOOR, SETPOINT)


def test_a_price_needs_something_to_meter():
    with pytest.raises(InputError, match="power"):
        predictive(Building.of(2).network(), price=1)


@pytest.mark.parametrize("track", [NET.states, NET.states[:2], ()])
@pytest.mark.parametrize("observer", [None, (0.01 * np.eye(3), 0.02 * np.eye(3))])
def test_the_linear_law_is_the_plan_while_nothing_binds(track, observer):
    planner = predictive(NET, track, horizon=5, observer=observer, start=21.5)
    law, rng = planner.linear(), np.random.default_rng(0)
    for k in range(12):
        given = 21.5 + (k > 0) * rng.standard_normal(3), rng.normal(28, 3, 1), rng.normal(21, 1, len(track))
        np.testing.assert_allclose(law.step(k, *given), planner.step(k, *given), atol=1e-6)
        excess = rng.standard_normal(3)
        law.saturated(excess), planner.saturated(excess)
