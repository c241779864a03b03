import itertools

import control
import numpy as np
import pytest
import scipy.signal
from dp_accounting.pld import privacy_loss_distribution as pld

from dynveil.privacy import InfeasibleError, InputError, gaussian_sigma, hinf_norm
from dynveil.privacy.dp.mechanisms import Mechanism, NoiseStream
from dynveil.privacy.dp.norms import System

from helpers import markov, stable_system


@pytest.mark.parametrize(
    ("system", "expected"),
    [
        ((np.diag([0.5, 0.2]), np.eye(2), [[1, 1]], 0), np.hypot(2, 1.25)),
        (([[0]], [[1]], [[1]], 0), 1),
        (([[-0.9]], [[1]], [[1], [1]], 0), 10 * np.sqrt(2)),
        (([[1.01]], [[1]], [[1]], 0), np.inf),
        (([[1]], [[1]], [[1]], 0), np.inf),
        (([[0.5]], [[0]], [[1]], 0), 0),
    ],
)
def test_hinf_norm_on_cases_with_a_closed_form(system, expected):
    assert hinf_norm(*system) == pytest.approx(expected, rel=1e-8)


def test_hinf_norm_matches_slycot_and_never_falls_below_it():
    rng = np.random.default_rng(0)
    for _ in range(60):
        system = stable_system(rng, *rng.integers(1, 7, 3), radius=rng.choice([0.5, 0.95, 0.9999]))
        expected = control.linfnorm(control.ss(*system, 1), tol=1e-12)[0]
        assert expected * (1 - 1e-10) <= hinf_norm(*system) <= expected * (1 + 1e-7)


@pytest.mark.parametrize(
    ("epsilon", "calibration", "sigma"),
    [(1, "analytic", 3.7306), (1, "kappa", 4.3791), (10, "analytic", 0.4999), (10, "kappa", 0.5222)],
)
def test_sigma_matches_known_values(epsilon, calibration, sigma):
    found = gaussian_sigma(epsilon=epsilon, delta=1e-5, sensitivity=2, calibration=calibration)
    assert found == pytest.approx(2 * sigma, abs=1e-4)


@pytest.mark.parametrize("bad", [{"epsilon": 0}, {"delta": 1}, {"sensitivity": np.inf}, {"calibration": "classical"}])
def test_bad_arguments_are_named(bad):
    with pytest.raises(InputError, match=next(iter(bad))):
        gaussian_sigma(**({"epsilon": 1, "delta": 1e-5, "sensitivity": 1} | bad))


SYSTEM = System(*stable_system(np.random.default_rng(1), 4, 2, 3, radius=0.8))


@pytest.mark.parametrize("calibration", ["analytic", "kappa"])
@pytest.mark.parametrize("epsilon", [0.1, 1, 10])
def test_achieved_delta_matches_dp_accounting(epsilon, calibration):
    noise = Mechanism("output", epsilon, 1e-5, calibration=calibration).calibrate(SYSTEM)
    theirs = pld.from_gaussian_mechanism(noise.sigma, noise.sensitivity, value_discretization_interval=1e-3)
    assert noise.achieved_delta == pytest.approx(theirs.get_delta_for_epsilon(epsilon), rel=1e-3)
    assert noise.achieved_delta <= 1e-5 * (1 + 1e-9)


def one_persons_days(steps, length=200):
    """Every way to spend `steps` steps in two zones or outside."""
    for places in itertools.product(range(3), repeat=steps):
        yield np.pad(np.eye(3)[list(places), :2], ((0, length - steps), (0, 0)))


@pytest.mark.parametrize("steps", [1, 4])
@pytest.mark.parametrize(
    ("kind", "distribution"),
    [("output", "gaussian"), ("output", "laplace"), ("input", "gaussian"), ("input", "laplace"), ("zfe", "gaussian")],
)
def test_no_adjacent_record_moves_the_noise_sources_by_more_than_the_sensitivity(kind, distribution, steps):
    units = np.array([1, 2, 0.5])
    noise, moves = Mechanism(kind, 1.0, 1e-5, steps, distribution).calibrate(SYSTEM, units), []
    for person in one_persons_days(steps):
        if kind == "output":
            shift = scipy.signal.dlsim((*SYSTEM, 1), person)[1] / noise.output
        else:
            shift = [scipy.signal.lfilter([1], taps, counts) for taps, counts in zip(noise.taps.T, person.T)]
        moves.append(np.linalg.norm(np.ravel(shift), 1 if distribution == "laplace" else 2))
    allowed = 1 / np.sqrt(2) if distribution == "laplace" else 1 / 3.730631  # sources have unit variance
    assert (0.999 if steps == 1 else 0.4) * allowed <= max(moves) <= allowed * (1 + 1e-6)


def test_le_ny_and_pappas_sensitivity_is_the_hinf_norm():
    assert Mechanism(steps=4, bound="hinf").calibrate(SYSTEM).sensitivity == pytest.approx(2 * hinf_norm(*SYSTEM))


def test_an_unstable_loop_gets_no_noise_level():
    with pytest.raises(InfeasibleError, match="not stable"):
        Mechanism().calibrate(SYSTEM._replace(A=2 * SYSTEM.A))


@pytest.mark.parametrize(("kind", "distribution"), [("output", "laplace"), ("input", "gaussian"), ("zfe", "gaussian")])
def test_drawn_noise_has_the_calibrated_variance_however_it_is_grouped(kind, distribution):
    noise = Mechanism(kind, distribution=distribution).calibrate(SYSTEM)
    whole, parts = (NoiseStream(noise, SYSTEM, np.random.default_rng(0)) for _ in range(2))
    drawn, expected = whole.take(20_000), noise.output**2
    np.testing.assert_array_equal(drawn[:10], np.vstack([parts.take(3), parts.take(7)]))
    for taps, response in zip(noise.taps.T if len(noise.taps) else (), markov(*SYSTEM, 200).transpose(2, 0, 1)):
        expected = expected + (scipy.signal.lfilter(taps, [1], response, axis=0) ** 2).sum(axis=0)
    np.testing.assert_allclose(drawn.var(axis=0), expected, rtol=0.08)
