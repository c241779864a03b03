"""Answers: sums over a period, worked out from the true readings and then noised.

A visit changes at most `reach` hours of readings. So it moves a count of hours by at most `reach`, and a sum by at most
`reach` times the range, or by the area of its envelope where it has one.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ..checks import Array
from ..noise import NoiseSource
from .noising import GRID, Readings

QUESTIONS = ("mean", "total", "hours_outside", "hours_frozen", "hours_missing", "hours_out_of_range")
MEAN, TOTAL, OUTSIDE, FROZEN, MISSING, OUT_OF_RANGE = range(len(QUESTIONS))
BREAK = 0.25  # what an hour at another value takes off a frozen spell. A visit moves the spell by `1 + BREAK` times.
WIDTH = float(ndtri(0.975))


@dataclass(frozen=True, eq=False)
class Questions:
    """`spreads` is the noise of each sum, with a row for each of the `QUESTIONS`, and NaN where it is not asked.

    `band` has a row of lower ends and one of upper ends. At its `resting` value, a channel does not count as frozen.
    """

    spreads: Array
    band: Array
    resting: Array
    least: Array
    most: Array


def cost_of(levels: Array) -> Array:
    """Each channel's `mu` squared, from that of each question. A reading leaves one count of hours and enters one."""
    exclusive = np.sort(levels[[OUTSIDE, MISSING, OUT_OF_RANGE]], axis=0)
    return np.asarray(levels[[MEAN, TOTAL, FROZEN]].sum(axis=0) + exclusive[1:].sum(axis=0))


class Step(NamedTuple):
    """For each channel: its `value`, what a meter `used`, and the shares of its sensors that are missing or wild."""

    value: Array
    readings: Readings
    used: Array
    missing: Array
    out_of_range: Array


class Tallies:
    """The sums of the open period."""

    STATE = ("sums", "weight", "hours", "values", "spells")

    def __init__(self, questions: Questions, step_hours: float) -> None:
        self.questions, self.step_hours = questions, step_hours
        self._open()

    def _open(self) -> None:
        count = len(self.questions.least)
        self.sums, self.weight, self.hours = np.zeros((len(QUESTIONS), count)), np.zeros(count), np.zeros(())
        self.values, self.spells = np.zeros((2, count, 1))

    def add(self, step: Step) -> None:
        low, high = self.questions.band
        outside = ((step.value < low) | (step.value > high)) & (step.missing + step.out_of_range < 1)
        counted = {
            MEAN: step.readings.weighted,
            OUTSIDE: outside,
            MISSING: step.missing,
            OUT_OF_RANGE: step.out_of_range,
        }
        for question, share in counted.items():
            self.sums[question] += share * self.step_hours
        self.sums[TOTAL] += step.used
        self.sums[FROZEN] = np.maximum(self.sums[FROZEN], self._longest_spell(step.value))
        self.weight, self.hours = self.weight + step.readings.weight * self.step_hours, self.hours + self.step_hours

    def _longest_spell(self, value: Array) -> Array:
        """Of those that end now: its hours at one value, less `BREAK` times its hours at others (Kadane's sum)."""
        same = (self.values == value[:, None]) & (self.spells > 0)
        lost = BREAK * self.step_hours * ~np.isnan(value)[:, None]
        self.spells = np.where(same, self.spells + self.step_hours, np.maximum(self.spells - lost, 0))
        new = np.flatnonzero(~same.any(axis=1) & ~np.isnan(value) & (value != self.questions.resting))
        if (self.spells[new] > 0).all(axis=1).any():
            self.values, self.spells = (np.pad(part, ((0, 0), (0, 1))) for part in (self.values, self.spells))
        free = self.spells[new].argmin(axis=1)
        self.values[new, free], self.spells[new, free] = value[new], self.step_hours
        return np.asarray(self.spells.max(axis=1))

    def truth(self) -> Array:
        """What the answers would be without their noise."""
        mean = self.sums[MEAN] / np.where(self.weight > 0, self.weight, np.nan)
        return np.vstack([mean, self.sums[1:]])

    def closed(self, centre: Array, noise: NoiseSource) -> Array:
        """The value, and the ends of its 95% interval, for each question and channel. A new period then opens.

        `centre` is a public guess of each mean. Only the sum of the differences from it is noised, so that the noise
        on the number of readings matters little.
        """
        asked, hours, spreads = self.questions, float(self.hours), self.questions.spreads
        sums = np.vstack([self.sums[MEAN] - centre * self.weight, self.sums[1:]])
        drawn = np.zeros(sums.shape)
        drawn[~np.isnan(spreads)] = noise.normal(int(np.sum(~np.isnan(spreads))))
        noised = np.round((sums / spreads + drawn) / GRID) * GRID * spreads
        ends = WIDTH * np.array([0, -1, 1])
        answers = np.maximum(noised + ends[:, None, None] * spreads, 0)
        answers[:, OUTSIDE:] = np.minimum(answers[:, OUTSIDE:], hours)

        lost = noised[MISSING] + noised[OUT_OF_RANGE] + ends[:, None] * np.hypot(*spreads[[MISSING, OUT_OF_RANGE]])
        # Hours are taken as lost only as far as the noise cannot explain them.
        present, most, least = np.clip(hours - np.where(lost[1] > 0, lost, lost * [[0], [1], [1]]), 1e-9, hours)
        shifts = noised[MEAN] + ends[:, None] * spreads[MEAN]
        lowest, highest = (
            np.minimum(shifts[1] / most, shifts[1] / least),
            np.maximum(shifts[2] / most, shifts[2] / least),
        )
        value = shifts[0] / np.maximum(present, np.minimum(spreads[MISSING], hours))
        answers[:, MEAN] = np.clip(centre + np.array([value, lowest, highest]), asked.least, asked.most)
        self._open()
        return np.asarray(answers)
