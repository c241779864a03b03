"""What a sanitizer is given, and what it must do. The built-in ones and users' own follow the same protocol."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from .. import checks
from ..checks import Array
from ..errors import InputError
from ..evaluate.record import Record
from ..learn.forecast import Forecast
from ..learn.public import Public
from ..noise import NoiseSource


class Now(NamedTuple):
    """One step: its time of day, weekday, known inputs and set-points, and measured private inputs.

    `noise.normal(count)` gives noise that is secret where the release leaves the program, and seeded otherwise.
    """

    slot: int
    weekday: int
    known: Array
    private: Array
    noise: NoiseSource


class Surprises(NamedTuple):
    """One step of `scrub`, in units of each signal's usual surprise, before any clipping or noise.

    `errors` are the surprises, and `counted` is what the counts added to the predictions.
    """

    errors: Array
    counted: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Training(Record):
    """The days that a sanitizer is fitted on, and no others.

    `outputs` and `private` are as measured, and `rooms` and `private_rooms` number the room of each. `wanted` is what
    a scrubbed release aims for: the honest outputs, under the usual occupants where a simulation can give those.
    `forecast` makes the blank release, and `habits` comes from `habits_of`. The outputs in the mask `barred` must go
    out blank, because nothing can be shown of them.
    """

    outputs: Array
    private: Array
    private_names: tuple[str, ...]
    rooms: Array
    private_rooms: Array
    wanted: Array
    forecast: Forecast
    habits: Forecast
    barred: Array
    seed: int = 0
    progress: Callable[[], object] = lambda: None


def with_presence(private: Array) -> Array:
    """Presence stands beside each count, since lights and fans answer to it."""
    return np.concatenate([private, np.minimum(np.abs(private), 1)], axis=-1)


def habits_of(private: Array, public: Public) -> Forecast:
    """The usual occupants: a forecast of the counts, and then of presence, from public knowledge."""
    return Forecast.fit(with_presence(private), public, secret=True)


class Stepping(Protocol):
    """A sanitizer that has been fitted."""

    @property
    def name(self) -> str: ...

    def step(self, y: Array, now: Now) -> Array:
        """The release, from this step's outputs. NaN marks a value that did not arrive, or that is withheld."""
        ...


class Sanitizer(Stepping, Protocol):
    """Has a `name`, is fitted once, and is then called by `step(y, now)` for each step in order.

    It may have `exposed`: the signals of the latest step before any smoothing, which attackers then get as well.
    """

    def fit(self, record: Training) -> object: ...


def require_sanitizer(given: object) -> None:
    """Refuse what does not follow the protocol."""
    if isinstance(given, type) or not all(hasattr(given, part) for part in ("name", "fit", "step")):
        raise InputError(
            f"sanitizer: {given!r} is not an object with name, fit(record) and step(y, now); pass an instance"
        )


def stepped(sanitizer: Stepping, y: Array, now: Now) -> tuple[Array, Array]:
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
