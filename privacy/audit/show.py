"""An audit as a table and as a picture."""

from __future__ import annotations

from collections import Counter
from typing import TYPE_CHECKING, Any

from ..showing import axes_or_new

if TYPE_CHECKING:
    from .result import Audit

COLOURS = {"exposed": "#c0392b", "transient": "#e08a1e", "protected": "#5b9bd5", "persistent": "#1f5fa8"}
MOST_NAMES = 40
EVIDENCE = ("steps", "noise_gain", "half_life", "mask")


def frame(found: Audit) -> Any:
    import pandas as pd

    names, doubtful = list(found.verdicts), set(found.doubtful)
    columns = {
        "kind": ["input" if name in found.persistent else "initial state" for name in names],
        "verdict": list(found.verdicts.values()),
        "doubtful": [name in doubtful for name in names],
        "lemma": list(found.lemma.values()),
    }
    table = pd.DataFrame(columns, index=pd.Index(names, name="target"))
    for key in EVIDENCE:
        table[key] = pd.Series([getattr(found.evidence[name], key) for name in names], table.index, dtype=float)
    return table


def plot(found: Audit, ax: Any) -> Any:
    doubtful, named = set(found.doubtful), len(found.verdicts) <= MOST_NAMES
    ax = axes_or_new(ax, (6, 1.3 + 0.22 * len(found.verdicts) if named else 3.5))
    for column, (kind, colour) in enumerate(COLOURS.items()):
        rows = {row: name in doubtful for row, (name, said) in enumerate(found.verdicts.items()) if said == kind}
        if named:
            faces = ["white" if doubted else colour for doubted in rows.values()]
            ax.scatter([column] * len(rows), list(rows), s=60, facecolors=faces, edgecolors=colour, zorder=2)
        else:
            count = Counter(rows.values())
            ax.bar(column, count[False], color=colour, edgecolor=colour)
            ax.bar(column, count[True], bottom=count[False], color="white", edgecolor=colour)
    if named:
        ax.set_yticks(range(len(found.verdicts)), found.verdicts, parse_math=False)
        ax.set_ylim(len(found.verdicts) - 0.5, -0.5)
        ax.grid(axis="y", color="0.92")
    else:
        ax.set_ylabel("Targets")
    ax.set_xticks(range(len(COLOURS)), COLOURS)
    ax.set_xlim(-0.5, len(COLOURS) - 0.5)
    ax.set_title(f"Verdicts: {found.conclusion.outcome}" + " (hollow ones are doubtful)" * bool(doubtful))
    return ax
