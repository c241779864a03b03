"""A sanitizer that was fitted to a log, and its file."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ...privacy import InputError, checks
from ...privacy.checks import Array
from ...privacy.evaluate.conclusion import MAX_SKILL, WORST_FIRST
from ...privacy.files import read_versioned, write_json
from ...privacy.learn.series import averaged, held, mean_of
from ...privacy.sanitize.staged import Staged
from ...privacy.sanitize.storage import Loaded, from_plain, to_plain
from ..guarantees.guarantee import Guarantee
from ..spec.forms import Forms
from ..spec.plan import Plan, Signal, load_plan
from ..tables.columns import Column
from .measured import Measured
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
    that the sanitizer sees. One that has none only gives answers. A feed's checks go by `max_skill`.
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
    max_skill: float = MAX_SKILL

    @classmethod
    def of(
        cls,
        read: Planned,
        sanitizer: Staged | None,
        watch: Watch | None,
        starts: Array,
        outcome: str,
        guarantee: Guarantee | None,
        max_skill: float,
    ) -> Fitted:
        """After it has released the log that it was fitted to."""
        log, named = read.log, dict(zip(read.log.names, read.log.columns))
        columns = {
            role: [named[name] for name in names]
            for role, names in zip(ROLES, (read.signals, read.counts, read.plan.known))
        }
        span = (float(log.seconds[0]), float(log.seconds[-1])) if log.dated else None
        timing = log.dt, log.row_step, log.changes_only, span
        return cls(sanitizer, read.plan, starts, columns, *timing, watch, outcome, guarantee, max_skill)

    @property
    def released_columns(self) -> list[Column]:
        """Those that go out."""
        return released_columns(self.columns["signals"], self.guarantee, bool(self.sanitizer))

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
            "max_skill": self.max_skill,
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
            budget = checks.number("max_skill", stored["max_skill"], above=0) if version > 2 else MAX_SKILL
            bare = cls(None, plan, starts, columns, *timing, None, outcome, guarantee, budget)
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


def released_columns(signals: Sequence[Column], guarantee: Guarantee | None, is_scrubbed: bool) -> list[Column]:
    """Pools make them differ from the `signals`, and with answers alone there are none."""
    if not guarantee or (is_scrubbed and not guarantee.names):
        return list(signals)
    own = {column.name: column for column in signals}
    return [own.get(name) or Column(name, name) for name in guarantee.names]


def _plain(column: Column) -> dict[str, str]:
    return dict(zip(COLUMN_KEYS, (column.name, column.title, column.room, column.file, column.unit, column.role)))


def cells_of(released: Array, columns: Sequence[Column], digits: int = DIGITS) -> list[float | str | None]:
    """A category's words, numbers that are never -0, and None for what is missing."""

    def cell(value: float, column: Column) -> float | str:
        return column.unit.split("|")[int(value)] if column.role == "category" else float(f"{value:.{digits}g}") + 0.0

    return [None if value != value else cell(value, column) for value, column in zip(released.tolist(), columns)]
