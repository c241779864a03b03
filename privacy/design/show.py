"""A design as a table and as a picture."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..checks import Array
from ..model.network import Network
from ..showing import axes_or_new

MOST_LABELS = 30


def frame(net: Network, K: Array) -> Any:
    import pandas as pd

    rows, columns = np.nonzero(K)
    changed, read = np.array(net.inputs + net.outputs), np.array(net.states + net.inputs)
    kinds = np.where(rows < net.p, "input", "output")
    return pd.DataFrame({"changes": changed[rows], "kind": kinds, "reads": read[columns], "gain": K[rows, columns]})


def plot(net: Network, K: Array, title: str, ax: Any) -> Any:
    ax = axes_or_new(ax, (6.5, 5))
    ax.set_title(title, parse_math=False)
    ax.set(xlabel="Signal that K reads", ylabel="Signal that K changes", xticks=[], yticks=[])
    if not K.any():
        ax.text(0.5, 0.5, "K is zero", ha="center", va="center", transform=ax.transAxes)
        return ax
    rows, columns, top = np.flatnonzero(K.any(axis=1)), np.flatnonzero(K.any(axis=0)), np.abs(K).max()
    image = ax.imshow(K[np.ix_(rows, columns)], cmap="RdBu_r", vmin=-top, vmax=top, aspect="auto")
    ax.figure.colorbar(image, ax=ax, label="Gain")
    for axis, used, names in ((ax.yaxis, rows, net.inputs + net.outputs), (ax.xaxis, columns, net.states + net.inputs)):
        ticks = range(0, len(used), -(-len(used) // MOST_LABELS))
        axis.set_ticks(ticks, [names[used[i]] for i in ticks], parse_math=False, fontsize="small")
    ax.tick_params(axis="x", labelrotation=90)
    return ax
