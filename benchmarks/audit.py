"""A run's audits beside one SVD, and the verdicts, doubts, zeros and Lemma beside slycot's zeros alone."""

from __future__ import annotations

from functools import partial

import control
import numpy as np

from dynveil.privacy import Network, audit, design
from dynveil.privacy.dp.norms import trace_gain
from dynveil.scenarios import Building, load_scenario
from dynveil.scenarios.runs.experiment import Experiment
from dynveil.scenarios.sites.build import build_site

from timing import best, exponent, ratio, report

SIZES = [125, 250, 500, 1000]


def network(kind: str, zones: int) -> Network:
    net = Building.of(zones).network(release="random" if kind == "random release" else "temperature")
    if kind == "one end":  # one input at the far end of the chain: the staircase takes a step per zone
        return Network(net.A, net.B[:, zones - 1 : zones], net.C[:1], None)
    return Network(net.A, net.B[:, :zones], net.C, net.D[:, :zones])


def ours(net: Network) -> object:
    found = audit(net)
    return found.verdicts, found.doubtful, found.zeros, found.lemma


def before_the_first_step(zones: int) -> list[float]:
    """Seconds for a run's design with its audits on the model, the control law and the true plant; for its DP
    sensitivity; and for one SVD of 1000 x 1000."""
    scenario = load_scenario("office", {"building.zones": zones, "imperfection.mismatch": 0.1})
    experiment, M = Experiment(build_site(scenario)), np.random.default_rng(0).standard_normal((1000, 1000))
    audits, leak, net = experiment.audits(), experiment.leak, experiment.site.net

    def designed_and_audited() -> None:
        design(net, "inputs").to_dict()
        for make in audits.values():
            found = make()
            _ = found.lemma, found.sentences()

    return best(designed_and_audited, partial(trace_gain, leak, 96), partial(np.linalg.svd, M), rounds=2)


if __name__ == "__main__":
    for zones, target in ((500, 8), (1000, 25)):
        audited, sensitivity, svd = before_the_first_step(zones)
        ratio(f"A run's design and three audits / one SVD of 1000 x 1000, {zones} zones", audited, svd, most=target)
        ratio(f"Its DP sensitivity for a day / the same SVD, {zones} zones", sensitivity, svd)
    for kind in ("temperatures", "random release", "one end"):
        net = network(kind, 500)
        times = best(partial(ours, net), control.ss(net.A, net.B, net.C, net.D, 1).zeros)
        ratio(f"Audit / slycot `zeros()`, 500 zones, {kind}", *times, most=20)
        times = best(*(partial(ours, network(kind, zones)) for zones in SIZES), rounds=2)
        note = ", ".join(f"{seconds:.2g}" for seconds in times) + " s"
        report(f"Audit time exponent, 125 to 1,000 zones, {kind}", exponent(SIZES, times), most=3, note=note)
