"""What a release is judged against. A run, a trial of a study and a measured log each become one `Record`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..checks import Array
from ..learn.public import Public
from ..learn.split import Splitter
from .conclusion import MAX_SKILL


@dataclass(frozen=True, eq=False, kw_only=True)
class Record:
    """Arrays have a row per step of `dt` seconds, and NaN marks what is missing.

    `truth` is what the requester must not learn, with a column per name in `targets`. `honest` is what they should
    learn, with a column per name in `names`, and `blank` is its forecast from public knowledge. The outputs in one of
    the `groups` share a unit. `same_room[target, output]` is true where the two are in one room.

    `empty` is a simulation of the empty site, where the requester can make one. `resolution` is that of the sensors.
    The first `settling` steps are no part of what is usual. `unassessed` says why this record cannot clear a release.
    With `by_rooms`, the targets are learnt a few at a time, because the rooms of a real site are not alike.
    """

    split: Splitter
    dt: float
    targets: tuple[str, ...]
    truth: Array
    names: tuple[str, ...]
    honest: Array
    blank: Array
    groups: Mapping[str, Array]
    same_room: Array
    max_skill: float = MAX_SKILL
    empty: Array | None = None
    resolution: Array | float = 0.0
    settling: int = 0
    unassessed: str | None = None
    by_rooms: bool = False

    def with_targets(self, positions: Array) -> Self:
        """The same record, with only these of its targets."""
        names = tuple(self.targets[j] for j in positions)
        truth, same_room = self.truth.take(positions, axis=1), self.same_room[positions]
        return replace(self, targets=names, truth=truth, same_room=same_room)

    @property
    def public(self) -> Public:
        return self.split.public

    @property
    def teaching(self) -> Array:
        """The fitting rows from which the requester learns what is usual."""
        return np.asarray(self.split.fitting & (np.arange(len(self.truth)) >= self.settling))

    @property
    def exposing(self) -> Array:
        """`same_room`, where an output or a target that has no room goes with all."""
        rooms = self.same_room
        return np.asarray(rooms | ~rooms.any(axis=0) | ~rooms.any(axis=1, keepdims=True))
