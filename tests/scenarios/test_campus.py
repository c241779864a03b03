"""Logs of many rooms: leaks under a wrong name, workers, and the time left."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from dynveil.privacy.attacks.shortlists import Shortlists, suspects
from dynveil.privacy.jobs import Crew, advance, at_work, expect, shared_out
from dynveil.privacy.learn.features import Features
from dynveil.privacy.learn.lags import lags_of
from dynveil.privacy.learn.public import Public
from dynveil.privacy.learn.split import Splitter
from dynveil.scenarios import assess, protect

from physics import index_of

DAY = 24


def campus(rooms, days=20):
    """Each room's counts, and one signal for each that tells nothing."""
    rng, shape = np.random.default_rng(0), (days * DAY, rooms)
    is_open = np.isin(np.arange(days * DAY) % DAY, range(9, 18))[:, None]
    return np.where(is_open, rng.integers(0, 9, shape), 0.0), rng.standard_normal(shape)


@pytest.mark.parametrize("late", [0, 30])
def test_a_signal_that_shows_another_room_is_tried_on_it(late):
    counts, signals = campus(40)
    signals[:, 31] += 0.5 * np.roll(counts[:, 4], late)
    public = Public.of(np.arange(len(counts)) % DAY, DAY)
    assert suspects(counts, Features.of(signals, public, np.eye(40, dtype=bool)), Splitter(public))[4, 31]


def test_a_shortlist_has_the_room_s_own_signal_and_the_one_that_shows_it():
    counts, signals = campus(40)
    signals[:, 31] += 0.5 * counts[:, 4]
    public = Public.of(np.arange(len(counts)) % DAY, DAY)
    chosen = Shortlists.of(counts, Features.of(signals, public, np.eye(40, dtype=bool)), Splitter(public)).chosen
    assert all(pairs[4, [4, 31]].all() for pairs in chosen.values())


def test_a_few_gaps_are_not_taken_for_signals_that_come_late():
    counts, signals = campus(20)
    signals[np.random.default_rng(1).integers(len(signals), size=20), np.arange(20)] = np.nan
    public = Public.of(np.arange(len(counts)) % DAY, DAY)
    features = Features.of(signals, public, np.eye(20, dtype=bool))
    assert sum(lag.far > 1 for lag in lags_of(features.surprises, counts, public, None)) <= 8  # of 800 pairs


def test_a_job_s_own_progress_counts_as_part_of_its_cost():
    def work(job):
        expect(4)
        advance(1)

    told = []
    with at_work(Crew(progress=lambda *count: told.append(count))):
        shared_out(work, "ab", [8, 16])
    assert told == [(2, 24), (8, 24), (12, 24), (24, 25)]


def misnamed():
    """Five rooms whose counters drop out at different times. Room 1 shows in a signal of room 3 alone."""
    counts, _ = campus(5, 10)
    signals = np.random.default_rng(1).normal(21, 0.3, (len(counts), 25)).round(2)
    signals[:, 17] += 0.4 * counts[:, 1]
    counts[10 + np.arange(5), np.arange(5)] = np.nan
    names = [[f"temp_{room}_{k}" for k in range(5)] for room in range(5)]
    log = pd.DataFrame(np.hstack([counts, signals]), index_of(len(counts), 60), [*"abcde", *np.ravel(names)])
    rooms = {
        count: {"count": count, "signals": dict.fromkeys(own, "temperature")} for count, own in zip("abcde", names)
    }
    return log, {"rooms": rooms}


@pytest.mark.slow
def test_a_leak_into_another_room_is_found_and_blamed_alike_on_any_workers():
    from distributed import LocalCluster

    log, plan = misnamed()
    alone = assess(log, plan=plan, workers=1)
    with LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
        shared = assess(log, plan=plan, scheduler=cluster.scheduler_address)
    assert alone.conclusion.outcome == "leaks"
    assert alone.to_frame()["b"].drop("all together").idxmax() == "temp_3_2"
    assert shared.summary == alone.summary


@pytest.mark.slow
def test_a_guarantee_does_not_depend_on_its_workers_and_counts_all_its_work():
    log = pd.DataFrame(21 + campus(10, 3)[1], index_of(3 * DAY, 60)).add_prefix("temp_")
    plan, told = {"rooms": {name: {"volume": 500, "signals": {name: "temperature"}} for name in log}}, []
    alone = protect(log, plan=plan, seed=0, workers=1, progress=lambda *count: told.append(count))
    assert_frame_equal(protect(log, plan=plan, seed=0, workers=2).released, alone.released)
    assert [done for done, _ in told] == sorted(done for done, _ in told)
    assert [done == total for done, total in told].index(True) == len(told) - 1
