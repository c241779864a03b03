"""Train the learners by folds of whole days, with and without the release, and combine all guesses.

No day is guessed by a learner that saw its counts, and what the release adds is weighted on other days.
"""

from __future__ import annotations

from collections import OrderedDict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from hashlib import blake2b

import numpy as np

from ..checks import Array
from ..learn.features import Features, Fold
from ..learn.public import Public
from ..learn.series import by_presence
from ..learn.split import Splitter
from ..threads import one_thread
from .blending import best_blend, correction
from .learners import Learner, Trees

CONTROL, COMBINED = "control", "combined"
REMEMBERED = 16

_blind_guesses: OrderedDict[bytes, Array] = OrderedDict()


def learnt_guesses(
    truth: Array,
    features: Features,
    split: Splitter,
    learners: Sequence[Learner],
    others: Mapping[str, Array] | None = None,
    prior: Array | None = None,
) -> dict[str, Array]:
    """The control guess, each learner's, and their combination with the guesses of `others`.

    `others` were given the counts of the fitting days, and fall back on the `prior` when the release says nothing.
    A row of `truth` with a NaN teaches nothing.
    """
    if features and any(isinstance(learner, Trees) for learner in learners):
        import sklearn.ensemble  # noqa: F401  (its threads can be limited only once it is loaded)
    guesses = {name: np.zeros(truth.shape) for name in (CONTROL, *(one.name for one in learners), COMBINED)}
    with one_thread():
        for counted, rooms in by_presence(truth):  # rooms may have been counted at different times
            own = replace(features, same_room=features.same_room[rooms])
            given = {name: guess[:, rooms] for name, guess in (others or {}).items()}
            priors = [] if prior is None else [prior[:, rooms]]
            for name, guess in _by_folds(truth[:, rooms], counted, own, split, learners, given, priors).items():
                guesses[name][:, rooms] = guess
    return guesses


def _by_folds(
    truth: Array,
    counted: Array,
    features: Features,
    split: Splitter,
    learners: Sequence[Learner],
    others: dict[str, Array],
    priors: list[Array],
) -> dict[str, Array]:
    if features:
        features = features.realigned(truth, split.public)
    tests = split.folds == np.unique(split.folds)[:, None]
    folds = [Fold(features, split, truth, counted & ~test, test) for test in tests if (counted & ~test).any()]

    def out_of_fold(learn: Callable[[Fold], Array]) -> Array:
        out = np.zeros(truth.shape)
        for fold in folds:
            out[fold.test] = fold.base[fold.test] + learn(fold)
        return out

    profile = out_of_fold(lambda fold: np.zeros(1))
    flat = out_of_fold(lambda fold: truth[fold.train].mean(axis=0) - fold.base[fold.test])
    # With no signal the slow learner is spared. All that it would add is the profile's sharp edges.
    sharp = [] if features else [out_of_fold(_unsmoothed)]
    taught = [learner for learner in learners if features or not isinstance(learner, Trees)]
    blind = {one.name: _remembered(one, truth, split.public, partial(out_of_fold, one.learn_blind)) for one in taught}
    judged = counted & split.reporting if priors else counted  # a prior has seen the fitting days
    control = best_blend(truth, [profile, flat, *sharp, *blind.values(), *priors], judged)
    # Attackers may step away from a blind guess that overfits. That needs no release, so the control may too.
    control = best_blend(truth, [control, *(2 * control - guess for guess in blind.values())], judged)
    if not features:
        return dict.fromkeys([CONTROL, *(learner.name for learner in learners), COMBINED], control)

    pairs = {name: (guess, priors[0]) for name, guess in others.items()}
    pairs |= {learner.name: (out_of_fold(learner.learn), blind[learner.name]) for learner in learners}
    steps = {name: [seeing - control, seeing - without] for name, (seeing, without) in pairs.items()}
    guesses = {name: control + correction(truth - control, steps[name], split, counted) for name in blind}
    every = [step for pair in steps.values() for step in pair]
    combined = control + correction(truth - control, every, split, judged)
    return {CONTROL: control} | guesses | {COMBINED: combined}


def _unsmoothed(fold: Fold) -> Array:
    """The mean of what the smoothed profile misses, at each time of day."""
    slots, totals = fold.public.slots % fold.public.period, np.zeros((fold.public.period, fold.truth.shape[1]))
    np.add.at(totals, slots[fold.train], fold.goal)
    return np.asarray(
        (totals / np.maximum(1, np.bincount(slots[fold.train], minlength=len(totals)))[:, None])[slots[fold.test]]
    )


def _remembered(learner: Learner, truth: Array, public: Public, make: Callable[[], Array]) -> Array:
    """Every release of one record has the same blind guesses, and a comparison or a search attacks many."""
    digest = blake2b(repr((learner, truth.shape, public.period, public.dated)).encode())
    for part in (truth, public.slots, public.weekdays, public.known, public.days):
        digest.update(np.ascontiguousarray(part).tobytes())
    key = digest.digest()
    found = _blind_guesses.pop(key, None)
    _blind_guesses[key] = found = make() if found is None else found
    while len(_blind_guesses) > REMEMBERED:
        _blind_guesses.popitem(last=False)
    return found
