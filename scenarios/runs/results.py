"""Result folders: claiming one, and opening what a run left in it."""

from __future__ import annotations

import zipfile
from collections.abc import Callable, Iterable
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ...privacy import InputError, checks
from ...privacy.checks import Array
from ...privacy.errors import unknown_name
from ...privacy.evaluate.conclusion import Conclusion
from ...privacy.files import read_versioned
from ...privacy.showing import axes_or_new, legend_beside, notebook_view, timed_frame
from ...sim.log import ARCHIVE, HEADER, IN_TABLE, ROWS, TABLE, Block, Journal, gather
from ..reports.answer import conclusion_of
from ..reports.page import REPORT

FORMAT_VERSION = 3
SUMMARY = "summary.json"
# The table goes first: if it is locked, nothing of the earlier run is lost.
RUN_FILES = (TABLE, "log-new.csv", SUMMARY, REPORT, ARCHIVE, ROWS, HEADER)


class Run:
    """`summary` is the content of summary.json, and `run["x"]` an array of run.npz, read on first use.

    A run that has no folder is attacked when its `summary` is first read, by `finish`.
    """

    def __init__(
        self,
        summary: dict[str, Any],
        folder: Path | None,
        read: Callable[[], Block],
        finish: Callable[[], dict[str, Any]] | None = None,
    ) -> None:
        self._opening, self.folder, self._read, self._finish = summary, folder, read, finish

    @cached_property
    def summary(self) -> dict[str, Any]:
        return self._finish() if self._finish else self._opening

    @cached_property
    def arrays(self) -> Block:
        return self._read()

    @property
    def scenario(self) -> dict[str, Any]:
        return dict(self._opening["scenario"])

    @property
    def standing(self) -> dict[str, Any]:
        """What the audits say of the targets that an attack cannot decide."""
        return dict(self._opening.get("standing", {}))

    @property
    def complete(self) -> bool:
        return bool(self._opening["complete"])

    @property
    def conclusion(self) -> Conclusion:
        return conclusion_of(self.summary)

    @property
    def skill(self) -> float | None:
        """Of the strongest attacker on the worst target. None if the run was not attacked."""
        return self.summary["attack"]["headline"]["skill"]["value"] if "attack" in self.summary else None

    @property
    def kept(self) -> dict[str, float | None]:
        """For each group of outputs. None where there is nothing to learn."""
        return dict(self.summary.get("utility", {}).get("kept", {}))

    def to_frame(self) -> Any:
        """A pandas DataFrame over time. Its columns are (array, signal), such as `("y_released", "temp_zone1")`."""
        kinds = {"x": "states", "u": "inputs", "y": "released"}
        keys = [key for key in (*IN_TABLE, "y_blank", "y_raw") if key in self.arrays]
        names = {key: self[kinds[key[0]]].tolist() for key in keys}
        return timed_frame({key: self[key] for key in keys}, names, float(self["dt"]))

    def plot(self, ax: Any = None, signal: str | None = None) -> Any:
        """One released signal, the first by default, against honest instruments and the blank release."""
        from ..reports.run import plot_release

        names = self["released"].tolist()
        column = names.index(checks.choice("signal", signal or names[0], names))
        return legend_beside(plot_release(axes_or_new(ax), self.arrays, column, not self.scenario["model"]))

    def __getitem__(self, key: str) -> Array:
        if key not in self.arrays:
            raise unknown_name("array", key, self.arrays)
        return self.arrays[key]

    def __str__(self) -> str:
        from ..reports.text import run_lines

        return "\n".join(run_lines(self.summary))

    def __repr__(self) -> str:
        return f"Run({self.scenario['name']!r}, {self._opening['steps']} steps, {self._opening['status']})"

    def _repr_html_(self) -> str:
        from ..reports.answer import run_answer

        return notebook_view(run_answer(self.summary))


def load_run(folder: str | Path) -> Run:
    """Open a result folder, also one that a killed run left."""
    path = Path(folder)
    if not (path / SUMMARY).is_file():
        raise InputError(f"{path}: is not a result folder: it has no {SUMMARY}")
    summary = read_versioned(path / SUMMARY, "run", FORMAT_VERSION)

    def read() -> Block:
        try:
            if not (path / ARCHIVE).exists():
                return gather(Journal(path))
            with np.load(path / ARCHIVE, allow_pickle=False) as stored:
                return {key: stored[key] for key in stored.files}
        except (OSError, ValueError, EOFError, zipfile.BadZipFile) as error:
            raise InputError(f"{path}: its arrays cannot be read ({error})") from None

    run = Run(summary, path, read)
    if summary["status"] == "running":
        summary["steps"] = len(run["x"])
    return run


def require_free(folder: str | Path, force: bool) -> Path:
    """Fail before any work is done if `folder` cannot take a result."""
    path = Path(folder)
    if blocking := next((part for part in (path, *path.parents) if part.exists() and not part.is_dir()), None):
        raise InputError(f"{blocking}: is a file, and the result needs a folder there")
    if path.exists() and any(path.iterdir()) and not force:
        raise InputError(f"{path}: already exists and is not empty; choose another folder, or pass --force")
    return path


def clear(folder: Path, names: Iterable[str]) -> None:
    """Make the folder, and remove an earlier result's files. Anything else in it is left alone."""
    folder.mkdir(parents=True, exist_ok=True)
    for name in names:
        (folder / name).unlink(missing_ok=True)
