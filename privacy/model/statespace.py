"""The systems of python-control and SciPy, in one form."""

from __future__ import annotations

from typing import Any

from ..errors import InputError


def state_space(sys: Any) -> tuple[Any, Any]:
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
