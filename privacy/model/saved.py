"""Reads dynveil's own model format."""

from __future__ import annotations

import json
from typing import Any

import numpy as np

from .. import checks
from ..errors import InputError
from .network import KINDS, ROLES, Network
from .sampling import discretise
from .saving import CONTINUOUS, FORMAT, FORMAT_VERSION, MATRICES
from .workspace import Workspace

ENTRIES = (*MATRICES, *CONTINUOUS, *KINDS, *ROLES, "agents", "caveats", "labels", "term_sizes", "dt", "format_version")


def is_saved(space: Workspace) -> bool:
    marks = (v for v in space.variables if v.name == "format" and v.size == 1 and not v.numeric)
    return any(str(_scalar(mark.value)) == FORMAT for mark in marks)


def saved_network(space: Workspace) -> Network:
    variables = {variable.name: variable for variable in space.variables if variable.name in ENTRIES}
    lengths = [max(variables[name].shape, default=0) if name in variables else 0 for name in "ABC"]
    checks.within_limit("the number of rows or columns in A, B or C", max(lengths), checks.MAX_MODEL_SIGNALS)
    checks.within_limit("the number of entries", sum(v.size for v in variables.values()), 3 * checks.MAX_MODEL_ENTRIES)
    found = {name: variable.value for name, variable in variables.items()}
    version = _scalar(found.get("format_version"))
    if version not in range(1, FORMAT_VERSION + 1):
        raise InputError(
            f"has format_version {version!r}, and this dynveil reads up to {FORMAT_VERSION}; upgrade dynveil"
        )
    try:
        labels = json.loads(_scalar(found["labels"])) if "labels" in found else found
        settings = {key: labels[key] for key in (*KINDS, *ROLES, "agents", "caveats") if key in labels}
        net = Network(**{name: found[name] for name in MATRICES}, dt=_scalar(found["dt"]), **settings)
        if CONTINUOUS[0] in found:
            pair = zip(CONTINUOUS, (net.A, net.B))
            net.__dict__["sampled_from"] = tuple(checks.matrix(key, found[key], *M.shape) for key, M in pair)
            _require_same_model(net)
        if "term_sizes" in found:
            net.__dict__["_terms"] = checks.matrix("term_sizes", found["term_sizes"], *net.term_sizes().shape)
        return net
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, RecursionError) as error:
        raise InputError(f"the model file is damaged ({error!r})") from None


def _require_same_model(net: Network) -> None:
    """An audit trusts the continuous matrices, so they must not outlive an edit of the discrete ones."""
    assert net.sampled_from is not None
    stored, again = np.hstack([net.A, net.B]), np.hstack(discretise(*net.sampled_from, net.dt))
    if (np.abs(stored - again) > 1e-8 * np.abs(again).max(axis=0)).any():
        raise InputError(f"A and B are not {' and '.join(CONTINUOUS)} sampled at dt; after an edit, delete those two")


def _scalar(value: Any) -> Any:
    return value.item() if isinstance(value, np.ndarray) and value.size == 1 else value
