"""Rows of a feed that cannot be used are set aside and counted, and the feed goes on."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable
from typing import TypeVar

from ...privacy import InputError
from .cells import Unsettled

LATE, REPEATED, MALFORMED, FAR = KINDS = ("late", "repeated", "malformed", "far off in time")
FEW_BAD, MOST_BAD = 3, 200  # malformed rows. With more, it is the layout that is wrong.
T = TypeVar("T")


class Aside:
    """`counts` has the rows of each of the `KINDS`. `notes` tell of the first of each kind."""

    def __init__(self) -> None:
        self.counts = Counter[str]()
        self.notes: list[str] = []

    def add(self, kind: str, why: str, rows: int = 1) -> None:
        """`why` names the place and the cause."""
        if rows and not self.counts[kind]:
            self.notes.append(f"{why.rstrip('.')}. It was set aside, and any more of this kind will be counted.")
        self.counts[kind] += rows

    def sparing(self, use: Callable[[set[int]], T], most: float) -> T:
        """`use(lines)`, which must leave those lines out. Each row that it then refuses by its number joins them.

        If they grow to more than `most`, the first error is raised.
        """
        errors: dict[int, InputError] = {}
        while True:
            try:
                found = use(set(errors))
            except Unsettled:
                raise
            except InputError as error:
                line = line_of(error)
                if line is None or line in errors or len(errors) >= most:
                    raise next(iter(errors.values()), error) from None
                errors[line] = error
                continue
            for refused in errors.values():
                self.add(MALFORMED, str(refused))
            return found

    @property
    def lost(self) -> int:
        """The rows that were set aside, but for those that only came again."""
        return self.counts.total() - self.counts[REPEATED]

    def __str__(self) -> str:
        return ", ".join(f"{self.counts[kind]:,} {kind}" for kind in KINDS if self.counts[kind])


def line_of(error: InputError) -> int | None:
    """The number of the row that an error blames."""
    found = re.search(r", row (\d+)\b", str(error))
    return int(found[1]) if found else None


def tolerated(rows: int) -> int:
    """How many malformed rows a table of this length may have."""
    return min(MOST_BAD, max(FEW_BAD, rows // 10))
