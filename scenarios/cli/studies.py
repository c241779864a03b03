"""`dynveil attack`, `compare`, `sweep` and `paper`."""

from __future__ import annotations

import json
import sys
from argparse import Namespace
from collections import defaultdict
from pathlib import Path
from typing import Any

from ...privacy import InputError, checks
from ...privacy.files import plain
from ...sim.interrupts import Interrupts
from ..reports import answer, text, words
from ..reports.compare import ceiling_line, comparison_table, label, leading, legend
from ..reports.page import REPORT
from ..reports.paper import tables, write_case_study
from ..reports.sweep import main_measures, paired_table, sweep_table, sweep_warnings
from ..runs.attack import attack, attack_conclusion
from ..runs.results import load_run, require_free
from ..spec.loading import load_scenario
from ..studies.compare import compare
from ..studies.paper import Row, case_study
from ..studies.results import Sweep
from ..studies.sweep import CELL_TABLE, sweep
from .shared import pair, progress, say, say_json, settings_of, value_of


def attack_command(args: Namespace) -> None:
    run = load_run(args.folder)
    titles = {"released": "The release"} | ({"dp": "The DP baseline"} if run.summary["dp"] else {})
    found = {name: attack(run, release=name, view=args.view, nominal=args.nominal) for name in titles}
    ends = {name: attack_conclusion(run.summary, one) for name, one in found.items()}
    scores = {
        name: plain(
            one.to_dict() | {"utility": one.utility and one.utility.to_dict(), "conclusion": ends[name].to_dict()}
        )
        for name, one in found.items()
    }
    if args.json:
        return say_json(scores)
    for name, one in scores.items():
        lead = str(ends[name]) if name == "released" else f"\n{titles[name]}. {ends[name]}"
        say([lead, answer.skill_line(one), answer.kept_line(one["utility"])])
        if name == "released":
            say([*answer.caveat_lines(ends[name].caveats, None if args.verbose else 3), f"Next: {ends[name].advice}"])
        if args.verbose:
            say(["", *text.attack_lines(one), "", *words.table(*text.score_rows(one))])
            say(
                [
                    "",
                    "Every attacker on the worst target:",
                    *words.table(*text.score_rows(one, one["headline"]["target"])),
                ]
            )
    return None


def compare_command(args: Namespace) -> None:
    def finished(row: Row) -> None:
        found = "not feasible" if "error" in row else f"{row['outcome']}, skill {words.figure(row['skill'], '.2f')}"
        say([f"{label(row)}: {found}"], sys.stderr)

    with progress("Comparing") as show, Interrupts():
        options = {key: getattr(args, key) for key in ("quick", "force", "workers")}
        scenario = load_scenario(args.scenario, settings_of(args))
        rows = compare(scenario, args.out, progress=show, finished=None if args.json else finished, **options)
    if args.json:
        return say_json({"conclusion": rows.conclusion.to_dict(), "best": rows.best, "rows": rows})
    say([str(rows.conclusion), *ceiling_line(rows), *answer.caveat_lines(rows.conclusion.caveats)])
    say([f"Next: {rows.conclusion.advice}", f"Report: {Path(args.out) / REPORT}"])
    if args.verbose:
        say([f"Not feasible: {label(row)}: {row['error']}" for row in rows if "error" in row])
        say(["", *words.table(*comparison_table(rows, costs=True)), legend(rows)])
    return say(["", *words.table(*comparison_table(rows if args.verbose else leading(rows)))])


def sweep_command(args: Namespace) -> int:
    grid = {}
    for name, values in (pair("--vary", axis) for axis in args.vary):
        if name in grid:
            raise InputError(f"--vary names {name} twice")
        grid[name] = _listed(values)
    contrast = args.paired and _contrast(args.paired, grid)
    options = {key: getattr(args, key) for key in ("seeds", "release", "workers", "scheduler", "force")}
    with progress("Cells") as show, Interrupts():
        scenario = load_scenario(args.scenario, settings_of(args))
        rows = sweep(scenario, grid, args.out, attack=not args.no_attack, progress=show, **options)
    differences = _differences(rows, *contrast) if contrast else []
    if args.json:
        say_json({"rows": rows, "paired": differences} if contrast else rows)
    else:
        say(words.table(*sweep_table(list(grid), rows, costs=args.verbose or args.no_attack)))
        if contrast:
            key, first, second = contrast
            say(["", f"{second} less {first}, on the same seeds, with 95% intervals:"])
            say(words.table(*paired_table([other for other in grid if other != key], differences)))
        say(
            [
                *(f"Warning: {warning}" for warning in sweep_warnings(list(grid), rows)),
                f"Report: {Path(args.out) / REPORT}",
            ]
        )
    if failed := sum({tuple(row[key] for key in grid): row["failed"] for row in rows}.values()):
        count = f"{failed} cell{'s' * (failed > 1)}"
        say([f"dynveil: {count} failed; {Path(args.out) / CELL_TABLE} and the report say why"], sys.stderr)
    return int(failed > 0)


def _listed(values: str) -> list[Any]:
    listed = value_of(f"[{values}]")
    return listed if isinstance(listed, list) else [value_of(value) for value in values.split(",")]


def _contrast(text: str, grid: dict[str, list[Any]]) -> tuple[str, Any, Any]:
    """The key and the two values of --paired, as the sweep's rows spell them."""
    key, values = pair("--paired", text)
    listed = _listed(values)
    if len(listed) != 2 or any(value not in grid.get(key, ()) for value in listed):
        raise InputError(f"--paired {text!r} must name a key of --vary and two of its values")
    first, second = (json.dumps(value) if isinstance(value, list | dict) else value for value in listed)
    return key, first, second


def _differences(rows: Sweep, key: str, first: Any, second: Any) -> list[Row]:
    return [row for measure in main_measures(rows) for row in rows.paired(key, first, second, measure)]


def paper_command(args: Namespace) -> None:
    folder, seeds = require_free(args.out, args.force), checks.whole("seeds", args.seeds, 1)
    found = defaultdict[str, list[Row]](list)
    with progress("Seeds") as show:
        for seed in range(seeds):
            for name, rows in case_study(seed).items():
                found[name] += rows
            show(seed + 1, seeds)
    folder.mkdir(parents=True, exist_ok=True)
    write_case_study(folder, found, seeds)
    say([f"Median [least, greatest] over {seeds} seeds."])
    for title, header, cells in tables(found):
        say(["", title, *words.table(header, cells)])
    say(["", f"Report: {folder / REPORT}"])
