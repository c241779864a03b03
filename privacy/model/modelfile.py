"""Read a network from a .mat, .npz or .json file. Nothing is ever unpickled."""

from __future__ import annotations

import json
import zipfile
from collections.abc import Mapping
from contextlib import suppress
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import numpy as np

from .. import checks
from ..checks import Array
from ..errors import InputError, listing
from ..files import read_text
from .names import select, signal_names
from .network import Network
from .sampling import same_step
from .saved import is_saved, saved_network

OFFSET = "const"
STEP_KEYS = ("ts", "dt")
NAME_KEYS = ("states", "inputs", "outputs", "controls", "known", "disturbances", "actuated")
MATRIX_KEYS = (*"abcdefgh", "ad", "bd", "cd", "dd", "ed", "fd", "gd", "pi")
KEYS = {*MATRIX_KEYS, *STEP_KEYS, *NAME_KEYS, "agents", "continuous"}


def load_network(path: str | Path, dt: float | None = None, continuous: bool | None = None, **options: Any) -> Network:
    """Read a model, and discretise it with step `dt` if it is continuous.

    `continuous` is needed only where the file does not say which kind it holds. Other keywords go to
    `Network` and take precedence over the file. Columns of `Ed` become inputs `d[i]`, in which case
    those of `Bd` are the controls. Offsets `Gd` and `Fd` become a known input `const`, equal to 1.
    """
    file = checks.readable_file(path)
    readers = {".mat": _read_mat, ".npz": _read_npz, ".json": _read_json}
    if file.suffix.lower() not in readers:
        raise InputError(f"{file}: a model file must end in .mat, .npz or .json")
    try:
        found = readers[file.suffix.lower()](file)
    except InputError:
        raise
    except Exception as error:  # the parsers raise many types on damaged files
        raise InputError(f"{file}: cannot be read as a {file.suffix} file ({error})") from error
    try:
        if is_saved(found):
            net = saved_network(found)
            same_step(net.dt, dt, "the model")
            return net.replace(**({"notes": [f"Read {file.name}: a saved model."]} | options))
        data, others = _by_lower_case(found)
        net = _network(data, dt, continuous, options)
        _refuse_near_misses(others, {*data, *options}, net)
        return net.replace(notes=[f"Read {file.name}: {', '.join(data)}."])
    except InputError as error:
        raise InputError(f"{file}: {error}") from None


def describe_model(path: str | Path, dt: float | None = None, continuous: bool | None = None) -> list[str]:
    """How a model file is read, as lines of text."""
    net = load_network(path, dt, continuous)
    return [*net.notes, repr(net)]


def _read_mat(file: Path) -> dict[str, Any]:
    import scipy.io

    try:
        contents = scipy.io.whosmat(file)
    except NotImplementedError:
        raise InputError(f"{file}: is a MATLAB 7.3 file; save it again with save(..., '-v7')") from None
    except TypeError:  # whosmat cannot describe MATLAB objects
        contents = []
    for name, shape, _ in contents:
        if name.lower() in MATRIX_KEYS:
            checks.within_limit(f"{file}: rows or columns of {name}", max(shape), checks.MAX_SIGNALS)
    found = {}
    for name, value in scipy.io.loadmat(file).items():
        fields = getattr(getattr(value, "dtype", None), "names", None)
        if fields and value.size == 1 and not isinstance(value, scipy.io.matlab.MatlabOpaque):
            found[name] = {field: value[field].item() for field in fields}
        elif not name.startswith("__"):
            found[name] = value
    return found


def _read_npz(file: Path) -> dict[str, Any]:
    with zipfile.ZipFile(file) as archive:
        size = sum(item.file_size for item in archive.infolist())
    checks.within_limit(f"{file}: unpacked size in bytes", size, 8 * checks.MAX_FILE_BYTES)
    found: dict[str, Any] = {}
    with np.load(file, allow_pickle=False) as arrays:
        for name in arrays.files:
            try:
                found[name] = arrays[name]
            except ValueError:
                if name.lower() not in KEYS:
                    continue
                raise InputError(
                    f"{file}: {name} is a pickled object, which is never loaded; save it as a plain "
                    "numeric or text array (for a sparse matrix, with .toarray())"
                ) from None
    return found


def _read_json(file: Path) -> dict[str, Any]:
    found = json.loads(read_text(file)[0])
    if not isinstance(found, dict):
        raise InputError(f"{file}: must hold an object with the keys A, B and C")
    return found


def _by_lower_case(found: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The model's entries, and whatever else the file holds."""

    def has_model(fields: Any) -> bool:
        return isinstance(fields, Mapping) and bool({"a", "ad"} & {key.strip().lower() for key in fields})

    if not has_model(found):
        nested = [name for name, value in found.items() if has_model(value)]
        if len(nested) > 1:
            raise InputError(f"holds several models ({listing(nested)}); save the one you mean on its own")
        if not nested:
            raise InputError(
                f"holds no matrix A or Ad, only {listing(found) or 'nothing'}. MATLAB objects such as ss "
                "cannot be read: save the plain matrices from [A, B, C, D] = ssdata(sys)"
            )
        found = {**found, **found[nested[0]]}
    out: dict[str, Any] = {}
    for name, value in found.items():
        key = name.strip().lower()
        if key in KEYS and value is not None:
            if key in out:
                raise InputError(f"holds {name} in two letter cases; keep one")
            out[key] = value
    return out, {name: value for name, value in found.items() if name.strip().lower() not in KEYS}


def _refuse_near_misses(others: Mapping[str, Any], given: set[str], net: Network) -> None:
    """Files may hold anything else, but a role or feedthrough lost to a misspelling would pass for protection."""
    roles = {"controls", "known", "disturbances", "actuated"} - given
    shapes = {(len(net.C), net.p), (len(net.C), net.p - (OFFSET in net.inputs))}
    for name, value in others.items():
        meant = get_close_matches(name.lower(), roles, 1, 0.75)
        if not given & {"d", "dd"} and name.lower().startswith(("d", "h", "feed")):
            with suppress(ValueError):  # ragged lists have no shape
                meant += ["D"] * (np.shape(value) in shapes)
        if meant:
            raise InputError(
                f"holds {name!r} but no {meant[0]!r}; rename it, or add {meant[0]!r} if it is something else"
            )


def _step(data: dict[str, Any], dt: float | None, continuous: bool | None) -> tuple[bool, float]:
    """Whether the matrices to read are continuous, and the step."""
    steps = [checks.real_array(key, data[key]).ravel() for key in STEP_KEYS if key in data]
    if any(step.size != 1 for step in steps) or len({float(step[0]) for step in steps}) > 1:
        raise InputError("Ts or dt must be one number")
    own = float(steps[0][0]) if steps else None
    if any(np.asarray(data.get(key, 0)).dtype == bool for key in STEP_KEYS):
        own = -1.0  # python-control's dt=True, like MATLAB's Ts=-1: discrete, step not stated
    stated = None
    if "continuous" in data:
        stated = bool(checks.real_array("continuous", data["continuous"]).any())
    elif "ad" in data:
        stated = bool(continuous) and "a" in data
    elif own is not None:
        stated = own == 0
    if None not in (stated, continuous) and stated != continuous:
        raise InputError(f"holds a {'continuous' if stated else 'discrete'} model, not the kind asked for")
    if stated is None and continuous is None:
        continuous = _evidently_continuous(data, dt)
    own = own if own and own > 0 else None
    if stated or continuous:
        if dt is None and own is None:
            raise InputError("holds a continuous model: give dt (--dt), the step in seconds")
        return True, checks.number("dt", own if dt is None else dt, above=0)
    return False, same_step(own, dt, "the model") if own else (1.0 if dt is None else dt)


def _evidently_continuous(data: dict[str, Any], dt: float | None) -> bool:
    """With a step given, take a model as continuous if it is stable so and absurd as a discrete one."""
    A = checks.matrix("A", data["a"])
    if dt is not None and A.shape[0] == A.shape[1] > 0:
        poles = np.linalg.eigvals(A)
        radius = np.abs(poles).max()
        if poles.real.max() < 0 and (radius > 2 or (len(A) > 10 and radius < 0.01)):
            return True
    raise InputError(
        "does not say whether the model is continuous or discrete. Pass continuous=True and dt "
        "(--continuous --dt SECONDS), or continuous=False (--discrete)"
    )


def _network(data: dict[str, Any], dt: float | None, continuous: bool | None, options: dict[str, Any]) -> Network:
    continuous, dt = _step(data, dt, continuous)
    suffix = "d" if "ad" in data and not (continuous and "a" in data) else ""

    def get(letter: str) -> Any:
        own, other = (letter + "d", letter) if suffix else (letter, letter + "d")
        shared = letter in "cd" or "a" not in data  # the output equation is the same in both kinds
        if not shared and own not in data and other in data:
            raise InputError(f"holds {other.capitalize()} but no {own.capitalize()} to go with A{suffix}; rename it")
        return data.get(own, data.get(other))

    if get("c") is None and "g" in data:  # the paper's names
        data["c"] = data.pop("g")
    if "h" in data:
        if get("d") is not None:
            raise InputError("holds both D and H, which are two names for the feedthrough; keep one")
        data["d"] = data.pop("h")
    for letter in "bc":
        if get(letter) is None:
            raise InputError(f"holds no matrix {letter.upper()}{suffix}")
    D = get("d")
    if D is not None and not checks.real_array("D", D).any():
        D = None
    A, B, C, _ = checks.system(get("a"), get("b"), get("c"), None)
    settings: dict[str, Any] = {key: _names(key, data[key]) for key in NAME_KEYS if key in data}
    settings |= {name: data[key] for name, key in (("Pi", "pi"), ("agents", "agents")) if key in data}
    names = [f"u[{i}]" for i in range(B.shape[1])]
    if not suffix and get("e") is not None and np.shape(get("e")) == A.shape:
        raise InputError(
            "holds a square E, which may be a mass matrix (E x' = A x + B u) or disturbances. Solve for "
            "x', or append the disturbance columns to B"
        )
    if get("e") is not None:
        E = checks.matrix(f"E{suffix}", get("e"), rows=len(A), why="one row per state")
        if D is not None and np.shape(D)[-1:] != (B.shape[1] + E.shape[1],):
            D = np.hstack([checks.system(A, B, C, D)[3], np.zeros((len(C), E.shape[1]))])
        default_controls = list(range(B.shape[1]))
        B, names = np.hstack([B, E]), names + [f"d[{i}]" for i in range(E.shape[1])]
        settings = {"controls": default_controls, "actuated": default_controls} | settings
    A, B, C, D = checks.system(A, B, C, D)
    settings |= options
    names = list(settings.get("inputs") or names)
    drift, bias = _offset(f"G{suffix}", get("g"), len(A)), _offset(f"F{suffix}", get("f"), len(C))
    if drift.any() or bias.any():
        names = list(signal_names("inputs", [name for name in names if name != OFFSET], B.shape[1], "u"))
        if settings.get("actuated") is None:
            settings["actuated"] = list(names)
        B, D, names = np.column_stack([B, drift]), np.column_stack([D, bias]), [*names, OFFSET]
        settings["known"] = [*select("known", settings.get("known", ()), names), OFFSET]
    settings["inputs"] = names
    return (Network.sampled if continuous else Network)(A, B, C, D, dt=dt, **settings)


def _offset(name: str, value: Any, size: int) -> Array:
    return np.zeros(size) if value is None else checks.vector(name, checks.real_array(name, value).ravel(), size)


def _names(key: str, value: Any) -> list[Any]:
    """Names from a JSON list, a text array, or a MATLAB cell or character array."""
    if isinstance(value, list | str):
        return [value] if isinstance(value, str) else value
    items = [np.asarray(item).ravel() for item in np.asarray(value).ravel()]
    if any(item.size != 1 or item.dtype.kind != "U" for item in items):
        raise InputError(f"{key} must hold names, as text")
    return [str(item[0]).strip() for item in items]
