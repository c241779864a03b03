"""The scores of several attackers on one release."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from .. import checks
from ..attacks.folds import COMBINED, CONTROL
from ..attacks.share import LinearView
from ..checks import Array
from ..showing import (
    INK,
    PALE,
    RED,
    axes_or_new,
    busiest,
    legend_beside,
    notebook_view,
    table_frame,
    time_axis,
    timed_frame,
)
from .conclusion import NO_LEAK, Conclusion, conclude, outcome_of, worst_of
from .intervals import Estimate
from .kept import Utility
from .questions import Answer, answers
from .record import Record
from .scores import Score, Scoreboard

MOST_WARNINGS = 3
SHARE_STATES = 60  # above this, the variance left is worked out only when it is asked for by name


@dataclass(frozen=True, eq=False, repr=False)
class Attack:
    """`scores` has one entry per attacker and target, the control guess among them.

    `guesses` and `truth` have a column per target and cover the whole record. Only steps from `scored_from` on are
    scored. `utility` is what the requester keeps. A `silent` release holds nothing that is not public.
    """

    record: Record
    guesses: Mapping[str, Array]
    silent: bool = False
    utility: Utility | None = None
    release: str = "released"
    view: str = "log"
    audited: Mapping[str, Any] = field(default_factory=dict)  # the `verdicts` and `doubtful` that no score can lift
    _linear: LinearView | None = None

    @property
    def targets(self) -> tuple[str, ...]:
        return self.record.targets

    @property
    def truth(self) -> Array:
        return self.record.truth

    @property
    def scored_from(self) -> int:
        return self.record.split.first_reporting

    @property
    def period(self) -> int:
        return self.record.public.period

    @property
    def dt(self) -> float:
        return self.record.dt

    @property
    def max_skill(self) -> float:
        return self.record.max_skill

    @property
    def unassessed(self) -> str | None:
        """Why this attack cannot clear the release, if it cannot."""
        return self.record.unassessed

    @cached_property
    def _board(self) -> Scoreboard:
        return Scoreboard(self.targets, self.truth, self.guesses, self.period, self.scored_from, self.silent)

    @cached_property
    def scores(self) -> tuple[Score, ...]:
        return tuple(one for name in self.guesses for one in self._board.scores(name, range(len(self.targets))))

    @cached_property
    def skills(self) -> dict[str, list[Estimate]]:
        """For each attacker, its skill on each target."""
        return {name: [skill for skill, _ in found] for name, found in self._board.skills.items() if name != CONTROL}

    @cached_property
    def strongest(self) -> list[tuple[str, Estimate]]:
        """For each target, the attacker with the highest skill, and that skill."""
        each = ([(name, found[j]) for name, found in self.skills.items()] for j in range(len(self.targets)))
        return [max(rivals, key=_skill) for rivals in each]

    @cached_property
    def headline(self) -> Score:
        """The strongest attacker on the target that fares worst. It is one of the `scores`."""
        j = max(range(len(self.targets)), key=lambda j: _skill(self.strongest[j]))
        return self._board.scores(self.strongest[j][0], [j])[0]

    @property
    def worst_steps(self) -> tuple[int, int]:
        """The steps on which the headline was scored."""
        return self.headline.steps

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
        """For each target, the strongest attacker's skill with its limits."""
        return {target: asdict(skill) for target, (_, skill) in zip(self.targets, self.strongest)}

    @cached_property
    def questions(self) -> list[Answer]:
        """How well the release tells whether a room was used on a day, at night, or for a large meeting."""
        rows, attacker = self.record.split.reporting, COMBINED if COMBINED in self.guesses else self.headline.attacker
        parts = (self.truth[rows], self.guesses[attacker][rows], self.guesses[CONTROL][rows])
        return answers(self.targets, *parts, self.record.public[rows])

    @property
    def conclusion(self) -> Conclusion:
        record, skill = self.record, worst_of(self.by_target, self.record.max_skill)
        told = sorted((one for one in self.questions if one.clear), key=lambda one: -one.release)
        unassessed = record.unassessed
        if told and told[0].is_given_away and skill and outcome_of(skill, record.max_skill) == NO_LEAK:
            answer = f'for {told[0].target} the release answers "{told[0].question}"'
            unassessed = unassessed or f"the skill is within the budget, but {answer}"
        return conclude(
            **self.audited,
            skill=skill,
            kept=self.kept,
            caveats=[answer.warning for answer in told[:MOST_WARNINGS]],
            unassessed=unassessed,
            max_skill=record.max_skill,
        )

    @cached_property
    def exact(self) -> dict[str, float]:
        """Per attacker, the share of all occupied steps, over all targets, that it counts exactly."""
        truth = np.nan_to_num(self.truth[self.scored_from :])
        if not truth.any() or (truth % 1).any():
            return dict.fromkeys(self.guesses, np.nan)
        return {
            name: float((np.round(guess[self.scored_from :]) == truth)[truth != 0].mean())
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
        """The relative error in a cancelling gain that the noise covers. NaN without a linear model."""
        return np.nan if self._linear is None else self._linear.covered_mismatch()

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
            "questions": [asdict(one) for one in self.questions],
            "scores": [asdict(one) for one in self.scores],
        }

    def to_frame(self) -> Any:
        """A pandas DataFrame over time. Its columns are (`"truth"` or an attacker, target)."""
        return timed_frame(
            {"truth": self.truth, **self.guesses}, dict.fromkeys(["truth", *self.guesses], self.targets), self.dt
        )

    def plot(self, ax: Any = None, target: str | None = None, *, times: Callable[[Array], Array] | None = None) -> Any:
        """The truth, the strongest attacker's guess and the control guess, over the busiest scored days.

        `times` places rows on a horizontal axis of its own.
        """
        target = checks.choice("target", target or self.headline.target, self.targets)
        j, attacker = self.targets.index(target), self.headline.attacker
        rows = busiest(self.truth[:, j], self.period, self.scored_from)
        ax, (time, unit) = axes_or_new(ax), time_axis(rows, self.dt)
        ax.set_xlabel(f"Time ({unit})")
        time = times(rows) if times else time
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
        ax.set_ylabel("Private input" if (np.nan_to_num(self.truth[:, j]) % 1).any() else "Count")
        return legend_beside(ax)

    def __repr__(self) -> str:
        top = self.headline
        return f"Attack({self.conclusion.outcome}: skill {top.skill.value:.2f} on {top.target}, by {top.attacker})"

    def _repr_html_(self) -> str:
        rows = [[target, *skill.values()] for target, skill in self.by_target.items()]
        return notebook_view([self.conclusion], table_frame(["target", "skill", "low", "high"], rows))


def _skill(entry: tuple[str, Estimate]) -> float:
    return float(np.nan_to_num(entry[1].value, nan=-np.inf))
