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
from ...privacy.attacks.folds import COMBINED, CONTROL
from ...privacy.attacks.knowledge import Knowledge
from ...privacy.attacks.learners import Learner
from ...privacy.attacks.share import LinearView
from ...privacy.checks import Array
from ...privacy.evaluate.conclusion import LEAKS, MAX_SKILL, Conclusion
from ...privacy.evaluate.evaluation import evaluate
from ...privacy.evaluate.record import Record
from ...privacy.evaluate.result import Attack
from ...privacy.learn.features import ROUNDING, Features
from ...privacy.learn.series import held, rms_of
from ...privacy.model.names import require_distinct, same_place
from ...privacy.threads import one_thread
from ...sim.loop import Loop
from ..reports.answer import conclusion_of
from .data import RunData, Setting
from .patches import NEARBY, nearby_guess, patches_of
from .requester import knowledge_of, tolerant
from .results import Run, load_run

MAX_STATES = 600  # for the attackers that model the whole network
FULL_STATES = 60  # above this, a run's own attack is left to those that look at a room and its neighbours
MIXED_STATES = 150  # the same, where the release or the design mixes distant rooms
MIXED = "the site is large and its release or design mixes distant rooms, which only the full attackers can follow"
RECOVERED = 0.995  # a skill that is printed as 1.00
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
    found = attack_data(RunData.of(run.arrays, release, nominal), run.scenario, attackers, view=view, nominal=nominal)
    found = replace(found, audited=run.standing if release == "released" else {})
    return found if run.complete else replace(found, record=replace(found.record, unassessed="the run was cut off"))


def attack_conclusion(summary: Mapping[str, Any], attacked: Attack) -> Conclusion:
    """An attack with fewer means never overrules a leak that the run has shown."""
    if attacked.release == "dp":
        return replace(
            attacked.conclusion, caveats=tuple(line for line in summary["warnings"] if "DP guarantee is" in line)
        )
    earlier = conclusion_of(summary)
    overruled = "conclusion" in summary and earlier.outcome == LEAKS != attacked.conclusion.outcome
    return earlier if overruled else replace(attacked.conclusion, caveats=earlier.caveats)


def suited(loop: Loop) -> Sequence[Attacker]:
    """The built-in attackers that a run or a study of this site gets."""
    states = loop.net.n
    return ATTACKERS if states <= FULL_STATES or (states <= MIXED_STATES and not patches_of(loop)) else LOCAL


def require_attackers(attackers: Any) -> None:
    """Refuse what is neither None nor a list of attackers with names of their own."""
    if attackers is None:
        return
    if not isinstance(attackers, Sequence) or not attackers:
        raise InputError(f"attackers must be a list with at least one, such as [Smoother()], not {attackers!r}")
    for one in attackers:
        if isinstance(one, type) or not (hasattr(one, "name") and hasattr(one, "guess")):
            raise InputError(f"attackers: {one!r} is not an object with name and guess, such as Smoother()")
    require_distinct("attackers", [CONTROL, COMBINED, NEARBY, *(attacker.name for attacker in attackers)])


def attack_data(
    data: RunData,
    scenario: Mapping[str, Any],
    attackers: Sequence[Attacker] | None = None,
    *,
    view: str | None = None,
    nominal: bool = False,
    sparing: bool = False,
) -> Attack:
    """The evaluation of one release of a run. `nominal` says that the data hold the model in the plant's place.

    With `sparing`, a large site's learners are not trained where the smoother has left them nothing to find.
    """
    setting, states, dp = data.setting, data.setting.loop.net.n, data.release == "dp"
    if attackers is None:
        attackers = ATTACKERS if states <= MAX_STATES else LOCAL
    require_attackers(attackers)
    if data.diverged:
        raise InfeasibleError(DIVERGED)
    local = states > FULL_STATES and all(isinstance(one, tuple(map(type, LOCAL))) for one in attackers)
    if not local:
        checks.within_limit("states in an attack", states, MAX_STATES)
    if np.isnan(setting.white).any():
        raise InfeasibleError("this run has no DP release, because its unperturbed loop is unstable")
    if data.own_controller and view == "law":
        raise InputError('the law of a custom controller is not stored; use the view "controls" or "blind"')
    view = view or scenario["attack"]["view"]
    view = "controls" if data.own_controller and view == "law" else view
    mechanism = scenario["dp"] if dp else {key: scenario["design"][key] for key in ("method", "noise_epsilon")}
    told = partial(knowledge_of, mechanism=mechanism, view=view)
    linear = told(setting, local=local)
    weights = np.pad(data.weights, ((0, 0), (0, len(linear.inputs) - data.weights.shape[1])))
    flaws, kinds = scenario["imperfection"], set(map(type, attackers))
    missed = 1 - (1 - flaws["loss"]) * (1 - flaws["late"])
    is_exact = setting.limits is None and not missed and not (nominal and flaws["mismatch"])
    strays = None if is_exact and setting.empty is None else 0 if dp else missed
    unassessed = _too_short(int(data.split.reporting.sum()), linear.period, daily=not scenario["model"])

    with nullcontext() if states > FULL_STATES and not local else one_thread():
        features, guesses = _features(data, linear), {}
        # A planner or a simulator may keep close to its linear stand-in or not, so there only the smoother is tolerant.
        loosened = linear if local or strays is None else tolerant(linear, data.released, strays)
        if features and states > FULL_STATES and kinds >= set(map(type, LOCAL)) and Smoother not in kinds:
            if patches := patches_of(setting.loop):
                guesses[NEARBY] = nearby_guess(setting, data.released, patches, linear, told, strays) @ weights.T
            else:
                unassessed = unassessed or MIXED
        for attacker in (one for one in attackers if not isinstance(one, Learner)):
            knowledge = linear if is_exact and not isinstance(attacker, Smoother) else loosened
            guess = attacker.guess(data.released.copy(), knowledge)
            shape = (len(data.x), len(linear.inputs), "one row per step, one column per unknown input")
            guesses[attacker.name] = checks.matrix(f"the guess of {attacker.name!r}", guess, *shape) @ weights.T
        record = data.record(scenario.get("sanitizer", {}).get("max_skill", MAX_SKILL), unassessed)
        learners = [one for one in attackers if isinstance(one, Learner)]
        prior = linear.profile @ weights.T
        if sparing and local and NEARBY in guesses and _is_recovered(record, guesses[NEARBY], prior):
            learners = []
        found = evaluate(record, data.released, features, learners, guesses, prior)

    is_linear = not local and data.exposed is None
    described = LinearView(linear, partial(told, _off_grid(setting)), weights, data.released) if is_linear else None
    return replace(found, release=data.release, view=view, _linear=described)


def _is_recovered(record: Record, guess: Array, prior: Array) -> bool:
    """Whether a `guess` of every target is as good as the truth, beside the `prior`."""
    missed, unknown = (rms_of((one - record.truth)[record.split.reporting]) for one in (guess, prior))
    return bool(unknown.any() and (missed**2 <= (1 - RECOVERED) * unknown**2).all())


def _off_grid(setting: Setting) -> Setting:
    """Without the errors that lie on grids, and so can be taken out."""
    flaws = setting.loop.imperfection
    flaws = replace(flaws, state_quantum=0 * flaws.state_quantum, output_quantum=0 * flaws.output_quantum)
    return replace(setting, loop=replace(setting.loop, imperfection=replace(flaws, miscount=0, heat_variation=0)))


def _too_short(scored: int, period: int, daily: bool) -> str | None:
    least = LEAST_DAYS * period if daily else LEAST_SCORED
    if scored >= least:
        return None
    return f"the run is too short to rule out a leak: {scored:,} steps were scored, and it takes {least:,}"


def _features(data: RunData, knowledge: Knowledge) -> Features:
    """The release, and all else that the requester may have: heat balances, commands and unfiltered noise."""
    released, net, settled = data.released, knowledge.network, len(knowledge.training)

    def more(signals: Array, names: Sequence[str], resolution: Array | None = None) -> Features:
        rooms = same_place(data.targets, names)
        return Features.of(signals, knowledge.calendar, rooms, settled=settled, resolution=resolution)

    features = knowledge.features(released, data.targets, data.blank)
    if data.exposed is not None and not np.array_equal(data.exposed, released, equal_nan=True):
        features = features.beside(more(data.exposed, net.released))
    if features and (sheet := balance_sheet(released, knowledge)):
        surplus = np.nan_to_num(held(sheet.surplus))
        features = features.beside(more(surplus, net.private, np.full(len(net.private), EXACT)))
    if knowledge.machinery and (commands := knowledge.machinery.commands) is not None:
        features = features.beside(more(commands, net.controls, ROUNDING * (1 + np.abs(commands).max(axis=0))))
    return features
