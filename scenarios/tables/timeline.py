"""Put several rooms' counts on one grid of steps, and account for every hole."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

import numpy as np

from ...privacy import InputError, checks
from ...privacy.checks import Array
from ...privacy.clock import DAY
from ..spec.occupancy import OccupancySpec
from .grid import Steps, duration, resampled
from .pace import Pace
from .survey import Group, Survey

MAX_FILLED = 100_000  # steps; gaps may be longer only in a table with at least a fiftieth as many rows


@dataclass(frozen=True)
class Track:
    """Columns of `values` that share the rows and times of a `group`."""

    names: list[str]
    survey: Survey
    group: Group
    values: Array
    pace: Pace


@dataclass(frozen=True)
class Recording:
    """`clock` is each row's time of day in seconds. It and `dt` are None if the file has no times.

    `weekday` (Monday is 0) and `start` (local time) are None if it has no full dates.
    """

    names: tuple[str, ...]
    counts: Array
    outdoor: Array | None
    dt: float | None
    clock: Array | None
    gaps: list[dict[str, object]]
    notes: list[str]
    weekday: Array | None = None
    start: datetime | None = None


@dataclass(frozen=True)
class _Rows:
    """All tracks side by side. `latest` holds the readings in force at each row's end, and `track` and `row` say
    where in the tables each row began."""

    seconds: Array
    values: Array
    latest: Array
    track: Array
    row: Array

    def at(self, which: Array) -> _Rows:
        return _Rows(self.seconds[which], self.values[which], self.latest[which], self.track[which], self.row[which])


def require_one_clock(surveys: Sequence[Survey]) -> None:
    """Refuse files whose times cannot be compared."""
    first = surveys[0]
    for other in surveys[1:]:
        both = f"{first.table.source} and {other.table.source}"
        if bool(other.times.columns) != bool(first.times.columns):
            raise InputError(f"{both}: either every file has a time column, or none")
        if other.times.dated != first.times.dated:
            raise InputError(f"{both}: either every file has full dates, or none")
        if other.times.zoned != first.times.zoned:
            raise InputError(f"{both}: only one has times with an offset from UTC; set timezone for the other")


def require_short_gaps(missing: int, rows: int, after: str, remedy: str) -> None:
    if missing > max(MAX_FILLED, 50 * rows):
        raise InputError(
            f"{after}: follows the longest gap, and {missing:,} steps would be made up for {rows:,} that were "
            f"read; {remedy}"
        )


def on_one_grid(
    rooms: list[Track], outdoor: Track | None, spec: OccupancySpec, dt: float | None, notes: list[str]
) -> Recording:
    require_one_clock([track.survey for track in rooms])
    return _Timeline([*rooms, *([outdoor] if outdoor else [])], bool(outdoor), spec, notes).recording(dt)


class _Timeline:
    def __init__(self, tracks: list[Track], outdoor: bool, spec: OccupancySpec, notes: list[str]) -> None:
        self.tracks, self.spec, self.notes = tracks, spec, notes
        self.names = [name for track in tracks for name in track.names]
        self.rooms = len(self.names) - outdoor
        self.times = tracks[0].survey.times
        self.shift = float(self.times.offset[tracks[0].group.rows[0]])  # steps begin at round local times

    def recording(self, dt: float | None) -> Recording:
        timed = bool(self.times.columns)
        rows, step = self._steps(dt) if timed else (self._complete(self._joined(self.tracks)), 1.0)
        gaps = self._gaps(rows, step) if step else []
        offset = np.zeros(len(rows.seconds))
        for k, track in enumerate(self.tracks):
            if track.survey.times.zoned and (own := rows.track == k).any():
                offset[own] = track.survey.times.offset[rows.row[own]]
        local, values = rows.seconds + offset, rows.values
        if step and gaps and self.spec.gaps != "join":
            local, values = self._bridged(rows, offset, step)
        dated = self.times.dated
        return Recording(
            names=tuple(self.names[: self.rooms]),
            counts=values[:, : self.rooms],
            outdoor=values[:, -1] if self.rooms < len(self.names) else None,
            dt=float(step) if timed and step else None,
            clock=local % DAY if timed else None,
            gaps=gaps,
            notes=self.notes,
            weekday=(np.floor(local / DAY).astype(int) + 3) % 7 if dated else None,
            start=datetime(1970, 1, 1) + timedelta(seconds=float(local[0])) if dated else None,
        )

    def _steps(self, dt: float | None) -> tuple[_Rows, float | None]:
        """A row for each step that has readings, and the step."""
        paces = [track.pace for track in self.tracks]
        for track in self.tracks if dt is None else ():
            if track.pace.kind == "uneven" or (track.pace.kind == "changes" and not track.pace.step):
                raise track.survey.uneven()
        steps = {pace.step for pace in paces if pace.step}
        step = min(steps, default=dt)
        if all(pace.kind == "even" for pace in paces) and (len(steps) < 2 or dt is None):
            rows = self._joined(self.tracks)
            if step is None or self._in_step(rows, step):
                rows = self._complete(rows)
                return (rows, step) if dt is None or dt == step else (self._coarser(rows, paces[0], step, dt), dt)
        dt = dt or step
        assert dt is not None
        end = max(track.group.seconds[-1] for track in self.tracks) + self.shift
        tracks, latest, first = [], [], 0
        for track in self.tracks:
            track = self._whole_cells(track, first)
            found = self._resampled(track.group.seconds, track.values, first, track.pace, dt, end)
            group = replace(track.group, rows=track.group.rows[found.first], seconds=found.index * dt - self.shift)
            tracks.append(replace(track, group=group, values=found.values))
            latest.append(replace(tracks[-1], values=track.values[found.last]))
            first += len(track.names)
        count = sum(len(track.values) for track in self.tracks if track.names[0] in self.names[: self.rooms])
        self.notes.append(f"{count} rows were resampled to {dt:g} s ({self.spec.resample}).")
        return self._complete(replace(self._joined(tracks), latest=self._joined(latest).values)), dt

    def _in_step(self, rows: _Rows, step: float) -> bool:
        """Whether the rooms are read at the same moments."""
        longest = max(len(track.values) for track in self.tracks)
        return len(rows.seconds) == longest or bool(np.diff(rows.seconds).min() > 0.75 * step)

    def _joined(self, tracks: Sequence[Track]) -> _Rows:
        first = tracks[0].group
        if len(tracks) == 1:
            return _Rows(first.seconds, tracks[0].values, tracks[0].values, np.zeros(len(first.rows), int), first.rows)
        seconds = first.seconds
        if not all(np.array_equal(track.group.seconds, seconds) for track in tracks):
            seconds = np.unique(np.concatenate([track.group.seconds for track in tracks]))
        checks.within_limit("rows times rooms", len(seconds) * len(self.names), checks.MAX_VALUES)
        values = np.full((len(seconds), len(self.names)), np.nan, order="F")
        owner, row, end = np.zeros(len(seconds), int), np.zeros(len(seconds), int), len(self.names)
        for k, track in reversed(list(enumerate(tracks))):
            at = slice(None) if len(track.values) == len(seconds) else np.searchsorted(seconds, track.group.seconds)
            values[at, end - len(track.names) : end], owner[at], row[at] = track.values, k, track.group.rows
            end -= len(track.names)
        return _Rows(seconds, values, values, owner, row)

    def _place(self, rows: _Rows, i: int) -> str:
        return self.tracks[int(rows.track[i])].survey.place(rows.row[i])

    def _longest_gap(self, rows: _Rows) -> str:
        return self._place(rows, int(np.diff(rows.seconds).argmax()) + 1)

    def _account(self, holes: Array, place: str, name: str) -> None:
        if self.spec.missing == "error":
            raise InputError(f'{place}: no value for {name!r}; set missing to "hold", "zero" or "drop"')
        self.notes.append(f"{holes.sum()} missing values were treated as {self.spec.missing!r}, the first at {place}.")

    def _whole_cells(self, track: Track, first: int) -> Track:
        """Treat a track's missing cells before it is resampled. Those to be dropped stay, and count for nothing."""
        if not (holes := np.isnan(track.values)).any():
            return track
        i, j = np.argwhere(holes)[0]
        self._account(holes, track.survey.place(track.group.rows[i]), track.names[j])
        if self.spec.missing == "drop":
            return track
        return replace(track, values=_filled(track.values, track.values, self.rooms - first, self.spec.missing))

    def _complete(self, rows: _Rows) -> _Rows:
        if not (holes := np.isnan(rows.values)).any():
            return rows
        i = int(holes.any(axis=1).argmax())
        self._account(holes, self._place(rows, i), self.names[holes[i].argmax()])
        if self.spec.missing == "drop":
            rows = rows.at(np.flatnonzero(~holes.any(axis=1)))
        else:
            values = _filled(rows.values, rows.latest, self.rooms, self.spec.missing)
            rows = replace(rows, values=values, latest=np.where(np.isnan(rows.latest), values, rows.latest))
        if not len(rows.values) or np.isnan(rows.values).any() or holes.all(axis=0).any():
            name = self.names[holes.sum(axis=0).argmax()]
            raise InputError(f"{self.tracks[0].survey.table.source}: no row has a value for {name!r} and all the rest")
        return rows

    def _coarser(self, rows: _Rows, pace: Pace, step: float | None, dt: float) -> _Rows:
        nudge = 0.02 * min(step or dt, dt)  # 07:59:59 belongs to 08:00
        found = self._resampled(rows.seconds + nudge, rows.values, 0, replace(pace, step=step), dt, -np.inf)
        if step and self.spec.gaps == "hold" and dt % step == 0 and (np.diff(rows.seconds) > 1.5 * step).any():
            # A step that lies partly in a gap counts the reading that holds there.
            even = np.floor((rows.seconds + self.shift + nudge) / step) * step - self.shift
            require_short_gaps(int(np.ptp(even) / dt), len(even), self._longest_gap(rows), "correct the date")
            held = self._resampled(even, rows.values, 0, Pace("changes", step), dt, -np.inf)
            found.values[:-1] = held.values[found.index[:-1] - held.index[0]]
        self.notes.append(
            f"{len(rows.seconds)} rows {step:g} s apart were resampled to {dt:g} s ({self.spec.resample})."
        )
        seconds = found.index * dt - self.shift
        return _Rows(seconds, found.values, rows.latest[found.last], rows.track[found.first], rows.row[found.first])

    def _resampled(self, seconds: Array, values: Array, first: int, pace: Pace, dt: float, end: float) -> Steps:
        """`values` begin at column `first`. Whole counts stay whole, and a temperature is always averaged."""
        rooms, local = self.rooms - first, seconds + self.shift
        found = resampled(local, values, pace, dt, "mean", end)
        counts, out = values[:, :rooms], found.values.copy()
        if self.spec.resample != "mean":
            out[:, :rooms] = resampled(local, counts, pace, dt, self.spec.resample, end).values
        elif not (counts > np.floor(counts)).any():
            out[:, :rooms] = np.round(out[:, :rooms])
        return replace(found, values=out)

    def _gaps(self, rows: _Rows, step: float) -> list[dict[str, object]]:
        apart = np.round(np.diff(rows.seconds) / step)
        gaps: list[dict[str, object]] = []
        for i in np.flatnonzero(apart > 1).tolist():
            after, before, missing = self._place(rows, i), self._place(rows, i + 1), int(apart[i] - 1)
            if self.spec.gaps == "error":
                raise InputError(f'{before}: follows a gap of {missing} steps; set gaps to "join", "zero" or "hold"')
            gaps.append({"after": after, "before": before, "missing_steps": missing, "treated": self.spec.gaps})
        return gaps

    def _bridged(self, rows: _Rows, offset: Array, step: float) -> tuple[Array, Array]:
        """Local times and values, with the gaps filled."""
        apart = np.maximum(np.round(np.diff(rows.seconds) / step), 1).astype(np.int64)
        index, longest = np.append(0, np.cumsum(apart)), int(apart.argmax())
        remedy = f'that gap lasts {duration(apart[longest] * step)}, so correct the date or set gaps to "join"'
        require_short_gaps(index[-1] + 1 - len(index), len(index), self._longest_gap(rows), remedy)
        checks.within_limit("values with the gaps filled", (index[-1] + 1) * len(self.names), checks.MAX_VALUES)
        before = np.repeat(np.arange(len(index)), np.append(apart, 1))
        values = rows.latest[before]
        if self.spec.gaps == "zero":
            values[:, : self.rooms] = 0
        values[index] = rows.values
        return (rows.seconds + offset)[before] + (np.arange(len(before)) - index[before]) * step, values


def _filled(values: Array, latest: Array, rooms: int, how: str) -> Array:
    """Fill holes with zero or the latest reading. A temperature is always held; a leading hole takes the first."""
    out = np.array(values)
    for j, column in enumerate(out.T):
        holes = np.isnan(column)
        if how == "zero" and j < rooms:
            column[holes] = 0
        elif holes.any():
            before = np.maximum.accumulate(np.where(holes, -1, np.arange(len(column))))[holes]
            column[holes] = np.where(before < 0, column[holes.argmin()], latest[before, j])
    return out
