"""Which of a large site's signals the learners of one room get.

Every signal is compared with every room, whatever its name, so that a leak into another room is found. That is one
product of matrices. The learning, which costs far more, is then done on the few signals that match best.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..checks import Array
from ..learn.features import Features, Fold
from ..learn.lags import lags_of
from ..learn.profile import usual
from ..learn.series import by_presence
from ..learn.split import Splitter
from ..structure.linalg import nonzero
from .learners import Regression

SHORTLIST = 8  # signals for each target, or all of its own room's if those are more
SUSPECTS = 3  # signals from elsewhere that are attacked alone for one target, because chance cannot explain their match


@dataclass(frozen=True)
class Shortlists:
    """`chosen[fold][target, signal]` is true for the signals that the target's learners get in that fold.

    `wide` is the guess of one regression on all signals, which finds a leak that is spread thinly over many.
    """

    chosen: dict[int, Array]
    wide: Array | None

    @classmethod
    def of(cls, truth: Array, features: Features, split: Splitter) -> Shortlists:
        """The counts of a fold's own days have no part in what is chosen or guessed for it."""
        chosen, wide, has_wide = {}, np.zeros(truth.shape), False
        for number in np.unique(split.folds).tolist():
            test = split.folds == number
            fold = Fold(features, split, _filled(truth, split, ~test), ~test, test)
            best = np.argsort(-fold.closeness - features.same_room, axis=1, kind="stable")[:, :SHORTLIST]
            chosen[number] = features.same_room > 0
            np.put_along_axis(chosen[number], best, True, axis=1)
            if (added := Regression().learn_from_all(fold)) is not None:
                counted = np.mean(~np.isnan(truth[~test]), axis=0)  # the filled rows have shrunk the weights so much
                wide[test], has_wide = fold.base[test] + added / nonzero(counted), True
        return cls(chosen, wide if has_wide else None)


def suspects(truth: Array, features: Features, split: Splitter) -> Array:
    """As `[target, signal]`, the pairs that are worth an attack on the signal alone.

    A target gets its own room's signals, the best match from elsewhere, and those that clearly match it at any delay.
    A signal that has no room goes to the target that it matches best.
    """
    every, own = np.ones(len(truth), dtype=bool), features.same_room > 0
    found = own.copy()
    if not features:
        return found
    closeness = Fold(features, split, _filled(truth, split, every), every, every).closeness
    found[np.arange(len(own)), np.where(own, -1, closeness).argmax(axis=1)] = True
    roomless = np.flatnonzero(~own.any(axis=0))
    found[closeness[:, roomless].argmax(axis=0), roomless] = True
    matches = np.zeros(own.shape)
    for lag in lags_of(features.surprises, truth, split.public, None):
        matches[lag.target, lag.signal] = max(lag.far, lag.near)
    matches[own] = 0
    ranks = np.argsort(np.argsort(-matches, axis=1, kind="stable"), axis=1)
    return np.asarray(found | ((matches > 1) & (ranks < SUSPECTS)))


def _filled(truth: Array, split: Splitter, train: Array) -> Array:
    """With the daily profile of the `train` rows where a count is missing, so that all rooms have the same rows."""
    filled = np.nan_to_num(truth)
    for counted, rooms in by_presence(truth):
        if not counted.all() and (counted & train).any():
            profile = usual(filled[:, rooms], split.public, counted & train)
            filled[np.ix_(~counted, rooms)] = profile[~counted]
    return filled
