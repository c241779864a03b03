"""The learners and the headline: silence scores zero, and real leaks keep their scores."""

import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

from dynveil.privacy import Regression
from dynveil.privacy.attacks.learners import LEARNERS
from dynveil.privacy.evaluate import evaluation
from dynveil.privacy.learn.public import Public

from helpers import record_of

DAY = 24


def counts_of(rng, days, rooms):
    hours = np.arange(days * DAY) % DAY
    busy = np.repeat(rng.gamma(4, 0.25, (days, rooms)), DAY, axis=0)
    return 1.0 * rng.poisson(4 * busy * ((hours > 7) & (hours < 18))[:, None])


def attacked(counts, signals, learners=LEARNERS, known=None):
    public = Public.of(np.arange(len(counts)) % DAY, DAY, known=known)
    record = record_of(counts, signals, public)
    return evaluation.attacked(record, evaluation.features_of(record, signals), learners)


@pytest.mark.slow
def test_noise_scores_zero_and_its_interval_seldom_says_otherwise():
    rng = np.random.default_rng(0)
    found = [attacked(counts_of(rng, 14, 8), rng.standard_normal((14 * DAY, 3)), [Regression()]) for _ in range(30)]
    assert np.mean([skill["value"] for one in found for skill in one.by_target.values()]) < 0.01
    assert sum(one.headline.skill.low > 0 for one in found) <= 3


def test_the_headline_is_the_highest_row_of_the_table():
    rng = np.random.default_rng(6)
    counts = counts_of(rng, 14, 5)
    found = attacked(counts, counts + 4 * rng.standard_normal(counts.shape), [Regression()])
    assert found.headline == max(found.scores, key=lambda score: score.skill.value)
    assert found.skill == found.by_target[found.headline.target] | {"target": found.headline.target}


def test_a_faint_signal_is_read_where_the_counts_vary_most():
    """The best linear guess weights the signal by the counts' variance at that hour, which is known here."""
    rng, hours = np.random.default_rng(7), np.arange(200 * DAY) % DAY
    variance = np.where((hours > 9) & (hours < 14), 9.0, 0.0)[:, None]
    counts = np.sqrt(variance) * rng.standard_normal(variance.shape)
    found = attacked(counts, counts + 7 * rng.standard_normal(counts.shape), [Regression()])
    assert found.headline.skill.value == pytest.approx(9 / (9 + 49), abs=0.04)


@pytest.mark.parametrize("hours", [12, -30, 7 * 24, -7 * 24])
def test_a_signal_that_is_early_or_late_is_found(hours):
    counts = counts_of(np.random.default_rng(8), 42, 1)
    assert attacked(counts, np.roll(counts, hours, axis=0), [Regression()]).headline.skill.value > 0.9


def test_the_questions_are_scored_as_scikit_learn_does():
    rng = np.random.default_rng(9)
    counts = counts_of(rng, 40, 1) * np.repeat(rng.random(40) < 0.6, DAY)[:, None]
    counts[2 :: 5 * DAY] = 2
    found = attacked(counts, counts + 0.3 * rng.standard_normal(counts.shape), [Regression()])
    night = next(one for one in found.questions if "night" in one.question)
    dark = (np.arange(DAY) < 6) | (np.arange(DAY) >= 22)
    true, guessed = (part.reshape(40, DAY)[:, dark].max(axis=1) for part in (counts, found.guesses["combined"]))
    assert len(found.questions) == 3
    assert (night.yes, night.no) == (8, 32)
    assert night.release == pytest.approx(roc_auc_score(true > 0, guessed))
    assert any("was anyone there at night" in caveat for caveat in found.conclusion.caveats)


@pytest.mark.slow
def test_one_leaking_room_in_ten_keeps_its_score():
    rng = np.random.default_rng(1)
    counts, signals = counts_of(rng, 28, 10), rng.standard_normal((28 * DAY, 10))
    signals[:, 6] = counts[:, 6] + 1.5 * signals[:, 6]
    found = attacked(counts, signals)
    rest, seen = (part - np.tile(part.reshape(-1, DAY).mean(axis=0), 28) for part in (counts[:, 6], signals[:, 6]))
    assert found.headline.target == "room6" and found.conclusion.outcome == "leaks"
    assert found.headline.skill.value > np.corrcoef(rest, seen)[0, 1] ** 2 - 0.05


def test_trees_find_what_a_linear_fit_cannot():
    rng = np.random.default_rng(2)
    counts = counts_of(rng, 28, 1)
    signal = counts * rng.choice([-1, 1], counts.shape)
    assert np.corrcoef(counts.T, signal.T)[0, 1] ** 2 < 0.05
    assert next(one for one in attacked(counts, signal).scores if one.attacker == "trees").skill.value > 0.7


@pytest.mark.slow
def test_a_signal_that_only_repeats_a_known_input_is_no_leak():
    rng = np.random.default_rng(3)
    counts = counts_of(rng, 28, 1)
    weather = counts + rng.standard_normal(counts.shape)
    copy = weather + 0.01 * rng.standard_normal(counts.shape)
    assert attacked(counts, copy).headline.skill.value > 0.5
    assert attacked(counts, copy, known=weather).headline.skill.value < 0.05


def test_a_leak_that_starts_late_is_found_in_its_own_period():
    rng = np.random.default_rng(4)
    counts, signal = counts_of(rng, 180, 1), rng.standard_normal((180 * DAY, 1))
    signal[140 * DAY :] = counts[140 * DAY :] - counts.mean()
    found = attacked(counts, signal, [Regression()])
    assert found.headline.skill.value > 0.8 and found.worst_steps[0] >= 135 * DAY


def test_rooms_that_were_counted_at_different_times_are_each_attacked():
    rng = np.random.default_rng(5)
    counts = counts_of(rng, 28, 2)
    signals = counts + 0.1 * rng.standard_normal(counts.shape)
    counts[: 14 * DAY, 0] = counts[14 * DAY :, 1] = np.nan
    skills = attacked(counts, signals, [Regression()]).by_target
    assert [one["value"] for one in skills.values()] == pytest.approx([1, 1], abs=0.05)
