"""A log's release as part of a site's ledger: what went out before keeps its values, and the rest is recorded."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...privacy import InputError
from ...privacy.checks import Array
from ..guarantees.answering import Answer
from ..guarantees.guarantee import Guarantee
from ..guarantees.whole import Before, Whole
from ..spec.plan import Signal
from ..state.store import Recorded, State, milliseconds
from ..state.terms import Terms
from ..tables.log import Log
from .fitted import released_columns
from .guarding import stamp_of
from .planning import Planned

LOCAL = len("2025-01-13 08:15:00")  # of a stamp, without its offset


@dataclass(frozen=True, eq=False)
class Series:
    """The `log`'s steps in the `state`, on these `terms`. `old` has those that went out before."""

    state: State
    terms: Terms
    log: Log
    old: Recorded

    @classmethod
    def of(cls, state: State, read: Planned, guarantee: Guarantee | None) -> Series:
        """It refuses steps that went out under another plan, unless the budget covers both releases."""
        if not read.log.dated:
            raise InputError("a ledger tells one log from another by its dates, and this log has none")
        named = dict(zip(read.log.names, read.log.columns))
        columns = released_columns([named[name] for name in read.signals], guarantee, bool(read.counts))
        terms = Terms.of(read.plan, columns, read.log.dt, guarantee)
        return cls(state, terms, read.log, state.recorded(terms, read.log))

    @property
    def before(self) -> Before:
        """What the guarantee must not draw again."""
        return Before(self.old.found, self.old.noised)

    @property
    def answers(self) -> list[Answer]:
        """Those that went out for periods which touch the log's."""
        first, last = (stamp_of(self.log, step)[:LOCAL] for step in (0, len(self.log.seconds) - 1))
        earlier = map(Answer._make, self.state.answers(self.terms))
        return [one for one in earlier if one.start[:LOCAL] <= last and one.end[:LOCAL] > first]

    @property
    def overall_mu(self) -> float | None:
        """Over this release and those of other plans, on the worst of its steps. None if there are no others."""
        first, end = milliseconds(self.log.seconds[[0, -1]] + [0, self.log.dt]).tolist()
        return self.state.ledger.together(self.terms, first, end)

    def joined(self, values: Array, signals: list[Signal]) -> Array:
        """`values` with the recorded ones in their places. Meters go on from what went out."""
        if not self.terms.names:  # answers alone
            return values
        joined, end = values.copy(), self.state.ledger.end()
        is_later = end is not None and milliseconds(self.log.seconds[0]) >= end
        for j in (j for j, signal in enumerate(signals) if signal.kind == "meter"):
            latest = self.state.latest(self.terms.names[j]) if is_later else np.nan
            joined[:, j] = _continued(values[:, j], self.old.released[:, j], latest)
        joined[self.old.found] = self.old.released[self.old.found]
        return joined

    def record(self, values: Array, whole: Whole | None) -> None:
        """All the log's steps, also those of empty days, since their readings have gone into the answers."""
        noised = whole.noised if whole and whole.guarantee.names else None
        self.state.record(
            self.terms, self.log, values[:, : len(self.terms.names)], noised, whole.answers if whole else ()
        )


def _continued(own: Array, old: Array, latest: float) -> Array:
    """A meter's `own` readings, moved to meet the `old` ones, or else to begin at the `latest` before them all."""
    seen = np.flatnonzero(~np.isnan(own))
    if not seen.size:
        return own
    anchors = np.flatnonzero(~np.isnan(old))
    if not anchors.size:
        return own if np.isnan(latest) else own + (latest - own[seen[0]])
    steps = np.arange(len(own))
    last = anchors[np.maximum(np.searchsorted(anchors, steps, side="right") - 1, 0)]
    ceiling = np.append(old[anchors], np.inf)[np.searchsorted(anchors, steps)]
    return np.asarray(np.minimum(own + old[last] - np.interp(last, seen, own[seen]), ceiling))
