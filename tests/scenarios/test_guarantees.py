"""Noise that leaves the program is secret, and no figure or guarantee claims more than was shown."""

import json

import numpy as np
import pandas as pd
import pytest

from dynveil.privacy import InfeasibleError, Network
from dynveil.scenarios import attack, load_run, load_scenario, run, sweep
from dynveil.sim.loop import LinearPlant

from helpers import SMALL

NOISED = SMALL | {"design.method": "none", "design.noise_epsilon": 1}
STREAM = ["run", "office", "--steps", 12, "--method", "none", "--set", "design.noise_epsilon=1", "--stream", "--force"]


@pytest.mark.slow
def test_streamed_noise_cannot_be_replayed_unless_a_seed_is_given(cli, tmp_path):
    first, second = (cli(*STREAM, "--out", tmp_path) for _ in range(2))
    assert all(ours != theirs for ours, theirs in zip(first[1].splitlines(), second[1].splitlines(), strict=True))
    assert set(json.loads(first[1].splitlines()[0])) == {"step", "y"} and "subtract" not in first[2]
    first, second = (cli(*STREAM, "--seed", 0, "--out", tmp_path) for _ in range(2))
    assert first[1] == second[1] and "can subtract the noise" in first[2]


@pytest.mark.slow
@pytest.mark.parametrize("leaves", [{"requester": lambda k, y: None}, {"plant": LinearPlant}])
@pytest.mark.parametrize(
    "noise", [NOISED, SMALL | {"design.method": "none", "sanitizer": {"method": "noise", "level": 1}}]
)
def test_noise_is_secret_wherever_the_release_leaves_and_repeatable_elsewhere(leaves, noise):
    first, second = (run("office", settings=noise, **leaves)["y_released"] for _ in range(2))
    assert (first != second).mean() > 0.9
    np.testing.assert_array_equal(*(run("office", settings=noise)["y_released"] for _ in range(2)))


def test_secret_noise_has_the_calibrated_size():
    result = run("office", settings=NOISED | {"steps": 1000}, requester=lambda k, y: None)
    assert (result["y_released"] - result["y_actual"]).std() == pytest.approx(result["release_noise"][0], rel=0.1)


@pytest.mark.slow
def test_a_model_that_is_sized_from_the_private_peak_says_so():
    counts = np.random.default_rng(0).integers(0, 30, (40, 2))
    counts[20, 0] = 40
    busier = counts + (counts == 40)
    assert "peak count" in " ".join(run("office", occupancy=counts).conclusion.caveats)
    public = [run("office", occupancy=one, settings={"building.peak_people": 50}) for one in (counts, busier)]
    np.testing.assert_array_equal(public[0]["B"], public[1]["B"])
    assert not public[0].conclusion.caveats


class Steady:
    def __init__(self, net):
        self.count = len(net.controls)

    def step(self, k, measured, known, setpoint):
        return np.full(self.count, 20.0)


@pytest.mark.slow
@pytest.mark.parametrize(
    "part",
    [
        {"plant": lambda net, x0: LinearPlant(net.replace(B=net.B * ([10] * 3 + [1] * 4)), x0)},
        {"controller": Steady},
        {"sanitizer": "blank"},
    ],
)
def test_what_was_never_analysed_voids_the_guarantee(part):
    assert run("office", settings=NOISED).summary["design"]["added_noise"]["achieved_delta"] > 0
    result = run("office", settings=NOISED, **part)
    assert result.summary["design"]["added_noise"]["achieved_delta"] is None
    assert "no DP guarantee" in " ".join(result.conclusion.caveats)


@pytest.mark.slow
def test_a_sweep_keeps_its_warnings_everywhere(cli, tmp_path):
    flags = ("--steps", 20, "--seeds", 1, "--no-attack", "--workers", 1, "--set", "building.zones=2")
    out = cli("sweep", "metered", "--vary", "design.noise_epsilon=1,2", *flags, "--out", tmp_path)[1]
    table = pd.read_csv(tmp_path / "sweep.csv")
    assert table["warnings"].str.contains("no DP guarantee").all() and (table["outcome"] == "not assessed").all()
    assert "no DP guarantee" in out and "no DP guarantee" in (tmp_path / "report.html").read_text()


@pytest.mark.slow
def test_a_dead_scheduler_says_what_was_kept(tmp_path):
    from distributed import LocalCluster

    options = {
        "n_workers": 1,
        "threads_per_worker": 1,
        "processes": False,
        "protocol": "tcp",
        "dashboard_address": None,
    }
    cluster = LocalCluster(host="127.0.0.1", **options)
    with pytest.raises(InfeasibleError, match=r"\d+ of 40 cells are kept in .* resume"):
        sweep(
            "office",
            {},
            tmp_path,
            seeds=40,
            attack=False,
            scheduler=cluster.scheduler_address,
            progress=lambda *_: cluster.close(),
        )
    assert list(tmp_path.glob("cells/*.json"))


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 3])
def test_a_release_of_nothing_but_sensor_noise_stays_within_the_budget(seed):
    """On these seeds the blind trees overfit, so that any step away from them looks like skill."""
    assert run("office", seed=seed, settings={"imperfection.sensor_noise": 0.05}).skill < 0.05


@pytest.mark.slow
def test_saturation_is_read_as_well_as_by_inverting_the_plant_at_its_limit():
    result = run("office", settings={"controller.limits": [18, 35]})
    found, x, B = attack(result), result["y_released"], result["B"]
    unexplained = x[1:] - x[:-1] @ result["A"].T - 18 * B[:, 10:20].sum(axis=1) - result["u"][:-1, 20:] @ B[:, 20:].T
    implied = unexplained / np.diag(B[:, :10])
    control, truth = found.guesses["control"][:-1], found.truth[:-1]
    guess = np.where(np.abs(implied - implied.round()) < 1e-6, implied, control)
    skill = 1 - ((guess - truth)[found.scored_from :] ** 2).sum(axis=0) / (
        (control - truth)[found.scored_from :] ** 2
    ).sum(axis=0)
    assert skill.max() > 0.4 and found.headline.skill.value > skill.max() - 0.05
    assert result.conclusion.outcome == "leaks"


@pytest.mark.slow
def test_any_fluctuation_shows_presence():
    result = run("office", settings={"building.zones": 3, "imperfection.heat_variation": 0.2})
    balance = [one for one in attack(result).scores if one.attacker == "balance"]
    assert min(one.presence.value for one in balance) > 0.99 and result.conclusion.outcome == "leaks"


@pytest.mark.slow
def test_attackers_allow_for_lost_messages():
    lossy = run("office", method="none", settings={"building.zones": 2, "steps": 96 * 7, "imperfection.loss": 0.2})
    scores = attack(lossy)
    assert (
        scores.headline.skill.value > max(one.skill.value for one in scores.scores if one.attacker == "filter") + 0.05
    )


@pytest.mark.slow
def test_a_leak_after_ten_thousand_steps_is_found(tmp_path):
    class Wearing(LinearPlant):
        steps = 0

        def advance(self, u):
            self.steps += 1
            super().advance(u * [1 + (self.steps > 10_200), 1, 1])

    result = run("office", steps=96 * 135, settings={"building.zones": 1}, plant=Wearing)
    assert result.skill > 0.8 and result.summary["attack"]["worst_steps"][1] > 10_200


@pytest.mark.parametrize("unit", [1e-12, 1, 1e9])
def test_the_variance_left_does_not_depend_on_units(unit):
    B = unit * np.array([[1, 0, -1, 0], [0, 1, 0, -1]])
    net = Network(
        [[0.8, 0.1], [0.1, 0.7]], B, np.eye(2), dt=60, inputs=["a", "b", "pa", "pb"], controls="p*", actuated="p*"
    )
    exposed, hidden = (attack(run({"steps": 300}, model=net, method=method)) for method in ("none", "decouple"))
    assert max(exposed.variance_share.values()) < 1e-6 and exposed.headline.skill.value > 0.99
    assert min(hidden.variance_share.values()) > 0.999


@pytest.mark.slow
def test_the_answer_never_leads_with_protected_where_an_attacker_succeeds(cli, tmp_path):
    out = cli(
        "run",
        "metered",
        "--steps",
        96 * 9,
        "--set",
        "building.zones=3",
        "--set",
        "imperfection.mismatch=0.5",
        "--out",
        tmp_path,
    )[1]
    assert out.startswith("Leaks: an attacker") and "protected" not in out and len(out.splitlines()) <= 10
    assert "Kept: temp" in out and cli("attack", tmp_path)[1].startswith("Leaks")


@pytest.mark.parametrize("settings", [{"steps": 10}, {"steps": 96 * 4}, {"attack.enabled": False}])
def test_a_short_or_unattacked_run_is_not_assessed(settings):
    assert run("office", settings={"building.zones": 2} | settings).conclusion.outcome == "not assessed"


def test_a_run_that_was_cut_off_is_not_assessed(tmp_path):
    def stop(k, y):
        if k == 900:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run("office", tmp_path, settings={"building.zones": 2}, requester=stop)
    assert load_run(tmp_path).conclusion.outcome == attack(tmp_path).conclusion.outcome == "not assessed"


@pytest.mark.slow
def test_runs_attacks_and_sweeps_agree_on_what_only_the_audit_can_see():
    settings = {"building.zones": 1, "steps": 96 * 7, "imperfection.mismatch": 1e-3, "disturbances.load": 100}
    result, (cell,) = run("office", settings=settings), sweep(load_scenario("office", settings), {}, seeds=1).cells
    assert (
        result.skill < 0.05
        and result.conclusion.outcome == attack(result).conclusion.outcome == cell["outcome"] == "leaks"
    )


def test_a_target_that_no_attacker_scores_is_not_assessed_behind_a_sanitizer():
    settings = {"building.zones": 1, "steps": 96 * 7, "design.targets": ["T_zone1"]}
    result = run("office", method="none", sanitizer="blank", settings=settings)
    assert result.conclusion.outcome == attack(result).conclusion.outcome == "not assessed"
