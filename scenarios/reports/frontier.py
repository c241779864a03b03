"""Kept against skill, for every release of a comparison."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np

from ...privacy.showing import BLUE, GREEN, GREY, INK, ORANGE, PURPLE, RED, SKY
from . import labels

Rows = Sequence[Mapping[str, Any]]
STYLES = {
    "none": (INK, "X"),
    "scrub": (GREEN, "o"),
    "decouple + scrub": (GREEN, "^"),
    "noise": (SKY, "."),
    "coarsen": (BLUE, "."),
    "blank": (INK, "_"),
    "decouple": (BLUE, "o"),
    "decouple + noise": (GREY, "."),
    "svd": (GREY, "s"),
    "l2": (GREY, "D"),
    "sparse": (GREY, "v"),
    "l0-sdp": (GREY, "<"),
    "l2-sdp": (GREY, ">"),
    "DP output": (ORANGE, "."),
    "DP input": (RED, "."),
    "DP zfe": (PURPLE, "."),
    "DP output, Laplace": (ORANGE, "+"),
    "DP input, Laplace": (RED, "+"),
}
FLOOR = -0.1  # a release that misleads is drawn here


def draw(axis: Any, rows: Rows, group: str, budget: float) -> Any:
    """The axis of skill is stretched near zero, where the budget lies."""
    rows = [row for row in rows if row.get("skill") is not None and np.isfinite(row["skill"])]
    axis.axvspan(0, budget, color="#e3f3ec", label="Within the budget", lw=0)
    raw = next((row for row in rows if row["mechanism"] == "none"), {})
    if (ceiling := raw.get(f"ceiling_{group}")) is not None:
        axis.plot([0, budget], [ceiling] * 2, color=INK, ls="--", label="Ceiling")
    others = cycle("*Pph")
    for family in dict.fromkeys(row["mechanism"] for row in rows):
        mine = sorted((row for row in rows if row["mechanism"] == family), key=lambda row: row["skill"])
        colour, marker = STYLES.get(family) or (PURPLE, next(others))
        skill = np.clip([row["skill"] for row in mine], 0, 1)
        kept = np.maximum([row.get(f"kept_{group}") or 0 for row in mine], FLOOR)
        line, filled = {".": "-", "+": ":"}.get(marker, ""), "scrub" in family or family not in STYLES or marker in ".X"
        style = {"mfc": colour if filled else "none", "ms": 9 if family not in STYLES else 6, "clip_on": False}
        axis.plot(skill, kept, marker=marker, ls=line, color=colour, label=family, **style)
    axis.set_xscale("function", functions=(lambda s: np.sqrt(np.maximum(s, 0)), np.square))
    ticks = [0, 0.01, 0.05, 0.1, 0.25, 0.5, 0.75, 1]
    axis.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    axis.spines["left"].set_position(("outward", 8))
    axis.set(xlim=(0, 1), ylim=(FLOOR - 0.03, 1.03), xlabel=f"{labels.SKILL},\non a square-root scale")
    axis.set_ylabel(labels.measure(f"kept_{group}"), parse_math=False)
    return axis
