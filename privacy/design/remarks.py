"""What a user should be told about any `K`, however it was found."""

from __future__ import annotations

import numpy as np

from ..audit.targets import Targets
from ..checks import Array
from ..errors import listing
from ..model.network import Network
from ..structure.local import times


def remarks(net: Network, targets: Targets, K: Array) -> tuple[str, ...]:
    return _blanked(net, K) + _overlooked(net, targets, K)


def _overlooked(net: Network, targets: Targets, K: Array) -> tuple[str, ...]:
    """What a user may not have meant: pushing private inputs, which is the default, and leaving some out."""
    notes = []
    private = dict(zip(net.private, net.index(net.private).tolist()))
    if pushed := [name for name, j in private.items() if K[j].any()]:
        notes.append(
            f"K changes the private inputs themselves ({listing(pushed)}). If they cannot be actuated, as people "
            "cannot, this design protects nothing: name the inputs that can be (actuated, --actuated)."
        )
    targeted = np.count_nonzero(targets.weights[:, net.n :], axis=0)
    if left := [name for name, j in private.items() if not targeted[j]]:
        notes.append(f"The design is not meant to protect these private inputs, which are no targets: {listing(left)}.")
    return tuple(notes)


def _blanked(net: Network, K: Array) -> tuple[str, ...]:
    """The cheapest way to hide something is often to stop releasing it; say so when `K` does that."""
    before = np.hstack([net.G, net.H])
    after = before + times(net.H, K[: net.p]) + net.aggregated(K[net.p :])
    blank = np.abs(after).max(axis=1) < 1e-9 * np.abs(before).max(axis=1)
    names = [name for name, gone in zip(net.released, blank) if gone]
    return (f"K blanks {len(names)} of {net.q} released outputs: {listing(names)}.",) if names else ()
