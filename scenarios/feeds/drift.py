"""Warns when the data leave the range that a sanitizer was fitted on. It changes nothing that goes out."""

from __future__ import annotations

from collections.abc import Callable
from typing import ClassVar

import numpy as np

from ...privacy.checks import Array
from ...privacy.clock import DAY
from ...privacy.learn.memory import Remembering
from ..logs.fitted import Watch


class Drift(Remembering):
    """`names` are those of the watched values. Each is warned of once by a process."""

    MEMORY: ClassVar = {"level": "level"}

    def __init__(self, watch: Watch, names: list[str], dt: float, say: Callable[[str], object]) -> None:
        self.watch, self.names, self.weight, self.say = watch, names, min(1, dt / DAY), say
        self.level, self._warned = watch.centre.copy(), set[str]()

    def add(self, values: Array, stamp: str) -> None:
        self.level += np.nan_to_num(values - self.level) * self.weight
        for j in np.flatnonzero((self.level < self.watch.low) | (self.level > self.watch.high)):
            if self.names[j] not in self._warned:
                self._warned.add(self.names[j])
                self.say(
                    f"Warning: at {stamp}, {self.names[j]} has drifted from what the sanitizer was fitted on. "
                    "The budget may no longer hold; run dynveil protect on newer data."
                )
