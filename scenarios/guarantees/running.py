"""The guarantee on a feed, a step at a time."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ...privacy.checks import Array
from ...privacy.guarantee.noising import Noising, Readings
from ...privacy.guarantee.tracking import Tracking
from ...privacy.noise import NoiseSource
from .answering import Answer, Answering
from .gauge import Gauge
from .guarantee import Guarantee


class Stepped(NamedTuple):
    """The `released` row, the `noised` one that it was made from, and the `answers` of a period that it closes."""

    released: Array
    noised: Array
    answers: list[Answer]


class Running:
    """A guarantee on a stream. Every step must be given, in order, with NaN for what did not come."""

    def __init__(self, guarantee: Guarantee) -> None:
        self.guarantee, self.forms = guarantee, guarantee.forms()
        self.gauge, self.answering = Gauge(guarantee.channels, guarantee.signals, guarantee.dt), Answering(guarantee)
        self._parts: dict[str, Any] = {"gauge": self.gauge, "answering": self.answering}
        tallies = self.answering.tallies
        self._parts |= {"tallies": tallies, "repeats": tallies.repeats, "stillness": tallies.stillness}
        if guarantee.names:
            assert guarantee.model, "a stream needs the model that protect learns"
            self.noising, self.tracking = (
                Noising(guarantee.shaped),
                Tracking(guarantee.shaped, guarantee.prior, guarantee.model),
            )
            self._parts |= {"noising": self.noising, "tracking": self.tracking, "forms": self.forms}

    def step(self, seconds: float, signals: Array, known: Array, noise: NoiseSource) -> Stepped:
        """`seconds` is the step's local time since 1970."""
        steps, released, noised = self.gauge.read(signals[None]), np.zeros(0), np.zeros(0)
        if self.guarantee.names:
            noised = self.noising.step(seconds, Readings(*(part[0] for part in steps.readings)), noise)
            estimate = self.tracking.step(seconds, noised, known) * self.guarantee.scales
            released = self.forms.outward(estimate[None], np.zeros(len(estimate), dtype=bool))[0]
        closes = self.answering.add(np.array([seconds]), steps, noised[None])
        return Stepped(released, noised, self.answering.close(seconds, noise) if closes else [])

    def state(self) -> dict[str, Array]:
        """All that `restore` needs to go on. It holds sums of the true readings."""
        return {
            f"{name}.{key.lstrip('_')}": np.array(getattr(part, key))
            for name, part in self._parts.items()
            for key in part.STATE
        }

    def restore(self, state: Mapping[str, Array]) -> None:
        """Go on from a `state`."""
        for name, part in self._parts.items():
            for key in part.STATE:
                setattr(part, key, np.array(state[f"{name}.{key.lstrip('_')}"]))
