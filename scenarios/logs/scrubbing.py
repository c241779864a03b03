"""Fit `scrub` on the earlier days of a log, release the log through it, and judge that on the later days."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ...privacy import InputError
from ...privacy.attacks.folds import cost_of
from ...privacy.checks import Array
from ...privacy.errors import listing
from ...privacy.evaluate.conclusion import LEAKS, outcome_of
from ...privacy.evaluate.evaluation import attacked, evaluate, features_of
from ...privacy.evaluate.record import Record
from ...privacy.evaluate.result import Attack
from ...privacy.jobs import expect
from ...privacy.learn.features import Features
from ...privacy.learn.split import Splitter
from ...privacy.noise import NoiseSource
from ...privacy.sanitize.calibration import usual_attacks
from ...privacy.sanitize.methods import describe
from ...privacy.sanitize.staged import Staged
from ..guarantees.agreeing import agreed
from ..guarantees.whole import Whole
from .fitted import Watch
from .measured import Measured, public_of
from .outages import outages
from .records import known_cost, known_warnings, record_of, training_of

FALLBACKS = (0.25, 0.0)  # fixed beforehand, on the shares of a room that fails. After them, all rooms go out blank.
USUAL_ATTACKS, USUAL_FITS = 10, 2  # for the time left: attacks on all rooms, and fits of all filters
TELLING = ("mean", "total", "hours_outside")  # the answers that people move


class Scrubbed(NamedTuple):
    """`released` has every row of the log. `details` are for the summary, and `sanitizer` is ready for a stream."""

    released: Array
    attack: Attack
    sanitizer: Staged
    watch: Watch
    warnings: list[str]
    details: dict[str, Any]


def scrubbed(
    measured: Measured, max_skill: float, noise: NoiseSource, whole: Whole | None, doubt: str | None
) -> Scrubbed:
    """The release agrees with the answers of the `whole`, which attackers get too. With a `doubt`, it cannot pass."""
    each, signals = cost_of(measured.truth), len(measured.channel_names)
    expect(USUAL_ATTACKS * each + known_cost(measured))
    warnings, copied = known_warnings(measured)
    if copied:
        raise InputError(copied)
    record = record_of(measured, Splitter.of_log(measured.public), max_skill)
    record = replace(record, unassessed=record.unassessed or doubt)
    training = training_of(measured, record.split.first_reporting, max_skill)
    left = itertools.count(usual_attacks(training) + 2, -1)  # with those on the release and on the raw log

    def tick() -> None:
        expect(max(next(left), 2) * each + USUAL_FITS * signals)

    sanitizer = Staged("scrub").fit(replace(training, progress=tick))
    trial = _Trial(measured, record, sanitizer, noise, whole)
    tick()
    released, exposed, found = trial.run()
    for fallback in (*FALLBACKS, None):
        if not (failed := _leaks(found)):
            break
        nearby = record.exposing[np.isin(record.targets, list(failed))].any(axis=0)
        sanitizer.allow(0 * sanitizer.shares if fallback is None else np.where(nearby, fallback, 1) * sanitizer.shares)
        skills = listing(f"{name} (skill {skill:.2f})" for name, skill in failed.items())
        remedy = "far more noise" if fallback else "the blank release"
        warnings.append(f"A release failed its test on {skills}. The fallback, {remedy}, took its place.")
        tick()
        released, exposed, found = trial.run()

    raw, marks = attacked(record, features_of(record, measured.outputs)), trial.marks(released)
    described = describe(sanitizer, record.names)
    described |= {mark: [name for name in marks if marks[name] == mark] for mark in ("blank", "untouched", "altered")}
    if described["blank"]:
        warnings.append(f"These signals could not be made safe, and go out blank: {listing(described['blank'], 12)}.")
    if sensed := [name for name, one in zip(marks, measured.kinds) if one.kind == "co2" and marks[name] == "untouched"]:
        advice = "CO2 nearly always does, so make sure that the counts are right, and are of that room."
        warnings.append(f"{listing(sensed)} goes out untouched, because it tells nothing of the counts. {advice}")
    details = {
        "sanitizer": described,
        "reporting_days": len(np.unique(record.public.days[record.split.reporting])),
        "raw": {"skill": raw.skill, "targets": raw.by_target},
    }
    # Counts that had to be moved in time cannot be moved on a stream.
    sanitizer.allow(sanitizer.shares * ~record.exposing[np.isin(record.targets, list(measured.faulty))].any(axis=0))
    return Scrubbed(released, found, sanitizer, Watch.of(measured, exposed), warnings, details)


@dataclass(frozen=True, eq=False)
class _Trial:
    """One release of the log through the `sanitizer` as it stands."""

    measured: Measured
    record: Record
    sanitizer: Staged
    noise: NoiseSource
    whole: Whole | None

    @property
    def is_noised(self) -> bool:
        """Whether the log's signals have been through the guarantee, which has then settled their gaps too."""
        return bool(self.whole and self.whole.guarantee.names)

    def run(self) -> tuple[Array, Array, Attack]:
        """The release of every row, the signals that it exposes on the record's rows, and its evaluation."""
        measured, record, sanitizer = self.measured, self.record, self.sanitizer
        rows, public, forms = measured.rows, public_of(measured.log, measured.known), measured.forms()
        counts, exact = measured.log.values[:, measured.private], sanitizer.untouched & (not self.is_noised)
        protected, exposed = sanitizer.at_once(measured.channels, counts, public, self.noise, hindsight=True)
        empty = np.isnan(measured.log.values[:, measured.signals])  # those of an untouched signal were attacked with it
        for j, own in enumerate(() if self.is_noised else measured.groups.values()):
            if not exact[own].all():
                empty[:, j] = outages(empty[:, j], counts[:, record.exposing[: counts.shape[1], own[0]]], public)
        first = [own[0] for own in measured.groups.values()]
        if self.whole:
            series = agreed(np.where(empty, np.nan, protected[:, first]), self.whole, exact[first])
            protected[:, first] = np.where(empty, protected[:, first], series)

        own_blank = replace(record, blank=sanitizer.forecast.at(public)[rows])
        features = features_of(own_blank, np.where(empty[:, forms.owners], np.nan, protected)[rows], exposed[rows])
        if self.whole and (told := self._told(first))[1]:
            features = features.beside(Features.of(told[0][rows], record.public, record.same_room[:, told[1]]))
        released = np.where(empty, np.nan, forms.outward(protected, exact))
        received = np.where(sanitizer.silent, np.nan, measured.forms().inward(released))
        return released, exposed[rows], evaluate(record, received[rows], features)

    def _told(self, first: list[int]) -> tuple[Array, list[int]]:
        """A column for each answer that people move, with its value over its period, and the channel of each."""
        assert self.whole
        places = dict(zip((one.name for one in self.whole.guarantee.channels), first))
        asked = list(dict.fromkeys((one.signal, one.question) for one in self.whole.answers if one.question in TELLING))
        columns = {key: np.zeros(len(self.measured.channels)) for key in asked}
        for one, rows in zip(self.whole.answers, self.whole.periods):
            if one.question in TELLING:
                columns[one.signal, one.question][rows] = one.value / (
                    1 if one.question == "mean" else rows.stop - rows.start
                )
        return np.array(list(columns.values())).T, [places[name] for name, _ in asked]

    def marks(self, released: Array) -> dict[str, str]:
        """For each signal, "untouched", "altered" or "blank". It is untouched only if every value is as it was read."""
        read = self.measured.log.values[:, self.measured.signals]
        same = np.isclose(released, read, rtol=1e-9, atol=0, equal_nan=True).all(axis=0) & (not self.is_noised)
        return {
            name: "untouched" if untouched else "blank" if self.sanitizer.silent[channels].all() else "altered"
            for (name, channels), untouched in zip(self.measured.groups.items(), np.asarray(same))
        }


def _leaks(attack: Attack) -> dict[str, float]:
    """The targets that leak on the reporting days or on all, each with its skill. All days are handed over."""
    record = attack.record
    overall = replace(attack, record=replace(record, split=Splitter(record.public)))
    skills = (*overall.by_target.items(), *attack.by_target.items())
    return {name: skill["value"] for name, skill in skills if outcome_of(skill, record.max_skill) == LEAKS}
