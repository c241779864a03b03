"""Buildings, scenarios, runs and studies.

Names are imported on first use, so that `dynveil --help` does not wait for NumPy.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ..privacy.evaluate.result import Attack
    from .logs.assessing import assess
    from .logs.fitting import fit
    from .logs.learning import learn
    from .logs.protecting import protect
    from .runs.attack import attack
    from .runs.results import Run, load_run
    from .runs.runner import run
    from .sites.building import Building
    from .spec.loading import load_scenario
    from .studies.compare import compare
    from .studies.ensemble import run_batch
    from .studies.results import Comparison, Sweep
    from .studies.sweep import sweep
    from .tables.frame import read_log

_HOMES = {
    "Attack": ".privacy.evaluate.result",
    "Building": "sites.building",
    "Comparison": "studies.results",
    "Run": "runs.results",
    "Sweep": "studies.results",
    "assess": "logs.assessing",
    "fit": "logs.fitting",
    "learn": "logs.learning",
    "protect": "logs.protecting",
    "read_log": "tables.frame",
    "attack": "runs.attack",
    "compare": "studies.compare",
    "load_run": "runs.results",
    "load_scenario": "spec.loading",
    "run": "runs.runner",
    "run_batch": "studies.ensemble",
    "sweep": "studies.sweep",
}
__all__ = [
    "Attack",
    "Building",
    "Comparison",
    "Run",
    "Sweep",
    "assess",
    "attack",
    "compare",
    "fit",
    "learn",
    "load_run",
    "load_scenario",
    "protect",
    "read_log",
    "run",
    "run_batch",
    "sweep",
]

if not TYPE_CHECKING:

    def __getattr__(name):
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f".{_HOMES[name]}", __name__), name)

    def __dir__():
        return list(__all__)
