"""A grid of scenario settings by seeds, which can be stopped and resumed."""

from __future__ import annotations

import itertools
import json
import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from ...privacy import Attacker, InfeasibleError, InputError, checks
from ...privacy.evaluate.conclusion import NOT_ASSESSED, WORST_FIRST
from ...privacy.files import plain, read_versioned, write_json
from ..reports.page import REPORT, write_csv
from ..reports.sweep import write_sweep_report
from ..runs import workers as pools
from ..runs.attack import require_attackers
from ..runs.parts import Parts, label_of
from ..runs.results import clear, require_free
from ..spec.loading import ScenarioLike, load_scenario
from ..spec.schema import Scenario
from .digests import digests
from .pooling import rounded, student
from .results import Sweep
from .trial import Bench

FORMAT_VERSION = 4
SCORED_AS_TODAY = 3  # the first version whose cells had today's attackers
MANIFEST, TABLE, CELL_TABLE, CELLS = "sweep.json", "sweep.csv", "cells.csv", "cells"
SCORE_TABLE, ATTACKER_TABLE = "scores.csv", "attackers.csv"
PARTS = tuple(field.name for field in fields(Parts))


def sweep(
    scenario: ScenarioLike,
    grid: Mapping[str, Sequence[Any]],
    out: str | Path | None = None,
    *,
    seeds: int | Iterable[int] = 5,
    release: str = "released",
    attack: bool = True,
    workers: int | None = None,
    scheduler: str | None = None,
    force: bool = False,
    progress: Callable[[int, int], object] | None = None,
    model: Any = None,
    design: Any = None,
    sanitizer: Any = None,
    occupancy: Any = None,
    controller: Any = None,
    plant: Any = None,
    attackers: Sequence[Attacker] = (),
) -> Sweep:
    """Run each combination in `grid` (such as `{"design.method": ["none", "svd"]}`) for each seed.

    Gives the rows of sweep.csv: one per combination and measure, with the mean over seeds and its 95%
    interval. Calling it again with the same `out` resumes, and retries the cells that failed.
    `model`, `design`, `sanitizer`, `occupancy`, `controller`, `plant` and `attackers` are as for `run`. All but the
    last can be keys of the grid too, where names, your own objects and None for the scenario's stand side by side.
    """
    parts = Parts(model, design, sanitizer, occupancy, controller, plant)
    base, folder = load_scenario(scenario, parts.settings), None if out is None else Path(out)
    checks.choice("release", release, ("released", "dp"))
    require_attackers(attackers or None)
    workers = pools.count(workers)
    points, seeds = _points(base, grid, seeds)
    setups = [_setup(base, parts, point) for point in points]
    shown = {key: _labelled(key, values) for key, values in grid.items()}
    if folder:
        plan = {"scenario": base.model_dump(), "grid": shown, "seeds": seeds, "release": release, "attack": attack}
        _claim(folder, plain(plan | {"files": digests(setups, attackers)}), force)

    def path(index: int) -> Path | None:
        return folder and folder / CELLS / f"{index:06}.json"

    cells = list(itertools.product(range(len(points)), seeds))
    results = {i: found for i in range(len(cells)) if (found := _stored(path(i)))}
    todo = [(i, at, seed) for i, (at, seed) in enumerate(cells) if i not in results]
    jobs = [(i, (*setups[at], seed, release, attack, tuple(attackers))) for i, at, seed in todo]
    try:
        for index, result in (
            pools.on_dask(_cell, jobs, scheduler) if scheduler else pools.on_processes(_cell, jobs, workers)
        ):
            if file := path(index):
                write_json(file, result)
            results[index] = result
            if progress:
                progress(len(results), len(cells))
    except pools.SchedulerLost as error:
        kept = f"{len(results)} of {len(cells)} cells are kept in {folder}; run the same sweep again to resume"
        raise InfeasibleError(
            f"{error}. {kept if folder else 'Nothing is kept, because no folder was given'}"
        ) from None

    labels = [
        {key: value if np.isscalar(value) else json.dumps(value) for key, value in zip(grid, values)}
        for values in itertools.product(*shown.values())
    ]
    versions = {i: cell.pop("format_version", 2 if "outcome" in cell else 1) for i, cell in results.items()}
    scores = {i: cell.pop("scores", []) for i, cell in results.items()}
    if len({min(version, SCORED_AS_TODAY) for i, version in versions.items() if "error" not in results[i]}) > 1:
        results |= {
            i: _outdated(results[i]) for i in results if versions[i] < SCORED_AS_TODAY and "error" not in results[i]
        }
    by_cell = [labels[at] | {"seed": seed} | results[i] for i, (at, seed) in enumerate(cells)]
    by_point = ([results[at * len(seeds) + j] for j in range(len(seeds))] for at in range(len(points)))
    by_score = (labels[at] | {"seed": seed} | score for i, (at, seed) in enumerate(cells) for score in scores[i])
    pooled = (label | row for label, found in zip(labels, by_point) for row in _pooled(found))
    table = Sweep(pooled, grid, by_cell, by_score, [setup.sanitizer.max_skill for setup, _ in setups])
    if folder:
        write_csv(folder / CELL_TABLE, by_cell)
        write_csv(folder / TABLE, table)
        if table.scores:
            write_csv(folder / SCORE_TABLE, table.scores)
            write_csv(folder / ATTACKER_TABLE, table.attackers)
        failures = [row for row in by_cell if "error" in row]
        write_sweep_report(folder / REPORT, base.name, list(grid), table, failures, table.budgets)
    return table


def _is_part(key: str, value: Any) -> bool:
    return key in PARTS and not isinstance(value, Mapping)


def _label(key: str, part: Any) -> str:
    # For a design or a sanitizer, stored sweeps hold the label that `label_of` gives to None.
    return "built-in" if part is None and key not in ("design", "sanitizer") else label_of(part)


def _labelled(key: str, values: Sequence[Any]) -> list[Any]:
    labels = [_label(key, value) if _is_part(key, value) else plain(value) for value in values]
    repeated = [_is_part(key, value) and labels.count(label) > 1 for value, label in zip(values, labels)]
    return [f"{label} {i + 1}" if again else label for i, (label, again) in enumerate(zip(labels, repeated))]


def _setup(base: Scenario, parts: Parts, point: Mapping[str, Any]) -> tuple[Scenario, Parts]:
    own = {key: value for key, value in point.items() if _is_part(key, value)}
    for part in ("design", "sanitizer"):
        if f"{part}.method" in point and not isinstance(getattr(parts, part), str | None):
            raise InputError(f"the grid varies {part}.method, so give your own {part} in the grid's key {part!r}")
    settings = {key: plain(value) for key, value in point.items() if key not in own}
    return load_scenario(base, Parts(**own).settings | settings), replace(parts, **own)


def _outdated(cell: dict[str, Any]) -> dict[str, Any]:
    warning = "Some seeds were scored by an earlier version, with weaker attackers; pass --force to score them again."
    return cell | {"outcome": NOT_ASSESSED, "warnings": f"{cell.get('warnings', '')} {warning}".strip()}


def _points(
    base: Scenario, grid: Mapping[str, Sequence[Any]], seeds: int | Iterable[int]
) -> tuple[list[dict[str, Any]], list[int]]:
    for key, values in grid.items():
        if key.strip().lower() == "seed":
            raise InputError("the grid cannot vary seed; use seeds")
        if isinstance(values, str | Mapping) or not hasattr(values, "__len__") or not len(values):
            raise InputError(f"grid[{key!r}] must be a list of values, not {values!r}")
    if not isinstance(seeds, Iterable):
        seeds = range(base.seed, base.seed + checks.whole("seeds", seeds, 1))
    seeds = seeds if isinstance(seeds, range) else list(seeds)
    checks.within_limit("cells in a sweep", math.prod(map(len, [*grid.values(), seeds])), checks.MAX_SWEEP_CELLS)
    if not seeds or len(set(seeds)) < len(seeds):
        raise InputError("seeds must hold at least one seed, and none twice")
    points = [dict(zip(grid, values)) for values in itertools.product(*grid.values())]
    return points, [checks.whole("seed", seed) for seed in seeds]


def _claim(folder: Path, plan: dict[str, Any], force: bool) -> None:
    if (folder / MANIFEST).is_file() and not force:
        stored = read_versioned(folder / MANIFEST, "sweep", FORMAT_VERSION)
        # Reading the scenario again fills in any keys that a later release has added.
        stored["scenario"] = load_scenario(stored["scenario"]).model_dump() | {
            "format_version": plan["scenario"]["format_version"]
        }
        same_order = list(stored["grid"]) == list(plan["grid"])
        if changed := [key for key in plan if stored.get(key) != plan[key] or (key == "grid" and not same_order)]:
            raise InputError(f"{folder}: holds a sweep with other {changed[0]}; choose another folder, or pass --force")
    else:
        clear(require_free(folder, force), (TABLE, CELL_TABLE, SCORE_TABLE, ATTACKER_TABLE, MANIFEST, REPORT))
        clear(folder, [f"{CELLS}/{path.name}" for path in folder.glob(f"{CELLS}/{'[0-9]' * 6}.json")])
        write_json(folder / MANIFEST, {"format": "dynveil-sweep", "format_version": FORMAT_VERSION} | plan)
    (folder / CELLS).mkdir(exist_ok=True)


def _stored(path: Path | None) -> dict[str, Any] | None:
    try:
        found = path and json.loads(path.read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return None
    return found if isinstance(found, dict) and "error" not in found else None


def _cell(job: tuple[Scenario, Parts, int, str, bool, tuple[Attacker, ...]]) -> dict[str, Any]:
    from threadpoolctl import threadpool_limits

    scenario, parts, seed, release, attack, attackers = job
    try:
        # Not a `with`: Dask runs cells on threads, and one ending must not lift the cap on another.
        threadpool_limits(1)
        scenario = load_scenario(scenario, {"seed": seed})
        row = Bench(parts.site(scenario, repeated=True), attackers).trial(scenario, parts, release, attack)
    except Exception as error:  # one cell's failure must not end the rest
        return {"error": str(error) if isinstance(error, ValueError) else f"{type(error).__name__}: {error}"}
    scores = [rounded(score) for score in row.pop("scores")]
    return rounded(row) | {"scores": scores, "format_version": FORMAT_VERSION}


def _pooled(cells: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Student intervals over the seeds of one combination, with their worst outcome and all their warnings."""
    outcomes = [cell["outcome"] for cell in cells if "outcome" in cell]
    outcomes += [NOT_ASSESSED] * (bool(outcomes) and any("error" in cell for cell in cells))
    sentences = (part for cell in cells for part in re.split(r"(?<=\.) (?=[A-Z])", cell.get("warnings") or "") if part)
    alike = {re.sub(r"[\d.]+%", "", sentence): sentence for sentence in sentences}  # seeds differ in such shares
    said = {"outcome": min(outcomes, key=WORST_FIRST.index)} if outcomes else {}
    said |= {"warnings": " ".join(alike.values())} if alike or outcomes else {}
    failed, rows = sum("error" in cell for cell in cells), []
    names = dict.fromkeys(key for cell in cells for key, value in cell.items() if isinstance(value, int | float))
    for name in [name for name in names if not name.endswith(("_low", "_high"))] or ["none"]:
        figures = student([cell.get(name) for cell in cells])
        rows.append({"measure": name} | figures | {"failed": failed} | said)
    return rows
