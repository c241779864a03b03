"""Put several rooms' counts on one grid of steps, and account for every hole."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

import numpy as np

from ...privacy import InputError, checks
from ...privacy.checks import Array
from ...privacy.clock import DAY, HOUR
from ..spec.occupancy import OccupancySpec
from .grid import duration, require_short_gaps, resampled
from .pace import Pace
from .pacing import last_moment, own_steps, require_few_steps
from .series import Series
from .times import local_offsets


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


class Timeline:
    """The first `rooms` of the series are counts. One more is the outdoor temperature."""

    def __init__(self, series: list[Series], rooms: int, spec: OccupancySpec, notes: list[str]) -> None:
        self.series, self.rooms, self.spec, self.notes = series, rooms, spec, notes
        self.times = series[0].reader.times
        self.shift = float(self.times.offset[series[0].rows[0]])  # steps begin at round local times

    def recording(self, dt: float | None) -> Recording:
        """The counts at steps of `dt`, or else at their own."""
        timed, dated = bool(self.times.columns), self.times.dated
        seconds, values, latest, step = self._steps(dt if timed else None)
        apart = np.maximum(np.round(np.diff(seconds) / (step or 1)), 1).astype(np.int64)
        gaps = [self._gap(seconds[i], seconds[i + 1], int(apart[i] - 1)) for i in np.flatnonzero(apart > 1)]
        if gaps and self.spec.gaps != "join":
            seconds, values = self._bridged(seconds, values, latest, apart, step or 1)
        within = seconds + min(step or 0, HOUR) / 2  # a step's first row may come a little after its start
        local = seconds + local_offsets(within, [self.times], self.spec.timezone)
        return Recording(
            names=tuple(one.column.name for one in self.series[: self.rooms]),
            counts=values[:, : self.rooms],
            outdoor=values[:, -1] if self.rooms < len(self.series) else None,
            dt=step,
            clock=local % DAY if timed else None,
            gaps=gaps,
            notes=self.notes,
            weekday=(np.floor(local / DAY).astype(int) + 3) % 7 if dated else None,
            start=datetime(1970, 1, 1) + timedelta(seconds=float(local[0])) if dated else None,
        )

    def _steps(self, dt: float | None) -> tuple[Array, Array, Array, float | None]:
        """The times of the steps that have readings, their values, their last readings, and their length."""
        series = self.series
        steps = {one.pace.step for one in series if one.pace.step}
        step = min(steps if dt else own_steps(series).values(), default=dt)
        in_step = all(one.pace.kind == "even" for one in series) and (len(steps) < 2 or dt is None)
        if in_step:
            seconds, values = _side_by_side([(one.seconds, one.values) for one in series])
            in_step = len(seconds) == max(len(one.rows) for one in series) or np.diff(seconds).min() > 0.75 * (
                step or 0
            )
        if in_step:
            seconds, values, _ = self._complete(seconds, values, values)
            if dt in (None, step):
                return seconds, values, values, step and float(step)
            series = [replace(s, seconds=seconds, values=v, pace=Pace("even", step)) for s, v in zip(series, values.T)]
        else:
            series = [self._whole(one, k) for k, one in enumerate(series)]
        dt = float(dt or step or 1)
        require_few_steps(series, dt)
        self.notes.append(f"{len(series[0].seconds)} rows were resampled to {dt:g} s ({self.spec.resample}).")
        end = last_moment(series) + self.shift
        made = [self._resampled(one, k < self.rooms, dt, end, in_step) for k, one in enumerate(series)]
        seconds, values = _side_by_side([(at, own) for at, own, _ in made])
        return *self._complete(seconds, values, _side_by_side([(at, last) for at, _, last in made])[1]), dt

    def _resampled(self, one: Series, counts: bool, dt: float, end: float, in_step: bool) -> tuple[Array, Array, Array]:
        """Times, values and last readings. Whole counts stay whole, and a temperature is always averaged."""
        how, step = self.spec.resample if counts else "mean", one.pace.step or dt
        local = one.seconds + self.shift + (0.02 * min(step, dt) if in_step else 0)  # 07:59:59 belongs to 08:00
        found = resampled(local, one.values, one.pace, dt, how, end)
        values = found.values.copy()
        if in_step and self.spec.gaps == "hold" and dt % step == 0:  # a step partly in a gap counts what holds there
            self._require_short_gaps(one.seconds, int(np.ptp(local) / dt), "correct the date")
            held = resampled(local // step * step, one.values, Pace("changes", step), dt, how)
            values[:-1] = held.values[found.index[:-1] - held.index[0]]
        whole = counts and not (one.values > np.floor(one.values)).any()
        return found.index * dt - self.shift, np.round(values) if whole else values, one.values[found.last]

    def _place(self, at: float) -> str:
        """The first row of any room from a moment on."""
        nexts = [one.seconds[np.searchsorted(one.seconds, at - 1e-3) :][:1].min(initial=np.inf) for one in self.series]
        return self.series[int(np.argmin(nexts))].place(at)

    def _account(self, holes: Array, place: str, name: str) -> None:
        if self.spec.missing == "error":
            causes = "".join(f". {note[:-1]}" for note in self.notes if f"of {name!r}" in note)
            raise InputError(f'{place}: no value for {name!r}; set missing to "hold", "zero" or "drop"{causes}')
        self.notes.append(f"{holes.sum()} missing values were treated as {self.spec.missing!r}, the first at {place}.")

    def _filled(self, values: Array, latest: Array, k: int) -> Array:
        """Fill holes with zero or the latest reading. A temperature is always held; a leading hole takes the first."""
        holes = np.isnan(values)
        if self.spec.missing == "zero" and k < self.rooms:
            return np.where(holes, 0, values)
        before = np.maximum.accumulate(np.where(holes, -1, np.arange(len(values))))
        return np.where(holes, np.where(before < 0, values[holes.argmin()], latest[before]), values)

    def _whole(self, one: Series, k: int) -> Series:
        """Treat missing cells before they are resampled. Those to be dropped stay, and count for nothing."""
        if (holes := np.isnan(one.values)).any():
            self._account(holes, one.reader.place(one.rows[holes.argmax()]), one.column.name)
        return one if self.spec.missing == "drop" else replace(one, values=self._filled(one.values, one.values, k))

    def _complete(self, seconds: Array, values: Array, latest: Array) -> tuple[Array, Array, Array]:
        if not (holes := np.isnan(values)).any():
            return seconds, values, latest
        i, j = np.argwhere(holes)[0]
        self._account(holes, self._place(seconds[i]), self.series[j].column.name)
        keep = ~holes.any(axis=1) | (self.spec.missing != "drop")
        if not keep.any() or holes.all(axis=0).any():
            one = self.series[holes.sum(axis=0).argmax()]
            raise InputError(f"{one.reader.table.source}: no row has a value for {one.column.name!r} and all the rest")
        values = np.transpose([self._filled(values[:, k], latest[:, k], k) for k in range(len(self.series))])
        return seconds[keep], values[keep], np.where(np.isnan(latest), values, latest)[keep]

    def _gap(self, after: float, before: float, missing: int) -> dict[str, object]:
        if self.spec.gaps == "error":
            raise InputError(
                f'{self._place(before)}: follows a gap of {missing} steps; set gaps to "join", "zero" or "hold"'
            )
        places = {"after": self._place(after), "before": self._place(before)}
        return {**places, "missing_steps": missing, "treated": self.spec.gaps}

    def _require_short_gaps(self, seconds: Array, missing: int, remedy: str) -> None:
        resumed = seconds[np.diff(seconds, prepend=seconds[0]).argmax()]
        require_short_gaps(missing, len(seconds), self._place(resumed), remedy)

    def _bridged(self, seconds: Array, values: Array, latest: Array, apart: Array, step: float) -> tuple[Array, Array]:
        """Times and values, with the gaps filled. Each row is `apart` steps before the next."""
        index = np.append(0, np.cumsum(apart))
        remedy = f'that gap lasts {duration(apart.max() * step)}, so correct the date or set gaps to "join"'
        self._require_short_gaps(seconds, index[-1] + 1 - len(index), remedy)
        checks.within_limit("values with the gaps filled", (index[-1] + 1) * len(self.series), checks.MAX_VALUES)
        before = np.repeat(np.arange(len(index)), np.append(apart, 1))
        filled = latest[before]
        if self.spec.gaps == "zero":
            filled[:, : self.rooms] = 0
        filled[index] = values
        return seconds[before] + (np.arange(len(before)) - index[before]) * step, filled


def _side_by_side(parts: Sequence[tuple[Array, Array]]) -> tuple[Array, Array]:
    """All times of the parts, and a column of values for each."""
    seconds = parts[0][0]
    if not all(own is seconds or np.array_equal(own, seconds) for own, _ in parts):
        seconds = np.unique(np.concatenate([own for own, _ in parts]))
    checks.within_limit("rows times rooms", len(seconds) * len(parts), checks.MAX_VALUES)
    table = np.full((len(seconds), len(parts)), np.nan, order="F")
    for column, (own, values) in zip(table.T, parts):
        column[slice(None) if len(own) == len(seconds) else np.searchsorted(seconds, own)] = values
    return seconds, table
