"""Result folders: claiming one, and opening what a run left in it."""

from __future__ import annotations

import zipfile
from collections.abc import Callable, Iterable
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ...privacy import InputError
from ...privacy.checks import Array
from ...privacy.errors import unknown_name
from ...privacy.files import read_versioned
from ...sim.log import ARCHIVE, HEADER, ROWS, TABLE, Block, Journal, gather
from ..reports.page import REPORT

FORMAT_VERSION = 1
SUMMARY = "summary.json"
RUN_FILES = (SUMMARY, REPORT, ARCHIVE, TABLE, ROWS, HEADER)


class Run:
    """`summary` is the content of summary.json, and `run["x"]` an array of run.npz, read on first use."""

    def __init__(self, summary: dict[str, Any], folder: Path | None, read: Callable[[], Block]) -> None:
        self.summary, self.folder, self._read = summary, folder, read

    @cached_property
    def arrays(self) -> Block:
        return self._read()

    @property
    def complete(self) -> bool:
        return bool(self.summary["complete"])

    def __getitem__(self, key: str) -> Array:
        if key not in self.arrays:
            raise unknown_name("array", key, self.arrays)
        return self.arrays[key]

    def __str__(self) -> str:
        from ..reports.text import run_lines

        return "\n".join(run_lines(self.summary))

    def __repr__(self) -> str:
        return f"Run({self.summary['scenario']['name']!r}, {self.summary['steps']} steps, {self.summary['status']})"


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
