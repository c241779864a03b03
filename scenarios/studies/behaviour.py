"""What a user's controller or plant does, as bytes: its code, and the values that the code refers to."""

from __future__ import annotations

import inspect
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import partial
from types import CodeType
from typing import Any

import numpy as np

from ..runs.systems import is_system

LIBRARIES = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
OF_A_SYSTEM = (
    *("dt", "input_labels", "output_labels", "state_labels", "params", "A", "B", "C", "D", "num", "den"),
    *("updfcn", "outfcn", "syslist", "connect_map", "input_map", "output_map"),
)


def behaviour(value: Any, seen: dict[int, Any] | None = None) -> Iterator[bytes]:
    """The same in every process, and different once a gain changes, whether in a closure, a default or a global."""
    seen = {} if seen is None else seen
    if isinstance(value, str | bytes | int | float | complex | np.generic | None):
        yield repr(value).encode()
    elif isinstance(value, np.ndarray) and value.dtype != object:
        yield repr(value.shape).encode() + value.tobytes()
    elif hasattr(value, "to_csv") and not isinstance(value, type):
        yield value.to_csv().encode()
    elif id(value) not in seen:
        seen[id(value)] = value  # holding it keeps its id from being used again
        yield str(getattr(value, "__qualname__", type(value).__qualname__)).encode()
        for member in _members(value):
            yield from behaviour(member, seen)


def _members(value: Any) -> list[Any]:
    if is_system(value):
        return [getattr(value, name, None) for name in OF_A_SYSTEM]
    if isinstance(value, Mapping):
        return list(value.items())
    if isinstance(value, list | tuple | np.ndarray):
        return list(value)
    if isinstance(value, set | frozenset):
        return sorted(map(repr, value))
    if isinstance(value, partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, CodeType):
        return [value.co_code, value.co_consts, value.co_names]
    if isinstance(value, property):
        return [value.fget]
    if isinstance(value, staticmethod | classmethod) or inspect.ismethod(value):
        return [value.__func__, getattr(value, "__self__", None)]
    if inspect.isfunction(value):
        return [] if _is_installed(value) else _of_a_function(value)
    if isinstance(value, type):
        return [] if _is_installed(value) else [value.__bases__, _attributes(value)]
    return [] if inspect.ismodule(value) else [type(value), _attributes(value)]


def _of_a_function(function: Any) -> list[Any]:
    found = [function.__code__, function.__defaults__, function.__kwdefaults__]
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # a cell that is still empty
            found.append(cell.cell_contents)
    return found + [function.__globals__.get(name) for name in _names(function.__code__)]


def _names(code: CodeType) -> list[str]:
    inner = (constant for constant in code.co_consts if isinstance(constant, CodeType))
    return [*code.co_names, *(name for one in inner for name in _names(one))]


def _attributes(value: Any) -> dict[str, Any]:
    """Without Python's own bookkeeping, such as line numbers and what pickling leaves behind."""
    found = getattr(value, "__dict__", {})
    return {name: one for name, one in found.items() if not str(name).startswith("__") or inspect.isfunction(one)}


def _is_installed(definition: Any) -> bool:
    name = definition.__module__ or ""
    file = getattr(sys.modules.get(name), "__file__", None) or ""
    return name != "__main__" and (name.startswith("dynveil.") or file.startswith(LIBRARIES))
