"""Numbers with either decimal mark, with thousands separators or with units, and temperatures in either unit."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from ...privacy.checks import Array
from .cells import NotNumbers, Table, Unsettled, remembered, spelled
from .words import MISSING, NUMBER, PEOPLE, TRUTH, clean, is_fault, is_number, is_unit, unit_in

GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{2,3}})*\{mark}\d{{3}}([.,]\d*)?") for mark in ".,"}
BOTH_WAYS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
PLAIN = re.compile(r"-?\d+(\.(\d\d?|\d{4,}))?", re.ASCII)  # these need no closer look
OTHER = {".": ",", ",": "."}
HOTTEST = 50.0  # degrees Celsius; a room or outdoor reading above this is taken for Fahrenheit


def mark_shown(digits: str) -> str | None:
    """The decimal mark that a number shows. It shows none if it has none, or reads both ways as 1,234 does."""
    last = max(digits.rfind("."), digits.rfind(","))
    if last < 0 or BOTH_WAYS.fullmatch(digits):
        return None
    return OTHER[digits[last]] if digits.count(digits[last]) > 1 else digits[last]


def is_plain(cell: Any, pointed: bool = True) -> bool:
    """Whether a cell is a number as it stands. Text is so only if the decimal mark may be a point."""
    return bool(pointed and PLAIN.fullmatch(cell)) if isinstance(cell, str) else isinstance(cell, int | float)


def marks_shown(cells: Iterable[Any]) -> set[str]:
    """The decimal marks that the numbers among some cells show."""
    marked = [cell for cell in cells if isinstance(cell, str) and ("," in cell or "." in cell)]
    others = [clean(cell) for cell in marked if not PLAIN.fullmatch(cell)]
    marks = {mark for cell in others if is_number(cell) and (mark := mark_shown(_split(cell)[0]))}
    return marks | {"."} if len(others) < len(marked) else marks


def record_marks(table: Table) -> Table:
    """Record the decimal marks that each column of text shows. They settle the cells that read both ways."""
    import pandas as pd

    habits = table.habits
    for j, column in enumerate(table.columns):
        if column.dtype == object and table.kind(j) == "number":
            habits.marks.setdefault(j, set()).update(marks_shown(pd.unique(column)))
    for j, mark in habits.assumed.items():
        if habits.marks.get(j, set()) - {mark}:
            raise table.error(0, j, f"earlier rows were read with the decimal mark {mark!r}, in error; set decimal")
    return table


def numbers(table: Table, j: int) -> Array:
    """A column as floats, with NaN for missing values. A unit in its cells goes to `table.habits.units`."""
    return table.columns[j].astype(float) if table.columns[j].dtype.kind in "iub" else _checked(table, j)


@remembered
def _checked(table: Table, j: int) -> Array:
    import pandas as pd

    values, rows = table.columns[j], np.arange(len(table))
    if values.dtype.kind != "f":
        codes, cells = pd.factorize(values)
        return parse_cells(table, j, rows, codes, cells, j)
    for i in rows[np.isinf(values)][:1]:
        raise table.error(i, j, f"{table.cell(i, j)!r} is too large", NotNumbers)
    return values


def parse_cells(table: Table, j: int, rows: Array, codes: Array, cells: Array, owner: int | str) -> Array:
    """The numbers in some `rows` of a column, given their distinct `cells`. All cells of an `owner` have one unit."""
    distinct = np.full(len(cells) + 1, np.nan)
    pointed = table.habits.options.decimal != ","
    for k, cell in enumerate(cells):
        try:
            distinct[k] = float(cell) if is_plain(cell, pointed) else _number(spelled(cell), table, j, owner)
            if math.isinf(distinct[k]):
                raise OverflowError
        except (ValueError, OverflowError) as error:
            problem = str(error) if isinstance(error, ValueError) else f"{spelled(cell)!r} is too large"
            kind = Unsettled if isinstance(error, Unsettled) else NotNumbers
            raise table.error(rows[np.argmax(codes == k)], j, problem, kind) from None
    return np.asarray(distinct[codes])


def _split(cell: str) -> tuple[str, str]:
    """A cell's digits and its unit."""
    found = NUMBER.fullmatch(cell)
    if not found or (found[2] and not is_unit(found[2])):
        raise ValueError(f"{cell!r} is not a number")
    return re.sub(r"[\s'\u2019]", "", found[1]).replace("\u2212", "-"), found[2] or ""


def _number(cell: str, table: Table, j: int, owner: int | str) -> float:
    if (word := cell.casefold()) in MISSING or word in TRUTH or is_fault(cell):
        return TRUTH.get(word, math.nan)
    digits, unit = _split(cell)
    units, stated = table.habits.units, table.habits.options.decimal
    if unit and unit.casefold() not in PEOPLE and _plain(units.setdefault(owner, unit)) != _plain(unit):
        raise ValueError(f"{cell!r} is not in {units[owner]}, as the rest of its column is")
    mark = stated or mark_shown(digits)
    if mark is None:
        mark = _settled(cell, table, j) if BOTH_WAYS.fullmatch(digits) else "."
    if GROUPED[OTHER[mark]].fullmatch(digits):
        digits = digits.replace(OTHER[mark], "")
    if OTHER[mark] in digits or digits.count(mark) > 1:
        advice = f" with the decimal mark {mark!r}; set decimal" if stated else ""
        raise ValueError(f"{cell!r} is not a number{advice}")
    return float(digits.replace(",", "."))


def _plain(unit: str) -> str:
    return re.sub(r"[°º\s_]|deg(rees?)?", "", unit.casefold())


def _settled(cell: str, table: Table, j: int) -> str:
    """The decimal mark of a cell that reads both ways: its column's, or else the table's, or else the custom."""
    habits = table.habits
    shown = habits.marks.get(j) or set().union(*habits.marks.values())
    doubt = f'{cell!r} may have a decimal mark or a thousands separator; set decimal to "," or "."'
    if len(shown) > 1:
        raise ValueError(doubt)
    if shown:
        mark = next(iter(shown))
    elif "." in cell and (habits.ended or habits.options.delimiter == ","):
        mark = "."
    elif habits.ended and habits.options.delimiter == ";":
        mark = ","
    else:
        raise Unsettled(doubt)
    habits.assumed[j] = mark
    return mark


def decimal_mark(table: Table) -> str | None:
    """The decimal mark that a table of text was read with, unless its cells show none or both."""
    marks = set(table.habits.assumed.values()).union(*table.habits.marks.values())
    return table.habits.options.decimal or (marks.pop() if len(marks) == 1 else None)


def unit_of(table: Table, j: int) -> str:
    """The unit in a column's cells, under its title or in its title. It is complete once the column has been read."""
    return table.habits.units.get(j) or unit_in(table.header[j])


def celsius(table: Table, j: int, values: Array, unit: str | None, rows: Array, name: str = "") -> Array:
    """`unit` is "c", "f", or None to go by the column's own unit and refuse readings that look too hot."""
    stated = _plain(table.habits.units.get(name) or unit_of(table, j))
    if stated in ("f", "℉", "fahrenheit") or re.search(r"(°|deg_?|_)f$|fahrenheit", table.header[j].lower()):
        stated = "f"
    if (unit or stated) == "f":
        return np.asarray((values - 32) / 1.8)
    if unit is None and stated in ("k", "kelvin") and not (values < 150).any():
        return values - 273.15
    for i in np.flatnonzero(values > HOTTEST).tolist() if unit is None and stated not in ("c", "℃") else ():
        raise table.error(rows[i], j, f'{values[i]:g} looks like Fahrenheit; set temperature_unit to "F" or "C"')
    return values
