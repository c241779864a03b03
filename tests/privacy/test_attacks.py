import numpy as np
import pytest
import scipy.signal
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

from dynveil.privacy import Constrained, Inversion, KalmanFilter, Knowledge, Network, Regression, Smoother
from dynveil.privacy.attacks import kalman, lattice
from dynveil.privacy.attacks.knowledge import Channel
from dynveil.privacy.attacks.priors import Prior
from dynveil.privacy.attacks.share import variance_share
from dynveil.privacy.evaluate.scores import Scoreboard

from helpers import stable_system

ALL = slice(None)


def noisy_channel(rng, n=4, q=2):
    """Process noise and sensor noise are independent, and one public signal drives both equations."""
    A, Bw, C, _ = stable_system(rng, n, n, q)
    noise = np.pad(Bw, ((0, 0), (0, q))), np.pad(0.5 * np.eye(q), ((0, 0), (n, 0)))
    public = rng.standard_normal((n, 1)), rng.standard_normal((q, 1))
    start = rng.standard_normal(n), rng.uniform(1, 2, n)
    return Channel(A, np.zeros((n, 0)), C, np.zeros((q, 0)), *noise, *public, *start)


def play(c, rng, steps):
    public, w = rng.standard_normal((steps, 1)), rng.standard_normal((steps, c.Bw.shape[1]))
    system = (c.A, np.hstack([c.Bk, c.Bw]), c.C, np.hstack([c.Dk, c.Dw]), 1)
    _, y, x = scipy.signal.dlsim(system, np.hstack([public, w]), x0=c.start + c.spread * rng.standard_normal(len(c.A)))
    return x, y, public


def dense_posterior(c, y, public):
    """Condition the joint Gaussian of all states and outputs directly."""
    (n, sources), steps = c.Bw.shape, len(y)
    mean, root, states, outputs = c.start, np.pad(np.diag(c.spread), ((0, 0), (0, steps * sources))), [], []
    for k in range(steps):
        w = np.eye(sources, root.shape[1], n + k * sources)
        states.append(np.column_stack([mean, root]))
        outputs.append(np.column_stack([c.C @ mean + c.Dk @ public[k], c.C @ root + c.Dw @ w]))
        mean, root = c.A @ mean + c.Bk @ public[k], c.A @ root + c.Bw @ w
    seen = ~np.isnan(y).ravel()
    X, Y = np.vstack(states), np.vstack(outputs)[seen]
    return (X[:, 0] + X[:, 1:] @ np.linalg.lstsq(Y[:, 1:], y.ravel()[seen] - Y[:, 0])[0]).reshape(steps, n)


@pytest.mark.parametrize("missing", [0, 0.3])
def test_smoother_and_filter_match_dense_gaussian_conditioning(missing):
    rng = np.random.default_rng(0)
    channel = noisy_channel(rng)
    channel.Dw[:, :2] = rng.standard_normal((2, 2))  # correlated with the process noise
    _, y, public = play(channel, rng, 90)
    y[rng.random(y.shape) < missing] = np.nan
    expected = dense_posterior(channel, y, public)
    np.testing.assert_allclose(kalman.smooth(channel, y, public, ALL).values, expected, atol=1e-6)
    online = kalman.Filter(channel, ALL)
    last = [online.update(*sample) for sample in zip(y, public)][-1]
    np.testing.assert_allclose([online.previous, last], expected[-2:], atol=1e-6)


@pytest.mark.parametrize("budget", [kalman.KEPT_BYTES, 0])
def test_smoother_matches_statsmodels_also_when_short_of_memory(monkeypatch, budget):
    monkeypatch.setattr(kalman, "KEPT_BYTES", budget)
    rng = np.random.default_rng(1)
    c = noisy_channel(rng)
    _, y, public = play(c, rng, 2500)
    y[rng.random(y.shape) < 0.005] = np.nan
    theirs = KalmanSmoother(2, 4, design=c.C, transition=c.A, selection=np.eye(4), tolerance=0)
    theirs.bind(y.copy())
    theirs["state_cov"], theirs["obs_cov"] = c.Bw @ c.Bw.T, c.Dw @ c.Dw.T
    theirs["state_intercept"], theirs["obs_intercept"] = c.Bk @ public.T, c.Dk @ public.T
    theirs.initialize_known(c.start, np.diag(c.spread**2))
    np.testing.assert_allclose(kalman.smooth(c, y, public, ALL).values, theirs.smooth().smoothed_state.T, atol=1e-6)


def test_predicted_variance_share_matches_monte_carlo():
    rng = np.random.default_rng(2)
    channel = noisy_channel(rng)
    x, y, public = play(channel, rng, 60_000)
    error = x - kalman.smooth(channel, y, public, ALL).values
    blind = x - kalman.smooth(channel, y * np.nan, public, ALL).values
    predicted = variance_share(channel, np.eye(4))
    np.testing.assert_allclose(error.var(axis=0) / blind.var(axis=0), predicted, rtol=0.05)
    assert predicted.min() > 0.01 and predicted.max() < 0.99


def scene(system, noise=0.0, days=12, period=24):
    """Counts that are zero at night, the release of `system`, and what an attacker is told."""
    rng, net, slots = np.random.default_rng(3), Network(*system), np.arange(days * period) % period
    u = rng.integers(0, 5, (len(slots), net.p)) * ((slots > 7) & (slots < 18))[:, None] * 1.0
    y = scipy.signal.dlsim((net.A, net.B, net.C, net.D, 1), u, x0=np.ones(net.n))[1]
    y += noise * rng.standard_normal(y.shape)
    n, q = net.n, net.q
    noises, public = (np.zeros((n, q)), noise * np.eye(q)), (np.zeros((n, 0)), np.zeros((q, 0)))
    channel = Channel(net.A, net.B, net.C, net.D, *noises, *public, np.zeros(n), np.full(n, 3.0))
    K = np.zeros((net.p + q, n + net.p))
    return u, y, Knowledge(net, K, {}, channel, net.inputs, u[:, :0], u[: 4 * period], slots, period)


@pytest.mark.parametrize("zero", [0.5, 3.0], ids=["minimum phase", "non-minimum phase"])
@pytest.mark.parametrize("attacker", [Inversion(), Smoother(), Constrained()], ids=lambda one: one.name)
def test_transient_protection_does_not_stop_an_attacker(attacker, zero):
    u, y, knowledge = scene(([[0.9]], [[1]], [[0.9 - zero]], [[1]]))
    np.testing.assert_allclose(attacker.guess(y, knowledge)[30:-30], u[30:-30], atol=1e-4)


def test_inversion_finds_the_initial_state_and_what_a_singular_system_shows():
    u, y, knowledge = scene(([[0.9]], [[1, 1]], [[1], [2]], None))
    found = Inversion().estimate(y, knowledge)
    assert found.start == pytest.approx([1], abs=1e-6)
    np.testing.assert_allclose(found.values.sum(axis=1)[:-1], u.sum(axis=1)[:-1], atol=1e-5)
    assert np.abs(found.values).max() < 10


def test_priors_and_constraints_each_help_under_noise():
    u, y, knowledge = scene(([[0.9]], [[1]], [[1]], None), noise=1.0, days=40)
    attackers = (Inversion(), KalmanFilter(), Smoother(), Constrained(capacity=4))
    guesses = [attacker.guess(y, knowledge) for attacker in attackers]
    inversion, online, smoother, _ = (np.mean((guess - u) ** 2) for guess in guesses)
    assert smoother < online < inversion
    assert set(guesses[3].ravel()) <= {0, 1, 2, 3, 4} and not guesses[3][knowledge.slots < 7].any()
    assert (guesses[3] == u).mean() > (np.round(guesses[2]) == u).mean()


def test_regression_finds_a_leak_that_the_model_denies():
    u, y, _ = scene(([[0.9]], [[0.01]], [[1]], None))
    knowledge = scene(([[0.9]], [[0]], [[1]], None))[2]
    assert np.abs(Regression().guess(y, knowledge) - u)[96:-5].max() < 0.3
    np.testing.assert_allclose(Smoother().guess(y, knowledge), knowledge.profile, atol=1e-6)


def test_the_prior_recovers_a_profile_and_its_autocorrelation():
    slots, profile = np.arange(24 * 400) % 24, 5 + 3 * np.sin(np.arange(24) * np.pi / 12)
    rest = scipy.signal.lfilter([0.6], [1, -0.8], np.random.default_rng(4).standard_normal(len(slots)))
    prior = Prior.fit((profile[slots] + rest)[:, None], slots, 24)
    np.testing.assert_allclose(prior.profile[:, 0], profile, atol=0.25)  # five standard errors
    assert (prior.memory[0], prior.spread[0]) == pytest.approx((0.8, 1), abs=0.04)


def score(truth, guess, control, period):
    guesses = {"control": control[:, None], "a": guess[:, None]}
    return Scoreboard(["room"], truth[:, None], guesses, period).scores("a", [0])[0]


def test_scores_on_a_case_worked_by_hand():
    truth, guess = np.array([0.0, 0, 2, 3]), np.array([0.0, 1, 2, 1])
    found = score(truth, guess, np.ones(4), 1)
    values = [part.value for part in (found.rmse, found.exact, found.presence, found.skill)]
    assert values == pytest.approx([np.sqrt(5 / 4), 0.5, 0.75, 1 - 5 / 7])


def test_intervals_cover_the_truth_under_strong_autocorrelation():
    rng, hits = np.random.default_rng(5), 0
    for _ in range(100):
        truth, error = scipy.signal.lfilter([1], [1, -0.9], rng.standard_normal((2, 2000)))
        skill = score(truth, truth + 0.5 * error, 0 * truth, 100).skill
        hits += skill.low <= 0.75 <= skill.high
    assert 88 <= hits < 100


def test_lattice_rounding_finds_counts_that_plain_rounding_misses():
    rng = np.random.default_rng(0)
    truth = rng.integers(0, 9, (200, 4))
    errors = rng.standard_normal((200, 1)) * rng.standard_normal(4)  # large, but along one direction only
    assert (np.round(truth + errors) != truth).mean() > 0.1
    np.testing.assert_array_equal(lattice.nearest_whole(truth + errors, errors[:50]), truth)
