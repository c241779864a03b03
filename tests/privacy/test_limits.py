"""The limits on the true skill, against sampling and textbook values."""

import numpy as np
import pytest
import scipy.signal
import scipy.stats

from dynveil.privacy.evaluate.limits import by_block, limits, luck
from dynveil.privacy.learn.public import Public
from dynveil.privacy.learn.split import Splitter

DAY, DAYS = 24, 40
STARTS = np.arange(DAYS) * DAY


@pytest.mark.parametrize(("memory", "busy_days"), [(0.0, 7), (0.8, 7), (0.8, 2), (0.97, 7)])
def test_luck_is_the_variance_of_the_correlation_between_unrelated_series(memory, busy_days):
    noise = np.random.default_rng(0).standard_normal((2, DAYS * DAY, 2000))
    first, second = scipy.signal.lfilter([1], [1, -memory], noise, axis=1)
    first, second = (part * (np.arange(DAYS * DAY) // DAY % 7 < busy_days)[:, None] for part in (first, second))
    sampled = np.sum(first * second, axis=0) / np.linalg.norm(first, axis=0) / np.linalg.norm(second, axis=0)
    assert luck(by_block(first, STARTS), by_block(second, STARTS)).mean() == pytest.approx(
        sampled.var(), rel=0.3 if memory > 0.9 else 0.2
    )


def test_without_a_cost_of_learning_the_limits_are_fishers():
    x, noise = np.random.default_rng(1).standard_normal((2, 103))
    theirs = scipy.stats.pearsonr(x, x + noise)
    ours = limits(theirs.statistic**2, 1 / 100, 0)
    assert (ours.low, ours.high) == pytest.approx(np.square(theirs.confidence_interval(0.95)))


def test_an_attacker_that_learnt_nothing_rules_out_less_on_a_shorter_record():
    month, half_a_year = (limits(0.0, 0.3 / days, 0.3 / days).high for days in (30, 180))
    assert half_a_year < 0.05 < 0.1 < month


def test_the_reporting_days_of_a_log_come_after_all_that_fit():
    split = Splitter.of_log(Public.of(np.arange(5, 30 * DAY) % DAY, DAY))
    assert split.days[split.fitting].max() == 19
    assert set(split.days[split.reporting]) == set(range(20, 30))
    assert all(len(set(split.folds[split.days == day])) == 1 for day in range(30))
