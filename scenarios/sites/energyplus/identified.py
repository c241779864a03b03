"""The linear model of an EnergyPlus building: found by experiment, and kept on disk."""

from __future__ import annotations

import json
import os
import sys
import tempfile
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import scipy.linalg

from ....privacy import InputError, Network
from ....privacy.checks import Array
from ....privacy.clock import DAY
from ....privacy.identify import identify
from ....privacy.identify.record import FEWEST_DAYS
from .facility import KNOWN, Facility
from .plant import EnergyPlusPlant

FORMAT_VERSION = 2  # of the cache; raise it when the experiment or the fit changes
CACHE_VARIABLE = "DYNVEIL_CACHE"
LONGEST_HOLD = 8  # steps for which the experiment keeps an input at one level
SWING = 2.0  # K either way, of the supply air
WATTS_PER_PERSON = 100.0


@dataclass(frozen=True, eq=False)
class Identified:
    """`supply` is each zone's heat per kelvin of supply air in W/K, and `start` the state at tick 0.

    `errors` gives, for each state, the RMS error of the predicted response to the experiment six hours ahead
    on held-out days ("model"), beside that of "persistence" and the daily "profile".
    """

    zones: tuple[str, ...]
    network: Network
    supply: Array
    start: Array
    errors: dict[str, dict[str, float]]


def identified(facility: Facility) -> Identified:
    """The building's model, from the cache if it is there. Processes that race each write the same file whole."""
    file = cache_folder() / f"energyplus-{FORMAT_VERSION}-{facility.key}.json"
    with suppress(OSError, ValueError, KeyError, TypeError):
        return _assembled(facility, json.loads(file.read_text()))
    found = _experiment(facility)
    with suppress(OSError):  # without a cache, the model is only found again next time
        file.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=file.parent) as scratch:
            (draft := Path(scratch) / file.name).write_text(json.dumps(found))
            draft.replace(file)
    return _assembled(facility, found)


def cache_folder() -> Path:
    if chosen := os.environ.get(CACHE_VARIABLE):
        return Path(chosen)
    usual = {"darwin": "~/Library/Caches", "win32": os.environ.get("LOCALAPPDATA")}.get(sys.platform)
    return Path(os.path.expanduser(usual or os.environ.get("XDG_CACHE_HOME") or "~/.cache")) / "dynveil"


def _experiment(facility: Facility) -> dict[str, Any]:
    """Run the building twice under the same weather: once at rest, and once with every input shaken.

    The difference is the response to the inputs alone, free of the weather and of the file's schedules, and
    gives `A` and the inputs' gains. What these leave unexplained in the run at rest gives the weather's gains.
    """
    n, per_day = len(facility.zones), round(DAY / facility.dt)
    days = facility.weather.covered(facility.dates(facility.spec.identify_days * per_day))
    if days < FEWEST_DAYS:
        facility.known(FEWEST_DAYS * per_day)  # raises, and names the first day that is missing
    steps = days * per_day
    known = facility.known(steps)
    with EnergyPlusPlant(facility, facility.reach) as resting, EnergyPlusPlant(facility, facility.reach) as shaken:
        supply, start = resting.supply, resting.state()
        watts = SWING * supply / 2  # so that people and loads each move a zone half as far as its supply air
        size = np.concatenate([watts / WATTS_PER_PERSON, np.full(n, SWING), watts])
        level = np.concatenate([size[:n], start[:n] - 2 * SWING, np.zeros(n)])
        rest = np.hstack([np.tile(level, (steps, 1)), known])
        change = size * _levels(steps, 3 * n)
        x = resting.play(rest)
        response = shaken.play(rest + np.pad(change, ((0, 0), (0, len(KNOWN))))) - x

    # Temperatures answer every input. CO2 answers only the people, and moves no temperature.
    blocks, B = [], np.zeros((len(start), 3 * n))
    errors: dict[str, dict[str, float]] = {}
    for first, causes in [(0, 3 * n), (n, n)][: 1 + facility.spec.co2]:
        names, day = facility.states[first : first + n], np.arange(steps) // per_day
        fit = identify(response[:, first : first + n], change[:, :causes], day, dt=facility.dt, states=names)
        blocks.append(fit.network.A)
        B[first : first + n, :causes] = fit.network.B[:, :causes]
        errors |= {name: {by: float(rms[-1, i]) for by, rms in fit.errors.items()} for i, name in enumerate(names)}
    A = scipy.linalg.block_diag(*blocks)
    if np.linalg.eigvals(A).real.min() < -0.9:
        raise InputError(
            f"with {facility.spec.air_changes:g} air changes an hour and steps of {facility.dt:g} s, the zones' "
            "temperatures swing from step to step; lower energyplus.air_changes or dt"
        )
    unexplained = x[1:] - x[:-1] @ A.T - level @ B.T
    weather = np.linalg.lstsq(known[:-1], unexplained)[0].T
    weather[n:] = np.outer(unexplained[:, n:].mean(axis=0), np.eye(len(KNOWN))[-1])
    arrays = {"A": A, "B": np.hstack([B, weather]), "supply": supply, "start": start}
    return {"format_version": FORMAT_VERSION, "errors": errors} | {key: one.tolist() for key, one in arrays.items()}


def _levels(steps: int, count: int) -> Array:
    """Independent random levels between -1 and 1, each kept for a random few steps. Always the same ones."""
    rng = np.random.default_rng(0)
    holds = rng.integers(1, LONGEST_HOLD + 1, (count, steps))
    return np.column_stack([np.repeat(rng.uniform(-1, 1, steps), hold)[:steps] for hold in holds])


def _assembled(facility: Facility, found: dict[str, Any]) -> Identified:
    """The outputs are not fitted: they are the states, and the supply air's heat, exactly."""
    n, size = len(facility.zones), len(facility.states)
    supply, start = np.array(found["supply"], dtype=float), np.array(found["start"], dtype=float)
    if supply.shape != (n,) or start.shape != (size,):
        raise InputError("the cached model is of another building")
    heat = np.diag(supply) / 1000
    C = np.vstack([np.eye(n, size), -heat @ np.eye(n, size), np.eye(size)[n:]])
    D = np.zeros((len(C), len(facility.inputs)))
    D[n : 2 * n, n : 2 * n] = heat
    agents = {
        zone: {"states": list(range(i, size, n)), "inputs": [i, n + i], "outputs": list(range(i, len(C), n))}
        for i, zone in enumerate(facility.zones)
    }
    commands = facility.named("Ts")
    signals: dict[str, Any] = {"states": facility.states, "inputs": facility.inputs, "outputs": facility.outputs}
    signals |= {"controls": commands, "actuated": commands, "known": KNOWN, "disturbances": facility.named("load")}
    network = Network(found["A"], found["B"], C, D, dt=facility.dt, agents=agents, **signals)
    return Identified(facility.zones, network, supply, start, found["errors"])
