"""The posterior mean of whole counts that change now and then."""

from __future__ import annotations

import numpy as np

from ..checks import Array
from ..learn.public import Public, hats


def expected_counts(likelihood: Array, training: Array, public: Public, profile: Array) -> Array:
    """From `likelihood[level, step, room]`. Where that says nothing, the answer is the daily `profile`.

    At each step a count stays, moves by one, or is drawn afresh from those usual at that time of day.
    """
    levels, steps, _ = likelihood.shape
    likelihood = np.ascontiguousarray(np.moveaxis(likelihood / likelihood.max(axis=0), 0, 2)) + 1e-200
    if likelihood.min() > 0.99:
        return profile
    jumps = np.abs(np.diff(training, axis=0))
    afresh = float(np.clip((jumps > 0).mean(), 0.01, 0.9))
    nudged = min(1 - afresh, float((jumps == 1).mean())) / 2
    moves = nudged / 2 * (np.eye(levels, k=1) + np.eye(levels, k=-1))
    moves += np.diag(1 - afresh - moves.sum(axis=1))
    slots = public.slots if public.is_daily else np.zeros(steps, dtype=int)
    draws = afresh * _usual_counts(training, public, levels)[slots]

    before = np.empty(draws.shape)
    before[0] = draws[0] / afresh
    for k in range(1, steps):
        before[k] = before[k - 1] @ moves + draws[k]
    (mean, variance), (usual, doubt) = _moments(_posterior(likelihood, moves, draws)), _moments(before)
    return np.asarray(mean + np.minimum(1, variance / doubt) * (profile - usual))


def _posterior(likelihood: Array, moves: Array, draws: Array) -> Array:
    """The forward-backward algorithm (Rabiner, 1989), as `[step, room, level]`. Its rows are not normalised."""
    belief, now = np.empty(likelihood.shape), np.zeros(likelihood.shape[1:])
    for k, (drawn, seen) in enumerate(zip(draws, likelihood)):
        now = (now @ moves + drawn) * seen
        belief[k] = now = now / now.sum(axis=1, keepdims=True)
    later = np.ones(now.shape)
    for k in range(len(belief) - 1, 0, -1):
        later *= likelihood[k]
        later /= later.max(axis=1, keepdims=True)
        later = later @ moves + np.vecdot(later, draws[k])[:, None]
        belief[k - 1] *= later
    return belief


def _moments(belief: Array) -> tuple[Array, Array]:
    levels, total = np.arange(belief.shape[2]), belief.sum(axis=2)
    mean = belief @ levels / total
    return mean, belief @ levels**2 / total - mean**2


def _usual_counts(training: Array, public: Public, levels: int) -> Array:
    """The chance of each level, as `[slot, room, level]`. Levels near those seen get a share, and none is ruled out."""
    period = public.period if public.is_daily else 1
    bumps = hats(np.arange(period), period, min(24, period))
    seen = (training[:, :, None] == np.arange(levels)).reshape(len(training), -1)
    tally = (bumps @ (bumps[public.slots[: len(training)] % period].T @ seen)).reshape(period, -1, levels)
    apart = np.abs(np.subtract.outer(np.arange(levels), np.arange(levels)))
    blur = np.exp(-apart / (0.2 + 0.25 * np.arange(levels))[:, None])
    tally = tally @ (blur / blur.sum(axis=1, keepdims=True))
    tally += 1e-3 * (1 + tally.sum(axis=2, keepdims=True)) / levels
    return np.asarray(tally / tally.sum(axis=2, keepdims=True))
