"""Learn from a spell of head counts how far one person moves each signal, for a plan's guarantee."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any

import numpy as np

from ...privacy import InfeasibleError, InputError
from ...privacy.checks import Array
from ...privacy.files import write_text
from ...privacy.learn.public import SATURDAY, Public
from ...privacy.learn.split import Splitter
from ...privacy.structure.linalg import nonzero
from ...privacy.threads import one_thread
from ..guarantees.counted import learnt
from ..guarantees.limits import QUIET
from ..runs.stages import READING
from ..spec.plan import Hide, load_plan
from .drafting import toml_of
from .guarding import counted_signals, read_declared
from .records import blank_of

HEAD = "# The effects in this plan were learnt from head counts. Use it on the days that come after them.\n"


def learn(
    log: Any, plan: Any, *, dt: float | None = None, out: str | Path | None = None, **reading: Any
) -> dict[str, Any]:
    """The `plan` with a tighter `effect` for each signal whose room has a count in this `log`, where it finds one.

    The new plan names no counts, so it gives the guarantee on later logs that have none. `out` gets it as TOML.
    Other arguments are those of `protect`. What was learnt is said on the logger "dynveil.reading".
    """
    given = load_plan(plan)
    read = read_declared(log, {"private": (), "signals": (), "known": (), "controls": ()}, dt, reading, given)
    if not read.counts:
        raise given.error(["rooms"], "no room names its count, so there is nothing to learn from")
    if not read.log.dated:
        raise InputError("an effect is learnt for weekdays and weekends apart, so the log needs dates")
    with one_thread():
        measured, signals = counted_signals(read)
        if useless := [one.text for each in measured.findings.values() for one in each if one.beyond_repair]:
            raise InfeasibleError(f"nothing can be learnt: {useless[0]}")
        scheduled = {
            name for room in given.rooms if given.rooms[room].scheduled for name in read.plan.rooms[room].signals
        }
        found = {
            one.name: learnt(one, values, spell, given.hide or Hide(), one.name in scheduled)
            for one, values, spell in signals
        }
        news = measured.outputs - blank_of(measured.outputs, Splitter(measured.public))
    for line in (*read.notes, *measured.warnings, *(sentence for _, sentence in found.values())):
        READING.info(line)

    made = read.plan.model_copy(update={"hide": given.hide or Hide()}).to_plain()
    made["read"] = given.read.model_dump(exclude_defaults=True)
    for room in made["rooms"].values():
        room.pop("count", None)
        for name, signal in room.get("signals", {}).items():
            if name in found and (effect := found[name][0]):
                signal["effect"] = effect.model_dump()
            if name in found:
                j = measured.groups[name][0]
                signal |= _habits(measured.outputs[:, j], news[:, j], measured.public)
    if out is not None:
        write_text(Path(out), HEAD + toml_of(made))
    return made


def _habits(values: Array, news: Array, public: Public) -> dict[str, list[float]]:
    """The usual course and the spread about it, by hour. They spare the budget the learning of them."""
    hours, seen = 24 * (public.weekdays >= SATURDAY) + public.slots * 24 // public.period, ~np.isnan(values)
    counts = np.bincount(hours[seen], minlength=48)

    def by_hour(own: Array) -> Array:
        means = np.bincount(hours[seen], own[seen], 48) / nonzero(counts)
        return np.where(counts > 0, means, np.median(means[counts > 0]))

    if not (whole := float(np.sqrt(by_hour(news**2).mean())) if seen.any() else 0):
        return {}
    digits = 1 - math.floor(math.log10(whole))
    spread = np.sqrt(by_hour(news**2) + (QUIET * whole) ** 2)  # a short spell does not show all that an hour can do
    return {"usual": by_hour(values).round(digits).tolist(), "spread": spread.round(digits).tolist()}
