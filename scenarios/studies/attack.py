"""Score attackers against a run."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from ...privacy import Attacker, InfeasibleError, InputError, Knowledge, checks
from ...privacy.attacks.attackers import ATTACKERS, informed
from ...privacy.attacks.scores import Score, score
from ...privacy.attacks.share import variance_share
from ...privacy.checks import Array
from ...privacy.names import require_distinct
from ..requester import knowledge_of, tolerant
from ..results import Run, load_run

CONTROL = "control"
MAX_STATES = 600
COVERED_SHARE = 0.9
DIVERGED = (
    "the loop is unstable, and its state grew over a million times. Rounding then drowns the targets, so a score "
    "would make the release look safe; use a stable design, or add controls"
)


@dataclass(frozen=True, eq=False)
class Attack:
    """`scores` has one entry per attacker and target, the control guess among them.

    `guesses` and `truth` have a column per target and cover the whole run; only steps from `scored_from`
    on are scored.
    """

    release: str
    view: str
    targets: tuple[str, ...]
    scores: tuple[Score, ...]
    guesses: dict[str, Array]
    truth: Array
    scored_from: int
    _knowledge: Knowledge
    _sensed: Callable[[], Knowledge]
    _weights: Array
    _released: Array

    @property
    def headline(self) -> Score:
        """The strongest attacker, on the target that fares worst."""
        real = [one for one in self.scores if one.attacker != CONTROL]
        return max(real, key=lambda one: np.nan_to_num(one.skill.value, nan=-np.inf))

    @cached_property
    def exact(self) -> dict[str, float]:
        """Per attacker, the share of all occupied steps, over all targets, that it counts exactly."""
        truth = self.truth[self.scored_from :]
        if not truth.any() or (truth % 1).any():
            return dict.fromkeys(self.guesses, np.nan)
        return {
            name: float((np.round(guess[self.scored_from :]) == truth)[truth != 0].mean())
            for name, guess in self.guesses.items()
        }

    @cached_property
    def variance_share(self) -> dict[str, float]:
        """The share of each target's prior variance that the linear model says the release leaves."""
        return dict(zip(self.targets, self._share(self._knowledge).tolist()))

    def _share(self, knowledge: Knowledge) -> Array:
        channel, _, picked = informed(knowledge, self._released)
        return variance_share(channel, self._weights @ np.eye(len(channel.A))[picked])

    def covered_mismatch(self) -> float:
        """The relative error in a cancelling gain at which the noise still leaves 90% of every variance.

        Only sensor noise and added noise count. Rounding and miscounts lie on grids, and can be taken out.
        """
        sensed = self._sensed()
        net, channel = sensed.network, sensed.channel
        inputs = net.index(self._knowledge.inputs)
        private = np.isin(inputs, net.index(net.private))
        B, D = np.pad(net.B[:, inputs], ((0, len(channel.A) - net.n), (0, 0))), net.H[:, inputs]

        def covered(error: float) -> bool:
            off = replace(channel, B=np.where(private, error * B, channel.B), D=np.where(private, error * D, channel.D))
            return bool(self._share(replace(sensed, channel=off)).min() >= COVERED_SHARE)

        low, high = 1e-4, 1.0
        if not covered(low):
            return 0.0
        for _ in range(9):
            middle = float(np.sqrt(low * high))
            low, high = (middle, high) if covered(middle) else (low, middle)
        return low

    def to_dict(self) -> dict[str, Any]:
        best = max((name for name in self.exact if name != CONTROL), key=self.exact.__getitem__)
        return {
            "release": self.release,
            "view": self.view,
            "scored_steps": [self.scored_from, len(self.truth)],
            "headline": asdict(self.headline),
            "exact": {"attacker": best, "share": self.exact[best], "control": self.exact[CONTROL]},
            "variance_share": self.variance_share,
            "scores": [asdict(one) for one in self.scores],
        }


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
