"""Moves a series as little as it takes to agree with its answers. It uses nothing but those two."""

from __future__ import annotations

import numpy as np
from scipy.optimize import brentq

from ...privacy.checks import Array
from ...privacy.clock import HOUR
from .answering import Answer
from .whole import Whole

STRETCHES = sorted(2.0 ** (np.arange(-48, 49) / 12), key=lambda factor: abs(np.log(factor)))


def agreed(series: Array, whole: Whole, fixed: Array) -> Array:
    """`series` has the columns and units of `whole.estimate`. Those in the mask `fixed` stay as they are.

    Each period gets a mean or total within its answer's interval. It is then stretched about that mean, until its hours
    outside the band lie in theirs.
    """
    guarantee, out = whole.guarantee, series.copy()
    places = {one.name: j for j, one in enumerate(guarantee.channels)}
    for answer, rows in zip(whole.answers, whole.periods):
        j = places[answer.signal]
        channel, scale, seen = guarantee.channels[j], guarantee.scales[j], ~np.isnan(out[rows, j])
        if fixed[j] or not seen.any():
            continue
        values, ends = out[rows, j][seen], (scale * guarantee.questions.least[j], scale * guarantee.questions.most[j])
        if answer.question in ("mean", "total"):
            # Without a bound, the series is far noisier than the answer, which is then taken at its word.
            low, high = (answer.low, answer.high) if channel.is_bounded else (answer.value, answer.value)
            steps = len(seen) if answer.question == "total" else 1
            values = _with_mean(values, np.clip(values.mean(), low / steps, high / steps), ends)
        elif answer.question == "hours_outside":
            values = _with_hours(values, answer, scale * np.array(channel.signal.band), ends, guarantee.dt / HOUR)
        out[rows, j][seen] = values
    return out


def _with_mean(values: Array, mean: float, ends: tuple[float, float]) -> Array:
    """Shifted, and held between the `ends`."""
    mean = float(np.clip(mean, *ends))
    if np.isclose(values.mean(), mean, rtol=0, atol=1e-9 * (ends[1] - ends[0])) and ends[0] <= values.min():
        return values
    if mean in ends:
        return np.full(len(values), mean)
    shift = brentq(
        lambda shift: np.clip(values + shift, *ends).mean() - mean, ends[0] - values.max(), ends[1] - values.min()
    )
    return np.asarray(np.clip(values + shift, *ends))


def _with_hours(values: Array, answer: Answer, band: Array, ends: tuple[float, float], step_hours: float) -> Array:
    mean = values.mean()
    for factor in STRETCHES:
        stretched = _with_mean(mean + factor * (values - mean), mean, ends)
        if answer.low <= step_hours * np.count_nonzero((stretched < band[0]) | (stretched > band[1])) <= answer.high:
            return stretched
    return values
