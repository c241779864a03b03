"""What results need in order to show themselves in a notebook. pandas and Matplotlib are imported when used."""

from __future__ import annotations

from collections.abc import Iterable
from html import escape
from typing import Any

from .conclusion import Conclusion

MOST_ROWS = 20


def axes(ax: Any, size: tuple[float, float]) -> Any:
    """`ax`, or the axes of a new figure of `size` inches."""
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(figsize=size, layout="constrained")[1]


def notebook_view(conclusion: Conclusion, lines: Iterable[str], frame: Any) -> str:
    """The answer, then `lines`, then the table. Names stay text, whatever they contain."""
    answer = f"<p><strong>{escape(conclusion.outcome.capitalize())}:</strong> {escape(conclusion.reason)}</p>"
    rest = "".join(f"<p>{escape(line)}</p>" for line in lines)
    table = frame.to_html(max_rows=MOST_ROWS, na_rep="", float_format="{:.3g}".format, border=0)
    return f'<div class="tex2jax_ignore mathjax_ignore">{answer}{rest}{table}</div>'
