"""The columns of a measured log, and the words by which a user names them.

A column's `name` is its title. In a long table it is `title@room`, and where several files share titles it is
`file:title`, with the file's name less its ending. `resolve` takes any of these words, in any letter case:

| Word | Columns |
| --- | --- |
| `co2@508`, `df_co2:e22-508-1` | the one with that name |
| `co2` | that title, in every room and file |
| `df_co2`, `508` | all of that file, or of that room |
| `people_*`, `*508*` | those whose name or title matches |
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase

from ...privacy.errors import unknown_name
from .words import key


@dataclass(frozen=True)
class Column:
    """`room` is empty for a wide table, and `file` for a source that is no file. `role` is "count" for whole
    numbers, "measurement", "total", "in doubt" or "empty"."""

    name: str
    title: str
    room: str = ""
    file: str = ""
    unit: str = ""
    role: str = "measurement"


def full_name(title: str, room: str = "", file: str = "") -> str:
    return f"{file}{':' * bool(file)}{title}{'@' * bool(room)}{room}"


def resolve(words: str | Iterable[str], columns: Sequence[Column], what: str = "column") -> list[int]:
    """The positions of the columns that the words name, each once. A word that names none is an `InputError`."""
    found: list[int] = []
    for word in [words] if isinstance(words, str) else map(str, words):
        whole = matching(word, columns)
        found += whole
        for part in () if whole else word.split(","):
            if not (own := matching(part.strip(), columns)):
                raise unknown_name(what, part.strip(), (column.name for column in columns))
            found += own
    return list(dict.fromkeys(found))


def matching(word: str, columns: Sequence[Column]) -> list[int]:
    """The columns that one word names, by the first kind of match that finds any."""
    spellings = [
        (
            c.name,
            full_name(c.title, c.room, c.file),
            full_name(c.title, c.room),
            full_name(c.title, "", c.file),
            c.title,
        )
        for c in columns
    ]
    plain, pattern = key(word), key(word).replace("[", "[[]")
    tests = (
        lambda column, names: word == names[0],
        lambda column, names: word in names,
        lambda column, names: plain in map(key, names),
        lambda column, names: bool(plain) and plain in (key(column.file), key(column.room)),
        lambda column, names: any(fnmatchcase(key(name), pattern) for name in names),
    )
    for test in tests:
        if found := [j for j, pair in enumerate(zip(columns, spellings)) if test(*pair)]:
            return found
    return []
