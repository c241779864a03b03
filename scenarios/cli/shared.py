"""What several commands need: settings from flags, printing, and progress."""

from __future__ import annotations

import json
import shutil
import sys
import textwrap
import threading
import time
import tomllib
from argparse import Namespace
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TextIO

from ...privacy import InputError
from ...privacy.files import plain

QUIET_SECONDS, SILENT_SECONDS = 5.0, 20.0  # between two lines of progress, at least and at most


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


class _Lines:
    """Progress as a line every few seconds. A count that starts again is a new stage, with a pace of its own."""

    def __init__(self, label: str) -> None:
        self.label = label
        self.done = self.total = 0
        self.began = self.staged = self.counted = self.said = time.monotonic()

    def note(self, done: int, total: int, *rest: Any) -> None:
        """Take a new count."""
        if done < self.done:
            self.staged = self.counted
        self.done, self.total, self.counted = done, total, time.monotonic()
        self.say(after=QUIET_SECONDS)

    def say(self, after: float) -> None:
        """Print a line, if the last was so many seconds ago."""
        now = time.monotonic()
        if now - self.said <= after:
            return
        self.said, text = now, f"still at work, after {now - self.began:,.0f} s"
        if 0 < self.done < self.total:
            left = (self.counted - self.staged) * (self.total - self.done) / self.done
            text = f"{self.done:,} of {self.total:,}, about {left:,.0f} s left"
        print(f"{self.label}: {text}", file=sys.stderr, flush=True)

    def keep_talking(self, ended: threading.Event) -> None:
        """Through a long step that counts nothing, such as reading a large table."""
        while not ended.wait(SILENT_SECONDS / 4):
            self.say(after=SILENT_SECONDS)


@contextmanager
def progress(label: str) -> Iterator[Callable[..., None]]:
    """A bar on a terminal. Elsewhere, a line every few seconds."""
    if not sys.stderr.isatty():
        lines, ended = _Lines(label), threading.Event()
        threading.Thread(target=lines.keep_talking, args=(ended,), daemon=True).start()
        try:
            yield lines.note
        finally:
            ended.set()
        return
    from rich.console import Console
    from rich.progress import Progress

    # Some stages of the work are slower than others, so the time left goes by the pace of the last ten minutes.
    with Progress(
        console=Console(stderr=True), transient=True, redirect_stdout=False, speed_estimate_period=600
    ) as bar:
        task = bar.add_task(label, total=None)
        yield lambda done, total, *rest: bar.update(task, completed=done, total=total)


def new_file(path: str, force: bool) -> Path:
    if Path(path).is_dir():
        raise InputError(f"{path}: is a folder; --out needs a file name")
    if Path(path).exists() and not force:
        raise InputError(f"{path}: already exists; choose another name, or pass --force")
    return Path(path)
