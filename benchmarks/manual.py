"""Puts a benchmark's table in its place in docs/results.md, and runs its jobs on all cores."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

from loky import ProcessPoolExecutor

PAGE = Path(__file__).resolve().parents[1] / "docs" / "results.md"
ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


def on_all_cores(work: Callable[..., Any], jobs: Iterable[tuple[Any, ...]]) -> list[Any]:
    """`work(*job)` for each job, in order."""
    with ProcessPoolExecutor(env=ONE_THREAD) as pool:
        return list(pool.map(work, *zip(*jobs)))


def figure(value: float | None) -> str:
    """Two decimals, and a dash where there is nothing to learn."""
    return "-" if value is None or value != value else f"{round(value, 2) + 0.0:.2f}"


def limited(skill: dict[str, float]) -> str:
    """A skill with its limits."""
    return f"{figure(skill['value'])} [{figure(skill['low'])}, {figure(skill['high'])}]"


def show(name: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Prints the table, and gives it."""
    table = "".join(f"| {' | '.join(map(str, row))} |\n" for row in (header, ["---"] * len(header), *rows))
    print(f"{name}\n\n{table}", flush=True)
    return table


def publish(name: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Prints the table, and writes it under the line `<!-- name -->` in place of the one that stands there."""
    table = show(name, header, rows)
    text, found = re.subn(
        rf"(<!-- {name} -->\n)(\|.*\n)*", lambda match: match[1] + table, PAGE.read_text(encoding="utf-8")
    )
    if not found:
        raise SystemExit(f"{PAGE} has no line <!-- {name} -->")
    PAGE.write_text(text, encoding="utf-8")
