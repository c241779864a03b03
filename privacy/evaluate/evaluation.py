"""The one evaluation: attack a release, and measure what it keeps."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..attacks.folds import CONTROL, learnt_guesses
from ..attacks.learners import LEARNERS, Learner
from ..checks import Array
from ..learn.features import Features
from .ceiling import ceilings
from .kept import kept_of
from .record import Record
from .result import Attack


def features_of(record: Record, released: Array, exposed: Array | None = None) -> Features:
    """What the learners get: the release, and the `exposed` signals from which a sanitizer made it."""
    public, rooms = record.public, record.same_room
    if exposed is None or np.array_equal(exposed, released, equal_nan=True):
        return Features.of(released, public, rooms, empty=record.empty, blank=record.blank)
    return Features.of(exposed, public, rooms).beside(Features.of(released - record.blank, public, rooms))


def attacked(
    record: Record,
    features: Features,
    learners: Sequence[Learner] = LEARNERS,
    others: Mapping[str, Array] | None = None,
    prior: Array | None = None,
) -> Attack:
    """Train the `learners` on the `features`, and score them beside the finished guesses of `others`.

    `prior` is the guess of those others when the release says nothing. Without learners, it is the control.
    """
    guesses = dict(others or {})
    if prior is not None:
        guesses = {CONTROL: prior} | guesses
    if learners:
        guesses |= learnt_guesses(record.truth, features, record.split, learners, others, prior, record.by_rooms)
    return Attack(record, guesses, silent=not features)


def evaluate(
    record: Record,
    released: Array,
    features: Features | None = None,
    learners: Sequence[Learner] = LEARNERS,
    others: Mapping[str, Array] | None = None,
    prior: Array | None = None,
) -> Attack:
    """`attacked`, with what the requester keeps and the ceiling on that. The `features` default to the release's."""
    found = attacked(record, features_of(record, released) if features is None else features, learners, others, prior)
    utility, rows = kept_of(record, released), slice(record.settling, None)
    news, secrets = record.honest - record.blank, record.truth - found.guesses[CONTROL]
    most = ceilings(news[rows], secrets[rows], record.groups, record.max_skill)
    ceiling = {group: None if utility.kept[group] is None else most[group] for group in most}
    return replace(found, utility=replace(utility, ceiling=ceiling))
