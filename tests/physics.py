"""Rooms from first principles, and the true level of a visit under a guarantee. The rooms owe nothing to dynveil."""

from dataclasses import replace

import numpy as np
import pandas as pd

from dynveil.privacy.guarantee.bound import slots_of
from dynveil.privacy.guarantee.noising import Noising, Readings, weighed
from dynveil.privacy.guarantee.tallies import MEAN, Tallies
from dynveil.privacy.noise import Seeded
from dynveil.scenarios.guarantees.gauge import Gauge
from dynveil.scenarios.guarantees.guarantee import Guarantee
from dynveil.scenarios.logs.guarding import read_declared
from dynveil.scenarios.spec.plan import load_plan

MONDAY = pd.Timestamp("2025-01-06")
DAY = 96


def index_of(steps, minutes=15):
    return pd.date_range(MONDAY, periods=steps, freq=f"{minutes}min", name="time")


def rooms(people, volumes, changes, *, door=0.0, watts=120.0, breath=0.0052, thermostat=0.0, following=0.0):
    """Temperature and CO2 of rooms in a row, each with air and walls, in steps of a minute and means over fifteen.

    `people` and the air `changes` an hour have a row per step and a column per room. `door` is the m³ an hour that
    neighbours swap. A `thermostat` cools by so many W/K per m³, up to 10 W per m³. `following` adds up to so many air
    changes as the CO2 goes from 600 to 900 ppm.
    """
    volumes = np.array(volumes, dtype=float)
    area = 2 * volumes / 3 + 12 * np.sqrt(volumes / 3)  # floor, ceiling and walls of a square room 3 m high
    air, walls, co2 = np.zeros((3, len(volumes)))
    swap = np.diag(np.ones(len(volumes) - 1), 1)
    swap = door / 3600 * (swap + swap.T - np.diag((swap + swap.T).sum(axis=1)))
    out = np.zeros((2, *people.shape))
    for k, (here, asked) in enumerate(zip(people, np.broadcast_to(changes, people.shape))):
        for _ in range(15):
            flow = (asked + following * np.clip((co2 - 180) / 300, 0, 1)) * volumes / 3600
            stored, cooled = 2.5 * area * (air - walls), np.clip(thermostat * air, -10, 10) * volumes
            heat = 0.6 * watts * here - stored - cooled + 1206 * (swap @ air - flow * air)
            air, walls = (
                air + 60 * heat / (3 * 1206 * volumes),
                walls + 60 * (stored + 0.4 * watts * here - 0.2 * area * walls) / (6e4 * area),
            )
            co2 = co2 + 60 * (1000 * breath * here - flow * co2 + swap @ co2) / volumes
            out[:, k] += np.array([air, co2]) / 15
    names = [f"{kind}_{j}" for kind in ("temp", "co2") for j in range(len(volumes))]
    return pd.DataFrame(np.hstack([21 + out[0], 420 + out[1]]), index_of(len(people)), names)


def sensed(log, seed):
    """As sensors read it, in rooms that drift. The same `seed` gives the same drift and errors."""
    rng, count = np.random.default_rng(seed), log.shape[1] // 2
    drift = 0.05 * rng.standard_normal((len(log), count)).cumsum(axis=0)
    errors = np.hstack([drift + rng.normal(0, 0.02, drift.shape), rng.normal(0, 5, drift.shape)])
    return (log + errors).round({name: 1 if name.startswith("temp") else 0 for name in log})


def plan_of(volumes, **room):
    return {
        "hide": {},
        "rooms": {
            f"{j}": {"volume": float(volume), "signals": {f"temp_{j}": "temperature", f"co2_{j}": "co2"}, **room}
            for j, volume in enumerate(volumes)
        },
    }


def guarantee_of(log, plan):
    read = read_declared(log, {"private": (), "signals": (), "known": (), "controls": ()}, None, {}, load_plan(plan))
    return Guarantee.of(read.plan, read.signals, read.log.dt, read.log.row_step)


class Silence:
    def normal(self, count):
        return np.zeros(count)


def in_spreads(guarantee, log):
    """All that the guarantee adds noise to, in units of that noise, for a log with no gaps and one period."""
    gauge, tallies = (
        Gauge(guarantee.channels, guarantee.signals, guarantee.dt),
        Tallies(guarantee.questions, guarantee.dt / 3600),
    )
    noising, found = guarantee.names and Noising(guarantee.shaped), []
    seconds = (log.index - pd.Timestamp(0)).total_seconds()
    steps = gauge.read(log[list(guarantee.signals)].to_numpy(dtype=float))
    tallies.add(steps)
    for now, *readings in zip(seconds, *steps.readings) if noising else ():
        spreads = noising.shaped.spreads[slots_of(now, guarantee.cell)]
        found.append(noising.step(now, Readings(*readings), Silence()) / spreads)
    tallies.sums[MEAN] -= guarantee.usual * tallies.weight
    return np.nan_to_num(np.vstack([*found, tallies.sums / guarantee.questions.spreads]))


def true_level(guarantee, without, with_visit):
    """The `mu` of telling two logs apart."""
    return float(np.linalg.norm(in_spreads(guarantee, with_visit) - in_spreads(guarantee, without)))


def visit(rng, steps, count, hours=4):
    """One person, in one piece or several and in one room or several, at any time but the last day."""
    people, pieces = np.zeros((steps, count)), int(rng.choice([1, 1, 2, 4]))
    first = rng.integers(0, steps - DAY - 8 * hours)
    for _ in range(pieces):
        people[first : first + 4 * hours // pieces, rng.integers(count)] = 1
        first += 4 * hours // pieces + rng.integers(0, 4)
    return people


class Halved(Seeded):
    def normal(self, count):
        return super().normal(count) / 2


def best_accuracy(source, pairs):
    """Of the likelihood-ratio test on so many `pairs` of releases, whose noise comes from a `source`.

    The visitor is the largest that the plan allows, and the test knows all but the noise.
    """
    steps = np.arange(2 * DAY)
    without = pd.DataFrame({"temp_0": 22 + np.sin(steps / 15)}, index_of(len(steps)))
    here = pd.Series(1.0 * ((steps >= 20) & (steps < 36)))
    trace = 4 * 150 * 3600 / (5 * 1206 * 500) * here.ewm(alpha=1 - np.exp(-1 / 16), adjust=False).mean().to_numpy()
    room = {"volume": 500, "signals": {"temp_0": "temperature"}}
    guarantee = guarantee_of(without, {"hide": {}, "rooms": {"0": room}, "answers": {"questions": []}})
    has_visit = np.arange(2 * pairs) % 2
    logs = without.to_numpy() + np.outer(trace, has_visit)

    one, noise = guarantee.shaped, source(np.random.default_rng(0))
    each = {key: np.repeat(getattr(one, key), 2 * pairs) for key in ("spans", "usual")}
    noising = Noising(replace(one, **each))
    seconds = (without.index - pd.Timestamp(0)).total_seconds()
    noised = np.array([noising.step(now, weighed(row, 0, 45), noise) for now, row in zip(seconds, logs)])
    means = [in_spreads(guarantee, log)[: len(without), 0] for log in (without, without + trace[:, None])]
    scores = (means[1] - means[0]) @ (noised / one.spreads[0] - (means[0] + means[1])[:, None] / 2)
    return float(np.mean((scores > 0) == has_visit))
