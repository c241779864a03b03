"""What people ask of a room's day, and how well a guess of the counts answers it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from ..checks import Array
from ..learn.public import Public
from ..learn.series import box, day_starts
from .limits import TAIL

USED, NIGHT, MEETING = "was the room used that day", "was anyone there at night", "was there a large meeting"
NIGHT_HOURS = (22, 6)
LARGE = 0.75  # a meeting is large if it is above this share of the used days' peaks
PLAIN = 0.9  # the share of days told apart, from which an answer is given away
LEAST_DAYS = 2  # with each answer


@dataclass(frozen=True)
class Answer:
    """The chance of telling a day with the answer yes from one with no: with the `release`, and `without`.

    This is the area under the ROC curve, and a half is chance. The gain is `clear` if luck hardly gives as much.
    """

    question: str
    target: str
    yes: int
    no: int
    release: float
    without: float
    clear: bool

    @property
    def is_given_away(self) -> bool:
        """Rare visits hardly count in a skill, so this alone denies a release its pass."""
        return self.clear and self.release >= PLAIN

    @property
    def warning(self) -> str:
        return (
            f'For {self.target}, the release helps to answer "{self.question}?" An attacker tells such days from the '
            f"others in {self.release:.0%} of cases, and in {max(0.5, self.without):.0%} without it."
        )


def answers(targets: tuple[str, ...], truth: Array, guess: Array, control: Array, public: Public) -> list[Answer]:
    """For each target, the questions whose answer differs between its days. Somebody means for half of some hour."""
    if not public.is_daily or public.period < 24:
        return []
    starts = day_starts(public.days)
    hour = public.slots * 24 / public.period
    night, always = (hour >= NIGHT_HOURS[0]) | (hour < NIGHT_HOURS[1]), np.ones(len(hour), dtype=bool)
    hourly = [box(np.nan_to_num(part), 1 - public.hour, 1) for part in (truth, guess, control)]
    found = []
    for question, rows in ((USED, always), (NIGHT, night), (MEETING, always)):
        seen = ~np.isnan(truth) & rows[:, None]
        peaks = [np.maximum.reduceat(np.where(seen, part, -np.inf), starts) for part in hourly]
        for j, target in enumerate(targets):
            true, seeing, blind = (peak[np.isfinite(peaks[0][:, j]), j] for peak in peaks)
            yes = true >= 0.5
            if question == MEETING and yes.any():
                yes = true > max(2, np.quantile(true[yes], LARGE))
            days = int(yes.sum()), int((~yes).sum())
            if min(days) >= LEAST_DAYS:
                areas = _area(seeing, yes), _area(blind, yes)
                error = np.sqrt((len(yes) + 1) / (12 * days[0] * days[1]))  # Mann and Whitney, 1947
                clear = areas[0] - max(0.5, areas[1]) > -ndtri(TAIL / len(targets)) * error
                found.append(Answer(question, target, *days, *areas, bool(clear)))
    return found


def _area(values: Array, yes: Array) -> float:
    return float(np.mean(np.sign(np.subtract.outer(values[yes], values[~yes])) + 1) / 2)
