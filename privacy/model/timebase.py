"""Whether the matrices in a file are continuous or discrete, and the step."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .. import checks
from ..checks import Array
from ..errors import InputError, listing
from .choice import Choice, Question, option
from .sampling import same_step

KIND = {True: "continuous", False: "discrete"}
HOW = "Pass continuous=True and dt (--continuous --dt SECONDS), or continuous=False (--discrete)"
STANDSTILL = 0.05  # discrete poles all this small, and none positive, would forget everything within a step


@dataclass(frozen=True)
class Timebase:
    continuous: bool
    dt: float
    words: str


def timebase(choice: Choice, A: Array, dt: float | None, asked: bool | None) -> Timebase:
    """`dt` and `asked`, the kind, are the user's. A stored step suggests a discrete model, but does not prove one."""
    declared, step, source = _stored(choice, needs_step=not (asked and dt))
    hinted = False if declared is None and step and not _has_discrete_twin(choice) else declared
    continuous = _kind(A, declared, hinted, asked, dt)
    if asked is not None and _contradicts(A, asked):
        choice.notes.append(f"The model was read as {KIND[asked]}, as asked, but its poles look {KIND[not asked]}.")
    if continuous and not (dt or step):
        raise Question("holds a continuous model: give dt (--dt), the step in seconds")
    if continuous:
        used = checks.number("dt", step if dt is None else dt, above=0)
        return Timebase(True, used, f"continuous, sampled every {used:g} s{source * (dt is None)}")
    if step:
        return Timebase(False, same_step(step, dt, "the model"), f"discrete, with a step of {step:g} s{source}")
    used = checks.number("dt", 1.0 if dt is None else dt, above=0)
    return Timebase(False, used, f"discrete, with a step of {used:g} s{' (assumed)' * (dt is None)}")


def _has_discrete_twin(choice: Choice) -> bool:
    return any(other.shape == choice.core.A.shape for other in choice.nearby("ad"))


def _stored(choice: Choice, needs_step: bool) -> tuple[bool | None, float | None, str]:
    """Whether the file declares a continuous model, its step, and where that came from."""
    stated, declared, steps = choice.stated.get("Ts"), None, {}
    for variable in [stated] if stated else [] if "Ts" in choice.stated else choice.nearby("ts", "dt"):
        if variable.size != 1 or not variable.numeric:
            if stated or choice.space.curated:
                raise InputError(f"{variable.name} must be one number, the step in seconds")
            choice.notes.append(f"Ignored {variable}: a step would be one number.")
            continue
        value = checks.real_array(variable.name, variable.value).item()
        if value < 0 or np.asarray(variable.value).dtype == bool:
            declared = False  # MATLAB's Ts=-1 and python-control's dt=True: discrete, step not stated
        elif value == 0:
            declared = True
        else:
            steps[value] = variable
    if len(steps) > 1 and needs_step:
        found = listing(f"{variable.name} = {value:g}" for value, variable in steps.items())
        raise Question(f"holds several steps ({found}); pick one with {option(Ts=next(iter(steps.values())).name)}")
    declared = False if choice.core.named_discrete else declared
    for flag in choice.nearby("continuous") if not (choice.core.named_discrete and len(choice.cores) > 1) else ():
        declared = bool(checks.real_array(flag.name, flag.value).any())
    step = next(iter(steps), None)
    if step and needs_step:
        choice.roles["Ts"] = steps[step]
    return declared, step, f" ({steps[step].name})" if step else ""


def _kind(A: Array, declared: bool | None, hinted: bool | None, asked: bool | None, dt: float | None) -> bool:
    if asked is None and hinted is None:
        if dt is not None and _evidently_continuous(A):
            return True
        raise Question(f"does not say whether the model is continuous or discrete. {HOW}")
    if asked is None:
        assert hinted is not None
        if _contradicts(A, hinted):
            raise Question(f"seems to hold a {KIND[hinted]} model, but its poles look {KIND[not hinted]}. {HOW}")
        return hinted
    if declared not in (None, asked) and not _contradicts(A, not asked):
        raise InputError(f"holds a {KIND[not asked]} model, not the kind asked for")
    if asked and hinted is False and _contradicts(A, True):
        raise Question(
            "holds a discrete model, to judge by its step and its poles. Leave out --continuous, or insist by adding "
            f"{option(Ts='none')}"
        )
    return asked


def _contradicts(A: Array, continuous: bool) -> bool:
    """Whether the poles make sense only for the other kind: stable there, and unstable or absurd here."""
    if (np.trace(A) <= 0) if continuous else (np.trace(A) > 0):
        return False  # the trace is the sum of the poles
    poles = np.linalg.eigvals(A)
    radius = np.abs(poles).max()
    if continuous:
        return bool(radius <= 1 + 1e-9 and poles.real.min() > -1e-9 and poles.real.max() > STANDSTILL)
    settles = poles.real.max() <= 1e-9 * radius
    return bool(settles and (radius > 1 + 1e-6 or (radius < STANDSTILL and np.trace(A) < -1e-12)))


def _evidently_continuous(A: Array) -> bool:
    """With nothing stated but a step to sample at, the evidence must be stronger."""
    poles = np.linalg.eigvals(A)
    radius = np.abs(poles).max()
    return bool(poles.real.max() < 0 and (radius > 2 or (len(A) > 10 and radius < 0.01)))
