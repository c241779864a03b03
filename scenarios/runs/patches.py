"""The smoother on a large site, a few rooms at a time.

The release less its usual course is linear in the unusual inputs, and those of distant rooms hardly reach it. So each
patch of rooms, with a rim of its neighbours, is attacked as a small site of its own.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from ...privacy import Knowledge, Smoother
from ...privacy.attacks.attackers import informed
from ...privacy.checks import Array
from ...sim.batch import simulate
from ...sim.stored import loop_from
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

    def of_K(self, arrays: Mapping[str, Array]) -> tuple[Array, ...]:
        n, p = arrays["B"].shape
        return np.ix_(np.append(self.inputs, p + self.outputs), np.append(self.states, n + self.inputs))


def patches_of(arrays: Mapping[str, Array]) -> list[Patch] | None:
    """None if a signal, an input or a row of `K` reaches further than any one patch does."""
    A, B, C, D, Pi, K = (arrays[key] != 0 for key in ("A", "B", "C", "D", "Pi", "K"))
    known, linked = np.isin(arrays["inputs"], arrays["known"]), A | A.T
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
        unseen[released], K[patches[-1].of_K(arrays)] = False, False
        unfelt[inputs[(acting == sizes[0])[inputs]]] = False
    private = ~np.isin(arrays["inputs"], [*arrays["controls"], *arrays.get("disturbances", ())])
    return None if unseen.any() or K.any() or (unfelt & private).any() else patches


def _grown(linked: Array, free: Array) -> Array:
    """The first free state and the free ones nearest to it."""
    core = [int(free.argmax())]
    for state in core:  # it grows as it is read
        core += [other for other in np.flatnonzero(linked[state] & free).tolist() if other not in core]
        if len(core) >= CORE:
            break
    return np.sort(core[:CORE])


def cut(arrays: Mapping[str, Array], patch: Patch, law: str, watched: Array) -> dict[str, Array]:
    """What `knowledge_of` reads of a run, for one patch, with no set-points.

    `law` is the key of the controller. Each of its own states goes with the plant's state that it has `watched` most.
    """
    x, u, y, out = patch.states, patch.inputs, patch.outputs, patch.released
    names = arrays["inputs"][u]

    def among(role: str) -> Array:
        return np.flatnonzero(np.isin(arrays[role], names))

    found = {
        key: arrays[key] for key in ("dt", "period", "slot", "weekday", "miscount", "heat_variation") if key in arrays
    }
    found |= {
        key: arrays[key][among(key)] for key in ("controls", "known", "actuated", "disturbances") if key in arrays
    }
    matrices = {
        "A": (x, x),
        "B": (x, u),
        "plant_A": (x, x),
        "plant_B": (x, u),
        "C": (y, x),
        "D": (y, u),
        "Pi": (out, y),
    }
    found |= {key: arrays[key][np.ix_(*sides)] for key, sides in matrices.items()}
    vectors = dict.fromkeys(("states", "x_expected", "x_spread", "state_noise", "state_quantum"), x)
    vectors |= dict.fromkeys(("outputs", "output_noise", "output_quantum"), y)
    vectors |= dict.fromkeys(("release_noise", "dp_output", "sanitizer_error"), out)
    found |= {key: arrays[key][rows] for key, rows in vectors.items() if key in arrays}
    found |= {key: arrays[key][:, u] for key in ("u", "u_baseline")}
    found |= {"inputs": names, "K": arrays["K"][patch.of_K(arrays)], "setpoints": np.array(0)}
    found |= {"setpoint": arrays["setpoint"][:, :0], "dp_taps": arrays["dp_taps"]}
    if arrays["dp_taps"].shape[1]:
        others = [*arrays["controls"], *arrays["known"], *arrays.get("disturbances", ())]
        found["dp_taps"] = arrays["dp_taps"][:, np.isin(arrays["inputs"][~np.isin(arrays["inputs"], others)], names)]
    for key in {"disturbance_profile", "disturbance_memory", "disturbance_spread"} & set(arrays):
        found[key] = arrays[key][..., among("disturbances")]
    if law in arrays:
        n, count, own = len(arrays["A"]), len(arrays["controls"]), len(arrays[f"{law}_start"])
        mine = np.flatnonzero(np.isin(watched, x))
        rows, columns = np.append(among("controls"), count + mine), [x, n + mine, n + own + among("known")]
        found |= {law: arrays[law][np.ix_(rows, np.concatenate(columns))], f"{law}_start": arrays[f"{law}_start"][mine]}
    return found


def nearby_guess(
    arrays: Mapping[str, Array],
    patches: list[Patch],
    whole: Knowledge,
    told: Callable[[Mapping[str, Array]], Knowledge],
    strays: float | None,
    *,
    dp: bool,
    nominal: bool,
) -> Array:
    """A guess of `whole.inputs`. `told(arrays)` is an attacker's knowledge of a site.

    Where the loop strays from its linear law, `strays` is the share of its messages that are missed.
    """
    law, net = "baseline_law" if dp else "law", whole.network
    watched = np.abs(arrays.get(law, net.A[:0])[len(net.controls) :, : net.n]).argmax(axis=1)
    unusual = arrays["y_dp" if dp else "y_released"] - _usual_release(arrays, whole, dp, nominal)
    unknown, guess = net.index(whole.inputs), whole.profile.copy()
    homes = np.abs(net.B[:, unknown])
    homes = np.where(homes.any(axis=0), homes.argmax(axis=0), -1)
    for patch in patches:
        present = np.isin(unknown, patch.inputs)
        if not (len(patch.released) and (present & np.isin(whole.inputs, net.private)).any()):
            continue
        knowledge = told(cut(arrays, patch, law, watched))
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


def _usual_release(arrays: Mapping[str, Array], whole: Knowledge, dp: bool, nominal: bool) -> Array:
    """Of the whole linear loop, with every unknown input at its daily profile."""
    loop = loop_from(arrays, twin=dp, nominal=nominal).linearised()
    assert whole.machinery is not None
    if whole.machinery.law is None:
        loop = replace(loop, controller=None)
    net, rows = loop.net, np.zeros((len(whole.slots), 2, loop.layout.width))
    known, setpoint = np.split(whole.calendar.known, [len(loop.known)], axis=1)
    rows[:, :, loop.known], rows[:, :, loop.layout.setpoint] = known[:, None], setpoint[:, None]
    if whole.machinery.commands is not None:
        rows[:, :, loop.controls] = whole.machinery.commands[:, None]
    if net.disturbances:
        profile = arrays["disturbance_profile"]
        rows[:, :, net.index(net.disturbances)] = profile[whole.slots % len(profile), None]
    rows[:, 0, net.index(whole.inputs)] = whole.profile
    better = whole.empty is not None and loop.controller is not None  # a simulation knows what the linear loop misses
    with np.errstate(all="ignore"):
        found = simulate(loop, np.tile(arrays["x_expected"], (1 + better, 1)), rows[:, : 1 + better]).y_released
    return np.asarray(found[:, 0] + (whole.empty - found[:, 1] if better else 0))
