"""The audit's verdicts, zeros and Lemma, beside slycot's zeros alone."""

from __future__ import annotations

from functools import partial

import control

from dynveil.privacy import Network, audit
from dynveil.scenarios import Building

from timing import best, exponent, ratio, report

SIZES = [125, 250, 500, 1000]


def network(kind: str, zones: int) -> Network:
    net = Building.of(zones).network(release="random" if kind == "random release" else "temperature")
    if kind == "one end":  # one input at the far end of the chain: the staircase takes a step per zone
        return Network(net.A, net.B[:, zones - 1 : zones], net.C[:1], None)
    return Network(net.A, net.B[:, :zones], net.C, net.D[:, :zones])


def ours(net: Network) -> object:
    found = audit(net)
    return found.verdicts, found.zeros, found.lemma


if __name__ == "__main__":
    for kind in ("temperatures", "random release", "one end"):
        net = network(kind, 500)
        times = best(partial(ours, net), control.ss(net.A, net.B, net.C, net.D, 1).zeros)
        ratio(f"Audit / slycot `zeros()`, 500 zones, {kind}", *times, most=20)
        times = best(*(partial(ours, network(kind, zones)) for zones in SIZES), rounds=2)
        note = ", ".join(f"{seconds:.2g}" for seconds in times) + " s"
        report(f"Audit time exponent, 125 to 1,000 zones, {kind}", exponent(SIZES, times), most=3, note=note)
