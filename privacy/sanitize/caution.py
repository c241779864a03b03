"""What a few measured weeks cannot show. A rehearsal can be made as long and as busy as needed, and a log cannot."""

from __future__ import annotations

import numpy as np

from ..attacks.clues import stacked, usual
from ..checks import Array
from ..ridge import ridge
from ..series import held
from .protocol import Record, with_presence

USUAL_DAYS = 20  # the usable days of a month
UNSEEN_SKILL = 0.15  # what attacks on those days have missed in real rooms, and other attackers have found
LEAST_NOISE = 0.5  # over the surprises, for the errors of a fit to those days
MOVED = np.array([0.01, 0.01, 0.1])  # shares explained on held-out days. A level is slow, so it has more luck.


def shortness(record: Record) -> float:
    """1 for a month's log. Like any error of estimation, it falls with the root of the number of days."""
    return float(np.sqrt(USUAL_DAYS / max(USUAL_DAYS, len(np.unique(record.public.units[record.usable])))))


def bare_budgets(record: Record) -> Array:
    """For each signal, the budget that it must meet to go out with the occupants' effect still in it.

    Attackers need many busy days to learn from, but a small regression sees whether the counts move a signal.
    Where they do, the budget must also hold the skill that the attacks can have missed. It may then be below zero.
    """
    return np.asarray(record.max_skill - UNSEEN_SKILL * shortness(record) * moved(record))


def moved(record: Record) -> Array:
    """The signals whose steps, size of steps or level go with their room's counts, beyond the daily profile.

    All three are taken by rank, so that an open window or a glitch does not drown the occupants.
    """
    from scipy.stats import rankdata

    public, found = record.public, []
    windows = [(0, 1), (-1, 0), (-2, -1), (-public.hour - 2, -2), (-3 * public.hour, -public.hour)]
    for signal, room in zip(record.outputs.T, record.rooms):
        rows = record.usable & ~np.isnan(signal) & ~np.isnan(record.private[:, room[0]])
        if len(np.unique(public.folds[rows])) < 2:
            found.append(True)
            continue
        level = np.nan_to_num(held(signal[:, None]))[:, 0]
        step = np.diff(level, prepend=level[0])
        ranks = rankdata([step, np.abs(step), level], axis=1).T
        counts = np.nan_to_num(held(with_presence(record.private[:, room])))
        goals, unusual = (values - usual(values, public, rows) for values in (ranks, counts))
        features = stacked(unusual, windows).reshape(len(signal), -1)
        error = ridge(features[rows], goals[rows], public.folds[rows], scaled=True).error
        found.append(bool(np.any(error < (1 - MOVED) * np.mean(goals[rows] ** 2, axis=0))))
    return np.array(found)
