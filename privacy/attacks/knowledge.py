"""Everything that an attacker is given besides the release."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import scipy.linalg

from ..checks import Array
from ..learn.features import ROUNDING, Features
from ..learn.public import Public
from ..model.names import same_place
from ..model.network import Network
from ..structure.linalg import nonzero
from .priors import Prior


@dataclass(frozen=True)
class Channel:
    """`s+ = A s + B u + Bw w + Bk d` and `y = C s + D u + Dw w + Dk d`.

    `u` are the unknown inputs, `d` the public signals, and `w` is white with unit variance. The initial
    state is `start`, give or take `spread` in each entry.
    """

    A: Array
    B: Array
    C: Array
    D: Array
    Bw: Array
    Dw: Array
    Bk: Array
    Dk: Array
    start: Array
    spread: Array

    def with_noise(self, output: Array, taps: Array) -> Channel:
        """With a mechanism's noise: white on the outputs, and filtered by `taps` on the leading inputs."""
        (order, m), n, q = taps.shape, len(self.A), len(self.C)
        held = max(0, order - 1) * m  # past draws, newest first
        people = np.hstack([np.zeros((m, 0)), *(np.diag(row) for row in taps)])
        fresh = people.shape[1] - held
        B, D = self.B[:, :m] @ people, self.D[:, :m] @ people

        def padded(M: Array) -> Array:
            return np.concatenate([M, np.zeros((held, *M.shape[1:]))])

        return Channel(
            np.block([[self.A, B[:, fresh:]], [np.zeros((held, n)), np.eye(held, k=-m)]]),
            padded(self.B),
            np.hstack([self.C, D[:, fresh:]]),
            self.D,
            np.hstack([padded(self.Bw), np.vstack([B[:, :fresh], np.eye(held, fresh)]), np.zeros((n + held, q))]),
            np.hstack([self.Dw, D[:, :fresh], np.diag(output)]),
            padded(self.Bk),
            self.Dk,
            padded(self.start),
            padded(self.spread),
        )

    def response(self, public: Array) -> Array:
        """The release with no unknown input and no noise, from the expected start."""
        state, states, drive = self.start, np.empty((len(public), len(self.A))), public @ self.Bk.T
        for k, push in enumerate(drive):
            states[k], state = state, self.A @ state + push
        return np.asarray(states @ self.C.T + public @ self.Dk.T)

    def with_prior(self, memory: Array, innovation: Array, spread: Array) -> Channel:
        """Take `u = mean + a` into the state, with `a+ = memory * a + innovation w`.

        The state gains `a`, and the public signals gain `mean`; no unknown input is left.
        """
        (n, m), q = self.B.shape, len(self.C)
        return Channel(
            np.block([[self.A, self.B], [np.zeros((m, n)), np.diag(memory)]]),
            np.zeros((n + m, 0)),
            np.hstack([self.C, self.D]),
            np.zeros((q, 0)),
            scipy.linalg.block_diag(self.Bw, innovation),
            np.hstack([self.Dw, np.zeros((q, m))]),
            np.vstack([np.hstack([self.Bk, self.B]), np.zeros((m, self.Bk.shape[1] + m))]),
            np.hstack([self.Dk, self.D]),
            np.concatenate([self.start, np.zeros(m)]),
            np.concatenate([self.spread, spread]),
        )


@dataclass(frozen=True)
class Machinery:
    """The parts of the loop that `Channel` has merged or left out.

    `A` and `B` are the plant's. `law` and `start` are the controller's, if public, and `windup` corrects its state
    when the controls meet their `limits`. `commands` is the log of the controls, if that is public instead.
    `sensor_noise` has a standard deviation for each released signal.
    """

    A: Array
    B: Array
    sensor_noise: Array
    limits: Array | None = None
    law: Array | None = None
    start: Array | None = None
    windup: Array | None = None
    commands: Array | None = None


@dataclass(frozen=True)
class Knowledge:
    """The model, `K`, the mechanism's parameters and the declared side information.

    `training` holds the true unknown `inputs` on the first steps, which are never scored. `slots` gives
    each step's time of day, out of `period`. `public` holds the signals `d` of `channel`.

    `common` holds those that do not depend on the occupants: the known inputs, then the set-points. `empty` is the
    release of the empty site, where a simulation better than `channel` gives it.
    """

    network: Network
    K: Array
    mechanism: Mapping[str, Any]
    channel: Channel
    inputs: tuple[str, ...]
    public: Array
    training: Array
    slots: Array
    period: int
    weekdays: Array | None = None
    common: Array | None = None
    empty: Array | None = None
    machinery: Machinery | None = None

    def __post_init__(self) -> None:
        # A slice keeps its parent array alive as `.base`; copies keep the rest of a run out of reach.
        for field in fields(self):
            if isinstance(value := getattr(self, field.name), np.ndarray):
                value = value.copy()
                value.flags.writeable = False
                object.__setattr__(self, field.name, value)

    @cached_property
    def prior(self) -> Prior:
        return Prior.fit(self.training, self.slots[: len(self.training)], self.period)

    @property
    def profile(self) -> Array:
        """The prior mean at every step: the best guess without the release."""
        return self.prior.mean(self.slots)

    @cached_property
    def calendar(self) -> Public:
        return Public.of(self.slots, self.period, self.weekdays, self.public if self.common is None else self.common)

    def resolution(self, released: Array) -> Array:
        """Differences below this are the simulation's own rounding, which no real sensor would pass on.

        It is a share of the terms that make up each signal, so it follows the signal's units.
        """
        net, inputs = self.network, self.network.index(self.inputs)
        largest = np.abs(self.training).max(axis=0, initial=0)
        states = np.abs(self.channel.start[: net.n]) + np.abs(net.B[:, inputs]) @ largest
        size = np.abs(np.nan_to_num(released)).max(axis=0, initial=0)
        size += np.abs(net.G) @ states + np.abs(net.H[:, inputs]) @ largest
        return ROUNDING * np.where(size > 0, size, nonzero(size.max()))

    def features(self, released: Array, targets: tuple[str, ...] | None = None, blank: Array | None = None) -> Features:
        """The release as learners see it, once a simulation of the empty site has been subtracted."""
        empty = self.empty
        if empty is None and self.channel.C.size:
            with np.errstate(all="ignore"):
                empty = self.channel.response(self.public)
        if empty is not None and not np.abs(empty).max() < 1e6 * np.abs(np.nan_to_num(released)).max():
            empty = None  # without its controller the model may run away
        same_room = same_place(targets or self.inputs, self.network.released)
        options: dict[str, Any] = {"resolution": self.resolution(released), "settled": len(self.training)}
        return Features.of(released, self.calendar, same_room, empty=empty, blank=blank, **options)


class Attacker(Protocol):
    """Anything with a name that turns a release into a guess."""

    @property
    def name(self) -> str: ...

    def guess(self, released: Array, knowledge: Knowledge) -> Array:
        """One row per step and one column per name in `knowledge.inputs`. Withheld samples are NaN."""
        ...
