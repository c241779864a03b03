"""A grid of scenario settings by seeds, which can be stopped and resumed."""

from __future__ import annotations

import hashlib
import itertools
import json
import math
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import stdtrit

from ...privacy import InputError, checks
from ...privacy.files import plain, read_versioned, write_json
from ..reports.page import REPORT, write_csv
from ..reports.sweep import write_sweep_report
from ..runs.results import clear, require_free
from ..spec.loading import ScenarioLike, load_scenario
from ..spec.schema import Scenario
from . import workers as pools
from .trial import trial

FORMAT_VERSION = 1
MANIFEST, TABLE, CELL_TABLE, CELLS = "sweep.json", "sweep.csv", "cells.csv", "cells"
DIGITS = 10  # kept in the tables; later digits can differ between machines


def sweep(
    scenario: ScenarioLike,
    grid: Mapping[str, Sequence[Any]],
    out: str | Path,
    *,
    seeds: int | Iterable[int] = 5,
    release: str = "released",
    attack: bool = True,
    workers: int | None = None,
    scheduler: str | None = None,
    force: bool = False,
    progress: Callable[[int, int], object] | None = None,
) -> list[dict[str, Any]]:
    """Run each combination in `grid` (such as `{"design.method": ["none", "svd"]}`) for each seed.

    Gives the rows of sweep.csv: one per combination and measure, with the mean over seeds and its 95%
    interval. Calling it again with the same `out` resumes, and retries the cells that failed.
    """
    base, folder = load_scenario(scenario), Path(out)
    checks.choice("release", release, ("released", "dp"))
    workers = checks.whole("workers", (os.cpu_count() or 1) if workers is None else workers, 1)
    points, seeds = _points(base, grid, seeds)
    settings = [load_scenario(base, point) for point in points]
    plan = {"scenario": base.model_dump(), "grid": dict(grid), "seeds": seeds, "release": release, "attack": attack}
    _claim(folder, plain(plan | {"files": _digests(settings)}), force)

    def path(index: int) -> Path:
        return folder / CELLS / f"{index:06}.json"

    cells = list(itertools.product(range(len(points)), seeds))
    results = {i: found for i in range(len(cells)) if (found := _stored(path(i)))}
    jobs = [(i, (settings[at], seed, release, attack)) for i, (at, seed) in enumerate(cells) if i not in results]
    for index, result in (
        pools.on_dask(_cell, jobs, scheduler) if scheduler else pools.on_processes(_cell, jobs, workers)
    ):
        write_json(path(index), result)
        results[index] = result
        if progress:
            progress(len(results), len(cells))

    labels = [
        {key: value if np.isscalar(value) else json.dumps(plain(value)) for key, value in p.items()} for p in points
    ]
    by_cell = [labels[at] | {"seed": seed} | results[i] for i, (at, seed) in enumerate(cells)]
    table = [
        label | row
        for at, label in enumerate(labels)
        for row in _pooled([results[at * len(seeds) + j] for j in range(len(seeds))])
    ]
    write_csv(folder / CELL_TABLE, by_cell)
    write_csv(folder / TABLE, table)
    write_sweep_report(folder / REPORT, base.name, list(grid), table, [row for row in by_cell if "error" in row])
    return table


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
    points = [dict(zip(grid, values)) for values in itertools.product(*(plain(list(v)) for v in grid.values()))]
    return points, [checks.whole("seed", seed) for seed in seeds]


def _digests(scenarios: list[Scenario]) -> dict[str, str]:
    """So that a resumed sweep never mixes results from two versions of an input file."""
    paths = {path for s in scenarios for path in (*s.occupancy.file, s.design.file, s.model and s.model.file) if path}
    return {path: hashlib.sha256(checks.readable_file(path).read_bytes()).hexdigest() for path in sorted(paths)}


def _claim(folder: Path, plan: dict[str, Any], force: bool) -> None:
    if (folder / MANIFEST).is_file() and not force:
        stored = read_versioned(folder / MANIFEST, "sweep", FORMAT_VERSION)
        # Reading the scenario again fills in any keys that a later release has added.
        stored["scenario"] = load_scenario(stored["scenario"]).model_dump()
        same_order = list(stored["grid"]) == list(plan["grid"])
        if changed := [key for key in plan if stored.get(key) != plan[key] or (key == "grid" and not same_order)]:
            raise InputError(f"{folder}: holds a sweep with other {changed[0]}; choose another folder, or pass --force")
    else:
        clear(require_free(folder, force), (MANIFEST, TABLE, CELL_TABLE, REPORT))
        clear(folder, [f"{CELLS}/{path.name}" for path in folder.glob(f"{CELLS}/{'[0-9]' * 6}.json")])
        write_json(folder / MANIFEST, {"format": "dynveil-sweep", "format_version": FORMAT_VERSION} | plan)
    (folder / CELLS).mkdir(exist_ok=True)


def _stored(path: Path) -> dict[str, Any] | None:
    try:
        found = json.loads(path.read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return None
    return found if isinstance(found, dict) and "error" not in found else None


def _cell(job: tuple[Scenario, int, str, bool]) -> dict[str, Any]:
    from threadpoolctl import threadpool_limits

    scenario, seed, release, attack = job
    try:
        # Not a `with`: Dask runs cells on threads, and one ending must not lift the cap on another.
        threadpool_limits(1)
        row = trial(load_scenario(scenario, {"seed": seed}), release, attack)
    except Exception as error:  # one cell's failure must not end the rest
        return {"error": str(error) if isinstance(error, ValueError) else f"{type(error).__name__}: {error}"}
    return {key: plain(_rounded(value)) for key, value in row.items()}


def _rounded(value: Any) -> Any:
    return float(f"{round(value, 12):.{DIGITS}g}") + 0.0 if isinstance(value, float) else value


def _pooled(cells: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Student intervals over the seeds of one combination."""
    failed, rows = sum("error" in cell for cell in cells), []
    names = dict.fromkeys(key for cell in cells for key, value in cell.items() if isinstance(value, int | float))
    for name in [name for name in names if name not in ("skill_low", "skill_high")] or ["none"]:
        values = np.array([cell[name] for cell in cells if cell.get(name) is not None], dtype=float)
        mean = float(values.mean()) if len(values) else math.nan
        half = (
            float(stdtrit(len(values) - 1, 0.975) * values.std(ddof=1) / math.sqrt(len(values)))
            if len(values) > 1
            else math.nan
        )
        figures = {"mean": mean, "low": mean - half, "high": mean + half}
        rows.append(
            {"measure": name}
            | {k: plain(_rounded(v)) for k, v in figures.items()}
            | {"seeds": len(values), "failed": failed}
        )
    return rows
