"""Writes dynveil's own model format, the same in .json, .npz and .mat."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..files import replacing, write_json

FORMAT, FORMAT_VERSION = "dynveil-model", 1
MATRICES = ("A", "B", "C", "D", "Pi")
CONTINUOUS = ("continuous_A", "continuous_B")


def write_model(path: Path, dt: float, labels: dict[str, Any], arrays: dict[str, Any]) -> None:
    """Binary files hold names, roles, agents and caveats as one JSON text, `labels`, which keeps any name whole."""
    suffix = path.suffix.lower()
    if suffix not in (".json", ".npz", ".mat"):
        raise InputError(f"{path}: a model file must end in .mat, .npz or .json")
    if not path.parent.is_dir():
        raise InputError(f"{path}: the folder {path.parent} does not exist")
    head = {"format": FORMAT, "format_version": FORMAT_VERSION, "dt": dt}
    if suffix == ".json":
        return write_json(path, head | labels | arrays, indent=None)
    content: dict[str, Any] = head | arrays | {"labels": json.dumps(labels)}
    with replacing(path) as scratch, scratch.open("wb") as file:
        if suffix == ".npz":
            np.savez_compressed(file, **content)
        else:
            from scipy.io import savemat

            savemat(file, content, do_compression=True)
