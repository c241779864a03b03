"""The built-in sanitizers by name."""

from __future__ import annotations

from typing import Any

from .. import checks
from .alarm import Alarmed
from .phantom import Phantom
from .plain import Blank, Coarsen
from .staged import Staged

BuiltIn = Blank | Coarsen | Staged
METHODS = ("blank", "coarsen", "noise", "scrub")


def built_in(method: str, period_hours: float | None = None, level: float | None = None) -> BuiltIn:
    """Not yet fitted. A tuning that the method does not have is ignored."""
    if checks.choice("sanitizer", method, METHODS) == "blank":
        return Blank()
    if method == "coarsen":
        return Coarsen(period_hours)
    return (Alarmed if method == "scrub" else Staged)(method, level)


def describe(sanitizer: object, names: tuple[str, ...]) -> dict[str, Any]:
    """What a report says of a fitted sanitizer: the signals that go out blank or untouched, and each one's tuning."""
    found: dict[str, Any] = {"method": getattr(sanitizer, "name", "none"), "blank": []}
    if isinstance(sanitizer, BuiltIn):
        found["blank"] = [name for name, silent in zip(names, sanitizer.silent) if silent]
    if isinstance(sanitizer, Coarsen):
        found["period_steps"] = dict(zip(names, sanitizer.lengths.tolist()))
    if isinstance(sanitizer, Staged):
        found["untouched"] = [name for name, untouched in zip(names, sanitizer.untouched) if untouched]
        levels = zip(names, sanitizer.noise.passed, sanitizer.noise.spreads.tolist())
        found["noise"] = {name: spread if passed else None for name, passed, spread in levels}
    if isinstance(sanitizer, Phantom):
        found["noise"] = dict(zip(names, sanitizer.spreads.tolist()))
    return found
