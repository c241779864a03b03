"""Decode text files as people save them, and write files so that a crash never leaves half of one."""

from __future__ import annotations

import codecs
import json
import math
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from .checks import readable_file
from .errors import InputError

MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def marked_encoding(head: bytes) -> str | None:
    """The encoding that a byte-order mark or the zero bytes of UTF-16 give away."""
    for mark, name in MARKS:
        if head.startswith(mark):
            return name
    if head.count(0) > len(head) // 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return None


def read_text(path: str | Path, encoding: str | None = None) -> tuple[str, list[str]]:
    """A file's text with plain line ends, and a note if its code page had to be assumed."""
    raw = readable_file(path).read_bytes()
    name, notes = encoding or marked_encoding(raw[:400]), []
    try:
        text = raw.decode(name or "utf-8")
    except LookupError:
        raise InputError(f"{path}: unknown encoding {name!r}") from None
    except UnicodeDecodeError as error:
        if name:
            raise InputError(f"{path}: byte {error.start} is not valid {name}; set encoding") from None
        text = raw.decode("cp1252", errors="replace")
        notes.append(f"{path} is not UTF-8 and was read as Windows-1252; set encoding if names look wrong")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n"), notes


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Give a scratch path that takes the place of `path` only if the block finishes."""
    scratch = path.with_name(f".{path.name}.{os.getpid()}.part")
    try:
        yield scratch
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


def plain(value: Any) -> Any:
    """`value` in strict JSON's types. NaN and infinities become null."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def write_json(path: Path, value: Any, indent: int | None = 1) -> None:
    write_text(path, json.dumps(plain(value), indent=indent, allow_nan=False) + "\n")


def read_versioned(path: str | Path, kind: str, newest: int) -> dict[str, Any]:
    """A JSON file that dynveil stored, refused if it is of another kind or a later format."""
    try:
        found = json.loads(read_text(path)[0])
    except json.JSONDecodeError as error:
        raise InputError(f"{path}: is not a dynveil {kind} file ({error})") from None
    if not isinstance(found, dict) or found.get("format") != f"dynveil-{kind}":
        raise InputError(f"{path}: is not a dynveil {kind} file")
    if found.get("format_version") not in range(1, newest + 1):
        raise InputError(
            f"{path}: has format_version {found.get('format_version')!r}, and this dynveil reads up to "
            f"{newest}; upgrade dynveil"
        )
    return found
