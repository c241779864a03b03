"""How close a guess comes, against a control guess that never saw the release."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..attacks.folds import CONTROL
from ..checks import Array
from ..structure.linalg import nonzero
from .intervals import Estimate, blocks_of, estimates, resampling
from .limits import by_block, limits, luck

FORTNIGHT = 14  # blocks


@dataclass(frozen=True)
class Score:
    """`skill` is `1 - MSE / MSE of the control` on the `steps` of a range, with limits on the true skill.

    `exact` is the share of occupied steps guessed exactly, and `presence` the balanced accuracy of occupied against
    empty (a half is chance).
    """

    attacker: str
    target: str
    rmse: Estimate
    exact: Estimate
    presence: Estimate
    skill: Estimate
    steps: tuple[int, int]


@dataclass(frozen=True, eq=False)
class Scoreboard:
    """Scores every guess on every target, from row `first` on, where the count is not NaN.

    `guesses` holds the control. A `silent` release is known to hold nothing, so luck has no part in its scores.
    """

    targets: Sequence[str]
    truth: Array
    guesses: Mapping[str, Array]
    period: int
    first: int = 0
    silent: bool = False

    @cached_property
    def _starts(self) -> Array:
        return blocks_of(len(self.truth) - self.first, self.period)

    def _blocks(self, values: Array) -> Array:
        return by_block(np.where(np.isnan(self.truth), 0, values)[self.first :], self._starts)

    @cached_property
    def _missed(self) -> Array:
        return self._blocks(self.truth - self.guesses[CONTROL])

    @cached_property
    def _luck(self) -> tuple[Array, Array]:
        """Of a guess that varies as the counts do: on the scored days, and on all days."""
        taught = by_block(self.truth - self.guesses[CONTROL], blocks_of(len(self.truth), self.period))
        return luck(self._missed, self._missed), luck(taught, taught)

    @cached_property
    def skills(self) -> dict[str, list[tuple[Estimate, tuple[int, int]]]]:
        """For each guess and target, the skill and the steps that it is of."""
        return {name: self._skills(guess, name == CONTROL) for name, guess in self.guesses.items()}

    def _skills(self, guess: Array, is_control: bool) -> list[tuple[Estimate, tuple[int, int]]]:
        added, missed = self._blocks(guess - self.guesses[CONTROL]), self._missed
        baseline = np.sum(missed**2, axis=(1, 2))
        values = np.where(baseline > 0, 1 - np.sum((missed - added) ** 2, axis=(1, 2)) / nonzero(baseline), np.nan)
        scoring, learning = np.maximum(luck(added, missed), self._luck[0]), self._luck[1]
        if is_control or self.silent:
            scoring = learning = np.zeros(len(values))
        found = []
        for j, value in enumerate(values.tolist()):
            whole = limits(value, scoring[j], learning[j], len(values))
            worse = None if self.silent else self._fortnight(added[j], missed[j], whole)
            found.append(worse or (whole, (self.first, len(self.truth))))
        return found

    def _fortnight(self, added: Array, missed: Array, whole: Estimate) -> tuple[Estimate, tuple[int, int]] | None:
        """The worst fortnight, if it is clearly worse than the `whole`. A leak that starts late must not average away.

        The attacker may rescale its guess there, because it was weighted for the whole record.
        """
        parts = np.array_split(np.arange(len(missed)), max(1, len(missed) // FORTNIGHT))
        worst, tries = None, len(parts) * len(self.targets) * len(self.guesses)
        for part in parts if len(parts) > 1 else ():
            gain, goal = added[part], missed[part]
            skill = max(0, np.sum(gain * goal)) ** 2 / nonzero(np.sum(gain**2) * np.sum(goal**2))
            if skill > (worst[0].value if worst else whole.high):
                found = limits(float(skill), luck(gain[None], goal[None])[0], 0, tries)
                first, end = (self.first + np.array([part[0], part[-1] + 1]) * missed.shape[1]).tolist()
                worst = (found, (first, min(end, len(self.truth)))) if found.low > whole.high else worst
        return worst

    def scores(self, attacker: str, columns: Sequence[int]) -> list[Score]:
        """Of one guess, on the targets at these positions."""
        truth, guess = (part[self.first :, columns] for part in (self.truth, self.guesses[attacker]))
        counted, truth = ~np.isnan(truth), np.nan_to_num(truth)
        occupied, called = truth != 0, np.abs(guess) >= 0.5
        kinds = (1.0, (guess - truth) ** 2, occupied, occupied & (np.round(guess) == truth))
        kinds += (occupied & called, ~occupied & ~called)  # type: ignore[assignment]
        drawn = resampling(len(self._starts))
        steps, error, busy, exact, hits, quiet = (
            drawn @ np.add.reduceat(1.0 * counted * kind, self._starts) for kind in kinds
        )
        if_counts = np.where((truth % 1).any(axis=0), np.nan, 1.0)
        with np.errstate(all="ignore"):
            presence = (hits / busy + quiet / (steps - busy)) / 2
            measures = np.sqrt(error / steps), if_counts * exact / busy, if_counts * presence
        rows = zip(columns, *(estimates(measure, len(self._starts)) for measure in measures))
        return [Score(attacker, self.targets[j], a, b, c, *self.skills[attacker][j]) for j, a, b, c in rows]
