"""Every design, mechanism and sanitizer over its tuning range, against the same attackers on the same days."""

from __future__ import annotations

import uuid
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...privacy import Attacker, InfeasibleError, checks
from ...privacy.learn.split import training_steps
from ..reports.compare import write_comparison
from ..reports.page import REPORT, write_csv
from ..runs import workers as pools
from ..runs.attack import MAX_STATES, require_attackers
from ..runs.parts import Parts, label_of
from ..runs.results import clear, require_free
from ..sites.site import Site
from ..spec.loading import ScenarioLike, load_scenario
from ..spec.schema import Scenario
from .results import Comparison
from .trial import Bench, Row

TABLE, SCORE_TABLE = "compare.csv", "scores.csv"
EPSILONS = (0.3, 1.0, 3.0, 10.0, 30.0, 100.0, 1000.0)
TUNINGS = ("rho", "hidden", "actuation_weight", "c", "noise_epsilon")
CLEARED = {f"design.{key}": None for key in TUNINGS} | {"sanitizer.level": None, "sanitizer.period_hours": None}
BARE = {"design.method": "none", "sanitizer.method": "none"}
WORTH_A_POOL = 20_000  # rows times steps times states; below this, starting workers takes longer than the work


class Candidate(NamedTuple):
    family: str
    tuning: str
    settings: dict[str, Any]
    release: str = "released"
    design: Any = None
    sanitizer: Any = None


def compare(
    scenario: ScenarioLike,
    out: str | Path | None = None,
    *,
    quick: bool = False,
    force: bool = False,
    progress: Callable[[int, int], object] | None = None,
    model: Any = None,
    design: Any = None,
    sanitizer: Any = None,
    occupancy: Any = None,
    controller: Any = None,
    plant: Any = None,
    attackers: Sequence[Attacker] = (),
    workers: int | None = None,
    finished: Callable[[Row], object] | None = None,
) -> Comparison:
    """One row per method and tuning; one that cannot be met has an `error` and no figures.

    `quick` keeps none, svd, decouple and the scenario's DP, and adds the five sanitizers if the scenario has one.
    `model`, `occupancy`, `controller` and `plant` are as for `run`, and hold for every row. `design` and `sanitizer`
    are your own, one or a list, and each gets a row. `attackers` are tried beside the built-in ones.
    `finished(row)` is called as each row is done. `out` gets compare.csv, scores.csv and report.html.
    """
    folder = None if out is None else require_free(out, force)
    parts = Parts(model=model, occupancy=occupancy, controller=controller, plant=plant)
    workers = pools.count(workers or None)
    base = load_scenario(scenario, parts.settings)
    site = parts.site(base, repeated=True)
    training_steps(site.steps, site.period)
    checks.within_limit("states in an attack", site.net.n, MAX_STATES)
    require_attackers(attackers or None)
    candidates = [*_built_in(base, site, quick), *_own(design, sanitizer)]

    token = uuid.uuid4().hex
    jobs = [(i, (token, base, parts, tuple(attackers), one)) for i, one in enumerate(candidates)]
    jobs.sort(key=lambda job: job[1][-1].tuning != "within the budget")  # the searches take longest, so they go first
    done: Iterator[tuple[int, Row]] = ((i, _row(job, site)) for i, job in jobs)
    if workers > 1 and len(jobs) * site.steps * site.net.n > WORTH_A_POOL:
        done = pools.on_processes(_row, jobs, workers)
    found: dict[int, Row] = {}
    scores: dict[int, list[Row]] = {}
    try:
        for index, row in done:
            label = {"mechanism": candidates[index].family, "tuning": candidates[index].tuning}
            scores[index] = [label | score for score in row.pop("scores", [])]
            found[index] = label | row
            if finished:
                finished(found[index])
            if progress:
                progress(len(found), len(candidates))
    finally:
        _benches.pop(token, None)
    every_score = (score for index in sorted(scores) for score in scores[index])
    rows = Comparison((found[index] for index in sorted(found)), base.sanitizer.max_skill, every_score)
    if folder:
        clear(folder, [REPORT])
        write_csv(folder / TABLE, rows)
        write_csv(folder / SCORE_TABLE, rows.scores)
        write_comparison(folder / REPORT, base, rows)
    return rows


_benches: dict[str, Bench] = {}  # a worker keeps its site and simulations from one row to the next


def _row(job: tuple[str, Scenario, Parts, tuple[Attacker, ...], Candidate], site: Site | None = None) -> Row:
    token, base, parts, attackers, one = job
    if token not in _benches:
        _benches[token] = Bench(site or parts.site(base), attackers)
    parts = replace(parts, design=one.design, sanitizer=one.sanitizer)
    try:
        return _benches[token].trial(load_scenario(base, CLEARED | BARE | one.settings), parts, one.release)
    except InfeasibleError as error:
        return {"error": str(error)}


def _own(designs: Any, sanitizers: Any) -> Iterator[Candidate]:
    def each(given: Any) -> list[Any]:
        is_matrix = isinstance(given, list | tuple) and all(np.ndim(row) == 1 for row in given)
        return [] if given is None else list(given) if isinstance(given, list | tuple) and not is_matrix else [given]

    for kind, given in (("design", designs), ("sanitizer", sanitizers)):
        labels = [label_of(one) for one in each(given)]
        for i, (one, label) in enumerate(zip(each(given), labels)):
            tuning = "your own" + f" {labels[: i + 1].count(label)}" * (labels.count(label) > 1)
            yield Candidate(label, tuning, Parts(**{kind: one}).settings, **{kind: one})


def _built_in(base: Scenario, site: Site, quick: bool) -> Iterator[Candidate]:
    def tuned(section: str, method: str, **tuning: Any) -> Candidate:
        label = ", ".join(f"{key} {value:g}" for key, value in tuning.items())
        return Candidate(method, label, {f"{section}.{key}": v for key, v in ({"method": method} | tuning).items()})

    def searched(method: str, design: str = "none") -> Candidate:
        family = method if design == "none" else f"{design} + {method}"
        return Candidate(family, "within the budget", {"sanitizer.method": method, "design.method": design})

    def guaranteed(accuracy: float) -> Candidate:
        return Candidate(
            "phantom", f"accuracy {accuracy:g}", tuned("sanitizer", "phantom", max_accuracy=accuracy).settings
        )

    def noised(mechanism: str, noise: str, epsilon: float) -> Candidate:
        settings = {"dp.mechanism": mechanism, "dp.noise": noise, "dp.epsilon": epsilon}
        return Candidate(f"DP {mechanism}{', Laplace' * (noise == 'laplace')}", f"epsilon {epsilon:g}", settings, "dp")

    yield from (tuned("design", method) for method in ("none", "svd", "decouple"))
    if quick:
        yield noised(base.dp.mechanism, base.dp.noise, base.dp.epsilon)
        if base.sanitizer.method != "none":
            yield from (tuned("sanitizer", "blank"), tuned("sanitizer", "coarsen", period_hours=24))
            yield from (searched("noise"), searched("scrub"), guaranteed(base.sanitizer.max_accuracy))
        return
    n, m = site.net.n, len(site.net.private)
    yield from (tuned("design", "decouple", hidden=r) for r in _spread(1, m - 1))
    for rho in _spread(n // 2 + 1, n + m - 1):
        yield from (tuned("design", method, rho=rho) for method in ("svd", "l2"))
    yield from (tuned("design", "l2", actuation_weight=weight) for weight in (0.0, 1.0, 100.0))
    yield tuned("design", "sparse")
    for method in ("l0-sdp", "l2-sdp"):
        yield from (tuned("design", method), tuned("design", method, c=10.0))
    for epsilon in EPSILONS:
        yield Candidate(
            "decouple + noise", f"epsilon {epsilon:g}", tuned("design", "decouple", noise_epsilon=epsilon).settings
        )
    for epsilon in EPSILONS:
        yield from (noised(mechanism, "gaussian", epsilon) for mechanism in ("output", "input", "zfe"))
        yield from (noised(mechanism, "laplace", epsilon) for mechanism in ("output", "input"))
    yield tuned("sanitizer", "blank")
    yield from (tuned("sanitizer", "coarsen", period_hours=hours) for hours in (1, 4, 24))
    yield from (tuned("sanitizer", "noise", level=level) for level in (1, 3, 10))
    yield from (tuned("sanitizer", "scrub", level=level) for level in (0, 1))
    yield from (searched("noise"), searched("scrub"), searched("scrub", "decouple"))
    yield from map(guaranteed, sorted({base.sanitizer.max_accuracy, 0.9}))


def _spread(low: int, high: int) -> list[int]:
    return sorted({round(value) for value in np.linspace(low, high, 3)}) if high >= low else []
