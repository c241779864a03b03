"""One SQLite file of checksummed items, in a folder that only its owner can read and only one process can write."""

from __future__ import annotations

import hashlib
import io
import sqlite3
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...privacy import InfeasibleError, InputError
from ...privacy.checks import Array
from ...privacy.files import replacing, write_text
from ...privacy.learn.memory import Arrays

FORMAT_VERSION = 1
APPLICATION = 0x64796E76  # "dynv"
FILE, LOCK, NOTICE = "state.sqlite", "lock", "PRIVATE.txt"
WARNING = (
    "This folder holds raw readings and counts. Do not hand it over, edit it, or put an older copy in its place.\n"
)
KEYS = {"ledger": "name", "memory": "plan, name", "rows": "plan, time", "recent": "plan, time", "answers": "plan, name"}
WAIT_SECONDS = 30.0  # for a reader, or a writer, to finish
CHECKED_BYTES = 1 << 26  # a larger file is checked only where it is read
EVER = 1 << 62
FAULTS_OF_THE_DISK = ("SQLITE_FULL", "SQLITE_IOERR", "SQLITE_CANTOPEN", "SQLITE_READONLY", "SQLITE_BUSY", "SQLITE_PERM")


class Item(NamedTuple):
    """A record of any table. `time` is in milliseconds."""

    plan: str
    time: int
    name: str
    data: bytes

    @property
    def checksum(self) -> bytes:
        """Of all its fields."""
        return hashlib.sha256(f"{self.plan}\n{self.time}\n{self.name}\n".encode() + self.data).digest()[:16]


class Database:
    """It uses SQLite's rollback journal, so that whatever was committed is in the one file."""

    def __init__(self, folder: Path, connection: sqlite3.Connection) -> None:
        self.folder, self._connection = folder, connection

    def items(self, table: str, plan: str, first: int = -EVER, end: int = EVER) -> list[Item]:
        """Those of one plan from the time `first` up to `end`, in order."""
        query = f"SELECT * FROM {table} WHERE plan = ? AND time >= ? AND time < ? ORDER BY time, rowid"
        with _explained(self.folder):
            found = self._connection.execute(query, (plan, first, end)).fetchall()
        if any(not isinstance(row[3], bytes) or Item(*row[:4]).checksum != row[4] for row in found):
            raise damaged(self.folder, f"a checksum is wrong in its {table}")
        return [Item(*row[:4]) for row in found]

    def put(self, table: str, items: Iterable[Item], *, replace: bool = False) -> None:
        """Only within `writing`."""
        query = f"INSERT {'OR REPLACE' if replace else ''} INTO {table} VALUES (?, ?, ?, ?, ?)"
        self._connection.executemany(query, ((*item, item.checksum) for item in items))

    def forget(self, table: str, plan: str, before: int = EVER) -> None:
        """Only within `writing`."""
        self._connection.execute(f"DELETE FROM {table} WHERE plan = ? AND time < ?", (plan, before))

    @contextmanager
    def writing(self) -> Iterator[None]:
        """All of the block's changes reach the disk before it ends, or none do."""
        with _explained(self.folder), self._connection:
            self._connection.execute("BEGIN IMMEDIATE")
            yield


@contextmanager
def opened(folder: Path, *, write: bool) -> Iterator[Database]:
    """To `write`, the folder is made if need be, and locked until the block ends or the process dies."""
    file = folder / FILE
    with ExitStack() as stack:
        if write:
            _make_private(folder)
            stack.enter_context(_locked(folder))
        if not file.exists() and (folder / NOTICE).exists():
            raise damaged(folder, "it is missing")
        if not file.exists() and not write:
            raise InputError(f"{folder}: is no state of dynveil; give the folder that was passed to --state")
        with _explained(folder):
            if not file.exists():
                _create(file)
            connection = stack.enter_context(closing(_connect(file, WAIT_SECONDS)))
            _require_sound(folder, connection)
            connection.execute("PRAGMA synchronous = EXTRA")
            connection.execute("PRAGMA secure_delete = ON")
        if write:
            file.chmod(0o600)
        if write and not (folder / NOTICE).exists():
            write_text(folder / NOTICE, WARNING)
        yield Database(folder, connection)


def damaged(folder: Path, why: object) -> InputError:
    """The error for a state that cannot be trusted."""
    remedy = "Nothing more was sent. Start a new state in another folder, and give it only times that never went out"
    return InputError(f"{folder / FILE}: is damaged ({why}). {remedy}")


def packed(arrays: Mapping[str, Array]) -> bytes:
    """Named arrays, in NumPy's npz format."""
    buffer = io.BytesIO()
    np.savez(buffer, allow_pickle=False, **arrays)
    return buffer.getvalue()


def unpacked(data: bytes) -> Arrays:
    """The reverse of `packed`."""
    with np.load(io.BytesIO(data), allow_pickle=False) as arrays:
        return dict(arrays)


def _connect(file: Path, timeout: float) -> sqlite3.Connection:
    return sqlite3.connect(file, timeout=timeout, isolation_level=None)


def _make_private(folder: Path) -> None:
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: is a file, and a state needs a folder")
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    names = {path.name for path in folder.iterdir()} - {"lost+found"}
    if names and not names & {FILE, LOCK, NOTICE}:
        raise InputError(f"{folder}: holds other files. A state holds raw data, so give it a folder of its own")
    folder.chmod(0o700)


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """SQLite's own lock on an empty file. It works on every platform, and the system lifts it when a process dies."""
    with ExitStack() as stack:
        with _explained(folder):
            lock = stack.enter_context(closing(_connect(folder / LOCK, 0)))
            try:
                lock.execute("PRAGMA journal_mode = MEMORY")
                lock.execute("BEGIN EXCLUSIVE")
            except sqlite3.DatabaseError as error:
                if error.sqlite_errorname == "SQLITE_BUSY":
                    raise InfeasibleError(f"{folder}: is in use by another dynveil; let that end first") from None
                if error.sqlite_errorname == "SQLITE_NOTADB":
                    raise InputError(f"{folder / LOCK}: is damaged. It holds nothing, so delete it") from None
                raise
        yield


def _create(file: Path) -> None:
    """It takes its name only when it is whole, so an empty file is always damage."""
    with replacing(file) as scratch, closing(_connect(scratch, 0)) as connection:
        columns = "plan TEXT NOT NULL, time INTEGER NOT NULL, name TEXT NOT NULL, data BLOB NOT NULL, checksum BLOB"
        connection.execute("PRAGMA journal_mode = MEMORY")
        connection.execute("BEGIN")
        connection.execute(f"PRAGMA application_id = {APPLICATION}")
        connection.execute(f"PRAGMA user_version = {FORMAT_VERSION}")
        for table, key in KEYS.items():
            connection.execute(f"CREATE TABLE {table} ({columns}, PRIMARY KEY ({key}))")
        Database(file.parent, connection).put("ledger", [Item("", 0, "ledger", b"{}")])
        connection.execute("COMMIT")


def _require_sound(folder: Path, connection: sqlite3.Connection) -> None:
    if connection.execute("PRAGMA application_id").fetchone()[0] != APPLICATION:
        raise damaged(folder, "it is empty, or no state of dynveil")
    if (version := connection.execute("PRAGMA user_version").fetchone()[0]) != FORMAT_VERSION:
        raise InputError(
            f"{folder / FILE}: has format version {version}, and this dynveil reads {FORMAT_VERSION}; upgrade dynveil"
        )
    is_small = (folder / FILE).stat().st_size <= CHECKED_BYTES
    if is_small and connection.execute("PRAGMA quick_check(1)").fetchone()[0] != "ok":
        raise damaged(folder, "SQLite's own check fails")


@contextmanager
def _explained(folder: Path) -> Iterator[None]:
    try:
        yield
    except sqlite3.Error as error:
        if getattr(error, "sqlite_errorname", "").startswith(FAULTS_OF_THE_DISK):
            kept = "What went out before is safe, and nothing goes out unrecorded. Make room or mend it, and run again"
            raise InfeasibleError(f"{folder / FILE}: cannot be written or read ({error}). {kept}") from None
        raise damaged(folder, error) from None
    except UnicodeDecodeError:
        raise damaged(folder, "it holds text that cannot be read") from None
