"""What the guarantee keeps of five real rooms, beside scrub and plain white noise. Writes its tables in results.md."""

from __future__ import annotations

import logging
from typing import Any

import numpy as np
import pandas as pd

from dynveil.privacy.guarantee.bound import noise_for
from dynveil.privacy.guarantee.effects import Spell
from dynveil.scenarios import learn, protect
from dynveil.scenarios.guarantees.limits import MEMORY

from manual import figure, on_all_cores, publish
from real_rooms import KNOWN, VOLUMES, real_rooms

SEEDS = range(3)
KINDS = {"temp": "temperature", "co2": "co2"}
OFFICE_HOURS = [0] * 8 + [2] * 10 + [0] * 6  # air changes. A supposition: the rooms' real schedules are not known.


def plan_of(volume: float, signals: list[str], **room: Any) -> dict[str, Any]:
    own = {"volume": volume, "signals": {name: KINDS[name] for name in signals}, **room}
    return {"known": KNOWN, "hide": {}, "rooms": {"room": own}}


def kept(log: pd.DataFrame, plan: dict[str, Any]) -> list[float]:
    return np.mean([list(protect(log, plan=plan, seed=seed).kept.values()) for seed in SEEDS], axis=0).tolist()


def white(log: pd.DataFrame, plan: dict[str, Any]) -> list[float]:
    """The same bound and the same share for the series, split equally, with white noise and no smoother."""
    found = protect(log, plan=plan, seed=0)
    guarantee, utility = found._fitted.guarantee, found.summary["utility"]
    mu = guarantee.mu * (guarantee.spent[0] / len(guarantee.channels)) ** 0.5
    spreads = [noise_for(one.envelope, guarantee.cell, 0).max() / mu for one in guarantee.channels]
    return [1 - (spread / utility["blank_error"][name]) ** 2 for name, spread in zip(guarantee.names, spreads)]


def aligned(name: str) -> pd.DataFrame:
    """ROBOD's counts run 8 hours behind its signals, which `assess` reports. Here they have been put right."""
    log = real_rooms()[name]
    return log.assign(people=log.people.shift(freq="-8h")) if name.startswith("ROBOD") else log


def doubled(log: pd.DataFrame, volume: float) -> dict[str, Any]:
    """A plan that states twice the average person's effect on all days, for all hours. Nothing makes that safe."""
    log, plan = log.asfreq("15min"), plan_of(volume, list(KINDS))
    seconds = (log.index - pd.Timestamp(0)).total_seconds().to_numpy()
    spell = Spell(seconds, log.people.to_numpy(), log[KNOWN].to_numpy(), 900)
    for name, kind in KINDS.items():
        found = spell.effect(log[name].to_numpy(), longest=MEMORY[kind])
        effect = {"rise": 2 * found.rise, "hours": found.memory}
        plan["rooms"]["room"]["signals"][name] = {"kind": kind, "effect": effect}
    return plan


def room_row(name: str) -> list[float]:
    """The effect is learnt on the first half of the days, and scored on the second."""
    logging.disable(logging.WARNING)
    log, volume, both = aligned(name), VOLUMES[name], list(KINDS)
    days = log.index.normalize()
    is_earlier = days < days.unique()[len(days.unique()) // 2]
    plans = (plan_of(volume, both, count="people", scheduled=scheduled) for scheduled in (False, True))
    careful, scheduled = (learn(log[is_earlier], plan) for plan in plans)
    return [
        *kept(log, plan_of(volume, ["temp"])),
        *kept(log, plan_of(volume, both)),
        *kept(log, plan_of(volume, both, ventilation=OFFICE_HOURS)),
        *kept(log[~is_earlier], careful),
        *kept(log[~is_earlier], scheduled),
        *kept(log, doubled(log, volume)),
        *white(log, plan_of(volume, both)),
        *protect(log, "people", both, KNOWN, seed=0).kept.values(),
    ]


def main() -> None:
    rows = np.array(on_all_cores(room_row, [(name,) for name in VOLUMES]), dtype=float)
    header = ["Room", "Temperature alone", "By volume", "With ventilation", "Learnt", "Learnt, `scheduled`"]
    table = [
        [name, figure(row[0]), *(", ".join(map(figure, pair)) for pair in row[1:].reshape(-1, 2))]
        for name, row in zip([*VOLUMES, "Mean"], [*rows, np.nanmean(rows, axis=0)])
    ]
    publish("guarantee", [*header, "Stated: twice the average", "White noise", "`scrub`"], table)


if __name__ == "__main__":
    main()
