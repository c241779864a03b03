"""Reading a year of one-minute rows for 20 rooms, and ten times that, beside `pandas.read_csv`."""

import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from dynveil.scenarios.spec.occupancy import OccupancySpec
from dynveil.scenarios.tables.counts import read_counts
from dynveil.scenarios.tables.log import read_log

from timing import best, peak_gib, ratio, report

YEAR, ROOMS = 525_600, 20


def write(path: Path, years: int, stamp: str = "%Y-%m-%d %H:%M:%S", scale: float = 1, **form: str) -> None:
    """The same year of random values, under each year's times."""
    values = np.random.default_rng(0).poisson(3 / scale, (YEAR, ROOMS))
    frame = pd.DataFrame(values if scale == 1 else np.round(values * scale, 2), columns=[f"r{j}" for j in range(ROOMS)])
    header, *rows = frame.to_csv(index=False, lineterminator="\n", **form).splitlines(keepends=True)
    separator = form.get("sep", ",")
    days = pd.date_range("2015-01-01", periods=365 * years).strftime(stamp.split()[0])
    clocks = pd.date_range("2015-01-01", periods=1440, freq="min").strftime(stamp.split()[1]).tolist()
    with path.open("w") as file:
        file.write(f"time{separator}{header}")
        for k, day in enumerate(days):
            first = k % 365 * 1440
            file.writelines(f"{day} {clock}{separator}{row}" for clock, row in zip(clocks, rows[first : first + 1440]))


def counts(path: Path) -> None:
    read_counts(OccupancySpec(file=str(path)))


def peer(path: Path, **form: str) -> None:
    pd.read_csv(path, index_col=0, parse_dates=True, **form)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "table.csv"
        for years in map(int, sys.argv[1:] or (1, 10)):
            write(path, years)
            size = f"{years * YEAR:,} rows of {ROOMS} counts"
            ours, theirs = best(partial(counts, path), partial(peer, path), rounds=3 if years == 1 else 1)
            ratio(f"{size} / `pandas.read_csv`", ours, theirs, most=3)
            peaks = [peak_gib(partial(job, path)) for job in (counts, peer)]
            report(f"{size}, peak GiB", peaks[0], note=f"pandas {peaks[1]:.2f} GiB")
        german = {"sep": ";", "decimal": ","}
        write(path, 1, "%d.%m.%Y %H:%M", 0.01, **german)
        times = best(partial(read_log, path), partial(peer, path, date_format="%d.%m.%Y %H:%M", **german))
        ratio("A year's log with decimal commas and the day first / `pandas.read_csv` told so", *times, most=3)
