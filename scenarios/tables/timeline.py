"""Put several rooms' readings on one grid of steps, and account for every hole."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from ...privacy import InputError, checks
from ...privacy.checks import Array
from ...privacy.clock import DAY
from ..spec.occupancy import OccupancySpec
from .cells import Table
from .times import Times


@dataclass(frozen=True)
class Series:
    """One room's `values`, from `rows` of a table's `column`. `times` covers the whole table."""

    name: str
    table: Table
    column: int
    rows: Array
    values: Array
    times: Times


@dataclass(frozen=True)
class Recording:
    """`clock` is each row's time of day in seconds. It and `dt` are None if the file has no times."""

    names: tuple[str, ...]
    counts: Array
    outdoor: Array | None
    dt: float | None
    clock: Array | None
    gaps: list[dict[str, object]]
    notes: list[str]
    weekday: Array | None = None
    start: datetime | None = None


def on_one_grid(
    rooms: list[Series], outdoor: Series | None, spec: OccupancySpec, dt: float | None, notes: list[str]
) -> Recording:
    series, timed = [*rooms, *([outdoor] if outdoor else [])], bool(rooms[0].times.labels)
    if any(bool(one.times.labels) != timed for one in series):
        raise InputError(f"{rooms[0].table.source}: either every file has a time column, or none")
    picks = [_in_order(one, spec, notes) for one in series]
    seconds = np.unique(np.concatenate([one.times.seconds[one.rows[pick]] for one, pick in zip(series, picks)]))
    checks.within_limit("rows times rooms", len(seconds) * len(series), checks.MAX_VALUES)
    values, offset = np.full((len(seconds), len(series)), np.nan), np.zeros(len(seconds))
    origin = np.zeros((len(seconds), 2), dtype=int)  # a series and table row that has this time
    for j, (one, pick) in reversed(list(enumerate(zip(series, picks)))):
        rows = one.rows[pick]
        at = np.searchsorted(seconds, one.times.seconds[rows])
        values[at, j], offset[at], origin[at, 0], origin[at, 1] = (one.values[pick], one.times.offset[rows], j, rows)

    def place(i: int) -> str:
        one, row = series[origin[i, 0]], origin[i, 1]
        return f"{one.table.source}, row {one.table.lines[row]}" + (f" ({one.times.labels[row]})" if timed else "")

    if (holes := np.isnan(values)).any():
        i, j = np.argwhere(holes)[0]
        if spec.missing == "error":
            raise InputError(f'{place(i)}: no value for {series[j].name!r}; set missing to "hold", "zero" or "drop"')
        notes.append(f"{holes.sum()} missing values were treated as {spec.missing!r}, the first at {place(i)}.")
        if spec.missing == "drop":
            whole = ~holes.any(axis=1)
            seconds, values, offset, origin = seconds[whole], values[whole], offset[whole], origin[whole]
        else:
            values = _filled(values, len(rooms), spec.missing)
        if not len(values) or np.isnan(values).any():
            raise InputError(f"{rooms[0].table.source}: no row has a value for {series[j].name!r} and all the rest")

    step = 1.0 if not timed else _usual_step(seconds) if len(seconds) > 1 else dt
    gaps: list[dict[str, object]] = []
    if step:
        apart = np.diff(seconds) / step
        uneven = np.flatnonzero((np.abs(apart - np.round(apart)) > 0.02) | (apart < 0.5))
        if len(uneven) and dt is None:
            raise InputError(
                f"{place(uneven[0] + 1)}: comes {apart[uneven[0]] * step:g} s after the row before, but most "
                f"rows are {step:g} s apart; set dt to resample"
            )
        grid = dt if timed and dt else step
        before, index = seconds, np.append(0, np.cumsum(np.round(apart))).astype(int)
        if grid != step or len(uneven):
            index, values, first = _resampled(seconds + offset[0], values, len(rooms), step, grid, spec.resample)
            seconds, offset, origin = index * grid - offset[0], offset[first], origin[first]
            notes.append(f"{len(before)} rows {step:g} s apart were resampled to {grid:g} s ({spec.resample}).")
        for i in np.flatnonzero(np.diff(index) > 1).tolist():
            missing = int(index[i + 1] - index[i] - 1)
            if spec.gaps == "error":
                raise InputError(
                    f'{place(i + 1)}: follows a gap of {missing} steps; set gaps to "join", "zero" or "hold"'
                )
            gaps.append({"after": place(i), "before": place(i + 1), "missing_steps": missing, "treated": spec.gaps})
        if gaps and spec.gaps != "join":
            total = int(index[-1] - index[0] + 1)
            checks.within_limit("values with the gaps filled", total * len(series), checks.MAX_VALUES)
            full = np.full((total, len(series)), np.nan)
            full[index - index[0]] = values
            offset = offset[np.searchsorted(index - index[0], np.arange(total), side="right") - 1]
            seconds, values = seconds[0] + np.arange(total) * grid, _filled(full, len(rooms), spec.gaps)
        step = grid
    names, clock = tuple(one.name for one in rooms), (seconds + offset) % DAY if timed else None
    weather = values[:, -1] if outdoor else None
    local = seconds + offset
    weekday = (local // DAY + 3).astype(int) % 7 if timed and local[0] > 3e8 else None
    start = None if weekday is None else datetime(1970, 1, 1) + timedelta(seconds=float(local[0]))
    return Recording(
        names, values[:, : len(rooms)], weather, step if timed else None, clock, gaps, notes, weekday, start
    )


def _in_order(one: Series, spec: OccupancySpec, notes: list[str]) -> Array:
    """Positions in `one` by rising time, with one per time."""
    seconds = one.times.seconds[one.rows]
    order = np.argsort(seconds, kind="stable")
    repeats = np.diff(seconds[order]) == 0
    note = ""
    if repeats.any():
        if spec.duplicates == "error":
            first, second = one.rows[order[repeats.argmax() :][:2]]
            raise InputError(
                f"{one.table.source}, row {one.table.lines[second]}: the time {one.times.labels[second]!r} is "
                f"also on row {one.table.lines[first]}. If the clocks went back, set timezone; if not, set "
                'duplicates to "first" or "last"'
            )
        note = f"{one.table.source}: of rows with the same time, the {spec.duplicates} was kept."
    elif (np.diff(seconds) < 0).any():
        note = f"{one.table.source}: rows were sorted by time."
    if note and note not in notes:
        notes.append(note)
    return np.asarray(order[np.append(True, ~repeats) if spec.duplicates == "first" else np.append(~repeats, True)])


def _usual_step(seconds: Array) -> float:
    steps, counts = np.unique(np.round(np.diff(seconds), 3), return_counts=True)
    return float(steps[counts.argmax()])


def _filled(values: Array, rooms: int, how: str) -> Array:
    """Fill holes with zero or the last value. A temperature is always held; a leading hole takes the first."""
    seen = ~np.isnan(values)
    latest = np.maximum.accumulate(np.where(seen, np.arange(len(values))[:, None], seen.argmax(axis=0)), axis=0)
    out = np.take_along_axis(values, latest, axis=0)
    if how == "zero":
        out[:, :rooms] = np.nan_to_num(values[:, :rooms])
    return out


def _resampled(
    seconds: Array, values: Array, rooms: int, step: float, dt: float, how: str
) -> tuple[Array, Array, Array]:
    """Step numbers, their values, and the first row of each. Whole counts stay whole."""
    index = np.floor(seconds / dt + 1e-6).astype(int)
    if dt < step:  # hold each row until the next, but not across a gap
        spans = np.diff(index, append=index[-1] + round(step / dt))
        spans = np.where(spans > 1.5 * step / dt, round(step / dt), spans)
        checks.within_limit("values after resampling", int(spans.sum()) * values.shape[1], checks.MAX_VALUES)
        first = np.repeat(np.arange(len(index)), spans)
        return index[first] + np.arange(len(first)) - (np.cumsum(spans) - spans)[first], values[first], first
    index, first, sizes = np.unique(index, return_index=True, return_counts=True)
    out, counts = np.add.reduceat(values, first) / sizes[:, None], values[:, :rooms]
    if how != "mean":
        out[:, :rooms] = np.maximum.reduceat(counts, first) if how == "max" else counts[first]
    elif not (counts % 1).any():
        out[:, :rooms] = np.round(out[:, :rooms])
    return index, out, first
