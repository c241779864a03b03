"""The arguments of the commands that start from a table."""

from __future__ import annotations

from argparse import ArgumentParser
from collections.abc import Callable


def add_data_commands(
    command: Callable[[str, str], ArgumentParser], with_model: Callable[[ArgumentParser], ArgumentParser]
) -> None:
    """`command(name, summary)` adds a command, and `with_model` gives one the arguments that read a model."""
    release = with_model(command("release", "apply an output-only design to recorded signals"))
    release.add_argument("data", metavar="DATA", help="a .csv or .xlsx file, or - to stream standard input")
    release.add_argument("--design", required=True, metavar="FILE")
    release.add_argument("--out", metavar="FILE", help="default: standard output")
    release.add_argument("--force", action="store_true", help="overwrite that file")
    release.add_argument("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark, where unclear")
    release.add_argument("--encoding")
    release.add_argument("--sheet")
    release.add_argument("--temperature-unit", type=str.lower, choices=("c", "f"), help="of a building's signals")
