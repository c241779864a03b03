"""Fingerprints of a sweep's inputs, so that a resumed sweep never mixes results from two versions of one."""

from __future__ import annotations

import hashlib
import inspect
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ...privacy import Design, checks
from ...privacy.model.convert import as_network
from ..runs.parts import Parts
from ..spec.schema import Scenario
from .behaviour import behaviour

DEPTH = 4


def digests(setups: Sequence[tuple[Scenario, Parts]], attackers: Sequence[Any]) -> dict[str, str]:
    """Of each input file, and of all the objects that were passed."""
    paths = {path for scenario, _ in setups for path in _files(scenario)}
    found = {path: hashlib.sha256(checks.readable_file(path).read_bytes()).hexdigest() for path in sorted(paths)}
    objects = list(attackers)
    for scenario, parts in setups:
        if parts.model is not None:
            net = as_network(parts.model, scenario.dt)
            objects += [getattr(net, key) for key in ("A", "B", "C", "D", "Pi", "dt", "inputs", "controls", "known")]
        design = parts.design.K if isinstance(parts.design, Design) else parts.design
        objects += [part for part in (design, parts.sanitizer, parts.table) if not isinstance(part, str | None)]
    loops = [part for _, parts in setups for part in (parts.controller, parts.plant) if part is not None]
    if loops:
        found["loop"] = hashlib.sha256(b"".join(behaviour(loops))).hexdigest()
    return found | ({"objects": hashlib.sha256(b"".join(_content(objects, DEPTH))).hexdigest()} if objects else {})


def _files(scenario: Scenario) -> list[str]:
    model, plant = scenario.model, scenario.energyplus
    named = [*scenario.occupancy.file, scenario.design.file, model.file if model else None]
    own = [plant.idf, plant.epw] if plant else []  # these can also name a file that comes with the engine
    return [path for path in named if path] + [path for path in own if path and Path(path).is_file()]


def _content(value: Any, depth: int) -> Iterator[bytes]:
    """The data, source and attributes of a value, without anything that differs from one process to the next."""
    if hasattr(value, "to_csv"):
        yield value.to_csv().encode()
    elif isinstance(value, np.ndarray) and value.dtype != object:
        yield repr(value.shape).encode() + value.tobytes()
    elif depth and isinstance(value, list | tuple | Mapping):
        for item in value.items() if isinstance(value, Mapping) else value:
            yield from _content(item, depth - 1)
    else:
        yield re.sub(r"0x[0-9a-fA-F]+", "", repr(value)).encode()
        with suppress(OSError, TypeError):
            yield inspect.getsource(value if inspect.isfunction(value) else type(value)).encode()
        if depth and hasattr(value, "__dict__"):
            yield from _content(dict(vars(value)), depth - 1)
