"""The plain rule by which a receiver finds faults in the handed-over files, and faults to try it on."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from ...privacy.checks import Array
from ...privacy.learn.series import day_starts
from ..spec.plan import Signal
from .answering import Answer
from .limits import degree_of

FAULT_DAYS = 10
FLAGS = ("hours_frozen", "hours_dead", "hours_missing", "hours_out_of_range")
FLAGGED_HOURS = 72.0  # longer than a weekend, over which a sound room may stand still
RUN_DAYS = 5
SHIFTS = {"temperature": 1.5, "co2": 150.0}  # half of the planted warmth, and of the drift over its last five days
SERIES_RULE = (
    f"A temperature or CO2 is suspect if, for {RUN_DAYS} days in a row, its daily means all lie on one side of their "
    f"median in that period, and on average more than {SHIFTS['temperature']:g} K or {SHIFTS['co2']:g} ppm from it."
)
RULE = (
    f"a signal is suspect in a period if the low end of its {', '.join(FLAGS[:-1])} or {FLAGS[-1]} is above "
    f"{FLAGGED_HOURS:g}. {SERIES_RULE}"
)


class Fault(NamedTuple):
    """It can strike a signal of one of the `kinds`. `planted` gives its readings from the sound ones."""

    name: str
    kinds: tuple[str, ...]
    planted: Callable[[Array, Signal], Array]


FAULTS = (
    Fault(
        "stuck open",
        ("percent", "switch"),
        lambda sound, signal: 0 * sound + max(signal.values or [signal.most or 100]),
    ),
    Fault("jammed part-way", ("percent",), lambda sound, signal: 0 * sound + 0.4 * (signal.most or 100)),
    Fault("dead sensor", ("co2", "temperature"), lambda sound, signal: 0 * sound),
    Fault("frozen sensor", ("temperature", "co2"), lambda sound, signal: 0 * sound + sound[~np.isnan(sound)][0]),
    Fault("drifting by 400 ppm", ("co2",), lambda sound, signal: sound + np.linspace(0, 400, len(sound))),
    Fault("3 K too warm", ("temperature",), lambda sound, signal: sound + 3 * degree_of(signal)),
)


def flagged_by(answers: Iterable[Answer]) -> list[str]:
    """The questions that make one signal suspect in one period."""
    return [one.question for one in answers if one.question in FLAGS and one.low > FLAGGED_HOURS]


def shifted_on(series: Array, days: Array, signal: Signal) -> int | None:
    """The day that ends the first suspect run in one period of a released series. Empty days are skipped."""
    seen = ~np.isnan(series)
    starts = day_starts(days[seen])
    if signal.kind not in SHIFTS or len(starts) < RUN_DAYS:
        return None
    means = np.add.reduceat(series[seen], starts) / np.diff(starts, append=seen.sum())
    runs = np.lib.stride_tricks.sliding_window_view(means - np.median(means), RUN_DAYS)
    one_side = np.abs(np.sign(runs).sum(axis=1)) == RUN_DAYS
    suspect = one_side & (np.abs(runs.mean(axis=1)) > SHIFTS[signal.kind] * degree_of(signal))
    return int(days[seen][starts][RUN_DAYS - 1 + suspect.argmax()]) if suspect.any() else None
