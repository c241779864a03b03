"""Assembles what an attacker knows about a run, and nothing more."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ...privacy import InfeasibleError, Knowledge, Smoother, checks
from ...privacy.attacks.knowledge import Channel
from ...privacy.attacks.priors import LEAST_DAYS
from ...privacy.checks import Array
from ...privacy.structure.linalg import nonzero
from ...sim.batch import probe
from ...sim.loop import Loop
from ...sim.stored import loop_from

VIEWS = ("law", "controls", "blind")
LEAST_STEPS = 18


def training_steps(steps: int, period: int) -> int:
    """The first third of a run, in whole days where it has three or more."""
    if steps < LEAST_STEPS:
        raise InfeasibleError(f"an attack needs at least {LEAST_STEPS} steps to train and score on, not {steps}")
    days = steps // period
    return max(LEAST_DAYS, days // 3) * period if days > LEAST_DAYS and period >= 3 else steps // 3


def knowledge_of(
    arrays: Mapping[str, Array], mechanism: Mapping[str, Any], *, dp: bool, view: str, nominal: bool
) -> Knowledge:
    """For the release, or with `dp` for the baseline's. Of the private inputs, only training days are read.

    `view` is "law" (the control law is public), "controls" (so is the log of commands, but no law) or
    "blind" (neither: the controls are unknown inputs too).
    """
    loop = loop_from(arrays, twin=dp, nominal=nominal)
    if checks.choice("view", view, VIEWS) != "law" or not loop.controller:
        loop = replace(loop, controller=None)
    net, at, u = loop.net, loop.layout, arrays["u_baseline" if dp else "u"]
    controls = loop.controls[:0] if loop.controller else loop.controls
    unknown, known = loop.private, loop.known
    unknown, known = (np.append(unknown, controls), known) if view == "blind" else (unknown, np.append(known, controls))
    period = int(arrays["period"])
    training = u[: training_steps(len(u), period), unknown]

    A, B, C, D = probe(loop, np.arange(at.width))
    told, errors = np.append(known, np.arange(at.width)[at.setpoint]), slice(at.state_noise.start, at.width)
    sizes = _error_sizes(loop, training[:, : len(loop.private)])
    own = loop.controller.start if loop.controller else np.zeros(0)
    start, spread = np.append(arrays["x_expected"], own), np.append(arrays["x_spread"], 0 * own)
    channel = Channel(
        A,
        B[:, unknown],
        C,
        D[:, unknown],
        B[:, errors] * sizes,
        D[:, errors] * sizes,
        B[:, told],
        D[:, told],
        start,
        spread,
    )
    noise = (arrays["dp_output"], arrays["dp_taps"]) if dp else (arrays["release_noise"], np.zeros((0, 0)))
    public = np.hstack([u[:, known], arrays["setpoint"]])
    names = tuple(net.inputs[j] for j in unknown)
    return Knowledge(
        net, loop.K, dict(mechanism), channel.with_noise(*noise), names, public, training, arrays["slot"], period
    )


def _error_sizes(loop: Loop, counts: Array) -> Array:
    """Standard deviations of the loop's error columns. Rounding counts as uniform noise."""
    if not loop.flawed:
        return np.zeros(0)
    flaws, roundings = loop.imperfection, np.where(loop.K[loop.net.p :].any(axis=1), 2.0, 1.0)
    roundings[loop.shared_sensors[0]] -= 1
    variances = [
        flaws.state_noise**2 + flaws.state_quantum**2 / 12,
        flaws.output_noise**2 + roundings * flaws.output_quantum**2 / 12,
        flaws.miscount * (1 + (counts >= 1).mean(axis=0)) / 2,
        flaws.heat_variation**2 * np.abs(counts).mean(axis=0),
    ]
    return np.asarray(np.sqrt(np.concatenate(variances)))


def tolerant(knowledge: Knowledge, released: Array) -> Knowledge:
    """Allow for a loop that strays from its linear law, as it does under saturation or lost messages.

    Noise is assumed on the controls and the controller's states, as much as fits the training days best.
    Without it a model-based attacker would fail, and the release would look safer than it is.
    """
    net, channel, count = knowledge.network, knowledge.channel, len(knowledge.training)
    c, load = net.index(net.controls), np.linalg.norm(net.B[:, net.index(net.private)], axis=0).mean()
    size = load / nonzero(np.linalg.norm(net.B[:, c], axis=0))
    Bw = np.hstack(
        [np.pad(net.B[:, c] * size, ((0, len(channel.A) - net.n), (0, 0))), load * np.eye(len(channel.A))[:, net.n :]]
    )
    Dw = np.pad(net.H[:, c] * size, ((0, 0), (0, len(channel.A) - net.n)))

    def loosened(level: float) -> Knowledge:
        wider = replace(channel, Bw=np.hstack([channel.Bw, level * Bw]), Dw=np.hstack([channel.Dw, level * Dw]))
        return replace(knowledge, channel=wider)

    def error(level: float) -> float:
        past = replace(loosened(level), public=knowledge.public[:count], slots=knowledge.slots[:count])
        return float(np.sum((Smoother().guess(released[:count], past) - knowledge.training) ** 2))

    return loosened(min((0.0, 0.03, 0.3, 1.0, 3.0), key=error))
