import gc
import types
from dataclasses import dataclass

import numpy as np
import pytest

from dynveil.privacy import InputError, KalmanFilter
from dynveil.scenarios import attack, compare, load_scenario, run

from helpers import SMALL

WEEK = {"building.zones": 3, "steps": 96 * 7}


@dataclass
class Spy:
    """Collects every array that can be reached from what an attacker is handed."""

    name: str = "spy"

    def guess(self, released, knowledge):
        self.found, seen, queue = [], set(), [released, knowledge]
        while queue:
            item = queue.pop()
            if id(item) in seen or isinstance(item, type | types.ModuleType):
                continue
            seen.add(id(item))
            if isinstance(item, np.ndarray):
                self.found.append(item.copy())
                queue.append(item.base)
            else:
                queue += [item.__closure__] if isinstance(item, types.FunctionType) else gc.get_referents(item)
        return knowledge.profile


@pytest.mark.parametrize("release", ["released", "dp"])
@pytest.mark.parametrize("view", ["law", "controls", "blind"])
def test_attackers_cannot_reach_the_true_states_or_inputs(view, release):
    """Everything that they can reach stays the same when every secret is changed."""
    result, before, after = run("metered", settings=WEEK), Spy(), Spy()
    first = attack(result, [before], view=view, release=release).scored_from
    for key in ("x", "x_baseline", "u_applied", "u_applied_baseline", "y_true", "y_actual", "y_baseline"):
        result[key][:] += 1
    for key in ("u", "u_baseline"):
        result[key][first:, : 3 if view == "controls" else 6] += 1
    attack(result, [after], view=view, release=release)
    assert len(before.found) == len(after.found) > 15
    for one, other in zip(before.found, after.found):
        np.testing.assert_array_equal(one, other)


def test_the_online_filter_is_the_stored_one_a_step_later():
    result = run("office", method="none", settings=WEEK | {"attack.online": True, "imperfection.sensor_noise": 0.02})
    replayed = attack(result, [KalmanFilter()])
    np.testing.assert_allclose(result["online_guess"][1:], replayed.guesses["filter"][:-1], atol=1e-9)
    assert replayed.headline.skill.value > 0.7


@pytest.mark.parametrize("view", ["law", "controls", "blind"])
def test_decouple_leaves_no_skill_in_any_view(view):
    assert attack(run("office", settings=WEEK), view=view).headline.skill.value < 0.05


@pytest.mark.slow
def test_knowing_less_about_the_controls_costs_the_attacker():
    result = run("office", method="none", settings=WEEK)
    assert attack(result, view="controls").exact["constrained"] == 1 > attack(result, view="blind").exact["smoother"]


def test_a_small_error_in_the_gain_undoes_decouple_without_noise():
    found = run("office", settings=WEEK | {"imperfection.mismatch": 0.01})
    assert found.summary["attack"]["headline"]["skill"]["value"] > 0.999
    assert found.summary["attack"]["covered_mismatch"] == 0 and "holds for the nominal model" in str(found)


@pytest.mark.slow
def test_sensor_noise_covers_more_mismatch_the_larger_it_is():
    runs = (run("office", settings=WEEK | {"imperfection.sensor_noise": size}) for size in (0.01, 0.1))
    little, much = (one.summary["attack"]["covered_mismatch"] for one in runs)
    assert much / little == pytest.approx(10, rel=0.15)


@pytest.mark.slow
def test_whole_counts_are_recovered_when_only_some_directions_are_hidden():
    found = attack(run("office", settings={"design.hidden": 3}))
    assert found.exact["constrained"] > 0.9 > found.exact["smoother"]


def test_a_sum_can_be_the_target():
    found = attack(run("office", method="none", settings=WEEK | {"design.targets": ["floor=V_zone1+V_zone2"]}))
    assert found.targets == ("floor",) and found.headline.skill.value > 0.99


def test_a_guess_of_the_wrong_shape_is_named():
    wrong = types.SimpleNamespace(name="mine", guess=lambda released, knowledge: released[:5])
    with pytest.raises(InputError, match="guess of 'mine'"):
        attack(run("office", settings=SMALL), [wrong])


@pytest.mark.slow
def test_a_full_comparison_has_every_design_and_mechanism(tmp_path):
    rows = compare(load_scenario("office", {"building.zones": 2, "steps": 96 * 4}), tmp_path)
    families = {row["mechanism"] for row in rows if "error" not in row}
    assert families >= {"none", "svd", "l2", "sparse", "l0-sdp", "l2-sdp", "decouple", "decouple + noise"}
    assert families >= {"DP output", "DP input", "DP zfe", "DP output, Laplace", "DP input, Laplace"}
    noised = [row for row in rows if row["mechanism"] == "DP output"]
    assert noised[0]["skill"] < 0.1 < 0.5 < noised[-1]["skill"]
    assert np.all(np.diff([row["distortion_baseline_temp"] for row in noised]) < 0)
    assert len((tmp_path / "compare.csv").read_text().splitlines()) == len(rows) + 1


@pytest.mark.parametrize("scenario", ["grid", "office"])
def test_no_attacker_reads_the_rounding_that_a_cancellation_leaves(scenario):
    class Empty:
        def at(self, k):
            return 0

    result = run(scenario)
    before = attack(result).guesses
    del before["constrained"]  # it rounds, so a tie at half a person can fall either way
    result["y_released"][:] = run(scenario, occupancy=Empty())["y_released"]
    after = attack(result).guesses
    for name, guess in before.items():
        np.testing.assert_allclose(after[name], guess, atol=1e-2, err_msg=name)
