"""What results share when they turn into a DataFrame, a plot or a notebook cell."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import Any

import numpy as np

from .checks import Array
from .clock import DAY, HOUR

MOST_ROWS = 20
LEGEND_ROWS = 22

# Okabe and Ito's colours, which stay apart under colour blindness.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY, GREY, INK, PALE = (
    "#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#56b4e9", "#8a8f98", "#1c2128", "#cfd4da"
)  # fmt: skip


def axes_or_new(ax: Any, size: tuple[float, float] = (8, 3.6)) -> Any:
    """`ax`, or the axes of a new figure of `size` inches."""
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(figsize=size, layout="constrained")[1]


def legend_beside(ax: Any) -> Any:
    """Put the legend to the right of `ax`, where it covers no data. Without a layout engine, `ax` makes room for it."""
    had_one, count = ax.get_legend() is not None, len(ax.get_legend_handles_labels()[1])
    if not count:
        return ax
    options = {"frameon": False, "fontsize": "small", "ncols": -(-count // LEGEND_ROWS)}
    legend = ax.legend(loc="upper left", bbox_to_anchor=(1.01, 1), borderaxespad=0, **options)
    for text in legend.get_texts():
        text.set_parse_math(False)
    if ax.figure.get_layout_engine() is None and not had_one:
        box, width = ax.get_position(), legend.get_window_extent().width / ax.figure.bbox.width
        ax.set_position([box.x0, box.y0, max(box.width - width, box.width / 3), box.height])
    return ax


def timed_frame(arrays: Mapping[str, Array], names: Mapping[str, Sequence[str]], dt: float) -> Any:
    """The arrays side by side, under two levels of column names, against the time since the first step."""
    import pandas as pd

    values = np.hstack(list(arrays.values()))
    columns = pd.MultiIndex.from_tuples([(key, name) for key in arrays for name in names[key]])
    time = pd.to_timedelta(np.arange(len(values)) * dt, unit="s").rename("time")
    return pd.DataFrame(values, time, columns)


def busiest(values: Array, period: int, first: int = 0) -> Array:
    """The rows of the three days, or 300 steps, from `first` on in which `values` vary most."""
    steps, filled = len(values), np.nan_to_num(values)
    length = 3 * period if 3 <= period <= steps else 300
    starts = range(max(0, min(first, steps - length)), max(1, steps - length + 1), length // 3)
    start = max(starts, key=lambda k: filled[k : k + length].std(axis=0).sum())
    return np.arange(start, min(steps, start + length))


def time_axis(rows: Array, dt: float) -> tuple[Array, str]:
    """The rows' times, in a unit that suits their span."""
    scale, unit = (DAY, "days") if len(rows) * dt >= 2 * DAY else (HOUR, "hours") if dt >= 60 else (1, "s")
    return rows * dt / scale, unit


def notebook_view(lines: Iterable[object], frame: Any = None) -> str:
    """The answer in bold, the other `lines`, and then a DataFrame. Names stay text, whatever they contain."""
    answer, *rest = (escape(str(line)) for line in lines)
    text = f"<p><strong>{answer}</strong></p>" + "".join(f"<p>{line}</p>" for line in rest)
    table = (
        "" if frame is None else frame.to_html(max_rows=MOST_ROWS, na_rep="", float_format="{:.3g}".format, border=0)
    )
    return f'<div class="tex2jax_ignore mathjax_ignore">{text}{table}</div>'


def table_frame(header: Sequence[str], rows: Sequence[Sequence[object]]) -> Any:
    """A DataFrame that is indexed by its first column."""
    import pandas as pd

    return pd.DataFrame(rows, columns=header).set_index(header[0])
