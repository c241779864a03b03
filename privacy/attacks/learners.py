"""Attackers that need no model. They learn from days whose counts they are given."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..checks import Array
from ..ridge import ridge, ridge_each
from ..series import boxes
from ..structure.linalg import nonzero
from .clues import Lesson, stacked, usual, windows
from .knowledge import Knowledge

WIDEST = 400  # features in a regression on all signals at once
MOST_ALONE = 16  # targets that each get a regression on their one best signal as well
OWN_TREES = 4  # targets that each get their own trees. More share one larger set, and so learn from each other.
MOST_ROWS = 6000  # for one target's trees
TILE = 128  # rows that are transposed at a time, to stay in the cache
AT_ONCE = 1_000_000  # values in the regressions that are solved together


class Learner:
    """In an attack, a learner is trained by folds of whole days. Called on its own, it has only the training days."""

    name: str

    def learn(self, lesson: Lesson) -> Array:
        """What to add to the daily profile on the test rows, a column per target."""
        raise NotImplementedError

    def learn_blind(self, lesson: Lesson) -> Array:
        """The same, without the release."""
        raise NotImplementedError

    def guess(self, released: Array, knowledge: Knowledge) -> Array:
        truth, train = (
            np.zeros((len(released), len(knowledge.inputs))),
            np.arange(len(released)) < len(knowledge.training),
        )
        truth[train] = knowledge.training
        clues = knowledge.clues(released)
        lesson = Lesson(clues, knowledge.calendar, truth, train, train | ~train)
        return np.asarray(lesson.base + self.learn(lesson)) if clues else knowledge.profile


@dataclass(frozen=True)
class Regression(Learner):
    """Ridge regression on windows and slow averages of the release.

    For each target it tries the signals nearby, how much those jump about, and a short window of all signals,
    and keeps what does best on held-out days.
    """

    name: str = "regression"

    def learn(self, lesson: Lesson) -> Array:
        hour, steps = lesson.public.hour, len(lesson.truth)
        known = _known_windows(lesson)
        spans = stacked(lesson.signals, windows(hour))
        for single in range(5):  # a shifted signal has a profile of its own at the record's ends
            spans[:, :, single] -= usual(spans[:, :, single], lesson.public, lesson.train)
        unrest = stacked(lesson.unrest, [(-1, 0), (0, 1), (1, 2), (2, 3), (-hour, hour + 2), (-3 * hour, 3 * hour)])
        every = np.arange(lesson.truth.shape[1])
        best = _Best(lesson)
        if spans.shape[1] == lesson.nearby.shape[1]:
            best.offer(np.hstack([spans[:, lesson.nearby[0]].reshape(steps, -1), known]), every)
            best.offer(unrest[:, lesson.nearby[0]].reshape(steps, -1), every)
        else:
            best.offer_each(spans, lesson.nearby, known)
            best.offer_each(unrest, lesson.nearby, known[:, :0])
        if spans.shape[1] > 1 and len(every) <= MOST_ALONE:
            best.offer_each(np.concatenate([spans, unrest], axis=2), lesson.nearby[:, :1], known[:, :0])
        for window in (slice(2, 4), slice(0, 5)):
            if spans[0, :, window].size <= WIDEST:
                best.offer(np.hstack([spans[:, :, window].reshape(steps, -1), known]), every)
        return best.guess

    def learn_blind(self, lesson: Lesson) -> Array:
        best, every = _Best(lesson), np.arange(lesson.truth.shape[1])
        known = _known_windows(lesson)
        best.offer(known, every)
        if np.ptp(lesson.public.weekdays) and lesson.public.is_daily:
            best.offer(lesson.timetable, every)
            best.offer(np.hstack([lesson.timetable, known]), every)
        return best.guess


def _known_windows(lesson: Lesson) -> Array:
    known = lesson.known[:, lesson.known.any(axis=0)]
    return stacked(known, windows(lesson.public.hour)).reshape(len(known), -1)


class _Best:
    """Keeps, for each target, the regression with the least held-out error."""

    def __init__(self, lesson: Lesson) -> None:
        self.lesson = lesson
        self.error = np.full(lesson.truth.shape[1], np.inf)
        self.guess = np.zeros(lesson.truth[lesson.test].shape)

    def offer(self, features: Array, targets: Array) -> None:
        if not features.size:
            return
        lesson = self.lesson
        taught = features[lesson.train]
        centre = taught.mean(axis=0)
        weights, error = ridge(taught - centre, lesson.goal[:, targets], lesson.folds)
        better = error < self.error[targets]
        self.error[targets[better]] = error[better]
        self.guess[:, targets[better]] = (features[lesson.test] - centre) @ weights[:, better]

    def offer_each(self, features: Array, nearby: Array, shared: Array) -> None:
        """For each target, the `features[step, signal, window]` of its signals `nearby`, and those `shared` by all."""
        lesson, order = self.lesson, np.argsort(self.lesson.folds, kind="stable")
        rows, taught = np.append(np.flatnonzero(lesson.train)[order], np.flatnonzero(lesson.test)), len(order)
        own, common = np.empty((*features.shape[1:], len(rows))), shared[rows].T.copy()
        common -= common[:, :taught].mean(axis=1, keepdims=True)
        for window in range(features.shape[2]):
            table = features[:, :, window][rows]
            table -= table[:taught].mean(axis=0)
            for first in range(0, len(rows), TILE):
                own[:, window, first : first + TILE] = table[first : first + TILE].T
        width = nearby.shape[1] * features.shape[2]
        values = len(nearby) * (width + len(common)) * len(rows)
        for targets in np.array_split(np.arange(len(nearby)), min(len(nearby), 1 + values // AT_ONCE)):
            tables = np.empty((len(targets), width + len(common), len(rows)))
            tables[:, :width], tables[:, width:] = own[nearby[targets]].reshape(len(targets), width, -1), common
            weights, error = ridge_each(tables[:, :, :taught], lesson.goal[:, targets][order], lesson.folds[order])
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

    def learn(self, lesson: Lesson) -> Array:
        return _grown(lesson, _shapes(lesson))

    def learn_blind(self, lesson: Lesson) -> Array:
        return _grown(lesson, None)


def _shapes(lesson: Lesson) -> Array:
    """Features of each signal, as `[step, signal, feature]`."""
    hour = lesson.public.hour
    levels = lesson.clues.levels / nonzero(lesson.clues.levels.std(axis=0))
    before, now, after, soon = boxes(levels, [(-1, 0), (0, 1), (1, 2), (1, 2 + hour)])
    spans = [(0, 2), (1, 2 + hour), (-hour, 0), (1, 2 + 3 * hour), (-3 * hour, 0), (-12 * hour, 12 * hour)]
    here, ahead, behind, far_ahead, far_behind, day = boxes(lesson.signals, spans)
    unrest = boxes(lesson.unrest, [(0, 2), (-hour, hour + 2)])
    changes = [after - now, now - before, ahead - behind, far_ahead - far_behind, here - day]
    shapes = np.array([now, soon, here, far_ahead, day, *changes, *unrest], dtype=np.float32)
    return np.ascontiguousarray(np.moveaxis(shapes, 0, 2))


def _grown(lesson: Lesson, shapes: Array | None) -> Array:
    public, targets = lesson.public, lesson.truth.shape[1]
    known = public.filled[:, public.telling[:4]]
    calendar = [public.slots, public.weekdays, *[public.units] * public.dated] if public.is_daily else []
    shared = np.column_stack([*calendar, known, *boxes(known, [(-3 * public.hour, 1)])])
    size = nonzero(lesson.goal.std(axis=0))
    near = None if shapes is None else _own_first(lesson)

    def features(rows: Array, target: Array) -> Array:
        room = [target, lesson.base[rows, target] / size[target]]
        if shapes is None or near is None:
            return np.column_stack([shared[rows], *room])
        return np.column_stack([shared[rows], *room, shapes[rows[:, None], near[target]].reshape(len(rows), -1)])

    train, test = np.flatnonzero(lesson.train), np.flatnonzero(lesson.test)
    guess = np.zeros((len(test), targets))
    for group in np.arange(targets)[:, None] if targets <= OWN_TREES else [np.arange(targets)]:
        goal = (lesson.goal[:, group] / size[group]).T.ravel()
        if not np.ptp(goal):
            continue
        growth = min(2, len(group))
        kept = np.random.default_rng(0).permutation(len(goal))[: MOST_ROWS * growth]
        rows_per_leaf = max(5, min(len(kept) // 20, 5 * public.hour))
        models = _fitted(
            features(train[kept % len(train)], group[kept // len(train)]), goal[kept], rows_per_leaf, growth
        )
        for some in np.array_split(group, min(len(group), 1 + len(group) * len(test) // MOST_ROWS)):
            table = features(np.tile(test, len(some)), some.repeat(len(test)))
            guessed = np.mean([model.predict(table) for model in models], axis=0)
            guess[:, some] = guessed.reshape(len(some), -1).T * size[some]
    return guess


def _own_first(lesson: Lesson) -> Array:
    """The signals nearby, with each room's own first, in the same order for every room."""
    near, hints = lesson.nearby, lesson.clues.hints
    if hints is None:
        return near
    own = np.take_along_axis(hints, near, axis=1) > 0
    return np.take_along_axis(near, np.argsort(np.where(own, near, np.inf), axis=1, kind="stable"), axis=1)


def _fitted(features: Array, goal: Array, rows_per_leaf: int, growth: int) -> list[Any]:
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
        max_features=max(min(features.shape[1], 8), round(0.3 * features.shape[1])),
        bootstrap=True,
        max_samples=max(1, len(goal) // 2),
        random_state=0,
    )
    return [model.fit(features, goal) for model in (boosted, forest)]


LEARNERS: tuple[Learner, ...] = (Regression(), Trees())
