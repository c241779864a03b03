"""Limits on the true skill, from the skill that an attacker reached on a record of limited length.

A skill is the square of a correlation: that between what the attacker adds to the control guess, and what the control
misses. So the limits are Fisher's for a correlation. A bootstrap of the skill itself would not do, because an attacker
that has learnt nothing adds nothing, and its skill is then zero in every sample however short the record.
"""

from __future__ import annotations

import numpy as np
from scipy.special import ndtri

from ..checks import Array
from ..structure.linalg import nonzero
from .intervals import Estimate

TAIL = 0.025  # the chance that each limit may miss
WEIGHTS = 16  # what learning costs the attackers, as so many fitted weights. benchmarks/verdict.py shows the need.


def by_block(values: Array, starts: Array) -> Array:
    """As `[column, block, step]`. The last block's extra steps make a block of their own, and NaN counts as zero."""
    length = int(starts[1]) if len(starts) > 1 else len(values)
    padded = np.pad(np.nan_to_num(values), ((0, -len(values) % length), (0, 0)))
    return np.ascontiguousarray(padded.T).reshape(values.shape[1], -1, length)


def likeness(added: Array, missed: Array) -> Array:
    """For each column, the mean squared cosine between a day of one array and another day of the other.

    It is what shuffling whole days would give, in closed form. Its inverse is the number of independent values in a
    day. Both arrays are `by_block`.
    """
    products = (added @ missed.mT) ** 2
    first, second = np.sum(added**2, axis=2), np.sum(missed**2, axis=2)
    any_day = first.sum(axis=1) * second.sum(axis=1)
    sizes = any_day - np.sum(first * second, axis=1)
    other_days = products.sum(axis=(1, 2)) - np.trace(products, axis1=1, axis2=2)
    return np.where(sizes > 1e-9 * any_day, other_days / nonzero(sizes), 1)


def luck(added: Array, missed: Array) -> Array:
    """For each column, the variance of their correlation if they are unrelated.

    It is their `likeness` over the number of days that count. Empty days do not, and one busy day can outweigh all.
    Days that resemble their neighbours count for less (Bartlett, 1935), or any drift would pass for a leak.
    """
    first, second = np.sum(added**2, axis=2), np.sum(missed**2, axis=2)
    one_in = np.sum(first * second, axis=1) / nonzero(first.sum(axis=1) * second.sum(axis=1))
    alike = np.sum(_persistence(added) * _persistence(missed), axis=0)
    return np.asarray(likeness(added, missed) * one_in * np.maximum(1, 1 + 2 * alike))


def _persistence(days: Array) -> Array:
    """The correlation of each day with the next, the one after, and so on for a week."""
    products = [
        np.einsum("cds,cds->c", days[:, lag:], days[:, : days.shape[1] - lag]) for lag in range(min(8, days.shape[1]))
    ]
    return np.asarray(np.array(products)[1:] / nonzero(products[0]))


def with_learning(skill: Array | float, learning: Array | float) -> Array:
    """The skill that an attacker would reach with all the data it wants, where each weight costs it `learning`.

    A weight that is fitted on `n` independent values adds `1 / n` to the square error (Akaike, 1970).
    """
    return np.asarray((skill + WEIGHTS * learning) / (1 + WEIGHTS * learning))


def limits(skill: float, scoring: float, learning: float, tries: int = 1) -> Estimate:
    """`scoring` is the `luck` on the days that were scored, and `learning` that on the days that taught.

    The lower limit holds for the best of so many `tries`.
    """
    if np.isnan(skill):
        return Estimate(skill, skill, skill)
    centre, error = np.arctanh(np.sqrt(np.clip(skill, 0, 1 - 1e-12))), np.sqrt(scoring)
    low = np.tanh(centre + ndtri(TAIL / tries) * error)
    high = with_learning(np.tanh(centre - ndtri(TAIL) * error) ** 2, learning)
    return Estimate(skill, float(min(skill, low * abs(low) + min(skill, 0))), max(skill, float(high)))
