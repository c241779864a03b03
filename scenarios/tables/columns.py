"""The columns of a measured log, and the words by which a user names them.

A column's `name` is its title. In a long table it is `title@room`, and where several files share titles it is
`file:title`, with the file's name less its ending. `resolve` takes any of these words, in any letter case:

| Word | Columns |
| --- | --- |
| `co2@508`, `df_co2:e22-508-1` | the one with that name |
| `co2` | that title, in every room and file; failing all else, that title less its unit |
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
    numbers, "measurement", "total", "in doubt", "empty" or "category". A category's `unit` is its words with a bar
    between them, in the order of their codes."""

    name: str
    title: str
    room: str = ""
    file: str = ""
    unit: str = ""
    role: str = "measurement"


def full_name(title: str, room: str = "", file: str = "") -> str:
    """A column's name, with the parts that it has."""
    name = f"{title}@{room}" if room else title
    return f"{file}:{name}" if file else name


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
        [c.name, *(full_name(c.title, room, file) for room in (c.room, "") for file in (c.file, ""))] for c in columns
    ]
    plain, pattern = key(word), key(word).replace("[", "[[]")
    tests = (
        lambda column, names: word == names[0],
        lambda column, names: word in names,
        lambda column, names: plain in map(key, names),
        lambda column, names: bool(plain) and plain in (key(column.file), key(column.room)),
        lambda column, names: any(fnmatchcase(key(name), pattern) for name in names),
        lambda column, names: plain == key(column.title.partition(" (")[0]),
    )
    for test in tests:
        if found := [j for j, pair in enumerate(zip(columns, spellings)) if test(*pair)]:
            return found
    return []
