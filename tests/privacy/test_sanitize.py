"""Sanitizers, kept and the ceiling, on arrays with known answers."""

import json
from dataclasses import replace

import numpy as np
import pytest
import scipy.signal
from sklearn.linear_model import Ridge

from dynveil.privacy import InputError
from dynveil.privacy.evaluate.ceiling import ceilings, most_kept
from dynveil.privacy.evaluate.kept import best_filtered, utility_of
from dynveil.privacy.learn.forecast import Forecast, RunningForecast
from dynveil.privacy.learn.public import Public
from dynveil.privacy.learn.ridge import ridge
from dynveil.privacy.learn.split import Splitter
from dynveil.privacy.noise import Secret, Seeded
from dynveil.privacy.sanitize.methods import METHODS, built_in
from dynveil.privacy.sanitize.protocol import Training, habits_of, replay
from dynveil.privacy.sanitize.spectra import Spectra
from dynveil.privacy.sanitize.storage import from_plain, to_plain

from helpers import record_of as plain_record

DAY, ONE = 24, {"y": np.array([0])}


def calendar(days):
    return Public.of(np.arange(days * DAY) % DAY, DAY)


def record_of(outputs, counts):
    public, rooms = calendar(len(counts) // DAY), np.zeros(outputs.shape[1], dtype=int)
    forecast = Forecast.fit(outputs, public)
    return Training(
        **vars(plain_record(counts, outputs, public)) | {"blank": forecast.at(public), "same_room": rooms[None] == 0},
        **dict.fromkeys(("outputs", "wanted"), outputs),
        private=counts,
        private_names=("count",),
        rooms=rooms,
        private_rooms=rooms[:1],
        forecast=forecast,
        habits=habits_of(counts, public),
        barred=rooms > 0,
    )


def gaussian(rho, days, seed):
    """A white output that has the correlation `rho` with a white count."""
    counts, rest = np.random.default_rng(seed).standard_normal((2, days * DAY, 1))
    return rho * counts + np.sqrt(1 - rho**2) * rest, counts


def room(days, seed):
    """A first-order room, heated by its occupants and by a slow load."""
    rng, hours = np.random.default_rng(seed), np.arange(days * DAY) % DAY
    counts = rng.poisson(3 * ((hours > 7) & (hours < 18)))[:, None] * 1.0
    load = scipy.signal.lfilter([0.6], [1, -0.8], rng.standard_normal(counts.shape), axis=0)
    return 20 + scipy.signal.lfilter([0, 0.3], [1, -0.7], counts + load, axis=0), counts


def released_by(sanitizer, outputs, counts, seed=0):
    sanitizer.reset()
    return replay(sanitizer, outputs, counts, calendar(len(counts) // DAY), Seeded(np.random.default_rng(seed)))[0]


def explained(goal, features):
    X = np.column_stack([features, np.ones(len(goal))])
    return 1 - np.var(goal - X @ np.linalg.lstsq(X, goal)[0]) / np.var(goal)


@pytest.fixture(scope="module")
def fitted():
    record = record_of(*room(40, 0))
    return {name: built_in(name, 4, 0.5).fit(record) for name in METHODS}


@pytest.mark.parametrize("method", METHODS)
def test_a_later_count_or_output_changes_no_earlier_release(fitted, method):
    outputs, counts = room(4, 1)
    later = np.arange(len(counts))[:, None] >= 50
    before = released_by(fitted[method], outputs, counts)
    after = released_by(fitted[method], outputs + later, counts + 3 * later)
    np.testing.assert_array_equal(before[:50], after[:50])
    assert (before[50:] != after[50:]).any() == (method != "blank")


def patchy():
    outputs, counts = room(4, 1)
    outputs[::7], counts[3::11] = np.nan, np.nan
    return outputs, counts


@pytest.mark.parametrize("method", METHODS)
def test_a_sanitizer_survives_missing_values(fitted, method):
    assert np.isfinite(released_by(fitted[method], *patchy())).all()


@pytest.mark.parametrize("method", ["noise", "scrub"])
def test_a_sanitizer_survives_json(fitted, method):
    again = from_plain(json.loads(json.dumps(to_plain(fitted[method]), allow_nan=False)), 2, 1, 1, 0)
    np.testing.assert_array_equal(released_by(again, *patchy()), released_by(fitted[method], *patchy()))


@pytest.mark.parametrize("method", ["noise", "scrub"])
def test_all_rows_at_once_give_what_single_steps_do(fitted, method):
    at_once = fitted[method].at_once(*patchy(), calendar(4), Seeded(np.random.default_rng(0)))[0]
    np.testing.assert_allclose(at_once, released_by(fitted[method], *patchy()), rtol=1e-10)


def test_smoothing_with_the_future_comes_close_to_the_best_smoother():
    rng, memory = np.random.default_rng(0), 0.9
    outputs = scipy.signal.lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.standard_normal((400 * DAY, 1)), axis=0)
    counts = rng.standard_normal(outputs.shape)
    noise = built_in("noise", level=2).fit(record_of(outputs, counts))
    released = noise.at_once(outputs, counts, calendar(400), Seeded(rng), hindsight=True)[0]
    power = (1 - memory**2) / np.abs(1 - memory * np.exp(1j * np.linspace(0, np.pi, 10_000))) ** 2
    assert np.mean((released - outputs) ** 2) == pytest.approx(np.mean(4 * power / (power + 4)), rel=0.1)


@pytest.mark.parametrize("share", [0.1, 0.5])
def test_the_noise_for_a_share_leaves_that_share_of_a_leak(share):
    outputs, counts = gaussian(0.8, 400, 0)
    outputs = scipy.signal.lfilter([1], [1, -0.8], outputs, axis=0)
    spread = Spectra.of(record_of(outputs, counts), outputs).noise_for(np.array([share]))
    noised = outputs + spread * np.random.default_rng(1).standard_normal(outputs.shape)
    window = np.hstack([np.roll(noised, lead) for lead in range(-20, 20)])
    assert explained(counts[:, 0], window) == pytest.approx(share * 0.8**2, abs=0.02)


def test_coarsen_gives_the_means_that_pandas_does(fitted):
    import pandas as pd

    outputs, counts = room(3, 2)
    means = pd.Series(outputs[:, 0]).groupby(np.arange(len(outputs)) // 4).mean()
    np.testing.assert_allclose(released_by(fitted["coarsen"], outputs, counts)[3:, 0], means.repeat(4)[:-3])


@pytest.mark.slow
def test_scrub_takes_out_the_occupants_and_keeps_the_load():
    scrub = built_in("scrub").fit(record_of(*room(40, 0)))
    outputs, counts = room(200, 3)
    unusual = counts - np.tile(counts.reshape(-1, DAY).mean(axis=0), 200)[:, None]
    usual_day = outputs - scipy.signal.lfilter([0, 0.3], [1, -0.7], unusual, axis=0)
    released, blank = released_by(scrub, outputs, counts), scrub.forecast.at(calendar(200))

    def skill(values):
        return explained(unusual[:, 0], np.hstack([np.roll(values - blank, lead) for lead in range(-3, 3)]))

    assert skill(outputs) > 0.5 and skill(released) <= 0.05
    assert np.mean((released - usual_day) ** 2) < 0.15 * np.mean((blank - usual_day) ** 2)


def test_a_crowd_that_the_counter_misses_goes_out_much_smaller(fitted):
    outputs, counts = room(4, 1)
    crowd = scipy.signal.lfilter([0, 0.3], [1, -0.7], 60.0 * (np.arange(len(counts)) == 60))[:, None]
    trace = released_by(fitted["scrub"], outputs + crowd, counts) - released_by(fitted["scrub"], outputs, counts)
    assert np.abs(trace).max() < crowd.max() / 4


def test_a_meter_that_is_off_while_the_room_is_empty_does_not_show_presence():
    outputs, counts = room(60, 4)
    outputs[counts == 0] = np.nan
    scrub = built_in("scrub").fit(record_of(outputs[:960], counts[:960]))
    released = released_by(scrub, outputs, counts)
    jumps = np.abs(np.diff(released - scrub.forecast.at(calendar(60)), axis=0, prepend=0))
    open_hours = counts.reshape(-1, DAY).any(axis=0)[np.arange(len(counts)) % DAY]
    assert np.isfinite(released).all() and explained(1.0 * (counts[open_hours, 0] > 0), jumps[open_hours]) < 0.05


@pytest.mark.parametrize(("rho", "skill"), [(0.9, 0.05), (0.6, 0.1), (0.99, 0.0), (0.2, 0.05)])
def test_the_ceiling_is_the_best_of_all_linear_releases(rho, skill):
    angles = np.linspace(0, np.pi, 200_001)  # the release is cos * count + sin * rest
    kept = (rho * np.cos(angles) + np.sqrt(1 - rho**2) * np.sin(angles)) ** 2
    assert most_kept(rho, skill) == pytest.approx(kept[np.cos(angles) ** 2 <= skill + 1e-12].max(), abs=1e-4)
    found = ceilings(*gaussian(rho, 1000, 0), ONE, skill)["y"]
    assert found == pytest.approx(most_kept(rho, skill), abs=0.02)


def test_the_ceiling_sees_a_leak_that_comes_late():
    outputs, counts = gaussian(0.95, 1000, 1)
    assert ceilings(np.roll(outputs, 1), counts, ONE, 0.05)["y"] < most_kept(0.95, 0.05) + 0.15


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "level"), [("noise", 0.5), ("noise", 3), ("scrub", 0), ("scrub", 1), ("coarsen", None)]
)
def test_no_method_passes_the_ceiling_on_a_gaussian_example(method, level):
    sanitizer = built_in(method, 2, level).fit(record_of(*gaussian(0.8, 60, 0)))
    outputs, counts = gaussian(0.8, 400, 1)
    released = released_by(sanitizer, outputs, counts)
    kept, skill = 1 - np.mean((released - outputs) ** 2) / np.var(outputs), explained(counts[:, 0], released)
    assert kept <= most_kept(0.8, skill) + 0.01
    if (method, level) == ("scrub", 0):  # all of the rest, and none of the count
        assert kept == pytest.approx(1 - 0.8**2, abs=0.02)
        assert skill < 0.01


def test_kept_is_one_for_the_truth_zero_for_the_blank_and_absent_within_the_resolution():
    honest, public = gaussian(0.5, 20, 0)[0], calendar(20)
    record = plain_record(honest, honest, public)
    kept = [utility_of(record, one).kept["y0"] for one in (honest, 0 * honest, honest / 2, -honest)]
    assert kept == pytest.approx([1, 0, 0.75, -3])
    assert utility_of(record, honest * np.nan).to_dict()["useless"] == ["y0"]
    assert utility_of(replace(record, resolution=2.0), honest).kept == {"y0": None}


def test_the_requesters_filter_comes_close_to_kalmans():
    rng, memory, public = np.random.default_rng(0), 0.9, calendar(400)
    honest = scipy.signal.lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.standard_normal((len(public), 1)), axis=0)
    training = np.arange(len(public)) < len(public) // 2
    record = replace(plain_record(honest, honest, public), split=Splitter(public, len(public) // 2))
    estimate = best_filtered(record, honest + 2 * rng.standard_normal(honest.shape))
    ahead = scipy.linalg.solve_discrete_are([[memory]], [[1]], [[1 - memory**2]], [[4]])[0, 0]
    assert np.mean((estimate - honest)[~training] ** 2) == pytest.approx(ahead * 4 / (ahead + 4), rel=0.1)


def test_the_blank_release_follows_the_weather_and_is_the_same_step_by_step():
    rng, slots = np.random.default_rng(0), np.arange(30 * DAY) % DAY
    weather = scipy.signal.lfilter([1], [1, -0.9], rng.standard_normal((len(slots), 1)), axis=0)
    public, truth = Public.of(slots, DAY, known=weather), 2 * weather + np.sin(slots * np.pi / 12)[:, None]
    forecast = Forecast.fit(truth + 0.1 * rng.standard_normal(truth.shape), public, np.arange(len(slots)) < 15 * DAY)
    running = RunningForecast(forecast)
    assert np.abs(forecast.at(public) - truth).max() < 0.25
    np.testing.assert_allclose([running.step(slot, 0, row) for slot, row in zip(slots, weather)], forecast.at(public))


def test_ridge_gives_what_scikit_learn_does_for_one_of_its_penalties():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((60, 20))
    goal = X[:, :1] + 2 * rng.standard_normal((60, 1))
    ours = ridge(X, goal, np.arange(60) % 3, scaled=True).weights[:, 0]
    theirs = [Ridge(60 * 10**power, fit_intercept=False).fit(X, goal).coef_ for power in np.arange(-2, 2, 0.5)]
    assert min(np.abs(ours - one).max() for one in theirs) < 1e-9


@pytest.mark.parametrize(("distribution", "kurtosis"), [("gaussian", 3), ("laplace", 6)])
def test_secret_noise_has_the_stated_spread_and_never_repeats(distribution, kurtosis):
    values, spread = np.full(6000, 5.0), np.full(6000, 2.0)
    first, second = (Secret().added(values, spread, distribution) - 5 for _ in range(2))
    assert first.std() == pytest.approx(2, rel=0.1) and abs(np.corrcoef(first, second)[0, 1]) < 0.1
    assert (np.mean(first**4) / first.var() ** 2 > 3.8) == (kurtosis > 3.8)


def test_a_release_of_the_wrong_shape_is_named():
    class Short:
        name = "mine"

        def step(self, y, now):
            return y[:0]

    with pytest.raises(InputError, match="release of 'mine' has shape"):
        replay(Short(), *room(1, 0), calendar(1), Secret())


def test_scrub_leaves_no_trace_of_the_sensors_grid():
    """Whoever knows the predictor could otherwise try each count, and keep the one that gives a round reading."""
    outputs, counts = room(30, 5)
    scrub = built_in("scrub", level=0).fit(record_of(outputs.round(1), counts))
    first, second = (released_by(scrub, outputs.round(1), counts, seed) for seed in (0, 1))
    assert scrub.stages[0].grids == pytest.approx([0.1]) and (first - second).std() == pytest.approx(
        0.1 / np.sqrt(6), rel=0.5
    )
    assert not built_in("scrub", level=0).fit(record_of(outputs, counts)).stages[0].grids.any()
