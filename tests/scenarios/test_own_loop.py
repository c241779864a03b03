"""A user's controller and plant in runs, rehearsals and studies, as classes or as python-control systems."""

import sys
import threading
import types
from functools import partial

import cloudpickle
import control
import numpy as np
import pytest
from scipy.integrate import solve_ivp

from dynveil.privacy import InfeasibleError, InputError, Network
from dynveil.privacy.noise import SEEDED
from dynveil.scenarios import attack, compare, load_run, run, sweep
from dynveil.scenarios.studies.behaviour import behaviour

A, B = np.array([[0.8, 0.1], [0.1, 0.7]]), np.array([[1.0, 0, -1, 0], [0, 1, 0, -1]])
NAMES = {"inputs": ["a", "b", "pump_a", "pump_b"], "states": ["h_a", "h_b"], "outputs": ["level_a", "level_b"]}
TANKS = Network(A, B, np.eye(2), dt=60, controls="pump_*", **NAMES)
INFLOWS = np.random.default_rng(0).poisson(3, (330, 2))
SITE = {
    "design": {"method": "none"},
    "controller": {"track": ["h_*"], "setpoint": [1.0, 2.0]},
    "sanitizer": {"rehearsal_days": 4},
}
GIVEN = {"model": TANKS, "occupancy": INFLOWS}
ONE = np.eye(2)


@pytest.fixture(autouse=True, scope="module")
def by_value():
    """As a script's classes are sent; workers cannot import a test."""
    cloudpickle.register_pickle_by_value(sys.modules[__name__])


class PI:
    def __init__(self, net, gain=0.3):
        self.gain, self.summed = gain, np.zeros(2)

    def step(self, k, measured, known, setpoint):
        error = setpoint - measured
        command = -self.gain * error - 0.05 * self.summed
        self.summed += error
        return command


class Leaky:
    """Loses more at high levels. It changes its state in place, and must be asked for it once in a tick."""

    def __init__(self, net, x0):
        self.x, self.asked = x0, False

    def state(self):
        assert not self.asked
        self.asked = True
        return self.x

    def outputs(self, u):
        return self.x

    def advance(self, u):
        self.x[:] = A @ self.x + B @ u - 0.5 * np.tanh(self.x)
        self.asked = False


def pi_system(**changes):
    """The same law as `PI`, with its signals in another order than the model's."""
    options = {"inputs": ["error_h_b", "error_h_a"], "outputs": ["pump_b", "pump_a"], "dt": 60} | changes
    return control.ss(ONE, ONE, -0.05 * ONE, -0.3 * ONE, **options)


def leaky_system(**changes):
    def moved(t, x, u, params):
        return (A @ x[::-1] + B @ u[::-1] - params["leak"] * np.tanh(x[::-1]))[::-1]

    names = {kind: names[::-1] for kind, names in NAMES.items()}
    return control.nlsys(moved, None, params={"leak": 0.5}, **{"dt": 60} | names | changes)


def by_hand(plant):
    controller, states = PI(None), []
    for k, inflow in enumerate(INFLOWS):
        states.append(plant.state().copy())
        plant.advance(np.append(inflow, controller.step(k, states[-1], None, np.array([1.0, 2.0]))))
    return np.array(states)


@pytest.mark.slow
def test_a_linear_system_closes_the_loop_as_python_control_does(tmp_path):
    plant = control.ss(A, B, ONE, 0, 60, inputs=NAMES["inputs"], outputs=["h_a", "h_b"])
    errors = [control.summing_junction([f"r_{z}", f"-h_{z}"], f"error_h_{z}", dt=60) for z in "ab"]
    closed = control.interconnect(
        [plant, pi_system(), *errors], inputs=["a", "b", "r_a", "r_b"], outputs=["h_a", "h_b"]
    )
    inputs = np.hstack([INFLOWS, np.tile([1.0, 2.0], (330, 1))])
    expected = control.forced_response(closed, 60 * np.arange(330), inputs.T).outputs.T
    run(SITE, tmp_path, controller=pi_system(), **GIVEN)
    stored = load_run(tmp_path)
    np.testing.assert_allclose(stored["x"], expected, atol=1e-9)
    np.testing.assert_allclose(stored["x_baseline"], expected, atol=1e-9)
    np.testing.assert_allclose(attack(stored, view="law").guesses["inversion"][5:-1], INFLOWS[5:-1], atol=1e-5)


@pytest.mark.parametrize("form", ["class", "linear", "nonlinear", "interconnected"])
def test_each_form_of_one_controller_and_plant_gives_the_same_run(form):
    linear = pi_system()
    signals = {"inputs": linear.input_labels, "outputs": linear.output_labels}
    nonlinear = control.nlsys(
        lambda t, x, u, params: x + u, lambda t, x, u, params: -0.05 * x - 0.3 * u, states=2, dt=60, **signals
    )
    forms = {"class": PI, "linear": linear, "nonlinear": nonlinear}
    controller = forms.get(form) or control.interconnect([nonlinear], **signals)
    result = run(SITE, controller=controller, plant=Leaky if form == "class" else leaky_system(), **GIVEN)
    np.testing.assert_allclose(result["y_released"], by_hand(Leaky(None, np.zeros(2))), atol=1e-9)


def test_continuous_systems_have_their_inputs_held_over_a_step():
    def rates(t, x, u, params=None):  # the third state is a lag that the model does not have
        return np.array([u[0] - x[2] - np.tanh(x[0]), u[1] - u[3] - x[1] + np.sin(t / 90), u[2] - x[2]]) / 100

    names = NAMES | {"states": ["h_a", "h_b", "lag"]}
    plant = control.nlsys(rates, lambda t, x, u, params: x[:2], **names)
    lag = control.ss(-ONE / 60, ONE / 60, 0.2 * ONE, 0, inputs=["level_a", "h_b"], outputs=["pump_a", "pump_b"])
    result = run(SITE, steps=30, controller=lag, plant=plant, **GIVEN)
    x, filtered = np.zeros(3), np.zeros(2)
    for k in range(30):
        np.testing.assert_allclose(result["x"][k], x[:2], atol=1e-6)
        u, filtered = np.append(INFLOWS[k], 0.2 * filtered), filtered + (1 - np.exp(-1)) * (x[:2] - filtered)
        x = solve_ivp(rates, (60 * k, 60 * k + 60), x, "Radau", args=(u,), rtol=1e-9, atol=1e-11).y[:, -1]


def test_a_transfer_function_is_a_controller():
    tank = Network([[0.8]], [[1, -1]], [[1]], dt=60, inputs=["a", "pump"], states=["h"], controls="pump")
    gain = control.tf([0.3], [1], inputs="h", outputs="pump")
    result = run({}, model=tank, design="none", controller=gain, steps=20)
    np.testing.assert_allclose(result["u"][:, 1], 0.3 * result["x"][:, 0])


def test_a_linear_and_a_nonlinear_system_hold_lost_readings_alike():
    linear = pi_system()
    nonlinear = control.nlsys(
        lambda t, x, u, params: x + u,
        lambda t, x, u, params: -0.05 * x - 0.3 * u,
        **{"inputs": linear.input_labels, "outputs": linear.output_labels, "states": 2, "dt": 60},
    )
    first, second = (
        run(SITE, controller=one, settings={"imperfection.loss": 0.3}, **GIVEN) for one in (linear, nonlinear)
    )
    np.testing.assert_allclose(first["x"], second["x"], atol=1e-9, equal_nan=False)


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"controller": pi_system(inputs=["h_a", "hb"])}, "input of the controller 'hb'. Did you mean 'h_b'"),
        ({"controller": pi_system(inputs=["h_a", "b"])}, "cannot read 'b', which is private"),
        ({"controller": pi_system(inputs=["h_a", "error_level_b"])}, "controller.track"),
        ({"controller": pi_system(outputs=["pump_a", "u"])}, "outputs lack pump_b"),
        ({"controller": pi_system(dt=30)}, "controller is already discrete with step 30"),
        ({"controller": pi_system(dt=None)}, "neither continuous nor discrete"),
        ({"controller": control.frd([1, 2], [1, 2])}, "cannot be simulated"),
        ({"controller": 3}, "controller must be callable"),
        ({"plant": leaky_system(inputs=["a", "pump_a", "pump_b"])}, "inputs lack b"),
        ({"plant": leaky_system(inputs=["a", "b", "pump_a", "pump_c"])}, "input of the plant 'pump_c'"),
        ({"plant": leaky_system(states=2)}, "states lack h_a, h_b"),
        ({"plant": leaky_system(outputs=2)}, "outputs lack level_a, level_b"),
    ],
)
def test_a_system_that_cannot_be_wired_is_refused_by_name(parts, message, tmp_path):
    with pytest.raises(InputError, match=message):
        run(SITE, tmp_path / "out", **GIVEN, **parts)
    assert not (tmp_path / "out").exists()


def test_a_derivative_that_is_no_number_names_its_tick():
    plant = control.nlsys(lambda t, x, u, params: x * np.nan, None, **NAMES)
    with pytest.raises(InfeasibleError, match="plant: its derivative is not finite at tick 0"):
        run(SITE, plant=plant, **GIVEN)


class Witness:
    """Releases the mean of the outputs that it was fitted on."""

    name = "witness"

    def fit(self, record):
        self.mean = record.outputs[50:].mean(axis=0)

    def step(self, y, now):
        return self.mean


class Idle:
    def __init__(self, net):
        pass

    def step(self, k, measured, known, setpoint):
        return [0, 0]


class Full(Leaky):
    def outputs(self, u):
        return [70, 70]


def test_a_sanitizer_is_rehearsed_on_the_users_loop():
    """Without pumps the levels settle at 24 and 18 on the usual inflow, and the rehearsal's crowds add to that."""
    assert (run(SITE, sanitizer=Witness(), controller=Idle, **GIVEN)["y_released"] > 17).all()
    assert (run(SITE, sanitizer=Witness(), plant=Full, **GIVEN)["y_released"] == 70).all()
    assert (run(SITE, sanitizer=Witness(), **GIVEN)["y_released"] < 3).all()


class Counted(Full):
    ticks = 0

    def advance(self, u):
        super().advance(u)
        Counted.ticks += 1


class Rig(Counted):
    live = True


@pytest.mark.parametrize("why", ["no sanitizer", "the same object", "it says so", "real time"])
def test_a_plant_that_may_be_real_is_driven_by_the_run_alone(why, monkeypatch):
    monkeypatch.setattr(Counted, "ticks", 0)
    only = Counted(None, np.zeros(2))
    options = {
        "no sanitizer": {"plant": Counted},
        "the same object": {"plant": lambda net, x0: only, "sanitizer": Witness()},
        "it says so": {"plant": Rig, "sanitizer": Witness()},
        "real time": {"plant": Counted, "sanitizer": Witness(), "realtime": 1e-6},
    }[why]
    notes = run(SITE, steps=30, **GIVEN, **options).summary["notes"]
    assert Counted.ticks == 30
    assert any("rehearsal with the scenario's own plant" in note for note in notes) == (why != "no sanitizer")


def test_a_controller_that_lasts_for_the_run_only_still_runs_with_a_warning():
    class Scheduled(Idle):
        def step(self, k, measured, known, setpoint):
            return INFLOWS[k]

    result = run(SITE, sanitizer=Witness(), controller=Scheduled, **GIVEN)
    np.testing.assert_array_equal(result["u"][:, 2:], INFLOWS)
    assert any("controller failed in the rehearsal (IndexError" in caveat for caveat in result.conclusion.caveats)


def test_a_study_refuses_a_part_of_which_there_is_only_one():
    only = PI(None)
    with pytest.raises(InputError, match="controller= must make a new one"):
        compare(SITE, controller=lambda net: only, **GIVEN)


def test_the_scenarios_view_holds_with_a_controller_of_ones_own():
    options = {"sanitizer": "blank", "controller": PI, **GIVEN}
    blind, told = run(SITE, settings={"attack.view": "blind"}, **options), run(SITE, **options)
    assert blind.summary["attack"]["view"] == "blind"
    assert blind.skill == pytest.approx(attack(blind, view="blind").headline.skill.value)
    assert blind.skill < 0.05
    assert told.summary["attack"]["view"] == "controls"
    assert any("attackers got its commands" in caveat for caveat in told.conclusion.caveats)


OWN = {"classes": {"controller": PI, "plant": Leaky}, "systems": {"controller": pi_system(), "plant": leaky_system()}}


@pytest.fixture(scope="module")
def cluster():
    from distributed import LocalCluster

    with LocalCluster(n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as made:
        yield made


@pytest.mark.slow
@pytest.mark.parametrize("form", OWN)
def test_a_sweeps_cells_are_runs_of_the_users_loop_also_on_dask(form, cluster):
    site, options = SITE | {"attack": {"view": "blind"}}, GIVEN | OWN[form]
    grid = {"sanitizer": ["none", "coarsen"]}
    local = sweep(site, grid, seeds=[1], workers=1, **options)
    for cell in local.cells:
        alone = run(site, sanitizer=cell["sanitizer"], seed=1, **options)
        assert cell["skill"] == pytest.approx(alone.skill, abs=1e-7)
        assert cell["kept_level"] == pytest.approx(alone.kept["level"], abs=1e-7)
        assert cell["distortion_actual_level"] == pytest.approx(alone.summary["distortion"]["actual"]["rms"]["level"])
        assert "say nothing of your own plant" in cell["warnings"]
    assert sweep(site, grid, seeds=[1], scheduler=cluster.scheduler_address, **options).cells == local.cells


@pytest.mark.slow
def test_a_part_that_cannot_reach_a_worker_is_named_and_ends_no_worker(cluster, monkeypatch):
    nowhere = types.ModuleType("nowhere")
    exec("class Law: pass", vars(nowhere))
    monkeypatch.setitem(sys.modules, "nowhere", nowhere)
    for where in ({"scheduler": cluster.scheduler_address}, {"workers": 1}):
        (cell,) = sweep(SITE, {}, seeds=1, controller=nowhere.Law, **GIVEN, **where).cells
        assert "cannot load one of your own parts (ModuleNotFoundError: No module named 'nowhere')" in cell["error"]
        with pytest.raises(InputError, match="cannot be sent to a worker"):
            sweep(SITE, {}, seeds=1, controller=partial(PI, gain=threading.Lock()), **GIVEN, **where)


@pytest.mark.slow
def test_a_comparison_is_of_the_users_loop_and_so_is_its_twin():
    limited = SITE | {"controller": SITE["controller"] | {"limits": [0.0, 9.0]}}
    rows = compare(limited, quick=True, workers=1, controller=Idle, **GIVEN)
    found = {row["mechanism"]: row for row in rows}
    assert found["none"]["saturated_share"] == 1
    assert found["DP output"]["saturated_share"] == 1
    assert found["DP output"]["verdict"] == "DP, void"
    assert "attackers got its commands" in found["DP output"]["warnings"]
    mine = [score["skill"] for score in rows.scores if score["mechanism"] == "none"]
    assert max(mine) == found["none"]["skill"]


@pytest.mark.slow
def test_a_grid_sets_controllers_side_by_side_and_resumes_only_with_the_same_ones(tmp_path):
    def study(gain):
        grid = {"controller": [None, Idle, lambda net: PI(net, gain), pi_system(name="system")]}
        site = SITE | {"controller": SITE["controller"] | {"limits": [0.0, 9.0]}}
        return sweep(site, grid, tmp_path, seeds=1, workers=1, attack=False, **GIVEN)

    shares = {cell["controller"]: cell["saturated_share"] for cell in study(0.3).cells}
    assert list(shares) == ["built-in", "Idle", "lambda", "system"]
    assert shares["Idle"] == 1
    assert shares["lambda"] == shares["system"] < 1
    study(0.3)
    with pytest.raises(InputError, match="other files"):
        study(0.4)


def test_a_parts_fingerprint_follows_its_gains_wherever_they_stand():
    def scripted(gain):
        names = {"GAIN": gain, "__name__": "__main__"}
        exec("class Law:\n    def step(self, k, y, known, setpoint):\n        return [GAIN * v for v in y]", names)
        return names["Law"]

    def with_parameter(gain):
        system = leaky_system()
        system.params["leak"] = gain
        return system

    for make in (scripted, with_parameter, lambda gain: partial(PI, gain=gain), lambda gain: gain * pi_system()):
        same, again, other = (b"".join(behaviour(make(gain))) for gain in (1.0, 1.0, 2.0))
        assert same == again
        assert same != other


@pytest.mark.slow
@pytest.mark.parametrize("noise", [{"sanitizer.method": "noise", "sanitizer.level": 1}, {"design.noise_epsilon": 1}])
def test_a_process_never_hears_noise_that_can_be_replayed_without_a_warning(noise):
    def heard(**options):
        values = []

        def listen(env, bus):
            while True:
                values.append((yield bus.receive("release")).values)

        return values, run(SITE, steps=30, settings=noise, processes=[listen], **GIVEN, **options).summary

    replayed = run(SITE, steps=30, settings=noise, **GIVEN)["y_released"]
    values, summary = heard()
    assert summary["noise"] == "secret"
    assert not np.isclose(values, replayed, rtol=0, atol=1e-9).any()
    values, summary = heard(seed=0)
    np.testing.assert_array_equal(values, replayed)
    assert SEEDED in summary["warnings"]
