"""Can a receiver do their job from the handed-over files of real rooms? Writes its tables in results.md.

The rule for faults is written out here again from the data sheet's words, and reads only those files' contents.
"""

from __future__ import annotations

import logging
from typing import Any

import numpy as np
import pandas as pd

from dynveil.privacy.guarantee.noising import weighed
from dynveil.privacy.guarantee.spells import Stillness
from dynveil.scenarios import protect
from dynveil.scenarios.guarantees.limits import RANGES, TYPICAL

import rooms
from manual import on_all_cores, publish
from real_rooms import DATA, KNOWN, VOLUMES, real_rooms

SEEDS = 8  # for each room
FAULTS = {
    "Damper stuck at 100": ("damper", lambda sound: 100.0),
    "Damper jammed at 40": ("damper", lambda sound: 40.0),
    "Dead CO2 sensor": ("co2", lambda sound: 0.0),
    "CO2 drifting by 400 ppm": ("co2", lambda sound: sound + np.linspace(0, 400, len(sound))),
    "Frozen temperature sensor": ("temp", lambda sound: sound.iloc[0]),
    "Room 3 K too warm": ("temp", lambda sound: sound + 3),
}


def room(name: str) -> tuple[pd.DataFrame, dict[str, Any]]:
    """The 28 days that have most readings. OU44 has a damper, and ROBOD a meter of plug load, rated at its peak."""
    log = real_rooms()[name].drop(columns="people")
    signals: dict[str, Any] = {
        "temp": {"kind": "temperature", "band": [21, 24]},
        "co2": {"kind": "co2", "band": [0, 800]},
    }
    if name.startswith("OU44"):
        table = pd.read_csv(DATA / "logs" / "ou44.csv", index_col=0, parse_dates=True)
        log["damper"], signals["damper"] = table[f"damper_{name[-3:]}"], {"kind": "percent", "band": [0, 95]}
    first = max(log.index.normalize().unique(), key=lambda day: len(log[day : day + pd.Timedelta("27D 23:59:00")]))
    log = log[first : first + pd.Timedelta("27D 23:59:00")].copy()
    if name.startswith("ROBOD"):
        table = pd.read_csv(DATA / "occupancy" / f"combined_Room{name[-1]}.csv", index_col=0, parse_dates=True)
        use = table.tz_localize(None).plug_load_energy.resample("15min").sum().reindex(log.index)
        log["kwh"], signals["kwh"] = use.cumsum(), {"kind": "meter", "most": float(np.ceil(4 * use.max()))}
    return log, {"known": KNOWN, "hide": {}, "rooms": {"room": {"volume": VOLUMES[name], "signals": signals}}}


def suspects(released: pd.DataFrame, answers: pd.DataFrame) -> set[str]:
    """By the data sheet's rule. Missing hours are left out: ROBOD truly lacks its weekends, and is flagged for it."""
    flags = answers[answers.question.isin(["hours_frozen", "hours_dead", "hours_out_of_range"]) & (answers.low > 72)]
    found = set(flags.signal)
    for name, most in (("temp", 1.5), ("co2", 150)):
        days = released[name].resample("D").mean().dropna()
        apart = days - days.median()
        if ((np.sign(apart).rolling(5).sum().abs() == 5) & (apart.rolling(5).mean().abs() > most)).any():
            found.add(name)
    return found


def truths(log: pd.DataFrame) -> dict[tuple[str, str], float]:
    found = {(name, "mean"): log[name].mean() for name in ("temp", "co2", "damper") if name in log}
    outside = {"temp": ~log.temp.between(21, 24), "co2": log.co2 > 800} | (
        {"damper": log.damper > 95} if "damper" in log else {}
    )
    found |= {(name, "hours_outside"): rows.sum() / 4 for name, rows in outside.items()}
    return found | ({("kwh", "total"): log.kwh.iloc[-1] - log.kwh.iloc[0]} if "kwh" in log else {})


def tried(name: str, seed: int) -> tuple[pd.DataFrame, dict[str, bool]]:
    logging.disable(logging.WARNING)
    log, plan = room(name)
    sound, days = protect(log, plan=plan, seed=seed), log.index.normalize()
    answers = sound.answers.assign(truth=lambda own: [truths(log).get(key) for key in zip(own.signal, own.question)])
    flagged = {"Sound": bool(suspects(sound.released, sound.answers))}
    first = np.random.default_rng(seed).integers(days.nunique() - 9)
    struck = days.isin(days.unique()[first : first + 10])
    for k in range(2):  # each log has a fault in each of its signals
        faults = {fault: own for fault, own in list(FAULTS.items())[k::2] if own[0] in log}
        faulty = log.copy()
        for signal, planted in faults.values():
            faulty.loc[struck, signal] = planted(log[signal][struck])
        found = protect(faulty, plan=plan, seed=1000 * (k + 1) + seed)
        flagged |= {fault: own[0] in suspects(found.released, found.answers) for fault, own in faults.items()}
    return answers.dropna(), flagged


def widths() -> None:
    """Prints what other widths than those of `spending.py` would do in simulated rooms, with no noise."""
    logs = pd.concat([rooms.room(kind, 28, 0) for kind in rooms.KINDS], axis=1)
    for name, kind, limit in (("temp", "temperature", 21), ("co2", "co2", 800)):
        values, (least, most), spread = logs[name].to_numpy(), RANGES[kind], TYPICAL[kind].spread
        for share in (0.2, 0.4, 0.8):
            still = Stillness(*(np.full(values.shape[1], one) for one in (least, most, share * spread)), 0.25)
            hours = max(still.add(*weighed(row, least, most)).max() for row in values)
            print(f"{name}, still within {share} spreads: a sound sensor has up to {hours:.0f} frozen hours")
        for share in (1.5, 3, 6):
            miscounted = np.clip(0.5 + (values - limit) / (share * spread), 0, 1) - (values > limit)
            print(f"{name}, a ramp of {share} spreads: up to {np.abs(miscounted.sum(axis=0)).max() / 4:.0f} hours off")


def main() -> None:
    results = on_all_cores(tried, [(name, seed) for seed, name in enumerate(list(VOLUMES) * SEEDS)])
    flagged = pd.DataFrame([own for _, own in results], dtype=float)[["Sound", *FAULTS]]
    publish(
        "faults",
        ["For ten days", "Flagged"],
        [[name, f"{own.sum():.0f} of {own.count()}"] for name, own in flagged.items()],
    )
    answers = pd.concat([own for own, _ in results])
    answers["error"] = (answers.value - answers.truth) / np.where(answers.question == "total", answers.truth / 100, 1)
    units, rows = {"hours_outside": "h", "total": "%", "temp": "K", "co2": "ppm", "damper": "points"}, []
    for (signal, question), own in answers.groupby(["signal", "question"]):
        error = f"{np.sqrt(np.mean(own.error**2)):.2g} {units.get(question) or units[signal]}"
        rows.append([f"{question} of {signal}", error, f"{own.truth.between(own.low, own.high).sum()} of {len(own)}"])
    publish("answers", ["Answer", "RMS error", "Interval holds the truth"], rows)


if __name__ == "__main__":
    widths()
    main()
