"""dynveil's own model format, the same in .json, .npz and .mat."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

import numpy as np

from .. import checks
from ..errors import InputError
from ..files import replacing, write_json
from .network import KINDS, ROLES, Network
from .sampling import discretise
from .workspace import Workspace

FORMAT, FORMAT_VERSION = "dynveil-model", 1
MATRICES = ("A", "B", "C", "D", "Pi")
CONTINUOUS = ("continuous_A", "continuous_B")
ENTRIES = (*MATRICES, *CONTINUOUS, *KINDS, *ROLES, "agents", "caveats", "labels", "term_sizes", "dt", "format_version")


def save_network(net: Network, path: Path) -> None:
    """Binary files hold names, roles, agents and caveats as one JSON text, `labels`, which keeps any name whole."""
    suffix = path.suffix.lower()
    if suffix not in (".json", ".npz", ".mat"):
        raise InputError(f"{path}: a model file must end in .mat, .npz or .json")
    if not path.parent.is_dir():
        raise InputError(f"{path}: the folder {path.parent} does not exist")
    checks.model_size(net.n, net.p, len(net.outputs), f"the network for {path}")  # or it could not be read back
    labels = {key: getattr(net, key) for key in (*KINDS, *ROLES, "caveats")}
    labels["agents"] = {name: vars(agent) for name, agent in net.agents.items()}
    head = {"format": FORMAT, "format_version": FORMAT_VERSION, "dt": net.dt}
    arrays = {name: getattr(net, name) for name in MATRICES} | dict(zip(CONTINUOUS, net.sampled_from or ()))
    if net.unperturbed is not None:
        arrays["term_sizes"] = net.term_sizes()
    if suffix == ".json":
        return write_json(path, head | labels | arrays, indent=None)
    content: dict[str, Any] = head | arrays | {"labels": json.dumps(labels)}
    with replacing(path) as scratch, scratch.open("wb") as file:
        if suffix == ".npz":
            np.savez_compressed(file, **content)
        else:
            from scipy.io import savemat

            savemat(file, content, do_compression=True)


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
