"""Readings that are none: error codes among the numbers, and rows whose status is bad."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence

import numpy as np

from ...privacy.checks import Array
from .cells import Table
from .words import BAD, GOOD, OF_THE_ROW, STATUS, TRUTH, is_fault, key, words

# Nines throughout, the ends of the integer types, and what a one-wire thermometer says when it is unplugged.
USUAL_CODE = re.compile(
    r"-?(9{3,}(\.9+)?|99\.9+|3276[78]|3276\.[78]|327\.6[78]|214748364[78])|-99|-127|255|655\.?3\.?5|4294967295"
)
BACNET_FAULT = re.compile(r"\w+ (true|t|1) \w+ \w+|\w+ \w+ \w+ (true|t|1)")  # alarm, fault, overridden, out of service
OPC_GOOD = 192


def stated_codes(codes: Sequence[float | str] | None, name: str) -> tuple[list[float], set[str]]:
    """The numbers and the words among the user's error codes that hold for a column. `co2=0` holds for `co2` alone."""
    parts = (str(code).rpartition("=") for code in codes or ())
    own = [code for column, _, code in parts if key(column) in ("", key(name), key(name.partition("@")[0]))]
    numbers = [code for code in own if re.fullmatch(r"\s*[-+]?\d+(\.\d*)?(e[-+]?\d+)?", code)]
    return list(map(float, numbers)), {key(code) for code in own if code not in numbers}


def lies_apart(code: float, others: Sequence[float]) -> bool:
    """Whether a value cannot be a reading of the column that has the distinct values `others`."""
    if code < 0:
        return code < 3 * min([0, *others])
    if code >= 3000:
        return code > 2 * max([0, *others])
    return len(others) > 1 and code > 4 * max(others)  # 0 and 255 alone are off and on


def detect_codes(values: Array, seen: list[float]) -> list[float]:
    """The usual error codes among `values` that lie apart. `seen` keeps the range of the readings up to date."""

    def is_usual(value: float) -> bool:
        return abs(value) >= 1e30 or bool(USUAL_CODE.fullmatch(f"{value:.10g}"))

    low, high = np.fmin.reduce(values, initial=np.nan), np.fmax.reduce(values, initial=np.nan)
    distinct = np.unique(values if is_usual(low) or is_usual(high) else [low, high])
    others, codes = distinct[~np.isnan(distinct)].tolist(), []
    for end in (0, -1):
        while others and is_usual(others[end]):
            codes.append(others.pop(end))
    for code in sorted(codes, key=abs):
        if not lies_apart(code, sorted({*others[:1], *others[-1:], *seen})):
            codes.remove(code)
            others = sorted([*others, code])
    seen[:] = sorted({extreme(others + seen) for extreme in (min, max) if others + seen})
    return codes


def status_columns(table: Table, taken: Collection[int]) -> list[int]:
    """The columns that say whether readings are good. `Fan status` is a reading itself, unless there is a `Fan`."""
    if named := table.habits.options.status_column:
        return table.find_all(named)
    return [j for j in range(len(table.header)) if j not in taken and _is_status(table, j)]


def _is_status(table: Table, j: int) -> bool:
    named = set(words(table.header[j]))
    if named == {"state"}:
        return bool(table.sample(j)) and {key(cell) for cell in table.sample(j)} <= GOOD | BAD
    if not named & STATUS or (_subject(table, j) and not _named_by(table, j)):
        return False
    if "valid" in named:
        return {cell.casefold() for cell in table.sample(j)} <= {*TRUTH, "0", "1"}
    return table.kind(j) != "number" or table.sample(j).count(str(OPC_GOOD)) > len(table.sample(j)) / 2


def _is_bad(status: str, title: str, opc: bool) -> bool:
    if "valid" in words(title):
        return status == "0" or TRUTH.get(status.casefold()) == 0
    if status.isdecimal():
        return opc and int(status) < OPC_GOOD
    return is_fault(status) or bool(BAD & set(words(status)) or BACNET_FAULT.fullmatch(" ".join(words(status))))


def _subject(table: Table, j: int) -> set[str]:
    return set(words(re.sub(r"\(.*\)|\[.*\]", "", table.header[j]))) - STATUS - OF_THE_ROW - {"state"}


def _named_by(table: Table, status: int) -> list[int]:
    """The columns that a status column names in its title, as `CO2 quality` does."""
    subject = _subject(table, status)
    return [j for j in range(len(table.header)) if subject and j != status and _subject(table, j) == subject]


def bad_rows(table: Table, status: Sequence[int], j: int) -> Array:
    """The rows in which column `j` has a bad status. Where each reading is followed by its own, only that counts."""
    bad = np.zeros(len(table), dtype=bool)
    for k in status:
        following = k > j and all(i in status or table.kind(i) == "word" for i in range(j + 1, k))
        alternating = [table.header[i] for i in status].count(table.header[k]) > 1
        if j in (_named_by(table, k) or [j]) and (following or not alternating):
            numbers, stated = stated_codes(table.habits.options.error_codes, table.header[k])
            stated |= {key(f"{number:g}") for number in numbers}
            codes, labels = table.labels(k)
            title, opc = table.header[k], str(OPC_GOOD) in labels
            bad |= np.array([_is_bad(label, title, opc) or key(label) in stated for label in labels])[codes]
    return bad
