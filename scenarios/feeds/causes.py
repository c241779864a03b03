"""Why a room's signals are held back. The numbers are stored, so they never change."""

from __future__ import annotations

from enum import IntEnum


class Cause(IntEnum):
    """0 stands for none."""

    COLD = 1
    STUCK = 2
    MISMATCH = 3
    MISSING = 4
    ADRIFT = 5
    LEAK = 6

    @property
    def label(self) -> str:
        """A few words, for the ledger and the status."""
        return WORDS[self][0]

    def told(self, count: str) -> str:
        """What was seen of this private column, and what to do."""
        return WORDS[self][1].format(count=count)


WORDS = {
    Cause.COLD: ("cold start", "the filters do not know yet who was there before the first row"),
    Cause.STUCK: (
        "stuck counter",
        "the count {count!r} looks stuck: it stands still, and the signals do not bear that out. Check the counter",
    ),
    Cause.MISMATCH: (
        "counts do not match",
        "the count {count!r} does not match the signals. Check whether the counter is stuck, early or late, or of "
        "another room. If not, the room has changed, so run dynveil protect on newer data",
    ),
    Cause.MISSING: (
        "counts missing",
        "the count {count!r} was missing for much of the day. Check the counter; if blank means nobody, write 0",
    ),
    Cause.ADRIFT: (
        "counter drifts",
        "the count {count!r} drifts: it does not return to 0. Reset the counter each night",
    ),
    Cause.LEAK: (
        "attack found a leak",
        "attackers work out {count!r} from the latest weeks of the release. Run dynveil protect on newer data",
    ),
}
