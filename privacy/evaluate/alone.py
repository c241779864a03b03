"""What each signal gives away on its own."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..attacks.folds import CONTROL, cost_of
from ..attacks.learners import OWN_TREES
from ..attacks.shortlists import suspects
from ..checks import Array
from ..jobs import shared_out
from ..learn.features import Features
from .evaluation import attacked
from .record import Record
from .result import Attack

BEST_ALONE = "one signal alone"
TOGETHER = 4  # signals in one job, which share the guesses that are made without them
UNTRIED = dict.fromkeys(("value", "low", "high"), np.nan)
Skills = dict[str, dict[str, float]]


class _Found(NamedTuple):
    """Of one signal: the skills by target, and each target's strongest guess less the control guess."""

    skills: Skills
    added: Array


@dataclass(frozen=True)
class Singles:
    """The attacks on each of a record's groups alone. Each of the `jobs` has some targets and the groups to try.

    With a few rooms, every pair is tried. With more, only the `suspects` are, since pairs grow as the rooms squared.
    """

    record: Record
    jobs: list[tuple[Array, list[str]]]

    @classmethod
    def of(cls, record: Record) -> Singles:
        """Plan them. A record with one group needs none."""
        names = list(record.groups) if len(record.groups) > 1 else []
        rooms = _by_room(record)
        if len(rooms) <= OWN_TREES or not names:
            return cls(record, [(np.arange(len(record.targets)), [name]) for name in names])
        pairs, jobs = _suspected(record), []
        for targets in rooms:
            tried = [names[j] for j in np.flatnonzero(pairs[targets].any(axis=0))]
            jobs += [(targets, tried[first : first + TOGETHER]) for first in range(0, len(tried), TOGETHER)]
        return cls(record, jobs)

    @property
    def costs(self) -> list[int]:
        """Of each job."""
        return [len(names) * cost_of(self.record.truth[:, targets]) for targets, names in self.jobs]

    def beside(self, together: Attack) -> tuple[Attack, dict[str, Skills]]:
        """The attack on all signals `together`, joined by these, and each group's skills. An untried pair's are NaN."""
        record, control = self.record, together.guesses[CONTROL]
        if not self.jobs:
            return together, dict.fromkeys(record.groups, together.by_target)
        done = shared_out(_each_alone, (_part(record, *job) for job in self.jobs), self.costs)
        skills = {name: dict.fromkeys(record.targets, UNTRIED) for name in record.groups}
        guesses, most = dict(together.guesses), np.full(len(record.targets), -np.inf)
        for (targets, names), results in zip(self.jobs, done):
            for name, found in zip(names, results):
                skills[name] |= found.skills
                if len(targets) == len(record.targets):
                    guesses[f"{name} alone"] = control + found.added
                    continue
                values = np.array([skill["value"] for skill in found.skills.values()])
                better = values > most[targets]
                most[targets[better]] = values[better]
                if BEST_ALONE not in guesses:
                    guesses[BEST_ALONE] = control.copy()
                guesses[BEST_ALONE][:, targets[better]] = (control[:, targets] + found.added)[:, better]
        return replace(together, guesses=guesses), skills


def _by_room(record: Record) -> list[Array]:
    """The targets of each room. One that has no signals stands alone."""
    rooms: dict[bytes | int, list[int]] = {}
    for target, own in enumerate(record.same_room):
        rooms.setdefault(own.tobytes() if own.any() else target, []).append(target)
    return [np.array(targets) for targets in rooms.values()]


def _suspected(record: Record) -> Array:
    """As `[target, group]`."""
    count, groups = len(record.targets), list(record.groups.values())
    members = np.array([np.isin(np.arange(len(record.names)), columns) for columns in groups])
    # Features drop and add columns. Marking each group as a room of its own shows whose they are.
    marked = Features.of(record.honest, record.public, np.vstack([record.same_room, members]), blank=record.blank)
    pairs = suspects(record.truth, replace(marked, same_room=marked.same_room[:count]), record.split)
    return np.asarray(1.0 * pairs @ marked.same_room[count:].T + 1.0 * record.same_room @ members.T > 0)


def _part(record: Record, targets: Array, names: list[str]) -> Record:
    """With only these targets and groups."""
    columns = np.concatenate([record.groups[name] for name in names])
    return Record(
        split=record.split,
        dt=record.dt,
        targets=tuple(record.targets[j] for j in targets),
        truth=record.truth[:, targets],
        names=tuple(record.names[j] for j in columns),
        honest=record.honest[:, columns],
        blank=record.blank[:, columns],
        groups={name: np.flatnonzero(np.isin(columns, record.groups[name])) for name in names},
        same_room=record.same_room[np.ix_(targets, columns)],
    )


def _each_alone(record: Record) -> list[_Found]:
    found = []
    for own in record.groups.values():
        features = Features.of(
            record.honest[:, own], record.public, record.same_room[:, own], blank=record.blank[:, own]
        )
        attack = attacked(record, features)
        best = np.column_stack([attack.guesses[name][:, j] for j, (name, _) in enumerate(attack.strongest)])
        found.append(_Found(attack.by_target, best - attack.guesses[CONTROL]))
    return found
