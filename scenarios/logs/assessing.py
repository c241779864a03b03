"""What does this log give away?"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...privacy import InputError, checks
from ...privacy.attacks.clues import Clues
from ...privacy.attacks.folds import COMBINED, CONTROL
from ...privacy.attacks.result import Attack
from ...privacy.checks import Array
from ...privacy.conclusion import LEAKS, MAX_SKILL
from ...privacy.files import plain, write_json
from ...privacy.noise import Seeded
from ...privacy.sanitize.plain import Coarsen
from ...privacy.sanitize.protocol import replay
from ...privacy.structure.linalg import nonzero
from ...privacy.threads import one_thread
from ...privacy.utility import best_filtered, utility_of
from ..reports.page import REPORT
from ..runs.results import SUMMARY, clear, require_free
from .attacking import LOWER_BOUND, attack_of, caveats_of, guessed, opening, out_of_fold_blank, worth_of
from .measured import Measured, Names
from .results import Assessment

PERIOD_HOURS = (1, 4, 24)


def assess(
    log: Any,
    private: Names,
    signals: Names | None = None,
    known: Names = (),
    *,
    dt: float | None = None,
    max_skill: float = MAX_SKILL,
    out: str | Path | None = None,
    force: bool = False,
    progress: Callable[[int, int], object] | None = None,
    **reading: Any,
) -> Assessment:
    """Attack the `signals` of a log, each alone and all together, for its `private` columns.

    `log` is a path, a list of paths or a DataFrame. `known` columns are public, such as the weather. `dt` resamples
    to that many seconds. Other keywords say how a table is read. `out` gets summary.json and report.html.
    """
    folder, max_skill = None if out is None else require_free(out, force), budget_of(max_skill)
    measured = Measured.read(log, private, signals, known, dt, reading)
    with one_thread():
        found = _assessed(measured, max_skill, progress or (lambda done, total: None))
    if folder:
        from ..reports.logs import write_assessment

        clear(folder, (SUMMARY, REPORT))
        write_json(folder / SUMMARY, found.summary)
        write_assessment(folder / REPORT, found.summary, found.attack)
    return found


def budget_of(max_skill: float) -> float:
    if not 0 < checks.number("max_skill", max_skill) <= 1:
        raise InputError(f"max_skill is a share, so it must be above 0 and at most 1, not {max_skill!r}")
    return float(max_skill)


def _assessed(measured: Measured, max_skill: float, progress: Callable[[int, int], object]) -> Assessment:
    names, public = measured.names(measured.signals), measured.public
    record = measured.record(np.ones(len(public), dtype=bool), max_skill)
    periods = [hours for hours in PERIOD_HOURS if hours * 3600 > measured.log.dt and public.is_daily]
    blank, total, done = out_of_fold_blank(measured), 1 + len(names) * (len(names) > 1) + len(periods), 0

    def tried(values: Array, columns: Array | slice = slice(None)) -> dict[str, Array]:
        nonlocal done
        clues = Clues.of(values[:, columns], public, blank=blank[:, columns], hints=record.hints[:, columns])
        guesses = guessed(measured, clues)
        progress(done := done + 1, total)
        return guesses

    together = tried(measured.outputs)
    alone = {
        name: tried(measured.outputs, column) if len(names) > 1 else together
        for name, column in measured.groups.items()
    }
    singles = {f"{COMBINED}, on {name} alone": one[COMBINED] for name, one in alone.items() if len(names) > 1}
    attacked = attack_of(measured, together | singles, max_skill)
    attacked = replace(attacked, unassessed=attacked.unassessed or next(iter(measured.untried.values()), None))
    attacked = replace(attacked, utility=worth_of(measured, measured.outputs, blank, attacked))
    assert attacked.utility is not None

    coarser = []
    for hours in periods:
        means = replay(
            Coarsen(hours).fit(record), measured.outputs, measured.counts, public, Seeded(np.random.default_rng(0))
        )[0]
        scored = public.units % 3 == 2
        estimate = best_filtered(means, measured.outputs, blank, ~scored, public)
        kept = utility_of(estimate, measured.outputs, blank, measured.groups, scored, public).kept
        coarser.append({"hours": hours, "skill": attack_of(measured, tried(means), max_skill).skill, "kept": kept})

    conclusion = replace(attacked.conclusion, caveats=tuple(caveats_of(measured)))
    if conclusion.outcome == LEAKS:
        conclusion = replace(conclusion, advice="Do not hand this log over as it is. Try dynveil protect.")
    summary = opening("assessment", measured, max_skill) | {
        "conclusion": conclusion.to_dict(),
        "limit": LOWER_BOUND,
        "attack": attacked.to_dict(),
        "utility": attacked.utility.to_dict(),
        "targets": attacked.by_target,
        "signals": {name: attack_of(measured, one, max_skill).by_target for name, one in alone.items()},
        "hours": _by_hour(measured, attacked),
        "coarser": coarser,
    }
    return Assessment(plain(summary), attacked)


def _by_hour(measured: Measured, attacked: Attack) -> dict[str, list[float]]:
    """For each target, the part of the combined attacker's skill that it earns in each hour of the day."""
    without, seeing = (np.nan_to_num((attacked.guesses[name] - attacked.truth) ** 2) for name in (CONTROL, COMBINED))
    hours = measured.public.slots * 24 // measured.public.period
    gains = (hours == np.arange(24)[:, None]) @ (without - seeing) / nonzero(without.sum(axis=0))
    return dict(zip(attacked.targets, gains.T.tolist()))
