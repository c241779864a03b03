"""The most that any release can keep within a budget of skill."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ..checks import Array
from ..structure.linalg import nonzero

LOWEST_BAND = 16  # Fourier terms; with fewer, a coherence is mostly chance
SHARES = np.sin(np.linspace(0, np.pi / 2, 65)) ** 2
PRICES = np.append(0, np.geomspace(1e-2, 1e3, 60))


def most_kept(rho: Array | float, skill: Array | float) -> Array:
    """`cos^2(asin(rho) - asin(sqrt(skill)))`, or 1 where the output itself is within the budget.

    The output and the count are at the angle `acos(rho)`. A release's best estimate of the output must stay at
    `acos(sqrt(skill))` or more from the count, and so at the difference or more from the output.
    """
    return np.asarray(np.cos(np.maximum(0, np.arcsin(rho) - np.arcsin(np.sqrt(skill)))) ** 2)


def ceilings(outputs: Array, counts: Array, groups: Mapping[str, Array], skill: float) -> dict[str, float | None]:
    """For each group. Both arrays are departures from their public forecasts, and NaN counts as none."""
    outputs, counts = np.nan_to_num(outputs), np.nan_to_num(counts)
    power = np.sum(outputs**2, axis=0)
    rho = np.abs(outputs.T @ counts) / nonzero(np.sqrt(np.outer(power, np.sum(counts**2, axis=0))))
    each = most_kept(np.minimum(rho.max(axis=1), 1), skill)
    for rival in np.argsort(-rho, axis=1).T[:2]:
        each = np.minimum(each, _by_bands(outputs, counts[:, rival], skill))
    return {
        group: float(power[rows] @ each[rows] / power[rows].sum()) if power[rows].any() else None
        for group, rows in groups.items()
    }


def _by_bands(outputs: Array, counts: Array, skill: float) -> Array:
    """The same trade holds in each half octave. They share the budget, and Lagrange's dual bounds the best split."""
    Y, U = np.fft.rfft(outputs, axis=0), np.fft.rfft(counts, axis=0)
    octaves = np.log2(max(1.0, len(Y) / (2 * LOWEST_BAND)))
    edges = np.unique([0, *np.round(2 * LOWEST_BAND * 2 ** np.arange(-1, octaves - 0.5, 0.5)).astype(int)])
    edges = edges[(edges == 0) | (edges < len(Y) - LOWEST_BAND)]
    worth, secret, cross = (np.add.reduceat(part, edges) for part in (np.abs(Y) ** 2, np.abs(U) ** 2, Y * U.conj()))
    terms = np.diff(edges, append=len(Y))[:, None]
    coherence = np.abs(cross) ** 2 / nonzero(worth * secret)
    rho = np.sqrt(np.clip((terms * coherence - 1) / np.maximum(terms - 1, 1), 0, 1))
    kept = (worth / nonzero(worth.sum(axis=0)))[..., None] * most_kept(rho[..., None], SHARES)
    spent = (secret / nonzero(secret.sum(axis=0)))[..., None] * SHARES
    return np.asarray(
        np.min([(kept - price * spent).max(axis=2).sum(axis=0) + price * skill for price in PRICES], axis=0)
    )
