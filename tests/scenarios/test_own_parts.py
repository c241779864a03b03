"""Objects in, users' own parts, and results out."""

import sys

import cloudpickle
import control
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from dynveil.privacy import InputError, Network, Smoother, audit, design
from dynveil.scenarios import attack, compare, load_run, load_scenario, run, sweep

from helpers import SMALL, assert_obeys_the_paper

A, B = [[0.8, 0.1], [0.1, 0.7]], [[1, 0, -1, 0], [0, 1, 0, -1]]
TANKS = Network(A, B, np.eye(2), dt=60, inputs=["a", "b", "pump_a", "pump_b"], controls="pump_*", actuated="pump_*")
INFLOWS = np.random.default_rng(0).poisson(3, (400, 2))


class Blur:
    name = "blur"

    def __init__(self, spread=1.0):
        self.spread = spread

    def fit(self, record):
        self.signals = len(record.names)

    def step(self, y, now):
        return y + self.spread * now.noise.normal(self.signals)


class Oracle:
    name = "oracle"

    def guess(self, released, knowledge):
        return INFLOWS


def cancelling(problem):
    K = problem.zero()
    K[2, 2] = K[3, 3] = 1
    return K


@pytest.mark.slow
def test_a_run_from_objects_audits_exactly_that_gain_and_can_be_stored(tmp_path):
    K = 0.9 * design(TANKS, "inputs").K
    result = run({}, tmp_path, model=TANKS, design=K, occupancy=INFLOWS)
    stored = load_run(tmp_path)
    assert_obeys_the_paper(stored)
    np.testing.assert_array_equal(stored["K"], K)
    np.testing.assert_array_equal(stored["u"][:, :2], INFLOWS)
    assert stored.summary["audits"]["model"]["verdicts"].items() >= audit(TANKS, "inputs", K).verdicts.items()
    assert attack(tmp_path).headline.skill.value == pytest.approx(result.skill) and result.skill > 0.98


def test_a_control_system_and_a_dataframe_in_any_order_of_columns():
    system = control.ss(A, B, np.eye(2), 0, 60, inputs=["a", "b", "pump_a", "pump_b"])
    frame = pd.DataFrame({"b": INFLOWS[:, 1], "a": INFLOWS[:, 0]})
    theirs = run({"model": {"controls": ["pump_*"], "actuated": ["pump_*"]}}, model=system, occupancy=frame)
    np.testing.assert_allclose(
        theirs["x"], run({}, model=TANKS, design=design(TANKS, "inputs"), occupancy=INFLOWS)["x"]
    )


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"design": np.zeros((2, 2))}, "K has shape"),
        ({"design": design(TANKS.replace(A=np.eye(2) / 2), "inputs")}, "another model"),
        ({"occupancy": np.zeros((50, 3))}, "3 columns"),
        ({"sanitizer": Blur}, "not an object"),
        ({"design": cancelling, "method": "svd"}, "either"),
        ({"processes": [lambda env, bus: None]}, "generator"),
    ],
)
def test_a_wrong_part_is_named(parts, message):
    with pytest.raises(InputError, match=message):
        run({"steps": 30}, model=TANKS, **parts)


def test_attackers_are_matched_to_a_users_noise():
    """The same noise through the built-in path has a smoother that knows it exactly."""

    def smoother(result):
        return attack(result, [Smoother()]).headline.skill.value

    site = load_scenario("office", {"building.zones": 2, "design.method": "none", "design.noise_epsilon": 300})
    built_in = run(site)
    own = run(site, settings={"design.noise_epsilon": None}, sanitizer=Blur(built_in["release_noise"][0]))
    assert 0.3 < smoother(built_in) < 0.95 and smoother(own) == pytest.approx(smoother(built_in), abs=0.05)


@pytest.mark.slow
def test_own_parts_stand_beside_the_built_in_ones_in_a_comparison(tmp_path):
    parts = {"design": cancelling, "sanitizer": [Blur(0.1), Blur(30)], "attackers": [Oracle()]}
    rows = compare({}, tmp_path, quick=True, model=TANKS, occupancy=INFLOWS, **parts)
    frame = rows.to_frame()
    assert frame.loc["cancelling", "verdict"].item() == "persistent" and len(frame.loc["blur"]) == 2
    assert frame.loc["cancelling", "attacker"].item() == "oracle"
    assert "blur, your own 2" in (tmp_path / "report.html").read_text()
    axis = Figure().subplots()
    assert rows.plot(axis) is axis and "blur" in axis.get_legend_handles_labels()[1] and len(repr(rows)) < 100


@pytest.mark.slow
def test_a_sweep_takes_objects_needs_no_folder_and_notices_when_they_change(tmp_path):
    cloudpickle.register_pickle_by_value(
        sys.modules[__name__]
    )  # as a script's classes are; workers cannot import a test
    options = {"seeds": 1, "workers": 1, "model": TANKS, "occupancy": INFLOWS, "design": "none"}
    rows = sweep({}, {"sanitizer": ["none", Blur(30)]}, **options)
    skill = rows.to_frame()["mean"].xs("skill", level="measure")
    assert skill["none"] > 0.98 and skill["blur"] < 0.05
    assert rows.plot(Figure().subplots()).get_ylabel().startswith("Attacker's skill")
    sweep({}, {}, tmp_path, attack=False, sanitizer=Blur(1), **options)
    sweep({}, {}, tmp_path, attack=False, sanitizer=Blur(1), **options)
    with pytest.raises(InputError, match="other files"):
        sweep({}, {}, tmp_path, attack=False, sanitizer=Blur(2), **options)


def test_an_eavesdropper_hears_every_topic_and_changes_nothing():
    heard = {topic: [] for topic in ("readings", "commands", "reports", "release")}

    def listen(env, bus):
        while True:
            for topic, messages in heard.items():
                message = yield bus.receive(topic)
                messages.append(message.values.copy())
                message.values[:] = 0

    result = run("office", method="svd", settings=SMALL, processes=[listen])
    np.testing.assert_array_equal(result["y_released"], run("office", method="svd", settings=SMALL)["y_released"])
    np.testing.assert_array_equal(heard["release"], result["y_released"])
    np.testing.assert_array_equal(heard["commands"], result["u"][:, 3:6])
    np.testing.assert_array_equal(heard["readings"], np.hstack([result["x"], result["u"][:, :3]]))


def test_an_injected_fault_acts_from_its_step_on():
    def jam(env, bus):
        yield env.timeout(40)
        while True:
            yield bus.receive("commands")
            bus.send("commands", 30)

    jammed = run("office", method="none", settings=SMALL, processes=[jam])["u_applied"][:, 3:6]
    assert (jammed[40:] == 30).all() and (jammed[:40] != 30).all()


@pytest.mark.slow
def test_runs_and_attacks_show_themselves():
    result = run("office", method="none", settings=SMALL | {"building.zones": ["<b>", "two", "three"]})
    found, axis = attack(result), Figure().subplots()
    frame = result.to_frame()
    assert (
        frame.index[4] == pd.Timedelta("1h")
        and frame["y_released", "temp_two"].tolist() == result["y_released"][:, 1].tolist()
    )
    np.testing.assert_array_equal(found.to_frame()["smoother"], found.guesses["smoother"])
    assert result.plot(axis, "temp_two") is found.plot(axis) is axis and len(repr(found)) < 100
    assert "V_&lt;b&gt;" in found._repr_html_() and "Leaks" in result._repr_html_()
