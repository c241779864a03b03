"""A sanitizer that was fitted to a log: its file, and its use on new rows."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ...privacy import InfeasibleError, InputError, checks
from ...privacy.checks import Array
from ...privacy.clock import DAY
from ...privacy.evaluate.conclusion import LEAKS, NOT_ASSESSED, WORST_FIRST
from ...privacy.files import read_versioned, write_json
from ...privacy.learn.series import averaged, held, mean_of
from ...privacy.noise import NoiseSource
from ...privacy.sanitize.protocol import Now, stepped
from ...privacy.sanitize.staged import Staged
from ...privacy.sanitize.storage import Loaded, from_plain, to_plain
from ..guarantees.guarantee import Guarantee
from ..spec.forms import Forms
from ..spec.occupancy import ReadOptions, read_options
from ..spec.plan import Plan, Signal, load_plan
from ..tables.columns import Column
from ..tables.log import Log, read_log
from ..tables.stream import read_steps
from .measured import Measured, public_of
from .planning import Planned

FORMAT_VERSION = 3
ROLES = ("signals", "private", "known")
COLUMN_KEYS = ("name", "title", "room", "file", "unit", "role")
DIGITS = 14  # a meter needs many, and no more than these survive arithmetic
MARGIN = 0.5  # of the range that was seen


@dataclass(frozen=True)
class Watch:
    """The range of a day's average of each column, and then of each signal's squared surprise, in the fitted log."""

    centre: Array
    low: Array
    high: Array

    @classmethod
    def of(cls, measured: Measured, exposed: Array) -> Watch:
        values = np.hstack([measured.outputs, measured.counts, measured.public.known, exposed**2])
        centre = mean_of(values)
        days = centre + averaged(np.nan_to_num(held(values - centre)), measured.public.period)
        slack = MARGIN * np.ptp(days, axis=0) + 1e-6 * np.abs(centre) + 1e-12
        return cls(centre, days.min(axis=0) - slack, days.max(axis=0) + slack)


@dataclass(frozen=True)
class Fitted:
    """`columns` lists those of each of the `ROLES`. `span` is the time of the fitted log's first and last step.

    Released meters go on from their `starts`. The `plan` of a file of version 1 is empty. There is a `sanitizer`
    with its `watch`, or a `guarantee`, or both. A guarantee that has `names` comes first, and its release is then all
    that the sanitizer sees. One that has none only gives answers.
    """

    sanitizer: Loaded | None
    plan: Plan
    starts: Array
    columns: dict[str, list[Column]]
    dt: float
    row_step: float | None
    changes_only: bool
    span: tuple[float, float] | None
    watch: Watch | None
    outcome: str
    guarantee: Guarantee | None = None

    @classmethod
    def of(
        cls,
        read: Planned,
        sanitizer: Staged | None,
        watch: Watch | None,
        starts: Array,
        outcome: str,
        guarantee: Guarantee | None,
    ) -> Fitted:
        """After it has released the log that it was fitted to."""
        log, named = read.log, dict(zip(read.log.names, read.log.columns))
        columns = {
            role: [named[name] for name in names]
            for role, names in zip(ROLES, (read.signals, read.counts, read.plan.known))
        }
        span = (float(log.seconds[0]), float(log.seconds[-1])) if log.dated else None
        timing = log.dt, log.row_step, log.changes_only, span
        return cls(sanitizer, read.plan, starts, columns, *timing, watch, outcome, guarantee)

    @property
    def released_columns(self) -> list[Column]:
        """Those that go out. Pools make them differ from the signals."""
        if not self.guarantee or (self.sanitizer and not self.guarantee.names):
            return self.columns["signals"]
        own = {column.name: column for column in self.columns["signals"]}
        return [own.get(name) or Column(name, name) for name in self.guarantee.names]

    def forms(self) -> Forms:
        """Fresh ones for the `sanitizer`. With an empty plan, every signal is a number without bounds."""
        if self.guarantee and self.guarantee.names:
            return Forms(self.guarantee.forms().signals, self.dt, self.starts)
        specs = {place[-1]: signal for place, _, signal in self.plan.each_signal()}
        signals = [specs[one.name] if specs else Signal(kind="other") for one in self.columns["signals"]]
        return Forms(signals, self.dt, self.starts)

    def save(self, path: Path) -> None:
        """Only one that was just fitted can be saved."""
        assert self.sanitizer is None or isinstance(self.sanitizer, Staged)
        stored = {
            "format": "dynveil-sanitizer",
            "format_version": FORMAT_VERSION,
            "warning": "This file was learnt from private data. Do not hand it over.",
            "columns": {role: [_plain(column) for column in columns] for role, columns in self.columns.items()},
            "plan": self.plan.to_plain(),
            "starts": self.starts,
            "dt": self.dt,
            "row_step": self.row_step,
            "changes_only": self.changes_only,
            "span": self.span,
            "outcome": self.outcome,
            "watch": self.watch and {"centre": self.watch.centre, "low": self.watch.low, "high": self.watch.high},
            "sanitizer": self.sanitizer and to_plain(self.sanitizer),
            "guarantee": self.guarantee and self.guarantee.to_plain(),
        }
        write_json(path, stored, indent=None)

    @classmethod
    def load(cls, path: str | Path) -> Fitted:
        """From sanitizer.json, of any version."""
        stored = read_versioned(path, "sanitizer", FORMAT_VERSION)
        try:
            columns = {
                role: [Column(*(str(one[key]) for key in COLUMN_KEYS)) for one in stored["columns"][role]]
                for role in ROLES
            }
            version, names = stored["format_version"], [column.name for column in columns["signals"]]
            plan, dt = load_plan({} if version == 1 else stored["plan"]), checks.number("dt", stored["dt"], above=0)
            row_step = stored["row_step"] and checks.number("row_step", stored["row_step"], above=0)
            span = stored["span"] and tuple(checks.vector("span", stored["span"], 2).tolist())
            outcome = checks.choice("outcome", stored["outcome"], WORST_FIRST)
            guarantee = None
            if version > 2 and stored["guarantee"] is not None:
                guarantee = Guarantee.from_plain(stored["guarantee"], names, dt, row_step)
            count = len(guarantee.channels if guarantee else names)
            starts = np.zeros(count) if version == 1 else checks.vector("starts", stored["starts"], count)
            timing = dt, row_step, bool(stored["changes_only"]), span
            bare = cls(None, plan, starts, columns, *timing, None, outcome, guarantee)
            if guarantee and not columns["private"]:
                return bare
            if plan.hide and version > 2 and not (guarantee and guarantee.names):
                raise ValueError("its plan asks for a guarantee, and it has none")
            sizes = len(bare.forms().owners), len(columns["private"]), len(columns["known"])
            watch = Watch(
                *(checks.vector(key, stored["watch"][key], sum(sizes) + sizes[0]) for key in ("centre", "low", "high"))
            )
            return replace(bare, sanitizer=from_plain(stored["sanitizer"], version, *sizes), watch=watch)
        except (KeyError, TypeError, ValueError, IndexError, AttributeError, ArithmeticError) as error:
            raise InputError(f"{path}: is damaged ({type(error).__name__}: {error})") from None

    @property
    def digits(self) -> int:
        """Version 1 wrote nine."""
        return DIGITS if any(self.plan.each_signal()) else 9

    def read(self, sources: list[Any], options: ReadOptions) -> Iterable[Log]:
        """By the stored plan, which `options` overrule. Standard input is read row by row, and files whole."""
        stored = self.plan.read.model_dump(exclude_defaults=True, exclude={"dt"})
        options = read_options(stored | options.model_dump(exclude_unset=True))
        columns = [column for role in ROLES for column in self.columns[role]]
        if self.changes_only and options.changes_only is None:
            options = options.model_copy(update={"changes_only": True})
        if len(sources) > 1:
            return [read_log(sources, [column.name for column in columns], self.dt, options)]
        if len({(column.title, column.room) for column in columns}) < len(columns):
            raise InputError("this sanitizer was fitted on several files that share titles; give all of them")
        return read_steps(sources[0], columns, self.dt, options, row_step=self.row_step)

    def release(self, parts: Iterable[Log], noise: NoiseSource, say: Callable[[str], object]) -> Iterator[list[Any]]:
        """The header, then a row per step. A row whose count is missing is withheld. `say` gets notes and warnings."""
        names = [column.name for role in ROLES for column in self.columns[role]]
        q, m = len(self.columns["signals"]), len(self.columns["private"])
        forms = self.forms()
        assert self.sanitizer and self.watch and not self.guarantee
        watched = [*forms.names(names[:q]), *names[q:], *forms.names(names[:q])]
        exact = getattr(self.sanitizer, "untouched", np.zeros(len(forms.owners), dtype=bool))
        level, warned, withheld, started = self.watch.centre.copy(), set[str](), 0, False
        self.sanitizer.reset()
        if self.outcome == LEAKS:
            raise InfeasibleError("dynveil protect found that this sanitizer leaks; fit one with a lower --max-skill")
        if self.outcome == NOT_ASSESSED:
            say("Warning: dynveil protect could not show that this sanitizer is safe. Its report says why.")

        def once(topic: str, warning: str) -> None:
            if topic not in warned:
                warned.add(topic)
                say(f"Warning: {warning}")

        for part in parts:
            if part.values.shape[1] != len(names):
                raise InputError(f"the data need a value in each of {', '.join(names)}")
            for note in part.notes:
                say(note)
            if not started:
                started = True
                yield [part.time_title, *names[:q]]
            if self.span and part.dated and ((self.span[0] <= part.seconds) & (part.seconds <= self.span[1])).any():
                once(
                    "again", "these rows were in the fitted log. Two releases of one row can be averaged to less noise."
                )
            public = public_of(part, range(q + m, len(names)))
            steps = zip(public.slots.tolist(), public.weekdays.tolist(), public.known, part.values[:, q : q + m])
            for stamp, channels, step in zip(part.stamps(), forms.inward(part.values[:, :q]), steps):
                now = Now(*step, noise)
                released, exposed = stepped(self.sanitizer, channels, now)
                values = np.concatenate([channels, now.private, now.known, exposed**2])
                level += np.nan_to_num(values - level) * min(1, self.dt / DAY)
                for j in np.flatnonzero((level < self.watch.low) | (level > self.watch.high)):
                    drifted = f"at {stamp}, {watched[j]} has drifted from what the sanitizer was fitted on"
                    once(watched[j], f"{drifted}. The budget may no longer hold; run dynveil protect on newer data.")
                missing = bool(np.isnan(now.private).any())
                withheld += missing
                cells = cells_of(forms.outward(released[None], exact)[0], self.columns["signals"], self.digits)
                yield [stamp, *([None] * q if missing else cells)]
        if withheld:
            say(f"{withheld:,} rows were withheld, because a count was missing.")


def _plain(column: Column) -> dict[str, str]:
    return dict(zip(COLUMN_KEYS, (column.name, column.title, column.room, column.file, column.unit, column.role)))


def cells_of(released: Array, columns: list[Column], digits: int = DIGITS) -> list[float | str | None]:
    """A category's words, numbers that are never -0, and None for what is missing."""

    def cell(value: float, column: Column) -> float | str:
        return column.unit.split("|")[int(value)] if column.role == "category" else float(f"{value:.{digits}g}") + 0.0

    return [None if value != value else cell(value, column) for value, column in zip(released.tolist(), columns)]
