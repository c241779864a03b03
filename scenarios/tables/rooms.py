"""Find the columns of a long table that say whose each row is."""

from __future__ import annotations

from collections.abc import Collection, Sequence

import numpy as np

from ...privacy import InputError
from ...privacy.checks import Array
from .cells import Table
from .numbers import numbers
from .words import CALENDAR, PEOPLE, QUANTITY, REMARK, identifier_title, room_title, words


def is_quantity(title: str) -> bool:
    """Whether a title heads the names of what was measured, as `variable` does."""
    return bool(named := set(words(title)) - {"name"}) and named <= QUANTITY | {"sensor"} and named != {"sensor"}


def repeats(wall: Array, codes: Array | None = None) -> int:
    """How many rows have the time, and the code, of another row."""
    if codes is None:
        steps = np.diff(wall)
        return 0 if (steps > 0).all() or (steps < 0).all() else int((np.diff(np.sort(wall)) == 0).sum())
    order = np.lexsort((wall, codes))
    return int(((np.diff(wall[order]) == 0) & (np.diff(codes[order]) == 0)).sum())


def combined(table: Table, columns: Sequence[int]) -> Array:
    """A number per row for its labels in all of `columns`, in the order of first appearance."""
    import pandas as pd

    codes = np.zeros(len(table), dtype=np.int64)
    for j in columns:
        own, names = table.labels(j)
        codes = pd.factorize(codes * len(names) + own)[0]
    return codes


def key_columns(table: Table, wall: Array | None, named: str | None, taken: Collection[int]) -> list[int]:
    """The room's columns, and the quantity's if there is one. `wall` is the rows' time, and `taken` the columns
    that hold something else."""
    chosen = table.find_all(named) if named else None
    free = [j for j in range(len(table.header)) if j not in taken and table.kind(j) in ("word", "number")]
    keys = chosen if chosen is not None else [j for j in free if _is_titled_room(table, j, wall, taken)][:1]
    if wall is None or chosen == []:
        return keys
    labelled = [j for j in free if j not in keys and _may_label(table, j)]
    labelled = [j for j in labelled if chosen is None or is_quantity(table.header[j])]
    labelled.sort(key=lambda j: (not is_quantity(table.header[j]), table.kind(j) != "word"))
    left = repeats(wall, combined(table, keys) if keys else None) if labelled else 0
    for j in labelled:
        codes, before = combined(table, [*keys, j]), combined(table, keys)
        if codes.max() == before.max() or "" in table.labels(j)[1]:
            continue
        fewer, titled = repeats(wall, codes), identifier_title(table.header[j])
        reused = codes.max() + 1 < len(table) or (table.kind(j) == "word" and wall.min() == wall.max())
        untangles = fewer < left and (titled or 4 * (left - fewer) >= len(table))
        alone = not keys and len(table.header) - len(taken) <= 2 and len(np.unique(np.diff(np.sort(wall)))) > 2
        first = not keys or is_quantity(table.header[j]) or all(is_quantity(table.header[k]) for k in keys)
        interleaved = first and (titled or alone) and _overlap(wall, codes)
        if reused and interleaved and not untangles and not keys and np.ptp(np.diff(np.sort(wall))) == 0:
            if table.kind(j) == "number" and words(table.header[j])[-1] != "id":
                continue
            raise room_in_doubt(table, j)  # the rows are one even series without it
        if reused and (untangles or interleaved):
            keys, left = [*keys, j], fewer
    return sorted(keys)


def _may_label(table: Table, j: int) -> bool:
    title = table.header[j]
    if table.kind(j) == "word":
        return not set(words(title)) & (REMARK | CALENDAR) or identifier_title(title)
    if not identifier_title(title) or sum(table.kind(k) == "number" for k in range(len(table.header))) < 2:
        return False
    return words(title)[-1] in ("id", "code", "serial") or _in_turn(table, j)


def _in_turn(table: Table, j: int) -> bool:
    """Whether each label has about as many rows as the others. Counts seldom do."""
    sizes = np.bincount(table.labels(j)[0])
    return bool(sizes.min() > 1 and sizes.min() >= 0.9 * sizes.max())


def _overlap(wall: Array, codes: Array) -> bool:
    """Whether the groups were recorded side by side. A sensor that replaced another was not."""
    return bool(np.count_nonzero(np.diff(codes[np.argsort(wall, kind="stable")])) > codes.max())


def _is_titled_room(table: Table, j: int, wall: Array | None, taken: Collection[int]) -> bool:
    """A column called `room` may name the rooms, or hold the counts of the one room that is called so."""
    if not room_title(table.header[j]):
        return False
    if not (others := [k for k in range(len(table.header)) if k != j and table.kind(k) == "number"]):
        return False
    if table.kind(j) == "word" or len(words(table.header[j])) > 1:
        return True
    if wall is not None and repeats(wall, table.labels(j)[0]) < repeats(wall):
        return True
    values = numbers(table, j)
    if (values >= 100).all() or any(set(words(table.header[k])) & (PEOPLE | {"value"}) for k in others):
        return True
    if (values == 0).any() or wall is None or all(k in taken for k in others):
        return False
    raise room_in_doubt(table, j)


def room_in_doubt(table: Table, j: int) -> InputError:
    title = repr(table.title(j))
    return InputError(
        f'{table.source}: column {title} may or may not name the rooms; set room_column to {title} or "none"'
    )


def refuse_hidden_rooms(table: Table, seconds: Array, taken: Collection[int], others: int) -> None:
    """Refuse uneven rows that an unused column would split into even series, recorded side by side.

    `others` is how many of the `taken` columns hold readings.
    """
    import pandas as pd

    def evenness(steps: Array) -> float:
        return float((np.abs(steps / np.median(steps) - 1) < 0.1).mean())

    free = [j for j in range(len(table.header)) if j not in taken]
    order = np.argsort(seconds, kind="stable")[:5000]
    if len(order) < 6 or len(free) + others < 2 or evenness(np.diff(seconds[order])) > 0.8:
        return
    for j in free:
        codes = pd.factorize(table.columns[j][order])[0]
        if codes.min() == 0 < codes.max() and np.bincount(codes).min() > 2 and _overlap(seconds[order], codes):
            grouped = np.argsort(codes, kind="stable")
            if evenness(np.diff(seconds[order][grouped])[np.diff(codes[grouped]) == 0]) > 0.9:
                raise room_in_doubt(table, j)


def likely_key(table: Table, wall: Array, keys: Sequence[int], taken: Collection[int]) -> int | None:
    """A column that would tell apart the rows with the same time, if most times are repeated."""
    left = repeats(wall, combined(table, keys))
    most = int(np.unique(wall, return_counts=True)[1].max())
    free = [j for j in range(len(table.header)) if j not in taken and j not in keys]
    for j in free if 4 * left >= len(table) and len(free) > 1 else ():
        codes = combined(table, [*keys, j])
        if codes.max() < min(2 * most, len(table) - 1) and 10 * repeats(wall, codes) < left:
            return j
    return None
