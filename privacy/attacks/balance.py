"""An attacker that reads each room's count from its heat balance, knowing the limits of the actuators."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse

from ..checks import Array
from ..learn.series import held, mean_of
from ..structure.linalg import nonzero
from ..structure.local import is_large
from .counting import expected_counts
from .knowledge import Knowledge, Machinery

EXACT = 1e-6  # in people; a balance is never trusted further
MOST_PEOPLE = 200
STRAY = 0.05  # the chance that an actuator is at a limit although the replayed controller says otherwise


@dataclass(frozen=True)
class Sheet:
    """The balance of each private input, a row per step: `total = count + slope * applied`, in units of the input.

    The actuator that serves the room applies `clip(asked + push * count, low, high)`.
    """

    total: Array
    asked: Array
    slope: Array
    push: Array
    low: Array
    high: Array
    noise: Array

    def __getitem__(self, rooms: slice) -> Sheet:
        return Sheet(*(values[..., rooms] for values in vars(self).values()))

    def expected(self, counts: Array) -> Array:
        return np.asarray(counts + self.slope * np.clip(self.asked + self.push * counts, self.low, self.high))

    @property
    def surplus(self) -> Array:
        """What an empty room would not explain."""
        return np.asarray(self.total - self.expected(np.zeros(1)))


def balance_sheet(released: Array, knowledge: Knowledge) -> Sheet | None:
    """`pinv(B_private) (x+ - A x - B_known d)`, beside a replay of the controller. None unless every state is shown."""
    net, parts = knowledge.network, knowledge.machinery
    if parts is None or knowledge.common is None or (shown := _showing(knowledge)) is None:
        return None
    private, controls, known = (net.index(names) for names in (net.private, net.controls, net.known))
    gain = net.G[shown, np.arange(net.n)]
    x = released[:, shown] / gain
    to_counts = _left_inverse(parts.B[:, private])
    pushed = np.hstack([x, knowledge.common[:, : len(known)]])
    pushed = np.nan_to_num(held(pushed)) @ knowledge.K[controls][:, np.append(np.arange(net.n), net.n + known)].T
    unexplained = x[1:] - x[:-1] @ parts.A.T - knowledge.common[:-1, : len(known)] @ parts.B[:, known].T
    total = np.vstack([(to_counts @ unexplained.T).T, np.full(len(private), np.nan)])
    noise = np.maximum(EXACT, np.sqrt(2 * to_counts.power(2) @ (parts.sensor_noise[shown] / gain) ** 2))
    if not len(controls):
        none = np.zeros(len(private))
        return Sheet(total, 0 * np.nan_to_num(total), none, none, none, none, noise)

    effect = to_counts @ parts.B[:, controls]
    if (metered := _metered(released, knowledge, x, controls)) is not None:  # the controller no longer matters
        none = np.zeros(len(private))
        return Sheet(
            total - metered @ effect.T, 0 * np.nan_to_num(total), none, none, none - np.inf, none + np.inf, noise
        )
    serving = np.abs(effect).argmax(axis=1)
    slope, push = effect[np.arange(len(private)), serving], knowledge.K[controls[serving], net.n + private]
    low, high = np.array([[-np.inf], [np.inf]]) * np.ones(len(controls)) if parts.limits is None else parts.limits
    sheet = Sheet(total, total, slope, push, low[serving], high[serving], noise)
    asked = _replayed(knowledge, parts, x, pushed, sheet, serving)
    applied = np.clip(asked, low, high)
    others = applied @ effect.T - slope * applied[:, serving]
    return Sheet(total - others, asked[:, serving], slope, push, low[serving], high[serving], noise)


def _showing(knowledge: Knowledge) -> Array | None:
    """For each state, a released signal that is that state alone and that `K` leaves as it is."""
    net = knowledge.network
    fed = np.delete(net.H, net.index(net.disturbances), axis=1).any(axis=1)
    perturbed = np.abs(net.Pi) @ knowledge.K[net.p :].any(axis=1) > 0
    plain = (net.G != 0) & ((np.count_nonzero(net.G, axis=1) == 1) & ~fed & ~perturbed)[:, None]
    return np.asarray(plain.argmax(axis=0)) if plain.any(axis=0).all() else None


def _metered(released: Array, knowledge: Knowledge, x: Array, controls: Array) -> Array | None:
    """The applied controls, if each has a meter of its own among the signals that `K` leaves as they are."""
    net = knowledge.network
    alone = np.count_nonzero(np.delete(net.H, net.index(net.disturbances), axis=1), axis=1) == 1
    perturbed = np.abs(net.Pi) @ knowledge.K[net.p :].any(axis=1) > 0
    meters = (net.H[:, controls] != 0) & (alone & ~perturbed)[:, None]
    if not meters.any(axis=0).all():
        return None
    rows = meters.argmax(axis=0)
    return np.asarray((released[:, rows] - x @ scipy.sparse.csr_array(net.G[rows].T)) / net.H[rows, controls])


def _left_inverse(B: Array) -> scipy.sparse.csr_array:
    if (np.count_nonzero(B, axis=1) <= 1).all():  # orthogonal columns, as in a building
        return scipy.sparse.csr_array((B / nonzero(np.sum(B**2, axis=0))).T)
    return scipy.sparse.csr_array(np.linalg.pinv(B))


def _replayed(knowledge: Knowledge, parts: Machinery, x: Array, pushed: Array, sheet: Sheet, serving: Array) -> Array:
    """What was asked of each actuator at each step, but for the part that answers the counts."""
    if parts.commands is not None:
        return np.asarray(parts.commands + pushed)
    if parts.law is None or parts.start is None:  # the usual commands are all that is known
        return np.asarray(knowledge.profile[:, len(sheet.slope) :] + pushed)
    assert knowledge.common is not None
    n, own, count = x.shape[1], len(parts.start), pushed.shape[1]
    x = np.where(np.isnan(held(x)), knowledge.channel.start[:n], held(x))
    out = x @ parts.law[:, :n].T + knowledge.common @ parts.law[:, n + own :].T
    on_state, state = np.ascontiguousarray(parts.law[:, n : n + own]), parts.start
    if is_large(*on_state.shape) and np.count_nonzero(on_state) < on_state.size / 4:
        on_state = scipy.sparse.csr_array(on_state)
    if parts.limits is not None:
        at_low, at_high = (
            sheet.push * np.nan_to_num(sheet.total - sheet.slope * end) for end in (sheet.low, sheet.high)
        )
    excess = np.zeros(count)
    for k, row in enumerate(out):
        row += on_state @ state
        state = row[count:]
        if parts.limits is not None and parts.windup is not None:
            asked = (row[:count] + pushed[k])[serving]
            excess[serving] = np.maximum(sheet.low - asked - at_low[k], 0) + np.minimum(
                sheet.high - asked - at_high[k], 0
            )
            state = state + parts.windup @ excess
    return np.asarray(out[:, :count] + pushed)


@dataclass(frozen=True)
class Balance:
    """A hidden Markov model of each room's count, observed through the room's heat balance.

    It knows that counts are whole, that an actuator at its limit cancels nothing more, and that people's heat
    varies, so that any fluctuation shows presence. It needs the states to be released.
    """

    name: str = "balance"

    def guess(self, released: Array, knowledge: Knowledge) -> Array:
        return self.read(balance_sheet(released, knowledge), knowledge)

    def read(self, sheet: Sheet | None, knowledge: Knowledge) -> Array:
        guess = knowledge.profile.copy()
        if sheet is None:
            return guess
        rooms = len(sheet.slope)
        training = knowledge.training[:, :rooms]
        if (training % 1).any() or training.min() < 0 or training.max() > MOST_PEOPLE:
            return guess
        levels = np.arange(2 * training.max() + 4)
        width = max(1, 4_000_000 // (len(guess) * len(levels)))
        for first in range(0, rooms, width):
            some = slice(first, min(rooms, first + width))
            likelihood = _likelihood(sheet[some], training[:, some], levels)
            guess[:, some] = expected_counts(likelihood, training[:, some], knowledge.calendar, guess[:, some])
        return guess


def _likelihood(sheet: Sheet, training: Array, levels: Array) -> Array:
    """As `[level, step, room]`. The misfit has Student's t distribution, with the variance `a + b * count`."""
    known = np.zeros(sheet.total.shape)
    known[: len(training)] = training
    misfit = (sheet.total - sheet.expected(known))[: len(training)]
    bias = mean_of(misfit)
    overall = mean_of((misfit - bias) ** 2)
    when_empty = np.where(training > 0, np.nan, (misfit - bias) ** 2)
    empty = np.where(np.isnan(when_empty).all(axis=0), overall, mean_of(when_empty))
    per_person = np.maximum(0, overall - empty) / nonzero(training.mean(axis=0))
    counts = levels[:, None, None]
    likelihood = (1 - STRAY) * _student(sheet.total - bias - sheet.expected(counts), empty + per_person * counts)
    for limit in (sheet.low, sheet.high):
        if np.isfinite(limit).all():
            likelihood += STRAY * _student(sheet.total - counts - sheet.slope * limit, sheet.noise**2)
    return np.where(np.isfinite(likelihood), likelihood, 1.0)


def _student(misfit: Array, variance: Array) -> Array:
    """The density with five degrees of freedom, up to a constant."""
    variance = np.maximum(variance, EXACT**2)
    spread = 1 + misfit * misfit / (3 * variance)
    return np.asarray(1 / (spread * spread * spread * np.sqrt(variance)))
