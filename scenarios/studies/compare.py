"""Every design and mechanism over its tuning range, against the same attackers on the same days."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...privacy import InfeasibleError, checks
from ..reports.compare import write_comparison
from ..reports.page import REPORT, write_csv
from ..runs.attack import MAX_STATES
from ..runs.requester import training_steps
from ..runs.results import clear, require_free
from ..sites.site import Site, build_site
from ..spec.loading import ScenarioLike, load_scenario
from ..spec.schema import Scenario
from .trial import trial

TABLE = "compare.csv"
EPSILONS = (0.3, 1.0, 3.0, 10.0, 30.0, 100.0, 1000.0)
CLEARED = dict.fromkeys(("design.rho", "design.hidden", "design.actuation_weight", "design.c", "design.noise_epsilon"))


class Candidate(NamedTuple):
    family: str
    tuning: str
    settings: dict[str, Any]
    release: str = "released"


def compare(
    scenario: ScenarioLike,
    out: str | Path | None = None,
    *,
    quick: bool = False,
    force: bool = False,
    progress: Callable[[int, int], object] | None = None,
) -> list[dict[str, Any]]:
    """One row per design or mechanism and tuning; one that cannot be met has an `error` and no figures.

    `quick` keeps none, svd, decouple and the scenario's DP. `out` gets compare.csv and report.html.
    """
    folder = None if out is None else require_free(out, force)
    base = load_scenario(scenario)
    site = build_site(base)
    training_steps(site.steps, site.period)
    checks.within_limit("states in an attack", site.net.n, MAX_STATES)
    candidates, rows = list(_candidates(base, site, quick)), []
    for family, tuning, settings, release in candidates:
        row = {"mechanism": family, "tuning": tuning}
        try:
            rows.append(row | trial(load_scenario(base, CLEARED | settings), release))
        except InfeasibleError as error:
            rows.append(row | {"error": str(error)})
        if progress:
            progress(len(rows), len(candidates))
    if folder:
        clear(folder, (TABLE, REPORT))
        write_csv(folder / TABLE, rows)
        write_comparison(folder / REPORT, base, rows)
    return rows


def _candidates(base: Scenario, site: Site, quick: bool) -> Iterator[Candidate]:
    def designed(method: str, **tuning: Any) -> Candidate:
        label = ", ".join(f"{key} {value:g}" for key, value in tuning.items())
        return Candidate(method, label, {f"design.{key}": v for key, v in ({"method": method} | tuning).items()})

    def noised(mechanism: str, noise: str, epsilon: float) -> Candidate:
        settings = {"design.method": "none", "dp.mechanism": mechanism, "dp.noise": noise, "dp.epsilon": epsilon}
        return Candidate(f"DP {mechanism}{', Laplace' * (noise == 'laplace')}", f"epsilon {epsilon:g}", settings, "dp")

    yield from map(designed, ("none", "svd", "decouple"))
    if quick:
        yield noised(base.dp.mechanism, base.dp.noise, base.dp.epsilon)
        return
    n, m = site.net.n, len(site.net.private)
    yield from (designed("decouple", hidden=r) for r in _spread(1, m - 1))
    for rho in _spread(n // 2 + 1, n + m - 1):
        yield from (designed(method, rho=rho) for method in ("svd", "l2"))
    yield from (designed("l2", actuation_weight=weight) for weight in (0.0, 1.0, 100.0))
    yield designed("sparse")
    for method in ("l0-sdp", "l2-sdp"):
        yield from (designed(method), designed(method, c=10.0))
    for epsilon in EPSILONS:
        yield Candidate(
            "decouple + noise", f"epsilon {epsilon:g}", designed("decouple", noise_epsilon=epsilon).settings
        )
        yield from (noised(mechanism, "gaussian", epsilon) for mechanism in ("output", "input", "zfe"))
        yield from (noised(mechanism, "laplace", epsilon) for mechanism in ("output", "input"))


def _spread(low: int, high: int) -> list[int]:
    return sorted({round(value) for value in np.linspace(low, high, 3)}) if high >= low else []
