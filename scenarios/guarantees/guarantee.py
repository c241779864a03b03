"""The sanitizer `phantom` for a plan: its noise and its stored form."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...privacy import InputError, checks
from ...privacy.checks import Array
from ...privacy.clock import HOUR
from ...privacy.guarantee.accounting import mu_of
from ...privacy.guarantee.bound import cell_of, noise_for
from ...privacy.guarantee.course import Course, Prior
from ...privacy.guarantee.noising import Shaped
from ...privacy.guarantee.smoothing import Model
from ...privacy.guarantee.tallies import QUESTIONS, Questions
from ...privacy.learn.public import MOST_KNOWN
from ..spec.forms import Forms
from ..spec.plan import Answers, Hide, Plan, load_plan
from ..tables.log import Log
from .channels import Channel, channels_of
from .limits import activity_of, reach_of, typical_of, usual_of
from .spending import Spending, questions_of, spending_of, spent


@dataclass(frozen=True, eq=False)
class Guarantee:
    """It reads rows of the `plan`'s `signals` at steps of `dt`.

    For streams, `model` is what was learnt from a noised log, and released meters go on from their `starts`.
    """

    plan: Plan
    channels: list[Channel]
    signals: tuple[str, ...]
    dt: float
    cell: float
    spending: Spending
    model: Model | None = None
    starts: Array | None = None

    @classmethod
    def of(cls, plan: Plan, signals: Sequence[str], dt: float, row_step: float | None) -> Guarantee:
        """From a plan alone, which has its defaults and names its columns exactly."""
        channels = channels_of(plan, signals, dt)
        spending = spending_of(channels, plan.hide or Hide(), plan.answers or Answers(), dt)
        return cls(plan, channels, tuple(signals), dt, cell_of(dt, row_step), spending)

    @property
    def hide(self) -> Hide:
        """The visit that is hidden."""
        return self.plan.hide or Hide()

    @property
    def asked(self) -> Answers:
        """What the plan says of the answers."""
        return self.plan.answers or Answers()

    @property
    def names(self) -> tuple[str, ...]:
        """Of the series that go out."""
        return () if self.asked.only else tuple(one.name for one in self.channels)

    @property
    def mu(self) -> float:
        """Of the series and the answers together."""
        return float(mu_of(self.hide.max_accuracy) * sum(self.spent) ** 0.5)

    @property
    def spent(self) -> tuple[float, float]:
        """The shares of the budget that the series and the answers take."""
        return spent(self.channels, self.spending.series, self.spending.answers)

    @property
    def most_mu(self) -> float:
        """Over all releases of one period."""
        return mu_of(self.hide.overall_accuracy or self.hide.max_accuracy)

    @cached_property
    def fingerprint(self) -> str:
        """The same for two that add the same noise to the same channels."""
        terms: list[Any] = [
            self.hide.max_accuracy,
            reach_of(self.hide, self.dt),
            self.dt,
            self.cell,
            self.asked.period_days,
        ]
        for one in self.channels:
            bound = [*one.envelope.rise, *(one.envelope.memory or ()), one.envelope.hours]
            terms += [one.name, *one.members, *bound, one.signal.least, one.signal.most, *(one.signal.band or ())]
        terms += [*self.questions.edge, *self.questions.still]
        terms += np.concatenate([part.ravel() for part in self.spending]).tolist()
        spelt = (term if isinstance(term, str) else f"{term:.9g}" for term in terms)
        return hashlib.sha256(" ".join(spelt).encode()).hexdigest()[:16]

    @cached_property
    def shaped(self) -> Shaped:
        """The noise of the series."""
        levels, spans = mu_of(self.hide.max_accuracy) * np.sqrt(self.spending.series), self.spending.spans
        spreads = [noise_for(one.envelope, self.cell, span) for one, span in zip(self.channels, spans.tolist())]
        ranges = self.questions.least, self.questions.most
        return Shaped(self.dt, self.cell, spans, np.column_stack(spreads) / levels, *ranges, self.usual)

    @cached_property
    def questions(self) -> Questions:
        """The noise of the answers."""
        return questions_of(self.channels, self.spending.answers, self.hide, self.dt)

    @cached_property
    def usual(self) -> Array:
        """Each channel's level, before any reading."""
        return np.asarray(self.prior.usual.mean(axis=0))

    @cached_property
    def prior(self) -> Prior:
        """What the smoother takes for granted."""
        usual = np.column_stack([usual_of(one.signal) for one in self.channels])
        activity = np.column_stack([activity_of(one.signal, one.envelope) for one in self.channels])
        return Prior(usual, activity, np.array([typical_of(one.signal).spread for one in self.channels]))

    @cached_property
    def scales(self) -> Array:
        """From each channel to what goes out, which for a meter is its use per step."""
        return np.array([one.scale * (self.dt / HOUR if one.signal.kind == "meter" else 1) for one in self.channels])

    def forms(self) -> Forms:
        """Fresh ones. A first reading would tell all that was used before it, so meters begin at 0."""
        signals = [one.outward for one in self.channels]
        signals = [one.model_copy(update={"kind": "switch"}) if one.kind == "category" else one for one in signals]
        return Forms(signals, self.dt, np.zeros(len(signals)) if self.starts is None else self.starts)

    def require_clock(self, log: Log) -> None:
        """Refuse times that cannot show the hours by which the bounds change."""
        by_hour = [part for one in self.channels for part in (one.envelope.rise, one.envelope.memory or ())]
        if not log.dated and any(part[:24] != part[-24:] for part in by_hour):
            raise InputError("the plan's bounds tell weekdays from weekends, but the log has no dates")
        is_utc = log.zoned and not log.offset.any() and not (log.options.timezone or self.plan.read.timezone)
        if is_utc and any(len(set(part)) > 1 for part in by_hour):
            raise InputError(
                "the plan's bounds go by the building's hours, but these times are in UTC. Give the building's "
                'timezone under [read] in the plan, such as timezone = "Europe/London"'
            )

    def trial(self, positions: Sequence[int]) -> Guarantee:
        """Only these channels, which may repeat, each with its own copy of its members and with the same noise."""
        channels = [
            replace(one, name=f"{k}", members=tuple(f"{k}.{i}" for i in range(len(one.members))))
            for k, one in enumerate(self.channels[j] for j in positions)
        ]
        signals = tuple(name for one in channels for name in one.members)
        spending = Spending(*(part[..., list(positions)] for part in self.spending))
        return replace(self, channels=channels, signals=signals, spending=spending, model=None, starts=None)

    def to_plain(self) -> dict[str, Any]:
        """The noise is not stored but worked out again from the plan, so damage to an array cannot weaken it."""
        stored: dict[str, Any] = {"plan": self.plan.to_plain(), "fingerprint": self.fingerprint}
        stored |= {"series": self.spending.series, "spans": self.spending.spans, "answers": self.spending.answers}
        if model := self.model:
            stored |= {"centre": model.course.centre, "size": model.course.size, "weights": model.weights}
            stored |= {"variances": model.variances, "error": model.error}
        return stored | ({} if self.starts is None else {"starts": self.starts})

    @classmethod
    def from_plain(
        cls, stored: Mapping[str, Any], signals: Sequence[str], dt: float, row_step: float | None
    ) -> Guarantee:
        """The reverse of `to_plain`."""
        plan = load_plan(stored["plan"])
        channels = channels_of(plan, signals, dt)
        count = len(channels)
        series, spans = (checks.vector(key, stored[key], count) for key in ("series", "spans"))
        spending = Spending(series, spans, checks.matrix("answers", stored["answers"], len(QUESTIONS), count))
        found = cls(plan, channels, tuple(signals), dt, cell_of(dt, row_step), spending)
        if min(part.min() for part in spending) < 0 or sum(found.spent) > 1 + 1e-9:
            raise ValueError("the guarantee's shares do not fit into its budget")
        if found.fingerprint != stored["fingerprint"]:
            raise ValueError("the guarantee's plan is not the one that it was made for")
        if not found.names:
            return found
        used = min(len(plan.known), MOST_KNOWN)
        course = Course(found.cell, *(checks.vector(key, stored[key], used) for key in ("centre", "size")))
        weights = checks.matrix("weights", stored["weights"], len(course.blocks), count)
        variances = checks.matrix("variances", stored["variances"], 2, count)
        if min(series.min(), variances.min(), course.size.min(initial=1)) <= 0:
            raise ValueError("a share, variance or size of the guarantee is not above zero")
        model = Model(course, weights, variances, checks.vector("error", stored["error"], count))
        return replace(found, model=model, starts=checks.vector("starts", stored["starts"], count))
