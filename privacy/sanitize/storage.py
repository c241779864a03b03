"""A fitted sanitizer in JSON's types. The keys are spelt out, so that renaming a field cannot change the format."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from .. import checks
from ..checks import Array
from ..learn.forecast import Forecast
from ..learn.regression import Taps
from ..noise import Seeded
from .plain import Blank, Coarsen
from .protocol import Now, stepped
from .staged import Staged
from .stages import Accumulate, AddNoise, Clip, Decorrelate, Dither, Fill, Stage, Surprise
from .version1 import FirstVersion, Predictor

Stored = dict[str, Any]
Loaded = Blank | Coarsen | Staged | FirstVersion
KINDS = {"float": float, "int": int, "bool": bool}
LEAST = {"size": np.finfo(float).tiny, "bands": 1.0, "grids": 0.0, "limits": 0.0, "lengths": 0.0}  # by key


def to_plain(sanitizer: Staged) -> Stored:
    """In the newest version."""
    return {
        "name": sanitizer.name,
        "forecast": _plain_forecast(sanitizer.forecast),
        "habits": _plain_forecast(sanitizer.habits),
        "stages": [_plain_stage(stage) for stage in sanitizer.stages],
        "untouched": _plain(sanitizer.untouched),
        "smoother": _plain_taps(sanitizer.smoother),
        "bounds": _plain(sanitizer.bounds),
    }


def from_plain(stored: Stored, version: int, signals: int, private: int, known: int) -> Loaded:
    """The reverse, for any version. Some steps are tried, so that damage fails here and not among the data."""
    sanitizer = _first_version(stored) if version == 1 else _second_version(stored)
    sanitizer.reset()
    now = Now(0, 0, np.zeros(known), np.zeros(private), Seeded(np.random.default_rng(0)))
    with np.errstate(all="ignore"):
        if not all(np.isfinite(stepped(sanitizer, np.zeros(signals), now)).all() for _ in range(3)):
            raise ValueError("it releases values that are not numbers")
    sanitizer.reset()
    return sanitizer


def _second_version(stored: Stored) -> Staged:
    sanitizer = Staged(checks.choice("name", stored["name"], ("noise", "scrub")))
    sanitizer.forecast, sanitizer.habits = _forecast(stored["forecast"]), _forecast(stored["habits"])
    sanitizer.stages = [STAGES[stage["stage"]](stage) for stage in stored["stages"]]
    sanitizer.untouched, sanitizer.bounds = _arrays(stored, "untouched bounds")
    sanitizer.smoother = _taps(stored["smoother"])
    if not sanitizer.stages or not isinstance(sanitizer.stages[-1], AddNoise):
        raise ValueError("its stages do not end with the noise")
    return sanitizer


def _first_version(stored: Stored) -> Loaded:
    name, forecast = checks.choice("name", stored["name"], ("blank", "coarsen", "noise", "scrub")), stored["forecast"]
    if name == "blank":
        blank = Blank()
        blank.forecast = _forecast(forecast)
        return blank
    if name == "coarsen":
        coarsen = Coarsen()
        coarsen.forecast, coarsen.lengths = _forecast(forecast), _named(stored, "lengths")["lengths"]
        return coarsen
    return FirstVersion(
        name=name,
        forecast=_forecast(forecast),
        smoother=_taps(stored["smoother"]),
        predictor=_predictor(stored) if name == "scrub" else None,
        **_named(stored, "size bands spreads passed padding bounds offsets"),
    )


def _predictor(scrub: Stored) -> Predictor:
    stored = scrub["predictor"]
    return Predictor(
        taps=_taps(stored["taps"]),
        unrest=_taps(stored["unrest"]),
        occupants=_forecast(stored["occupants"]),
        **_named(stored, "centre known daily size daily_unrest usual limit reach"),
        **_named(scrub, "grids calmed rebuilt"),
    )


STAGES: dict[str, Callable[[Stored], Stage]] = {
    "dither": lambda stored: Dither(*_arrays(stored, "grids")),
    "surprise": lambda stored: Surprise(_taps(stored["taps"])),
    "decorrelate": lambda stored: Decorrelate(_taps(stored["taps"])),
    "add noise": lambda stored: AddNoise(*_arrays(stored, "spreads passed")),
    "clip": lambda stored: Clip(*_arrays(stored, "limits")),
    "fill": lambda stored: Fill(*_arrays(stored, "spreads")),
    "accumulate": lambda stored: Accumulate(_taps(stored["taps"])),
}


def _plain_stage(stage: Stage) -> Stored:
    match stage:
        case Dither(grids):
            return {"stage": "dither", "grids": _plain(grids)}
        case Surprise(taps):
            return {"stage": "surprise", "taps": _plain_taps(taps)}
        case Decorrelate(taps):
            return {"stage": "decorrelate", "taps": _plain_taps(taps)}
        case AddNoise(spreads, passed):
            return {"stage": "add noise", "spreads": _plain(spreads), "passed": _plain(passed)}
        case Clip(limits):
            return {"stage": "clip", "limits": _plain(limits)}
        case Fill(spreads):
            return {"stage": "fill", "spreads": _plain(spreads)}
        case Accumulate(taps):
            return {"stage": "accumulate", "taps": _plain_taps(taps)}
    raise TypeError(f"{stage!r} has no stored form")


def _plain_forecast(one: Forecast) -> Stored:
    arrays = (one.spans, one.columns, one.centre, one.size, one.mean, one.weights)
    keys = ("spans", "columns", "centre", "size", "mean", "weights")
    return {"period": one.period} | dict(zip(keys, map(_plain, arrays)))


def _forecast(stored: Stored) -> Forecast:
    period = checks.whole("period", stored["period"], 1)
    forecast = Forecast(period, *_arrays(stored, "spans columns centre size mean weights"))
    if not forecast.spans.min() >= 1:
        raise ValueError("a forecast's spans must be a step or more")
    return forecast


def _plain_taps(taps: Taps) -> Stored:
    return {"spans": _plain(taps.spans), "sources": _plain(taps.sources), "weights": _plain(taps.weights)}


def _taps(stored: Stored) -> Taps:
    taps = Taps(*_arrays(stored, "spans sources weights"))
    if not np.abs(taps.spans).min() >= 1:
        raise ValueError("a filter's spans must be a step or more")
    return taps


def _plain(values: Array) -> Stored:
    kind = {"f": "float", "i": "int", "b": "bool"}[values.dtype.kind]
    return {"type": kind, "shape": list(values.shape), "values": values.ravel().tolist()}


def _array(stored: Stored) -> Array:
    return checks.real_array("an array", stored["values"]).astype(KINDS[stored["type"]]).reshape(stored["shape"])


def _named(stored: Stored, keys: str) -> dict[str, Array]:
    found = {key: _array(stored[key]) for key in keys.split()}
    for key in found.keys() & LEAST.keys():
        if (found[key] < LEAST[key]).any():
            raise ValueError(f"{key} holds {found[key].min():g}, which no fit gives")
    return found


def _arrays(stored: Stored, keys: str) -> list[Array]:
    return list(_named(stored, keys).values())
