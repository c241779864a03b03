"""The terms on which a series goes out. Releases on the same terms are one series, and repeat each other's rows."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from ..spec.plan import Plan
from ..tables.columns import Column


class Budgeted(Protocol):
    """A guarantee, in Gaussian differential privacy. `most_mu` is the limit over all releases of one period."""

    @property
    def names(self) -> tuple[str, ...]: ...

    @property
    def mu(self) -> float: ...

    @property
    def most_mu(self) -> float: ...

    @property
    def fingerprint(self) -> str: ...


@dataclass(frozen=True)
class Terms:
    """`plan` is a hash, and `names` are those of the released columns, whose categories have these `words`.

    `mu` is None where the claim is only measured. If the release `reads_counts`, the guarantee is for visits that the
    counters miss, and the claim for the others is measured.
    """

    plan: str
    names: list[str]
    words: dict[str, list[str]]
    dt: float
    mu: float | None = None
    most_mu: float | None = None
    fingerprint: str | None = None
    reads_counts: bool = True

    @classmethod
    def of(cls, plan: Plan, released: Sequence[Column], dt: float, guarantee: Budgeted | None = None) -> Terms:
        """The hash leaves out how the table is read and what is guessed from the data, so that a new fit keeps it."""
        names = [column.name for column in released]
        words = {column.name: column.unit.split("|") for column in released if column.role == "category"}
        signals = sorted((place[-1], room or "", one.kind) for place, room, one in plan.each_signal())
        counts = sorted(room.count for room in plan.rooms.values() if room.count)
        fingerprint = guarantee.fingerprint if guarantee else None
        said = json.dumps([names, words, float(dt), signals, counts, sorted(plan.known), fingerprint])
        digest = hashlib.sha256(said.encode()).hexdigest()[:12]
        if guarantee is None or (names and not guarantee.names):  # a guarantee of the answers covers no series
            return cls(digest, names, words, float(dt))
        budget = float(guarantee.mu), float(guarantee.most_mu)
        return cls(digest, names, words, float(dt), *budget, fingerprint, bool(counts))

    @property
    def claim(self) -> str:
        """Either "guaranteed" or "measured"."""
        return "measured" if self.mu is None else "guaranteed"
