"""Plots of a log show its own dates."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...privacy.checks import Array
from ...privacy.evaluate.result import Attack
from ...privacy.showing import time_axis
from ..tables.log import Log


def time_axis_of(ax: Any, log: Log, rows: Array) -> Array:
    """Sets up the horizontal axis, and gives the rows' places on it."""
    if not log.dated:
        time, unit = time_axis(rows, log.dt)
        ax.set_xlabel(f"Time ({unit})")
        return time
    from matplotlib import dates

    locator = dates.AutoDateLocator(minticks=3, maxticks=9)  # type: ignore[no-untyped-call]
    ax.xaxis.set(major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
    ax.set_xlabel("")
    return np.asarray(dates.date2num((log.seconds + log.offset)[rows].astype("M8[s]")))  # type: ignore[no-untyped-call]


def dated_attack(ax: Any, attack: Attack, log: Log, rows: Array) -> Any:
    """The attack's own plot, where its record has these `rows` of the log."""
    return attack.plot(ax, times=lambda shown: time_axis_of(ax, log, rows[shown]))
