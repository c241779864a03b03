"""What `assess` and `protect` return."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...privacy import checks
from ...privacy.checks import Array
from ...privacy.clock import DAY
from ...privacy.evaluate.conclusion import LEAKS, Conclusion
from ...privacy.evaluate.result import Attack
from ...privacy.files import replacing_files, write_json
from ...privacy.showing import BLUE, ORANGE, PALE, axes_or_new, busiest, legend_beside, notebook_view
from ..guarantees.answering import Answer
from ..guarantees.limits import unit_of
from ..reports import logs
from ..reports.answer import conclusion_of
from ..reports.page import REPORT
from ..runs.results import SUMMARY
from .fitted import Fitted
from .handover import ANSWERS, ARCHIVE, MARKS, RELEASED, STATEMENT, Handover
from .plotting import dated_attack, time_axis_of
from .worth import Worth

SANITIZER = "sanitizer.json"
FILES = (ARCHIVE, STATEMENT, ANSWERS, MARKS, RELEASED, SANITIZER, SUMMARY, REPORT)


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
        return legend_beside(logs.draw_signals(axes_or_new(ax), self.summary))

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
    """`released` and `answers` may be handed over. With no counts, `attack` and `skill` are None."""

    attack: Attack | None  # type: ignore[assignment]
    _handover: Handover
    _worth: Worth
    _fitted: Fitted
    _attacked: Array  # the log's rows that the attack has

    @property
    def skill(self) -> float | None:  # type: ignore[override]
        """Of the strongest attacker on the worst target."""
        return self.attack.headline.skill.value if self.attack else None

    @property
    def kept(self) -> dict[str, float | None]:
        return dict(self.summary["utility"]["kept"])

    @property
    def guarantee(self) -> dict[str, Any] | None:
        """The guarantee's figures, such as "accuracy", "mu", "epsilon" and "delta". None if there is none."""
        return self.summary["guarantee"]  # type: ignore[no-any-return]

    @property
    def released(self) -> Any:
        """A pandas DataFrame with a column per signal, over time. `attrs["marks"]` has each signal's mark."""
        import pandas as pd

        log = self._handover.series
        frame = log.to_frame().copy() if log else pd.DataFrame()
        for column in log.columns if log else ():
            if column.role == "category":
                frame[column.name] = frame[column.name].map(dict(enumerate(column.unit.split("|"))))
        frame.attrs["marks"] = self.marks
        return frame

    @property
    def answers(self) -> Any:
        """answers.csv as a pandas DataFrame."""
        import pandas as pd

        return pd.DataFrame(self._handover.answers, columns=Answer._fields)

    @property
    def marks(self) -> dict[str, str]:
        """For each signal, whether it goes out "untouched", "altered", "blank" or as "answers only"."""
        return dict(self._handover.marks)

    def to_frame(self) -> Any:
        return self.released

    def save(self, folder: str | Path) -> None:
        """All the files of `protect`. Those of an earlier result stay until the new ones are whole."""
        with replacing_files(Path(folder), FILES) as scratch:
            self.save_sanitizer(scratch / SANITIZER)
            write_json(scratch / SUMMARY, self.summary)
            logs.write_protection(scratch / REPORT, self.summary, self._draw_attack if self.attack else None, self.draw)
            self._handover.save(scratch, archived=self.conclusion.outcome != LEAKS)

    def save_release(self, path: str | Path) -> None:
        """As CSV, with the time and the signals."""
        self._handover.save_release(Path(path))

    def save_marks(self, path: str | Path) -> None:
        """As CSV, for the receiver: what each signal is, what was done to it, and its typical error."""
        self._handover.save_marks(Path(path))

    def save_sanitizer(self, path: str | Path) -> None:
        """With its plan, for `dynveil release`."""
        self._fitted.save(Path(path))

    def _draw_attack(self, ax: Any) -> Any:
        assert self.attack
        return dated_attack(ax, self.attack, self._worth.read.log, self._attacked)

    def draw(self, ax: Any, signal: str) -> Any:
        """One signal over the week in which it moves most."""
        worth, log = self._worth, self._worth.read.log
        j, spec = list(worth.signals).index(signal), worth.signals[signal]
        rows = busiest(np.nan_to_num(worth.honest[:, j] - worth.blank[:, j]), round(7 / 3 * DAY / log.dt))
        time = time_axis_of(ax, log, rows)
        ax.plot(time, worth.honest[rows, j], color=PALE, lw=2.6, label="True")
        ax.plot(time, worth.blank[rows, j], ":", color=ORANGE, label="Guess without the release")
        ax.plot(time, worth.received[rows, j], color=BLUE, label="Released")
        ax.set_title(f"{signal}, use per step" if spec.kind == "meter" else signal, parse_math=False)
        degrees = {"c": "°C", "f": "°F", "k": "K"}[spec.unit or "c"]
        own = next((column.unit for column in log.columns if column.name == signal and column.role != "category"), "")
        ax.set_ylabel(own or (degrees if spec.kind == "temperature" else unit_of(spec)), parse_math=False)
        return ax

    def plot(self, ax: Any = None, signal: str | None = None) -> Any:
        """One signal, the first by default, as measured and as released."""
        names = list(self._worth.signals)
        return legend_beside(self.draw(axes_or_new(ax), checks.choice("signal", signal or names[0], names)))

    def __repr__(self) -> str:
        if self.attack:
            return super().__repr__()
        return f"Protection({self.conclusion.outcome}: accuracy at most {self.summary['guarantee']['accuracy']:.2f})"
