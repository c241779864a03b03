"""Fit `scrub` on the earlier days of a log, release the log through it, and judge that on the later days."""

from __future__ import annotations

import itertools
import logging
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...privacy import InputError, checks
from ...privacy.checks import Array
from ...privacy.errors import listing
from ...privacy.evaluate.conclusion import LEAKS, MAX_SKILL, NO_LEAK, outcome_of
from ...privacy.evaluate.evaluation import attacked, evaluate, features_of
from ...privacy.evaluate.record import Record
from ...privacy.evaluate.result import Attack
from ...privacy.files import plain, write_json
from ...privacy.learn.split import Splitter
from ...privacy.noise import SEEDED, NoiseSource, Secret, Seeded
from ...privacy.sanitize.methods import describe
from ...privacy.sanitize.staged import Staged
from ...privacy.threads import one_thread
from ...sim.signals import stream
from ..reports.page import REPORT
from ..runs.results import SUMMARY, clear, require_free
from .assessing import budget_of
from .fitted import Fitted, Watch
from .measured import Measured, public_of
from .outages import outages
from .planning import Names
from .records import known_warnings, record_of, summary_of, training_of
from .results import MARKS, RELEASED, SANITIZER, Protection

FALLBACKS = (0.25, 0.0)  # fixed beforehand, on the shares of a room that fails. After them, all rooms go out blank.
NO_GUARANTEE = "the plan asks for a guarantee under [hide], which this dynveil cannot give. The skill is only measured"
USUAL_TRIALS = 8  # for the progress bar
ADVICE = {
    LEAKS: f"Do not hand over {RELEASED}. Lower --max-skill, or leave out the signals that dynveil assess blames.",
    NO_LEAK: f"Hand over {RELEASED} and {MARKS}, and nothing else. The other files hold private data.",
}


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
    progress: Callable[[int, int], object] | None = None,
    **reading: Any,
) -> Protection:
    """Release the `signals` of a log so that no built-in attacker passes `max_skill` on its `private` columns.

    The arguments are those of `assess`. Nothing is fitted on the last third of the days, which gives the figures.
    The noise is secret unless a `seed` is given. `out` gets released.csv and signals.csv, which alone may be handed
    over, and sanitizer.json, summary.json and report.html.
    """
    folder, max_skill = None if out is None else require_free(out, force), budget_of(max_skill)
    noise = noise_source(seed)
    measured = Measured.read(log, private, signals, known, dt, reading, plan=plan)
    trials = itertools.count(1)

    def tick() -> None:
        if progress:
            progress(done := next(trials), max(USUAL_TRIALS, done + 2))

    with one_thread():
        found = _protected(measured, max_skill, noise, tick)
    if folder:
        from ..reports.logs import write_protection

        clear(folder, (RELEASED, MARKS, SANITIZER, SUMMARY, REPORT))
        found.save_sanitizer(folder / SANITIZER)
        write_json(folder / SUMMARY, found.summary)
        write_protection(folder / REPORT, found.summary, found.attack, found.draw)
        found.save_marks(folder / MARKS)
        found.save_release(folder / RELEASED)
    return found


def noise_source(seed: int | None) -> NoiseSource:
    """Secret noise, unless a `seed` is given."""
    if seed is None:
        return Secret()
    source = Seeded(stream(checks.whole("seed", seed), "sanitizer"))
    logging.getLogger("dynveil").warning(SEEDED)
    return source


def _protected(measured: Measured, max_skill: float, noise: NoiseSource, tick: Callable[[], None]) -> Protection:
    warnings, copied = known_warnings(measured)
    if copied:
        raise InputError(copied)
    record = record_of(measured, Splitter.of_log(measured.public), max_skill)
    if measured.plan.hide:
        record = replace(record, unassessed=record.unassessed or NO_GUARANTEE)
    if measured.plan.answers:
        warnings.append("The plan asks for [answers], which this dynveil cannot give.")
    training = replace(training_of(measured, record.split.first_reporting, max_skill), progress=tick)
    sanitizer = Staged("scrub").fit(training)
    tick()
    released, exposed, found = _released(measured, record, sanitizer, noise)
    for fallback in (*FALLBACKS, None):
        if not (failed := _leaks(found)):
            break
        nearby = record.exposing[np.isin(record.targets, list(failed))].any(axis=0)
        sanitizer.allow(0 * sanitizer.shares if fallback is None else np.where(nearby, fallback, 1) * sanitizer.shares)
        skills = listing(f"{name} (skill {skill:.2f})" for name, skill in failed.items())
        remedy = "far more noise" if fallback else "the blank release"
        warnings.append(f"A release failed its test on {skills}. The fallback, {remedy}, took its place.")
        tick()
        released, exposed, found = _released(measured, record, sanitizer, noise)

    raw, marks = attacked(record, features_of(record, measured.outputs)), _marks(measured, sanitizer, released)
    described = describe(sanitizer, record.names)
    described |= {mark: [name for name in marks if marks[name] == mark] for mark in ("blank", "untouched", "altered")}
    if described["blank"]:
        warnings.append(f"These signals could not be made safe, and go out blank: {listing(described['blank'], 12)}.")
    if sensed := [name for name, one in zip(marks, measured.kinds) if one.kind == "co2" and marks[name] == "untouched"]:
        doubt = "CO2 nearly always does, so make sure that the counts are right, and are of that room."
        warnings.append(f"{listing(sensed)} goes out untouched, because it tells nothing of the counts. {doubt}")
    if not isinstance(noise, Secret):
        warnings.insert(0, SEEDED)
    summary = summary_of("protection", measured, found, warnings, ADVICE) | {
        "sanitizer": described,
        "noise": "secret" if isinstance(noise, Secret) else "seeded",
        "reporting_days": len(np.unique(record.public.days[record.split.reporting])),
        "raw": {"skill": raw.skill, "targets": raw.by_target},
    }
    # Counts that had to be moved in time cannot be moved on a stream.
    sanitizer.allow(sanitizer.shares * ~record.exposing[np.isin(record.targets, list(measured.faulty))].any(axis=0))
    fitted = Fitted.of(measured, sanitizer, Watch.of(measured, exposed), released, found.conclusion.outcome)
    return Protection(plain(summary), found, measured, released, fitted)


def _released(measured: Measured, record: Record, sanitizer: Staged, noise: NoiseSource) -> tuple[Array, Array, Attack]:
    """The release of every row of the log, the signals that it exposes on the record's rows, and its evaluation."""
    rows, public, channels = measured.rows, public_of(measured.log, measured.known), measured.channels
    counts, exact = measured.log.values[:, measured.private], sanitizer.untouched
    protected, exposed = sanitizer.at_once(channels, counts, public, noise, hindsight=True)
    forms, absent = measured.forms(), np.isnan(measured.log.values[:, measured.signals])
    empty = absent.copy()  # the gaps of an untouched signal were attacked with it
    for j, own in enumerate(measured.groups.values()):
        if not exact[own].all():
            empty[:, j] = outages(absent[:, j], counts[:, record.exposing[: counts.shape[1], own[0]]], public)
    own_blank = replace(record, blank=sanitizer.forecast.at(public)[rows])
    features = features_of(own_blank, np.where(empty[:, forms.owners], np.nan, protected)[rows], exposed[rows])
    released = np.where(empty, np.nan, forms.outward(protected, exact))
    received = np.where(sanitizer.silent, np.nan, measured.forms().inward(released))
    return released, exposed[rows], evaluate(record, received[rows], features)


def _marks(measured: Measured, sanitizer: Staged, released: Array) -> dict[str, str]:
    """For each signal, "untouched", "altered" or "blank". It is untouched only if every value is as it was read."""
    same = np.isclose(released, measured.log.values[:, measured.signals], rtol=1e-9, atol=0, equal_nan=True).all(axis=0)
    return {
        name: "untouched" if untouched else "blank" if sanitizer.silent[channels].all() else "altered"
        for (name, channels), untouched in zip(measured.groups.items(), np.asarray(same))
    }


def _leaks(attack: Attack) -> dict[str, float]:
    """The targets that leak on the reporting days or on all, each with its skill. All days are handed over."""
    record = attack.record
    overall = replace(attack, record=replace(record, split=Splitter(record.public)))
    skills = (*overall.by_target.items(), *attack.by_target.items())
    return {name: skill["value"] for name, skill in skills if outcome_of(skill, record.max_skill) == LEAKS}
