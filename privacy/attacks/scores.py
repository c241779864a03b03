"""How close a guess comes, against a control guess that never saw the release."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..checks import Array
from ..intervals import Estimate, blocks_of, estimates, resampling
from ..structure.linalg import nonzero
from .folds import CONTROL

PERIOD_DAYS = 14
MOST_LUCK = 0.03
CHUNK = 256  # scores that are resampled at a time


@dataclass(frozen=True)
class Score:
    """`exact` is the share of occupied steps guessed exactly, and `presence` the balanced accuracy of
    occupied against empty (a half is chance). `skill` is `1 - MSE / MSE of the control`."""

    attacker: str
    target: str
    rmse: Estimate
    exact: Estimate
    presence: Estimate
    skill: Estimate


@dataclass(frozen=True, eq=False)
class Scoreboard:
    """Scores every guess on every target. `guesses` holds the control, and all rows but those with a NaN count.

    `starts` are the first rows of the blocks that the bootstrap resamples.
    """

    targets: Sequence[str]
    truth: Array
    guesses: Mapping[str, Array]
    starts: Array

    @cached_property
    def _sums(self) -> Array:
        """As `[block, attacker and target, kind]`; `_measures` names the kinds."""
        counted = ~np.isnan(self.truth)
        truth = np.nan_to_num(self.truth)
        occupied, baseline = truth != 0, (self.guesses[CONTROL] - truth) ** 2
        sums = []
        for guess in self.guesses.values():
            called, right = np.abs(guess) >= 0.5, np.round(guess) == truth
            kinds = (
                1.0,
                (guess - truth) ** 2,
                baseline,
                occupied,
                occupied & right,
                occupied & called,
                ~occupied & ~called,
            )
            sums.append(np.stack([np.add.reduceat(1.0 * counted * kind, self.starts) for kind in kinds], axis=2))
        return np.concatenate(sums, axis=1)

    def _scored(self, sums: Array, entries: Array) -> list[Score]:
        names, targets = list(self.guesses), len(self.targets)
        is_count = ~(np.nan_to_num(self.truth) % 1).any(axis=0)[entries % targets]
        drawn = np.tensordot(resampling(len(sums)), sums[:, entries], axes=1)
        columns = [estimates(measure, len(sums)) for measure in _measures(drawn, is_count)]
        return [Score(names[i // targets], self.targets[i % targets], *row) for i, row in zip(entries, zip(*columns))]

    @cached_property
    def scores(self) -> tuple[Score, ...]:
        entries = np.arange(self._sums.shape[1])
        chunks = np.array_split(entries, 1 + len(entries) // CHUNK)
        return tuple(one for chunk in chunks for one in self._scored(self._sums, chunk))

    @cached_property
    def _periods(self) -> list[slice]:
        """Of blocks: the whole record, and fortnights where it has two or more."""
        count, parts = len(self.starts), len(self.starts) // PERIOD_DAYS
        ends = np.linspace(0, count, parts + 1).astype(int).tolist() if parts > 1 else []
        return [slice(0, count), *map(slice, ends, ends[1:])]

    @cached_property
    def _worst(self) -> tuple[Score, slice]:
        real = np.flatnonzero(np.repeat([name != CONTROL for name in self.guesses], len(self.targets)))
        blocks = np.arange(len(self.starts))[:, None]
        inside = [(span.start <= blocks) & (blocks < span.stop) for span in self._periods]
        error, baseline = (np.hstack([self._sums[:, real, kind] * mask for mask in inside]) for kind in (1, 2))
        top, luck = strongest(error, baseline)
        span = self._periods[top // len(real)]
        found = self._scored(self._sums[span], real[[top % len(real)]])[0]
        skill = Estimate(
            found.skill.value - min(luck, abs(found.skill.value)), found.skill.low - 2 * luck, found.skill.high
        )
        return replace(found, skill=skill), span

    @property
    def headline(self) -> Score:
        """The strongest attacker on the worst target in the worst period, less the luck of that choice."""
        return self._worst[0]

    @property
    def worst_rows(self) -> tuple[int, int]:
        """The rows on which the headline was scored."""
        edges, span = [*self.starts.tolist(), len(self.truth)], self._worst[1]
        return edges[span.start], edges[span.stop]


def _measures(sums: Array, is_count: Array) -> tuple[Array, ...]:
    steps, error, baseline, busy, exact, hits, quiet = np.moveaxis(sums, -1, 0)
    counts = np.where(is_count, 1.0, np.nan)
    with np.errstate(all="ignore"):
        presence = (hits / busy + quiet / (steps - busy)) / 2
        return np.sqrt(error / steps), counts * exact / busy, counts * presence, 1 - error / baseline


def strongest(error: Array, baseline: Array) -> tuple[int, float]:
    """The column with the highest skill over the blocks in the rows, and how much of that skill is luck.

    The largest of many noisy scores is too high. Each bootstrap sample therefore picks its own winner, which is
    scored on the blocks that the sample left out (Tsamardinos, Greasidou and Borboudakis, 2018). The luck is how far
    those fall short of the overall winner on the same blocks. It is zero where one column always wins. Among real leaks
    of similar size this estimate is far too large, and it would hide them, so it is capped at what silence can score.
    """
    total = baseline.sum(axis=0)
    gain, share = (baseline - error) / nonzero(total), baseline / nonzero(total)
    skill = np.where(total > 0, gain.sum(axis=0), -np.inf)
    top = int(skill.argmax())
    if len(error) < 2 or not skill[top] > 0:
        return top, 0.0
    rivals = np.argsort(-skill, kind="stable")[: min(np.count_nonzero(skill > 0), 8 * CHUNK)]
    drawn = resampling(len(error))[1:]
    seen = drawn @ share[:, rivals]
    winners = rivals[np.where(seen > 0, drawn @ gain[:, rivals] / nonzero(seen), -np.inf).argmax(axis=1)]
    left_out = drawn == 0

    def held_out(columns: Array) -> float:
        return float(np.sum(left_out * gain.T[columns]) / nonzero(np.sum(left_out * share.T[columns])))

    return top, float(np.clip(held_out(np.full(len(winners), top)) - held_out(winners), 0, MOST_LUCK))


def score(attacker: str, target: str, truth: Array, guess: Array, control: Array, period: int) -> Score:
    """One guess of one target."""
    guesses = {CONTROL: control[:, None], attacker: guess[:, None]}
    return Scoreboard([target], truth[:, None], guesses, blocks_of(len(truth), period)).scores[-1]
