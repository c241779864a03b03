"""The posterior mean of whole counts that change now and then."""

from __future__ import annotations

import numpy as np

from ..checks import Array
from ..public import Public, hats


def most_likely_counts(likelihood: Array, training: Array, public: Public) -> Array:
    """By the forward-backward algorithm (Rabiner, 1989), from `likelihood[level, step, room]`.

    At each step a count stays, moves by one, or is drawn afresh from those usual at that time of day.
    """
    levels, steps, rooms = likelihood.shape
    likelihood = np.ascontiguousarray(np.moveaxis(likelihood / likelihood.max(axis=0), 0, 2)) + 1e-200
    usual = _usual_counts(training, public, levels)[public.slots if public.is_daily else np.zeros(steps, dtype=int)]
    jumps = np.abs(np.diff(training, axis=0))
    afresh = float(np.clip((jumps > 1).mean() + (jumps == 1).mean(), 0.01, 0.9))
    nudged = min(1 - afresh, float((jumps == 1).mean())) / 2
    moves = nudged / 2 * (np.eye(levels, k=1) + np.eye(levels, k=-1))
    moves += np.diag(1 - afresh - moves.sum(axis=1))
    usual *= afresh

    belief = np.empty(likelihood.shape)
    now = np.zeros((rooms, levels))
    for k in range(steps):
        now = (now @ moves + usual[k]) * likelihood[k]
        belief[k] = now = now / now.sum(axis=1, keepdims=True)
    later = np.ones((rooms, levels))
    for k in range(steps - 1, 0, -1):
        later *= likelihood[k]
        later /= later.max(axis=1, keepdims=True)
        later = later @ moves + np.vecdot(later, usual[k])[:, None]
        belief[k - 1] *= later
    return np.asarray(belief @ np.arange(levels) / belief.sum(axis=2))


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
