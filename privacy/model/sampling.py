"""From continuous time to steps."""

from __future__ import annotations

import numpy as np

from .. import checks
from ..checks import Array
from ..errors import InputError


def discretise(A: Array, B: Array, dt: float) -> tuple[Array, Array]:
    """Zero-order hold: `[[Ad, Bd], [0, I]] = expm([[A, B], [0, 0]] dt)` (Van Loan, 1978)."""
    from scipy.linalg import expm

    n, p = B.shape
    step = checks.number("dt", dt, above=0)
    with np.errstate(all="ignore"):
        held = expm(np.block([[A, B], [np.zeros((p, n + p))]]) * step)
    if not np.isfinite(held).all():
        raise InputError(f"the model overflows over a step of dt={step:g}; use a shorter one")
    return held[:n, :n], held[:n, n:]


def same_step(own: float, asked: float | None, where: str) -> float:
    if asked is not None and not np.isclose(own, checks.number("dt", asked, above=0), rtol=1e-9, atol=0):
        raise InputError(f"{where} is already discrete with step {own:g}; it cannot be given dt={asked:g}")
    return own
