"""The tables of docs/results.md that come from simulated runs.

python benchmarks/runs.py [TABLE ...]
"""

from __future__ import annotations

import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from dynveil.scenarios import load_scenario
from dynveil.scenarios.runs.parts import Parts
from dynveil.scenarios.studies.trial import Bench

from manual import figure, limited, on_all_cores, publish
from real_rooms import DATA

Row = dict[str, Any]
Settings = dict[str, Any]
ROBOD = {"occupancy.file": str(DATA / "occupancy" / "robod_counts.csv")}
YEAR = {"building.zones": 4, "steps": 96 * 364}
BARE = {"design.method": "none", "sanitizer.method": "none"}
RELEASES: dict[str, Settings] = {
    "raw": {},
    "`svd`": {"design.method": "svd"},
    "`sparse`": {"design.method": "sparse"},
    "`decouple`": {"design.method": "decouple"},
    "`decouple`, `hidden=2`": {"design.method": "decouple", "design.hidden": 2},
    "DP, epsilon 1": {"dp.epsilon": 1.0},
    "DP, epsilon 10": {"dp.epsilon": 10.0},
    "daily means": {"sanitizer.method": "coarsen", "sanitizer.period_hours": 24},
    "`noise`": {"sanitizer.method": "noise"},
    "`scrub`": {"sanitizer.method": "scrub"},
    "`phantom`": {"sanitizer.method": "phantom"},
    "`decouple` and `scrub`": {"design.method": "decouple", "sanitizer.method": "scrub"},
}
COLUMNS: dict[str, Callable[[Row], object]] = {
    "Verdict": lambda row: row["verdict"],
    "Skill": lambda row: limited({"value": row["skill"], "low": row["skill_low"], "high": row["skill_high"]}),
    "Outcome": lambda row: row["outcome"],
    "Exact": lambda row: f"{row['exact']:.0%}",
    "Kept, temperature": lambda row: figure(row["kept_temp"]),
    "Kept, power": lambda row: figure(row["kept_power"]),
    "Faults found": lambda row: row["faults_found"],
    "Distortion, K": lambda row: figure(row["distortion_actual_temp"]),
    "Discomfort, K h per zone": lambda row: figure(row["discomfort_per_zone"]),
    "Energy, kWh": lambda row: f"{row['energy_kwh']:,.0f}",
}
KEPT = ["Skill", "Outcome", "Kept, temperature", "Kept, power"]
COSTS = ["Discomfort, K h per zone", "Energy, kWh"]
USUAL = ["raw", "`svd`", "`decouple`", "DP, epsilon 1"]
SANITIZERS = ["daily means", "`noise`", "`scrub`", "`phantom`"]


def trial(name: str, settings: Settings) -> Row:
    """One row, as `compare` and `sweep` make it."""
    scenario, parts = load_scenario(name, BARE | settings), Parts()
    return Bench(parts.site(scenario, repeated=True)).trial(
        scenario, parts, "dp" if "dp.epsilon" in settings else "released"
    )


def listed(table: str, first: str, name: str, cases: dict[str, Settings], columns: list[str]) -> None:
    rows = on_all_cores(trial, [(name, settings) for settings in cases.values()])
    publish(
        table, [first, *columns], ([label, *(COLUMNS[one](row) for one in columns)] for label, row in zip(cases, rows))
    )


def compared(table: str, name: str, settings: Settings, releases: list[str], columns: list[str]) -> None:
    listed(table, "Release", name, {label: settings | RELEASES[label] for label in releases}, columns)


def flaws() -> None:
    cases = {
        "no other": {},
        "parameters 1% off": {"imperfection.mismatch": 0.01},
        "parameters 10% off": {"imperfection.mismatch": 0.1},
        "10% of counts off by one": {"imperfection.miscount": 0.1},
        "heat per person varies by 20%": {"imperfection.heat_variation": 0.2},
        "readings rounded to 0.1 K": {"imperfection.quantum": 0.1},
        "20% of messages lost": {"imperfection.loss": 0.2},
        "20% of messages late": {"imperfection.late": 0.2},
        "air saturates in about 30% of steps": {"controller.limits": [18, 35]},
    }
    sides = [
        {"design.method": method, "imperfection.sensor_noise": noise}
        for noise in (0, 0.05)
        for method in ("none", "decouple")
    ]
    jobs = [("office", case | side | {"seed": seed}) for case in cases.values() for side in sides for seed in range(2)]
    found = np.array([[row["skill"], row["kept_temp"]] for row in on_all_cores(trial, jobs)], dtype=float)
    means = found.reshape(len(cases), len(sides), -1, 2).mean(axis=2)
    header = ["Imperfection", "raw", "`decouple`", "raw, 0.05 K sensor noise", "`decouple`, 0.05 K sensor noise"]
    publish(
        "flaws", header, ([label, *(" / ".join(map(figure, pair)) for pair in row)] for label, row in zip(cases, means))
    )


def preview() -> None:
    base = ROBOD | {"dt": 900, "design.method": "decouple", "controller.kind": "mpc"}
    cases = [
        (label, limits, price)
        for label, limits in (("never met", [-100, 100]), ("18 to 35", [18, 35]))
        for price in (0, 5)
    ]
    jobs = [
        ("office", base | {"controller.limits": limits, "controller.price": price, "controller.preview": seen})
        for _, limits, price in cases
        for seen in ("known", "private")
    ]
    skills = np.reshape([row["skill"] for row in on_all_cores(trial, jobs)], (-1, 2))
    header = ["Limits", "Price", "Previews the known inputs", "Previews the counts too"]
    publish("preview", header, ([label, price, *map(figure, pair)] for (label, _, price), pair in zip(cases, skills)))


def seeds() -> None:
    cases = {str(seed): YEAR | RELEASES["`scrub`"] | {"seed": seed} for seed in range(1, 5)}
    listed("seeds", "Seed", "maintenance", cases, [*KEPT, "Faults found"])


TABLES: dict[str, Callable[[], None]] = {
    "year": lambda: compared("year", "maintenance", YEAR, [*USUAL, *SANITIZERS], [*KEPT, "Faults found"]),
    "seeds": seeds,
    "crowds": lambda: compared(
        "crowds", "maintenance", ROBOD, [*USUAL, *SANITIZERS, "`decouple` and `scrub`"], [*KEPT, "Faults found"]
    ),
    "exact": lambda: compared(
        "exact",
        "office",
        ROBOD,
        ["raw", "`svd`", "`sparse`", "`decouple`, `hidden=2`", "`decouple`", "DP, epsilon 1", "DP, epsilon 10"],
        ["Verdict", "Skill", "Exact", "Kept, temperature", "Distortion, K", "Energy, kWh"],
    ),
    "flaws": flaws,
    "energyplus": lambda: compared(
        "energyplus",
        "energyplus",
        ROBOD | {"energyplus.peak_people": [20, 15, 9, 15, 9]},
        USUAL + SANITIZERS,
        KEPT + COSTS,
    ),
    "preview": preview,
}

if __name__ == "__main__":
    for chosen in sys.argv[1:] or TABLES:
        TABLES[chosen]()
