"""Answers: sums over a period, worked out from the true readings and then noised.

Where a signal has no bound, a visit changes at most `reach` hours of readings. So it moves a count of hours by at most
`reach`, and a sum by at most `reach` times the range.

A bounded signal's trace lasts longer, and however faint it is, it could carry a reading over a sharp limit. So there,
readings near a limit count in part. A count with a ramp of width `w` moves by at most the envelope's area over `w`.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ..checks import Array
from ..noise import NoiseSource
from ..structure.linalg import nonzero
from .noising import GRID, Readings
from .spells import Repeats, Stillness

QUESTIONS = ("mean", "total", "hours_outside", "hours_frozen", "hours_missing", "hours_out_of_range", "hours_dead")
MEAN, TOTAL, OUTSIDE, FROZEN, MISSING, OUT_OF_RANGE, DEAD = range(len(QUESTIONS))
LEAST_CO2 = 350.0  # ppm. No air has less, so below it a sensor counts as dead: in part, and at 0 wholly.
WIDTH = float(ndtri(0.975))


@dataclass(frozen=True, eq=False)
class Questions:
    """`spreads` is the noise of each sum, with a row for each of the `QUESTIONS`, and NaN where it is not asked.

    `band` has a row of lower ends and one of upper ends. At its `resting` value, a channel does not count as frozen.
    For a bounded channel, `edge` is the width of the ramp at its band's ends, and `still` that of its `Stillness`.
    Both are 0 for the others. `blur` is the most that the ramp is expected to miscount, as a share of the hours.
    """

    spreads: Array
    band: Array
    resting: Array
    least: Array
    most: Array
    edge: Array
    still: Array
    blur: Array


def cost_of(levels: Array) -> Array:
    """Each channel's `mu` squared, from that of each question. A reading leaves one count of hours and enters one."""
    exclusive = np.sort(levels[[OUTSIDE, MISSING, OUT_OF_RANGE]], axis=0)
    return np.asarray(levels[[MEAN, TOTAL, FROZEN, DEAD]].sum(axis=0) + exclusive[1:].sum(axis=0))


class Steps(NamedTuple):
    """By step and channel: the `value`, what a meter `used`, and the shares of the sensors that are missing or wild."""

    value: Array
    readings: Readings
    used: Array
    missing: Array
    out_of_range: Array


class Tallies:
    """The sums of the open period."""

    STATE = ("sums", "weight", "hours")

    def __init__(self, questions: Questions, step_hours: float) -> None:
        self.questions, self.step_hours = questions, step_hours
        asked, bounded = ~np.isnan(questions.spreads[FROZEN]), questions.still > 0
        self._exact, self._near = np.flatnonzero(asked & ~bounded), np.flatnonzero(asked & bounded)
        self.repeats = Repeats(questions.resting[self._exact], step_hours)
        least, most, width = (part[self._near] for part in (questions.least, questions.most, questions.still))
        self.stillness = Stillness(least, most, width, step_hours)
        self._open()

    def _open(self) -> None:
        count = len(self.questions.least)
        self.sums, self.weight, self.hours = np.zeros((len(QUESTIONS), count)), np.zeros(count), np.zeros(())
        self.repeats.reset()
        self.stillness.reset()

    def add(self, steps: Steps) -> None:
        """The next steps of the period."""
        weight, weighted = steps.readings
        counted = {
            MEAN: weighted,
            OUTSIDE: self._outside(steps),
            MISSING: steps.missing,
            OUT_OF_RANGE: steps.out_of_range,
            DEAD: np.maximum(weight - weighted / LEAST_CO2, 0),
        }
        for question, shares in counted.items():
            self.sums[question] += shares.sum(axis=0) * self.step_hours
        self.sums[TOTAL] += steps.used.sum(axis=0)
        spells = np.zeros(weight.shape)
        if self._exact.size:
            spells[:, self._exact] = list(map(self.repeats.add, steps.value[:, self._exact]))
        if self._near.size:
            spells[:, self._near] = list(map(self.stillness.add, weight[:, self._near], weighted[:, self._near]))
        self.sums[FROZEN] = np.maximum(self.sums[FROZEN], spells.max(axis=0))
        self.weight = self.weight + weight.sum(axis=0) * self.step_hours
        self.hours = self.hours + len(weight) * self.step_hours

    def _outside(self, steps: Steps) -> Array:
        """The share of each step that counts as outside the band."""
        (low, high), edge, (weight, weighted) = self.questions.band, self.questions.edge, steps.readings
        mean = weighted / nonzero(weight)
        ramp = np.clip(0.5 + np.maximum(low - mean, mean - high) / nonzero(edge), 0, 1)
        return np.asarray(np.where(edge > 0, weight * ramp, (steps.value < low) | (steps.value > high)))

    def truth(self) -> Array:
        """What the answers would be without their noise."""
        mean = self.sums[MEAN] / np.where(self.weight > 0, self.weight, np.nan)
        return np.vstack([mean, self.sums[1:]])

    def closed(self, centre: Array, doubt: Array, noise: NoiseSource) -> Array:
        """The value, and the ends of its 95% interval, for each question and channel. A new period then opens.

        `centre` is a public guess of each mean. Only the sum of the differences from it is noised, so that the noise
        on the number of readings matters little. The value leans on the guess as far as the guess's standard error,
        its `doubt`, is the smaller one. That matters in a period of a few days.
        """
        asked, hours, spreads = self.questions, float(self.hours), self.questions.spreads
        sums = np.vstack([self.sums[MEAN] - centre * self.weight, self.sums[1:]])
        drawn = np.zeros(sums.shape)
        drawn[~np.isnan(spreads)] = noise.normal(int(np.sum(~np.isnan(spreads))))
        noised = np.round((sums / spreads + drawn) / GRID) * GRID * spreads
        ends = WIDTH * np.array([0, -1, 1])
        errors = spreads.copy()
        errors[OUTSIDE] = np.hypot(spreads[OUTSIDE], asked.blur * hours / WIDTH)
        possible = np.maximum(noised, 0)  # or noise far below 0 would give an interval of no width
        answers = np.maximum(possible + ends[:, None, None] * errors, 0)
        answers[:, OUTSIDE:] = np.minimum(answers[:, OUTSIDE:], hours)

        lost = noised[MISSING] + noised[OUT_OF_RANGE] + ends[:, None] * np.hypot(*spreads[[MISSING, OUT_OF_RANGE]])
        # Hours are taken as lost only as far as the noise cannot explain them.
        present, most, least = np.clip(hours - np.where(lost[1] > 0, lost, lost * [[0], [1], [1]]), 1e-9, hours)
        shifts = noised[MEAN] + ends[:, None] * spreads[MEAN]
        lowest, highest = (
            np.minimum(shifts[1] / most, shifts[1] / least),
            np.maximum(shifts[2] / most, shifts[2] / least),
        )
        counted = np.maximum(present, np.minimum(spreads[MISSING], hours))
        value = np.clip(shifts[0] / counted / (1 + (spreads[MEAN] / counted / doubt) ** 2), lowest, highest)
        answers[:, MEAN] = np.clip(centre + np.array([value, lowest, highest]), asked.least, asked.most)
        self._open()
        return np.asarray(answers)
