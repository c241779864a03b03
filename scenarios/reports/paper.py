"""The case study's tables and figures."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ...privacy.showing import BLUE, GREEN, INK, ORANGE
from . import published, words
from .page import REPORT, Page, write_csv

FIGURES = ("l0_by_c.png", "l2_by_rho.png", "disutility.png")
Row = dict[str, Any]
Table = tuple[str, list[str], list[list[Any]]]


def _values(rows: list[Row], name: str, **where: Any) -> list[float]:
    return [float(row[name]) for row in rows if all(row[key] == value for key, value in where.items())]


def _range(rows: list[Row], name: str, form: str = ".3g", **where: Any) -> str:
    values = _values(rows, name, **where)
    return words.interval({"value": float(np.median(values)), "low": min(values), "high": max(values)}, form)


def _count(rows: list[Row], name: str, **where: Any) -> str:
    values = _values(rows, name, **where)
    return f"{sum(values):.0f} of {len(values)}"


def tables(found: Mapping[str, list[Row]]) -> list[Table]:
    """Entries are the median over the seeds, with the least and the greatest in brackets."""
    by_c, by_rho, loop = found["l0_by_c"], found["l2_by_rho"], found["closed_loop"]
    return [
        (
            "The l0 program against c",
            ["c", "Rank", "Published", "Nonzeros", "Published", "Controllable", "Protected, of 20"],
            [
                [
                    c,
                    _range(by_c, "rank", c=c),
                    rank,
                    _range(by_c, "nonzeros", c=c),
                    nonzeros,
                    _count(by_c, "controllable", c=c),
                    _range(by_c, "protected", c=c),
                ]
                for c, (rank, nonzeros) in published.PUBLISHED_BY_C.items()
            ],
        ),
        (
            "Controllability against epsilon, at c = 2",
            ["epsilon", "Controllable", "Published"],
            [[e, _count(found["l0_by_epsilon"], "controllable", epsilon=e), "yes"] for e in published.EPSILONS],
        ),
        (
            "Cost against rho",
            ["rho", "Rank", "svd cost", "Published", "l2 cost", "Lemma covers", "Protected", "Persistent"],
            [
                [
                    rho,
                    *(_range(by_rho, name, rho=rho) for name in ("rank", "svd_cost")),
                    cost,
                    *(_range(by_rho, name, rho=rho) for name in ("l2_cost", "lemma_covers", "protected", "persistent")),
                ]
                for rho, cost in published.PUBLISHED_COST.items()
            ],
        ),
        (
            f"Disutility after five steps at rho = {published.LOOP_RHO} (published: under 10%), and DP at epsilon 0.1",
            ["G and H", "Release", "Worst disutility", "Under 10%", "Attacker skill"],
            [
                [
                    *where.values(),
                    _range(loop, "worst_disutility", ".1%", **where),
                    _count(loop, "under_10_percent", **where),
                    _range(loop, "skill", ".2f", **where),
                ]
                for where in ({"entries": e, "release": r} for e in ("normal", "uniform") for r in ("svd", "DP"))
            ],
        ),
        (
            "Seconds for one solve",
            ["Solver", "Here", "Published"],
            [
                [name, _range(found["timing"], "seconds", ".2g", solver=name), published.PUBLISHED_SECONDS.get(name)]
                for name in dict.fromkeys(row["solver"] for row in found["timing"])
            ],
        ),
    ]


def _band(axis: Any, rows: list[Row], across: str, name: str, label: str, colour: str, **where: Any) -> None:
    xs = sorted({row[across] for row in rows})
    low, middle, high = np.quantile([_values(rows, name, **{across: x}, **where) for x in xs], [0, 0.5, 1], axis=1)
    axis.fill_between(xs, low, high, color=colour, alpha=0.18, lw=0)
    axis.plot(xs, middle, color=colour, label=label)
    axis.set_xlabel(across)


def write_case_study(folder: Path, found: Mapping[str, list[Row]], seeds: int) -> None:
    for name, rows in found.items():
        write_csv(folder / f"{name}.csv", rows)
    page, shown = Page("Lu and Zhu's case study, regenerated"), tables(found)
    page.add(
        "text",
        f"Medians over {seeds} seeds; brackets and bands give the least and the greatest. The paper states no "
        "parameters, matrices or seeds, so only the shapes can be compared. c is on the paper's scale.",
    )

    def section(*indices: int) -> None:
        for title, header, rows in (shown[i] for i in indices):
            page.add("heading", title)
            page.table(header, rows)

    section(0)
    with page.plot("Rank of the pencil and nonzeros in K.", 1, 2, 3, folder / FIGURES[0]) as axes:
        for i, (axis, name) in enumerate(zip(axes, ("rank", "nonzeros"))):
            _band(axis, found["l0_by_c"], "c", name, "dynveil", BLUE)
            theirs = [pair[i] for pair in published.PUBLISHED_BY_C.values()]
            axis.plot(list(published.PUBLISHED_BY_C), theirs, "x", color=INK, label="Published")
            axis.set_title(name)
    section(1, 2)
    with page.plot("Distortion (the paper's cost) and actuation, against rho.", 1, 2, 3, folder / FIGURES[1]) as axes:
        for axis, name in zip(axes, ("cost", "actuation")):
            _band(axis, found["l2_by_rho"], "rho", f"svd_{name}", "Algorithm 1 (svd)", BLUE)
            _band(axis, found["l2_by_rho"], "rho", f"l2_{name}", "Exact optimum (l2)", GREEN)
            axis.set(title=name, xticks=range(3, 22, 3))
        axes[0].plot(
            list(published.PUBLISHED_COST), list(published.PUBLISHED_COST.values()), "x", color=INK, label="Published"
        )
    section(3)
    with page.plot("Disutility over the size of the true output.", 1, 2, 3, folder / FIGURES[2], sharey=True) as axes:
        for axis, entries in zip(axes, ("normal", "uniform")):
            for release, label, colour in (("svd", "Algorithm 1 (svd)", BLUE), ("DP", "DP", ORANGE)):
                _band(axis, found["disutility"], "step", "disutility", label, colour, entries=entries, release=release)
            axis.axhline(0.1, color=INK, ls="--", label="Published bound")
            axis.set(title=f"{entries} entries in G and H", yscale="log")
    section(4)
    page.write(folder / REPORT)
