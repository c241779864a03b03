"""The built-in attackers."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from ..checks import Array
from ..structure.linalg import nonzero
from . import lattice
from .kalman import Filter, Smoothed, smooth
from .knowledge import Attacker, Channel, Knowledge
from .priors import daily_profile

ROUNDING = 1e-9  # a release is trusted to this share of its size, even from exact sensors
DIFFUSE = 1e3
WINDOW = (-4, -2, -1, 0, 1, 2, 4)
PINNED = 0.1  # how firmly a constraint holds, relative to the input's prior spread


def _resolution(channel: Channel, released: Array) -> Array:
    """Differences below this are the simulation's own rounding, which no real sensor would pass on."""
    size = np.abs(np.nan_to_num(released)).max(axis=0, initial=0)
    size = size + np.abs(channel.C) @ (np.abs(channel.start) + channel.spread)
    return ROUNDING * nonzero(np.maximum(size, 1e-3 * size.max()))


def _trusted(channel: Channel, released: Array) -> Channel:
    """Add the least noise that keeps every innovation variance positive."""
    return channel.with_noise(_resolution(channel, released), np.zeros((0, 0)))


def informed(knowledge: Knowledge, released: Array) -> tuple[Channel, Array, slice]:
    """The channel under the fitted prior, its public signals, and where the inputs stand in its state."""
    prior, channel = knowledge.prior, _trusted(knowledge.channel, released)
    public = np.hstack([knowledge.public, knowledge.profile])
    return (channel.with_prior(prior.memory, prior.innovation, prior.spread), public, slice(len(channel.A), None))


@dataclass(frozen=True)
class Inversion:
    """Least squares for the initial state and the inputs, with no prior.

    Of the solutions that fit equally well it takes the one nearest the daily profile, so that, like the
    others, it falls back on the control guess and its skill measures the release alone.
    """

    name: str = "inversion"

    def estimate(self, released: Array, knowledge: Knowledge) -> Smoothed:
        channel = _trusted(knowledge.channel, released)
        wide = DIFFUSE * nonzero(np.abs(knowledge.training).max(axis=0))
        vague = replace(channel, spread=DIFFUSE * channel.spread).with_prior(0 * wide, np.diag(wide), wide)
        public = np.hstack([knowledge.public, knowledge.profile])
        found = smooth(vague, released, public, slice(len(channel.A), None))
        return Smoothed(knowledge.profile + found.values, found.start[: knowledge.network.n])

    def guess(self, released: Array, knowledge: Knowledge) -> Array:
        return self.estimate(released, knowledge).values


class OnlineFilter:
    """A Kalman filter that takes one sample at a time, as the requester process does.

    An input shows in the state one step later, so `guesses[k]` is revised once, when sample `k + 1` comes.
    """

    def __init__(self, knowledge: Knowledge) -> None:
        channel, self.public, picked = informed(knowledge, np.zeros((0, len(knowledge.channel.C))))
        self.filter, self.profile = Filter(channel, picked), knowledge.profile
        self.guesses = self.profile.copy()

    def __call__(self, k: int, y: Array) -> None:
        self.guesses[k] += self.filter.update(y, self.public[k])
        if self.filter.previous is not None:
            self.guesses[k - 1] = self.profile[k - 1] + self.filter.previous


@dataclass(frozen=True)
class KalmanFilter:
    """`OnlineFilter`, replayed over a stored release."""

    name: str = "filter"

    def guess(self, released: Array, knowledge: Knowledge) -> Array:
        online = OnlineFilter(knowledge)
        for k, y in enumerate(released):
            online(k, y)
        return online.guesses


@dataclass(frozen=True)
class Smoother:
    """The posterior mean given the whole release, under the fitted prior."""

    name: str = "smoother"

    def guess(self, released: Array, knowledge: Knowledge) -> Array:
        channel, public, picked = informed(knowledge, released)
        return np.asarray(knowledge.profile + smooth(channel, released, public, picked).values)


@dataclass(frozen=True)
class Constrained:
    """The smoother, told that counts are whole, lie between zero and `capacity`, and are zero at night.

    Each rule is used only for inputs that kept it on the training days. Rules enter as extra measurements,
    so they also sharpen the neighbouring steps, and an exact release overrules them. Counts are rounded
    one by one or jointly, whichever was right more often on the training days.
    """

    capacity: ArrayLike = np.inf
    name: str = "constrained"

    def guess(self, released: Array, knowledge: Knowledge) -> Array:
        channel, public, picked = informed(knowledge, released)
        profile, training = knowledge.profile, knowledge.training
        m, low = profile.shape[1], np.where(training.min(axis=0) >= 0, 0.0, -np.inf)
        told = replace(
            channel,
            C=np.vstack([channel.C, np.eye(len(channel.A))[picked]]),
            Dw=scipy.linalg.block_diag(channel.Dw, np.diag(PINNED * knowledge.prior.spread)),
            Bw=np.pad(channel.Bw, ((0, 0), (0, m))),
            Dk=np.pad(channel.Dk, ((0, m), (0, 0))),
        )
        pins = np.where((profile == 0) & (low == 0), 0.0, np.nan)
        for _ in range(2):
            free = profile + smooth(told, np.hstack([released, pins - profile]), public, picked).values
            found: Array = np.clip(free, low, self.capacity)
            broken = (np.abs(found - free) > PINNED * knowledge.prior.spread) & np.isnan(pins)
            if not broken.any():
                break
            pins[broken] = found[broken]
        whole = np.flatnonzero((training == np.round(training)).all(axis=0))
        options = [np.round(found[:, whole])]
        if 1 < len(whole) <= min(lattice.MOST_INPUTS, len(training) // 3):
            together = lattice.nearest_whole(free[:, whole], (free[: len(training)] - training)[:, whole])
            options.append(np.clip(together, low[whole], np.broadcast_to(self.capacity, m)[whole]))
        found[:, whole] = min(options, key=lambda one: np.count_nonzero(one[: len(training)] != training[:, whole]))
        return found


@dataclass(frozen=True)
class Regression:
    """Ridge regression from a window of the release, learnt on the training days.

    It needs no model, so it finds leaks that the linear one denies, such as those of saturation. It also
    tries the size of the release's surprises, since noise can grow with the number of people.
    """

    name: str = "regression"

    def guess(self, released: Array, knowledge: Knowledge) -> Array:
        count, profile = len(knowledge.training), knowledge.profile
        seen = ~np.isnan(released)
        centre = np.nansum(released[:count], axis=0) / nonzero(seen[:count].sum(axis=0))
        latest = np.maximum.accumulate(seen * np.arange(len(seen))[:, None], axis=0)
        signals = np.nan_to_num(np.take_along_axis(released, latest, axis=0) - centre)
        resolution = _resolution(knowledge.channel, released)
        signals[:, signals[:count].std(axis=0) <= resolution] = 0
        steps, goal = np.arange(len(signals)), knowledge.training - profile[:count]

        def lagged(values: Array, *lags: int) -> Array:
            return np.hstack([values[np.clip(steps + lag, 0, len(steps) - 1)] for lag in lags])

        linear = np.hstack([signals, knowledge.public])
        past = np.column_stack([lagged(linear, -2, -1), np.ones(len(steps))])
        surprise = np.abs(signals - past @ np.linalg.lstsq(past[:count], signals[:count])[0])
        surprise[surprise <= resolution] = 0
        options = [(np.inf, profile)]
        for X in (lagged(linear, 0, 1), lagged(linear, *WINDOW), lagged(np.sqrt(surprise), *WINDOW)):
            daily = daily_profile(X[:count], knowledge.slots[:count], knowledge.period)
            X -= daily[knowledge.slots % len(daily)]
            spread = X[:count].std(axis=0)
            X = (X - X[:count].mean(axis=0))[:, spread > 1e-9] / spread[spread > 1e-9]
            error, weights = _ridge(X[:count], goal)
            options.append((error, profile + X @ weights))
        return min(options, key=lambda option: option[0])[1]


def _ridge(X: Array, goal: Array) -> tuple[float, Array]:
    """Weights with the penalty that predicts held-out thirds best, per column, and that held-out error."""
    penalties = len(X) * np.append(10.0 ** np.arange(-12, 3), np.inf)

    def fits(rows: Array) -> Array:
        values, vectors = np.linalg.eigh(X[rows].T @ X[rows])
        along = vectors.T @ (X[rows].T @ goal[rows])
        return np.array([vectors @ (along / (np.abs(values) + penalty)[:, None]) for penalty in penalties])

    third = 3 * np.arange(len(X)) // len(X)
    errors = np.sum([((X[third == i] @ fits(third != i) - goal[third == i]) ** 2).sum(axis=1) for i in range(3)], 0)
    best = errors.argmin(axis=0)
    return float(errors.min(axis=0).sum()), fits(third >= 0)[best, :, np.arange(len(best))].T


ATTACKERS: tuple[Attacker, ...] = (Inversion(), KalmanFilter(), Smoother(), Constrained(), Regression())
