"""Attackers that need no model. They learn from days whose counts they are given."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..checks import Array
from ..learn.features import Fold, stacked, windows
from ..learn.profile import usual
from ..learn.ridge import ridge, ridge_each
from ..learn.series import boxes
from ..learn.split import Splitter
from ..structure.linalg import nonzero
from .knowledge import Knowledge

WIDEST = 400  # features in a regression on all signals at once
SINGLES = 5  # of the `windows`, those of one step
MOST_ALONE = 16  # targets that each get a regression on their one best signal as well
SCALED = 3  # signals in a regression that is scaled by the time of day
OWN_TREES = 4  # targets that each get their own trees. More share one larger set, and so learn from each other.
MOST_ROWS = 6000  # for one target's trees
TILE = 128  # rows that are transposed at a time, to stay in the cache
AT_ONCE = 1_000_000  # values in the regressions that are solved together


class Learner:
    """In an attack, a learner is trained by folds of whole days. Called on its own, it has only the training days."""

    name: str

    def learn(self, fold: Fold) -> Array:
        """What to add to the daily profile on the test rows, a column per target."""
        raise NotImplementedError

    def learn_blind(self, fold: Fold) -> Array:
        """The same, without the release."""
        raise NotImplementedError

    def guess(self, released: Array, knowledge: Knowledge) -> Array:
        truth, train = (
            np.zeros((len(released), len(knowledge.inputs))),
            np.arange(len(released)) < len(knowledge.training),
        )
        truth[train] = knowledge.training
        features = knowledge.features(released)
        fold = Fold(features, Splitter(knowledge.calendar), truth, train, train | ~train)
        return np.asarray(fold.base + self.learn(fold)) if features else knowledge.profile


@dataclass(frozen=True)
class Regression(Learner):
    """Ridge regression on windows and slow averages of the release.

    For each target it tries the signals nearby, how much those jump about, the same signals scaled by the target's
    spread at each time of day, and a short window of all signals. It keeps what does best on held-out days.
    """

    name: str = "regression"

    def learn(self, fold: Fold) -> Array:
        hour, steps = fold.public.hour, len(fold.truth)
        known = _known_spans(fold).reshape(steps, -1)
        spans = _spans(fold, windows(hour))
        roughness = stacked(fold.roughness, [(-1, 0), (0, 1), (1, 2), (2, 3), (-hour, hour + 2), (-3 * hour, 3 * hour)])
        every = np.arange(fold.truth.shape[1])
        best = _Best(fold)
        if spans.shape[1] == fold.nearby.shape[1]:
            best.offer(np.hstack([spans[:, fold.nearby[0]].reshape(steps, -1), known]), every)
            best.offer(roughness[:, fold.nearby[0]].reshape(steps, -1), every)
        else:
            best.offer_each(spans, fold.nearby, known)
            best.offer_each(roughness, fold.nearby, known[:, :0])
        if spans.shape[1] > 1 and len(every) <= MOST_ALONE:
            best.offer_each(np.concatenate([spans, roughness], axis=2), fold.nearby[:, :1], known[:, :0])
        for count in {1, min(SCALED, spans.shape[1])}:
            best.offer_each(spans, fold.nearby[:, :count], known[:, :0], fold.spread)
        best.offer_all(spans, known)
        return best.guess

    def learn_from_all(self, fold: Fold) -> Array | None:
        """`learn`, by the short window of all signals alone. None if they are too many."""
        if 2 * fold.features.levels.shape[1] > WIDEST:
            return None
        best, known = _Best(fold), _known_spans(fold).reshape(len(fold.truth), -1)
        best.offer_all(_spans(fold, windows(fold.public.hour)[:SINGLES]), known)
        return best.guess

    def learn_blind(self, fold: Fold) -> Array:
        best, every = _Best(fold), np.arange(fold.truth.shape[1])
        spans = _known_spans(fold)
        known = spans.reshape(len(spans), -1)
        best.offer(known, every)
        first = np.arange(min(SCALED, spans.shape[1]))  # the control gets all that the attacker would make of a copy
        for columns in {*zip(first.tolist()), tuple(first.tolist())} - {()}:
            best.offer_each(spans, np.tile(columns, (len(every), 1)), known[:, :0], fold.spread)
        if np.ptp(fold.public.weekdays) and fold.public.is_daily:
            best.offer(fold.timetable, every)
            best.offer(np.hstack([fold.timetable, known]), every)
        return best.guess


def _spans(fold: Fold, spans: list[tuple[int, int]]) -> Array:
    found = stacked(fold.signals, spans)
    for single in range(SINGLES):  # a shifted signal has a profile of its own at the record's ends
        found[:, :, single] -= usual(found[:, :, single], fold.public, fold.train)
    return found


def _known_spans(fold: Fold) -> Array:
    return stacked(fold.known[:, fold.known.any(axis=0)], windows(fold.public.hour))


class _Best:
    """Keeps, for each target, the regression with the least held-out error."""

    def __init__(self, fold: Fold) -> None:
        self.fold = fold
        self.error = np.full(fold.truth.shape[1], np.inf)
        self.guess = np.zeros(fold.truth[fold.test].shape)

    def offer(self, table: Array, targets: Array) -> None:
        if not table.size:
            return
        fold = self.fold
        taught = table[fold.train]
        centre = taught.mean(axis=0)
        weights, error = ridge(taught - centre, fold.goal[:, targets], fold.folds)
        better = error < self.error[targets]
        self.error[targets[better]] = error[better]
        self.guess[:, targets[better]] = (table[fold.test] - centre) @ weights[:, better]

    def offer_all(self, spans: Array, known: Array) -> None:
        """Short windows of all signals, as far as they fit in one regression."""
        for window in (slice(2, 4), slice(0, SINGLES)):
            if spans[0, :, window].size <= WIDEST:
                self.offer(np.hstack([spans[:, :, window].reshape(len(spans), -1), known]), np.arange(len(self.error)))

    def offer_each(self, table: Array, nearby: Array, shared: Array, scale: Array | None = None) -> None:
        """For each target, the `table[step, signal, window]` of its signals `nearby`, and those `shared` by all.

        `scale[step, target]` multiplies them.
        """
        fold, order = self.fold, np.argsort(self.fold.folds, kind="stable")
        rows, taught = np.append(np.flatnonzero(fold.train)[order], np.flatnonzero(fold.test)), len(order)
        own, common = np.empty((*table.shape[1:], len(rows))), shared[rows].T.copy()
        common -= common[:, :taught].mean(axis=1, keepdims=True)
        for window in range(table.shape[2]):
            part = table[:, :, window][rows]
            part -= part[:taught].mean(axis=0)
            for first in range(0, len(rows), TILE):
                own[:, window, first : first + TILE] = part[first : first + TILE].T
        width = nearby.shape[1] * table.shape[2]
        values = len(nearby) * (width + len(common)) * len(rows)
        for targets in np.array_split(np.arange(len(nearby)), min(len(nearby), 1 + values // AT_ONCE)):
            tables = np.empty((len(targets), width + len(common), len(rows)))
            tables[:, :width], tables[:, width:] = own[nearby[targets]].reshape(len(targets), width, -1), common
            if scale is not None:
                tables *= scale[np.ix_(rows, targets)].T[:, None]
            weights, error = ridge_each(tables[:, :, :taught], fold.goal[:, targets][order], fold.folds[order])
            better = error < self.error[targets]
            self.error[targets[better]] = error[better]
            self.guess[:, targets[better]] = np.vecmat(weights.T, tables[:, :, taught:])[better].T


@dataclass(frozen=True)
class Trees(Learner):
    """The mean of boosted trees (Friedman, 2001) and a random forest of extra trees (Geurts and others, 2006).

    They see levels, changes and slow averages of the signals nearby. They find what linear attackers miss, such as
    saturation, thresholds and noise that grows with the count. Boosting alone finds no more, and has more luck.
    """

    name: str = "trees"

    def learn(self, fold: Fold) -> Array:
        return _grown(fold, _shapes(fold))

    def learn_blind(self, fold: Fold) -> Array:
        return _grown(fold, None)


def _shapes(fold: Fold) -> Array:
    """Features of each signal, as `[step, signal, feature]`."""
    hour = fold.public.hour
    levels = fold.features.levels / nonzero(fold.features.levels.std(axis=0))
    before, now, after, soon = boxes(levels, [(-1, 0), (0, 1), (1, 2), (1, 2 + hour)])
    spans = [(0, 2), (1, 2 + hour), (-hour, 0), (1, 2 + 3 * hour), (-3 * hour, 0), (-12 * hour, 12 * hour)]
    here, ahead, behind, far_ahead, far_behind, day = boxes(fold.signals, spans)
    roughness = boxes(fold.roughness, [(0, 2), (-hour, hour + 2)])
    changes = [after - now, now - before, ahead - behind, far_ahead - far_behind, here - day]
    shapes = np.array([now, soon, here, far_ahead, day, *changes, *roughness], dtype=np.float32)
    return np.ascontiguousarray(np.moveaxis(shapes, 0, 2))


def _grown(fold: Fold, shapes: Array | None) -> Array:
    public, targets = fold.public, fold.truth.shape[1]
    known = public.filled[:, public.telling[:4]]
    calendar = [public.slots, public.weekdays, *[fold.split.days] * public.dated] if public.is_daily else []
    shared = np.column_stack([*calendar, known, *boxes(known, [(-3 * public.hour, 1)])])
    size = nonzero(fold.goal.std(axis=0))
    near = None if shapes is None else _own_first(fold)

    def table_of(rows: Array, target: Array) -> Array:
        room = [target, fold.base[rows, target] / size[target]]
        if shapes is None or near is None:
            return np.column_stack([shared[rows], *room])
        return np.column_stack([shared[rows], *room, shapes[rows[:, None], near[target]].reshape(len(rows), -1)])

    train, test = np.flatnonzero(fold.train), np.flatnonzero(fold.test)
    guess = np.zeros((len(test), targets))
    for group in np.arange(targets)[:, None] if targets <= OWN_TREES else [np.arange(targets)]:
        goal = (fold.goal[:, group] / size[group]).T.ravel()
        if not np.ptp(goal):
            continue
        growth = min(2, len(group))
        kept = np.random.default_rng(0).permutation(len(goal))[: MOST_ROWS * growth]
        rows_per_leaf = max(5, min(len(kept) // 20, 5 * public.hour))
        models = _fitted(
            table_of(train[kept % len(train)], group[kept // len(train)]), goal[kept], rows_per_leaf, growth
        )
        for some in np.array_split(group, min(len(group), 1 + len(group) * len(test) // MOST_ROWS)):
            table = table_of(np.tile(test, len(some)), some.repeat(len(test)))
            guessed = np.mean([model.predict(table) for model in models], axis=0)
            guess[:, some] = guessed.reshape(len(some), -1).T * size[some]
    return guess


def _own_first(fold: Fold) -> Array:
    """The signals nearby, with each room's own first, in the same order for every room."""
    near, same_room = fold.nearby, fold.features.same_room
    own = np.take_along_axis(same_room, near, axis=1) > 0
    return np.take_along_axis(near, np.argsort(np.where(own, near, np.inf), axis=1, kind="stable"), axis=1)


def _fitted(table: Array, goal: Array, rows_per_leaf: int, growth: int) -> list[Any]:
    from sklearn import config_context
    from sklearn.ensemble import ExtraTreesRegressor, HistGradientBoostingRegressor

    boosted = HistGradientBoostingRegressor(
        max_iter=30,
        learning_rate=0.2,
        max_leaf_nodes=8 * growth,
        min_samples_leaf=rows_per_leaf,
        max_bins=63,
        early_stopping=False,
        random_state=0,
    )
    forest = ExtraTreesRegressor(
        n_estimators=16,
        min_samples_leaf=max(3, rows_per_leaf // 3),
        max_features=max(min(table.shape[1], 8), round(0.3 * table.shape[1])),
        bootstrap=True,
        max_samples=max(1, len(goal) // 2),
        random_state=0,
    )
    with config_context(skip_parameter_validation=True):
        return [model.fit(table, goal) for model in (boosted, forest)]


LEARNERS: tuple[Learner, ...] = (Regression(), Trees())
