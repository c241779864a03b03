"""`dynveil attack`, `compare`, `sweep` and `paper`."""

from __future__ import annotations

import sys
from argparse import Namespace
from collections import defaultdict
from pathlib import Path

from ...privacy import InputError, checks
from ...privacy.files import plain
from ...sim.interrupts import Interrupts
from ..reports import text
from ..reports.compare import cautions, comparison_table, legend
from ..reports.page import REPORT
from ..reports.paper import tables, write_case_study
from ..reports.sweep import sweep_table
from ..runs.attack import attack
from ..runs.results import load_run, require_free
from ..spec.loading import load_scenario
from ..studies.compare import compare
from ..studies.paper import Row, case_study
from ..studies.sweep import CELL_TABLE, sweep
from .shared import pair, progress, say, say_json, settings_of, value_of


def attack_command(args: Namespace) -> None:
    run = load_run(args.folder)
    titles = {"released": "The release"} | ({"dp": "The DP baseline"} if run.summary["dp"] else {})
    found = {name: plain(attack(run, release=name, view=args.view, nominal=args.nominal).to_dict()) for name in titles}
    if args.json:
        return say_json(found)
    say([text.status_line(run.summary)])
    for name, scores in found.items():
        say(["", f"{titles[name]}:", *text.attack_lines(scores), "", *text.table(*text.score_rows(scores))])
        if name == "released":
            say(
                [
                    "",
                    "Every attacker on the worst target:",
                    *text.table(*text.score_rows(scores, scores["headline"]["target"])),
                ]
            )


def compare_command(args: Namespace) -> None:
    with progress("Comparing") as show:
        rows = compare(
            load_scenario(args.scenario, settings_of(args)), args.out, quick=args.quick, force=args.force, progress=show
        )
    say([f"Not feasible: {row['mechanism']} {row['tuning']}: {row['error']}" for row in rows if "error" in row])
    say([f"Report: {Path(args.out) / REPORT}", legend(rows)])
    say(f"Warning: {caution}" for caution in cautions(rows))
    say(["", *text.table(*comparison_table(rows))])


def sweep_command(args: Namespace) -> int:
    grid = {}
    for name, values in (pair("--vary", axis) for axis in args.vary):
        if name in grid:
            raise InputError(f"--vary names {name} twice")
        listed = value_of(f"[{values}]")
        grid[name] = listed if isinstance(listed, list) else [value_of(value) for value in values.split(",")]
    options = {key: getattr(args, key) for key in ("seeds", "release", "workers", "scheduler", "force")}
    with progress("Cells") as show, Interrupts():
        scenario = load_scenario(args.scenario, settings_of(args))
        rows = sweep(scenario, grid, args.out, attack=not args.no_attack, progress=show, **options)
    say([*text.table(*sweep_table(list(grid), rows)), "", f"Report: {Path(args.out) / REPORT}"])
    if failed := sum({tuple(row[key] for key in grid): row["failed"] for row in rows}.values()):
        count = f"{failed} cell{'s' * (failed > 1)}"
        say([f"dynveil: {count} failed; {Path(args.out) / CELL_TABLE} and the report say why"], sys.stderr)
    return int(failed > 0)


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
        say(["", title, *text.table(header, cells)])
    say(["", f"Report: {folder / REPORT}"])
