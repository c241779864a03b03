"""Give each column a role, from its title and its content together."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from ...privacy import InputError
from ...privacy.checks import Array
from ...privacy.clock import DAY
from .cells import Table
from .numbers import numbers, unit_of
from .readings import MAX_LABELS
from .times import UNIX, time_parts, wall_clock
from .words import (
    CALENDAR,
    MEASURED,
    PEOPLE,
    REMARK,
    SENSED,
    TOTAL,
    TRUTH,
    identifier_title,
    index_title,
    is_unit,
    mentions_time,
    time_title,
    value_title,
    words,
)

VALUES = ("count", "measurement", "total", "in doubt")  # the roles of columns that hold readings
CROWD = 300
WHOLE = {"building", "site", "rooms", "zones", "room", "zone", "of", "grand"}


@dataclass(frozen=True)
class Role:
    """`name` is one of `VALUES`, or such as "category", "time", "row number", "identifier", "room", "status",
    "text" or "empty". `why` completes the sentence "the column ..."."""

    name: str
    why: str = ""


def column_roles(table: Table, time: tuple[int, ...], given: dict[int, Role], wanted: Collection[int]) -> list[Role]:
    """Every column's role. `given` holds those that are settled, and the user asked for the `wanted` columns."""
    free = [j for j in range(len(table.header)) if j not in given]
    numeric = [j for j in free if table.kind(j) == "number"]
    parts = set(time_parts(table, {*given, *wanted} - set(time)).values())
    roles = dict(given)
    long = any(role.name in ("room", "quantity") for role in given.values())
    for j in free:
        if j not in numeric:
            roles[j] = _without_numbers(table, j, j in wanted, long)
            continue
        try:
            values = numbers(table, j)
        except InputError:  # the cell is named if the column is used
            roles[j] = _reading(table, j, np.zeros(1), rivals=False)
            continue
        rivals = len(numeric) > 1 and j not in wanted
        found = _bookkeeping(table, j, values, time, j in parts) if rivals else None
        roles[j] = found or _reading(table, j, values, rivals)
    counts = [j for j in numeric if roles[j].name in ("count", "measurement") and not roles[j].why]
    roles |= _totals(table, counts) if len(counts) > 1 else {}
    return [roles[j] for j in range(len(table.header))]


def is_total(name: str) -> bool:
    """Whether a name is that of a sum over rooms."""
    named = set(words(name))
    return bool(named & TOTAL) and named <= TOTAL | PEOPLE | WHOLE


def _without_numbers(table: Table, j: int, wanted: bool, long: bool) -> Role:
    title, kind = table.header[j], table.kind(j)
    if kind == "blank":
        return Role("empty")
    if long and value_title(title):  # each point has values of its own kind
        return Role("measurement")
    if kind == "time" or set(words(title)) & (CALENDAR | {"day", "month"}):
        return Role("part of the time", "is not needed for the time")
    labels = table.labels(j)[1]
    if not wanted and (not title or identifier_title(title) or index_title(title) or len(labels) == 1 < len(table)):
        return Role("identifier")
    repeated = table.filled(j).sum() >= max(2 * len(labels), len(table) / 2) and not set(words(title)) <= REMARK
    return Role("category" if len(labels) <= MAX_LABELS and (wanted or repeated) else "text", "holds only text")


def _bookkeeping(table: Table, j: int, values: Array, time: tuple[int, ...], is_part: bool) -> Role | None:
    """The role of a column of numbers that are no readings."""
    title, named = table.header[j], set(words(table.header[j]))
    first = np.diff(values[:50])
    steady = len(first) > 0 and bool((first > 0).all() or (first < 0).all())
    steps = np.diff(values) if steady else first
    by_one = steady and bool((np.abs(steps) == 1).mean() > 0.9) and not (values % 1).any()
    if index_title(title):
        certain = not named & {"n", "num", "number"}  # these also head counts
        distinct = certain and len(np.unique(values)) == len(values)
        if (by_one and (certain or j == 0)) or (distinct and (not named & {"k", "no", "nr"} or len(values) > 9)):
            return Role("row number")
        if certain and not identifier_title(title):
            restarts = (np.diff(values) == 1).sum() > 0.6 * (len(values) - 1)
            return (
                Role("row number") if restarts else Role("in doubt", "looks like a row number but does not rise by one")
            )
    if is_part or (named and named <= CALENDAR | {"is", "of", "day", "year"} and named & CALENDAR and title != "kW"):
        if (
            named & {"hour", "hours", "minute", "min", "second"}
            or not time
            or _daily(values, wall_clock(table, time).wall)
        ):
            return Role("part of the time", "is not needed for the time")
        return Role("in doubt", "is titled as a part of the date, but changes within a day")
    if time_title(title) or (values[0] > UNIX[0] and (mentions_time(title) or steady) and not named & MEASURED):
        return Role("part of the time", "is not needed for the time")
    constant = len(values) > 2 and values[0] == values[-1] and bool((values == values[0]).all())
    if identifier_title(title) and (words(title)[-1] in ("id", "uuid", "serial", "code") or (constant and values[0])):
        return Role("identifier")
    if by_one and (len(values) >= 12 or (len(values) > 2 and j < min(time, default=0))):
        return Role("in doubt", "rises by one in each row, as a row number does")
    if constant and values[0] >= 100 and not _measured(table, j, values):
        return Role("in doubt", f"is {values[0]:g} throughout, as an identifier is")
    return None


def _daily(values: Array, local: Array) -> bool:
    """Whether a column changes no more than once a day."""
    ordered = values[np.argsort(local, kind="stable")]
    return bool(np.count_nonzero(np.diff(ordered)) <= np.ptp(local // DAY))


def _measured(table: Table, j: int, values: Array) -> bool:
    """`Solar lab` is a room, but `solar`, `lab temp` and `lab (kW)` are not."""
    named, unit = set(words(table.header[j])), unit_of(table, j).casefold()
    if named & (PEOPLE - {"p"}) or unit in PEOPLE:
        return unit == "%"
    if named & SENSED or (is_unit(unit) and len(unit) > 1) or unit == "%":
        return True
    return bool(named & MEASURED) and (named <= MEASURED or bool((values > 100).any()))


def _reading(table: Table, j: int, values: Array, rivals: bool) -> Role:
    named = set(words(table.header[j]))
    if _measured(table, j, values):
        return Role("measurement", "is a measurement, by its title or unit")
    if rivals and named and (named <= REMARK or "capacity" in named):
        return Role("in doubt", "is titled as a remark on the readings")
    if rivals and not named & PEOPLE and table.sample(j)[0].casefold() in TRUTH:
        return Role("in doubt", "holds a state such as on or off")
    if rivals and not named & PEOPLE and not is_total(table.header[j]) and np.nanmin(values, initial=np.inf) >= CROWD:
        return Role("in doubt", f"is never below {CROWD}, so may be a measurement or an identifier")
    if table.columns[j].dtype.kind not in "iub" and (values != np.floor(values))[values == values].any():
        return Role("measurement")
    return Role("count")


def _totals(table: Table, counts: Sequence[int]) -> dict[int, Role]:
    """Columns that add up others: all of them, or a run of neighbours."""
    try:
        rows = np.arange(0, len(table), 1 + len(table) // 997)
        sample = np.column_stack([numbers(table, j)[rows] for j in counts])
    except InputError:
        return {}
    complete = ~np.isnan(sample).any(axis=1)  # a total may or may not count a value that is missing
    sample = sample[complete] if complete.sum() > 1 else np.nan_to_num(sample)
    found: dict[int, Role] = {}
    titled = [bool(set(words(table.header[j])) & TOTAL) for j in counts]
    plain = np.logical_not(titled)
    everything = sample[:, plain].sum(axis=1)
    for k, j in enumerate(counts):
        own = sample[:, k]
        others = plain & (np.arange(len(counts)) != k)
        sums = np.allclose(everything - own * plain[k], own) and (titled[k] or _shared(sample[:, others]))
        if sums or any(_is_run(own, side[:, :50], titled[k]) for side in (sample[:, :k][:, ::-1], sample[:, k + 1 :])):
            found[j] = Role("total" if titled[k] else "in doubt", "is the sum of other columns")
        elif is_total(table.header[j]):
            found[j] = Role("in doubt", "is titled as a total, but is not the sum of the other columns")
    return found if len(found) < len(counts) else {}


def _is_run(own: Array, neighbours: Array, titled: bool) -> bool:
    busiest = int(own.argmax())
    for size in np.flatnonzero(np.cumsum(neighbours[busiest]) == own[busiest])[:10] + 1:
        parts = neighbours[:, :size]
        if size > 1 and np.array_equal(parts.sum(axis=1), own) and (titled or _shared(parts)):
            return True
    return False


def _shared(parts: Array) -> bool:
    """Whether a sum is beyond chance: several parts add to it, in several ways."""
    return int(parts.any(axis=0).sum()) > 1 and len(np.unique(parts[parts.any(axis=1)], axis=0)) > 2
