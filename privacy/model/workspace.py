"""The variables of a .mat, .npz or .json file. Each is unpacked only when it is wanted, and nothing is unpickled."""

from __future__ import annotations

import io
import math
import struct
import zipfile
import zlib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from .. import checks
from ..errors import InputError
from ..files import parse_json, read_text

MOST_BYTES = 8 * checks.MAX_MODEL_ENTRIES + 4096  # of one variable, and of all structs together
DEEPEST_STRUCT = 4
MAT_HEADER, MAT_COMPRESSED = 128, 15
NOT_NUMBERS = ("char", "cell", "struct", "object", "function", "opaque", "unknown")


@dataclass(frozen=True, eq=False)
class Variable:
    """`scope` is the struct that holds it, or "" at the top level."""

    scope: str
    label: str
    shape: tuple[int, ...]
    numeric: bool
    load: Callable[[], Any]

    @property
    def name(self) -> str:
        return f"{self.scope}.{self.label}" if self.scope else self.label

    @property
    def key(self) -> str:
        return self.label.lower()

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @cached_property
    def value(self) -> Any:
        checks.within_limit(f"the number of entries in {self}", self.size, checks.MAX_MODEL_ENTRIES)
        try:
            return self.load()
        except InputError:
            raise
        except Exception as error:  # the parsers raise many types on damaged files
            raise InputError(f"{self.name} cannot be read ({error})") from error

    def __str__(self) -> str:
        return f"{self.name} ({' x '.join(f'{length:,}' for length in self.shape or (1,))})"


@dataclass
class Workspace:
    """`curated` files are written by hand for one model, so their entries are less likely to be strays."""

    variables: list[Variable] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    curated: bool = False

    def add(self, label: str, value: Any, scope: str = "") -> None:
        """Take in a value that is in memory already, and its fields if it is a struct."""
        value = _as_struct(value)
        if value is not None:
            self.variables.append(variable := Variable(scope, label.strip(), *_form(value), lambda: value))
        if isinstance(value, Mapping) and scope.count(".") < DEEPEST_STRUCT:
            for inner, item in value.items():
                self.add(inner, item, variable.name)


def read_workspace(file: Path) -> Workspace:
    readers = {".mat": _read_mat, ".npz": _read_npz, ".json": _read_json}
    if file.suffix.lower() not in readers:
        raise InputError(f"{file}: a model file must end in .mat, .npz or .json")
    try:
        return readers[file.suffix.lower()](file)
    except InputError:
        raise
    except Exception as error:  # the parsers raise many types on damaged files
        raise InputError(f"{file}: cannot be read as a {file.suffix} file ({error})") from error


def _as_struct(value: Any) -> Any:
    fields = getattr(getattr(value, "dtype", None), "names", None)
    if fields and value.size == 1 and type(value).__name__ != "MatlabOpaque":
        return {name: value[name].item() for name in fields}
    return value


def _form(value: Any) -> tuple[tuple[int, ...], bool]:
    """The shape, and whether it holds numbers."""
    if not hasattr(value, "dtype"):
        try:
            value = np.asarray(value, dtype=object if _has_text(value) else None)
        except ValueError:  # rows of different lengths
            return (len(value),), False
    return tuple(value.shape), value.dtype.kind in "biufc"


def _has_text(value: Any) -> bool:
    """NumPy would pad every entry of such a list to the longest text."""
    return any(map(_has_text, value)) if isinstance(value, list) else isinstance(value, str)


def _read_json(file: Path) -> Workspace:
    text, notes = read_text(file)
    content, found = parse_json(text, file), Workspace(notes=[f"{note}." for note in notes], curated=True)
    if not isinstance(content, dict):
        raise InputError(f"{file}: must hold an object with the keys A, B and C")
    for label, value in content.items():
        found.add(label, value)
    return found


def _read_npz(file: Path) -> Workspace:
    found = Workspace()
    with zipfile.ZipFile(file) as archive:
        for member in (item for item in archive.infolist() if item.filename.endswith(".npy")):
            with archive.open(member) as stream:
                first = np.lib.format.read_magic(stream) == (1, 0)
                header = np.lib.format.read_array_header_1_0 if first else np.lib.format.read_array_header_2_0
                shape, _, dtype = header(stream)
            load = partial(_npz_value, file, member.filename, math.prod(shape) * dtype.itemsize, dtype.hasobject)
            found.variables.append(Variable("", member.filename[:-4].strip(), shape, dtype.kind in "biufc", load))
    return found


def _npz_value(file: Path, member: str, size: int, pickled: bool) -> Any:
    if pickled:
        raise InputError(
            f"{member[:-4]} is a pickled object, which is never loaded; save it as a plain numeric or text array "
            "(for a sparse matrix, with .toarray())"
        )
    checks.within_limit(f"the unpacked size of {member[:-4]} in bytes", size, MOST_BYTES)
    with np.load(file, allow_pickle=False) as arrays:
        return arrays[member]


def _read_mat(file: Path) -> Workspace:
    from scipy.io import loadmat, matlab

    found, budget = Workspace(), MOST_BYTES
    with file.open("rb") as stream:
        version = matlab.matfile_version(stream)[0]
        if version == 2:
            raise InputError(f"{file}: is a MATLAB 7.3 file; save it again with save(..., '-v7')")
        if version == 0:  # version 4 has neither compression nor structs
            for label, value in loadmat(stream).items():
                found.add(label, value)
            return found
        for label, piece, shape, kind in _mat_pieces(stream):
            variable = Variable("", label, shape, kind not in NOT_NUMBERS, partial(_mat_value, label, piece))
            if kind != "struct" or variable.size != 1:
                found.variables.append(variable)
            elif (size := _unpacked_size(piece, budget)) <= budget:
                found.add(label, variable.value)
                budget -= size
            else:
                found.notes.append(f"The struct {label} was not read: it passes the limit of {budget:,} bytes.")
    return found


def _mat_pieces(stream: Any) -> Iterator[tuple[str, io.BytesIO, tuple[int, ...], str]]:
    """Each variable's name, a file of its own that is still packed, its shape and its class."""
    from scipy.io import whosmat

    stream.seek(0)
    header = stream.read(MAT_HEADER)
    while tag := stream.read(8):
        length = min(_tag(header + tag)[1], checks.MAX_FILE_BYTES)
        piece = io.BytesIO(header + tag + stream.read(length))
        try:
            label, shape, kind = whosmat(piece)[0]
        except TypeError:  # whosmat cannot describe MATLAB objects
            label, shape, kind = "a MATLAB object", (1, 1), "opaque"
        if not label.startswith("__"):
            yield label, piece, tuple(int(length) for length in shape), kind


def _tag(opening: bytes) -> tuple[int, ...]:
    """The type and length of the variable that follows a header, whose last two bytes give the byte order."""
    order = "<" if opening[MAT_HEADER - 2 : MAT_HEADER] == b"IM" else ">"
    return struct.unpack_from(f"{order}II", opening, MAT_HEADER)


def _mat_value(label: str, piece: io.BytesIO) -> Any:
    from scipy.io import loadmat

    if _unpacked_size(piece, MOST_BYTES) > MOST_BYTES:
        raise InputError(f"{label} unpacks to over the limit of {MOST_BYTES:,} bytes")
    return loadmat(piece)[label]


def _unpacked_size(piece: io.BytesIO, enough: int) -> int:
    """Counted by unpacking, since a stated size may be wrong, but only until it passes `enough`."""
    raw = piece.getbuffer()
    if _tag(bytes(raw[: MAT_HEADER + 8]))[0] != MAT_COMPRESSED:
        return len(raw)
    unpacker, size, chunk = zlib.decompressobj(), 0, 1 << 14  # deflate packs at most about 1,000 to 1
    for first in range(MAT_HEADER + 8, len(raw), chunk):
        size += len(unpacker.decompress(raw[first : first + chunk]))
        if size > enough:
            break
    return size
