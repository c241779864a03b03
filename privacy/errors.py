"""The two ways in which a request fails."""

from __future__ import annotations

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """An argument or a file is wrong. The command line exits with 2."""


class InfeasibleError(ValueError):
    """The request is valid but cannot be met. The command line exits with 1."""


def unknown_name(what: str, name: object, choices: Iterable[str]) -> InputError:
    """An error that quotes the bad name, the nearest valid one and some of the rest."""
    valid = list(choices)
    near = difflib.get_close_matches(str(name), valid, n=1)
    hint = f" Did you mean {near[0]!r}?" if near else ""
    return InputError(f"unknown {what} {name!r}.{hint} Choices: {listing(valid, 12) or 'none'}")


def listing(names: Iterable[str], most: int = 6) -> str:
    """Comma-separated names, cut short when there are many."""
    items = list(names)
    rest = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(items[:most]) + rest
