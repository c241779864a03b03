"""What does this log give away?"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...privacy import InputError, checks
from ...privacy.attacks.folds import COMBINED, CONTROL, cost_of
from ...privacy.evaluate.alone import Singles
from ...privacy.evaluate.conclusion import LEAKS, MAX_SKILL
from ...privacy.evaluate.evaluation import attacked, evaluate, features_of
from ...privacy.evaluate.kept import kept_of
from ...privacy.evaluate.result import Attack
from ...privacy.files import plain, replacing_files, write_json
from ...privacy.jobs import expect
from ...privacy.learn.split import Splitter
from ...privacy.noise import Seeded
from ...privacy.sanitize.plain import Coarsen
from ...privacy.sanitize.protocol import replay
from ...privacy.structure.linalg import nonzero
from ...privacy.threads import one_thread
from ..reports.page import REPORT
from ..runs.results import SUMMARY, require_free
from .crew import crew_of
from .measured import Measured
from .planning import Names
from .plotting import dated_attack
from .records import known_cost, known_warnings, record_of, summary_of, training_of
from .results import Assessment

PERIOD_HOURS = (1, 4, 24)


def assess(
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
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[int, int], object] | None = None,
    **reading: Any,
) -> Assessment:
    """Attack the `signals` of a log, each alone and all together, for its `private` columns.

    `log` is a path, a list of paths or a DataFrame. `known` columns are public, such as the weather. `dt` resamples
    to that many seconds. Other keywords say how a table is read. A `plan`, as a path or a mapping, can say all that
    in their place, and they overrule it. `out` gets summary.json and report.html.

    The rooms go to so many local `workers` (default: one per core, unless the log is small), or to the Dask
    `scheduler` at an address. The result is the same. `progress(done, total)` is told of the work as it goes.
    """
    folder, max_skill = None if out is None else require_free(out, force), budget_of(max_skill)
    with crew_of(workers, scheduler, progress):
        measured = Measured.read(log, private, signals, known, dt, reading, plan=plan)
        with one_thread():
            found = _assessed(measured, max_skill)
    if folder:
        from ..reports.logs import write_assessment

        with replacing_files(folder, (SUMMARY, REPORT)) as scratch:
            write_json(scratch / SUMMARY, found.summary)
            write_assessment(
                scratch / REPORT, found.summary, lambda ax: dated_attack(ax, found.attack, measured.log, measured.rows)
            )
    return found


def budget_of(max_skill: float) -> float:
    """`max_skill`, checked."""
    if not 0 < checks.number("max_skill", max_skill) <= 1:
        raise InputError(f"max_skill is a share, so it must be above 0 and at most 1, not {max_skill!r}")
    return float(max_skill)


def _assessed(measured: Measured, max_skill: float) -> Assessment:
    public, outputs = measured.public, measured.outputs
    periods = [hours for hours in PERIOD_HOURS if hours * 3600 > measured.log.dt and public.is_daily]
    record = record_of(measured, Splitter(public), max_skill)
    singles = Singles.of(record)
    expect((1 + len(periods)) * cost_of(record.truth) + sum(singles.costs) + known_cost(measured))
    warnings, copied = known_warnings(measured)
    record = replace(record, unassessed=copied or record.unassessed or next(iter(measured.untried.values()), None))
    found, alone = singles.beside(evaluate(record, outputs))

    coarser, training = [], training_of(measured, len(public), max_skill)
    later = replace(record, split=Splitter.of_log(public))
    for hours in periods:
        unused = Seeded(np.random.default_rng(0))
        means = replay(Coarsen(hours).fit(training), outputs, measured.counts, public, unused)[0]
        kept = kept_of(later, means).kept
        coarser.append({"hours": hours, "skill": attacked(record, features_of(record, means)).skill, "kept": kept})

    advice = {LEAKS: "Do not hand this log over as it is. Try dynveil protect."}
    summary = summary_of("assessment", measured, found, warnings, advice) | {
        "signals": alone,
        "hours": _by_hour(measured, found),
        "coarser": coarser,
    }
    return Assessment(plain(summary), found)


def _by_hour(measured: Measured, attack: Attack) -> dict[str, list[float]]:
    """For each target, the part of the combined attacker's skill that it earns in each hour of the day."""
    without, seeing = (np.nan_to_num((attack.guesses[name] - attack.truth) ** 2) for name in (CONTROL, COMBINED))
    hours = measured.public.slots * 24 // measured.public.period
    gains = (hours == np.arange(24)[:, None]) @ (without - seeing) / nonzero(without.sum(axis=0))
    return dict(zip(attack.targets, gains.T.tolist()))
