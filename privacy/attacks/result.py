"""The scores of several attackers on one release."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..checks import Array
from .attackers import informed
from .knowledge import Knowledge
from .scores import Score
from .share import variance_share

CONTROL = "control"
COVERED_SHARE = 0.9


@dataclass(frozen=True, eq=False)
class Attack:
    """`scores` has one entry per attacker and target, the control guess among them.

    `guesses` and `truth` have a column per target and cover the whole run; only steps from `scored_from`
    on are scored.
    """

    release: str
    view: str
    targets: tuple[str, ...]
    scores: tuple[Score, ...]
    guesses: dict[str, Array]
    truth: Array
    scored_from: int
    _knowledge: Knowledge
    _sensed: Callable[[], Knowledge]
    _weights: Array
    _released: Array

    @property
    def headline(self) -> Score:
        """The strongest attacker, on the target that fares worst."""
        real = [one for one in self.scores if one.attacker != CONTROL]
        return max(real, key=lambda one: np.nan_to_num(one.skill.value, nan=-np.inf))

    @cached_property
    def exact(self) -> dict[str, float]:
        """Per attacker, the share of all occupied steps, over all targets, that it counts exactly."""
        truth = self.truth[self.scored_from :]
        if not truth.any() or (truth % 1).any():
            return dict.fromkeys(self.guesses, np.nan)
        return {
            name: float((np.round(guess[self.scored_from :]) == truth)[truth != 0].mean())
            for name, guess in self.guesses.items()
        }

    @cached_property
    def variance_share(self) -> dict[str, float]:
        """The share of each target's prior variance that the linear model says the release leaves."""
        return dict(zip(self.targets, self._share(self._knowledge).tolist()))

    def _share(self, knowledge: Knowledge) -> Array:
        channel, _, picked = informed(knowledge, self._released)
        return variance_share(channel, self._weights @ np.eye(len(channel.A))[picked])

    def covered_mismatch(self) -> float:
        """The relative error in a cancelling gain at which the noise still leaves 90% of every variance.

        Only sensor noise and added noise count. Rounding and miscounts lie on grids, and can be taken out.
        """
        sensed = self._sensed()
        net, channel = sensed.network, sensed.channel
        inputs = net.index(self._knowledge.inputs)
        private = np.isin(inputs, net.index(net.private))
        B, D = np.pad(net.B[:, inputs], ((0, len(channel.A) - net.n), (0, 0))), net.H[:, inputs]

        def covered(error: float) -> bool:
            off = replace(channel, B=np.where(private, error * B, channel.B), D=np.where(private, error * D, channel.D))
            return bool(self._share(replace(sensed, channel=off)).min() >= COVERED_SHARE)

        low, high = 1e-4, 1.0
        if not covered(low):
            return 0.0
        for _ in range(9):
            middle = float(np.sqrt(low * high))
            low, high = (middle, high) if covered(middle) else (low, middle)
        return low

    def to_dict(self) -> dict[str, Any]:
        best = max((name for name in self.exact if name != CONTROL), key=self.exact.__getitem__)
        return {
            "release": self.release,
            "view": self.view,
            "scored_steps": [self.scored_from, len(self.truth)],
            "headline": asdict(self.headline),
            "exact": {"attacker": best, "share": self.exact[best], "control": self.exact[CONTROL]},
            "variance_share": self.variance_share,
            "scores": [asdict(one) for one in self.scores],
        }
