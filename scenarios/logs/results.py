"""What `assess` and `protect` return."""

from __future__ import annotations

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

RELEASED, SANITIZER = "released.csv", "sanitizer.json"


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
        """A pandas DataFrame with a column per signal, over time."""
        log = self._measured.log
        return replace(
            log, columns=tuple(log.columns[j] for j in self._measured.signals), values=self._values.copy()
        ).to_frame()

    def to_frame(self) -> Any:
        return self.released

    def save_release(self, path: str | Path) -> None:
        measured = self._measured
        with replacing(Path(path)) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
            file.write(csv_line([measured.log.time_title, *measured.names(measured.signals)]))
            file.writelines(
                csv_line([stamp, *cells_of(row)]) for stamp, row in zip(measured.log.stamps(), self._values)
            )

    def save_sanitizer(self, path: str | Path) -> None:
        self._fitted.save(Path(path))

    def draw(self, ax: Any, signal: str) -> Any:
        measured, attack = self._measured, self.attack
        j = measured.names(measured.signals).index(signal)
        rows = busiest(attack.truth[:, attack.targets.index(attack.headline.target)], attack.period)
        time, unit = time_axis(rows, attack.dt)
        ax.plot(time, measured.outputs[rows, j], color=PALE, lw=2.6, label="True")
        ax.plot(time, attack.record.blank[rows, j], ":", color=INK, label="Guess without the release")
        ax.plot(time, self._values[measured.rows[rows], j], color=BLUE, label="Released")
        ax.set_title(signal, parse_math=False)
        ax.set_xlabel(f"Time, {unit}")
        return ax

    def plot(self, ax: Any = None, signal: str | None = None) -> Any:
        """One signal, the first by default, as measured and as released."""
        names = self._measured.names(self._measured.signals)
        ax = self.draw(axes_or_new(ax), checks.choice("signal", signal or names[0], names))
        ax.legend()
        return ax
