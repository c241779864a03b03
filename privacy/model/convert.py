"""A `Network` from whatever holds a model."""

from __future__ import annotations

import os
from typing import Any

from .modelfile import load_network
from .network import Network
from .sampling import same_step


def as_network(obj: Any, dt: float | None = None, **roles: Any) -> Network:
    """From a `Network`, a python-control or SciPy system, or the path of a model file.

    `dt` is the step in seconds, which a continuous model needs and a discrete one must agree with. Other
    keywords go to `Network` and take precedence over what `obj` holds.
    """
    if isinstance(obj, Network):
        same_step(obj.dt, dt, "the network")
        return obj.replace(**roles) if roles else obj
    if isinstance(obj, str | os.PathLike):
        return load_network(os.fspath(obj), dt, **roles)
    return Network.from_statespace(obj, dt=dt, **roles)
