"""Output perturbation, input perturbation and the zero-forcing filter mechanism.

Two records are adjacent when one person is added or removed for at most `steps` steps in a row. The
person may change zones at every step. The noise is for simulation: it is not hardened against
floating-point attacks.
"""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from .. import checks
from ..checks import Array
from ..errors import InfeasibleError, InputError
from .calibration import gaussian_delta, gaussian_sigma
from .norms import System, hinf_norm, impulse_l1, trace_gain

HINF_STATES = 200  # above this, only the Gramian bound is used: it is valid alone, and far cheaper
FILTER_ORDER = 4


@dataclass(frozen=True)
class Noise:
    """Calibrated noise, from white sources of unit variance.

    Output `i` gets `output[i]` times a source. Input `j` gets a source filtered by `taps[:, j]`, which
    then passes through the system.
    """

    output: Array
    taps: Array
    distribution: str
    sensitivity: float
    sigma: float
    hinf: float | None
    achieved_delta: float

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        if self.distribution == "laplace":
            return rng.laplace(0, math.sqrt(0.5), shape)
        return rng.standard_normal(shape)


@dataclass(frozen=True)
class Mechanism:
    """`kind` is "output", "input" or "zfe". `bound="hinf"` is Le Ny and Pappas' sensitivity; "tight" is
    the smaller of that and a bound that uses what one person can do."""

    kind: str = "output"
    epsilon: float = 1.0
    delta: float = 1e-5
    steps: int = 1
    distribution: str = "gaussian"
    calibration: str = "analytic"
    bound: str = "tight"

    def __post_init__(self) -> None:
        checks.choice("mechanism", self.kind, ("output", "input", "zfe"))
        checks.choice("noise distribution", self.distribution, ("gaussian", "laplace"))
        checks.choice("sensitivity bound", self.bound, ("tight", "hinf"))
        checks.whole("steps", self.steps, 1)
        checks.number("epsilon", self.epsilon, above=0)
        if self.kind == "zfe" and self.distribution == "laplace":
            raise InputError('the zero-forcing filter is designed for Gaussian noise; set noise = "gaussian"')

    def calibrate(self, system: System, units: Array | None = None) -> Noise:
        """Noise for the stable `system` from counts to release. Output noise is in proportion to `units`."""
        q, m = system.D.shape
        units = np.ones(q) if units is None else units
        A, B, C, D = system
        system = System(A, B, C / units[:, None], D / units[:, None])
        shape, hinf, laplace = np.ones((1, m)), None, self.distribution == "laplace"
        if self.kind == "output" and laplace:
            sensitivity = self.steps * impulse_l1(system)
        elif self.kind == "output":
            sensitivity, hinf = self._sensitivity(system)
        elif self.kind == "input":
            sensitivity = self.steps if laplace else math.sqrt(self.steps)
        else:
            shape, sensitivity = self._zero_forcing(system)
        sigma, delta = math.sqrt(2) * sensitivity / self.epsilon, 0.0
        if not laplace:
            sigma = gaussian_sigma(
                epsilon=self.epsilon, delta=self.delta, sensitivity=sensitivity, calibration=self.calibration
            )
            delta = gaussian_delta(epsilon=self.epsilon, sigma=sigma, sensitivity=sensitivity)
        output, taps = (sigma * units, shape[:0]) if self.kind == "output" else (0 * units, sigma * shape)
        return Noise(output, taps, self.distribution, sensitivity, sigma, hinf, delta)

    def _sensitivity(self, system: System) -> tuple[float, float | None]:
        hinf = hinf_norm(*system) if self.bound == "hinf" or len(system.A) <= HINF_STATES else None
        if hinf == np.inf:
            raise InfeasibleError("the loop is not stable, so one person's effect on the release has no bound")
        if hinf is None:
            return trace_gain(system, self.steps), None
        bounds = [math.sqrt(self.steps) * hinf]
        if self.bound == "tight":
            with suppress(InfeasibleError):  # the Gramian of a stable but ill-conditioned A can overflow
                bounds.append(trace_gain(system, self.steps))
        return min(bounds), hinf

    def _zero_forcing(self, system: System) -> tuple[Array, float]:
        """Filter each count by `1 / a(z)`, add noise, and undo the filter: the taps of `a`, and its sensitivity.

        For one step, the best filter has the power spectrum `abs(G)`. For longer stays a flatter one does
        better, so the exponent that gives the least error is taken.
        """
        angles = np.pi * (np.arange(256) + 0.5) / 256
        gains = np.linalg.norm(system.response(angles), axis=1)
        waves = np.exp(-1j * np.outer(angles, np.arange(FILTER_ORDER + 1)))
        options = []
        for exponent in (0, 0.25, 0.5, 0.75, 1):
            moments = waves.real.T @ (gains + 1e-6 * gains.max() + 1e-30) ** exponent
            fits = [np.append(1, -scipy.linalg.solve_toeplitz(r[:-1], r[1:])) for r in moments.T]
            sizes = np.array([self._sensitivity(_all_pole(a))[0] for a in fits])
            taps = np.array(fits).T * sizes
            sensitivity = 1.0
            if self.steps > 1 and len(fits) > 1:  # a person who changes zones excites several filters
                parts = zip(*(_all_pole(a) for a in taps.T))
                sensitivity = self._sensitivity(System(*(scipy.linalg.block_diag(*M) for M in parts)))[0]
            options.append((sensitivity**2 * np.sum(np.abs(waves @ taps * gains) ** 2), taps, sensitivity))
        return min(options, key=lambda option: option[0])[1:]


def _all_pole(a: Array) -> System:
    A, first = scipy.linalg.companion(a), np.eye(len(a) - 1, 1) / a[0]
    return System(A, first, A[:1], first[:1])


class NoiseStream:
    """Draws a mechanism's noise step by step. The result does not depend on how the steps are grouped."""

    def __init__(self, noise: Noise, system: System, rng: np.random.Generator) -> None:
        self.noise, self.system, self.rng = noise, system, rng
        self.recent, self.state = np.zeros(noise.taps.shape), np.zeros(len(system.A))

    def take(self, count: int) -> Array:
        noise, (A, B, C, D) = self.noise, self.system
        if not len(noise.taps):
            return noise.draw(self.rng, (count, len(C))) * noise.output
        out = np.empty((count, len(C)))
        for k, source in enumerate(noise.draw(self.rng, (count, B.shape[1]))):
            self.recent = np.vstack([source, self.recent[:-1]])
            people = (noise.taps * self.recent).sum(axis=0)
            out[k], self.state = C @ self.state + D @ people, A @ self.state + B @ people
        return out
