"""Argument validation and size limits."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .errors import InputError, unknown_name

Array = NDArray[Any]

MAX_ZONES = 5_000
MAX_SIGNALS = 20_000
MAX_MODEL_SIGNALS = 5_000  # states, inputs or outputs in a model file
MAX_MODEL_ENTRIES = 25_000_000  # of its [[A, B], [C, D]]
MAX_STEPS = 20_000_000
MAX_VALUES = 500_000_000
MAX_FILE_BYTES = 1 << 30
MAX_SWEEP_CELLS = 100_000


def within_limit(what: str, value: float, limit: int) -> None:
    if value > limit:
        raise InputError(f"{what}: {value:,.0f} is over the limit of {limit:,}")


def model_size(n: int, p: int, q: int, what: str) -> None:
    """Refuse a model file before its matrices are unpacked, if they would fill the memory."""
    within_limit(f"the number of rows or columns in {what}", max(n, p, q), MAX_MODEL_SIGNALS)
    within_limit(f"the number of entries in a model with {what}", (n + q) * (n + p), MAX_MODEL_ENTRIES)


def readable_file(path: str | Path) -> Path:
    file = Path(path)
    if not file.is_file():
        raise InputError(f"{file}: {'is a folder, not a file' if file.is_dir() else 'no such file'}")
    within_limit(f"{file}: size in bytes", file.stat().st_size, MAX_FILE_BYTES)
    return file


def real_array(name: str, value: Any, *, missing: bool = False) -> Array:
    """A float copy of `value`. NaN passes only with `missing`."""
    if hasattr(value, "toarray"):
        within_limit(f"{name}: rows or columns", max(value.shape), MAX_SIGNALS)
        value = value.toarray()
    try:
        raw = np.asarray(value)
    except ValueError:
        raise InputError(f"{name} has rows of different lengths") from None
    if raw.dtype.kind == "c" and not raw.imag.any():
        raw = raw.real
    if raw.dtype.kind not in "biuf":
        held = "text" if raw.dtype.kind in "US" else f"{raw.dtype.name} values"
        raise InputError(f"{name} must hold real numbers, not {held}")
    out = np.array(raw, dtype=float, order="C")
    bad = np.isinf(out) if missing else ~np.isfinite(out)
    if bad.any():
        at = tuple(int(i) for i in np.argwhere(bad)[0])
        what = "NaN" if np.isnan(out[at]) else "infinite"
        raise InputError(f"{name}{list(at) if at else ''} is {what}; every entry must be finite")
    return out


def matrix(name: str, value: Any, rows: int | None = None, cols: int | None = None, why: str = "") -> Array:
    """A read-only 2-D float copy. A vector is read as the row or column that the shape calls for."""
    out = real_array(name, value)
    if out.size == 0 and rows is not None and cols is not None and rows * cols == 0:
        out = np.zeros((rows, cols))
    if out.ndim < 2:
        column = cols == 1 or (cols is None and rows == out.size)
        out = out.reshape((-1, 1) if column else (1, -1))
    if out.ndim != 2 or rows not in (None, out.shape[0]) or cols not in (None, out.shape[1]):
        want = ", ".join("any" if size is None else str(size) for size in (rows, cols))
        raise InputError(f"{name} has shape {out.shape} but must have shape ({want}){why and ': ' + why}")
    out.flags.writeable = False
    return out


def system(A: Any, B: Any, C: Any, D: Any) -> tuple[Array, Array, Array, Array]:
    """Four matrices of matching shapes. `D` may be None or 0."""
    a = matrix("A", A)
    n = len(a)
    if a.shape != (n, n):
        raise InputError(f"A has shape {a.shape} but must be square")
    b = matrix("B", B, rows=n, why="one row per state")
    c = matrix("C", C, cols=n, why="one column per state")
    if D is None or (isinstance(D, numbers.Real) and D == 0):
        D = np.zeros((len(c), b.shape[1]))
    return a, b, c, matrix("D", D, len(c), b.shape[1], "one row per output and one column per input")


def vector(name: str, value: Any, size: int) -> Array:
    """`size` floats, from that many or from one."""
    out = real_array(name, value)
    if out.ndim > 1 or out.size not in (1, size):
        raise InputError(f"{name} has {out.size} values but needs 1 or {size}")
    return np.broadcast_to(out, size).copy()


def number(name: str, value: Any, *, above: float | None = None, least: float | None = None) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite real number, not {value!r}")
    out = float(value)
    if above is not None and out <= above:
        raise InputError(f"{name} must be above {above:g}, not {value!r}")
    if least is not None and out < least:
        raise InputError(f"{name} must be at least {least:g}, not {value!r}")
    return out


def whole(name: str, value: Any, least: int = 0) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(value)


def choice(what: str, value: str, choices: Iterable[str]) -> str:
    valid = list(choices)
    if value not in valid:
        raise unknown_name(what, value, valid)
    return value
