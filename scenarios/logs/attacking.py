"""The learners' attack on a log, or on a release made from it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ...privacy.attacks.clues import Clues
from ...privacy.attacks.folds import CONTROL, learnt_guesses
from ...privacy.attacks.learners import LEARNERS, Regression
from ...privacy.attacks.result import Attack
from ...privacy.checks import Array
from ...privacy.errors import listing
from ...privacy.forecast import Forecast
from ...privacy.sanitize.ceiling import ceilings
from ...privacy.series import mean_of
from ...privacy.structure.linalg import nonzero
from ...privacy.utility import Utility, utility_of
from .measured import Measured

LOWER_BOUND = "Skill is a lower bound: an attacker with a model of the building, or with more data, may do better."
TELLTALE = 0.2  # of what the calendar leaves unexplained


def guessed(measured: Measured, clues: Clues, scored: Array | None = None) -> dict[str, Array]:
    return learnt_guesses(measured.truth, clues, measured.public, LEARNERS, scored=scored)


def attack_of(
    measured: Measured, guesses: Mapping[str, Array], max_skill: float, scored: Array | None = None
) -> Attack:
    targets, thin = measured.names(measured.private), next(iter(measured.thin.values()), None)
    timing = (0, measured.public.period, measured.log.dt)
    return Attack("released", "log", targets, guesses, measured.truth, *timing, None, scored, max_skill, thin)


def out_of_fold_blank(measured: Measured) -> Array:
    """The blank release of each day, learnt on the other folds."""
    public, blank = measured.public, np.empty(measured.outputs.shape)
    for fold in np.unique(public.folds):
        blank[public.folds == fold] = Forecast.fit(measured.outputs, public, public.folds != fold).at(public)[
            public.folds == fold
        ]
    return blank


def worth_of(measured: Measured, released: Array, blank: Array, attacked: Attack) -> Utility:
    """Kept on the rows that the attack was scored on, and the ceiling on all."""
    scored = np.ones(len(blank), dtype=bool) if attacked.scored is None else attacked.scored
    found = utility_of(released, measured.outputs, blank, measured.groups, scored, measured.public)
    news, secrets = measured.outputs - blank, measured.truth - attacked.guesses[CONTROL]
    most = ceilings(news, secrets, measured.groups, attacked.max_skill)
    return replace(found, ceiling={name: None if found.kept[name] is None else most[name] for name in most})


def caveats_of(measured: Measured) -> list[str]:
    """Skill counts only what goes beyond the known columns, so a known column that tells much hides a leak."""
    if not measured.known:
        return []
    nothing, public = Clues(*np.zeros((2, len(measured.rows), 0))), measured.public
    controls = (
        learnt_guesses(measured.truth, nothing, one, [Regression()])[CONTROL]
        for one in (public, replace(public, known=public.known[:, :0]))
    )
    with_known, without = (mean_of((control - measured.truth) ** 2) for control in controls)
    told = [
        name
        for name, share in zip(measured.names(measured.private), (without - with_known) / nonzero(without))
        if share > TELLTALE
    ]
    if not told:
        return []
    known = listing(measured.names(measured.known))
    return [
        f"The known columns ({known}) tell much about {listing(told)}. Unless they are truly public, make them signals."
    ]


def opening(kind: str, measured: Measured, max_skill: float) -> dict[str, Any]:
    return {
        "format": f"dynveil-{kind}",
        "format_version": 1,
        "log": measured.describe(),
        "max_skill": max_skill,
        "notes": measured.notes,
    }
