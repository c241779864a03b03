import json

import numpy as np
import pandas as pd
import pytest

from dynveil.privacy import InputError, audit, load_network
from dynveil.privacy.identify import identify

from helpers import markov

A = np.array([[0.8, 0.1, 0.0], [0.05, 0.9, 0.04], [0.0, 0.2, 0.5]])
B = np.array([[0.3, 0.5, 0.0], [0.0, 0.0, 0.1], [0.4, -0.3, 0.0]])
C = np.array([[1.0, 0.0, 0.0], [0.0, 20.0, 30.0]])
TRUE = markov(A, B, C, np.zeros((2, 3)), 30)
ROLES = {"dt": 900, "inputs": ["people", "valve", "outdoor"], "controls": "valve", "known": "outdoor"}


def record(days=20, noise=0.02, feedback=0.0, seed=0):
    rng, steps = np.random.default_rng(seed), 96 * days
    u = np.repeat(rng.standard_normal((steps // 3, 3)), 3, axis=0) + np.array([2, 0, 10])
    x, y = np.linalg.solve(np.eye(3) - A, B @ [2, 0, 10]), np.empty((steps, 2))
    for k in range(steps):
        y[k] = C @ x + noise * rng.standard_normal(2) * [1, 30]
        u[k, 1] -= feedback * (y[k, 0] - 10)
        x = A @ x + B @ u[k] + noise * rng.standard_normal(3)
    return y + np.array([20, 400]), u, np.arange(steps) // 96


def response_error(fit):
    net = fit.network
    found = markov(net.A, net.B[:, :3], net.C, net.D[:, :3], 30)
    return (np.abs(found - TRUE).max(axis=(0, 2)) / np.abs(TRUE).max(axis=(0, 2))).max()


def test_clean_data_give_the_order_the_response_and_the_offset():
    y, u, days = record(noise=0)
    fit = identify(y, u, days, **ROLES)
    assert fit.order == 3 and response_error(fit) < 1e-4
    net, mean = fit.network, u[np.isin(days, fit.days["fitting"])].mean(axis=0)
    expected = C @ np.linalg.solve(np.eye(3) - A, B @ mean) + [20, 400]
    np.testing.assert_allclose(net.C @ fit.rest + net.D @ np.append(mean, 1), expected, rtol=1e-5)


@pytest.mark.parametrize("feedback", [0.0, 0.8])
@pytest.mark.parametrize("lost", [0.0, 0.05])
def test_the_response_is_found_through_noise_feedback_and_gaps(feedback, lost):
    y, u, days = record(feedback=feedback)
    rng = np.random.default_rng(1)
    if lost:
        y[rng.random(y.shape) < lost], u[rng.random(u.shape) < lost / 5] = np.nan, np.nan
        y[300:420], u[1000:1100] = np.nan, np.nan
    fit = identify(y, u, days, **ROLES)
    assert response_error(fit) < 0.05
    assert (fit.errors["model"][-1] < 0.2 * fit.errors["persistence"][-1]).all()


def test_the_testing_days_choose_nothing():
    y, u, days = record()
    first = identify(y, u, days, **ROLES)
    assert sorted(day for part in first.days.values() for day in part) == list(range(20))
    y[np.isin(days, first.days["testing"])] += np.random.default_rng(2).standard_normal(2)
    second = identify(y, u, days, **ROLES)
    np.testing.assert_allclose(second.network.A, first.network.A, atol=1e-9)
    assert (second.errors["model"] != first.errors["model"]).all()


def test_the_baselines_have_their_known_errors():
    steps = np.arange(96 * 10)
    wave = np.sin(2 * np.pi * steps / 96)
    fit = identify(wave[40:], np.cos(2 * np.pi * steps / 96)[40:], steps[40:] // 96, dt=900)
    assert fit.hours[-1] == 6 and fit.errors["profile"].max() < 1e-9
    assert fit.errors["persistence"][-1, 0] == pytest.approx(1, abs=0.02)  # sqrt(2) sin(pi / 4)


def test_named_states_are_the_outputs():
    rng, x = np.random.default_rng(0), np.zeros((960, 3))
    u = rng.standard_normal((960, 3))
    for k in range(959):
        x[k + 1] = A @ x[k] + B @ u[k] + 1
    net = identify(x, u, np.arange(960) // 96, states=["a", "b", "c"], **ROLES).network
    np.testing.assert_allclose(np.hstack([net.A, net.B]), np.hstack([A, B, np.ones((3, 1))]), atol=1e-6)


def test_verdicts_carry_their_limits_through_a_file(tmp_path):
    y, u, days = record(days=6)
    u[:, 0] = 0
    fit = identify(y, u, days, **ROLES)
    fit.network.save(tmp_path / "model.json")
    said = " ".join(audit(load_network(tmp_path / "model.json"), ["people"]).warnings)
    assert "fitted model only" in said and "people never changed" in said
    assert json.loads(json.dumps(fit.to_dict(), allow_nan=False))["notes"] == list(fit.notes)
    assert fit.to_frame().loc[("y[1]", 6.0), "model"] == fit.errors["model"][-1, 1]


def test_a_drifting_record_gives_a_stable_model():
    rng = np.random.default_rng(0)
    fit = identify(1.004 ** np.arange(960) + rng.normal(0, 0.01, 960), rng.random(960), np.arange(960) // 96, dt=900)
    assert np.abs(np.linalg.eigvals(fit.network.A)).max() < 1


def test_a_model_without_inputs_or_with_a_dead_output_is_found():
    y, _, days = record(days=6)
    fit = identify(np.column_stack([y, np.full(len(y), 7.0)]), np.zeros((len(y), 0)), days, dt=900)
    assert fit.errors["model"][:, 2].max() < 1e-9 and "y[2] never changed" in fit.notes[0]


@pytest.mark.parametrize(
    "change, message",
    [
        (lambda y, u, days: (y[:288], u[:288], days[:288]), "at least 4 days"),
        (lambda y, u, days: (y, u[1:], days), "a row for each step"),
        (lambda y, u, days: (y, u * [np.nan, 1, 1], days), "people has no values"),
        (lambda y, u, days: (y * np.inf, u, days), "infinite"),
        (lambda y, u, days: (y[::24], u[::24], days[::24]), "no stretch|too few rows"),
    ],
)
def test_a_record_that_cannot_serve_is_refused(change, message):
    with pytest.raises(InputError, match=message):
        identify(*change(*record(days=5)), **ROLES)


@pytest.mark.parametrize("room", ["508", "511"])
def test_the_model_of_a_real_room_beats_persistence_six_hours_ahead(data, room):
    log = pd.read_csv(data / "logs" / "ou44.csv")
    y, u = log[[f"temp_{room}", f"co2_{room}"]], log[[f"people_{room}", f"damper_{room}", "outdoor", "sun"]]
    fit = identify(y, u, np.arange(len(log)) // 96, dt=900, controls=[1], known=[2, 3])
    assert fit.hours[-1] == 6 and (fit.errors["model"][-1] < 0.8 * fit.errors["persistence"][-1]).all()
