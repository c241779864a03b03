"""The answers of each period, as they go out."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...privacy.checks import Array
from ...privacy.clock import DAY, HOUR
from ...privacy.guarantee.tallies import MEAN, QUESTIONS, TOTAL, Steps, Tallies
from ...privacy.learn.series import rms_of
from ...privacy.noise import NoiseSource
from .channels import Channel
from .guarantee import Guarantee
from .limits import reach_of
from .spending import asked_of


class Answer(NamedTuple):
    """A row of answers.csv. The period goes from `start` up to `end`, and `low` to `high` is the 95% interval."""

    start: str
    end: str
    signal: str
    question: str
    value: float
    low: float
    high: float


def iso(seconds: float) -> str:
    """A local time, as in a release."""
    return str(np.datetime64(round(seconds), "s")).replace("T", " ")


class Answering:
    """Keeps the open period, which begins with the first step's day."""

    STATE = ("opened", "noised_sum", "noised_count", "centre")

    def __init__(self, guarantee: Guarantee) -> None:
        self.guarantee = guarantee
        self.tallies = Tallies(guarantee.questions, guarantee.dt / HOUR)
        self.opened, self.centre = np.array(np.nan), guarantee.usual
        self.noised_sum, self.noised_count = np.zeros(len(self.centre)), np.zeros(())

    def add(self, seconds: Array, steps: Steps, noised: Array) -> bool:
        """Some steps of one day. Gives whether they end their period."""
        if np.isnan(self.opened):
            self.opened = np.array(seconds[0])
        self.tallies.add(steps)
        cells = noised[~np.isnan(noised).all(axis=1)]
        if len(cells):
            self.noised_sum, self.noised_count = self.noised_sum + cells.sum(axis=0), self.noised_count + len(cells)
        days = (seconds[-1] + 1.000001 * self.guarantee.dt) // DAY - self.opened // DAY
        return bool(days >= self.guarantee.asked.period_days)

    def close(self, seconds: float, noise: NoiseSource) -> list[Answer]:
        """The answers of the period whose last step began at `seconds`."""
        guarantee, asked = self.guarantee, self.guarantee.questions
        doubt = np.full(len(self.centre), np.inf)
        if self.noised_count:  # a series that has no bound is too noisy to centre a mean
            seen = np.clip(self.noised_sum / self.noised_count, asked.least, asked.most)
            bounded = np.array([one.is_bounded for one in guarantee.channels])
            # The series has a stand-in in its gaps, and so may be off by as much as the signal strays.
            error = np.hypot(rms_of(guarantee.shaped.spreads) / np.sqrt(self.noised_count), guarantee.prior.spread)
            self.centre, doubt = np.where(bounded, seen, self.centre), np.where(bounded, error, doubt)
        found = self.tallies.closed(self.centre, doubt, noise)
        period = iso(float(self.opened)), iso(seconds + guarantee.dt)
        self.opened, self.noised_sum, self.noised_count = np.array(np.nan), 0 * self.noised_sum, np.zeros(())
        return [
            Answer(*period, one.name, question, *(float(f"{value:.5g}") for value in in_units(found, j, one, question)))
            for j, one in enumerate(guarantee.channels)
            for question in asked_of(one, guarantee.asked, reach_of(guarantee.hide, guarantee.dt), guarantee.dt)
        ]


def in_units(figures: Array, j: int, channel: Channel, question: str) -> Array:
    """One channel's figures for a question, as they go out."""
    row = QUESTIONS.index(question)
    return np.asarray(figures[..., row, j] * (channel.scale if row in (MEAN, TOTAL) else 1))
