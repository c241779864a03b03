"""Train the learners by folds of whole days, with and without the release, and combine all guesses.

No day is guessed by a learner that saw its counts, and what the release adds is weighted on other days.
"""

from __future__ import annotations

from collections import OrderedDict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from hashlib import blake2b

import numpy as np

from ..checks import Array
from ..public import Public
from ..series import by_presence
from ..threads import one_thread
from .blending import best_blend, correction
from .clues import Clues, Lesson
from .learners import Learner, Trees

CONTROL, COMBINED = "control", "combined"
BLOCK_DAYS = 45  # a longer record is learnt in blocks, so that a leak that starts late is not averaged away
REMEMBERED = 16

_blind_guesses: OrderedDict[bytes, Array] = OrderedDict()


def learnt_guesses(
    truth: Array,
    clues: Clues,
    public: Public,
    learners: Sequence[Learner],
    others: Mapping[str, Array] | None = None,
    profile: Array | None = None,
    given: int = 0,
    scored: Array | None = None,
) -> dict[str, Array]:
    """The control guess, each learner's, and their combination with the guesses of `others`.

    `others` fall back on `profile` when the release says nothing. They were `given` the counts of the first rows,
    so those do not decide their weights. A row of `truth` with a NaN teaches nothing.
    The control is made as good as it can be on the rows that will be `scored`, by default all after those given.
    """
    scored = np.arange(len(truth)) >= given if scored is None else scored
    coverage = by_presence(truth)
    if len(coverage) > 1 or np.isnan(truth).all(axis=0).any():  # rooms that were counted at different times
        guesses = {name: np.zeros(truth.shape) for name in (CONTROL, *(one.name for one in learners), COMBINED)}
        for _, rooms in coverage:
            own = replace(clues, hints=None if clues.hints is None else clues.hints[rooms])
            for name, guess in learnt_guesses(truth[:, rooms], own, public, learners, scored=scored).items():
                guesses[name][:, rooms] = guess
        return guesses
    units, parts = public.units, []
    block = units * -(-(units.max() + 1) // BLOCK_DAYS) // (units.max() + 1)
    if clues and any(isinstance(learner, Trees) for learner in learners):
        import sklearn.ensemble  # noqa: F401  (its threads can be limited only once it is loaded)
    with one_thread():
        for index in np.unique(block):
            rows = np.flatnonzero(block == index)
            span = slice(rows[0], rows[-1] + 1)
            gains = {
                name: (guess[span], guess[span] if profile is None else profile[span])
                for name, guess in (others or {}).items()
            }
            parts.append(
                _in_one_block(truth[span], clues[span], public[span], learners, gains, rows >= given, scored[span])
            )
    return {name: np.vstack([part[name] for part in parts]) for name in parts[0]}


def _in_one_block(
    truth: Array,
    clues: Clues,
    public: Public,
    learners: Sequence[Learner],
    others: dict[str, tuple[Array, Array]],
    unseen: Array,
    scored: Array,
) -> dict[str, Array]:
    """`others` holds each attacker's guess with the release and without it."""
    folds, counted = public.folds, np.asarray(~np.isnan(truth).any(axis=1))
    lessons = [Lesson(clues, public, truth, counted & (folds != fold), folds == fold) for fold in np.unique(folds)]

    def by_folds(learn: Callable[[Lesson], Array]) -> Array:
        out = np.zeros(truth.shape)
        for lesson in (lesson for lesson in lessons if lesson.train.any()):
            out[lesson.test] = lesson.base[lesson.test] + learn(lesson)
        return out

    profile = by_folds(lambda lesson: np.zeros(1))
    flat = by_folds(lambda lesson: truth[lesson.train].mean(axis=0) - lesson.base[lesson.test])
    # With no clue every skill is zero whatever the control, so the slow learner is spared.
    taught = [learner for learner in learners if clues or not isinstance(learner, Trees)]
    blind = {one.name: _remembered(one, truth, public, lambda one=one: by_folds(one.learn_blind)) for one in taught}  # type: ignore[misc]
    judged = counted & scored if (counted & scored).any() else counted
    priors = [without for _, without in others.values()][:1]
    control = best_blend(truth, [profile, flat, *blind.values(), *priors], judged)
    # Attackers may step away from a blind guess that overfits. That needs no release, so the control may too.
    control = best_blend(truth, [control, *(2 * control - guess for guess in blind.values())], judged)
    if not clues:
        return dict.fromkeys([CONTROL, *(learner.name for learner in learners), COMBINED], control)

    sighted = {learner.name: (by_folds(learner.learn), blind[learner.name]) for learner in learners}
    steps = {name: [seeing - control, seeing - without] for name, (seeing, without) in (others | sighted).items()}
    guesses = {name: control + correction(truth - control, steps[name], public, counted) for name in sighted}
    every = [step for pair in steps.values() for step in pair]
    combined = control + correction(truth - control, every, public, counted & unseen)
    return {CONTROL: control} | guesses | {COMBINED: combined}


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
