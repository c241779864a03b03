"""The last stage of the aggregator: secret noise, then the sanitizer."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..privacy import Sanitizer
from ..privacy.checks import Array
from ..privacy.dp.mechanisms import Noise
from ..privacy.noise import NoiseSource, Secret
from ..privacy.sanitize.protocol import Now, stepped
from .loop import Loop

LOGGED = ("y_raw", "y_noised")  # beside the release, where there is a sanitizer


@dataclass
class Outlet:
    """`calendar` gives each step's time of day and weekday. `secret` is DP noise that no seed may reproduce."""

    loop: Loop
    calendar: Iterator[tuple[int, int]]
    noise: NoiseSource
    sanitizer: Sanitizer | None = None
    secret: Noise | None = None

    def release(self, y: Array, counts: Array, row: Array) -> tuple[Array, ...]:
        """The release, and after it what is `LOGGED`. Of the row, only the known inputs and set-points are read."""
        if self.secret:
            y = Secret().added(y, self.secret.output, self.secret.distribution)
        if self.sanitizer is None:
            return (y,)
        known = np.concatenate([row[self.loop.known], row[self.loop.layout.setpoint]])
        released, exposed = stepped(self.sanitizer, y, Now(*next(self.calendar), known, counts, self.noise))
        return released, y, exposed
