"""The sanitizer `scrub`: the site as it would be with its usual occupants."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import ClassVar

import numpy as np
from scipy.special import ndtr

from ..checks import Array
from ..model.names import same_place
from ..noise import Seeded
from ..regression import bank, spans_up_to
from ..series import grids_of, rms_of
from .budget import overspent
from .caution import LEAST_NOISE, bare_budgets, shortness
from .noisy import Goal, Noise
from .predictor import Predictor
from .protocol import Now, Record
from .shaping import TELLING, noise_shape, redundant, size_leak
from .surprise import Surprises, UsualDay

USUAL = 0.75  # of the time
RUNAWAY = 3.0  # times the signal's own swing
SATURATED = 0.02  # of a rehearsal, at least
EFFECT_HOURS = 8  # for which the occupants' effect lasts


@dataclass
class Scrub(Noise):
    """Takes the occupants' learnt effect out, adds shaped noise to cover what the fit missed, and filters.

    The release is the blank one plus a filter of the noised surprises, so it shows the site as it would be with its
    usual occupants. `level` scales the noise. Without it, each signal gets the least that meets the budget.
    """

    MEMORY_HOURS: ClassVar[float] = 8

    name: str = "scrub"
    predictor: Predictor = field(init=False, repr=False)
    grids: Array = field(init=False, repr=False)
    calmed: Array = field(init=False, repr=False)
    dropped: Array = field(init=False, repr=False)
    rebuilt: Array = field(init=False, repr=False)  # the outputs that the usual day is run for

    def fit(self, record: Record) -> Scrub:
        self._decided, self._untouched = False, _harmless_alone(record)
        self.grids = grids_of(record.outputs) * ~self._untouched
        super().fit(record)
        return self

    def _as_read(self, record: Record) -> Record:
        normal = np.random.default_rng([record.seed, 2]).standard_normal(record.outputs.shape)
        return replace(record, outputs=self._dithered(record.outputs, normal))

    def _dithered(self, y: Array, normal: Array) -> Array:
        """Off the sensors' grid. Otherwise the true count is the one that puts a reading back onto it."""
        return np.asarray(y + self.grids * (ndtr(normal) - 0.5))

    def _news_of(self, record: Record, rows: Array) -> Array:
        """The first call also decides which surprises are dropped, and which are calmed."""
        self.predictor = Predictor.fit(record, rows, self._untouched)
        if not self._decided:
            plain = _through(Surprises(self.predictor, np.zeros(len(record.names), dtype=bool)), record.outputs, record)
            self.dropped, self._decided = redundant(record, np.nan_to_num(plain)) & ~self._untouched, True
            leak = size_leak(record, np.nan_to_num(plain)) / record.max_skill
            self.calmed = ~self.dropped & ~self._untouched & (leak > TELLING)
            least = _least_noise(leak * self.calmed, record.names)
            if record.usual is None:  # no real room is as linear as a simulated one
                least = np.maximum(least, LEAST_NOISE * shortness(record)) * ~self._untouched
            self._floor = np.where(self.dropped, np.inf, least)
            if not self.calmed.any():
                return plain
        return _through(Surprises(self.predictor, self.calmed), record.outputs, record)

    def _news(self, y: Array, now: Now, blank: Array) -> Array:
        if self.grids.any():
            y = self._dithered(y, now.noise.normal(len(y)))
        return self._surprises.step(y, now, blank)

    def _idle(self, record: Record) -> Array:
        """A room's usual day strays if it has lost a surprise, or if its predictor never forgets.

        The filter then gets the surprises as they are.
        """
        here = np.maximum(same_place(record.names, record.names), np.eye(len(record.names)))
        self.rebuilt = here @ self.dropped == 0
        if self.rebuilt.any():
            white = np.random.default_rng(0).standard_normal(record.outputs.shape)
            swing = rms_of(UsualDay(self.predictor, self.rebuilt).response(white)) / self.size
            self.rebuilt &= here @ (swing > RUNAWAY) == 0
        idle = np.zeros(record.outputs.shape)
        if self.rebuilt.any():
            idle = (_through(UsualDay(self.predictor, self.rebuilt), idle, record) - record.blank) / self.size
        return idle

    def _rebuilt_of(self, record: Record, exposed: Array) -> Array:
        if not self.rebuilt.any():
            return exposed
        return np.where(self.rebuilt, UsualDay(self.predictor, self.rebuilt).response(exposed) / self.size, exposed)

    def _rebuilt(self, exposed: Array, now: Now, blank: Array) -> Array:
        if not self.rebuilt.any():
            return exposed
        return np.where(self.rebuilt, (self._usual_day.step(exposed, now, blank) - blank) / self.size, exposed)

    def _shape(self, record: Record, news: Array) -> Array:
        return noise_shape(record, news * ~self.dropped)

    def _harmless(self) -> Array:
        return self._untouched

    def _bounds(self, record: Record) -> Array:
        """An output that follows the others is an actuator's. A linear filter would take it past its limits."""
        if record.usual is None:
            return super()._bounds(record)
        low, high = np.quantile(record.honest, [SATURATED, 1 - SATURATED], axis=0)
        slack = record.usual.std(axis=0) / 2
        seen = np.minimum(low, record.usual.min(axis=0) - slack), np.maximum(high, record.usual.max(axis=0) + slack)
        return np.where(self.dropped & ~self.silent, seen, super()._bounds(record))

    def _goal(self, record: Record, output: int) -> Goal:
        """The usual day. In a measured record, the calmer times stand in for it, less the occupants' effect."""
        if record.usual is not None:
            return Goal(record.usual[:, output], record.usable, record.day, daily=True)
        occupants = bank(record.unusual[:, record.rooms[output]], spans_up_to(EFFECT_HOURS * record.public.hour))
        return Goal(record.honest[:, output], record.calm(output, USUAL), occupants[:, 0])

    def reset(self) -> None:
        super().reset()
        self._surprises, self._usual_day = (
            Surprises(self.predictor, self.calmed),
            UsualDay(self.predictor, self.rebuilt),
        )


def _harmless_alone(record: Record) -> Array:
    """The signals of a measured record that tell attackers nothing as they are.

    Scrubbing one of those could only write the counts into it, by the errors of a fit to a few weeks.
    """
    if record.usual is not None:
        return np.zeros(len(record.names), dtype=bool)
    harmless = np.zeros(len(record.names), dtype=bool)
    for j, budget in enumerate(bare_budgets(record).tolist()):
        alone = np.where(np.arange(len(harmless)) == j, record.outputs, 0)
        harmless[j] = budget > 0 and overspent(replace(record, max_skill=budget), alone).max() <= 1
    return harmless


def _least_noise(leak: Array, names: tuple[str, ...]) -> Array:
    """For surprises whose size alone has this `leak`, in budgets.

    Such a signal is not linear in the counts, so the fit has missed something. Calming hides the size. The noise is
    for the rest, which a few weeks of attacks can miss, and it grows with how far from linear the room is.
    """
    worst_nearby = np.maximum(leak, (same_place(names, names) * leak).max(axis=1))
    return np.where(leak > 0, np.minimum(0.7 * np.sqrt(worst_nearby), 4), 0.0)


def _through(stage: Surprises | UsualDay, values: Array, record: Record) -> Array:
    public, unused = record.public, Seeded(np.random.default_rng(0))
    steps = zip(public.slots.tolist(), public.weekdays.tolist(), public.known, record.private)
    return np.array([stage.step(row, Now(*now, unused), blank) for row, now, blank in zip(values, steps, record.blank)])
