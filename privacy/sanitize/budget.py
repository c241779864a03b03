"""Find the least protection that holds every target within the budget."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ..attacks.clues import Clues
from ..attacks.folds import CONTROL, learnt_guesses
from ..attacks.learners import LEARNERS
from ..attacks.scores import MOST_LUCK
from ..checks import Array
from ..intervals import blocks_of
from ..structure.linalg import nonzero
from .protocol import Record

STEADY = 1.4  # the gain over its root sum of squares by day. A small gain that rests on one day is taken for luck.
AIM = 0.5  # of the budget. The rest is for attackers that are better than ours, and for days unlike these.


def clues_of(record: Record, released: Array, exposed: Array | None = None) -> Clues:
    """All that the learners get from a release."""
    if exposed is None or np.array_equal(exposed, released, equal_nan=True):
        return Clues.of(released, record.public, empty=record.empty, blank=record.blank, hints=record.hints)
    before, after = (Clues.of(one, record.public, hints=record.hints) for one in (exposed, released - record.blank))
    return before.beside(after, len(record.targets))


def overspent(record: Record, released: Array, exposed: Array | None = None) -> Array:
    """For each target, the strongest learner's skill as a multiple of what is allowed. Up to 1 is safe.

    On all usable days, the skill may use half of the budget, and with one standard error all of it. On the days
    that the sanitizer was not fitted to, where a fit's own errors show, it must not be clearly over the budget.
    """
    if record.progress:
        record.progress("attacking a trial release")
    truth = np.where(record.usable[:, None], record.truth, np.nan)
    guesses = learnt_guesses(truth, clues_of(record, released, exposed), record.public, LEARNERS)
    squares = {name: np.nan_to_num((guess - truth) ** 2) for name, guess in guesses.items()}
    baseline = squares.pop(CONTROL)
    gains = np.array([baseline - square for square in squares.values()])

    def skill(rows: Array) -> tuple[Array, Array]:
        starts = blocks_of(int(rows.sum()), record.public.period)
        gain, base = np.add.reduceat(gains[:, rows], starts, axis=1), np.add.reduceat(baseline[rows], starts)
        total = nonzero(base.sum(axis=0))
        value = gain.sum(axis=1) / total
        one_day = (gain.sum(axis=1) < STEADY * np.linalg.norm(gain, axis=1)) & (value < record.max_skill + MOST_LUCK)
        return value * ~one_day, np.linalg.norm(gain - value[:, None] * base, axis=1) / total * ~one_day

    value, error = skill(record.usable)
    worst = np.maximum(value / AIM, value + error)
    if (held_out := record.usable & ~record.fitting).any():
        worst = np.maximum(worst, np.subtract(*skill(held_out)))
    return np.asarray(worst.max(axis=0) / record.max_skill)


@dataclass(frozen=True)
class Ladder:
    """Rungs from no protection, at 0, to silence, at `top`. `trial(rungs)` releases with a rung for each output."""

    record: Record
    top: int
    trial: Callable[[Array], tuple[Array, Array | None]]
    harmless: Array | None = None  # outputs that climb only when silencing the others is not enough
    _tried: dict[bytes, Array] = field(default_factory=dict)

    @property
    def _suspect(self) -> Array:
        return np.ones(len(self.record.names), dtype=bool) if self.harmless is None else ~self.harmless

    def _unsafe(self, rungs: Array) -> Array:
        if (rungs == self.top).all():
            return np.zeros(len(self.record.targets), dtype=bool)
        if rungs.tobytes() not in self._tried:
            self._tried[rungs.tobytes()] = overspent(self.record, *self.trial(rungs)) > 1
        return self._tried[rungs.tobytes()]

    def lowest_safe(self, spare: int = 0) -> Array:
        """A rung for each output, by a bisection for all targets at once. The answer has itself passed an attack.

        A target that needs protection gets `spare` rungs more, since a few weeks can miss a small leak.
        """
        exposes = exposing(self.record)

        def for_outputs(rungs: Array) -> Array:
            barred = 0 if self.record.barred is None else self.top * self.record.barred
            return np.asarray(np.maximum((exposes * rungs[:, None]).max(axis=0) * self._suspect, barred))

        low = np.zeros(len(exposes), dtype=int)
        high = np.where(self._unsafe(for_outputs(low)), self.top, 0)
        while (undecided := high - low > 1).any():
            middle = np.where(undecided, (low + high) // 2, high)
            failed = self._unsafe(for_outputs(middle))
            low, high = np.where(undecided & failed, middle, low), np.where(undecided & ~failed, middle, high)
        return self._raised_until_safe(for_outputs(np.minimum(high + spare * (high > 0), self.top)))

    def sparing(self, rungs: Array, innocent: Array) -> Array:
        """Safe `rungs` with the outputs that seem `innocent` back at the bottom, if that is safe too."""
        spared = rungs * ~innocent if self.record.barred is None else rungs * (~innocent | self.record.barred)
        return rungs if self._unsafe(spared).any() else spared

    def _raised_until_safe(self, rungs: Array) -> Array:
        stride = 1
        while (failed := self._unsafe(rungs)).any():
            nearby, audible = exposing(self.record)[failed].any(axis=0), rungs < self.top
            # A target can show in another room too, so the circle widens until it holds an output that is not silent.
            circles = (nearby & self._suspect & audible, self._suspect & audible, audible)
            guilty = next(circle for circle in circles if circle.any())
            rungs, stride = np.minimum(rungs + stride * guilty, self.top), stride + 1
        return rungs


def exposing(record: Record) -> Array:
    """Outputs tell of the targets in their own room. One that has no room, or a target that has none, goes with all."""
    hints = record.hints > 0
    return np.asarray(hints | ~hints.any(axis=0) | ~hints.any(axis=1, keepdims=True))
