"""The sanitizer `phantom` in a closed loop: an average of the outputs, noise that hides a visit, and a smoother."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ..checks import Array
from ..guarantee.bound import pole_of
from ..guarantee.budget import SPANS, shares_of
from ..learn.forecast import RunningForecast
from ..learn.regression import Filter
from ..learn.series import recursed
from ..structure.linalg import nonzero
from .protocol import Now, Training
from .smoothing import smoother
from .staged import DRAWS

# The most that a visit moves some outputs by, in the l2 norm, after an average with some pole. The last argument asks
# for the bound over all plants that are allowed for, and not the quicker one of the model.
Sensitivity = Callable[[Array, float, bool], float]


@dataclass
class Phantom:
    """Each group of outputs gets a share of `mu` squared. It reads no count, and fills a gap with the blank release."""

    sensitivity: Sensitivity
    mu: float
    name: str = "phantom"
    poles: Array = field(init=False, repr=False)
    spreads: Array = field(init=False, repr=False)

    def fit(self, record: Training) -> Phantom:
        """The training days choose the shares, the averages and the smoother. The noise follows from the bound."""
        news, groups = np.nan_to_num(record.outputs - record.blank), list(record.groups.values())
        poles = np.array([pole_of(span, record.dt) for span in SPANS])
        options = [
            _Options(news[:, own], poles, [self.sensitivity(own, pole, False) for pole in poles]) for own in groups
        ]
        shares = shares_of(lambda group, share: options[group].kept(self.mu**2 * share).max(), len(groups))
        self.poles, self.spreads = np.zeros((2, news.shape[1]))
        averaged = np.empty(news.shape)
        for own, option, share in zip(groups, options, shares.tolist()):
            self.poles[own] = pole = float(poles[option.kept(self.mu**2 * share).argmax()])
            self.spreads[own] = self.sensitivity(own, pole, True) / (self.mu * share**0.5)
            averaged[:, own] = recursed((1 - pole) * news[:, own], pole)

        rng = np.random.default_rng(record.seed)
        trials = [averaged + self.spreads * rng.standard_normal(news.shape) for _ in range(DRAWS)]
        (self.smoother,), self.forecast = smoother(record, trials, False), record.forecast
        self.reset()
        return self

    def reset(self) -> None:
        """Forget the steps so far."""
        self._blank, self._smooth = RunningForecast(self.forecast), Filter(self.smoother)
        self._average = np.zeros(len(self.poles))

    def step(self, y: Array, now: Now) -> Array:
        """The release of the next step."""
        blank = self._blank.step(now.slot, now.weekday, now.known)
        self._average = self.poles * self._average + (1 - self.poles) * np.nan_to_num(y - blank)
        self.exposed = self._average + self.spreads * now.noise.normal(len(y))
        return np.asarray(blank + self._smooth(self.exposed[None])[0])

    def level_of(self, trace: Array) -> float:
        """The true `mu` of a visit that changed the outputs by this `trace`."""
        averaged = [recursed((1 - pole) * column, pole) for pole, column in zip(self.poles.tolist(), trace.T)]
        return float(np.linalg.norm(np.column_stack(averaged) / np.where(self.spreads > 0, self.spreads, 1e-9)))


class _Options:
    """What a Wiener filter would keep of one group's `news` under each of the `poles`, with its `sensitivities`."""

    def __init__(self, news: Array, poles: Array, sensitivities: list[float]) -> None:
        power = np.mean(np.abs(np.fft.rfft(news, axis=0)) ** 2, axis=1) / len(news)
        delay = np.exp(-2j * np.pi * np.fft.rfftfreq(len(news)))
        self._power = power
        self._noise = np.abs((1 - poles[:, None] * delay) * (np.array(sensitivities) / (1 - poles))[:, None]) ** 2

    def kept(self, level: float) -> Array:
        """`level` is the group's `mu` squared."""
        passed = self._power**2 / nonzero(self._power + self._noise / level)
        return np.asarray(passed.sum(axis=1) / nonzero(self._power.sum()))
