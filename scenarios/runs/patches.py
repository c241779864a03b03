"""The smoother on a large site, a few rooms at a time.

The release less its usual course is linear in the unusual inputs, and those of distant rooms hardly reach it. So each
patch of rooms, with a rim of its neighbours, is attacked as a small site of its own.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...controllers import StateFeedback
from ...privacy import Knowledge, Network, Smoother
from ...privacy.attacks.attackers import informed
from ...privacy.checks import Array
from ...privacy.model.network import ROLES
from ...sim.batch import simulate
from ...sim.loop import Loop
from .data import Loads, Setting
from .requester import tolerant

NEARBY = "nearby smoother"
CORE, MOST_STATES = 8, 60  # of a patch, without its rim and with it


@dataclass(frozen=True)
class Patch:
    """Positions in the whole site. The patch answers for the inputs that act most on its `core` states."""

    core: Array
    states: Array
    inputs: Array
    outputs: Array
    released: Array

    def of_K(self, net: Network) -> tuple[Array, ...]:
        return np.ix_(np.append(self.inputs, net.p + self.outputs), np.append(self.states, net.n + self.inputs))


def patches_of(loop: Loop) -> list[Patch] | None:
    """None if a signal, an input or a row of `K` reaches further than any one patch does."""
    net = loop.net
    A, B, C, D, Pi, K = (matrix != 0 for matrix in (net.A, net.B, net.C, net.D, net.Pi, loop.K))
    known, linked = np.isin(net.inputs, net.known), A | A.T
    free, patches = np.ones(len(A), dtype=bool), []
    unseen, unfelt = np.ones(len(Pi), dtype=bool), ~known
    sizes = [M.sum(axis=1) for M in (B.T, C, Pi)]
    while free.any():
        core = _grown(linked, free)
        free[core] = False
        states = np.union1d(core, np.flatnonzero(linked[core].any(axis=0)))
        if len(states) > MOST_STATES:
            return None
        acting, shown = B[states].sum(axis=0), C[:, states].sum(axis=1)
        direct = (sizes[1] == 0) & D[:, (acting > 0) & ~known].any(axis=1)
        outputs = np.flatnonzero(((shown == sizes[1]) & (shown > 0)) | direct)
        released = np.flatnonzero(Pi[:, outputs].sum(axis=1) == sizes[2])
        inputs = np.flatnonzero(known | (acting > 0) | D[outputs].any(axis=0))
        patches.append(Patch(core, states, inputs, outputs, released))
        unseen[released], K[patches[-1].of_K(net)] = False, False
        unfelt[inputs[(acting == sizes[0])[inputs]]] = False
    private = ~np.isin(net.inputs, [*net.controls, *net.disturbances])
    return None if unseen.any() or K.any() or (unfelt & private).any() else patches


def _grown(linked: Array, free: Array) -> Array:
    """The first free state and the free ones nearest to it."""
    core = [int(free.argmax())]
    for state in core:  # it grows as it is read
        core += [other for other in np.flatnonzero(linked[state] & free).tolist() if other not in core]
        if len(core) >= CORE:
            break
    return np.sort(core[:CORE])


def cut(setting: Setting, patch: Patch) -> Setting:
    """The setting of one patch, with no set-points."""
    loop, net, flaws = setting.loop, setting.loop.net, setting.loop.imperfection
    x, u, y, out = patch.states, patch.inputs, patch.outputs, patch.released
    inputs = [net.inputs[j] for j in u]
    among = {role: np.flatnonzero(np.isin(getattr(net, role), inputs)) for role in (*ROLES, "private")}
    roles: dict[str, Any] = {role: [getattr(net, role)[j] for j in among[role]] for role in ROLES}
    part = Network(
        *(
            matrix[np.ix_(*sides)]
            for matrix, sides in ((net.A, (x, x)), (net.B, (x, u)), (net.C, (y, x)), (net.D, (y, u)))
        ),
        Pi=net.Pi[np.ix_(out, y)],
        dt=net.dt,
        states=[net.states[i] for i in x],
        inputs=inputs,
        outputs=[net.outputs[i] for i in y],
        **roles,
    )
    plant = part.replace(A=loop.plant.A[np.ix_(x, x)], B=loop.plant.B[np.ix_(x, u)])
    flaws = replace(flaws, state_noise=flaws.state_noise[x], state_quantum=flaws.state_quantum[x])
    flaws = replace(flaws, output_noise=flaws.output_noise[y], output_quantum=flaws.output_quantum[y])
    controller = loop.controller and _cut_law(loop.controller, net, x, among["controls"], among["known"])
    loads = None
    if setting.loads and part.disturbances:
        loads = Loads(*(values[..., among["disturbances"]] for values in setting.loads))
    return Setting(
        loop=Loop(part, plant, loop.K[patch.of_K(net)], controller, 0, flaws),
        u=setting.u[:, u],
        setpoint=setting.setpoint[:, :0],
        public=replace(setting.public, known=setting.public.known[:, among["known"]]),
        start=setting.start[x],
        spread=setting.spread[x],
        white=setting.white[out],
        taps=setting.taps[:, among["private"]] if setting.taps.shape[1] else setting.taps,
        limits=None,
        loads=loads,
        empty=None,
    )


def _cut_law(whole: StateFeedback, net: Network, states: Array, controls: Array, known: Array) -> StateFeedback:
    """Each of the controller's own states goes with the plant's state that it watches most."""
    count, own = len(net.controls), len(whole.start)
    mine = np.flatnonzero(np.isin(np.abs(whole.law[count:, : net.n]).argmax(axis=1), states))
    rows, columns = np.append(controls, count + mine), np.concatenate([states, net.n + mine, net.n + own + known])
    return StateFeedback(whole.law[np.ix_(rows, columns)], whole.start[mine])


def nearby_guess(
    setting: Setting,
    released: Array,
    patches: list[Patch],
    whole: Knowledge,
    told: Callable[[Setting], Knowledge],
    strays: float | None,
) -> Array:
    """A guess of `whole.inputs`. `told(setting)` is an attacker's knowledge of a site.

    Where the loop strays from its linear law, `strays` is the share of its messages that are missed.
    """
    net, unusual = whole.network, released - _usual_release(setting, whole)
    unknown, guess = net.index(whole.inputs), whole.profile.copy()
    homes = np.abs(net.B[:, unknown])
    homes = np.where(homes.any(axis=0), homes.argmax(axis=0), -1)
    for patch in patches:
        present = np.isin(unknown, patch.inputs)
        if not (len(patch.released) and (present & np.isin(whole.inputs, net.private)).any()):
            continue
        knowledge = told(cut(setting, patch))
        channel, public, _ = informed(knowledge, np.zeros((0, len(patch.released))))
        with np.errstate(all="ignore"):
            released = unusual[:, patch.released] + channel.response(public)
        if not np.abs(released[~np.isnan(unusual[:, patch.released])]).max(initial=0) < 1e100:
            continue  # without its controller the model may run away
        if strays is not None:
            knowledge = tolerant(knowledge, released, strays)
        answered = present & (np.isin(homes, patch.core) | (homes < 0))
        guess[:, answered] = Smoother().guess(released, knowledge)[:, answered[present]]
    return guess


def _usual_release(setting: Setting, whole: Knowledge) -> Array:
    """Of the whole linear loop, with every unknown input at its daily profile."""
    loop = setting.loop.linearised()
    assert whole.machinery is not None
    if whole.machinery.law is None:
        loop = replace(loop, controller=None)
    net, rows = loop.net, np.zeros((len(whole.slots), 2, loop.layout.width))
    known, setpoint = np.split(whole.calendar.known, [len(loop.known)], axis=1)
    rows[:, :, loop.known], rows[:, :, loop.layout.setpoint] = known[:, None], setpoint[:, None]
    if whole.machinery.commands is not None:
        rows[:, :, loop.controls] = whole.machinery.commands[:, None]
    if setting.loads:
        profile = setting.loads.profile
        rows[:, :, net.index(net.disturbances)] = profile[whole.slots % len(profile), None]
    rows[:, 0, net.index(whole.inputs)] = whole.profile
    better = whole.empty is not None and loop.controller is not None  # a simulation knows what the linear loop misses
    with np.errstate(all="ignore"):
        found = simulate(loop, np.tile(setting.start, (1 + better, 1)), rows[:, : 1 + better]).y_released
    return np.asarray(found[:, 0] + (whole.empty - found[:, 1] if better else 0))
