"""Find the columns of a long table that say whose each row is."""

from __future__ import annotations

from collections.abc import Collection, Sequence

import numpy as np

from ...privacy import InputError
from ...privacy.checks import Array
from .cells import Table
from .numbers import numbers
from .words import CALENDAR, PEOPLE, REMARK, STATES, identifier_title, quantity_title, room_title, value_title, words

NO_KEYS = {"day", "mode", "action", "stage", "speed"}  # their labels repeat, but name no room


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


def key_columns(table: Table, wall: Array | None, taken: Collection[int]) -> tuple[list[int], list[int]]:
    """The columns that name the room, and those that name the quantity.

    `wall` is the rows' time, and `taken` the columns that hold something else.
    """
    options = table.habits.options
    rooms = table.find_all(options.room_column) if options.room_column else None
    quantities = table.find_all(options.quantity_column) if options.quantity_column else None
    free = [j for j in range(len(table.header)) if j not in taken and table.kind(j) in ("word", "number")]
    keys = rooms if rooms is not None else [j for j in free if _is_titled_room(table, j, wall, taken)][:1]
    keys = [*keys, *(quantities or ())]
    if wall is not None and rooms != []:
        open_roles = {False: rooms is None, True: quantities is None}
        labelled = [j for j in free if j not in keys and open_roles[quantity_title(table.header[j])]]
        keys = _untangling(table, wall, keys, [j for j in labelled if _may_label(table, j)], taken)
    if quantities is None:
        quantities = [j for j in keys if quantity_title(table.header[j]) and j not in (rooms or ())]
    return sorted(set(keys) - set(quantities)), sorted(quantities)


def _untangling(table: Table, wall: Array, keys: list[int], labelled: list[int], taken: Collection[int]) -> list[int]:
    """The `keys`, and those of the `labelled` columns that tell apart rows which were recorded side by side."""
    is_quantity = [quantity_title(title) for title in table.header]
    labelled.sort(key=lambda j: (not is_quantity[j], table.kind(j) != "word"))
    left = repeats(wall, combined(table, keys) if keys else None) if labelled else 0
    for j in labelled:
        codes, before = combined(table, [*keys, j]), combined(table, keys)
        if codes.max() == before.max() or "" in table.labels(j)[1]:
            continue
        fewer, titled = repeats(wall, codes), identifier_title(table.header[j])
        reused = codes.max() + 1 < len(table) or (table.kind(j) == "word" and wall.min() == wall.max())
        untangles = fewer < left and (titled or 4 * (left - fewer) >= len(table))
        alone = not keys and len(table.header) - len(taken) <= 2 and len(np.unique(np.diff(np.sort(wall)))) > 2
        first = not keys or is_quantity[j] or all(is_quantity[k] for k in keys)
        interleaved = first and (titled or alone) and _overlap(wall, codes)
        if reused and interleaved and not untangles and not keys and np.ptp(np.diff(np.sort(wall))) == 0:
            if table.kind(j) == "number" and words(table.header[j])[-1] != "id":
                continue
            raise room_in_doubt(table, j)  # the rows are one even series without it
        if reused and (untangles or interleaved):
            keys, left = [*keys, j], fewer
    return keys


def _may_label(table: Table, j: int) -> bool:
    title, cells = table.header[j], {cell.casefold() for cell in table.sample(j)}
    if value_title(title) or NO_KEYS & set(words(title)) or 2 * len(cells & STATES) > len(cells):
        return False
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
    """The refusal that asks whether a column names the rooms."""
    title = repr(table.title(j))
    return InputError(
        f'{table.source}: column {title} may or may not name the rooms; set room_column to {title} or "none"'
    )


def refuse_hidden_rooms(table: Table, wall: Array, taken: Collection[int], wanted: Collection[int]) -> None:
    """Refuse rows that an unused column would split into even series, recorded side by side.

    Such series are evener than all rows together, or their readings are far smoother.
    """
    import pandas as pd

    def evenness(steps: Array, tolerance: float = 0.1) -> float:
        return float((np.abs(steps / np.median(steps) - 1) < tolerance).mean())

    free = [j for j in range(len(table.header)) if j not in taken]
    if table.habits.options.room_column or len(wall) < 6 or len(free) + len(wanted) < 2 or repeats(wall):
        return
    order = np.argsort(wall, kind="stable")[:5000]
    steps = np.diff(wall[order])
    for j in free:
        if evenness(steps, 0.01) > 0.8 and not table.header[j].casefold().endswith(("id", "no", "nr", "address")):
            continue
        codes = pd.factorize(table.columns[j][order])[0]
        if not (codes.min() == 0 < codes.max() and np.bincount(codes).min() > 2 and _overlap(wall[order], codes)):
            continue
        grouped, within = order[np.argsort(codes, kind="stable")], np.diff(np.sort(codes)) == 0
        others = [table.columns[k] for k in {*free, *wanted} - {j} if table.columns[k].dtype.kind in "if"]
        smoother = (
            3 * np.nansum(np.abs(np.diff(v[grouped])[within])) < np.nansum(np.abs(np.diff(v[order]))) for v in others
        )
        in_turn = evenness(np.diff(wall[grouped])[within]) > 0.9
        if in_turn and (evenness(steps) <= 0.8 or (np.diff(codes).all() and any(smoother))):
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
