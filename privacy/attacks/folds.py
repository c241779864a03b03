"""Train the learners by folds of whole days, with and without the release, and combine all guesses.

No day is guessed by a learner that saw its counts, and what the release adds is weighted on other days.
"""

from __future__ import annotations

from collections import OrderedDict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from hashlib import blake2b

import numpy as np

from ..checks import Array
from ..jobs import ATTACK, advance, expect, shared_out
from ..learn.features import Features, Fold
from ..learn.public import Public
from ..learn.series import by_presence
from ..learn.split import Splitter
from ..threads import one_thread
from .blending import best_blend, correction
from .learners import MOST_ALONE, OWN_TREES, Learner, Regression, Trees
from .shortlists import Shortlists

CONTROL, COMBINED = "control", "combined"
REMEMBERED = 64 * 2**20  # bytes of blind guesses
FEW_SIGNALS = 24  # which every block gets whole

_blind_guesses: OrderedDict[bytes, Array] = OrderedDict()


@dataclass(frozen=True, eq=False)
class _Block:
    """Targets that were `counted` on the same rows and are learnt together, with all that a worker needs for it.

    `columns` has each fold's shortlist, if there is one, and `wide` is then the guess from all the signals.
    `blind` holds those of the learners' guesses without the release that are known already.
    """

    truth: Array
    counted: Array
    features: Features
    split: Splitter
    learners: Sequence[Learner]
    others: dict[str, Array]
    priors: list[Array]
    blind: dict[str, Array]
    columns: dict[int, Array] | None = None
    wide: Array | None = None


def learnt_guesses(
    truth: Array,
    features: Features,
    split: Splitter,
    learners: Sequence[Learner],
    others: Mapping[str, Array] | None = None,
    prior: Array | None = None,
    by_rooms: bool = False,
) -> dict[str, Array]:
    """The control guess, each learner's, and their combination with the guesses of `others`.

    `others` were given the counts of the fitting days, and fall back on the `prior` when the release says nothing.
    A row of `truth` with a NaN teaches nothing. With `by_rooms`, the targets are learnt a few at a time, from
    `Shortlists`.
    """
    groups = _groups(truth, by_rooms)
    keys = [{one.name: _key(one, truth[:, rooms], split.public) for one in learners} for _, rooms in groups]
    shortlists = None
    if by_rooms and len(groups) > 1 and features.levels.shape[1] > FEW_SIGNALS:
        features = features.realigned(truth, split.public, every_pair=True)
        shortlists = Shortlists.of(truth, features, split)

    def blocks() -> Iterator[_Block]:
        for (counted, rooms), own_keys in zip(groups, keys):
            own = replace(features, same_room=features.same_room[rooms])
            given = {name: guess[:, rooms] for name, guess in (others or {}).items()}
            priors = [] if prior is None else [prior[:, rooms]]
            blind = {name: guess for name, key in own_keys.items() if (guess := _blind_guesses.get(key)) is not None}
            block = _Block(truth[:, rooms], counted, own, split, learners, given, priors, blind)
            yield _shortlisted(block, shortlists, rooms) if shortlists else block

    costs = [_cost(len(rooms)) if features else 1 for _, rooms in groups]
    guesses = {name: np.zeros(truth.shape) for name in (CONTROL, *(one.name for one in learners), COMBINED)}
    for (_, rooms), own_keys, (found, blind) in zip(groups, keys, shared_out(_guessed, blocks(), costs)):
        for name, guess in found.items():
            guesses[name][:, rooms] = guess
        _remember({own_keys[name]: guess for name, guess in blind.items()})
    return guesses


def cost_of(truth: Array) -> int:
    """Of one attack on these targets, by rooms."""
    return sum(_cost(len(rooms)) for _, rooms in _groups(truth, by_rooms=True))


def _cost(targets: int) -> int:
    return ATTACK * min(targets, OWN_TREES)


def _groups(truth: Array, by_rooms: bool) -> list[tuple[Array, Array]]:
    """The counted rows and the targets of each block. Rooms may have been counted at different times."""
    most = MOST_ALONE if by_rooms else truth.shape[1]
    alike = by_presence(truth)
    return [(counted, some) for counted, rooms in alike for some in np.array_split(rooms, -(-len(rooms) // most))]


def _shortlisted(block: _Block, shortlists: Shortlists, rooms: Array) -> _Block:
    """With only the signals that some fold has chosen for one of its `rooms`."""
    chosen = {number: pairs[rooms].any(axis=0) for number, pairs in shortlists.chosen.items()}
    used = np.flatnonzero(np.any(list(chosen.values()), axis=0))
    columns = {number: np.take(mask, used) for number, mask in chosen.items()}
    wide = None if shortlists.wide is None else shortlists.wide[:, rooms]
    return replace(block, features=block.features.only(used), columns=columns, wide=wide)


def _guessed(block: _Block) -> tuple[dict[str, Array], dict[str, Array]]:
    """All guesses of the block, and the learners' blind ones."""
    if block.features and any(isinstance(learner, Trees) for learner in block.learners):
        import sklearn.ensemble  # noqa: F401  (its threads can be limited only once it is loaded)
    with one_thread():
        return _by_folds(block)


def _folds(block: _Block) -> list[Fold]:
    features, split, folds = block.features, block.split, []
    if features and block.columns is None:
        features = features.realigned(block.truth, split.public)
    for number in np.unique(split.folds).tolist():
        test = split.folds == number
        if (train := block.counted & ~test).any():
            own = features if block.columns is None else features.only(block.columns[number])
            folds.append(Fold(own, split, block.truth, train, test))
    return folds


def _by_folds(block: _Block) -> tuple[dict[str, Array], dict[str, Array]]:
    truth, counted, features, split = block.truth, block.counted, block.features, block.split
    learners, priors, folds = block.learners, block.priors, _folds(block)
    expect(len(learners) * len(folds))

    def out_of_fold(learn: Callable[[Fold], Array], cost: int = 0) -> Array:
        out = np.zeros(truth.shape)
        for fold in folds:
            out[fold.test] = fold.base[fold.test] + learn(fold)
            advance(cost)
        return out

    profile = out_of_fold(lambda fold: np.zeros(1))
    flat = out_of_fold(lambda fold: truth[fold.train].mean(axis=0) - fold.base[fold.test])
    # With no signal the slow learner is spared. All that it would add is the profile's sharp edges.
    sharp = [] if features else [out_of_fold(_unsmoothed)]
    taught = [learner for learner in learners if features or not isinstance(learner, Trees)]
    blind = {
        one.name: block.blind[one.name] if one.name in block.blind else out_of_fold(one.learn_blind) for one in taught
    }
    judged = counted & split.reporting if priors else counted  # a prior has seen the fitting days
    control = best_blend(truth, [profile, flat, *sharp, *blind.values(), *priors], judged)
    # Attackers may step away from a blind guess that overfits. That needs no release, so the control may too.
    control = best_blend(truth, [control, *(2 * control - guess for guess in blind.values())], judged)
    if not features:
        return dict.fromkeys([CONTROL, *(learner.name for learner in learners), COMBINED], control), blind

    pairs = {name: (guess, priors[0]) for name, guess in block.others.items()}
    pairs |= {learner.name: (out_of_fold(learner.learn, 1), blind[learner.name]) for learner in learners}
    steps = {name: [seeing - control, seeing - without] for name, (seeing, without) in pairs.items()}
    if block.wide is not None:
        for name in (one.name for one in learners if isinstance(one, Regression)):
            steps[name] += [block.wide - control, block.wide - blind[name]]
    guesses = {name: control + correction(truth - control, steps[name], split, counted) for name in blind}
    every = [step for pair in steps.values() for step in pair]
    combined = control + correction(truth - control, every, split, judged)
    return {CONTROL: control} | guesses | {COMBINED: combined}, blind


def _unsmoothed(fold: Fold) -> Array:
    """The mean of what the smoothed profile misses, at each time of day."""
    slots, totals = fold.public.slots % fold.public.period, np.zeros((fold.public.period, fold.truth.shape[1]))
    np.add.at(totals, slots[fold.train], fold.goal)
    return np.asarray(
        (totals / np.maximum(1, np.bincount(slots[fold.train], minlength=len(totals)))[:, None])[slots[fold.test]]
    )


def _key(learner: Learner, truth: Array, public: Public) -> bytes:
    """All that a blind guess depends on."""
    digest = blake2b(repr((learner, truth.shape, public.period, public.dated)).encode())
    for part in (truth, public.slots, public.weekdays, public.known, public.days):
        digest.update(np.ascontiguousarray(part).tobytes())
    return digest.digest()


def _remember(guesses: Mapping[bytes, Array]) -> None:
    """Every release of one record has the same blind guesses, and a comparison or a search attacks many."""
    for key, guess in guesses.items():
        _blind_guesses.pop(key, None)
        _blind_guesses[key] = guess
    size = sum(guess.nbytes for guess in list(_blind_guesses.values()))
    while size > REMEMBERED and len(_blind_guesses) > len(guesses):
        size -= _blind_guesses.popitem(last=False)[1].nbytes
