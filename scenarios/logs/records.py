"""A measured log as the `Record` that is evaluated, and the summary of an evaluation."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np

from ...privacy.checks import Array
from ...privacy.errors import listing
from ...privacy.evaluate.record import Record
from ...privacy.evaluate.result import Attack
from ...privacy.learn.forecast import Forecast
from ...privacy.learn.public import Public
from ...privacy.learn.regression import trust_of
from ...privacy.learn.series import by_presence, rms_of
from ...privacy.learn.split import Splitter
from ...privacy.model.names import NOWHERE
from ...privacy.sanitize.protocol import Training, habits_of
from .counts import told_by_known
from .measured import Measured

FORMAT_VERSION = 2
LOWER_BOUND = "Skill is a lower bound: an attacker with a model of the building may do better."
UNCOUNTED = "People whom the counter misses are not protected, and nobody is if the counts are of another room."
WILD = 3.0  # times as far from the forecast as an ordinary day
TELLTALE, COPY = 0.2, 0.8  # the shares of a count that the known columns tell, for a warning and for a refusal


def blank_of(outputs: Array, split: Splitter) -> Array:
    """The blank release is learnt on the fitting days. Where all days report, each has it from the other folds."""
    public, blank = split.public, np.empty(outputs.shape)
    if split.first_reporting:
        # A sanitizer's own forecast leaves out the weekdays, which the requester is free to use.
        rows = split.fitting
        fits = _usual_course(outputs[rows], public[rows]), Forecast.fit(outputs, public, rows)
        options = [forecast.at(public) for forecast in fits]
        errors = [rms_of((option - outputs)[split.reporting]) for option in options]
        return np.where(errors[0] <= errors[1], *options)
    for fold in split.folds == np.unique(split.folds)[:, None]:
        blank[fold] = Forecast.fit(outputs, public, ~fold).at(public)[fold]
    return blank


def record_of(measured: Measured, split: Splitter, max_skill: float) -> Record:
    """What a release of the log is judged against."""
    blank = blank_of(measured.outputs, split)
    absent = np.isnan(measured.counts[split.reporting]).all(axis=0)
    unscored = (
        f"{name} has no counts on the days that report" for name in np.array(measured.names(measured.private))[absent]
    )
    thin = next(chain((measured.faulty | measured.thin).values(), unscored), None)
    return Record(split=split, blank=blank, unassessed=thin, **_shared(measured, slice(None), max_skill))


def training_of(measured: Measured, steps: int, max_skill: float) -> Training:
    """The first `steps`, for a sanitizer. A room whose counts cannot clear a release is barred."""
    rows = slice(steps)
    public, outputs, counts = measured.public[rows], measured.outputs[rows], measured.counts[rows]
    forecast, private = _usual_course(outputs, public), measured.names(measured.private)
    training = Training(
        split=Splitter(public),
        blank=forecast.at(public),
        outputs=outputs,
        private=counts,
        private_names=private,
        rooms=measured.rooms,
        private_rooms=np.arange(len(private)),
        wanted=outputs,
        forecast=forecast,
        habits=habits_of(counts, public),
        barred=np.isin(measured.channel_names, list(measured.untried)),
        **_shared(measured, rows, max_skill),
    )
    # No attack can fail on counts or signals that never move on these days, such as those of a stuck sensor.
    unproven = _still(counts) | np.isin(private, list(measured.thin))
    barred = training.barred | _still(outputs) | training.exposing[: len(private)][unproven].any(axis=0)
    return replace(training, barred=barred)


def _still(values: Array) -> Array:
    return np.asarray(~(np.fmax.reduce(values, initial=-np.inf) > np.fmin.reduce(values, initial=np.inf)))


def _usual_course(outputs: Array, public: Public) -> Forecast:
    """Without the wild days, of which it would otherwise repeat a part on every other day."""
    errors = np.nan_to_num(outputs - Forecast.fit(outputs, public, secret=True).at(public))
    trust = np.column_stack([trust_of(column, Splitter(public).days) for column in errors.T])
    return Forecast.fit(np.where(trust < 1 / WILD, np.nan, outputs), public, secret=True)


def _shared(measured: Measured, rows: slice, max_skill: float) -> dict[str, Any]:
    return {
        "dt": measured.log.dt,
        "targets": tuple(view.name for view in measured.views),
        "truth": measured.truth[rows],
        "names": measured.channel_names,
        "honest": measured.outputs[rows],
        "groups": measured.groups,
        "same_room": measured.same_room[[view.room for view in measured.views]],
        "max_skill": max_skill,
        "by_rooms": True,
    }


def known_warnings(measured: Measured) -> tuple[list[str], str | None]:
    """Skill counts only what goes beyond the known columns, so one that tells much hides a leak.

    Gives the warnings, and the reason to refuse if the known columns all but copy a count.
    """
    if not measured.known:
        return [], None
    shares = dict(zip(measured.names(measured.private), told_by_known(measured.truth, measured.public)))
    known = listing(measured.names(measured.known))
    told, copied = (listing(name for name in shares if shares[name] > least) for least in (TELLTALE, COPY))
    warning = f"The known columns ({known}) tell much about {told}. Unless they are truly public, make them signals."
    refusal = (
        f"the known columns ({known}) give {copied} away, so they are not public, and even the blank release would "
        "show the occupancy. Take the one that does out of --known"
    )
    return [warning] if told else [], refusal if copied else None


def known_cost(measured: Measured) -> int:
    """About that of `known_warnings`."""
    return 2 * len(by_presence(measured.truth)) if measured.known else 0


def summary_of(
    kind: str,
    measured: Measured,
    attack: Attack,
    warnings: list[str],
    advice: Mapping[str, str],
    *,
    guarded: bool = False,
) -> dict[str, Any]:
    """What summary.json holds after both `assess` and `protect`. `advice` is by outcome.

    A `guarded` log has a guarantee too.
    """
    found = attack.conclusion
    if roomless := [name for name, own in measured.groups.items() if measured.rooms[own[0]] == NOWHERE]:
        rest = "only the guarantee protects" if guarded else "nothing protects"
        unprotected = f"If they come from another room, {rest} the people there."
        warnings = [*warnings, f"These signals belong to no room with a count: {listing(roomless)}. {unprotected}"]
    texts = dict.fromkeys((*warnings, *measured.warnings, *found.caveats))
    caveats = [text for text in texts if text != attack.record.unassessed]
    found = replace(found, caveats=tuple(caveats), advice=advice.get(found.outcome, found.advice))
    assert attack.utility is not None
    return {
        "format": f"dynveil-{kind}",
        "format_version": FORMAT_VERSION,
        "log": measured.describe(),
        "max_skill": attack.record.max_skill,
        "plan": measured.plan.model_dump(exclude_defaults=True),
        "notes": measured.notes,
        "conclusion": found.to_dict(),
        "limit": LOWER_BOUND if guarded else f"{LOWER_BOUND} {UNCOUNTED}",
        "attack": attack.to_dict(),
        "utility": attack.utility.to_dict(),
        "targets": attack.by_target,
    }
