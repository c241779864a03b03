"""The mathematics of the guarantee, against brute force, dense algebra and other libraries."""

import itertools

import numpy as np
import pytest
from scipy.signal import lfilter

from dynveil.privacy.guarantee import smoothing
from dynveil.privacy.guarantee.accounting import accuracy_of, epsilon_of, mu_of
from dynveil.privacy.guarantee.bound import Envelope, level_of, noise_for, pole_of, slots_of
from dynveil.privacy.guarantee.budget import Typical, expected_kept, groups_of, shares_of
from dynveil.privacy.guarantee.course import FEW, Prior
from dynveil.privacy.guarantee.noising import Shaped, weighed
from dynveil.privacy.guarantee.spells import BREAK, LEVELS, Repeats, Stillness
from dynveil.privacy.guarantee.tracking import Tracking

MONDAY = 4 * 86400.0
NIGHTS_OFF = Envelope((40.0,) * 168, ((8.0,) * 7 + (0.5,) * 12 + (8.0,) * 5) * 7, 4)


def test_an_accuracy_of_seven_tenths_is_the_published_level():
    assert mu_of(0.7) == pytest.approx(1.0488, abs=1e-4)
    assert accuracy_of(mu_of(0.7)) == pytest.approx(0.7)


@pytest.mark.parametrize("levels", [[1.0488], [0.2], [0.6, 0.6, 0.5], [3.0, 1.0]])
def test_epsilon_and_composition_agree_with_dp_accounting(levels):
    import dp_accounting

    accountant = dp_accounting.pld.PLDAccountant(value_discretization_interval=1e-3)
    for level in levels:
        accountant.compose(dp_accounting.GaussianDpEvent(1 / level))
    assert epsilon_of(np.linalg.norm(levels)) == pytest.approx(accountant.get_epsilon(1e-5), rel=2e-3)


def test_the_level_is_the_one_that_opendp_gives_its_sampler():
    from dynveil.privacy.noise import _mechanism

    assert _mechanism("gaussian", 4).map(mu_of(0.7)) == pytest.approx(mu_of(0.7) ** 2 / 2, rel=1e-6)


def true_level(envelope, span, minutes, extra, start):
    """Of a visit in these `minutes`, under `extra` air changes, by integrating minute by minute."""
    seconds, level, trace = start + 60.0 * np.arange(len(minutes)), 0.0, []
    for now, here, more in zip(seconds, minutes, extra):
        hour = int((now - MONDAY) // 3600) % len(envelope.rise)
        level = (
            level * np.exp(-(1 / envelope.memory[hour % len(envelope.memory)] + more) / 60)
            + here * envelope.rise[hour] / 60
        )
        trace.append(level)
    pole = pole_of(span, 900)
    averaged = lfilter([1 - pole], [1, -pole], trace[14::15])
    return np.linalg.norm(averaged / noise_for(envelope, 900, span)[slots_of(seconds[::15], 900)])


@pytest.mark.parametrize("envelope", [Envelope((0.2,), (4.0,), 4), NIGHTS_OFF])
@pytest.mark.parametrize("span", [0.0, 8.0])
def test_no_visit_in_pieces_under_switching_ventilation_passes_the_bound(envelope, span):
    rng, levels = np.random.default_rng(0), []
    for trial in range(24):
        minutes, pieces = np.zeros(3 * 1440), rng.choice([1, 2, 8])
        for first in np.cumsum(rng.integers(0, 30, pieces)) + 240 // pieces * np.arange(pieces):
            minutes[first : first + 240 // pieces] = 1
        extra = np.where(np.arange(len(minutes)) > rng.integers(600), rng.choice([0, 0, 20]), 0)
        levels.append(true_level(envelope, span, minutes, extra, MONDAY + 3600 * trial))
    assert max(levels) <= 1
    assert max(levels) > 0.75


def test_the_noise_is_lower_in_the_hours_that_are_ventilated():
    noise = noise_for(NIGHTS_OFF, 900, 0)
    assert noise[4 * 13] < noise[4 * 2] / 3


def test_a_trace_twice_as_large_has_twice_the_level():
    noise = noise_for(Envelope((1.0,), (2.0,), 4), 900, 0)
    assert level_of(Envelope((2.0,), (2.0,), 4), 900, 0, noise) == pytest.approx(2)


def test_a_signal_with_no_bound_gets_its_range_times_the_root_of_the_steps():
    np.testing.assert_allclose(noise_for(Envelope((100.0,), None, 8), 900, 0), 100 * 32**0.5)


def test_a_reading_moves_what_is_noised_by_no_more_than_it_moves_itself():
    readings = np.linspace(-200, 300, 5001)
    for stand_in in (0, 20, 45):
        weight, weighted = weighed(readings, 0, 45)
        assert np.abs(np.diff(weighted + (1 - weight) * stand_in)).max() <= 0.1 + 1e-9


@pytest.mark.parametrize("code", [np.nan, np.inf, -999, 9999, 3.4e38])
def test_an_error_code_counts_as_a_gap(code):
    assert weighed(np.array([code]), 0, 45) == (0, 0)


def test_signals_share_a_group_only_if_alike_and_in_different_rooms():
    rooms = [frozenset(own) for own in ("a", "a", "b", "b", "ab", "c")]
    assert groups_of(["temp", "co2", "temp", "temp", "temp", "temp"], rooms).tolist() == [0, 1, 0, 2, 3, 0]


def test_the_budget_goes_where_it_buys_most():
    shares = shares_of(lambda group, share: (1, 3)[group] * share**0.5, 2)
    np.testing.assert_allclose(shares, [0.1, 0.9])  # by Lagrange, in proportion to the squared weights


def test_a_small_room_gets_an_average_and_a_large_one_none():
    spans = [expected_kept(Envelope((rise,), (4.0,), 4), Typical(0.6, 24, 0.2), 1.0)[1] for rise in (0.02, 2.0)]
    assert spans[0] == 0
    assert spans[1] >= 8


@pytest.mark.parametrize("span", [0.0, 8.0])
def test_the_smoother_and_the_filter_are_the_gaussian_posterior(span):
    rng, count, pole = np.random.default_rng(1), 240, pole_of(span, 900)
    seconds, known = MONDAY + 900.0 * np.arange(count), rng.standard_normal((count, 1)).cumsum(axis=0)
    spreads = rng.uniform(0.05, 0.3, (672, 1))
    shaped = Shaped(900, 900, np.array([span]), spreads, *np.array([[0.0], [45.0], [20.0]]))
    prior = Prior(np.full((168, 1), 20.0), np.ones((168, 1)), np.array([0.6]))
    noised = (
        20
        + lfilter([1 - pole], [1, -pole], np.sin(np.arange(count) / 9))
        + spreads[:count, 0] * rng.standard_normal(count)
    )
    estimate, model = smoothing.smoothed(
        shaped, prior, seconds, noised[:, None], known, np.ones((count, 1), dtype=bool)
    )

    features, lags = model.course.features(seconds, known), np.subtract.outer(np.arange(count), np.arange(count))
    usual = np.hstack([features, features[:, :FEW]]) @ model.weights[:, 0]
    news = sum(
        size * np.exp(-np.abs(lags) / 4 / hours) for size, hours in zip(model.variances[:, 0], smoothing.MEMORIES)
    )
    W = np.tril((1 - pole) * pole ** np.abs(lags))
    seen = W @ news @ W.T + np.diag(spreads[:count, 0] ** 2)
    exact = 20 + usual + news @ W.T @ np.linalg.solve(seen, noised - 20 - W @ usual)
    np.testing.assert_allclose(estimate[:, 0], exact, atol=1e-6)

    tracking = Tracking(shaped, prior, model)
    last = [tracking.step(now, np.array([value]), row) for now, value, row in zip(seconds, noised, known)][-1]
    assert last[0] == pytest.approx(exact[-1], abs=1e-6)


def frozen_hours(values):
    repeats = Repeats(np.full(values.shape[1], np.nan), 1.0)
    return np.max([repeats.add(row) for row in values], axis=0)


def test_the_frozen_spell_is_the_best_over_all_values_and_stretches():
    values = np.random.default_rng(2).choice([0, 1, 2, 3, 4, 5, np.nan], (30, 20), p=[0.3, 0.2, *[0.1] * 5])

    def best(column):
        stretches = (column[a:b][~np.isnan(column[a:b])] for a, b in itertools.combinations(range(31), 2))
        return max(np.where(own == value, 1, -BREAK).sum() for own in stretches for value in range(6))

    np.testing.assert_allclose(frozen_hours(values), [best(column) for column in values.T])


def test_scattered_readings_move_the_frozen_spell_by_little():
    values = np.ones((200, 2))
    values[10::25, 1] = 2
    assert -np.diff(frozen_hours(values)) == 8 * (1 + BREAK)


def test_stillness_is_the_best_over_all_levels_and_stretches():
    values = np.random.default_rng(3).normal(5, 0.3, (25, 4))
    stillness = Stillness(np.zeros(4), np.full(4, 10.0), np.full(4, 0.4), 1.0)
    found = np.max([stillness.add(*weighed(row, 0, 10)) for row in values], axis=0)
    gains = 1 - np.maximum(np.abs(values[..., None] - np.linspace(0, 10, LEVELS)) - 5 / (LEVELS - 1), 0) / 0.4
    stretches = itertools.combinations(range(26), 2)
    np.testing.assert_allclose(found, np.max([gains[a:b].sum(axis=0).max(axis=1) for a, b in stretches], axis=0))
