"""Score attackers against a run."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...privacy import Attacker, InfeasibleError, InputError, checks
from ...privacy.attacks.attackers import ATTACKERS
from ...privacy.attacks.result import CONTROL, Attack
from ...privacy.attacks.scores import score
from ...privacy.checks import Array
from ...privacy.model.names import require_distinct
from .requester import knowledge_of, tolerant
from .results import Run, load_run

MAX_STATES = 600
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
    Attackers know the true plant, unless `nominal`.
    """
    run = run if isinstance(run, Run) else load_run(run)
    return attack_arrays(run.arrays, run.summary, attackers, release=release, view=view, nominal=nominal)


def diverged(arrays: Mapping[str, Array], twin: bool = False) -> bool:
    """Whether the state outgrew its first steps, and all that the inputs from outside the loop can add in one."""
    x, u = (arrays[key + "_baseline" * twin] for key in "xu")
    outside = ~np.isin(arrays["inputs"], arrays["controls"])
    usual = np.abs(x[:2]).max(initial=0) + np.abs(u[:, outside] @ arrays["B"][:, outside].T).max(initial=0)
    return bool(np.abs(x).max(initial=0) > 1e6 * usual)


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
    attackers = ATTACKERS if attackers is None else attackers
    if not isinstance(attackers, Sequence) or not attackers:
        raise InputError(f"attackers must be a list with at least one, such as [Smoother()], not {attackers!r}")
    for one in attackers:
        if isinstance(one, type) or not (hasattr(one, "name") and hasattr(one, "guess")):
            raise InputError(f"attackers: {one!r} is not an object with name and guess, such as Smoother()")
    if diverged(arrays, twin=dp):
        raise InfeasibleError(DIVERGED)
    require_distinct("attackers", [CONTROL, *(attacker.name for attacker in attackers)])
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
    knowledge = linear = knowledge_of(arrays, mechanism, dp=dp, view=view, nominal=nominal)
    gridded = {key: 0 * arrays[key] for key in ("state_quantum", "output_quantum", "miscount", "heat_variation")}
    sensed = partial(knowledge_of, {**arrays, **gridded}, mechanism, dp=dp, view=view, nominal=nominal)
    flaws = scenario["imperfection"]
    if scenario["controller"]["limits"] or flaws["loss"] or flaws["late"] or (nominal and flaws["mismatch"]):
        knowledge = tolerant(knowledge, released)

    weights, first = arrays["target_weights"], len(knowledge.training)
    weights = np.pad(weights, ((0, 0), (0, len(knowledge.inputs) - weights.shape[1])))
    truth = arrays["u"][:, knowledge.network.index(knowledge.inputs)] @ weights.T
    guesses = {CONTROL: knowledge.profile @ weights.T}
    for attacker in attackers:
        guess = attacker.guess(released.copy(), knowledge)
        shape = (len(released), len(knowledge.inputs), "one row per step, one column per unknown input")
        guesses[attacker.name] = checks.matrix(f"the guess of {attacker.name!r}", guess, *shape) @ weights.T
    targets = tuple(arrays["targets"].tolist())
    scores = tuple(
        score(name, target, truth[first:, j], guess[first:, j], guesses[CONTROL][first:, j], knowledge.period)
        for name, guess in guesses.items()
        for j, target in enumerate(targets)
    )
    return Attack(release, view, targets, scores, guesses, truth, first, linear, sensed, weights, released)
