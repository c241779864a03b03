"""Measured logs on one regular grid of steps.

    log = read_log(["df_co2.csv", "df_occ.csv"], dt=900, options=ReadOptions(timezone="Europe/Copenhagen"))
    private = log.values[:, log.find(["df_occ"])]

A source is a path, "-" for standard input, or a DataFrame. Tables may be wide or long (with a column for the room, the
quantity or both), and there may be one file per quantity, per room or per period. A step's value is the mean of its
readings, weighted by time where they are uneven. Nothing is interpolated: gaps and missing values are NaN.

`columns.py` has the columns' names and the words that choose them, `stream.py` reads the same steps from a pipe, and
`cli/data_arguments.py` has the flags for `ReadOptions`.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ...privacy import InputError, checks
from ...privacy.checks import Array
from ...privacy.clock import DAY
from ...privacy.errors import listing
from ..spec.occupancy import ReadOptions
from .columns import Column, full_name, resolve
from .grid import Steps, duration, resampled
from .numbers import numbers, unit_of
from .pace import NEAR
from .roles import VALUES
from .sources import Source, is_path, read_table
from .survey import Group, Survey, read_line, survey
from .timeline import require_one_clock, require_short_gaps
from .words import key
from .zones import offsets_at, zone_named


@dataclass(frozen=True)
class Log:
    """`values` has a row per step of `dt` seconds, with no step left out, and a column for each of `columns`.

    `seconds` is each step's start, since 1970 in UTC if the log is `zoned`, and `offset` leads from there to local
    time. A log that is not `dated` has no year, and so no weekdays. `row_step` is the time between the source's
    rows, if they are even. The first note is the line that says how the log was read.
    """

    columns: tuple[Column, ...]
    values: Array
    dt: float
    seconds: Array
    offset: Array
    dated: bool
    zoned: bool
    time_title: str
    notes: list[str]
    row_step: float | None = None
    changes_only: bool = False

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(column.name for column in self.columns)

    @property
    def clock(self) -> Array:
        """The local time of day, in seconds."""
        return np.asarray((self.seconds + self.offset) % DAY)

    @property
    def day(self) -> Array:
        """The local day's number since 1970."""
        return np.asarray((self.seconds + self.offset) // DAY, dtype=int)

    @property
    def weekday(self) -> Array | None:
        """Monday is 0."""
        return (self.day + 3) % 7 if self.dated else None

    def find(self, words: str | Iterable[str], what: str = "column") -> list[int]:
        """The positions of the columns that the user's words name."""
        return resolve(words, self.columns, what)

    def stamps(self) -> list[str]:
        """Each step's local time in ISO form, with its offset if known. Without dates it is hours:minutes:seconds."""
        local = np.round((self.seconds + self.offset) * 1000).astype(np.int64)
        fine = self.dt % 1 != 0
        if not self.dated:
            parts = zip((local // 3_600_000).tolist(), (local // 60_000 % 60).tolist(), (local % 60_000).tolist())
            return [f"{h:02}:{m:02}:{ms / 1000:{'06.3f' if fine else '02.0f'}}" for h, m, ms in parts]
        texts = np.datetime_as_string(local.astype("M8[ms]"), unit="ms" if fine else "s").tolist()
        tails = {
            s: f"{'-' if s < 0 else '+'}{abs(s) // 3600:02.0f}:{abs(s) // 60 % 60:02.0f}" for s in set(self.offset)
        }
        return [text.replace("T", " ") + tails[s] * self.zoned for text, s in zip(texts, self.offset)]

    def to_frame(self) -> Any:
        """A DataFrame, indexed by UTC if the offsets are known, or else by local or elapsed time."""
        import pandas as pd

        micro = np.round(self.seconds * 1e6).astype(np.int64)
        index = pd.to_datetime(micro, unit="us", utc=self.zoned) if self.dated else pd.to_timedelta(micro, unit="us")
        return pd.DataFrame(self.values, index=index.rename(self.time_title), columns=list(self.names))


@dataclass(frozen=True)
class _Series:
    """Where a column's readings are."""

    column: Column
    survey: Survey
    group: Group
    j: int


def read_log(
    sources: Source | Sequence[Source],
    columns: Iterable[str] | None = None,
    dt: float | None = None,
    options: ReadOptions | None = None,
) -> Log:
    """Read the columns that the words in `columns` name, or else every column of readings that is not empty.

    `dt` defaults to the rows' own step, and to the longest if the files differ. A word whose columns are all empty
    is refused, and other empty columns are left out with a note.
    """
    options, dt = options or ReadOptions(), dt if dt is None else checks.number("dt", dt, above=0)
    given = list(sources) if isinstance(sources, list | tuple) else [sources]
    words = None if columns is None else [columns] if isinstance(columns, str) else list(map(str, columns))
    if not given:
        raise InputError("no log was given")
    surveys = [_surveyed(source, words or (), dt, options) for source in given]
    require_one_clock(surveys)
    notes: list[str] = []
    series = _chosen(_named(surveys, _file_names(given), notes), words, notes)
    return _on_grid(series, dt, options, notes)


def _surveyed(source: Source, words: Sequence[str], dt: float | None, options: ReadOptions) -> Survey:
    table, asked = read_table(source, options), set(map(key, words))
    wanted = [j for j, title in enumerate(table.header) if key(title) in asked and table.kind(j) == "number"]
    found = survey(table, options, dt, wanted)
    if not found.times.columns:
        if dt is None:
            raise InputError(f"{table.source}: has no time column; set time_column, or dt if the rows are steps")
        table.note(f"has no time column, so its rows were taken as {duration(dt)} apart from midnight.")
        groups = [replace(group, seconds=group.seconds * dt) for group in found.groups]
        return replace(found, groups=groups, pace=replace(found.pace, step=dt))
    return found


def _file_names(sources: Sequence[Source]) -> list[str]:
    """Each file's name without its ending, and with its folder if that is needed to tell them apart."""
    paths = [Path(source).absolute() if is_path(source) and str(source) != "-" else None for source in sources]
    for spell in (lambda path: path.stem, lambda path: f"{path.parent.name}/{path.stem}", str):
        names = [spell(path) if path else f"table{k + 1}" * (len(paths) > 1) for k, path in enumerate(paths)]
        if len(set(names)) == len(names):
            return names
    raise InputError(f"{Counter(names).most_common(1)[0][0]}: is given twice")


def _named(surveys: Sequence[Survey], files: Sequence[str], notes: list[str]) -> list[list[_Series]]:
    """Every column of readings, as its parts. It has several if files continue one another."""
    alike: dict[str, list[_Series]] = {}
    apart: list[_Series] = []
    for found, file in zip(surveys, files):
        table = found.table
        held = [
            j for j, role in enumerate(found.roles) if role.name in VALUES or (role.name == "empty" and table.header[j])
        ]
        for group in found.groups:
            for j in held:
                title = f"{group.quantity} {table.title(j) * (len(held) > 1)}".strip() or table.title(j)
                name = full_name(title, group.room)
                column = Column(name, title, group.room, file, unit_of(table, j), found.roles[j].name)
                if any(one.survey is found for one in alike.setdefault(name, [])):
                    raise InputError(f"{table.source}: two columns are called {title!r}; rename one")
                apart.append(_Series(column, found, group, j))
                alike[name].append(apart[-1])
    if not alike:
        raise InputError(f"{surveys[0].table.source}: has no column of readings")
    shared = [sorted(parts, key=lambda one: one.group.seconds[0]) for parts in alike.values() if len(parts) > 1]
    pairs = [(parts[k].group.seconds, parts[k + 1].group.seconds) for parts in shared for k in range(len(parts) - 1)]
    if all(before[-1] <= after[0] and before[0] < after[0] for before, after in pairs):
        notes += ["Files with the same titles follow one another in time, and were joined."] * bool(pairs)
        return list(alike.values())
    return [[replace(one, column=replace(one.column, name=f"{one.column.file}:{one.column.name}"))] for one in apart]


def _chosen(series: list[list[_Series]], words: Sequence[str] | None, notes: list[str]) -> list[list[_Series]]:
    columns = [parts[0].column for parts in series]
    picks = {word: resolve(word, columns) for word in words} if words is not None else {"*": list(range(len(columns)))}
    asked = list(dict.fromkeys(k for found in picks.values() for k in found))
    empty = [k for k in asked if all(np.isnan(_values(one)).all() for one in series[k])]
    for word, found in picks.items():
        if set(found) <= set(empty):
            raise InputError(
                f"{series[found[0]][0].survey.table.source}: {word!r} has no values; choose another column"
            )
    if empty:
        notes.append(f"Columns with no values were left out: {listing(columns[k].name for k in empty)}.")
    if not asked:
        raise InputError("no column was named")
    return [series[k] for k in asked if k not in empty]


def _values(one: _Series) -> Array:
    return np.asarray(numbers(one.survey.table, one.j)[one.group.rows])


def _on_grid(series: list[list[_Series]], dt: float | None, options: ReadOptions, notes: list[str]) -> Log:
    tables: dict[int, list[_Series]] = {}
    for one in (one for parts in series for one in parts):
        tables.setdefault(id(one.survey), []).append(one)
    surveys = [own[0].survey for own in tables.values()]
    paces = {k: own[0].survey.paced(_readings(own), options.changes_only) for k, own in tables.items()}
    for found in surveys if dt is None else ():
        if paces[id(found)].kind == "uneven" or not paces[id(found)].step:
            raise found.uneven()
    steps = [pace.step or 0.0 for pace in paces.values()]
    dt = dt or max(steps)
    local = max(surveys, key=lambda found: bool(found.times.offset.any()))  # not one in UTC, if there is another
    shift = float(local.times.offset[local.groups[0].rows[0]])
    if set(steps) == {dt}:
        shift -= own_phase(float(local.groups[0].seconds[0]) + shift, dt)
    end = max(one.group.seconds[-1] for parts in series for one in parts) + shift

    def stepped(one: _Series, last: bool) -> Steps:
        pace = paces[id(one.survey)]
        nudge = NEAR * min(pace.step or dt, dt) * (pace.kind == "even")  # 07:59:59 belongs to 08:00
        seconds, values = one.group.seconds + shift + nudge, _values(one)
        if pace.kind == "changes" and np.isnan(values).any():  # an empty cell is no news, and a word is an outage
            news = ~one.survey.table.is_empty(one.j)[one.group.rows]
            values = values[np.maximum.accumulate(np.arange(len(values)) * news)]
        return resampled(seconds, values[:, None], pace, dt, end=end if last else -np.inf)

    made = [[stepped(one, len(parts) == 1) for one in parts] for parts in series]
    first = min(int(part.index[0]) for parts in made for part in parts)
    count = max(int(part.index[-1]) for parts in made for part in parts) - first + 1
    _require_dense(series, made, count)
    values = np.full((count, len(series)), np.nan)
    for column, parts in zip(values.T, made):
        for part in parts:
            column[part.index - first] = part.values[:, 0]
    seconds = (first + np.arange(count)) * dt - shift
    even = all(pace.kind == "even" for pace in paces.values())
    if not even or set(steps) != {dt}:
        notes.append(f"The readings were resampled to steps of {duration(dt)}, as means{' over time' * (not even)}.")
    if holes := int(np.isnan(values).sum()):
        notes.append(f"{holes:,} of {values.size:,} values are missing or lie in gaps, and were left empty.")
    summaries = []
    for own in tables.values():
        titles = dict.fromkeys(repr(one.column.title) for one in own)
        summaries.append(own[0].survey.summary(f"readings in {listing(titles, 4)}"))
    return Log(
        columns=tuple(parts[0].column for parts in series),
        values=values,
        dt=dt,
        seconds=seconds,
        offset=_offsets(seconds, surveys, local, options.timezone),
        dated=local.times.dated,
        zoned=local.times.zoned,
        time_title=local.table.header[local.times.columns[0]] or "time" if len(local.times.columns) == 1 else "time",
        notes=[read_line(summaries), *(note for found in surveys for note in found.table.notes), *notes],
        row_step=steps[0] if even and len(set(steps)) == 1 and steps[0] else None,
        changes_only=any(pace.kind == "changes" for pace in paces.values()),
    )


def own_phase(local: float, step: float) -> float:
    """Where steps begin, for rows that are a step apart: at round times, unless the rows are far from those."""
    phase = local % step
    return phase if NEAR < phase / step < 1 - NEAR else 0.0


def _readings(own: Sequence[_Series]) -> list[tuple[Array, Array]]:
    """Each group's times and values."""
    groups: dict[int, list[_Series]] = {}
    for one in own:
        groups.setdefault(id(one.group), []).append(one)
    return [(same[0].group.seconds, np.array([_values(one) for one in same]).T) for same in groups.values()]


def _require_dense(series: list[list[_Series]], made: list[list[Steps]], count: int) -> None:
    """Refuse a grid that is nearly all gap, before it takes any memory."""
    pairs = [pair for both in zip(series, made) for pair in zip(*both)]
    if count > 2 * max(len(steps.index) for _, steps in pairs):
        filled = np.unique(np.concatenate([steps.index for _, steps in pairs]))
        resumed = filled[np.diff(filled).argmax() + 1]
        one, steps = next(pair for pair in pairs if resumed in pair[1].index)
        place = one.survey.place(one.group.rows[steps.first[np.searchsorted(steps.index, resumed)]])
        require_short_gaps(count - len(filled), len(filled), place, "correct the date, or read the parts apart")
    checks.within_limit("steps times columns", count * len(series), checks.MAX_VALUES)


def _offsets(seconds: Array, surveys: Sequence[Survey], local: Survey, timezone: str | None) -> Array:
    """Each step's offset from UTC: by the time zone, or else that of the latest row."""
    if not local.times.offset.any() and not timezone:
        return np.zeros(len(seconds))
    if timezone and local.times.dated:
        return offsets_at(seconds, zone_named(timezone))
    stated = [found.times for found in surveys if found.times.offset.any()] or [local.times]
    at, offset = np.concatenate([times.seconds for times in stated]), np.concatenate([times.offset for times in stated])
    order = np.argsort(at, kind="stable")
    return np.asarray(offset[order][np.maximum(np.searchsorted(at[order], seconds, side="right") - 1, 0)])
