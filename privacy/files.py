"""Decode text files as people save them, and write files so that a crash never leaves half of one."""

from __future__ import annotations

import codecs
import json
import logging
import math
import os
import re
import tempfile
import tomllib
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from .checks import readable_file
from .codepages import code_page
from .errors import InputError

MAX_DEPTH = 64
DEEP_KEY = re.compile(rf"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){{{MAX_DEPTH}}}""")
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


def find_encoding(raw: bytes, encoding: str | None, source: object) -> tuple[str, bool]:
    """The codec that decodes `raw`, and whether it is a guess."""
    name = encoding or marked_encoding(raw[:400])
    try:
        if name or not raw.isascii():
            raw.decode(name or "utf-8")
    except LookupError:
        raise InputError(f"{source}: unknown encoding {name!r}") from None
    except UnicodeError as error:
        start = getattr(error, "start", 0)
        if name:
            raise InputError(f"{source}: byte {start} is not valid {name}; set encoding") from None
        return code_page(raw, source), True
    return name or "utf-8", False


def guessed_encoding(source: object, name: str, remedy: str = "set encoding") -> str:
    """The note that goes with a guess."""
    shown = re.sub(r"^cp(?=125)", "Windows-", name)
    return f"{source} is not UTF-8 and was read as {shown}; {remedy} if names look wrong"


def read_text(path: str | Path, encoding: str | None = None) -> tuple[str, list[str]]:
    """A file's text with plain line ends, and a note if its code page had to be guessed."""
    raw = readable_file(path).read_bytes()
    name, guessed = find_encoding(raw, encoding, path)
    text = raw.decode(name, errors="replace").lstrip("\ufeff").rstrip("\x1a")
    notes = [guessed_encoding(path, name, "save it as UTF-8")] if guessed else []
    return text.replace("\r\n", "\n").replace("\r", "\n"), notes


def parse_json(text: str, source: object) -> Any:
    """JSON's value. Bad syntax and nesting beyond `MAX_DEPTH` are an `InputError`."""
    return _parsed(json.loads, "JSON", text, source)


def parse_toml(text: str, source: object) -> dict[str, Any]:
    """TOML's table. Bad syntax and nesting beyond `MAX_DEPTH` are an `InputError`."""
    if DEEP_KEY.search(text):  # tomllib takes time and memory that grow with the square of a dotted key's length
        raise InputError(f"{source}: is nested more than {MAX_DEPTH} deep")
    return dict(_parsed(tomllib.loads, "TOML", text, source))


def _parsed(parse: Callable[[str], Any], kind: str, text: str, source: object) -> Any:
    too_deep = InputError(f"{source}: is nested more than {MAX_DEPTH} deep")
    try:
        value = parse(text)
    except RecursionError:
        raise too_deep from None
    except ValueError as error:
        raise InputError(f"{source}: is not valid {kind}: {error}") from None
    level = [value] if isinstance(value, dict | list) else []
    for _ in range(MAX_DEPTH):
        members = (one.values() if isinstance(one, dict) else one for one in level)
        level = [item for items in members for item in items if type(item) in (dict, list)]
    if level:
        raise too_deep
    return value


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Give a scratch path that takes the place of `path` only if the block finishes.

    The content reaches the disk before the name does, so a power cut leaves the old file or the new one.
    """
    scratch = path.with_name(f".{path.name}.{os.getpid()}.part")
    try:
        yield scratch
        _flush(scratch, os.O_RDWR)
        scratch.replace(path)
        with suppress(OSError):  # Windows and some network drives cannot flush a folder
            _flush(path.parent, os.O_RDONLY)
    finally:
        scratch.unlink(missing_ok=True)


@contextmanager
def replacing_files(folder: Path, names: Sequence[str]) -> Iterator[Path]:
    """Give a scratch folder whose files take the place of those `names` in `folder` only if the block finishes.

    A name that gets no new file loses its old one. The first name goes first and comes last, so while it is there,
    the others belong to it. Anything else in the folder is left alone.
    """
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".", suffix=".part", dir=folder) as made:
        yield (scratch := Path(made))
        (folder / names[0]).unlink(missing_ok=True)
        for name in reversed(names):
            if (scratch / name).exists():
                (scratch / name).replace(folder / name)
            else:
                (folder / name).unlink(missing_ok=True)


def _flush(path: Path, mode: int) -> None:
    descriptor = os.open(path, mode)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


def beside_locked(path: Path) -> Path:
    """Where to write a table whose own file is locked, as it is on Windows while a spreadsheet has it open."""
    other = path.with_stem(f"{path.stem}-new")
    logging.getLogger("dynveil").warning(f"{path} is locked by another program, so the table is in {other.name}.")
    return other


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
    found = parse_json(read_text(path)[0], f"{path}: is not a dynveil {kind} file")
    if not isinstance(found, dict) or found.get("format") != f"dynveil-{kind}":
        raise InputError(f"{path}: is not a dynveil {kind} file")
    if found.get("format_version") not in range(1, newest + 1):
        raise InputError(
            f"{path}: has format_version {found.get('format_version')!r}, and this dynveil reads up to "
            f"{newest}; upgrade dynveil"
        )
    return found
