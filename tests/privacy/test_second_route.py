"""A verdict is right or it is marked doubtful, also on sampled, stiff and weakly coupled systems."""

from collections import Counter

import numpy as np
import pytest

from dynveil.privacy import Network, audit, design, load_network
from dynveil.privacy.audit import doubts
from dynveil.privacy.structure import modular
from dynveil.scenarios import Building

import exact

STRENGTH = {"exposed": 0, "transient": 1, "protected": 1, "persistent": 2}


def rod(n, heated, sensed, dt, **roles):
    A = np.eye(n, k=1) + np.eye(n, k=-1) - 2 * np.eye(n)
    return Network.sampled(A, np.eye(n)[:, [heated]], np.eye(n)[[sensed]], dt=dt, **roles)


def judge(found, truth, reachable, tally):
    """Fail on any unflagged claim beyond the truth, and count how often the first route was wrong."""
    over = {name for (name, said), true in zip(found.verdicts.items(), truth) if STRENGTH[said] > STRENGTH[true]}
    assert over <= set(found.doubtful)
    assert found.controllability in ("doubtful", "yes" if reachable else "no")
    tally.update(all=1, wrong=bool(over), doubted=bool(found.doubtful))


@pytest.mark.slow
@pytest.mark.parametrize("family", [exact.diffusion, exact.stiff])
def test_sampled_systems_against_rational_arithmetic(family):
    rng, tally = np.random.default_rng(0), Counter()
    for _ in range(20):
        A, B, C, D = family(rng, 4)
        Ad, Bd = exact.sampled(A, B)
        for known in ([], list(range(B.shape[1]))):
            unknown = slice(0 if known else None)
            truth = exact.verdicts(Ad, Bd[:, unknown], exact.fractions(C), exact.fractions(D)[:, unknown])
            for dt in (1e-5, 0.1, 10, 100):
                found = audit(Network.sampled(A, B, C, D, dt=dt, known=known))
                judge(found, truth, exact.reachable(A, B) == len(A), tally)
    assert tally["wrong"] >= 3 and tally["doubted"] < tally["all"] / 3


@pytest.mark.slow
def test_weakly_coupled_systems_against_rational_arithmetic():
    rng, tally = np.random.default_rng(0), Counter()
    for _ in range(120):
        A, B, C, D = system = exact.weakly_coupled(rng)
        truth = exact.verdicts(*map(exact.fractions, system))
        judge(audit(Network(A, B, C, D)), truth, exact.reachable(A, B) == len(A), tally)
    assert tally["wrong"] >= 2 and tally["doubted"] < tally["all"] / 3


@pytest.mark.slow
def test_the_exact_route_alone_gives_the_rational_verdicts_and_raises_no_needless_doubt():
    rng = np.random.default_rng(1)
    for _ in range(200):
        system = exact.random_system(rng)
        n = len(system[0])
        known = np.flatnonzero(rng.random(n) < 0.2).tolist()
        found = audit(Network(*system), known_states=known)
        second = found._found.exact
        strengths = [STRENGTH[word] for word in exact.verdicts(*system, known_states=known)]
        assert (second.protected * 1 + second.persistent).tolist() == strengths and not found.doubtful
        assert found.reachable == exact.reachable(*system[:2]) and found.controllable == (found.reachable == n)


def test_modular_products_and_ranks_against_whole_numbers():
    rng = np.random.default_rng(2)
    left, right = rng.integers(modular.PRIME - 9, modular.PRIME, (2, 2500)), rng.integers(modular.PRIME, size=(2500, 3))
    assert np.array_equal(modular.product(left, right), left.astype(object) @ right.astype(object) % modular.PRIME)
    rows = modular.residues(rng.integers(-9, 9, (150, 110)) @ rng.integers(-9, 9, (110, 130)) / 64)
    space = modular.RowSpace(130)
    assert len(space.add(rows[:7])) + len(space.add(rows)) == 110
    null = space.solved(rng.integers(modular.PRIME, size=(130, 1)))
    assert null.any() and not modular.product(rows, null).any()


@pytest.mark.parametrize("dt", [10, 30, 1000])
def test_modes_that_die_within_a_step_do_not_pass_for_hidden(dt):
    net = rod(10, 3, 0, dt, known=[0])  # the sensor at the end sees every mode
    for model in (net, net.replace(A=net.A)) if dt < 1000 else (net,):  # the second forgets the continuous model
        found = audit(model)
        claimed = {name for name, safe in found.protected.items() if safe}
        assert claimed and claimed <= set(found.doubtful) and "Do not rely on it" in str(found)


def test_a_mode_that_the_continuous_model_hides_is_confirmed_in_any_coordinates():
    net = rod(5, 0, 2, 0.5, known=[0])  # the middle sensor misses the odd modes
    Q = np.linalg.qr(np.random.default_rng(3).standard_normal((5, 5)))[0]
    A, B = net.sampled_from
    for found in (audit(net), audit(Network.sampled(Q.T @ A @ Q, Q.T @ B, net.C @ Q, dt=0.5, known=[0]))):
        assert sum(found.protected.values()) >= 4 and not found.doubtful


def test_a_rod_heated_at_a_node_of_six_modes_is_not_controllable():
    net = rod(20, 6, 0, 1)  # mode k is sin(7 k pi / 21) there
    assert (audit(net).controllability, audit(net).reachable) == ("no", 14)
    assert not audit(net.replace(A=net.A)).controllable
    assert audit(rod(10, 3, 0, 10)).controllable


def test_sampling_at_half_a_period_costs_controllability():
    assert not audit(Network.sampled([[0, 1], [-1, 0]], [0, 1], [[1, 0]], dt=np.pi)).controllable


@pytest.mark.parametrize("dt", [0.001, 1])
def test_the_heat_benchmark(data, dt):
    found = audit(load_network(data / "models" / "heat.mat", dt, known=[0]))
    assert (found.controllability, found.reachable) == ("no", 134)  # node 67 of 201 misses every third mode
    assert all(name in found.doubtful for name, safe in found.protected.items() if safe)


def test_a_margin_of_two_is_doubtful():
    found = audit(Network(0.5 * np.eye(2), [[1, 1, 0], [1, 1 + 4e-10, 0]], np.eye(2)), ["u[2]"])
    assert found.margin < 10 and found.doubtful == ("u[2]",)


def test_a_whole_matrix_of_residue_is_doubtful():
    found = audit(Network([[3e-17, 1e-17], [2e-17, -4e-17]], [1, 1], [[1, 0]]), "inputs")  # with A = 0, y(1) = u(0)
    assert found.verdicts == {"u[0]": "transient"} and found.doubtful == ("u[0]",)


@pytest.mark.parametrize("release", ["temperature", "temperature+power", "random"])
@pytest.mark.parametrize("method", ["decouple", "svd", "l2"])
def test_sound_designs_are_confirmed(method, release):
    assert not design(Building.of(6, envelope=30).network(release=release), "inputs", method).audit.doubtful


def test_large_models_are_confirmed_by_witnesses_and_still_catch_the_rod(monkeypatch):
    monkeypatch.setattr(doubts, "ALWAYS_EXACT", 0)
    confirmed = design(Building.of(6).network(), "inputs").audit
    assert not confirmed.doubtful and "exact" not in vars(confirmed._found)
    assert len(audit(rod(10, 3, 0, 100, known=[0])).doubtful) >= 9
    assert not audit(rod(6, 1, 0, 1)).doubtful  # its sampling zeros have no continuous witness
