"""From the stages of a release to its result: what is handed over, what the owner is told, and the sanitizer."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...privacy.checks import Array
from ...privacy.errors import listing
from ...privacy.evaluate.conclusion import GUARANTEED, LEAKS, MAX_SKILL, NO_LEAK, USELESS, Conclusion, is_useless
from ...privacy.evaluate.result import Attack
from ...privacy.files import plain
from ...privacy.learn.series import held, rms_of
from ...privacy.noise import SEEDED, Seeded
from ..guarantees.agreeing import agreed
from ..guarantees.guarantee import Guarantee
from ..guarantees.pooling import pool_advice
from ..guarantees.terms import terms_of
from ..guarantees.whole import Whole
from ..reports.answer import guarantee_line
from ..reports.statement import Claims, Measure
from ..spec.forms import Forms
from ..spec.plan import Answers, Signal
from .continuing import Series
from .fitted import Fitted
from .guarding import Guarded, stamp_of
from .handover import ARCHIVE, RELEASED, Handover
from .measured import Measured, public_of
from .planning import Planned
from .records import summary_of
from .results import Protection
from .scrubbing import Scrubbed
from .worth import Worth

FORMAT_VERSION = 3
HAND_OVER = f"Hand over {ARCHIVE}, and nothing else. The files that are not in it hold private data."
ADVICE = {
    LEAKS: f"Do not hand over {RELEASED}. Lower --max-skill, or leave out the signals that dynveil assess blames.",
    NO_LEAK: HAND_OVER,
}
GUARANTEE_LIMIT = (
    "The guarantee holds as far as the assumptions in statement.html do. It hides a visit, and not a crowd or "
    "someone who comes every day. Hand over one release only: two of the same days add up."
)


@dataclass(frozen=True, eq=False)
class Parts:
    """The log as it was `read`, and the stages that it went through. `measured` is what `scrub` was given.

    `whole` holds the answers, which may stand beside a release that is not `guarded`. `series` is its place in a
    ledger.
    """

    read: Planned
    is_seeded: bool
    series: Series | None = None
    guarded: Guarded | None = None
    whole: Whole | None = None
    measured: Measured | None = None
    scrubbed: Scrubbed | None = None

    def protection(self) -> Protection:
        """The result."""
        summary = self._summary()
        rest = self._worth, self._fitted(summary), self.measured.rows if self.measured else np.zeros(0, dtype=int)
        return Protection(plain(summary), self._attack, self._handover(summary), *rest)

    def record(self) -> None:
        """Enter the release in the ledger, if there is one."""
        if self.series:
            self.series.record(self._values, self.whole)

    @cached_property
    def _signals(self) -> dict[str, Signal]:
        """What goes out."""
        if self.guarded:
            return {one.name: one.outward for one in self.guarded.guarantee.channels}
        assert self.measured
        return dict(zip(self.read.signals, self.measured.kinds))

    @cached_property
    def _values(self) -> Array:
        """The release, on all the log's rows."""
        if self.scrubbed:
            values = self.scrubbed.released
        else:
            assert self.guarded and self.whole
            values = self.guarded.outward(agreed(self.whole.estimate, self.whole, np.zeros(len(self._signals), bool)))
        return self.series.joined(values, list(self._signals.values())) if self.series else values

    def _per_step(self, values: Array, *, released: bool = False) -> Array:
        """With meters as their use. One that was `released` may catch up in a leap."""
        meter, other = Signal(kind="meter"), Signal(kind="other")
        kinds = [other if one.kind != "meter" else meter if released else one for one in self._signals.values()]
        return Forms(kinds, self.read.log.dt, np.zeros(len(kinds))).inward(values)

    @cached_property
    def _worth(self) -> Worth:
        honest = self.guarded.whole.honest if self.guarded else self._per_step(self.read.values(self.read.signals))
        period_days, further = (self.read.plan.answers or Answers()).period_days, self._scrub if self.scrubbed else None
        received = self._per_step(self._values, released=True)
        return Worth(self.read, self._signals, honest, received, period_days, self.whole, further)

    def _scrub(self, j: int, values: Array, rows: slice) -> Array | None:
        """What `scrub` makes of other values in one signal. None if that goes out as it was measured."""
        assert self.measured and self.scrubbed
        measured, (name, own) = self.measured, list(self.measured.groups.items())[j]
        if self._marks[name] == "untouched":
            return None
        channels, counts = measured.channels[rows].copy(), measured.log.values[rows][:, measured.private]
        channels[:, own[0]] = values
        public, noise = public_of(measured.log, measured.known)[rows], Seeded(np.random.default_rng(0))
        released = self.scrubbed.sanitizer.at_once(channels, counts, public, noise)[0][:, own[0]]
        return np.where(np.isnan(values), np.nan, released)

    @cached_property
    def _marks(self) -> dict[str, str]:
        if self.scrubbed is None:
            return dict.fromkeys(
                self._signals, "altered" if self.guarded and self.guarded.guarantee.names else "answers only"
            )
        described = self.scrubbed.details["sanitizer"]
        marks = {name: mark for mark in ("untouched", "altered", "blank") for name in described[mark]}
        return {name: marks[name] for name in self._signals}

    @cached_property
    def _attack(self) -> Attack | None:
        """After the guarantee, `scrub` knows only the noised signals, so its own figure of kept is not the true one."""
        if self.scrubbed and self.guarded:
            return replace(self.scrubbed.attack, utility=self._worth.utility)
        return self.scrubbed.attack if self.scrubbed else None

    def _warnings(self) -> list[str]:
        found = [SEEDED] * self.is_seeded + (self.scrubbed.warnings if self.scrubbed else [])
        if self.series and (steps := int(self.series.old.found.sum())):
            found.append(f"{steps:,} steps went out before. They keep their values, and so do their answers.")
        if guarded := self.guarded:
            found += [*guarded.warnings(), *(guarded.raw.warnings if guarded.raw else ())]
            if guarded.guarantee.names and not self.scrubbed:
                found += pool_advice(guarded.guarantee, self._worth.utility.kept, self._worth.stretch())
        return [*found, *self._worth.warnings()]

    def _summary(self) -> dict[str, Any]:
        if self.scrubbed:
            assert self.measured and self._attack
            summary = summary_of(
                "protection", self.measured, self._attack, self._warnings(), ADVICE, guarded=bool(self.guarded)
            )
            summary |= self.scrubbed.details
        else:
            log, roles = self.read.log, {"private": [], "signals": list(self._signals), "known": self.read.plan.known}
            summary = {
                "format": "dynveil-protection",
                "log": roles | {"dt": log.dt, "steps": len(log.values), "days": len(np.unique(log.day))},
                "conclusion": self._conclusion().to_dict(),
                "limit": GUARANTEE_LIMIT,
                "utility": self._worth.utility.to_dict(),
                "sanitizer": {
                    "method": "phantom",
                    "untouched": [],
                    "altered": list(self._guarantee().names),
                    "blank": [],
                },
            }
        return summary | {
            "format_version": FORMAT_VERSION,
            "plan": self.read.plan.model_dump(exclude_defaults=True),
            "notes": self.measured.notes if self.measured and not self.guarded else self.read.notes,
            "noise": "seeded" if self.is_seeded else "secret",
            "guarantee": self.guarded and terms_of(self._guarantee(), self.series.overall_mu if self.series else None),
            "errors": self._worth.errors,
            "faults": self._worth.faults,
        }

    def _guarantee(self) -> Guarantee:
        assert self.whole
        return self.whole.guarantee

    def _conclusion(self) -> Conclusion:
        """Of a guarantee alone."""
        claim, caveats = guarantee_line(terms_of(self._guarantee())), tuple(self._warnings())
        claim += ", as long as the seed stays secret" * self.is_seeded
        useful = {name: share for name, share in self._worth.utility.kept.items() if not is_useless(share)}
        if useful:
            shares = listing(f"{share:.0%} of {name}" for name, share in useful.items())
            return Conclusion(GUARANTEED, f"{claim}. The receiver keeps {shares}.", HAND_OVER, caveats)
        if not self._guarantee().names:
            return Conclusion(GUARANTEED, f"{claim}. The receiver gets answers, and no series.", HAND_OVER, caveats)
        nothing = f"{claim}, but the series tells no more than the usual course of a day."
        return Conclusion(USELESS, nothing, "Pool rooms, tighten the bounds, or hand over the answers alone.", caveats)

    def _errors(self) -> dict[str, float | None]:
        """Under a guarantee they come from the noised values, since the true ones may not go out even as an error."""
        received = self._worth.received
        if not self.guarded:
            sizes = rms_of(received - self._worth.honest)
        elif model := self._guarantee().model:
            sizes = np.hypot(model.error * self._guarantee().scales, rms_of(received - self.guarded.whole.estimate))
        else:
            return dict.fromkeys(self._signals)
        return {name: float(f"{size:.1g}") for name, size in zip(self._signals, sizes)}

    def _handover(self, summary: dict[str, Any]) -> Handover:
        log, rows = self.read.log, self.guarded.rows if self.guarded else slice(0, len(self._values))
        columns = (
            self.guarded.columns
            if self.guarded
            else tuple(log.columns[log.names.index(name)] for name in self._signals)
        )
        series = None
        if rows.stop:
            series = replace(
                log,
                columns=columns,
                values=self._values[rows],
                seconds=log.seconds[rows],
                offset=log.offset[rows],
                notes=[],
            )
        measure = None
        if attack := self._attack:
            most = (
                None
                if attack.record.unassessed
                else max((one["high"] for one in attack.by_target.values() if one["high"] == one["high"]), default=None)
            )
            measure = Measure(summary["conclusion"]["outcome"], attack.record.max_skill, most)
        first, last = (stamp_of(series or log, step)[:10] for step in (0, len((series or log).seconds) - 1))
        claims = Claims(summary["guarantee"], measure, (first, last), self.read.plan.known, self.is_seeded)
        answers = self.whole.answers if self.whole else []
        if self.series:
            answers = sorted(self.series.answers + answers, key=lambda one: one.start)
        return Handover(series, self._signals, self._marks, self._errors(), answers, claims)

    def _fitted(self, summary: dict[str, Any]) -> Fitted:
        starts, guarantee = np.nan_to_num(held(self._values)[-1]), self.whole and self.whole.guarantee
        if guarantee and guarantee.names:
            guarantee = replace(guarantee, starts=starts)
        sanitizer, watch = (self.scrubbed.sanitizer, self.scrubbed.watch) if self.scrubbed else (None, None)
        outcome, budget = summary["conclusion"]["outcome"], summary.get("max_skill", MAX_SKILL)
        return Fitted.of(self.read, sanitizer, watch, starts, outcome, guarantee, budget)
