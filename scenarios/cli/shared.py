"""What several commands need: settings from flags, printing, and progress."""

from __future__ import annotations

import json
import shutil
import sys
import textwrap
import time
import tomllib
from argparse import Namespace
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TextIO

from ...privacy import InputError
from ...privacy.files import plain

QUIET_SECONDS = 5.0


def value_of(text: str) -> Any:
    """A TOML value, or else the text itself, so that names need no quotes."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text.strip()


def pair(flag: str, text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not equals or not name.strip():
        raise InputError(f"{flag} {text!r} must have the form KEY=VALUE")
    return name.strip(), value


def settings_of(args: Namespace) -> dict[str, Any]:
    flags = {"seed": "seed", "steps": "steps", "occupancy": "occupancy.file", "column": "occupancy.column"}
    flags |= {"method": "design.method", "design": "design.file", "sanitizer": "sanitizer.method"}
    found = {key: getattr(args, flag) for flag, key in flags.items() if getattr(args, flag, None) is not None}
    return found | {name: value_of(value) for name, value in (pair("--set", text) for text in args.set)}


def say(lines: Iterable[str], file: TextIO | None = None) -> None:
    """Print, wrapping sentences to the terminal. Table rows, which have runs of spaces, are left whole."""
    file = file or sys.stdout
    width = min(shutil.get_terminal_size().columns, 110) if file.isatty() else 0
    for line in lines:
        if width and "  " not in line.strip():
            indent = "    " if line.startswith(" ") else ""
            line = textwrap.fill(line, width, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False)
        encoding = file.encoding or "utf-8"
        print(line.encode(encoding, "backslashreplace").decode(encoding), file=file)


def say_json(value: Any) -> None:
    print(json.dumps(plain(value), indent=1, allow_nan=False))


@contextmanager
def progress(label: str) -> Iterator[Callable[..., None]]:
    """A bar on a terminal. Elsewhere, a line every few seconds."""
    if not sys.stderr.isatty():
        began = last = time.monotonic()

        def note(done: int, total: int, *rest: Any) -> None:
            nonlocal last
            if time.monotonic() - last > QUIET_SECONDS:
                last = time.monotonic()
                left = (last - began) * (total - done) / max(1, done)
                print(f"{label}: {done:,} of {total:,}, about {left:,.0f} s left", file=sys.stderr, flush=True)

        yield note
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(label, total=None)
        yield lambda done, total, *rest: bar.update(task, completed=done, total=total)


def new_file(path: str, force: bool) -> Path:
    if Path(path).is_dir():
        raise InputError(f"{path}: is a folder; --out needs a file name")
    if Path(path).exists() and not force:
        raise InputError(f"{path}: already exists; choose another name, or pass --force")
    return Path(path)
