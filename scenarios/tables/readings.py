"""The cells of one column, or of one point of a long table, as readings: numbers, on and off, or a few words."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from ...privacy.checks import Array
from ...privacy.errors import listing
from .cells import NotNumbers, Table, spelled
from .faults import bad_rows, detect_codes, stated_codes
from .numbers import is_plain, numbers, parse_cells
from .words import MISSING, OFF_AND_ON, TRUTH, is_fault, key

MAX_LABELS = 12  # more words than these are free text, not a category
HAS_NUMBER = re.compile(r"[\W_]*\d")


def readings(table: Table, j: int, rows: Array, name: str, status: Sequence[int], strict: bool = False) -> Array:
    """The values in these rows of column `j`, with NaN and a note for each fault.

    A word among numbers is a fault, but if `strict` only one that is known as such. What the cells show of a unit, of
    labels and of error codes goes to the table's habits under the `name`.
    """
    habits, column = table.habits, table.columns[j]
    stated, excuses = stated_codes(habits.options.error_codes, name)
    good = ~bad_rows(table, status, j)[rows] if status else np.ones(len(rows), dtype=bool)
    _note(table, name, rows[~good], "have a bad status")
    if column.dtype.kind in "iuf":
        values = numbers(table, j)[rows]
        values[~good] = np.nan
    else:
        values = np.full(len(rows), np.nan)
        values[good] = _from_cells(table, j, rows[good], name, excuses, strict)
    if habits.options.error_codes is None:
        stated = detect_codes(values, habits.ranges.setdefault(name, []))
        habits.error_codes.setdefault(name, set()).update(stated)
    for code in () if is_category(habits.labels.get(name, ())) else stated:
        wrong = values == code
        advice = "; set error_codes if it is a true reading" if habits.options.error_codes is None else ""
        _note(table, name, rows[wrong], f"are the error code {code:.10g}", advice)
        values[wrong] = np.nan
    return values


def _from_cells(table: Table, j: int, rows: Array, name: str, excuses: set[str], strict: bool) -> Array:
    import pandas as pd

    habits = table.habits
    codes, cells = pd.factorize(table.columns[j][rows].astype(object))
    labels = (habits.options.labels or {}).get(name) or habits.labels.get(name, [])
    plain = np.array([is_plain(cell) and not isinstance(cell, bool) for cell in cells], dtype=bool)
    many_numbers = plain.sum() > MAX_LABELS and not is_category(labels)  # then only the other cells need a look
    texts = {k: spelled(cells[k]) for k in np.flatnonzero(~(plain & many_numbers)).tolist()}
    texts = {k: text for k, text in texts.items() if text.casefold() not in MISSING}
    faults = {k for k, text in texts.items() if is_fault(text) or (excuses and key(text) in excuses)}
    if not labels and not many_numbers:
        labels = _shown_labels([text for k, text in texts.items() if k not in faults])
        if is_category(labels) and (strict or habits.options.labels is not None):
            labels = []
        elif len(labels) > MAX_LABELS:
            k = min(texts.keys() - faults)
            raise table.error(rows[np.argmax(codes == k)], j, f"{texts[k]!r} is not a number", NotNumbers)
    if labels:
        habits.labels[name] = labels
    if is_category(labels):
        places = {key(label): float(code) for code, label in enumerate(labels)}
        faults = {k for k, text in texts.items() if key(text) not in places}
        values = np.array([*(places.get(key(spelled(cell)), np.nan) for cell in cells), np.nan])[codes]
    else:
        worded = {k for k, text in texts.items() if not re.search(r"\d", text) and text.casefold() not in TRUTH}
        faults |= set() if strict else worded
        cells[list(faults)] = ""
        values = parse_cells(table, j, rows, codes, cells, name)
    shown = listing((repr(texts[k]) for k in sorted(faults)), 3)
    _note(table, name, rows[np.isin(codes, list(faults))], f"are words such as {shown}")
    return np.asarray(values)


def _shown_labels(texts: Sequence[str]) -> list[str]:
    """The labels of a column with these distinct cells. It has none if it holds numbers, with a few words at most."""
    numeric = sum(bool(HAS_NUMBER.match(text)) for text in texts)
    words = sum(text.casefold() not in TRUTH for text in texts) - numeric
    return labels_of(texts) if texts and (not numeric or words > numeric) else []


def is_category(labels: Sequence[str]) -> bool:
    """Whether a column's labels are those of a category, and not of a switch."""
    return bool(labels) and tuple(labels) not in OFF_AND_ON


def labels_of(said: Sequence[str]) -> list[str]:
    """The words for off and on, or else a category's words in alphabetical order."""
    names = {key(word): word for word in reversed(said)}
    if set(names) <= set(TRUTH):
        return list(max(OFF_AND_ON, key=lambda pair: len(set(pair) & set(names))))
    return [names[name] for name in sorted(names)]


def _note(table: Table, name: str, rows: Array, problem: str, advice: str = "") -> None:
    if len(rows):
        first = table.lines[rows.min()]
        table.note(
            f"{len(rows):,} values of {name!r} {problem} and were taken as missing, from row {first} on{advice}."
        )
