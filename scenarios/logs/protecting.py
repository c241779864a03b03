"""Release a log: under the guarantee, through `scrub`, or through one and then the other."""

from __future__ import annotations

import logging
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

from ...privacy import InputError, checks
from ...privacy.evaluate.conclusion import LEAKS, MAX_SKILL
from ...privacy.jobs import expect
from ...privacy.noise import SEEDED, NoiseSource, Secret, Seeded
from ...privacy.threads import one_thread
from ...sim.signals import stream
from ..guarantees.whole import NOISING
from ..runs.results import require_free
from ..runs.stages import READING
from ..spec.plan import Plan, load_plan
from ..state.store import State, open_state
from .assessing import budget_of
from .composing import Parts
from .continuing import Series
from .crew import crew_of
from .guarding import Guarded, guarantee_of, read_declared, released
from .measured import Measured
from .planning import Names, Planned, planned
from .results import Protection
from .scrubbing import scrubbed

Progress = Callable[[int, int], object]
REPORTING, TRIALS = 1, 10  # for the time left: the cost of each channel's figures and files, and of the owner's trials


def protect(
    log: Any,
    private: Names | None = None,
    signals: Names | None = None,
    known: Names = (),
    *,
    plan: Any = None,
    dt: float | None = None,
    max_skill: float = MAX_SKILL,
    out: str | Path | None = None,
    force: bool = False,
    seed: int | None = None,
    state: str | Path | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    **reading: Any,
) -> Protection:
    """Release the `signals` of a log. The arguments are those of `assess`.

    A `plan` with a table `hide`, or with no counts, gives a guarantee for each visit. Where there are counts, they are
    hidden so that no built-in attacker passes `max_skill` on the last third of the days. The noise is secret unless
    a `seed` is given. `out` gets handover.zip, which alone may be handed over, the files in it, and sanitizer.json,
    summary.json and report.html.

    `state` is the folder of the site's ledger. Steps that went out before keep their values, and a second release
    under another plan is refused unless the budget covers both.
    """
    folder, max_skill = None if out is None else require_free(out, force), budget_of(max_skill)
    if folder and state is not None and Path(state).resolve() in (folder.resolve(), *folder.resolve().parents):
        raise InputError(f"{folder}: is inside the state's folder, which is private; choose another place")
    noise, roles = noise_source(seed), {"private": private, "signals": signals, "known": known, "controls": ()}
    read, is_guarded = _read(log, roles, dt, reading, load_plan({} if plan is None else plan))
    opened = nullcontext() if state is None else open_state(state)
    with opened as kept, one_thread(), crew_of(workers, scheduler, progress):
        parts = _protected(read, is_guarded, max_skill, noise, kept)
        found = parts.protection()
        if found.conclusion.outcome != LEAKS:
            parts.record()
    if folder:
        found.save(folder)
    return found


def noise_source(seed: int | None) -> NoiseSource:
    """Secret noise, unless a `seed` is given."""
    if seed is None:
        return Secret()
    source = Seeded(stream(checks.whole("seed", seed), "sanitizer"))
    logging.getLogger("dynveil").warning(SEEDED)
    return source


def _read(
    source: Any, roles: Mapping[str, Names | None], dt: float | None, reading: Mapping[str, Any], plan: Plan
) -> tuple[Planned, bool]:
    """The log, and whether it is to go out under the guarantee."""
    if not (plan.hide or plan.pools or (plan.answers and plan.answers.only)):
        read = planned(source, roles, dt, reading, plan)
        if read.counts or not any(plan.each_signal()):
            return read, False
    read = read_declared(source, roles, dt, reading, plan)
    if read.counts and plan.answers and plan.answers.only:
        raise InputError(
            "with answers alone there is no series to hide the counts in; leave the counts out of the plan"
        )
    for note in read.notes:
        READING.info(note)
    return read, True


def _protected(read: Planned, is_guarded: bool, max_skill: float, noise: NoiseSource, state: State | None) -> Parts:
    guarantee = guarantee_of(read, is_guarded)
    if guarantee:
        expect((NOISING + 1 + REPORTING) * len(guarantee.channels) + TRIALS)
    series = Series.of(state, read, guarantee) if state else None
    parts, before = Parts(read, not isinstance(noise, Secret), series), series.before if series else None
    if not (is_guarded and guarantee):
        measured, whole = Measured.of(read), released(read, guarantee, noise, before) if guarantee else None
        return replace(
            parts, whole=whole, measured=measured, scrubbed=scrubbed(measured, max_skill, noise, whole, None)
        )
    guarded = Guarded.of(read, guarantee, noise, before)
    parts = replace(parts, guarded=guarded, whole=guarded.whole)
    if guarded.raw is None:
        return parts
    measured, doubt = Measured.of(guarded.beside_counts(), quietly=True), next(iter(guarded.raw.faulty.values()), None)
    return replace(parts, measured=measured, scrubbed=scrubbed(measured, max_skill, noise, guarded.whole, doubt))
