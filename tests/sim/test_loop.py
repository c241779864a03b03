import control
import numpy as np
import pytest
import simpy

from dynveil.privacy import InfeasibleError, InputError
from dynveil.scenarios import load_scenario, run, run_batch
from dynveil.scenarios.runs.experiment import Experiment
from dynveil.scenarios.sites.build import build_site
from dynveil.sim import Bus, processes
from dynveil.sim.loop import LinearPlant

from helpers import SMALL, assert_obeys_the_paper

FLAWS = {"imperfection.miscount": 0.1, "imperfection.heat_variation": 0.2, "design.noise_epsilon": 5}
SIGNALS = ("x", "u", "u_applied", "y_released")


@pytest.mark.parametrize("method", ["none", "svd", "l2", "sparse", "l0-sdp", "l2-sdp", "decouple"])
def test_every_method_obeys_the_papers_equations(method):
    assert_obeys_the_paper(run("office", method=method, settings=SMALL))


@pytest.mark.parametrize(("scenario", "method"), [("paper", "svd"), ("office", "decouple")])
def test_the_loop_agrees_with_python_control(scenario, method):
    settings = SMALL | {"design.method": method}
    ours, site = run(scenario, settings=settings), build_site(load_scenario(scenario, settings))
    net, law, n = site.net.perturbed(ours["K"]), ours["law"], 3
    x, own = [f"x{i}" for i in range(n)], len(ours["law_start"])
    setpoints, inputs = [f"r{i}" for i in range(n)], list(net.inputs)
    outputs = np.vstack([np.eye(n), net.G]), np.vstack([np.zeros((n, net.p)), net.H])
    plant = control.ss(net.A, net.B, *outputs, 900, inputs=inputs, outputs=[*x, *net.released])
    reads = np.delete(law, np.s_[n : n + own], axis=1)
    names = {"inputs": [*x, *net.known, *setpoints], "outputs": list(net.controls)}
    controller = control.ss(law[n:, n : n + own], reads[n:], law[:n, n : n + own], reads[:n], 900, **names)
    outside = [*net.private, *net.known]
    closed = control.interconnect([plant, controller], inplist=outside + setpoints, outlist=[*x, *net.released])
    drive = np.hstack([ours["u"][:, net.index(outside)], ours["setpoint"]])
    theirs = control.forced_response(closed, U=drive.T, X0=np.append(ours["x"][0], ours["law_start"]))
    np.testing.assert_allclose(np.hstack([ours["x"], ours["y_released"]]), theirs.outputs.T, rtol=0, atol=1e-9)


def test_a_seed_fixes_every_array_and_a_longer_run_starts_the_same():
    settings = SMALL | FLAWS | {"imperfection.loss": 0.1}
    first, again, other = (run("metered", settings=settings, seed=seed) for seed in (3, 3, 4))
    for key, value in first.arrays.items():
        np.testing.assert_array_equal(value, again[key])
    assert not np.array_equal(first["u"], other["u"])
    longer = run("metered", settings=settings | {"steps": 300}, seed=3)
    np.testing.assert_array_equal(longer["y_released"][:120], first["y_released"])


@pytest.mark.parametrize(
    ("scenario", "settings"),
    [("office", SMALL), ("paper", SMALL), ("grid", {"steps": 120}), ("metered", SMALL | FLAWS)],
    ids=["office", "paper", "grid", "metered"],
)
def test_the_batch_engine_matches_the_simpy_loop(scenario, settings):
    batch = run_batch(load_scenario(scenario, settings), [5, 1, 2])
    for i, seed in enumerate([5, 1, 2]):
        one = run(scenario, settings=settings, seed=seed)
        for key in SIGNALS:
            np.testing.assert_allclose(batch[key][i], one[key], rtol=0, atol=1e-9)


def test_the_batch_engine_refuses_message_faults():
    with pytest.raises(InputError, match="no messages"):
        run_batch(load_scenario("office", {"imperfection.loss": 0.1}), [0])


def test_the_twin_is_the_run_without_a_design():
    perturbed, bare = (run("office", method=method, settings=SMALL) for method in ("svd", "none"))
    np.testing.assert_allclose(perturbed["y_baseline"], bare["y_released"], atol=1e-10)
    assert np.abs(perturbed["y_released"] - bare["y_released"]).max() > 0.1


def test_agents_receive_over_exactly_the_links_that_the_design_counts():
    experiment = Experiment(build_site(load_scenario("office", SMALL | {"design.method": "svd"})))
    bus = Bus(simpy.Environment(), experiment.loop, experiment.faults, 0, experiment.resting)
    senders = [set(bus.holder[processes.Duties.of(bus, experiment.loop, i).needs]) for i in range(3)]
    assert sum(len(heard & {0, 1, 2} - {i}) for i, heard in enumerate(senders)) == experiment.design.links > 0


def test_the_requester_gets_each_release_in_order_and_cannot_change_the_log():
    seen = []

    def requester(k, y):
        seen.append((k, y.copy(), y.base))
        y[:] = 0

    result = run("office", settings=SMALL, requester=requester)
    assert [k for k, *_ in seen] == list(range(120)) and all(base is None for *_, base in seen)
    np.testing.assert_array_equal([y for _, y, _ in seen], result["y_released"])


def test_a_users_plant_and_occupancy_are_asked_once_per_tick_in_order():
    calls = []

    class Source:
        def at(self, k):
            calls.append(k)
            return [k % 3, 0, 1]

    class Plant(LinearPlant):
        def advance(self, u):
            calls.append("advance")
            super().advance(u)

    result = run("office", settings=SMALL, occupancy=Source(), plant=Plant)
    assert calls == [call for k in range(120) for call in (k, "advance")]
    np.testing.assert_array_equal(result["u"][:, 0], np.arange(120) % 3)
    assert_obeys_the_paper(result)


@pytest.mark.parametrize(("command", "message"), [([1, 2], "tick 0 has shape"), ([1, np.nan, 2], "command at tick 0")])
def test_a_bad_command_is_named_with_its_tick(command, message):
    class Controller:
        def __init__(self, net):
            pass

        def step(self, *signals):
            return command

    with pytest.raises(InputError, match=message):
        run("office", settings=SMALL, controller=Controller)


def test_a_loop_that_blows_up_says_so():
    class Controller:
        def __init__(self, net):
            pass

        def step(self, k, measured, known, setpoint):
            return 200 * measured

    with pytest.raises(InfeasibleError, match="unstable"):
        run("office", settings=SMALL, controller=Controller)
