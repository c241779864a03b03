"""What a perturbation asks of the hardware: actuators, sensors and links."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..checks import Array
from ..errors import InfeasibleError, listing
from ..structure.linalg import solve_in_range
from .network import Network

PUBLIC = -1


@dataclass(frozen=True)
class Wiring:
    """`links` are (sender, receiver) agents; `sensors` are the states and private inputs that `K` reads."""

    links: tuple[tuple[str, str], ...]
    sensors: tuple[str, ...]


def owners(net: Network) -> tuple[Array, Array]:
    """The agent that applies each row of `K` and the one that holds each column (`PUBLIC` if known)."""
    of = {kind: np.full(len(getattr(net, kind)), PUBLIC) for kind in ("states", "inputs", "outputs")}
    for i, agent in enumerate(net.agents.values()):
        for kind, owner in of.items():
            owner[net.index(getattr(agent, kind), kind)] = i
    rows = np.concatenate([of["inputs"], of["outputs"]])
    of["inputs"][net.index(net.known)] = PUBLIC
    return rows, np.concatenate([of["states"], of["inputs"]])


def wiring(net: Network, K: Array) -> Wiring:
    receiver, sender = owners(net)
    names = list(net.agents)
    rows, cols = np.nonzero(K)
    linked = np.zeros((len(names) + 1,) * 2, dtype=bool)  # the last row and column take PUBLIC
    linked[sender[cols], receiver[rows]] = True
    np.fill_diagonal(linked, False)
    measured = {*net.states, *net.private}
    return Wiring(
        tuple((names[a], names[b]) for a, b in np.argwhere(linked[:-1, :-1]).tolist()),
        tuple(
            s
            for s, read in zip(net.states + net.inputs, np.count_nonzero(K, axis=0).tolist())
            if read and s in measured
        ),
    )


def unactuated_rows(net: Network, K: Array) -> list[str]:
    """The inputs that `K` perturbs although they cannot be."""
    actuated = set(net.actuated)
    return [name for name, row in zip(net.inputs, K) if name not in actuated and row.any()]


def realise(net: Network, K: Array) -> Array:
    """Move perturbations off inputs that are not actuated, leaving the released system the same.

    The actuated inputs push the state as the others would have (`B_a mu_a = B_e mu_e`), and the output
    rows make up for the difference in feedthrough.
    """
    stuck = unactuated_rows(net, K)
    if not stuck:
        return K
    e, a = net.index(stuck), net.index(net.actuated)
    through, solved = solve_in_range(net.B[:, a], net.B[:, e])
    moved = through @ K[e]
    if not solved.all():
        moved, solved = solve_in_range(net.B[:, a], net.B[:, e] @ K[e])
    if not solved.all():
        raise InfeasibleError(
            f"K perturbs {listing(stuck)}, which cannot be actuated, and the actuated inputs "
            f"({listing(net.actuated) or 'none'}) cannot move the states in the same way"
        )
    out = K.copy()
    out[a] += moved
    out[e] = 0
    out[net.p :] += net.D[:, e] @ K[e] - net.D[:, a] @ moved
    return out
