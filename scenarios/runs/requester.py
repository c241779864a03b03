"""Assembles what an attacker knows about a run, and nothing more."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ...privacy import InfeasibleError, Knowledge, Smoother, checks
from ...privacy.attacks.knowledge import Channel, Machinery
from ...privacy.attacks.priors import LEAST_DAYS
from ...privacy.checks import Array
from ...privacy.public import Public
from ...privacy.structure.linalg import nonzero
from ...sim.batch import probe
from ...sim.loop import Loop
from ...sim.stored import loop_from

VIEWS = ("law", "controls", "blind")
LEAST_STEPS = 18
MOST_DAYS, MOST_STEPS = 30, 20_000  # of training


def training_steps(steps: int, period: int) -> int:
    """The first third of a run, in whole days where it has three or more, and no more than a month."""
    if steps < LEAST_STEPS:
        raise InfeasibleError(f"an attack needs at least {LEAST_STEPS} steps to train and score on, not {steps}")
    days = steps // period
    if days > LEAST_DAYS and period >= 3:
        return max(LEAST_DAYS, min(days // 3, MOST_DAYS)) * period
    return min(steps // 3, MOST_STEPS)


def calendar_of(arrays: Mapping[str, Array]) -> Public:
    """What everybody knows of a run: the time, the known inputs and the set-points."""
    known = [arrays["inputs"].tolist().index(name) for name in arrays["known"].tolist()]
    common = np.hstack([arrays["u"][:, known], arrays["setpoint"]])
    return Public.of(arrays["slot"], int(arrays["period"]), arrays.get("weekday"), common)


def knowledge_of(
    arrays: Mapping[str, Array],
    mechanism: Mapping[str, Any],
    *,
    dp: bool,
    view: str,
    nominal: bool,
    local: bool = False,
) -> Knowledge:
    """For the release, or with `dp` for the baseline's. Of the private inputs, only training days are read.

    `view` is "law" (the control law is public), "controls" (so is the log of commands, but no law) or
    "blind" (neither: the controls are unknown inputs too). Attackers that are `local` need no channel, and get an
    empty one.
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

    public, calendar = np.hstack([u[:, known], arrays["setpoint"]]), calendar_of(arrays)
    own = loop.controller.start if loop.controller else np.zeros(0)
    start, spread = np.append(arrays["x_expected"], own), np.append(arrays["x_spread"], 0 * own)
    white, taps = (arrays["dp_output"], arrays["dp_taps"]) if dp else (arrays["release_noise"], np.zeros((0, 0)))
    if not dp and "sanitizer_error" in arrays:  # a linear model can only take a sanitizer for noise
        white = np.hypot(white, arrays["sanitizer_error"])
    empty = arrays.get("y_empty_baseline" if dp else "y_empty")
    if local:
        channel = Channel(*np.zeros((8, 0, 0)), start, spread)  # type: ignore[call-arg]
    else:
        A, B, C, D = probe(loop, np.arange(at.width))
        told, errors = np.append(known, np.arange(at.width)[at.setpoint]), slice(at.state_noise.start, at.width)
        sizes = _error_sizes(loop, training[:, : len(loop.private)])
        noisy = (B[:, errors] * sizes, D[:, errors] * sizes)
        channel = Channel(A, B[:, unknown], C, D[:, unknown], *noisy, B[:, told], D[:, told], start, spread)
        if len(loads := net.index(net.disturbances)):
            channel = _disturbed(channel, B[:, loads], D[:, loads], arrays)
            usual = arrays["disturbance_profile"]
            public = np.hstack([public, usual[arrays["slot"] % len(usual)]])
        channel = channel.with_noise(white, taps)
        if empty is not None and loop.controller:
            channel, public = _corrected(channel, public, empty)
    law = (loop.controller.law, own, loop.controller.windup) if loop.controller else (None, None, None)
    commands = u[:, controls] if len(controls) and view != "blind" else None
    parts = (loop.plant.A, loop.plant.B, np.hypot(white, sensor_noise(loop)), arrays.get("limits"), *law, commands)
    machinery = Machinery(*(None if part is None else part.copy() for part in parts))  # type: ignore[arg-type]
    names = tuple(net.inputs[j] for j in unknown)
    given = (names, public, training, arrays["slot"], period, calendar.weekdays, calendar.known, empty)
    return Knowledge(net, loop.K, dict(mechanism), channel, *given, machinery)


def _corrected(channel: Channel, public: Array, empty: Array) -> tuple[Channel, Array]:
    """What the linear loop misses of the `empty` site's release joins the public signals, and adds to the outputs."""
    count = empty.shape[1]
    wider = replace(channel, Bk=np.pad(channel.Bk, ((0, 0), (0, count))), Dk=np.hstack([channel.Dk, np.eye(count)]))
    return wider, np.hstack([public, empty - channel.response(public)])


def _disturbed(channel: Channel, B: Array, D: Array, arrays: Mapping[str, Array]) -> Channel:
    """With the disturbances in the state, each an autoregression about a public daily mean."""
    memory, spread = arrays["disturbance_memory"], arrays["disturbance_spread"]
    wider = replace(channel, B=B, D=D).with_prior(memory, np.diag(spread * np.sqrt(1 - memory**2)), spread)
    return replace(wider, B=np.pad(channel.B, ((0, len(memory)), (0, 0))), D=channel.D)


def sensor_noise(loop: Loop) -> Array:
    """The standard deviation of each released signal's noise and rounding."""
    flaws, (outputs, states) = loop.imperfection, loop.shared_sensors
    variance = flaws.output_noise**2 + flaws.output_quantum**2 / 12
    variance[outputs] += flaws.state_noise[states] ** 2
    return np.asarray(np.sqrt(loop.net.Pi**2 @ variance))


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


def tolerant(knowledge: Knowledge, released: Array, missed: float = 0.0) -> Knowledge:
    """Allow for a loop that strays from its linear law, as it does under saturation or lost messages.

    Noise is assumed on the controls and the controller's states, as much as fits the training days best. Where a
    share `missed` of the messages is lost or late, commands may be taken to lag as well.
    Without this a model-based attacker would fail, and the release would look safer than it is.
    """
    count = len(knowledge.training)

    def error(option: tuple[float, float]) -> float:
        past = replace(_loosened(knowledge, *option), public=knowledge.public[:count], slots=knowledge.slots[:count])
        return float(np.sum((Smoother().guess(released[:count], past) - knowledge.training) ** 2))

    best = min(((level, 0.0) for level in (0.0, 0.03, 0.3, 1.0, 3.0)), key=error)
    if missed and knowledge.machinery and knowledge.machinery.law is not None:
        held = 1 - (1 - missed) ** 2  # a command is held if its reading or the command itself is missed
        best = min([best, *((level, held) for level in (0.03, 0.1, 0.3, 1.0))], key=error)
    return _loosened(knowledge, *best)


def _loosened(knowledge: Knowledge, level: float, held: float) -> Knowledge:
    net, channel, parts = knowledge.network, knowledge.channel, knowledge.machinery
    c, own = net.index(net.controls), 0 if parts is None or parts.start is None else len(parts.start)
    load = level * np.linalg.norm(net.B[:, net.index(net.private)], axis=0).mean()
    size = load / nonzero(np.linalg.norm(net.B[:, c], axis=0))
    push = np.pad(net.B[:, c], ((0, len(channel.A) - net.n), (0, 0)))
    Bw = np.hstack([channel.Bw, push * size, load * np.eye(len(channel.A))[:, net.n : net.n + own]])
    Dw = np.hstack([channel.Dw, net.H[:, c] * size, np.zeros((net.q, own))])
    channel = replace(channel, Bw=Bw, Dw=Dw)
    if not held or parts is None or parts.law is None:
        return replace(knowledge, channel=channel)

    # On average the applied command is `h+ = held * h + (1 - held) * command`, and `h` joins the state.
    on_state = np.pad(parts.law[: len(c), : net.n + own], ((0, 0), (0, len(channel.A) - net.n - own)))
    on_public = parts.law[: len(c), net.n + own :]
    on_public = np.pad(on_public, ((0, 0), (0, channel.Bk.shape[1] - on_public.shape[1])))
    strays = np.zeros((len(c), Bw.shape[1]))
    strays[:, Bw.shape[1] - own - len(c) :][:, : len(c)] = np.diag(size)
    into, onto = held * push, held * net.H[:, c]
    lagging = Channel(
        np.block([[channel.A - into @ on_state, into], [(1 - held) * on_state, held * np.eye(len(c))]]),
        np.pad(channel.B, ((0, len(c)), (0, 0))),
        np.hstack([channel.C - onto @ on_state, onto]),
        channel.D,
        np.vstack([Bw, strays]),
        Dw,
        np.vstack([channel.Bk - into @ on_public, (1 - held) * on_public]),
        channel.Dk - onto @ on_public,
        np.append(channel.start, on_state @ channel.start + on_public @ knowledge.public[0]),
        np.append(channel.spread, np.abs(on_state) @ channel.spread),
    )
    return replace(knowledge, channel=lagging)
