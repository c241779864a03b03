"""Each fast path against the plain computation that it stands for."""

import zlib

import numpy as np
import pytest

from dynveil.privacy import InputError
from dynveil.scenarios import load_scenario, run, run_batch
from dynveil.scenarios.runs.experiment import Experiment
from dynveil.scenarios.runs.recorder import arrays_of
from dynveil.scenarios.sites import occupancy
from dynveil.scenarios.sites.build import build_site
from dynveil.sim import engine, products
from dynveil.sim.log import csv_rows
from dynveil.sim.signals import stream

from helpers import SMALL

SIGNALS = ("x", "u", "u_applied", "y_released")
QUIET = {"attack.enabled": False}


@pytest.mark.parametrize("seed", [0, 7, 2**32 - 1, 2**32, 2**70])
@pytest.mark.parametrize("index", [(), (0,), (3, 2**32 - 1), (2**40,)])
def test_a_stream_is_numpys_child_of_the_seed(seed, index):
    child = np.random.SeedSequence(seed, spawn_key=(zlib.crc32(b"source"), *index))
    np.testing.assert_array_equal(stream(seed, "source", *index).random(4), np.random.default_rng(child).random(4))


def looked_up(zones, people, dt, seed, tick):
    """One tick's counts, by asking where each person is."""
    rng, hour = stream(seed, "occupancy", int(tick * dt // 86400)), tick * dt % 86400 / 3600
    arrive = np.clip(rng.normal(8.75, 0.75, people), 6.5, 11)
    leave = np.where(rng.random(people) < 0.85, np.clip(rng.normal(17.25, 1, people), 14.5, 21), 0)
    where = np.where((arrive <= hour) & (hour < leave), np.arange(people) % zones, -1)
    for _ in range(3):
        begin = arrive + rng.random(people) * np.maximum(0, leave - arrive)
        end = np.minimum(begin + rng.exponential(0.75, people) * (rng.random(people) < 0.6), leave)
        where = np.where((begin <= hour) & (hour < end), rng.integers(zones, size=people), where)
    noon = rng.normal(12.25, 0.4, people)
    where[(noon <= hour) & (hour < noon + rng.uniform(0.5, 1, people) * (rng.random(people) < 0.7))] = -1
    return np.bincount(where + 1, minlength=zones + 1)[1:]


@pytest.mark.parametrize(("zones", "each", "dt", "first"), [(10, 4, 900, 0), (3, 7, 1234.5, 40), (1, 30, 60, 380)])
def test_the_summed_moves_are_the_people_present(zones, each, dt, first):
    found = occupancy.offices(zones, each, dt, [4, 0]).rows(first, 150)
    expected = [[looked_up(zones, zones * each, dt, seed, k) for seed in (4, 0)] for k in range(first, first + 150)]
    np.testing.assert_array_equal(found, np.reshape(expected, (150, -1)))
    assert found.any()


def test_the_log_spells_each_value_as_printf_does():
    table = np.random.default_rng(0).choice([0.0, -0.0, np.nan, np.inf, 1 / 3, -2e-300, 123456789012.0], (9, 5))
    expected = "".join(",".join("" if np.isnan(value) else f"{value:.12g}" for value in row) + "\n" for row in table)
    assert csv_rows(table) == expected
    assert csv_rows(table[:0]) == ""


@pytest.mark.parametrize("name", ["office", "metered", "maintenance"])
def test_sparse_products_give_the_dense_run(name, monkeypatch):
    scenario = load_scenario(name, {"building.zones": 12, "steps": 150, "sanitizer.method": "none"} | QUIET)
    dense = arrays_of(Experiment(build_site(scenario)))
    monkeypatch.setattr(products, "LEAST_ENTRIES", 0)
    monkeypatch.setattr(products, "MOST_FILLED", 1)
    for sparse in (arrays_of(Experiment(build_site(scenario))), run(scenario)):
        for key in (*SIGNALS, "y_true", "y_actual", "y_baseline", "y_dp"):
            np.testing.assert_allclose(sparse[key], dense[key], rtol=0, atol=1e-8)


@pytest.mark.parametrize(
    ("name", "method"),
    [("office", "decouple"), ("office", "none"), ("metered", "svd"), ("paper", "l2"), ("grid", "svd")],
)
def test_one_process_for_all_agents_gives_the_run_of_one_each(name, method, monkeypatch):
    settings = ({"steps": 60} if name == "grid" else SMALL) | QUIET
    apart = run(name, method=method, settings=settings)
    monkeypatch.setattr(engine, "MOST_AGENTS", 0)
    monkeypatch.delattr(engine.processes, "agent_process")
    together = run(name, method=method, settings=settings)
    for key in SIGNALS:
        np.testing.assert_allclose(together[key], apart[key], rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize(("name", "method"), [("office", "decouple"), ("metered", "decouple"), ("metered", "svd")])
def test_the_twin_has_the_controller_of_a_site_without_a_design(name, method):
    perturbed, bare = (
        Experiment(build_site(load_scenario(name, SMALL | {"design.method": one}))) for one in (method, "none")
    )
    assert perturbed.design.K.any() and not perturbed.twin.K.any()
    np.testing.assert_allclose(perturbed.twin.controller.law, bare.loop.controller.law, rtol=0, atol=1e-12)
    np.testing.assert_allclose(perturbed.twin.controller.windup, bare.loop.controller.windup, rtol=0, atol=1e-12)


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("office", {"steps": 250, "dt": 700.0, "controller.schedule": [[6, 21.0], [18, 23.0]]}),
        ("office", {"disturbances.load": 150.0, "disturbances.sun": 200.0, "disturbances.faults": 2}),
        ("office", {"design.method": "none", "sanitizer.method": "coarsen", "sanitizer.period_hours": 2.0}),
        ("maintenance", {"sanitizer.level": 0.5, "sanitizer.rehearsal_days": 6, "imperfection.miscount": 0.1}),
    ],
    ids=["part days", "disturbances", "coarsen", "scrub"],
)
def test_a_batch_releases_what_each_run_does(name, settings):
    scenario = load_scenario(name, SMALL | QUIET | settings)
    batch = run_batch(scenario, [3, np.int64(1)])
    for i, seed in enumerate([3, 1]):
        one = run(scenario, seed=seed)
        for key in SIGNALS:
            np.testing.assert_allclose(batch[key][i], one[key], rtol=0, atol=1e-8)
        if scenario.sanitizer.method != "none":
            assert np.nanmax(np.abs(batch["y_released"][i] - one["y_raw"])) > 0.01


@pytest.mark.parametrize("seed", [-1, 1.5, "two"])
def test_a_batch_checks_every_seed(seed):
    with pytest.raises(InputError, match="seed"):
        run_batch("office", [0, seed])
