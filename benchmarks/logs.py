"""`protect` against `assess` on a month of one room, and both on ten times the rows."""

from __future__ import annotations

from functools import partial

import pandas as pd

from dynveil.scenarios import assess, protect, run

from timing import best, ratio

MONTH = 30 * 96
ROLES = {"private": "people", "signals": ["temp", "power"]}


def log_of(steps: int) -> pd.DataFrame:
    """The raw release of one busy room of `maintenance`, with its head counts."""
    settings = {"building.zones": 1, "occupancy.people_per_zone": 16, "disturbances.faults": 0}
    frame = run("maintenance", sanitizer="none", steps=steps, settings=settings).to_frame()
    table = {"people": frame["u", "V_zone1"], **{one: frame["y_released", f"{one}_zone1"] for one in ROLES["signals"]}}
    return pd.DataFrame(table).set_axis(pd.date_range("2024-01-01", periods=steps, freq="15min", name="time"))


if __name__ == "__main__":
    long = log_of(10 * MONTH)
    assess(long[-MONTH:], **ROLES)  # loads the libraries
    seconds = {}
    for name, job in (("assess", assess), ("protect", protect)):
        # Guesses are remembered from call to call, so each round has a month of its own.
        months = (long[first : first + MONTH] for first in range(0, 3 * MONTH, MONTH))
        month = min(best(partial(job, one, **ROLES), rounds=1)[0] for one in months)
        seconds[name] = month
        ratio(f"`{name}` on ten months / on one", *best(partial(job, long, **ROLES), rounds=1), month, most=12)
    ratio("`protect` / `assess`, on a month of one room", seconds["protect"], seconds["assess"], most=5)
