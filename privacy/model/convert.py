"""A `Network` from whatever holds a model."""

from __future__ import annotations

import os
from typing import Any

from ..errors import InputError
from .modelfile import load_network
from .network import KINDS, Network
from .sampling import same_step


def as_network(obj: Any, dt: float | None = None, **roles: Any) -> Network:
    """From a `Network`, a python-control or SciPy system, or the path of a model file.

    `dt` is the step in seconds, which a continuous model needs and a discrete one must agree with. Other
    keywords go to `Network` and take precedence over what `obj` holds.
    """
    if isinstance(obj, Network):
        same_step(obj.dt, dt, "the network")
        return obj.replace(**roles) if roles else obj
    if isinstance(obj, str | os.PathLike):
        return load_network(os.fspath(obj), dt, **roles)
    return from_system(obj, dt, roles)


def from_system(sys: Any, dt: float | None, options: dict[str, Any]) -> Network:
    sys, step = _state_space(sys)
    labels: dict[str, Any] = {kind: getattr(sys, f"{kind[:-1]}_labels", None) for kind in KINDS}
    matrices, settings = (sys.A, sys.B, sys.C, sys.D), labels | options
    if step is None:
        raise InputError("sys.dt is None, which means neither continuous nor discrete: set it on sys")
    if step is not True and step != 0:
        return Network(*matrices, dt=same_step(float(step), dt, "sys"), **settings)
    if dt is None:
        kind = "discrete with no stated step" if step is True else "continuous"
        raise InputError(f"sys is {kind}: pass dt, the step in seconds")
    return (Network if step is True else Network.sampled)(*matrices, dt=dt, **settings)


def _state_space(sys: Any) -> tuple[Any, Any]:
    """The system in state-space form, and its step as python-control states it: 0 if continuous."""
    if hasattr(sys, "to_ss") and not hasattr(sys, "input_labels"):  # SciPy, where None means continuous
        return sys.to_ss(), sys.dt or 0
    if hasattr(sys, "input_labels") and hasattr(sys, "num"):  # a transfer function, so python-control is loaded
        import control

        try:
            sys = control.ss(sys)
        except (NotImplementedError, ValueError) as error:
            raise InputError(f"sys has no state-space form that python-control can find ({error})") from None
    if not all(hasattr(sys, name) for name in ("A", "B", "C", "D", "dt")):
        raise InputError(
            f"a model must be a Network, a python-control or SciPy StateSpace, or a file, not {type(sys).__name__}"
        )
    return sys, sys.dt
