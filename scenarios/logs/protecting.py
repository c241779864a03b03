"""Fit the sanitizer that keeps most of a log within the budget, and release the log through it."""

from __future__ import annotations

import logging
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...privacy import checks
from ...privacy.attacks.result import Attack
from ...privacy.attacks.scores import Score
from ...privacy.checks import Array
from ...privacy.conclusion import LEAKS, MAX_SKILL, NO_LEAK
from ...privacy.errors import listing
from ...privacy.files import plain, write_json
from ...privacy.forecast import Forecast
from ...privacy.noise import SEEDED, NoiseSource, Secret, Seeded
from ...privacy.sanitize.budget import clues_of, exposing
from ...privacy.sanitize.caution import bare_budgets
from ...privacy.sanitize.methods import BuiltIn, built_in, describe
from ...privacy.sanitize.plain import Blank
from ...privacy.sanitize.protocol import Record, replay
from ...privacy.series import rms_of
from ...privacy.structure.linalg import nonzero
from ...privacy.threads import one_thread
from ...privacy.utility import best_filtered
from ...sim.signals import stream
from ..reports.page import REPORT
from ..runs.results import SUMMARY, clear, require_free
from .assessing import budget_of
from .attacking import LOWER_BOUND, attack_of, caveats_of, guessed, opening, worth_of
from .fitted import Fitted, Watch
from .measured import Measured, Names, public_of
from .results import RELEASED, SANITIZER, Protection

ALL_OF_IT = 0.99
WORTH_A_SEARCH = 0.25  # of the budget. With less, a search ends at the blank release.
USUAL_TRIALS = 16  # for the progress bar


def protect(
    log: Any,
    private: Names,
    signals: Names | None = None,
    known: Names = (),
    *,
    dt: float | None = None,
    max_skill: float = MAX_SKILL,
    out: str | Path | None = None,
    force: bool = False,
    seed: int | None = None,
    progress: Callable[[int, int], object] | None = None,
    **reading: Any,
) -> Protection:
    """Release the `signals` of a log so that no built-in attacker passes `max_skill` on its `private` columns.

    The arguments are those of `assess`. Every third day chooses nothing, and the figures come from those days.
    The noise is secret unless a `seed` is given. `out` gets released.csv, which alone may be handed over, and
    sanitizer.json, summary.json and report.html.
    """
    folder, max_skill = None if out is None else require_free(out, force), budget_of(max_skill)
    noise = noise_source(seed)
    measured = Measured.read(log, private, signals, known, dt, reading)
    trials = 0

    def tick(what: str) -> None:
        nonlocal trials
        trials += 1
        if progress:
            progress(trials, max(USUAL_TRIALS, trials + 2))

    with one_thread():
        record = measured.record(measured.public.units % 3 != 2, max_skill, progress=tick)
        unproven = np.isin(measured.names(measured.private), list(measured.thin))
        untried = np.isin(measured.names(measured.signals), list(measured.untried))
        record = replace(record, barred=exposing(record)[unproven].any(axis=0) | untried)
        found = _protected(measured, record, _best(record), noise, [SEEDED] * (seed is not None))
    if folder:
        from ..reports.logs import write_protection

        clear(folder, (RELEASED, SANITIZER, SUMMARY, REPORT))
        found.save_sanitizer(folder / SANITIZER)
        write_json(folder / SUMMARY, found.summary)
        write_protection(folder / REPORT, found.summary, found.attack, found.draw)
        found.save_release(folder / RELEASED)
    return found


def noise_source(seed: int | None) -> NoiseSource:
    if seed is None:
        return Secret()
    source = Seeded(stream(checks.whole("seed", seed), "sanitizer"))
    logging.getLogger("dynveil").warning(SEEDED)
    return source


def _best(record: Record) -> BuiltIn:
    """Each method meets the budget by its own search. The one with the highest mean kept on the usable days wins."""
    options: list[tuple[float, BuiltIn]] = [(0.0, built_in("blank").fit(record))]
    baseline = nonzero(rms_of((record.blank - record.honest)[record.usable]))
    audible = np.ones(len(record.names), dtype=bool) if record.barred is None else ~record.barred
    if not audible.any():
        return options[0][1]
    bare = float(bare_budgets(record)[audible].min())
    for method, budget in {"coarsen": bare, "scrub": record.max_skill, "noise": bare}.items():
        if budget < WORTH_A_SEARCH * record.max_skill:
            continue
        made = built_in(method).fit(replace(record, max_skill=budget))
        released = replay(made, record.outputs, record.private, record.public, Seeded(stream(0, "choice")))[0]
        options.append((1 - float(np.mean((rms_of((released - record.honest)[record.usable]) / baseline) ** 2)), made))
        if options[-1][0] > ALL_OF_IT:
            break
    return max(options, key=lambda option: option[0])[1]


class _Trial(NamedTuple):
    """The release of the whole log, what it was before the filter, and attacks on the reporting days and on all."""

    released: Array
    exposed: Array
    reported: Attack
    overall: Attack

    @property
    def worst(self) -> Score:
        skills = [one.headline for one in (self.reported, self.overall)]
        return max(skills, key=lambda score: np.nan_to_num(score.skill.value))


def _tried(measured: Measured, record: Record, sanitizer: BuiltIn, noise: NoiseSource) -> _Trial:
    log, rows = measured.log, measured.rows
    whole = (log.values[:, measured.signals], log.values[:, measured.private], public_of(log, measured.known))
    sanitizer.reset()
    released, exposed = replay(sanitizer, *whole, noise)
    sanitizer.reset()
    silent = sanitizer.silent.all()
    news = record.blank if silent else released[rows]  # the same forecast, but without the log's empty days
    clues = clues_of(record, news)
    guesses = guessed(measured, clues, ~record.usable)
    if not silent and not np.array_equal(exposed, released):
        unfiltered = guessed(measured, clues_of(record, news, exposed[rows]), ~record.usable)
        guesses |= {f"{name}, before the filter": unfiltered[name] for name in list(unfiltered)[1:]}
    reported = attack_of(measured, guesses, record.max_skill, ~record.usable)
    return _Trial(released, exposed, reported, attack_of(measured, guessed(measured, clues), record.max_skill))


def _within_budget(
    measured: Measured, record: Record, sanitizer: BuiltIn, noise: NoiseSource
) -> tuple[_Trial, list[str]]:
    """Strengthens the sanitizer until its release passes on the reporting days and on all. Says so if it had to."""
    trial = first = _tried(measured, record, sanitizer, noise)
    while not isinstance(sanitizer, Blank) and sanitizer.passed.any() and trial.worst.skill.value > record.max_skill:
        nearby = exposing(record)[trial.reported.targets.index(trial.worst.target)] & sanitizer.passed
        sanitizer.strengthen(record, nearby if nearby.any() else sanitizer.passed)
        trial = _tried(measured, record, sanitizer, noise)
    caveat = (
        f"A first choice had skill {first.worst.skill.value:.2f} on {first.worst.target} once the reporting days were "
        "included, so it was strengthened. Those days have thus chosen something, and may flatter the release."
    )
    return trial, [caveat] * (trial is not first)


def _strongest_blank(record: Record) -> Array:
    """The sanitizer's own forecast leaves out the weekdays, which the requester is free to use."""
    options = record.blank, Forecast.fit(record.outputs, record.public, record.usable).at(record.public)
    own, free = (rms_of((blank - record.honest)[~record.usable]) for blank in options)
    return np.where(own <= free, *options)


def _protected(
    measured: Measured, record: Record, sanitizer: BuiltIn, noise: NoiseSource, caveats: list[str]
) -> Protection:
    rows, reporting = measured.rows, ~record.usable
    raw = attack_of(
        measured, guessed(measured, clues_of(record, measured.outputs), reporting), record.max_skill, reporting
    )
    (released, exposed, ours, _), strengthened = _within_budget(measured, record, sanitizer, noise)
    caveats += strengthened
    blank = _strongest_blank(record)
    received = np.where(sanitizer.silent, blank, released[rows])
    estimate = best_filtered(received, record.honest, blank, record.usable, record.public)
    utility = worth_of(measured, estimate, blank, ours)
    ours = replace(ours, utility=utility)

    names = measured.names(measured.signals)
    described = describe(sanitizer, names)
    if described["blank"]:
        caveats.append(f"These signals could not be made safe, and go out blank: {listing(described['blank'], 12)}.")
    conclusion = replace(ours.conclusion, caveats=(*caveats, *caveats_of(measured)))
    advice = {
        LEAKS: f"Do not hand over {RELEASED}. Lower --max-skill, or leave out the signals that dynveil assess blames.",
        NO_LEAK: f"Hand over {RELEASED} and nothing else. The other files hold private data.",
    }
    summary = opening("protection", measured, record.max_skill) | {
        "conclusion": replace(conclusion, advice=advice.get(conclusion.outcome, conclusion.advice)).to_dict(),
        "limit": LOWER_BOUND,
        "sanitizer": described,
        "noise": "secret" if isinstance(noise, Secret) else "seeded",
        "reporting_days": len(np.unique(measured.public.days[reporting])),
        "attack": ours.to_dict(),
        "utility": utility.to_dict(),
        "targets": ours.by_target,
        "raw": {"skill": raw.skill, "targets": raw.by_target},
    }
    watch = Watch.of(measured, exposed[rows])
    return Protection(
        plain(summary), ours, measured, released, blank, Fitted.of(measured, sanitizer, watch, conclusion.outcome)
    )
