"""The paths for large networks give the answers of the plain ones. Here they are forced onto small networks."""

import numpy as np
import pytest
import scipy.linalg

from dynveil.privacy import InfeasibleError, Network, audit, design
from dynveil.privacy.dp.norms import System, observability_gramian, trace_gain
from dynveil.privacy.structure import linalg, local
from dynveil.scenarios import Building

import exact


@pytest.fixture
def both(monkeypatch):
    """Calls a function on the plain paths, then on the fast ones."""

    def call(function):
        plain = function()
        with monkeypatch.context() as patch:
            for name, value in (("LARGE", 1), ("STRIP", 4), ("TILE", 2)):
                patch.setattr(local, name, value)
            return plain, function()

    return call


def findings(found):
    numbers = [[value or 0 for value in (e.steps, e.time, e.noise_gain, e.mask)] for e in found.evidence.values()]
    return (found.verdicts, found.lemma, found.rank, found.doubtful), np.array(numbers)


def assert_same(pair):
    (words, numbers), (fast_words, fast_numbers) = pair
    assert words == fast_words
    np.testing.assert_allclose(fast_numbers, numbers, rtol=1e-6)


@pytest.mark.slow
def test_audits_of_random_systems(both):
    rng = np.random.default_rng(0)
    for _ in range(120):
        system = exact.random_system(rng)
        assert_same(both(lambda system=system: findings(audit(Network(*system)))))


@pytest.mark.parametrize("release", ["temperature", "temperature+power", "random"])
@pytest.mark.parametrize("layout", ["chain", "grid"])
def test_a_design_and_its_audits_on_the_model_the_law_and_another_plant(both, layout, release):
    building = Building.of(25, layout, envelope=30)
    net, plant = (one.network(release=release) for one in (building, building.varied(0.1, np.random.default_rng(0))))
    made, fast = both(lambda: design(net, "inputs"))
    np.testing.assert_allclose(fast.K, made.K, atol=1e-14)
    law = np.linalg.inv(np.eye(25) - 0.1 * net.A)  # dense, and faint between distant zones
    for model, feedback in ((net, None), (net, law), (plant, None), (plant, law)):
        assert_same(both(lambda model=model, feedback=feedback: findings(audit(model, K=made.K, feedback=feedback))))


def test_products_singular_values_and_radii(both):
    rng = np.random.default_rng(1)
    left, right = (np.triu(np.tril(rng.standard_normal(shape), 2), -1) for shape in ((41, 37), (37, 45)))
    np.testing.assert_allclose(*both(lambda: local.times(left, right)), atol=1e-14)
    M = (np.eye(5, 7) * [3, -1, 0, 2, -5, 0, 0])[rng.permutation(5)][:, rng.permutation(7)]
    (_, s, _), (U, fast, Vt) = both(lambda: linalg.svd(M, full=True))
    assert np.allclose(fast, s) and np.array_equal(U * fast @ Vt[:5], M) and np.array_equal(Vt @ Vt.T, np.eye(7))
    conduction = Building.of(16, "grid", capacity=rng.uniform(1e6, 3e6, 16)).network().A
    for A in (conduction, conduction * rng.uniform(0.5, 1, (16, 16)), left[:37]):
        plain, fast = both(lambda A=A: linalg.spectral_radius(A))
        assert fast == pytest.approx(plain, rel=1e-12)


@pytest.mark.parametrize("spread", [0, 12])
def test_the_sensitivity_is_the_plain_one_or_just_above_in_any_units(both, spread):
    net, rng = Building.of(60).network(), np.random.default_rng(2)
    units = 10 ** rng.uniform(-spread, spread, 60)
    B = net.B[:, :60] * rng.uniform(0.5, 2, 60)
    system = System(net.A * units / units[:, None], B / units[:, None], net.C * units, 0.01 * np.eye(60))
    plain, fast = both(lambda: trace_gain(system, 30))
    assert plain * (1 - 1e-13) <= fast <= plain * (1 + 1e-8)
    W = both(lambda: observability_gramian(system.A, system.C))[1] / np.outer(units, units)
    np.testing.assert_allclose(W, scipy.linalg.solve_discrete_lyapunov(net.A.T, np.eye(60)), atol=1e-10)


def test_a_faint_path_to_an_unstable_state_is_not_dropped(both):
    def refused():
        with pytest.raises(InfeasibleError):
            observability_gramian(np.array([[0.5, 1e20], [1e-19, 0.5]]), np.eye(2))

    both(refused)
