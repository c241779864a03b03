"""How the budget is shared among signals, and their noise shaped. It rests on public figures alone.

Nothing here can weaken the guarantee: whatever is chosen, `bound.noise_for` then sets the noise.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..checks import Array
from .bound import Envelope

SPANS = (0.0, 2.0, 4.0, 8.0, 16.0, 32.0)  # hours over which `W` may average
DAYS, PER_HOUR = 28, 4  # of the record that kept is expected for
PARTS = 20  # of the budget, at least
_DELAY = np.exp(-2j * np.pi * np.fft.rfftfreq(DAYS * 24 * PER_HOUR))


@dataclass(frozen=True)
class Typical:
    """How far a signal strays from its usual course (RMS), and for how many hours. Its daily course is as large."""

    spread: float
    memory: float


def groups_of(families: Sequence[Hashable], rooms: Sequence[frozenset[str]]) -> Array:
    """Numbers the groups of signals that spend one share together.

    The signals of a group are of one family, and no two are in the same room. A visitor's hours, and their heat and
    breath, are shared out over the rooms, so such a group costs no more than one of its signals.
    """
    taken: list[tuple[Hashable, set[str]]] = []
    groups = []
    for family, own in zip(families, rooms):
        free = (g for g, (kind, used) in enumerate(taken) if kind == family and not used & own)
        groups.append(next(free, len(taken)))
        if groups[-1] == len(taken):
            taken.append((family, set()))
        taken[groups[-1]][1].update(own)
    return np.array(groups, dtype=int)


def expected_kept(envelope: Envelope, typical: Typical, mu: float) -> tuple[float, float]:
    """What the best smoother would keep of a typical signal at this level, and the span of `W` at which it would."""
    news, daily = _spectra(typical.memory)
    memory = envelope.memory and min(envelope.memory)  # in the best hours, when people are there and the signal moves
    noise = _noise_spectra(memory, envelope.hours) * (min(envelope.rise) / typical.spread / mu) ** 2
    errors = np.mean(1 / (1 / (news + daily) + 1 / noise), axis=1)
    return float(1 - errors.min()), SPANS[int(errors.argmin())]


@lru_cache
def _spectra(memory: float) -> tuple[Array, Array]:
    """Of an autoregression, and of three daily harmonics. Each has a variance of one."""
    news = np.abs(1 - np.exp(-1 / PER_HOUR / memory) * _DELAY) ** -2.0
    daily = np.zeros(len(_DELAY))
    daily[DAYS : 4 * DAYS : DAYS] = 1 / np.arange(1, 4) ** 2
    return news / news.mean(), daily / daily.mean()


@lru_cache(maxsize=1024)
def _noise_spectra(memory: float | None, hours: float) -> Array:
    """For each of the `SPANS`, that of `W⁻¹ n` where it hides one unbroken visit of unit rise."""
    visit = np.fft.rfft(np.clip(hours * PER_HOUR - np.arange(DAYS * 24 * PER_HOUR), 0, 1))
    if memory:
        visit = visit / PER_HOUR / (1 - np.exp(-1 / PER_HOUR / memory) * _DELAY)
    poles = np.array([[np.exp(-1 / PER_HOUR / span) if span else 0.0] for span in SPANS])
    passed = np.abs(1 - poles * _DELAY) ** -2.0
    return np.asarray(np.mean(np.abs(visit) ** 2 * passed, axis=1, keepdims=True) / passed)


def shares_of(
    envelopes: Sequence[Envelope], typicals: Sequence[Typical], worths: Sequence[float], groups: Array, mu: float
) -> Array:
    """Each signal's share of `mu` squared. A group gets one part, and each further part goes where it buys most."""
    count = int(groups.max()) + 1
    parts = max(PARTS, 2 * count)
    cached = lru_cache(maxsize=None)(expected_kept)

    def gain(group: int, held: int) -> float:
        def kept(j: int, own: int) -> float:
            return cached(envelopes[j], typicals[j], mu * (own / parts) ** 0.5)[0]

        return sum(worths[j] * (kept(j, held + 1) - kept(j, held)) for j in np.flatnonzero(groups == group).tolist())

    held, gains = [1] * count, [gain(group, 1) for group in range(count)]
    for _ in range(parts - count):
        best = int(np.argmax(gains))
        held[best] += 1
        gains[best] = gain(best, held[best])
    return np.asarray(np.array(held)[groups] / parts)
