"""Score attackers against a run."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...privacy import Attacker, InfeasibleError, InputError, checks
from ...privacy.attacks.attackers import ATTACKERS, LOCAL, Smoother
from ...privacy.attacks.balance import EXACT, balance_sheet
from ...privacy.attacks.clues import ROUNDING, Clues
from ...privacy.attacks.folds import COMBINED, CONTROL, learnt_guesses
from ...privacy.attacks.knowledge import Knowledge
from ...privacy.attacks.learners import Learner
from ...privacy.attacks.result import Attack, LinearView
from ...privacy.checks import Array
from ...privacy.conclusion import LEAKS, MAX_SKILL, Conclusion
from ...privacy.model.names import require_distinct, same_place
from ...privacy.series import held
from ...privacy.threads import one_thread
from ..reports.answer import conclusion_of
from .patches import NEARBY, nearby_guess, patches_of
from .requester import knowledge_of, tolerant
from .results import Run, load_run
from .worth import blank_of, utility

MAX_STATES = 600  # for the attackers that model the whole network
FULL_STATES = 60  # above this, a run's own attack is left to those that look at a room and its neighbours
MIXED_STATES = 150  # the same, where the release or the design mixes distant rooms
MIXED = "the site is large and its release or design mixes distant rooms, which only the full attackers can follow"
LEAST_DAYS, LEAST_SCORED = 4, 200  # scored days in a building, and steps elsewhere, to rule out a leak
DIVERGED = (
    "the loop is unstable, and its state grew over a million times. Rounding then drowns the targets, so a score "
    "would make the release look safe; use a stable design, or add controls"
)


def attack(
    run: Run | str | Path,
    attackers: Sequence[Attacker] | None = None,
    *,
    release: str = "released",
    view: str | None = None,
    nominal: bool = False,
) -> Attack:
    """Score `attackers` (default: all built in) on a run or its folder.

    `release` is "released" or "dp". `view` is "law", "controls" or "blind" (default: the scenario's).
    Attackers know the true plant, unless `nominal`. Above 600 states, the default is the attackers that are local.
    """
    run = run if isinstance(run, Run) else load_run(run)
    found = attack_arrays(
        run.arrays, {"scenario": run.scenario}, attackers, release=release, view=view, nominal=nominal
    )
    found = replace(found, audited=run.standing if release == "released" else {})
    return found if run.complete else replace(found, unassessed="the run was cut off")


def attack_conclusion(summary: Mapping[str, Any], attacked: Attack) -> Conclusion:
    """An attack with fewer means never overrules a leak that the run has shown."""
    if attacked.release == "dp":
        return replace(
            attacked.conclusion, caveats=tuple(line for line in summary["warnings"] if "DP guarantee is" in line)
        )
    earlier = conclusion_of(summary)
    overruled = "conclusion" in summary and earlier.outcome == LEAKS != attacked.conclusion.outcome
    return earlier if overruled else replace(attacked.conclusion, caveats=earlier.caveats)


def diverged(arrays: Mapping[str, Array], twin: bool = False) -> bool:
    """Whether the state outgrew its first steps, and all that the inputs from outside the loop can add in one."""
    x, u = (arrays[key + "_baseline" * twin] for key in "xu")
    outside = ~np.isin(arrays["inputs"], arrays["controls"])
    usual = np.abs(x[:2]).max(initial=0) + np.abs(u[:, outside] @ arrays["B"][:, outside].T).max(initial=0)
    return bool(np.abs(x).max(initial=0) > 1e6 * usual)


def suited(arrays: Mapping[str, Array]) -> Sequence[Attacker]:
    """The built-in attackers that a run or a study of this site gets."""
    states = len(arrays["A"])
    return ATTACKERS if states <= FULL_STATES or (states <= MIXED_STATES and not patches_of(arrays)) else LOCAL


def require_attackers(attackers: Any) -> None:
    if attackers is None:
        return
    if not isinstance(attackers, Sequence) or not attackers:
        raise InputError(f"attackers must be a list with at least one, such as [Smoother()], not {attackers!r}")
    for one in attackers:
        if isinstance(one, type) or not (hasattr(one, "name") and hasattr(one, "guess")):
            raise InputError(f"attackers: {one!r} is not an object with name and guess, such as Smoother()")
    require_distinct("attackers", [CONTROL, COMBINED, NEARBY, *(attacker.name for attacker in attackers)])


def attack_arrays(
    arrays: Mapping[str, Array],
    summary: Mapping[str, Any],
    attackers: Sequence[Attacker] | None = None,
    *,
    release: str = "released",
    view: str | None = None,
    nominal: bool = False,
) -> Attack:
    dp, scenario = checks.choice("release", release, ("released", "dp")) == "dp", summary["scenario"]
    if attackers is None:
        attackers = ATTACKERS if len(arrays["A"]) <= MAX_STATES else LOCAL
    require_attackers(attackers)
    if diverged(arrays, twin=dp):
        raise InfeasibleError(DIVERGED)
    local = len(arrays["A"]) > FULL_STATES and all(isinstance(one, tuple(map(type, LOCAL))) for one in attackers)
    if not local:
        checks.within_limit("states in an attack", len(arrays["A"]), MAX_STATES)
    if dp and np.isnan(arrays["dp_output"]).any():
        raise InfeasibleError("this run has no DP release, because its unperturbed loop is unstable")
    if not dp and "law" not in arrays and "baseline_law" in arrays:  # the user's own controller
        if view == "law":
            raise InputError('the law of a custom controller is not stored; use the view "controls" or "blind"')
        view = view or "controls"
    view = view or scenario["attack"]["view"]
    released = arrays["y_dp" if dp else "y_released"]
    mechanism = scenario["dp"] if dp else {key: scenario["design"][key] for key in ("method", "noise_epsilon")}
    told = partial(knowledge_of, mechanism=mechanism, dp=dp, view=view, nominal=nominal)
    knowledge = linear = told(arrays, local=local)
    weights, first = arrays["target_weights"], len(knowledge.training)
    weights = np.pad(weights, ((0, 0), (0, len(knowledge.inputs) - weights.shape[1])))
    targets = tuple(arrays["targets"].tolist())
    truth = arrays["u"][:, knowledge.network.index(knowledge.inputs)] @ weights.T
    learners = [one for one in attackers if isinstance(one, Learner)]
    flaws, guesses, kinds = scenario["imperfection"], {}, set(map(type, attackers))
    missed = 1 - (1 - flaws["loss"]) * (1 - flaws["late"])
    is_exact = not ("limits" in arrays or missed or (nominal and flaws["mismatch"]))
    strays = None if is_exact and "y_empty" not in arrays else 0 if dp else missed
    unassessed = _too_short(len(truth) - first, knowledge.period, daily=not scenario["model"])

    with nullcontext() if len(arrays["A"]) > FULL_STATES and not local else one_thread():
        clues = _clues(arrays, linear, targets, dp) if learners else None
        # A planner or a simulator may keep close to its linear stand-in or not, so there only the smoother is tolerant.
        loosened = knowledge if local or strays is None else tolerant(knowledge, released, strays)
        knowledge = knowledge if is_exact else loosened
        if clues and len(arrays["A"]) > FULL_STATES and kinds >= set(map(type, LOCAL)) and Smoother not in kinds:
            if patches := patches_of(arrays):
                guesses[NEARBY] = (
                    nearby_guess(arrays, patches, linear, told, strays, dp=dp, nominal=nominal) @ weights.T
                )
            else:
                unassessed = unassessed or MIXED
        for attacker in (one for one in attackers if not isinstance(one, Learner)):
            guess = attacker.guess(released.copy(), loosened if isinstance(attacker, Smoother) else knowledge)
            shape = (len(released), len(knowledge.inputs), "one row per step, one column per unknown input")
            guesses[attacker.name] = checks.matrix(f"the guess of {attacker.name!r}", guess, *shape) @ weights.T
        profile, kept = knowledge.profile @ weights.T, utility(arrays, dp)
    guesses = {CONTROL: profile} | guesses
    if clues is not None:
        others = {name: guesses[name] for name in list(guesses)[1:]}
        guesses |= learnt_guesses(truth, clues, knowledge.calendar, learners, others, profile, first)

    gridded = {key: 0 * arrays[key] for key in ("state_quantum", "output_quantum", "miscount", "heat_variation")}
    is_linear = not local and (dp or "y_raw" not in arrays)
    return Attack(
        release,
        view,
        targets,
        guesses,
        truth,
        first,
        knowledge.period,
        float(arrays["dt"]),
        kept,
        max_skill=scenario.get("sanitizer", {}).get("max_skill", MAX_SKILL),
        unassessed=unassessed,
        _linear=LinearView(linear, partial(told, {**arrays, **gridded}), weights, released) if is_linear else None,
    )


def _too_short(scored: int, period: int, daily: bool) -> str | None:
    least = LEAST_DAYS * period if daily else LEAST_SCORED
    return (
        f"the run is too short to rule out a leak: {scored:,} steps were scored, and it takes {least:,}"
        * (scored < least)
        or None
    )


def _clues(arrays: Mapping[str, Array], knowledge: Knowledge, targets: tuple[str, ...], dp: bool) -> Clues:
    """The release, and all else that the requester may have: heat balances, commands and unfiltered noise."""
    released, net, calendar = arrays["y_dp" if dp else "y_released"], knowledge.network, knowledge.calendar
    settled, blank = len(knowledge.training), blank_of(arrays, dp)

    def more(signals: Array, names: Sequence[str], resolution: Array | None = None) -> Clues:
        return Clues.of(signals, calendar, hints=same_place(targets, names), settled=settled, resolution=resolution)

    clues = knowledge.clues(released, targets, blank)
    if not dp and "y_raw" in arrays and not np.array_equal(arrays["y_noised"], released, equal_nan=True):
        clues = clues.beside(more(arrays["y_noised"], net.released), len(targets))
    if clues and (sheet := balance_sheet(released, knowledge)):
        surplus = np.nan_to_num(held(sheet.surplus))
        clues = clues.beside(more(surplus, net.private, np.full(len(net.private), EXACT)), len(targets))
    if knowledge.machinery and (commands := knowledge.machinery.commands) is not None:
        clues = clues.beside(more(commands, net.controls, ROUNDING * (1 + np.abs(commands).max(axis=0))), len(targets))
    return clues
