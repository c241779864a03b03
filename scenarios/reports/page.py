"""Self-contained HTML pages and CSV tables. Users' text stays text in both."""

from __future__ import annotations

import base64
import io
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ...privacy.evaluate.conclusion import GUARANTEED, LEAKS, NO_LEAK, Conclusion
from ...privacy.files import beside_locked, plain, write_text
from ...privacy.showing import BLUE, GREEN, GREY, INK, ORANGE, PURPLE, RED, SKY
from ...sim.log import csv_line
from .words import figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

REPORT = "report.html"

COLOURS = (BLUE, ORANGE, GREEN, RED, PURPLE, SKY, GREY, INK)
STYLE: dict[Any, Any] = {
    "font.size": 9,
    "text.parse_math": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlesize": 9,
    "axes.titlelocation": "left",
    "axes.formatter.useoffset": False,
    "grid.color": "#e8eaed",
    "legend.frameon": False,
    "lines.linewidth": 1.2,
}


class Page:
    """Collects blocks in reading order. One that is to be `printed` is set small, to fit a sheet."""

    def __init__(self, title: str, *, printed: bool = False) -> None:
        self.title, self.printed = title, printed
        self.blocks: list[dict[str, Any]] = []

    def add(self, kind: str, *texts: str) -> None:
        """`kind` is "heading", "subheading", "text", "note", "warning", "list", "code" or "signature"."""
        if texts:
            self.blocks.append({"kind": kind, "texts": texts})

    def answer(self, conclusion: Conclusion, *lines: str) -> None:
        """The box that a report opens with."""
        tone = {LEAKS: "bad", NO_LEAK: "good", GUARANTEED: "good"}.get(conclusion.outcome, "unsure")
        self.blocks.append(
            {"kind": "answer", "tone": tone, "lead": str(conclusion), "texts": [*lines, f"Next: {conclusion.advice}"]}
        )
        self.add("warning", *conclusion.caveats)

    @contextmanager
    def folded(self, title: str) -> Iterator[None]:
        """What is added inside stays closed until the reader opens it."""
        self.add("open", title)
        yield
        self.add("close", "")

    def table(self, header: Sequence[str], rows: Sequence[Sequence[Any]], folded: str = "") -> None:
        cells = [[figure(cell) for cell in row] for row in rows]
        self.blocks.append({"kind": "table", "header": header, "rows": cells, "folded": folded})

    @contextmanager
    def plot(
        self,
        caption: str,
        rows: int = 1,
        columns: int = 1,
        height: float = 2.6,
        save: Path | None = None,
        **options: Any,
    ) -> Iterator[list[Any]]:
        """Gives the axes to draw on. Their labelled lines make one legend, above them all."""
        import matplotlib
        from matplotlib.figure import Figure

        with matplotlib.rc_context(STYLE), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")
            canvas = Figure(figsize=(9.4, height), layout="constrained")
            axes = list(canvas.subplots(rows, columns, squeeze=False, **options).ravel())
            yield axes
            image = _rendered(canvas, axes)
        if save:
            save.write_bytes(image)
        self.blocks.append({"kind": "image", "caption": caption, "data": base64.b64encode(image).decode()})

    def write(self, path: Path) -> None:
        import jinja2

        source = (Path(__file__).parent / "templates" / "page.html").read_text(encoding="utf-8")
        template = jinja2.Environment(autoescape=True, trim_blocks=True).from_string(source)
        write_text(path, template.render(title=self.title, printed=self.printed, blocks=self.blocks))


def _rendered(canvas: Figure, axes: list[Any]) -> bytes:
    from matplotlib.ticker import FuncFormatter, NullFormatter

    entries = {label: line for one in axes for line, label in zip(*one.get_legend_handles_labels())}
    for one in axes:
        if one.get_legend():
            one.get_legend().remove()
    if entries:
        canvas.legend(entries.values(), entries, loc="outside upper right", ncols=min(len(entries), 5))
    for axis in (axis for one in axes for axis in (one.xaxis, one.yaxis) if axis.get_scale() != "linear"):
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))  # the default needs mathtext
        axis.set_minor_formatter(NullFormatter())
    buffer = io.BytesIO()
    canvas.savefig(buffer, format="png", dpi=130, metadata={"Software": None})
    return buffer.getvalue()


def write_csv(path: Path, rows: Sequence[Mapping[str, Any]]) -> None:
    """A table of the `rows`. If its file is locked, it goes beside it."""
    columns = list(dict.fromkeys(name for row in rows for name in row))
    lines = [columns, *([plain(row.get(name)) for name in columns] for row in rows)]
    text = "".join(map(csv_line, lines))
    try:
        write_text(path, text)
    except PermissionError:
        if not path.is_file():
            raise
        write_text(beside_locked(path), text)
