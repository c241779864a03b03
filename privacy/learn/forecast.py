"""The blank release: the best forecast of some signals from public knowledge alone."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from ..checks import Array
from ..structure.linalg import nonzero
from .memory import Remembering
from .profile import usual
from .public import SATURDAY, Public, hats
from .ridge import ridge
from .series import averaged, by_presence, held, mean_of
from .split import Splitter

KNOTS = (96, 24, 8)  # fine and coarse bumps side by side, so that the penalty smooths the profile
KNOWN_HOURS = (0.0, 0.5, 2.0, 8.0, 24.0)
SAFE_WEEKS = 20
MOST_PATTERNS, FEW_GAPS = 8, 0.05  # filling this share of the steps costs its square of what is explained
AT_ONCE = 512  # slots
BLOCKS = ("day", "known", "weekend", "weekday")
CHOICES = (
    ("day",),
    ("known",),
    ("day", "known"),
    ("day", "weekend"),
    ("day", "known", "weekend"),
    ("day", "known", "weekend", "weekday"),
)


@dataclass(frozen=True, eq=False)
class Forecast:
    """`mean + features @ weights`, from the time of day, the weekday and slow averages of the known inputs.

    `columns` picks the known inputs that are used, and `centre` and `size` standardise them. It is causal.
    """

    period: int
    spans: Array
    columns: Array
    centre: Array
    size: Array
    mean: Array
    weights: Array

    @classmethod
    def fit(cls, values: Array, public: Public, rows: Array | None = None, *, secret: bool = False) -> Forecast:
        """On the `rows` of a mask, or on all. Each signal gets the features that do best on held-out days.

        A mean over three Tuesdays tells much about each. So if the days are `secret` and few, weekdays are all alike.
        """
        rows = np.ones(len(values), dtype=bool) if rows is None else rows
        known = public.filled[:, public.telling]
        spans = np.unique(np.maximum(1.0, public.hour * np.array(KNOWN_HOURS)))
        period = public.period if public[rows].is_daily else 1
        scale = (known[rows].mean(axis=0), nonzero(known[rows].std(axis=0)))
        bare = cls(period, spans, public.telling, *scale, mean_of(values[rows]), np.zeros(0))
        blocks = bare._blocks(public.slots, public.weekdays, bare._averages(public))
        kinds = np.repeat(BLOCKS, [block.shape[1] for block in blocks])
        X, goals, folds = np.hstack(blocks)[rows], (values - bare.mean)[rows], Splitter(public[rows]).folds
        idle = ["weekend"] * (len(np.unique(public.weekdays[rows] >= SATURDAY)) < 2)
        idle += ["weekday"] * (len(np.unique(public.weekdays[rows])) < 2) + ["known"] * (not known.size)
        idle += ["weekday"] * (secret and len(X) < SAFE_WEEKS * 7 * public.period)
        choices = dict.fromkeys(tuple(kind for kind in choice if kind not in idle) for choice in CHOICES)
        weights, least = np.zeros((X.shape[1], values.shape[1])), np.full(values.shape[1], np.inf)
        goals = _with_few_patterns(goals, public[rows])
        for seen, signals in by_presence(goals):
            for used in (np.isin(kinds, choice) for choice in choices if choice):
                found = ridge(X[np.ix_(seen, used)], goals[np.ix_(seen, signals)], folds[seen], scaled=True)
                better = found.error < least[signals]
                chosen = signals[better]
                least[chosen], weights[:, chosen] = found.error[better], 0
                weights[np.ix_(used, chosen)] = found.weights[:, better]
        return replace(bare, weights=weights)

    def at(self, public: Public) -> Array:
        """The forecast for each step."""
        return self._from(public.slots, public.weekdays, self._averages(public))

    def _from(self, slots: Array, weekdays: Array, averages: Array) -> Array:
        return np.asarray(self.mean + np.hstack(self._blocks(slots, weekdays, averages)) @ self.weights)

    def _averages(self, public: Public) -> Array:
        known = np.nan_to_num(held((public.known[:, self.columns] - self.centre) / self.size))
        return np.hstack([known[:1] + averaged(known - known[:1], span) for span in self.spans])

    def _blocks(self, slots: Array, weekdays: Array, averages: Array) -> list[Array]:
        fine, hourly, coarse = (hats(slots, self.period, min(knots, self.period)) for knots in KNOTS)
        weekend = (weekdays >= SATURDAY)[:, None] * np.hstack([hourly, coarse])
        weekday = (np.eye(7)[weekdays, :, None] * coarse[:, None]).reshape(len(slots), -1)
        return [np.hstack([fine / 4, hourly / 2, coarse]), averages / 4, weekend, weekday / 2]


def _with_few_patterns(goals: Array, public: Public) -> Array:
    """Signals whose gaps differ are fitted one by one. Where those are many, a few gaps get the daily profile."""
    if len(by_presence(goals)) <= MOST_PATTERNS:
        return goals
    gaps = np.isnan(goals) & ~np.isnan(goals).all(axis=1, keepdims=True)
    return np.where(gaps & (gaps.mean(axis=0) <= FEW_GAPS), usual(np.nan_to_num(goals), public), goals)


class RunningForecast(Remembering):
    """A `Forecast`, a step at a time."""

    MEMORY: ClassVar = {"known": "known", "averages": "averages"}

    def __init__(self, forecast: Forecast) -> None:
        self.forecast = forecast
        self.known = np.zeros(len(forecast.columns))
        self.averages: Array | None = None
        self._calendar: dict[tuple[int, int], Array] = {}
        silent = np.zeros((1, len(forecast.spans) * len(forecast.columns)))
        day = forecast._blocks(np.zeros(1, dtype=int), np.zeros(1, dtype=int), silent)[0].shape[1]
        self._silent, self._on_known = silent, forecast.weights[day : day + silent.size] / 4

    def step(self, slot: int, weekday: int, known: Array) -> Array:
        """The forecast for the next step. A missing known input holds."""
        forecast, when = self.forecast, (slot % self.forecast.period // AT_ONCE, weekday)
        fresh = (known[forecast.columns] - forecast.centre) / forecast.size
        self.known = np.where(np.isnan(fresh), self.known, fresh)
        if self.averages is None:
            self.averages = np.tile(self.known, (len(forecast.spans), 1))
        self.averages += (self.known - self.averages) / forecast.spans[:, None]
        if when not in self._calendar:
            slots = np.arange(when[0] * AT_ONCE, min(forecast.period, (when[0] + 1) * AT_ONCE))
            self._calendar[when] = forecast._from(
                slots, np.full(len(slots), weekday), self._silent.repeat(len(slots), 0)
            )
        return np.asarray(
            self._calendar[when][slot % forecast.period % AT_ONCE] + self.averages.ravel() @ self._on_known
        )
