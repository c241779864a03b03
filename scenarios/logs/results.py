"""What `assess` and `protect` return."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ...privacy import checks
from ...privacy.checks import Array
from ...privacy.evaluate.conclusion import Conclusion
from ...privacy.evaluate.result import Attack
from ...privacy.files import replacing
from ...privacy.showing import BLUE, INK, PALE, axes_or_new, busiest, notebook_view, time_axis
from ...sim.log import csv_line
from ..reports import logs
from ..reports.answer import conclusion_of
from .fitted import Fitted, cells_of
from .measured import Measured

RELEASED, MARKS, SANITIZER = "released.csv", "signals.csv", "sanitizer.json"
MEANINGS = {
    "untouched": "as it was measured",
    "altered": "changed to hide the occupants or to fit its kind; the values are estimates, also in short gaps",
    "blank": "no measurement: only the usual course for the time of day and the known columns",
}


@dataclass(frozen=True, eq=False, repr=False)
class Assessment:
    """`summary` is the content of summary.json, and `attack` holds every guess and score."""

    summary: dict[str, Any]
    attack: Attack

    @property
    def conclusion(self) -> Conclusion:
        return conclusion_of(self.summary)

    @property
    def skill(self) -> float:
        """Of the strongest attacker on the worst target."""
        return self.attack.headline.skill.value

    @property
    def kept(self) -> dict[str, float | None]:
        return self.attack.kept

    def to_frame(self) -> Any:
        """The skill that each signal gives alone, as a pandas DataFrame with a column per private column."""
        import pandas as pd

        rows = self.summary["signals"] | {"all together": self.summary["targets"]}
        return pd.DataFrame(
            {signal: {name: one["value"] for name, one in row.items()} for signal, row in rows.items()}
        ).T

    def plot(self, ax: Any = None) -> Any:
        """The skill that each signal gives alone."""
        ax = logs.draw_signals(axes_or_new(ax), self.summary)
        ax.legend()
        return ax

    def __str__(self) -> str:
        return "\n".join(logs.log_answer(self.summary))

    def __repr__(self) -> str:
        return (
            f"{type(self).__name__}({self.conclusion.outcome}: skill {self.skill:.2f} on {self.attack.headline.target})"
        )

    def _repr_html_(self) -> str:
        return notebook_view(logs.log_answer(self.summary))


@dataclass(frozen=True, eq=False, repr=False)
class Protection(Assessment):
    """`released` is what may be handed over. The skill and kept are those of that release."""

    _measured: Measured
    _values: Array
    _fitted: Fitted

    @property
    def released(self) -> Any:
        """A pandas DataFrame with a column per signal, over time. `attrs["marks"]` has each signal's mark."""
        log = self._measured.log
        columns = tuple(log.columns[j] for j in self._measured.signals)
        frame = replace(log, columns=columns, values=self._values.copy()).to_frame()
        for column in columns:
            if column.role == "category":
                frame[column.name] = frame[column.name].map(dict(enumerate(column.unit.split("|"))))
        frame.attrs["marks"] = self.marks
        return frame

    @property
    def marks(self) -> dict[str, str]:
        """For each signal, whether it goes out "untouched", "altered" or "blank"."""
        marks = {name: mark for mark in MEANINGS for name in self.summary["sanitizer"][mark]}
        return {name: marks[name] for name in self.summary["log"]["signals"]}

    def to_frame(self) -> Any:
        return self.released

    def save_release(self, path: str | Path) -> None:
        """As CSV, with the time and the signals."""
        log, columns = self._measured.log, self._fitted.columns["signals"]
        rows = ([stamp, *cells_of(row, columns)] for stamp, row in zip(log.stamps(), self._values))
        _write_csv(path, [log.time_title, *self.marks], rows)

    def save_marks(self, path: str | Path) -> None:
        """As CSV, for the receiver: what each signal is, and what was done to it."""
        rows = []
        for (name, mark), signal in zip(self.marks.items(), self._measured.kinds):
            words = self._measured.log.labels.get(name, ()) if signal.kind == "switch" else ()
            rows.append(
                [name, signal.kind, mark, MEANINGS[mark], ", ".join(f"{k} is {word}" for k, word in enumerate(words))]
            )
        _write_csv(path, ["signal", "kind", "mark", "meaning", "values"], rows)

    def save_sanitizer(self, path: str | Path) -> None:
        """With its plan, for `dynveil release`."""
        self._fitted.save(Path(path))

    def draw(self, ax: Any, signal: str) -> Any:
        measured, attack = self._measured, self.attack
        j, received = measured.groups[signal][0], measured.forms().inward(self._values)
        rows = busiest(attack.truth[:, attack.targets.index(attack.headline.target)], attack.period, attack.scored_from)
        time, unit = time_axis(rows, attack.dt)
        ax.plot(time, measured.outputs[rows, j], color=PALE, lw=2.6, label="True")
        ax.plot(time, attack.record.blank[rows, j], ":", color=INK, label="Guess without the release")
        ax.plot(time, received[measured.rows[rows], j], color=BLUE, label="Released")
        is_meter = measured.kinds[measured.forms().owners[j]].kind == "meter"
        ax.set_title(f"{signal}, use per step" if is_meter else measured.channel_names[j], parse_math=False)
        ax.set_xlabel(f"Time, {unit}")
        return ax

    def plot(self, ax: Any = None, signal: str | None = None) -> Any:
        """One signal, the first by default, as measured and as released."""
        names = self._measured.names(self._measured.signals)
        ax = self.draw(axes_or_new(ax), checks.choice("signal", signal or names[0], names))
        ax.legend()
        return ax


def _write_csv(path: str | Path, header: list[str], rows: Iterable[list[Any]]) -> None:
    with replacing(Path(path)) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        file.write(csv_line(header))
        file.writelines(map(csv_line, rows))
