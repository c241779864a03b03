"""Numbers with either decimal mark, and temperatures in either unit."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Sequence

import numpy as np

from ...privacy.checks import Array
from .cells import Table

MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "--", "?"}
GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+([.,]\d*)?") for mark in ".,"}
PLAIN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
HOTTEST = 50.0  # degrees Celsius; a room or outdoor reading above this is taken for Fahrenheit


def decimal_mark(cells: Iterable[str], delimiter: str) -> str | None:
    """The mark that the cells show, or None if they could be read both ways, as 1,234 can."""
    commas = dots = False
    for cell in cells:
        if "," in cell:
            if "." in cell:
                return "," if cell.rfind(",") > cell.rfind(".") else "."
            if not GROUPED[","].fullmatch(cell):
                return ","
            commas = True
        elif "." in cell and not GROUPED["."].fullmatch(cell):
            dots = True
    return "." if dots or not commas else "," if delimiter == ";" else None


def number(cell: str, decimal: str | None) -> float:
    """NaN for a missing value. Raises ValueError, with the reason, for anything else that is no number."""
    text = re.sub(r"(?<=\d)[\s'\u2019](?=\d{3}\b)", "", cell.replace("\u2212", "-").lstrip("'"))
    if text.casefold() in MISSING:
        return math.nan
    if decimal is None and "," in text:
        raise ValueError(f'{cell!r} may have a decimal or a thousands comma; set decimal to "," or "."')
    group = "." if decimal == "," else ","
    if group in text and GROUPED[group].fullmatch(text):
        text = text.replace(group, "")
    if group in text or not PLAIN.fullmatch(text.replace(",", ".")):
        hint = f" with the decimal mark {decimal!r}; set decimal" if group in text else ""
        raise ValueError(f"{cell!r} is not a number{hint}")
    value = float(text.replace(",", "."))
    if math.isinf(value):
        raise ValueError(f"{cell!r} is too large")
    return value


def numbers(table: Table, columns: Sequence[int], decimal: str | None) -> Array:
    """The columns as floats, with NaN for missing values."""
    distinct = dict.fromkeys(row[j] for row in table.rows for j in columns)
    decimal, values = decimal or decimal_mark(distinct, table.delimiter), {}
    for cell in distinct:
        try:
            values[cell] = number(cell, decimal)
        except ValueError as problem:
            i, j = next((i, j) for i, row in enumerate(table.rows) for j in columns if row[j] == cell)
            raise table.error(i, j, str(problem)) from None
    return np.array([[values[row[j]] for j in columns] for row in table.rows])


def celsius(table: Table, j: int, values: Array, unit: str | None) -> Array:
    """`unit` is "c", "f", or None to go by the column's title and refuse readings that look too hot."""
    if unit == "f" or (unit is None and re.search(r"(°|deg_?|[(\[_])f[)\]]?$|fahrenheit", table.header[j].lower())):
        return np.asarray((values - 32) / 1.8)
    for i in np.flatnonzero(values > HOTTEST).tolist() if unit is None else ():
        raise table.error(i, j, f'{values[i]:g} looks like Fahrenheit; set temperature_unit to "F" or "C"')
    return values
