"""An audit as a table and as a picture."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Mapping
from typing import Any

from ..showing import axes_or_new

COLOURS = {"exposed": "#c0392b", "transient": "#e08a1e", "protected": "#5b9bd5", "persistent": "#1f5fa8"}
MOST_NAMES = 40
EVIDENCE = ("steps", "noise_gain", "half_life", "mask")


def frame(columns: Mapping[str, list[Any]], evidence: Mapping[str, Any]) -> Any:
    """A row for each target of `evidence`, with its figures after the `columns`."""
    import pandas as pd

    table = pd.DataFrame(columns, index=pd.Index(list(evidence), name="target"))
    for key in EVIDENCE:
        table[key] = pd.Series([getattr(one, key) for one in evidence.values()], table.index, dtype=float)
    return table


def plot(verdicts: Mapping[str, str], doubtful: Collection[str], outcome: str, ax: Any) -> Any:
    """A dot for each target under its verdict, or bars where the targets are many."""
    named = len(verdicts) <= MOST_NAMES
    ax = axes_or_new(ax, (6, 1.3 + 0.22 * len(verdicts) if named else 3.5))
    for column, (kind, colour) in enumerate(COLOURS.items()):
        rows = {row: name in doubtful for row, (name, said) in enumerate(verdicts.items()) if said == kind}
        if named:
            faces = ["white" if doubted else colour for doubted in rows.values()]
            ax.scatter([column] * len(rows), list(rows), s=60, facecolors=faces, edgecolors=colour, zorder=2)
        else:
            count = Counter(rows.values())
            ax.bar(column, count[False], color=colour, edgecolor=colour)
            ax.bar(column, count[True], bottom=count[False], color="white", edgecolor=colour)
    if named:
        ax.set_yticks(range(len(verdicts)), verdicts, parse_math=False)
        ax.set_ylim(len(verdicts) - 0.5, -0.5)
        ax.grid(axis="y", color="0.92")
    else:
        ax.set_ylabel("Targets")
    ax.set_xticks(range(len(COLOURS)), COLOURS)
    ax.set_xlim(-0.5, len(COLOURS) - 0.5)
    ax.set_title(f"Verdicts: {outcome}" + " (hollow ones are doubtful)" * bool(doubtful))
    return ax
