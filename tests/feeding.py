"""A small room for the tests of feeds, and its sanitizer."""

import io
import tempfile
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import scipy.signal

from dynveil.scenarios import protect

DAY = 24
LATER = "2025-02-17"  # the day after the fitted log
SIGNALS = {"temp": "temperature", "co2": "co2", "kwh": {"kind": "meter", "most": 10}}
PLAN = {"hide": {}, "rooms": {"hall": {"volume": 200, "signals": SIGNALS}}, "answers": {"period_days": 2}}


def room(days, seed=1, start=LATER):
    """Hourly. Meetings warm the room and raise its CO2, and a slow load moves its temperature and its meter."""
    rng, time = np.random.default_rng(seed), pd.date_range(start, periods=DAY * days, freq="h", name="time")
    people = rng.integers(0, 9, len(time)) * ((time.hour > 7) & (time.hour < 18)) * (rng.random(len(time)) < 0.7)
    load = scipy.signal.lfilter([0.3], [1, -0.95], rng.standard_normal(len(time)))
    table = {
        "people": people,
        "temp": (21 + scipy.signal.lfilter([0.25], [1, -0.5], people) + load).round(2),
        "co2": (420 + scipy.signal.lfilter([50], [1, -0.4], people) + rng.normal(0, 8, len(time))).round(),
        "kwh": (5000 + np.maximum(0, 3 + 0.5 * load).cumsum()).round(2),
    }
    return pd.DataFrame(table, time)


def fitted_log():
    return room(42, 0, "2025-01-06")


@cache
def sanitizer_text():
    with tempfile.TemporaryDirectory() as folder:
        protect(fitted_log(), "people", seed=0).save_sanitizer(Path(folder) / "sanitizer.json")
        return (Path(folder) / "sanitizer.json").read_text()


def frame_of(text):
    return pd.read_csv(io.StringIO(text), index_col=0, parse_dates=True)


class Site:
    """Calls `dynveil release` in a folder that holds the sanitizer."""

    def __init__(self, folder, cli, monkeypatch):
        self.folder, self.cli, self.monkeypatch = folder, cli, monkeypatch
        self.sanitizer, self.state = folder / "sanitizer.json", folder / "state"
        self.sanitizer.write_text(sanitizer_text())

    def call(self, rows, *flags, pipe=False):
        """Gives the status, the output and the messages. `rows` is a DataFrame or a text."""
        text = rows if isinstance(rows, str) else rows.to_csv()
        (self.folder / "new.csv").write_text(text)
        self.monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BufferedReader(io.BytesIO(text.encode()))))
        return self.cli("release", self.sanitizer, "-" if pipe else self.folder / "new.csv", *flags)

    def release(self, *batches, state="state", seed=None, pipe=False):
        """What goes out for these batches, one call each."""
        flags = ["--state", self.folder / state, *(["--seed", seed] if seed is not None else [])]
        outputs = [self.call(rows, *flags, pipe=pipe)[1] for rows in batches]
        return frame_of(outputs[0] + "".join(text.partition("\n")[2] for text in outputs[1:]))
