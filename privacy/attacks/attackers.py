"""The attackers that invert the linear model, and the list of all that are built in."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from ..checks import Array
from ..structure.linalg import nonzero
from . import lattice
from .balance import Balance
from .kalman import Filter, Smoothed, smooth
from .knowledge import Attacker, Channel, Knowledge
from .learners import LEARNERS

DIFFUSE = 1e3
PINNED = 0.1  # how firmly a constraint holds, relative to the input's prior spread
WIDEST_START = 1e12  # in resolutions; a filter cannot carry a wider doubt about the initial state


def _trusted(knowledge: Knowledge, released: Array) -> Channel:
    """Add the least noise that keeps every innovation variance positive."""
    channel, resolution = knowledge.channel, knowledge.resolution(released)
    shown = (np.abs(channel.C) / resolution[:, None]).max(axis=0, initial=0)
    spread = np.where(shown * channel.spread > WIDEST_START, WIDEST_START / nonzero(shown), channel.spread)
    return replace(channel, spread=spread).with_noise(resolution, np.zeros((0, 0)))


def informed(knowledge: Knowledge, released: Array) -> tuple[Channel, Array, slice]:
    """The channel under the fitted prior, its public signals, and where the inputs stand in its state."""
    prior, channel = knowledge.prior, _trusted(knowledge, released)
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
        channel = _trusted(knowledge, released)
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


LOCAL: tuple[Attacker, ...] = (Balance(), *LEARNERS)  # each looks at a room and its neighbours only
ATTACKERS: tuple[Attacker, ...] = (Inversion(), KalmanFilter(), Smoother(), Constrained(), *LOCAL)
