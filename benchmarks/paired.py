"""The guarantee, checked from below. Two runs that differ by one visit give its true trace, and so its true `mu`.

It writes its tables in results.md, and fails if a visit passes the bound.
"""

from __future__ import annotations

import logging
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dynveil.privacy.noise import Seeded
from dynveil.scenarios import load_scenario
from dynveil.scenarios.runs.parts import Parts
from dynveil.scenarios.runs.visits import Visits
from dynveil.scenarios.sites.energyplus import Facility, play
from dynveil.scenarios.spec.energyplus import EnergyPlusSpec

from manual import figure, on_all_cores, publish

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from physics import DAY, Halved, best_accuracy, guarantee_of, index_of, plan_of, rooms, sensed, true_level, visit

VISITS, STEPS = 10, 3 * DAY  # for each seed
PHANTOM = {"sanitizer.method": "phantom", "sanitizer.rehearsal_days": 4, "steps": STEPS}
OFFICES = PHANTOM | {"building.zones": 3, "disturbances.faults": 0}
VOLUMES = [60, 150, 500]  # m³
AIRED = [0.1] * 7 + [2.0] * 12 + [0.1] * 5
SMALL_OFFICE = [456, 346, 205, 346, 205]  # m³, of the zones as EnergyPlus reports them
SUPPLY = 21.5  # °C


def in_a_run(name: str, settings: dict[str, Any], seed: int) -> list[float]:
    """Each visit's true `mu` over the bound, under the simulator's `phantom`. The seed draws the plant too."""
    scenario, rng = load_scenario(name, settings | {"seed": seed}), np.random.default_rng(seed)
    rehearsal = Parts().rehearsal(scenario, Parts().site(scenario))
    phantom, zones = rehearsal.sanitizer, len(rehearsal.experiment.site.net.private)
    traces = Visits(rehearsal.experiment).traces([visit(rng, STEPS, zones) for _ in range(VISITS)])
    return [phantom.level_of(trace) / phantom.mu for trace in traces]


def in_a_log(simulate: Callable[[np.ndarray], pd.DataFrame], plan: dict[str, Any], seed: int) -> list[float]:
    """The same under the guarantee of `protect`, with its answers. `simulate` takes the further people."""
    rng, count = np.random.default_rng(seed), len(plan["rooms"])
    without = sensed(simulate(np.zeros((STEPS, count))), seed)
    guarantee = guarantee_of(without, plan)
    logs = (sensed(simulate(visit(rng, STEPS, count)), seed) for _ in range(VISITS))
    return [true_level(guarantee, without, log) / guarantee.mu for log in logs]


def switching(seed: int) -> list[float]:
    """Each room's fan starts and stops at random hours, on top of the least ventilation that the plan states."""
    boost = np.random.default_rng(seed).choice([0, 0, 4], (STEPS // 4, len(VOLUMES))).repeat(4, axis=0)
    changes = np.tile(AIRED, STEPS // DAY).repeat(4)[:, None] + boost
    simulate = partial(rooms, volumes=VOLUMES, changes=changes, door=30)
    return in_a_log(simulate, plan_of(VOLUMES, ventilation=AIRED), seed)


def following(seed: int) -> list[float]:
    """Others come and go, the air follows the CO2, and a thermostat cools until it saturates."""
    hours = np.arange(STEPS // 4)[:, None] % 24
    others = np.random.default_rng(seed).integers(0, [2, 8, 40], (len(hours), 3)) * ((hours >= 8) & (hours < 18))

    def simulate(people: np.ndarray) -> pd.DataFrame:
        return rooms(others.repeat(4, axis=0) + people, VOLUMES, 0.15, door=30, thermostat=3, following=4)

    return in_a_log(simulate, plan_of(VOLUMES), seed)


def still_office(seed: int) -> list[float]:
    """The DOE small office with next to no supply air and no controller, bounded by its volumes alone."""
    facility = Facility.of(EnergyPlusSpec(co2=True, air_changes=0.1))
    count = len(facility.zones)

    def simulate(people: np.ndarray) -> pd.DataFrame:
        inputs = np.hstack([people, np.full(people.shape, SUPPLY), 0 * people, facility.known(STEPS)])
        names = [f"{kind}_{j}" for kind in ("temp", "co2") for j in range(count)]
        return pd.DataFrame(play(facility, inputs)[0], index_of(STEPS), names)

    return in_a_log(simulate, plan_of(SMALL_OFFICE), seed)


CASES: dict[str, tuple[Callable[[int], list[float]], int]] = {  # with their numbers of seeds
    "A run, parameters 10% off": (partial(in_a_run, "maintenance", OFFICES | {"controller.limits": None}), 5),
    "The same, with air that saturates": (
        partial(in_a_run, "maintenance", OFFICES | {"controller.limits": [20, 23]}),
        5,
    ),
    "The same, under MPC": (partial(in_a_run, "maintenance", OFFICES | {"controller.kind": "mpc"}), 3),
    "A run on EnergyPlus": (partial(in_a_run, "energyplus", PHANTOM), 2),
    "A log, with ventilation that switches": (switching, 4),
    "A log, with crowds, a thermostat and air that follows CO2": (following, 3),
    "A log of EnergyPlus with still air": (still_office, 2),
}


def ratios(case: str, seed: int) -> list[float]:
    logging.disable(logging.WARNING)
    return CASES[case][0](seed)


def main() -> int:
    jobs = [(case, seed) for case, (_, seeds) in CASES.items() for seed in range(seeds)]
    found: dict[str, list[float]] = {}
    for (case, _), own in zip(jobs, on_all_cores(ratios, jobs)):
        found.setdefault(case, []).extend(own)
    found["All"] = [ratio for own in found.values() for ratio in own]
    rows = [
        [case, len(own), figure(np.median(own)), figure(max(own)), sum(ratio > 1 for ratio in own)]
        for case, own in found.items()
    ]
    publish("paired", ["Pairs of", "Number", "True mu over the bound, median", "Largest", "Over the bound"], rows)
    sources = {"As it is": Seeded, "Halved": Halved}
    publish(
        "best test",
        ["Noise", "Accuracy"],
        [[name, f"{best_accuracy(one, 10_000):.3f}"] for name, one in sources.items()],
    )
    return int(max(found["All"]) > 1)


if __name__ == "__main__":
    sys.exit(main())
