"""The scores of several attackers on one release."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from .. import checks
from ..checks import Array
from ..conclusion import MAX_SKILL, Conclusion, conclude
from ..intervals import blocks_of
from ..showing import INK, PALE, RED, axes_or_new, busiest, notebook_view, table_frame, time_axis, timed_frame
from ..utility import Utility
from .attackers import informed
from .folds import CONTROL
from .knowledge import Knowledge
from .scores import Score, Scoreboard
from .share import variance_share

COVERED_SHARE = 0.9
SHARE_STATES = 60  # above this, the variance left is worked out only when it is asked for by name


@dataclass(frozen=True)
class LinearView:
    """What the linear model predicts about a release. `sensed()` is the knowledge without errors that lie on grids."""

    knowledge: Knowledge
    sensed: Callable[[], Knowledge]
    weights: Array
    released: Array

    def share(self, knowledge: Knowledge) -> Array:
        channel, _, picked = informed(knowledge, self.released)
        return variance_share(channel, self.weights @ np.eye(len(channel.A))[picked])


@dataclass(frozen=True, eq=False, repr=False)
class Attack:
    """`scores` has one entry per attacker and target, the control guess among them.

    `guesses` and `truth` have a column per target and cover the whole record. Only steps from `scored_from` on are
    scored, and of those the ones in the mask `scored`, if there is one. `utility` is what the requester keeps.
    """

    release: str
    view: str
    targets: tuple[str, ...]
    guesses: Mapping[str, Array]
    truth: Array
    scored_from: int
    period: int
    dt: float
    utility: Utility | None = None
    scored: Array | None = None
    max_skill: float = MAX_SKILL
    unassessed: str | None = None
    audited: Mapping[str, Any] = field(default_factory=dict)  # the `verdicts` and `doubtful` that no score can lift
    _linear: LinearView | None = field(default=None)

    @cached_property
    def _rows(self) -> Array:
        rows = np.arange(self.scored_from, len(self.truth))
        return rows if self.scored is None else rows[self.scored[rows]]

    @cached_property
    def _board(self) -> Scoreboard:
        guesses = {name: guess[self._rows] for name, guess in self.guesses.items()}
        return Scoreboard(self.targets, self.truth[self._rows], guesses, blocks_of(len(self._rows), self.period))

    @property
    def scores(self) -> tuple[Score, ...]:
        return self._board.scores

    @property
    def headline(self) -> Score:
        """The strongest attacker, on the target and in the fortnight that fare worst, less the luck of that choice."""
        return self._board.headline

    @property
    def worst_steps(self) -> tuple[int, int]:
        """The steps on which the headline was scored."""
        first, end = self._board.worst_rows
        return int(self._rows[first]), int(self._rows[end - 1]) + 1

    @property
    def kept(self) -> dict[str, float | None]:
        """For each group of outputs, the share that the requester keeps. None where there is nothing to learn."""
        return self.utility.kept if self.utility else {}

    @property
    def skill(self) -> dict[str, Any]:
        """The headline's `value`, `low`, `high` and `target`."""
        return asdict(self.headline.skill) | {"target": self.headline.target}

    @property
    def by_target(self) -> dict[str, dict[str, float]]:
        """For each target, the strongest attacker's skill over all scored steps, with its interval."""
        best: dict[str, Score] = {}
        for score in (one for one in self.scores if one.attacker != CONTROL):
            best[score.target] = max(best.get(score.target, score), score, key=_skill)
        return {target: asdict(score.skill) for target, score in best.items()}

    @property
    def conclusion(self) -> Conclusion:
        return conclude(
            **self.audited, skill=self.skill, kept=self.kept, unassessed=self.unassessed, max_skill=self.max_skill
        )

    @cached_property
    def exact(self) -> dict[str, float]:
        """Per attacker, the share of all occupied steps, over all targets, that it counts exactly."""
        truth = np.nan_to_num(self.truth[self._rows])
        if not truth.any() or (truth % 1).any():
            return dict.fromkeys(self.guesses, np.nan)
        return {
            name: float((np.round(guess[self._rows]) == truth)[truth != 0].mean())
            for name, guess in self.guesses.items()
        }

    @cached_property
    def variance_share(self) -> dict[str, float]:
        """The share of each target's prior variance that the linear model says the release leaves.

        It is NaN where no linear model describes the release, as after a sanitizer.
        """
        if self._linear is None:
            return dict.fromkeys(self.targets, np.nan)
        return dict(zip(self.targets, self._linear.share(self._linear.knowledge).tolist()))

    @property
    def is_linear_and_small(self) -> bool:
        return self._linear is not None and self._linear.knowledge.network.n <= SHARE_STATES

    def covered_mismatch(self) -> float:
        """The relative error in a cancelling gain at which the noise still leaves 90% of every variance.

        Only sensor noise and added noise count. Rounding and miscounts lie on grids, and can be taken out.
        """
        if (linear := self._linear) is None:
            return np.nan
        sensed = linear.sensed()
        net, channel = sensed.network, sensed.channel
        inputs = net.index(linear.knowledge.inputs)
        private = np.isin(inputs, net.index(net.private))
        B, D = np.pad(net.B[:, inputs], ((0, len(channel.A) - net.n), (0, 0))), net.H[:, inputs]

        def covered(error: float) -> bool:
            off = replace(channel, B=np.where(private, error * B, channel.B), D=np.where(private, error * D, channel.D))
            return bool(linear.share(replace(sensed, channel=off)).min() >= COVERED_SHARE)

        low, high = 1e-4, 1.0
        if not covered(low):
            return 0.0
        for _ in range(9):
            middle = float(np.sqrt(low * high))
            low, high = (middle, high) if covered(middle) else (low, middle)
        return low

    @property
    def exact_summary(self) -> dict[str, Any]:
        best = max((name for name in self.exact if name != CONTROL), key=self.exact.__getitem__)
        return {"attacker": best, "share": self.exact[best], "control": self.exact[CONTROL]}

    def to_dict(self) -> dict[str, Any]:
        return {
            "release": self.release,
            "view": self.view,
            "scored_steps": [self.scored_from, len(self.truth)],
            "worst_steps": self.worst_steps,
            "headline": asdict(self.headline),
            "exact": self.exact_summary,
            "variance_share": self.variance_share if self.is_linear_and_small else dict.fromkeys(self.targets, np.nan),
            "kept": self.kept,
            "scores": [asdict(one) for one in self.scores],
        }

    def to_frame(self) -> Any:
        """A pandas DataFrame over time. Its columns are (`"truth"` or an attacker, target)."""
        return timed_frame(
            {"truth": self.truth, **self.guesses}, dict.fromkeys(["truth", *self.guesses], self.targets), self.dt
        )

    def plot(self, ax: Any = None, target: str | None = None) -> Any:
        """The truth, the strongest attacker's guess and the control guess, over the busiest scored days."""
        target = checks.choice("target", target or self.headline.target, self.targets)
        j, attacker = self.targets.index(target), self.headline.attacker
        rows = busiest(self.truth[:, j], self.period, self.scored_from)
        ax, (time, unit) = axes_or_new(ax), time_axis(rows, self.dt)
        ax.fill_between(time, self.truth[rows, j], step="post", color=PALE, label="True")
        ax.plot(time, self.guesses[CONTROL][rows, j], ":", color=INK, label="Guess without the release")
        ax.plot(
            time, self.guesses[attacker][rows, j], color=RED, drawstyle="steps-post", label=f"Attacker ({attacker})"
        )
        sensible = np.append(self.truth[rows, j], self.guesses[CONTROL][rows, j])
        low, high = np.nanmin(sensible), np.nanmax(sensible)
        if high > low:
            ax.set_ylim(low - 0.1 * (high - low), high + 0.2 * (high - low))
        ax.set_title(target, parse_math=False)
        ax.set_xlabel(f"Time, {unit}")
        ax.legend()
        return ax

    def __repr__(self) -> str:
        top = self.headline
        return f"Attack({self.conclusion.outcome}: skill {top.skill.value:.2f} on {top.target}, by {top.attacker})"

    def _repr_html_(self) -> str:
        rows = [[target, *skill.values()] for target, skill in self.by_target.items()]
        return notebook_view([self.conclusion], table_frame(["target", "skill", "low", "high"], rows))


def _skill(score: Score) -> float:
    return float(np.nan_to_num(score.skill.value, nan=-np.inf))
