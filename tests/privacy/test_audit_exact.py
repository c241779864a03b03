"""The audit against rational arithmetic, published zeros and SLICOT."""

import json
from collections import Counter

import control
import numpy as np
import pytest

from dynveil.privacy import Network, audit

import exact
from helpers import same_points


def words(*system, **options):
    return list(audit(Network(*system), **options).verdicts.values())


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_verdicts_on_2000_integer_systems_also_rescaled_and_rotated(seed):
    rng, seen = np.random.default_rng(seed), Counter()
    for _ in range(500):
        system = exact.random_system(rng)
        expected = exact.verdicts(*system)
        seen.update(expected)
        A, B, C, D = (np.array(M, dtype=float) for M in system)
        n = len(A)
        assert words(A, B, C, D) == expected, system
        x, u, y = (10 ** rng.uniform(-4, 4, size) for size in (n, B.shape[1], len(C)))
        scaled = (A * x / x[:, None], B * u / x[:, None], C * x / y[:, None], D * u / y[:, None])
        assert words(*scaled) == expected, system
        Q = np.linalg.qr(rng.standard_normal((n, n)))[0]
        assert words(Q.T @ A @ Q, Q.T @ B, C @ Q, D)[n:] == expected[n:], system
    assert len(seen) == 4 and min(seen.values()) >= 10


def test_combinations_and_known_initial_states():
    rng = np.random.default_rng(10)
    for _ in range(300):
        system = exact.random_system(rng)
        net = Network(*system)
        on_x, on_u = rng.choice([-1, 1, 2], net.n).tolist(), rng.choice([-1, 1, 2], net.p).tolist()
        known = np.flatnonzero(rng.random(net.n) < 0.3).tolist()
        targets = {"of x": dict(zip(net.states, on_x)), "of u": dict(zip(net.inputs, on_u))}
        expected = exact.verdicts(*system, [on_x + [0] * net.p, [0] * net.n + on_u], known)
        assert list(audit(net, targets, known_states=known).verdicts.values()) == expected, (system, known)


@pytest.mark.slow
def test_the_three_views_of_the_controls():
    rng, differ = np.random.default_rng(11), 0
    for _ in range(200):
        A, B, C, D = (np.array(M) for M in exact.random_system(rng))
        n, p = B.shape
        if p < 2:
            continue
        net, L = Network(A, B, C, D, controls=[p - 1]), rng.integers(-1, 2, (1, n))

        def truth(*system):
            return exact.verdicts(*(M.tolist() for M in system))

        known, unknown = truth(A, B[:, :-1], C, D[:, :-1]), truth(A, B, C, D)[:-1]
        law = truth(A - B[:, -1:] @ L, B[:, :-1], C - D[:, -1:] @ L, D[:, :-1])
        assert list(audit(net).verdicts.values()) == known
        assert list(audit(net, controls="unknown").verdicts.values()) == unknown
        assert list(audit(net, feedback=L).verdicts.values()) == law
        differ += known != unknown and known != law
    assert differ


def test_the_lemma_is_sufficient_but_misses_protected_entries():
    rng, missed = np.random.default_rng(12), 0
    for _ in range(300):
        found = audit(Network(*exact.random_system(rng)))
        assert all(found.protected[name] for name, covered in found.lemma.items() if covered)
        missed += found.lemma != found.protected
    assert missed > 20


def test_published_zeros(data):
    systems = json.loads((data / "published_zeros.json").read_text())["systems"]
    assert len(systems) == 12
    for system in systems:
        found, computed = audit(Network(*(system[key] for key in "ABCD"))), system["computed_in_exact_arithmetic"]
        zeros = [complex(*pair) for pair in system["published"]["zeros_re_im"]]
        assert same_points(found.zeros, zeros, system["suggested_abs_tol"]), system["name"]
        assert found.normal_rank == computed["pencil_normal_rank"], system["name"]
        assert found.left_invertible == computed["left_invertible"], system["name"]
        assert found.unobservable_dimension == computed["dim_weakly_unobservable"], system["name"]


def test_zeros_match_slycot_on_square_tall_and_wide_systems():
    assert control.exception.slycot_check()
    rng, count = np.random.default_rng(13), 0
    for _ in range(150):
        n, p, q = rng.integers(2, 9), rng.integers(1, 4), rng.integers(1, 4)
        A, B, C, D = (rng.standard_normal(shape) for shape in ((n, n), (n, p), (q, n), (q, p)))
        D *= rng.integers(2)
        if rng.integers(2):  # a mode that no output sees is a zero whatever the shape
            A[1:, 0], C[:, 0] = 0, 0
        expected = control.ss(A, B, C, D, 1).zeros()
        count += len(expected)
        assert same_points(audit(Network(A, B, C, D)).zeros, expected, 1e-7 * np.abs(expected).max(initial=1))
    assert count > 150


def test_a_singular_pencil_has_no_invented_zeros():
    found = audit(Network(np.diag([0.5, 0.2]), np.ones((2, 2)), [[1, 0], [0, 1]]))
    assert not len(found.zeros) and found.normal_rank == 3
