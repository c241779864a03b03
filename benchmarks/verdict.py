"""How often the verdict of `assess` is wrong, on simulated logs whose true skill is known.

    python benchmarks/verdict.py [FIRST_SEED]

The rule was chosen on the seeds below 2000. The default seeds have chosen nothing.
"""

from __future__ import annotations

import sys

import numpy as np

from dynveil.privacy.evaluate.conclusion import LEAKS, MAX_SKILL, NO_LEAK, outcome_of
from dynveil.privacy.evaluate.evaluation import attacked, features_of
from dynveil.privacy.evaluate.limits import WEIGHTS
from dynveil.privacy.learn.split import Splitter
from dynveil.scenarios.logs.measured import Measured
from dynveil.scenarios.logs.records import record_of

from manual import figure, on_all_cores, publish, show
from rooms import KINDS, faint, strength_for, unrelated

LEAK = 0.15
CASES = {(30, LEAK): 60, (30, 0.0): 60, (180, LEAK): 20, (180, 0.0): 30}  # days and true skill: the number of logs


def judged(kind: str, days: int, seed: int, strength: float | None) -> dict[str, float]:
    """The skill that `assess` gives, without the tables beside it, and its upper limit if learning cost nothing."""
    log = unrelated(kind, days, seed) if strength is None else faint(kind, days, seed, strength)
    measured = Measured.read(log, "people", "signal", "outdoor", None, {})
    record = record_of(measured, Splitter(measured.public), MAX_SKILL)
    attack = attacked(record, features_of(record, measured.outputs))
    skill, outcome = attack.by_target["people"], attack.conclusion.outcome
    cost = WEIGHTS * attack._board._luck[1][0]
    bare = skill | {"high": skill["high"] * (1 + cost) - cost}
    return skill | {
        "passes": outcome == NO_LEAK,
        "leaks": outcome == LEAKS,
        "faulted": bool(measured.warnings),
        "bare high": bare["high"],
        "bare passes": outcome_of(bare, MAX_SKILL) == NO_LEAK,
    }


if __name__ == "__main__":
    first = int(sys.argv[1]) if sys.argv[1:] else 2000
    strengths = dict(zip(KINDS, on_all_cores(strength_for, [(kind, LEAK) for kind in KINDS])))
    rows, without = [], []
    for (days, truth), count in CASES.items():
        for kind in KINDS:
            jobs = [(kind, days, seed, strengths[kind] if truth else None) for seed in range(first, first + count)]
            results = on_all_cores(judged, jobs)
            found = {key: np.array([one[key] for one in results]) for key in results[0]}
            shares = (found["passes"], found["leaks"], found["high"] >= truth, found["faulted"])
            medians = (figure(np.median(found[key])) for key in ("value", "high"))
            rows.append([days, f"{truth:g}", kind, count, *medians, *(f"{share.mean():.0%}" for share in shares)])
            if (days, truth) == (30, LEAK):
                without.append(
                    [kind, f"{found['bare passes'].mean():.0%}", f"{np.mean(found['bare high'] >= LEAK):.0%}"]
                )
    header = ["Days", "True skill", "Room", "Logs", "Skill", "Upper limit", "Pass", "Leak", "Covered", "Counts doubted"]
    publish("verdict", header, rows)
    show("verdict without learning", ["Room", "Pass", "Covered"], without)
