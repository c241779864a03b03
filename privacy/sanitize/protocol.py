"""What a sanitizer is given, and what it must do. The built-in ones and users' own follow the same protocol."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from .. import checks
from ..checks import Array
from ..conclusion import MAX_SKILL
from ..errors import InputError
from ..forecast import Forecast
from ..model.names import same_place
from ..noise import NoiseSource
from ..public import Public, hats
from ..regression import closest
from ..series import averaged, held


class Now(NamedTuple):
    """One step: its time of day, weekday, known inputs and set-points, and measured private inputs.

    `noise.normal(count)` gives noise that is secret where the release leaves the program, and seeded otherwise.
    """

    slot: int
    weekday: int
    known: Array
    private: Array
    noise: NoiseSource


@dataclass(frozen=True, eq=False)
class Record:
    """The days that a sanitizer is fitted on, a row per step. NaN marks what is missing.

    `outputs` and `private` are as measured. `honest` is what the requester should learn, and `truth` what it must
    not: a column per name in `targets`. Only the rows in the mask `usable` may be learnt from. `forecast` is the
    blank release, and `habits` comes from `habits_of`. `empty` is a simulation of the empty site, where the
    requester can make one. The outputs in the mask `barred` must go out blank, because the record is too thin to
    prove them safe. `usual` holds the honest outputs under the usual occupants, where a simulation can give them.
    """

    outputs: Array
    private: Array
    honest: Array
    truth: Array
    public: Public
    forecast: Forecast
    habits: Forecast
    names: tuple[str, ...]
    private_names: tuple[str, ...]
    targets: tuple[str, ...]
    usable: Array
    max_skill: float = MAX_SKILL
    empty: Array | None = None
    usual: Array | None = None
    barred: Array | None = None
    seed: int = 0
    progress: Callable[[str], object] | None = None

    @cached_property
    def blank(self) -> Array:
        return self.forecast.at(self.public)

    @cached_property
    def fitting(self) -> Array:
        """Two of every three usable days. The third is held out, to choose the noise."""
        rank = np.cumsum(np.isin(np.arange(self.public.units.max() + 1), self.public.units[self.usable]))
        return np.asarray(self.usable & (rank[self.public.units] % 3 != 0))

    @cached_property
    def hints(self) -> Array:
        """1 where a target and an output are in the same room, by their names."""
        return same_place(self.targets, self.names)

    @cached_property
    def unusual(self) -> Array:
        """The measured private inputs less their public forecast."""
        return np.nan_to_num(held(self.private - self.habits.at(self.public)[:, : self.private.shape[1]]))

    @cached_property
    def rooms(self) -> Array:
        """For each output, a list of the one private input that it has most to do with."""
        hints = same_place(self.names, self.private_names)
        return closest(self.outputs[self.usable], self.unusual[self.usable], hints, 1)

    @cached_property
    def day(self) -> Array:
        """Bumps around the day, a row per step."""
        return hats(self.public.slots, self.forecast.period, min(24, self.forecast.period))

    def wild_days(self, rows: Array) -> Array | None:
        """The days of the `rows`, for a fit that must allow for wild ones. A simulation has none."""
        return None if self.usual is not None else self.public.units[rows]

    def calm(self, output: int, share: float = 0.5) -> Array:
        """The `share` of the usable rows in which that input has been closest to its usual course."""
        unrest = averaged(np.abs(self.unusual[:, self.rooms[output]]), 3 * self.public.hour)[:, 0]
        return np.asarray(self.usable & (unrest <= np.quantile(unrest[self.usable], share)))


def with_presence(private: Array) -> Array:
    """Presence stands beside each count, since lights and fans answer to it."""
    return np.concatenate([private, np.minimum(np.abs(private), 1)], axis=-1)


def habits_of(private: Array, public: Public, rows: Array | None = None) -> Forecast:
    """The usual occupants: a forecast of the counts, and then of presence, from public knowledge."""
    return Forecast.fit(with_presence(private), public, rows, secret=True)


class Sanitizer(Protocol):
    """Fitted once, then called for each step in order.

    It may have `exposed`: the signals of the latest step before any smoothing, which attackers then get as well.
    """

    @property
    def name(self) -> str: ...

    def fit(self, record: Record) -> object: ...

    def step(self, y: Array, now: Now) -> Array:
        """The release, from this step's outputs. NaN marks a value that did not arrive, or that is withheld."""
        ...


def require_sanitizer(given: object) -> None:
    if isinstance(given, type) or not all(hasattr(given, part) for part in ("name", "fit", "step")):
        raise InputError(
            f"sanitizer: {given!r} is not an object with name, fit(record) and step(y, now); pass an instance"
        )


def stepped(sanitizer: Sanitizer, y: Array, now: Now) -> tuple[Array, Array]:
    """One step's release, checked, and what the sanitizer exposes beside it."""
    out = checks.real_array(f"the release of {sanitizer.name!r}", sanitizer.step(y.copy(), now), missing=True)
    if out.shape != y.shape:
        raise InputError(f"the release of {sanitizer.name!r} has shape {out.shape} but must have shape {y.shape}")
    return out, np.array(getattr(sanitizer, "exposed", out), dtype=float)


def replay(
    sanitizer: Sanitizer, outputs: Array, private: Array, public: Public, noise: NoiseSource
) -> tuple[Array, Array]:
    """`stepped` over a whole record."""
    steps = zip(public.slots.tolist(), public.weekdays.tolist(), public.known.copy(), private.copy())
    released, exposed = zip(*(stepped(sanitizer, y, Now(*now, noise)) for y, now in zip(outputs, steps)))
    return np.array(released), np.array(exposed)
