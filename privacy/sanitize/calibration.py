"""How much protection each signal gets. Every built-in sanitizer is calibrated in the same three steps.

1. Attack each signal before its noise, where a leak is easiest to find, and estimate its true skill.
2. Work out what the protection leaves of that. A leak is taken to be spread over the frequencies as the counts are,
   so it shrinks with the *share* of the counts' variance that lies in the frequencies that get through.
3. Attack the release, and halve the shares of a room for as long as its skill is over the budget.

This only chooses. Whether a release is within the budget is decided later, on other days, by `outcome_of`.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..attacks.learners import OWN_TREES
from ..checks import Array
from ..evaluate.evaluation import attacked, features_of
from ..evaluate.intervals import blocks_of
from ..evaluate.limits import by_block, likeness, with_learning
from ..learn.features import Features
from ..learn.profile import usual
from ..learn.series import averaged, held
from ..structure.linalg import nonzero
from .protocol import Training

AIM = 0.5  # of the budget. A release whose skill is at the budget could never be shown to be within it.
# These two are multiples of `learning_loss`, and benchmarks/scrubbing.py shows what happens without them.
UNSEEN = 0.4  # the skill that a signal is taken to give where attackers found none
FIT_ERROR = 2.5  # the share of the raw skill that the errors of a fit leave
LEAST_SHARE = 0.01  # with less, a signal goes out blank
MOST_TURNS = 16  # attacks on the signals of one room. More signals than that share a turn.


def skills_alone(record: Training, signals: Array) -> Array:
    """The skill that each signal gives alone, or 1 if it is barred.

    The rooms are attacked side by side, each with one of its signals at a time.
    """
    turns = _turns(record)
    found = np.ones(len(turns))
    for turn in np.unique(turns[~record.barred]):
        columns = ~record.barred & (turns == turn)
        record.progress()
        features = Features.of(signals[:, columns], record.public, record.same_room[:, columns])
        skills = np.nan_to_num([skill["value"] for skill in attacked(record, features).by_target.values()])
        found[columns] = np.max(skills[:, None] * record.exposing[:, columns], axis=0, initial=0)
    return found


def _turns(record: Training) -> Array:
    return np.asarray(np.tril(record.rooms[:, None] == record.rooms, -1).sum(axis=1) % MOST_TURNS)


def usual_attacks(record: Training) -> int:
    """How many the calibration of `scrub` takes: two for each turn, and about two on trial releases."""
    return 2 * len(np.unique(_turns(record)[~record.barred])) + 2


def is_harmless(record: Training, raw: Array) -> Array:
    """The signals with this `raw` skill that may go out as they are, even if attackers have missed all they can."""
    return np.asarray(~record.barred & (raw / AIM + learning_loss(record) <= record.max_skill))


def learning_loss(record: Training) -> Array:
    """For each signal, the skill that attackers on its room lose by learning from so few days."""
    counts, starts = np.nan_to_num(held(record.truth)), blocks_of(len(record.truth), record.public.period)
    unusual = by_block(counts - usual(counts, record.public), starts)
    days = np.count_nonzero(np.ptp(by_block(counts, starts), axis=2), axis=1)
    learning = likeness(unusual, unusual) / np.where(days > 0, days, np.inf)
    return with_learning(0, np.max(learning[:, None] * record.exposing, axis=0))


def misfits(record: Training, surprises: Array) -> Array:
    """For each signal, the share of its `surprises` that comes with the occupants, and so shows the fit to be wrong.

    At each time of day, it compares their size on the days that were busier than usual with that on the others.
    """
    public, counts = record.public, np.nan_to_num(held(record.truth))
    recent = averaged(counts / nonzero(counts.std(axis=0)), public.hour) @ record.exposing
    busier = np.sign(np.round(recent - usual(recent, public), 1))
    busier -= usual(busier, public)
    return np.asarray(np.clip(np.sum(busier * surprises**2, axis=0) / nonzero(np.sum(surprises**2, axis=0)), 0, 1))


def left_by_scrubbing(record: Training, surprises: Array, raw: Array) -> Array:
    """The skill that attackers cannot see in the `surprises`, because the fit has taken it out of these very days.

    It is a share of the `raw` skill: that which a fit to so few days misses, and that which its form cannot follow.
    """
    return np.asarray(raw * np.minimum(1, FIT_ERROR * learning_loss(record) + misfits(record, surprises)))


def allowed_shares(record: Training, skills: Array, hidden: Array | float = 0.0) -> Array:
    """The share of the counts' variance that may get through each signal.

    `skills` are what attackers reached on each signal alone, and `hidden` is what they could not see.
    """
    estimates = skills / AIM + hidden + UNSEEN * learning_loss(record)
    return np.asarray(record.max_skill / np.maximum(estimates, record.max_skill) * ~record.barred)


def tighten(record: Training, shares: Array, trial: Callable[[Array], tuple[Array, Array]]) -> None:
    """Lowers the `shares` until no skill is over the budget. `trial(shares)` gives the release and what it exposes.

    Of the many rooms of a log, only those that were over are attacked again. The others can only gain noise.
    """
    targets = np.arange(len(record.targets))
    while True:
        shares = shares * (shares >= min(LEAST_SHARE, record.max_skill))
        release = trial(shares)
        if not shares.any():
            return
        record.progress()
        tried = record.with_targets(targets)
        skills = attacked(tried, features_of(tried, *release)).by_target.values()
        over = targets[[skill["value"] > record.max_skill for skill in skills]]
        if not over.size:
            return
        if record.by_rooms and len(record.private_names) > OWN_TREES:
            targets = over
        nearby = record.exposing[over].any(axis=0) & (shares > 0)
        shares = np.where(nearby | ~nearby.any(), shares / 2, shares)  # a target can show in another room too
