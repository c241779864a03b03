"""What a fitted sanitizer of any version depends on: which counts, and how much of the past."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...privacy.checks import Array
from ...privacy.learn.forecast import Forecast
from ...privacy.learn.public import Public
from ...privacy.sanitize.cleaning import MEMORY_HOURS
from ...privacy.sanitize.plain import Blank, Coarsen
from ...privacy.sanitize.staged import Staged
from ...privacy.sanitize.stages import Surprise
from ...privacy.sanitize.storage import Loaded
from ...privacy.sanitize.version1 import FirstVersion

FADED = 3  # times a filter's longest span, after which a twentieth of a wrong start is left
USUALLY_EMPTY = 0.1  # the usual presence, up to which a room is taken to have been empty


class Reliance(NamedTuple):
    """`counts[room, signal]` is true where a signal's surprise is worked out from that count, and `mixes[signal,
    output]` where an output is made from that signal. A cold start wears off after `warm_up` steps. `habits` forecasts
    the counts and then presence.
    """

    counts: Array
    mixes: Array
    untouched: Array
    silent: Array
    warm_up: int
    habits: Forecast | None

    @classmethod
    def of(cls, sanitizer: Loaded, rooms: int) -> Reliance:
        q = len(sanitizer.forecast.mean)
        none, counts, alone = np.zeros(q, dtype=bool), np.zeros((rooms, q), dtype=bool), np.eye(q, dtype=bool)
        if isinstance(sanitizer, Blank | Coarsen):
            longest = int(sanitizer.lengths.max()) if isinstance(sanitizer, Coarsen) else 0
            return cls(counts, alone, none, sanitizer.silent, 2 * longest if longest > 1 else 0, None)
        if isinstance(sanitizer, FirstVersion):
            taps, habits = (p.taps, p.occupants) if (p := sanitizer.predictor) else (None, None)
            untouched, slowest = none, sanitizer.bands.max()
            silent = np.asarray(~sanitizer.smoother.weights.any(axis=(1, 2)))
        else:
            taps = next((stage.taps for stage in sanitizer.stages if isinstance(stage, Surprise)), None)
            untouched, silent, slowest = sanitizer.untouched, sanitizer.silent, 0
            habits = sanitizer.habits if taps else None
        if taps:
            reads = taps.reads(max(q + 2 * rooms, taps.sources.max() + 1))
            counts = reads[q : q + rooms] | reads[q + rooms : q + 2 * rooms]
            slowest = max(slowest, taps.spans.max())
        mixes = alone | sanitizer.smoother.reads(q)
        return cls(counts, mixes, untouched, silent, int(np.ceil(FADED * slowest)), habits)

    def starts_safely(self, slot: int, weekday: int, period: int, known: int) -> bool:
        """At midnight, as the fitted log did, and if the rooms are usually empty then. It reads nothing private."""
        if slot or self.habits is None:
            return not slot
        steps = np.arange(-round(MEMORY_HOURS * period / 24), 1)
        weekdays, unknown = (weekday - (steps < 0)) % 7, np.full((len(steps), known), np.nan)
        usual = self.habits.at(Public.of(steps % period, period, weekdays, unknown))
        return bool(usual[:, len(self.counts) :].mean(axis=0).max() <= USUALLY_EMPTY)


def can_mute(sanitizer: Loaded) -> Staged | FirstVersion | None:
    """The sanitizer, if it takes surprises that cannot be trusted as missing."""
    return sanitizer if isinstance(sanitizer, Staged | FirstVersion) else None
