"""Measured logs on one regular grid of steps.

    log = read_log(["df_co2.csv", "df_occ.csv"], dt=900, options=ReadOptions(timezone="Europe/Copenhagen"))
    private = log.values[:, log.find(["df_occ"])]

A source is a path, "-" for standard input, or a DataFrame. There may be one file per quantity, per room or per period.
A step's value is the mean of its readings, weighted by time where they are uneven, or a category's commonest word.
Nothing is interpolated: gaps and missing values are NaN.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ...privacy import InputError, checks
from ...privacy.checks import Array
from ...privacy.clock import DAY
from ...privacy.errors import listing
from ..spec.occupancy import ReadOptions
from .cells import spelled
from .columns import Column, resolve
from .faults import lies_apart
from .grid import Steps, duration, own_phase, require_short_gaps, resampled
from .numbers import decimal_mark
from .pace import NEAR, Pace
from .pacing import last_moment, own_steps, paced, require_few_steps
from .points import chosen_series, described, open_log
from .series import Reader, Series, read_line, require_one_clock
from .sources import Source
from .times import local_offsets

MAX_HELD_STEPS = 600_000  # a year of minutes


@dataclass(frozen=True)
class Log:
    """`values` has a row per step of `dt` seconds, with no step left out, and a column for each of `columns`.

    `seconds` is each step's start, since 1970 in UTC if the log is `zoned`, and `offset` leads from there to local
    time. A log that is not `dated` has no year, and so no weekdays. `row_step` is the time between the source's
    rows, if they are even. The first note is the line that says how the log was read.

    `labels` has the words of each column that holds words, in the order of their codes. `options` has every choice
    that was made, and so reads later files of the same kind with no guessing.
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
    labels: dict[str, tuple[str, ...]] = field(default_factory=dict)
    options: ReadOptions = field(default_factory=ReadOptions)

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
        tails = {s: _offset_text(s) if self.zoned else "" for s in set(self.offset)}
        return [text.replace("T", " ") + tails[s] for text, s in zip(texts, self.offset)]

    def to_frame(self) -> Any:
        """A DataFrame, indexed by UTC if the offsets are known, or else by local or elapsed time."""
        import pandas as pd

        micro = np.round(self.seconds * 1e6).astype(np.int64)
        index = pd.to_datetime(micro, unit="us", utc=self.zoned) if self.dated else pd.to_timedelta(micro, unit="us")
        return pd.DataFrame(self.values, index=index.rename(self.time_title), columns=list(self.names))


def _offset_text(offset: float) -> str:
    return f"{'-' if offset < 0 else '+'}{abs(offset) // 3600:02.0f}:{abs(offset) // 60 % 60:02.0f}"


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
    readers = [open_log(source, options, words or ()) for source in given]
    require_one_clock(readers)
    notes: list[str] = []
    return on_grid(chosen_series(readers, given, words, notes), dt, options, notes)


def on_grid(series: dict[Column, list[Series]], dt: float | None, options: ReadOptions, notes: list[str]) -> Log:
    """The log of these columns. A column has a series from each file that continues it."""
    tables: dict[Reader, list[Series]] = {}
    for one in (one for parts in series.values() for one in parts):
        tables.setdefault(one.reader, []).append(one)
    tables = {reader: _paced(reader, own, dt) for reader, own in tables.items()}
    parts = [one for own in tables.values() for one in own]
    dt = dt or max(own_steps(parts).values(), default=None)
    if dt is None:
        raise InputError(f"{parts[0].reader.table.source}: has one time only; set dt")
    require_few_steps(parts, dt, MAX_HELD_STEPS)
    steps, even = {one.pace.step for one in parts}, all(one.pace.kind == "even" for one in parts)
    local = max(parts, key=lambda one: bool(one.reader.times.offset.any()))  # not one in UTC, if there is another
    times = local.reader.times
    shift = float(times.offset[local.rows[0]])
    if steps == {dt}:
        shift -= own_phase(float(local.seconds[0]) + shift, dt)

    first, values, merged = _values(series, parts, dt, shift)
    if not even or steps != {dt}:
        notes.append(f"The readings were resampled to steps of {duration(dt)}, as means{'' if even else ' over time'}.")
    elif merged:
        notes.append(f"The clock drifts, so {merged:,} rows share their step with another and were averaged with it.")
    if holes := int(np.isnan(values).sum()):
        notes.append(f"{holes:,} of {values.size:,} values are missing or lie in gaps, and were left empty.")
    summaries = [
        reader.summary(own, f"readings in {listing(dict.fromkeys(repr(one.column.title) for one in own), 4)}")
        for reader, own in tables.items()
    ]
    seconds = (first + np.arange(len(values))) * dt - shift
    shown = {name: tuple(words) for reader in tables for name, words in reader.table.habits.labels.items()}
    labels = {column.name: shown[column.name] for column in series if column.name in shown}
    return Log(
        columns=tuple(described(own[0]) if own else column for column, own in series.items()),
        values=values,
        dt=dt,
        seconds=seconds,
        offset=local_offsets(seconds, [reader.times for reader in tables], options.timezone),
        dated=times.dated,
        zoned=times.zoned,
        time_title=local.reader.table.time_title(times.columns),
        notes=[read_line(summaries), *(note for reader in tables for note in reader.table.notes), *notes],
        row_step=local.pace.step if even and len(steps) == 1 else None,
        changes_only=any(one.pace.kind == "changes" for one in parts),
        labels=labels,
        options=_settled(options, parts, labels),
    )


def _values(series: dict[Column, list[Series]], parts: list[Series], dt: float, shift: float) -> tuple[int, Array, int]:
    """The first step's number, the values of all steps, and how many readings share a step with another."""
    end = last_moment(parts) + shift
    made = [_steps(one, dt, shift, end if len(series[one.column]) == 1 else -np.inf) for one in parts]
    first = min(int(own.index[0]) for own in made)
    count = max(int(own.index[-1]) for own in made) - first + 1
    if count > 2 * max(len(own.index) for own in made):  # refuse a grid that is nearly all gap before it is made
        filled = np.unique(np.concatenate([own.index for own in made]))
        resumed = filled[np.diff(filled).argmax() + 1]
        place = next(one for one, own in zip(parts, made) if resumed in own.index).place(resumed * dt - shift)
        require_short_gaps(count - len(filled), len(filled), place, "correct the date, or read the parts apart")
    checks.within_limit("steps times columns", count * len(series), checks.MAX_VALUES)
    values, positions = np.full((count, len(series)), np.nan), {column: k for k, column in enumerate(series)}
    for one, own in zip(parts, made):
        values[own.index - first, positions[one.column]] = own.values
    return first, values, max(len(one.rows) - len(own.index) for one, own in zip(parts, made))


def _paced(reader: Reader, series: list[Series], dt: float | None) -> list[Series]:
    table = reader.table
    if reader.schema.time:
        return paced(series, dt)
    if dt is None:
        raise InputError(f"{table.source}: has no time column; set time_column, or dt if the rows are steps")
    table.note(f"has no time column, so its rows were taken as {duration(dt)} apart from midnight.")
    return [replace(one, seconds=one.seconds * dt, pace=Pace("even", dt)) for one in series]


def _steps(series: Series, dt: float, shift: float, end: float) -> Steps:
    pace, values = series.pace, series.values
    nudge = NEAR * min(pace.step or dt, dt) if pace.kind == "even" else 0  # 07:59:59 belongs to 08:00
    if pace.kind == "changes" and np.isnan(values).any() and not series.reader.schema.end:
        news = series.reader.table.filled(series.j)[series.rows]  # an empty cell is no news, and a word is an outage
        news[1:] |= np.diff(series.rows) == 0
        values = values[np.maximum.accumulate(np.arange(len(values)) * news)]
    how = "commonest" if described(series).role == "category" else "mean"
    return resampled(series.seconds + shift + nudge, values, pace, dt, how, end)


def _settled(options: ReadOptions, series: Sequence[Series], labels: dict[str, tuple[str, ...]]) -> ReadOptions:
    """The options with all that was detected. What differs between files is left open."""
    readers = list(dict.fromkeys(one.reader for one in series))
    habits = [reader.table.habits for reader in readers]
    each = [dict(reader.table.habits.options, decimal=decimal_mark(reader.table)) for reader in readers]
    found = {name: value for name, value in each[0].items() if all(other[name] == value for other in each)}
    changes = list(dict.fromkeys(one.column.name for one in series if one.pace.kind == "changes"))
    some = any(reader.unlike for reader in readers) or any(one.pace.kind != "changes" for one in series)
    found["changes_only"] = changes if changes and some else bool(changes)
    found["labels"] = {name: list(words) for name, words in labels.items()}
    if options.error_codes is None:  # a code that another column could read holds only where it was found
        ranges = [seen for own in habits for seen in own.ranges.values()]
        codes = {
            (name, code) for own in habits for name, found_there in own.error_codes.items() for code in found_there
        }
        shared = {code for _, code in codes if all(lies_apart(code, seen) for seen in ranges)}
        scoped = [f"{name}={spelled(code)}" for name, code in sorted(codes) if code not in shared]
        found["error_codes"] = [*sorted(shared), *scoped]
    return options.model_copy(update=found)
