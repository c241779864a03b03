"""The attackers that a large site gets, which look at a room and its neighbours only."""

from importlib import import_module

import numpy as np
import pytest

from dynveil.privacy import Smoother
from dynveil.privacy.attacks import learners
from dynveil.privacy.attacks.attackers import LOCAL
from dynveil.privacy.evaluate import evaluation
from dynveil.privacy.learn import features
from dynveil.scenarios import attack, run
from dynveil.scenarios.runs import patches
from dynveil.scenarios.runs.data import Setting

attacking = import_module("dynveil.scenarios.runs.attack")

WEEK = {"steps": 672, "building.zones": 6, "attack.enabled": False}
NOISY = {"design.method": "none", "imperfection.sensor_noise": 0.1}
LEAKING = {
    "a wrong model": ("office", {"imperfection.mismatch": 0.2, "imperfection.sensor_noise": 0.01}),
    "metered": ("metered", {}),
    "loads": ("maintenance", {"sanitizer.method": "none"}),
    "added noise": ("metered", {"design.noise_epsilon": 30.0}),
}


def as_if_large(monkeypatch):
    for module, name in ((features, "MANY_TARGETS"), (learners, "WIDEST"), (learners, "MOST_ALONE")):
        monkeypatch.setattr(module, name, 0)
    monkeypatch.setattr(attacking, "FULL_STATES", 0)
    monkeypatch.setattr(patches, "CORE", 2)


def without_learning(monkeypatch):
    monkeypatch.setattr(evaluation, "learnt_guesses", lambda *given: {})


@pytest.mark.slow
@pytest.mark.parametrize(("name", "settings"), LEAKING.values(), ids=LEAKING)
def test_the_local_attackers_come_close_to_the_full_ones(name, settings, monkeypatch):
    done = run(name, settings=WEEK | settings)
    full = attack(done).skill["value"]
    as_if_large(monkeypatch)
    assert full > 0.1
    assert attack(done, LOCAL).skill["value"] > full - 0.1


@pytest.mark.parametrize(
    ("settings", "options"),
    [
        ({"design.method": "none"}, {}),
        (NOISY | {"building.zones": 9, "building.layout": "grid"}, {}),
        (NOISY | {"controller.schedule": [[6, 21.0], [18, 24.0]]}, {"view": "controls"}),
        (NOISY, {"view": "blind"}),
        (NOISY | {"imperfection.loss": 0.1, "imperfection.mismatch": 0.1}, {"nominal": True}),
        (NOISY | {"controller.kind": "mpc"}, {}),
        ({"dp.epsilon": 300.0}, {"release": "dp"}),
        ({"dp.epsilon": 300.0, "dp.mechanism": "input"}, {"release": "dp"}),
    ],
    ids=["exact", "grid", "controls", "blind", "lost messages", "mpc", "dp", "dp on the inputs"],
)
def test_the_smoother_by_patches_misses_little_of_the_whole_one(settings, options, monkeypatch):
    done = run("office", settings=WEEK | {"steps": 384} | settings)
    whole = attack(done, [Smoother()], **options)
    as_if_large(monkeypatch)
    without_learning(monkeypatch)
    nearby = attack(done, LOCAL, **options).guesses[patches.NEARBY]
    control, smoother, found = (
        np.mean((guess - whole.truth)[whole.scored_from :] ** 2) for guess in (*whole.guesses.values(), nearby)
    )
    assert smoother < 0.95 * control
    assert found < smoother + (0.1 if "controller.kind" in settings else 0.03) * control  # MPC is not linear


@pytest.mark.slow
def test_a_large_raw_release_is_found_to_leak():
    found = run("office", method="none", steps=288, settings={"building.zones": 64}).summary
    assert found["conclusion"]["outcome"] == "leaks"
    assert found["attack"]["headline"]["skill"]["value"] > 0.99
    assert any("its neighbours only" in note for note in found["notes"])


@pytest.mark.parametrize("mixing", [{"building.release": "random"}, {"building.pi": [[1.0] * 6]}])
def test_a_release_that_mixes_distant_rooms_is_not_left_to_the_local_attackers(mixing, monkeypatch):
    done = run("office", settings=WEEK | NOISY | mixing)
    as_if_large(monkeypatch)
    without_learning(monkeypatch)
    assert attacking.suited(Setting.of(done.arrays).loop) is not LOCAL
    assert "mixes distant rooms" in attack(done, LOCAL).unassessed


@pytest.mark.slow
@pytest.mark.parametrize(("noise", "is_spared"), [(0, True), (0.05, False)])
def test_the_learners_are_spared_only_where_every_room_is_recovered(noise, is_spared):
    result = run(
        "office", method="none", steps=384, settings={"building.zones": 61, "imperfection.sensor_noise": noise}
    )
    assert result.conclusion.outcome == "leaks"
    assert any("were not trained" in note for note in result.summary["notes"]) == is_spared
