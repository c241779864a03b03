"""The public logs in ../shared/data (or DYNVEIL_DATA), each as one room at 15-minute steps."""

from __future__ import annotations

import os
from pathlib import Path

import pandas as pd

DATA = Path(os.environ.get("DYNVEIL_DATA", Path(__file__).resolve().parents[2] / "shared" / "data"))
SIGNALS, KNOWN = ["temp", "co2"], ["outdoor", "sun"]
VOLUMES = {"OU44 508": 486, "OU44 511": 486, "ROBOD 1": 486, "ROBOD 2": 220, "ROBOD 3": 413}  # m³, working values


def _room(table: pd.DataFrame, *titles: str) -> pd.DataFrame:
    room = table[list(titles)].set_axis(["people", *SIGNALS, *KNOWN], axis=1).rename_axis("time")
    return room.resample("15min").mean().dropna()


def idlab() -> pd.DataFrame:
    """An office with CO2 and presence alone. It is for reporting, and has chosen nothing."""
    table = pd.read_parquet(DATA / "logs" / "idlab" / "200.009.parquet").set_axis(["co2", "people"], axis=1)
    return table.tz_localize(None).rename_axis("time").astype(float).resample("10min").mean().dropna()


def real_rooms() -> dict[str, pd.DataFrame]:
    """Each has the columns `people`, `SIGNALS` and `KNOWN`, in local time."""
    rooms = {}
    ou44 = pd.read_csv(DATA / "logs" / "ou44.csv", index_col=0, parse_dates=True)
    for room in ("508", "511"):
        rooms[f"OU44 {room}"] = _room(ou44, f"people_{room}", f"temp_{room}", f"co2_{room}", *KNOWN)
    for room in "123":
        table = pd.read_csv(DATA / "occupancy" / f"combined_Room{room}.csv", index_col=0, parse_dates=True)
        titles = ("occupant_count", "air_temperature", "indoor_co2", "dry_bulb_temp")
        rooms[f"ROBOD {room}"] = _room(table.tz_localize(None), *titles, "global_horizontal_solar_radiation")
    b4b = pd.read_csv(DATA / "logs" / "b4b" / "b4b_preprocess_properties.csv")
    b4b.index = pd.to_datetime(b4b.timestamp.str[:19])
    for room, table in b4b.groupby("id"):
        titles = ("CO2-meter-SCD4x_occupancy__p", "bms_temp_in__degC", "bms_co2__ppm", "temp_out__degC", "ghi__W_m_2")
        rooms[f"B4B {room}"] = _room(table, *titles)
    return rooms
