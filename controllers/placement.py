"""Pole placement, for distinct and repeated poles."""

from __future__ import annotations

import warnings
from collections import Counter

import numpy as np
from numpy.typing import ArrayLike

from ..privacy import InfeasibleError, InputError
from ..privacy.checks import Array
from ..privacy.errors import listing
from ..privacy.structure.geometry import TOLERANCE, Balanced
from ..privacy.structure.linalg import complement, rank_of, svd
from ..privacy.structure.staircase import Judge, reachable


def place(A: Array, B: Array, poles: ArrayLike) -> Array:
    """The gain `L` that gives `A - B L` these poles."""
    try:
        wanted = np.atleast_1d(np.asarray(poles, dtype=complex))
    except (TypeError, ValueError):
        raise InputError(f"poles must be numbers, not {poles!r}") from None
    if wanted.shape != (len(A),) or not (np.abs(wanted) < 1).all():
        raise InputError(f"poles needs {len(A)} values inside the unit circle: one per state and integrator")
    counts = Counter(wanted.tolist())
    if any(counts[pole.conjugate()] != count for pole, count in counts.items()):
        raise InputError("poles cannot be placed: each complex pole needs its conjugate")
    require_reach(A, B, 0.0)
    # Rounding of size e scatters a pole of multiplicity k by about e^(1/k).
    allowed = np.array([max(1e-4, 1e-9 ** (1 / counts[pole])) for pole in wanted.tolist()])
    for method in (_robustly, _by_deflation):
        try:
            L = method(A, B, wanted)
            found = np.linalg.eigvals(A - B @ L)
        except (ValueError, np.linalg.LinAlgError):
            continue
        if (np.abs(found[:, None] - wanted).min(axis=0) <= allowed).all() and np.abs(found).max() < 1:
            return L
    raise InfeasibleError("pole placement is too ill-conditioned for this network; use LQR")


def _robustly(A: Array, B: Array, poles: Array) -> Array:
    """Tits and Yang's method, which refuses a pole that is repeated more often than there are controls."""
    from scipy.signal import place_poles

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about the robustness iteration; the caller checks the poles
        return np.asarray(place_poles(A, B, poles if poles.imag.any() else poles.real).gain_matrix)


def _by_deflation(A: Array, B: Array, poles: Array) -> Array:
    """Build the closed loop's Schur form, a few columns at a time.

    If `(A - pole I) v = B w`, then `L v = w` makes `v` an eigenvector. The other poles are then placed on
    the orthogonal complement of `v`. Taking as many vectors at once as the controls allow keeps Jordan
    blocks short, so a deadbeat loop settles in the fewest steps.
    """
    L, rest = np.zeros(B.T.shape), np.eye(len(A))
    for pole, count in Counter(poles[poles.imag >= 0].tolist()).items():
        while count:
            size = rest.shape[1]
            pencil = np.hstack([rest.T @ A @ rest - (pole if pole.imag else pole.real) * np.eye(size), -rest.T @ B])
            pairs = svd(pencil, full=True)[2][size:].conj().T
            _, lengths, mixes = svd(pairs[:size])
            pairs = pairs @ mixes[: rank_of(lengths, 1e-9)].conj().T  # those that need least gain come first
            pairs = _real_plane(pairs, size) if pole.imag else pairs[:, :count]
            if not pairs.size:
                raise ValueError("no eigenvector is left")
            v, w = pairs[:size], pairs[size:]
            L += w @ np.linalg.pinv(v) @ rest.T
            rest = rest @ complement(v.T)
            count -= 1 if pole.imag else v.shape[1]
    return L


def _real_plane(pairs: Array, size: int) -> Array:
    """The real and imaginary parts of one complex `(v, w)`, chosen so that those of `v` are far from parallel."""
    choices = [pairs[:, 0], *(pairs[:, 0] + turn * other for other in pairs.T[1:2] for turn in (1, 1j))]
    planes = [np.column_stack([choice.real, choice.imag]) for choice in choices]
    return max(planes, key=lambda plane: svd(plane[:size])[1][-1])


def require_reach(A: Array, B: Array, beyond: float) -> None:
    """Fail if the controls cannot move some pole of modulus `beyond` or more."""
    system = Balanced.of(np.hstack([A, B]), len(A))
    rest = complement(reachable(system.A, system.B, Judge(TOLERANCE)).T)
    fixed = np.linalg.eigvals(rest.T @ system.A @ rest) * 2.0**system.scaling.time
    if len(stuck := fixed[np.abs(fixed) >= beyond]):
        unstable = np.abs(stuck).max() >= 1 - 1e-9
        raise InfeasibleError(
            f"the network is not {'stabilisable' if unstable else 'controllable'}: its controls cannot move "
            f"the pole at {listing(f'{np.real_if_close(pole):.4g}' for pole in stuck)}. Add a control that "
            "reaches it, or if it is an integrator's, track fewer signals"
        )
