"""Signal names, and picking signals by name."""

from __future__ import annotations

import numbers
import re
from collections import Counter
from collections.abc import Container, Iterable, Sequence

import numpy as np

from ..checks import Array
from ..errors import InputError, unknown_name

Selection = str | Iterable[str | int]
NOWHERE = -1  # the room of a signal that has none


def signal_names(what: str, given: Iterable[str] | None, count: int, prefix: str) -> tuple[str, ...]:
    if given is None:
        return tuple(f"{prefix}[{i}]" for i in range(count))
    names = (given,) if isinstance(given, str) else tuple(given)
    if len(names) != count:
        raise InputError(f"{what} has {len(names)} names but the matrices have {count} {what}")
    for name in names:
        if not isinstance(name, str) or not name.strip():
            raise InputError(f"{what}: {name!r} is not a name")
    require_distinct(what, names)
    return tuple(str(name) for name in names)


def require_distinct(what: str, names: Iterable[str]) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            raise InputError(f"{what}: the name {name!r} is used {count} times")


def matching(pattern: str, names: Sequence[str]) -> list[str]:
    """The names that `pattern` stands for: itself, a wildcard (`V_*`) or a range (`u[0:6]`)."""
    if pattern in names:
        return [pattern]
    if span := re.fullmatch(r"(.*)\[(\d{1,6}):(\d{1,6})\]", pattern):
        wanted = [f"{span[1]}[{i}]" for i in range(int(span[2]), int(span[3]))]
        return wanted if set(wanted) <= set(names) else []
    wildcard = re.compile(".*".join(re.escape(part) for part in pattern.split("*")))
    return [name for name in names if wildcard.fullmatch(name)]


def select(what: str, wanted: Selection, names: Sequence[str], index: Container[str] = ()) -> tuple[str, ...]:
    """Resolve names, patterns and positions, in the order given and without repeats. `index` is `set(names)`."""
    if not isinstance(wanted, Iterable):
        raise InputError(f"{what} must be a list of names, not {wanted!r}")
    valid = index or set(names)
    found: list[str] = []
    for item in [wanted] if isinstance(wanted, str) else wanted:
        hits: list[str] = []
        if isinstance(item, str):
            hits = [str(item)] if item in valid else matching(item, names)
        elif isinstance(item, numbers.Integral) and not isinstance(item, bool) and 0 <= item < len(names):
            hits = [names[item]]
        if not hits:
            raise unknown_name(f"name in {what}:", item, names)
        found += hits
    return tuple(dict.fromkeys(found))


def output_groups(names: tuple[str, ...]) -> dict[str, Array]:
    """Outputs whose names share the part before `_`, `[` or a digit are taken to share a unit."""
    prefixes = np.array([re.split(r"[_\[]|(?<!^[cC][oO])\d", name)[0] or "y" for name in names])
    return {prefix: np.flatnonzero(prefixes == prefix) for prefix in dict.fromkeys(prefixes.tolist())}


def room_numbers(names: Sequence[str]) -> Array:
    """Names that end alike after an underscore, as `V_hall` and `temp_hall` do, get one number."""
    places = np.array([name.partition("_")[2].casefold() for name in names], dtype=str)
    return np.where(places == "", NOWHERE, np.unique(places, return_inverse=True)[1])


def together(first: Array, second: Array) -> Array:
    """True where two signals, given by the numbers of their rooms, are in one room."""
    return np.asarray((first[:, None] == second) & (second != NOWHERE))


def same_place(rows: Sequence[str], columns: Sequence[str]) -> Array:
    """`together`, by the names."""
    rooms = room_numbers([*rows, *columns])
    return together(rooms[: len(rows)], rooms[len(rows) :])
