"""The built-in sanitizers by name, and a fitted one as plain values."""

from __future__ import annotations

from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from .. import checks
from ..checks import Array
from ..forecast import Forecast
from ..noise import Seeded
from ..regression import Taps
from .noisy import Noise
from .plain import Blank, Coarsen
from .predictor import Predictor
from .protocol import Now, stepped
from .scrub import Scrub

BuiltIn = Blank | Coarsen | Noise
METHODS: dict[str, type[BuiltIn]] = {"blank": Blank, "coarsen": Coarsen, "noise": Noise, "scrub": Scrub}
PARTS = {"Forecast": Forecast, "Taps": Taps, "Predictor": Predictor}
KINDS = {"float": float, "int": int, "bool": bool}


def built_in(method: str, period_hours: float | None = None, level: float | None = None) -> BuiltIn:
    """Not yet fitted. A tuning that the method does not have is ignored."""
    kind = METHODS[checks.choice("sanitizer", method, METHODS)]
    return Blank() if kind is Blank else Coarsen(period_hours) if kind is Coarsen else kind(level)  # type: ignore[arg-type]


def describe(sanitizer: object, names: tuple[str, ...]) -> dict[str, Any]:
    """What a report says of a fitted sanitizer: the signals that go out blank, and each signal's tuning."""
    found: dict[str, Any] = {"method": getattr(sanitizer, "name", "none"), "blank": []}
    if isinstance(sanitizer, BuiltIn):
        found["blank"] = [name for name, silent in zip(names, sanitizer.silent) if silent]
    if isinstance(sanitizer, Coarsen):
        found["period_steps"] = dict(zip(names, sanitizer.lengths.tolist()))
    if isinstance(sanitizer, Noise):
        levels = zip(names, sanitizer.passed, sanitizer.spreads.tolist())
        found["noise"] = {name: spreads if passed else None for name, passed, spreads in levels}
    return found


def to_plain(value: Any) -> Any:
    """A fitted built-in sanitizer in JSON's types."""
    if is_dataclass(value):
        return {field.name: to_plain(getattr(value, field.name)) for field in fields(value)}
    if isinstance(value, np.ndarray):
        kind = {"f": "float", "i": "int", "b": "bool"}[value.dtype.kind]
        return {"type": kind, "shape": list(value.shape), "values": value.ravel().tolist()}
    return value


def from_plain(stored: Any, signals: int, private: int, known: int) -> BuiltIn:
    """The reverse. One step is tried, so that parts which do not fit together fail here and not among the data."""
    sanitizer = built_in(stored["name"])
    for name, value in _parts(type(sanitizer), stored).items():
        setattr(sanitizer, name, value)
    sanitizer.reset()
    stepped(
        sanitizer, np.zeros(signals), Now(0, 0, np.zeros(known), np.zeros(private), Seeded(np.random.default_rng(0)))
    )
    sanitizer.reset()
    return sanitizer


def _parts(kind: type, stored: dict[str, Any]) -> dict[str, Any]:
    def part(annotation: str, value: Any) -> Any:
        if annotation in PARTS:
            return PARTS[annotation](**_parts(PARTS[annotation], value))
        return _array(value) if annotation == "Array" else value

    return {field.name: part(str(field.type), stored[field.name]) for field in fields(kind)}


def _array(stored: dict[str, Any]) -> Array:
    values = checks.real_array("an array", stored["values"])
    return values.astype(KINDS[stored["type"]]).reshape(stored["shape"])
