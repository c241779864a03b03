"""Both engines beside python-control, on loops that are first shown to give the same states."""

from __future__ import annotations

import tempfile
import time
from functools import partial
from typing import Any

import control
import numpy as np

from dynveil.scenarios import load_scenario, run
from dynveil.scenarios.runs.experiment import Experiment
from dynveil.scenarios.sites.build import build_site
from dynveil.sim.batch import probe, simulate

from timing import best, ratio

STEPS, LIMITS = 3000, (19.0, 35.0)


def saturated_loop(experiment: Experiment) -> Any:
    """The perturbed plant, its saturation and the controller, as interconnected python-control systems."""
    net, K, feedback = experiment.site.net, experiment.design.K, experiment.loop.controller
    assert feedback is not None and feedback.windup is not None
    n, law, windup, c = net.n, feedback.law, feedback.windup, experiment.loop.controls

    def asked(x: np.ndarray, u: np.ndarray) -> np.ndarray:
        return np.asarray(u + K[: net.p] @ np.concatenate([x, u]))

    def advance(t: float, x: np.ndarray, u: np.ndarray, params: Any) -> np.ndarray:
        applied = asked(x, u)
        applied[c] = np.clip(applied[c], *LIMITS)
        return np.asarray(net.A @ x + net.B @ applied)

    def decide(z: np.ndarray, signals: np.ndarray) -> np.ndarray:
        return np.asarray(law @ np.concatenate([signals[:n], z, signals[2 * n :]]))

    def integrate(t: float, z: np.ndarray, signals: np.ndarray, params: Any) -> np.ndarray:
        out = decide(z, signals)
        wanted = asked(signals[:n], np.concatenate([signals[n : 2 * n], out[:n], signals[2 * n : 2 * n + 1]]))[c]
        return np.asarray(out[n:] + windup @ (np.clip(wanted, *LIMITS) - wanted))

    outside = [*net.private, *net.known, *(f"r{i}" for i in range(n))]
    states = list(net.states)
    plant = control.nlsys(advance, None, states=n, inputs=list(net.inputs), outputs=states, dt=1)
    names = {"inputs": states + outside, "outputs": list(net.controls)}
    controller = control.nlsys(integrate, lambda t, z, u, params: decide(z, u)[:n], states=n, dt=1, **names)
    return control.interconnect([plant, controller], inplist=outside, outlist=states)


def per_step(zones: int) -> tuple[float, float]:
    """Ours is timed from the first flush to the last: the messages, the twin, the DP noise and both log files."""
    scenario = load_scenario("office", {"building.zones": zones, "steps": STEPS, "controller.limits": LIMITS})
    scenario = load_scenario(scenario, {"attack.enabled": False})
    experiment, ours = Experiment(build_site(scenario)), []
    system, rows = saturated_loop(experiment), np.delete(experiment.feed().take(STEPS), experiment.loop.controls, 1)
    start = np.append(experiment.site.x0, np.zeros(zones))
    peer = partial(control.input_output_response, system, np.arange(STEPS), rows.T, start)

    def logged() -> Any:
        marks: list[tuple[float, int]] = []
        with tempfile.TemporaryDirectory() as folder:
            result = run(scenario, folder, progress=lambda done, *_: marks.append((time.perf_counter(), done)))
            seconds, steps = np.subtract(marks[-1], marks[0])
            ours.append(seconds / steps)
            assert result.summary["saturated_share"]["perturbed"] > 0.1
            return result["x"]

    np.testing.assert_allclose(logged(), peer().outputs.T, atol=1e-8)
    theirs = best(logged, peer)[1] / STEPS
    return min(ours), theirs


def batch() -> None:
    base = load_scenario("office")
    experiment, sites = Experiment(build_site(base)), [build_site(load_scenario(base, {"seed": s})) for s in range(100)]
    rows = np.stack([experiment.feed(site.planned, site.scenario.seed).take(site.steps) for site in sites], axis=1)
    loop, x0 = experiment.loop, np.array([site.x0 for site in sites])
    system = control.ss(*probe(loop, np.arange(rows.shape[2]), everything=True), 1)

    def peer() -> list[Any]:
        starts = np.pad(x0, ((0, 0), (0, system.nstates - x0.shape[1])))
        return [control.forced_response(system, U=rows[:, s].T, X0=start).outputs for s, start in enumerate(starts)]

    np.testing.assert_allclose(np.hstack([part[:, 99] for part in simulate(loop, x0, rows)]), peer()[99].T, atol=1e-9)
    theirs, engine = best(peer, partial(simulate, loop, x0, rows), rounds=7)
    ratio("100 `forced_response` calls / batch engine, same inputs", theirs, engine, least=10)


if __name__ == "__main__":
    for zones, target in ((10, 1.07), (100, 1.06)):
        ratio(f"SimPy step with logging / `input_output_response`, {zones} zones", *per_step(zones), most=target)
    batch()
