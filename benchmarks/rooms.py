"""Simulated rooms of several kinds, with imperfect counters, and their true skill from a very long record.

Nothing here uses dynveil, so the truth owes nothing to the attackers that it judges.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.signal import lfilter
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.linear_model import Ridge

DAY = 96  # steps of 15 minutes
LONG = 2800  # days that give a true skill, to about 0.01
Rng = np.random.Generator


def lagged(values: np.ndarray, hours: float | np.ndarray) -> np.ndarray:
    """A first-order lag with unit gain. Its time constant may change from step to step."""
    pole = np.exp(-0.25 / hours)
    if np.ndim(pole) == 0:
        return lfilter([1 - pole], [1, -pole], values)
    out, state = np.empty(len(values)), 0.0
    for k, (value, kept) in enumerate(zip(values.tolist(), pole.tolist())):
        out[k] = state = kept * state + (1 - kept) * value
    return out


def wander(rng: Rng, steps: int, hours: float) -> np.ndarray:
    """A stationary autoregression of unit spread."""
    pole = np.exp(-0.25 / hours)
    return lfilter([np.sqrt(1 - pole**2)], [1, -pole], rng.standard_normal(steps), zi=[rng.standard_normal()])[0]


def stay(people: np.ndarray, day: int, start: float, hours: float, size: float) -> None:
    first = day * DAY + round(4 * start)
    people[first : first + max(1, round(4 * hours))] += size


def desks(rng: Rng, days: int, staff: int = 3) -> np.ndarray:
    """People who work from home on some days, take breaks, and are away for whole weeks."""
    people = np.zeros(days * DAY)
    for _ in range(staff):
        own, away = np.zeros(len(people)), rng.random(days // 7 + 1) < 0.1
        for day in range(days):
            if day % 7 < 5 and not away[day // 7] and rng.random() < 0.8:
                stay(own, day, rng.normal(8.5, 0.8), rng.normal(8, 1.2), 1)
                for _ in range(1 + rng.poisson(1.5)):
                    stay(own, day, rng.uniform(9, 16), rng.exponential(0.9), -1)
        people += own > 0
    return people


def lectures(rng: Rng, days: int) -> np.ndarray:
    """A weekly timetable, with cancellations, extra classes, uneven attendance and a few who stay to read."""
    timetable = np.random.default_rng(0).random((5, 5)) < 0.5
    people = np.zeros(days * DAY)
    for day in (day for day in range(days) if day % 7 < 5):
        for hour, planned in zip(range(8, 18, 2), timetable[day % 7]):
            if rng.random() < (0.7 if planned else 0.2):
                stay(people, day, hour + 0.25, rng.choice([0.75, 1.75]), min(70, round(rng.lognormal(3, 0.45))))
        stay(people, day, rng.uniform(12, 19), rng.exponential(1.5), rng.poisson(2))
    return people


def meetings(rng: Rng, days: int) -> np.ndarray:
    """Meetings at any hour of a working day, and a few at the weekend."""
    people = np.zeros(days * DAY)
    for day in range(days):
        for _ in range(rng.poisson(3 if day % 7 < 5 else 0.2)):
            stay(people, day, rng.uniform(8, 17), rng.uniform(0.5, 2.5), rng.integers(2, 9))
    return np.minimum(people, 12)


def counted(rng: Rng, people: np.ndarray) -> np.ndarray:
    """A counter that is off by a tenth for hours on end, is sometimes a step late, and drops out now and then."""
    count = np.round(people * (1 + 0.1 * wander(rng, len(people), 3)))
    count = np.where(rng.random(len(count)) < 0.2, np.roll(count, 1), count)
    for first in np.flatnonzero(rng.random(len(count)) < 0.0005):
        count[first : first + rng.integers(1, 12)] = np.nan
    return count


def temperature(rng: Rng, watts: np.ndarray, outdoor: np.ndarray) -> np.ndarray:
    """Air and walls, with equipment, open windows and a drifting set-point. The heat `watts` is per W/K of the room."""
    steps = len(watts)
    window = np.zeros(steps)
    for day in np.flatnonzero(rng.random(steps // DAY) < 0.04):
        stay(window, day, rng.uniform(7, 19), rng.exponential(4), rng.uniform(2, 6))
    heat = watts - window + 0.5 * wander(rng, steps, 3) + 0.15 * outdoor
    air = 0.5 * lagged(heat, 1) + 0.8 * lagged(heat, 20) + 0.4 * wander(rng, steps, 100)
    return np.round(21 + air + 0.03 * rng.standard_normal(steps), 2)


def carbon(rng: Rng, people: np.ndarray, volume: float, changes: np.ndarray | float) -> np.ndarray:
    """In ppm, at 18 litres per person and hour and so many air `changes` an hour."""
    steps = len(people)
    breath = 18_000 / volume * people * (1 + 0.15 * wander(rng, steps, 2))
    outside = 420 + 15 * wander(rng, steps, 30)
    return np.round(outside + lagged(breath / changes, 1 / changes) + 10 * rng.standard_normal(steps))


def office(rng: Rng, people: np.ndarray, outdoor: np.ndarray) -> dict[str, np.ndarray]:
    changes = np.exp(0.4 * wander(rng, len(people), 8))
    return {"temp": temperature(rng, 0.35 * people, outdoor), "co2": carbon(rng, people, 90, changes)}


def hall(rng: Rng, people: np.ndarray, outdoor: np.ndarray) -> dict[str, np.ndarray]:
    hour = np.arange(len(people)) % DAY / 4
    changes = np.where((hour >= 7) & (hour < 19), 2.5, 0.3)
    return {"co2": carbon(rng, people, 480, changes), "temp": temperature(rng, 0.06 * people, outdoor)}


def demand_controlled(rng: Rng, people: np.ndarray, outdoor: np.ndarray) -> dict[str, np.ndarray]:
    """The damper opens from 600 ppm to 900, and its air cools the room."""
    damper, level = np.zeros(len(people)), 0.0
    for k, breath in enumerate((120 * people).tolist()):
        damper[k] = opening = min(1.0, max(0.0, (level - 180) / 300))
        level += 0.25 * (breath - (0.4 + 2.6 * opening) * level)
    co2 = carbon(rng, people, 150, 0.4 + 2.6 * damper)
    return {
        "co2": co2,
        "temp": temperature(rng, 0.2 * people - 0.8 * damper, outdoor),
        "damper": np.round(100 * damper),
    }


def lit(rng: Rng, people: np.ndarray, outdoor: np.ndarray) -> dict[str, np.ndarray]:
    """The lights stay on for a step after the last person has left."""
    lights = 0.4 * ((people > 0) | (np.roll(people, 1) > 0))
    power = 0.5 + lights + 0.05 * people + 0.08 * wander(rng, len(people), 4)
    return {"power": np.round(power, 3), "temp": temperature(rng, 1.2 * lights + 0.15 * people, outdoor)}


class Kind(NamedTuple):
    """`haze` is the size and the hours of the noise that drowns the room's first signal, to leave a faint leak."""

    people: Callable[[Rng, int], np.ndarray]
    signals: Callable[[Rng, np.ndarray, np.ndarray], dict[str, np.ndarray]]
    haze: tuple[float, float]


KINDS = {
    "small office": Kind(desks, office, (0.3, 4)),
    "lecture room": Kind(lectures, hall, (300, 0.01)),
    "air that follows CO2": Kind(meetings, demand_controlled, (200, 1)),
    "lights that follow presence": Kind(meetings, lit, (0.3, 0.5)),
}


def room(kind: str, days: int, seed: int, people: np.ndarray | None = None) -> pd.DataFrame:
    """A log that starts on a Monday, with the columns `people` and `outdoor` and the room's signals."""
    occupants, weather, noise, counter = np.random.default_rng([seed, days]).spawn(4)
    people = KINDS[kind].people(occupants, days) if people is None else people
    outdoor = 3 * wander(weather, days * DAY, 60) - 3 * np.cos(2 * np.pi * (np.arange(days * DAY) / DAY - 0.15))
    table = {"people": counted(counter, people), "outdoor": np.round(10 + outdoor, 1)}
    table |= KINDS[kind].signals(noise, people, outdoor)
    return pd.DataFrame(table, pd.date_range("2024-01-01", periods=days * DAY, freq="15min", name="time"))


def faint(kind: str, days: int, seed: int, strength: float) -> pd.DataFrame:
    """One `signal`, with the share `strength` of the occupants' effect on it, under noise."""
    full, empty = room(kind, days, seed), room(kind, days, seed, np.zeros(days * DAY))
    name, (size, hours) = full.columns[2], KINDS[kind].haze
    haze = size * wander(np.random.default_rng([seed, days, 1]), days * DAY, hours)
    return full[["people", "outdoor"]].assign(signal=empty[name] + strength * (full[name] - empty[name]) + haze)


def unrelated(kind: str, days: int, seed: int) -> pd.DataFrame:
    """No leak. The signal is that of an empty room, or for odd seeds of another room with the same habits."""
    if seed % 2 == 0:
        return faint(kind, days, seed, 0.0)
    other = room(kind, days, seed + 1_000_000)
    return other[["outdoor"]].assign(people=room(kind, days, seed).people, signal=other.iloc[:, 2])


def true_skill(log: pd.DataFrame, signals: pd.DataFrame) -> float:
    """The better of ridge and boosted trees, trained on each half of a very long record to guess the other."""
    slot, weekday = log.index.hour * 4 + log.index.minute // 15, log.index.day_of_week
    people, outdoor = log.people.ffill().fillna(0), log.outdoor.to_numpy() - 10

    def usual(values: pd.Series) -> pd.Series:
        return values.groupby([weekday, slot]).transform("mean")

    goal = (people - usual(people)).to_numpy()
    spread = np.sqrt(usual(pd.Series(goal**2, log.index)).to_numpy())[:, None]
    weather = np.column_stack([lagged(outdoor, hours) for hours in (0.01, 1, 4, 20)])
    windows = []
    for name in signals:
        rest = signals[name].ffill().bfill()
        rest -= Ridge().fit(weather, rest - usual(rest)).predict(weather)
        rest = (rest - usual(rest)) / (rest.std() or 1)
        windows += [rest.shift(lag) for lag in range(-2, 3)]
        for span in (4, 8, 16, 48, 192):
            mean = rest.rolling(span).mean()
            windows += [mean, mean.shift(1 - span), mean.shift(-span // 2)]
    X, half = np.nan_to_num(np.column_stack(windows)), np.arange(len(log)) < len(log) // 2
    linear, boosted = np.zeros((2, len(log)))
    for taught in (half, ~half):
        line = Ridge().fit((X * spread)[taught], goal[taught]).predict(X * spread)
        table = np.column_stack([slot, weekday, usual(people), spread, line, X])
        trees = HistGradientBoostingRegressor(max_iter=40, min_samples_leaf=300, max_bins=63, early_stopping=False)
        rows = np.flatnonzero(taught & (spread[:, 0] > 0))[::2]
        trees.fit(table[rows], (goal - line)[rows])
        linear[~taught], boosted[~taught] = line[~taught], line[~taught] + trees.predict(table[~taught])
    return float(1 - min(np.mean((goal - guess) ** 2) for guess in (linear, boosted)) / np.mean(goal**2))


def strength_for(kind: str, skill: float) -> float:
    """The strength at which `faint` has this true skill."""

    def excess(strength: float) -> float:
        log = faint(kind, LONG, 0, strength)
        return true_skill(log, log[["signal"]]) - skill

    return float(brentq(excess, 0.05, 3, rtol=0.01))
