"""Assembles what an attacker knows about a run, and nothing more."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ...privacy import Knowledge, Smoother, checks
from ...privacy.attacks.knowledge import Channel, Machinery
from ...privacy.checks import Array
from ...privacy.learn.split import Splitter
from ...privacy.structure.linalg import nonzero
from ...sim.batch import probe
from ...sim.loop import Loop
from .data import Loads, Setting, sensor_noise

VIEWS = ("law", "controls", "blind")


def knowledge_of(setting: Setting, mechanism: Mapping[str, Any], *, view: str, local: bool = False) -> Knowledge:
    """Of the private inputs, only the training days are read.

    `view` is "law" (the control law is public), "controls" (so is the log of commands, but no law) or
    "blind" (neither: the controls are unknown inputs too). Attackers that are `local` need no channel, and get an
    empty one.
    """
    loop, calendar, white, empty = setting.loop, setting.public, setting.white, setting.empty
    if checks.choice("view", view, VIEWS) != "law" or not loop.controller:
        loop = replace(loop, controller=None)
    net, at, u = loop.net, loop.layout, setting.u
    controls = loop.controls[:0] if loop.controller else loop.controls
    unknown, known = loop.private, loop.known
    unknown, known = (np.append(unknown, controls), known) if view == "blind" else (unknown, np.append(known, controls))
    training = u[: Splitter.of_run(calendar).first_reporting, unknown]

    public = np.hstack([u[:, known], setting.setpoint])
    own = loop.controller.start if loop.controller else np.zeros(0)
    start, spread = np.append(setting.start, own), np.append(setting.spread, 0 * own)
    if local:
        channel = Channel(*np.zeros((8, 0, 0)), start, spread)  # type: ignore[call-arg]
    else:
        A, B, C, D = probe(loop, np.arange(at.width))
        told, errors = np.append(known, np.arange(at.width)[at.setpoint]), slice(at.state_noise.start, at.width)
        sizes = _error_sizes(loop, training[:, : len(loop.private)])
        noisy = (B[:, errors] * sizes, D[:, errors] * sizes)
        channel = Channel(A, B[:, unknown], C, D[:, unknown], *noisy, B[:, told], D[:, told], start, spread)
        if loads := setting.loads:
            columns = net.index(net.disturbances)
            channel = _disturbed(channel, B[:, columns], D[:, columns], loads)
            public = np.hstack([public, loads.profile[calendar.slots % len(loads.profile)]])
        channel = channel.with_noise(white, setting.taps)
        if empty is not None and loop.controller:
            channel, public = _corrected(channel, public, empty)
    law = (loop.controller.law, own, loop.controller.windup) if loop.controller else (None, None, None)
    commands = u[:, controls] if len(controls) and view != "blind" else None
    parts = (loop.plant.A, loop.plant.B, np.hypot(white, sensor_noise(loop)), setting.limits, *law, commands)
    machinery = Machinery(*(None if part is None else part.copy() for part in parts))  # type: ignore[arg-type]
    names = tuple(net.inputs[j] for j in unknown)
    given = (names, public, training, calendar.slots, calendar.period, calendar.weekdays, calendar.known, empty)
    return Knowledge(net, loop.K, dict(mechanism), channel, *given, machinery)


def _corrected(channel: Channel, public: Array, empty: Array) -> tuple[Channel, Array]:
    """What the linear loop misses of the `empty` site's release joins the public signals, and adds to the outputs."""
    count = empty.shape[1]
    wider = replace(channel, Bk=np.pad(channel.Bk, ((0, 0), (0, count))), Dk=np.hstack([channel.Dk, np.eye(count)]))
    return wider, np.hstack([public, empty - channel.response(public)])


def _disturbed(channel: Channel, B: Array, D: Array, loads: Loads) -> Channel:
    """With the disturbances in the state, each an autoregression about a public daily mean."""
    memory, spread = loads.memory, loads.spread
    wider = replace(channel, B=B, D=D).with_prior(memory, np.diag(spread * np.sqrt(1 - memory**2)), spread)
    return replace(wider, B=np.pad(channel.B, ((0, len(memory)), (0, 0))), D=channel.D)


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
