"""Read a network from a .mat, .npz or .json file, and say how it was read."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import numpy as np

from .. import checks
from ..checks import Array
from ..errors import InputError, listing
from ..structure.linalg import nonzero
from .choice import MEANINGS, Choice, Question, option
from .names import select, signal_names
from .network import KINDS, ROLES, Network
from .sampling import same_step
from .saved import is_saved, saved_network
from .timebase import timebase
from .workspace import Variable, Workspace, read_workspace

OFFSET = "const"
SINGULAR = 1e12  # the condition number of a mass matrix, after scaling its rows and columns
LISTED = 40


def load_network(
    path: str | Path,
    dt: float | None = None,
    continuous: bool | None = None,
    *,
    variables: Mapping[str, str | None] | None = None,
    **options: Any,
) -> Network:
    """Read a model, and discretise it with step `dt` if it is continuous. Its `notes` say how it was read.

    `continuous` is needed only where the file does not say which kind it holds. `variables` says which variable is
    which matrix, where the names do not: `{"A": "sys.a", "D": None}`. Other keywords go to `Network` and take
    precedence over the file. Columns of `Ed` become inputs `d[i]`, in which case those of `Bd` are the controls.
    Offsets `Gd` and `Fd` become a known input `const`, equal to 1.
    """
    file = checks.readable_file(path)
    space = read_workspace(file)
    with _naming(file):
        if is_saved(space):
            return _saved(file, space, dt, options)
        return _network(file, Choice(space, variables or {}, continuous), dt, continuous, options)


def describe_model(
    path: str | Path,
    dt: float | None = None,
    continuous: bool | None = None,
    variables: Mapping[str, str | None] | None = None,
) -> list[str]:
    """How a model file is read, as lines of text. A question that must be settled first is the last of them."""
    file = checks.readable_file(path)
    space, roles = read_workspace(file), {}
    with _naming(file):
        if is_saved(space):
            return _summary(_saved(file, space, dt, {}))
        try:
            choice = Choice(space, variables or {}, continuous)
            roles = choice.roles
            closing = _summary(_network(file, choice, dt, continuous, {}))
        except Question as question:
            closing = [f"It cannot be used yet, because it {question}."]
    uses = {variable: f"{role}, {MEANINGS[role]}" if role in MEANINGS else role for role, variable in roles.items()}
    shown = sorted(space.variables, key=lambda variable: variable not in uses)
    width = max(len(str(variable)) for variable in shown[:LISTED])
    table = [f"  {variable!s:{width}}  {uses.get(variable, 'not used' if uses else '')}".rstrip() for variable in shown]
    more = [f"  ... and {len(table) - LISTED} more"] * (len(table) > LISTED)
    advice = f"To read it otherwise, pass --continuous, --discrete, --dt or {option(ROLE='NAME')}."
    return [f"{file.name} holds:", *table[:LISTED], *more, advice, "", *closing]


def _summary(net: Network) -> list[str]:
    groups = {"Private inputs": net.private, "Controls": net.controls, "Known inputs": net.known}
    groups |= {"Disturbances": net.disturbances, "Actuated": net.actuated, "Released": net.released}
    return [*net.notes, repr(net), *(f"{title}: {listing(names)}" for title, names in groups.items() if names)]


@contextmanager
def _naming(file: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{file}: {error}") from None


def _saved(file: Path, space: Workspace, dt: float | None, options: dict[str, Any]) -> Network:
    net = saved_network(space)
    same_step(net.dt, dt, "the model")
    return net.replace(**({"notes": [f"Read {file.name}: a model that dynveil saved."]} | options))


def _network(file: Path, choice: Choice, dt: float | None, continuous: bool | None, options: dict[str, Any]) -> Network:
    A, B, C, D, drift = _matrices(choice)
    time = timebase(choice, A, dt, continuous)
    settings, controls = _labels(choice, B.shape[1], set(options)), list(range(choice.p))
    names = [f"u[{i}]" for i in controls] + [f"d[{i}]" for i in range(B.shape[1] - choice.p)]
    if "Ed" in choice.roles:
        settings = {"controls": controls, "actuated": controls} | settings
    settings |= options
    names, bias = list(settings.get("inputs") or names), _offset(choice, "Fd", len(C))
    if drift.any() or bias.any():
        names = list(signal_names("inputs", [name for name in names if name != OFFSET], B.shape[1], "u"))
        if settings.get("actuated") is None:
            settings["actuated"] = list(names)
        B, D, names = np.column_stack([B, drift]), np.column_stack([D, bias]), [*names, OFFSET]
        settings["known"] = [*select("known", settings.get("known", ()), names), OFFSET]
    sources = {role: choice.roles[role].name for role in MEANINGS if role in choice.roles and role != "Ts"}
    mapping = ", ".join(f"{role} from {name}" for role, name in sources.items()) + ", no D" * ("D" not in sources)
    notes = [f"Read {file.name} as {time.words}: {mapping}.", *choice.notes, *choice.space.notes]
    make = Network.sampled if time.continuous else Network
    settings = {"notes": notes, **settings, "inputs": names}
    return make(A, B, C, D, dt=time.dt, **settings)


def _matrices(choice: Choice) -> tuple[Array, Array, Array, Array, Array]:
    """`A`, `B` with the disturbances' columns, `C`, `D` and the offset of the states, solved for any mass matrix."""
    roles, n = choice.roles, choice.n
    A, B, C, D = checks.system(roles["A"].value, roles["B"].value, roles["C"].value, None)
    if Ed := roles.get("Ed"):
        checks.model_size(n, choice.p + Ed.size // n, choice.q, str(Ed))
        B = np.hstack([B, checks.matrix(Ed.name, Ed.value, rows=n, why="one row per state")])
        count = B.shape[1] - choice.p
        mass = f" If it is a mass matrix, pass {option(E=Ed.name, Ed='none')}." * (count == n)
        choice.notes.append(
            f"{Ed} was read as {count} private input{'s' * (count > 1)} d[i], and the columns of {roles['B'].name} as "
            f"the controls.{mass}"
        )
    if "D" in roles and (given := checks.real_array(roles["D"].name, roles["D"].value)).any():
        D = checks.system(A, B if given.size == len(C) * B.shape[1] else B[:, : choice.p], C, given)[3]
    D = np.pad(D, ((0, 0), (0, B.shape[1] - D.shape[1])))
    drift = _offset(choice, "Gd", n)
    if "E" in roles:
        solved = _without_mass(choice, np.column_stack([A, B, drift]))
        A, B, drift = solved[:, :n], solved[:, n:-1], solved[:, -1]
    return A, B, C, D, drift


def _without_mass(choice: Choice, right: Array) -> Array:
    """From `E x' = A x + B u` to `x' = inv(E) A x + inv(E) B u`."""
    variable = choice.roles["E"]
    E = checks.matrix(variable.name, variable.value, choice.n, choice.n)
    otherwise = f"If it holds the columns of disturbances, pass {option(E='none', Ed=variable.name)}"
    if np.array_equal(E, np.eye(choice.n)):
        choice.notes.append(f"{variable} was read as a mass matrix, and is the identity. {otherwise}.")
        return right
    rows = nonzero(np.abs(E).max(axis=1, keepdims=True))
    if not np.linalg.cond(E / rows / nonzero(np.abs(E / rows).max(axis=0))) < SINGULAR:
        raise Question(
            f"holds a square {variable.name} that is singular. If it is a mass matrix (E x' = A x + B u), remove the "
            f"algebraic equations first. {otherwise}, and if it is neither, {option(E='none')}"
        )
    choice.notes.append(f"{variable} was read as the mass matrix of E x' = A x + B u. {otherwise}.")
    return np.asarray(np.linalg.solve(E / rows, right / rows))


def _offset(choice: Choice, role: str, size: int) -> Array:
    if not (variable := choice.roles.get(role)):
        return np.zeros(size)
    return checks.vector(variable.name, checks.real_array(variable.name, variable.value).ravel(), size)


def _labels(choice: Choice, inputs: int, overridden: set[str]) -> dict[str, Any]:
    """The file's names, roles, agents and `Pi`, as arguments of `Network`."""
    found: dict[str, Any] = {"Pi": choice.roles["Pi"].value} if "Pi" in choice.roles else {}
    for key in (*KINDS, *ROLES, "agents"):
        for variable in choice.nearby(key) if key not in overridden else ():
            stray = variable.numeric and variable.size > 0 and not choice.space.curated
            if stray and not (key in ROLES and _positions(variable, inputs)):
                choice.notes.append(f"Ignored {variable}: it holds numbers, not names.")
            elif key in KINDS and isinstance(variable.value, Mapping):
                choice.notes.append(f"Ignored {variable.name}: it is a struct, not a list of names.")
            elif key in found:
                raise InputError(f"holds {key} in two letter cases; keep one")
            else:
                found[key], choice.roles[key] = (variable.value if key == "agents" else _names(variable)), variable
    for other in choice.space.variables:  # a role lost to a misspelling would pass for protection
        meant = get_close_matches(other.key, set(ROLES) - {*found, *overridden}, 1, 0.75)
        beside = other.scope in ("", choice.core.A.scope) and other.key not in (*ROLES, "continuous")
        if meant and beside and (_positions(other, inputs) if other.numeric else not isinstance(other.value, Mapping)):
            raise Question(
                f"holds {other.name!r} but no {meant[0]!r}; rename it, or name those inputs with --{meant[0]} (or none)"
            )
    return found


def _positions(variable: Variable, inputs: int) -> bool:
    """Whether these numbers could be positions among the inputs, or a mask over them."""
    return variable.size <= inputs and bool(np.isin(variable.value, np.arange(inputs + 1)).all())


def _names(variable: Variable) -> list[Any]:
    """Names from a JSON list, a text array, or a MATLAB cell or character array."""
    value = variable.value
    if isinstance(value, list | str):
        return [value] if isinstance(value, str) else value
    items = [np.asarray(item).ravel() for item in np.asarray(value).ravel()]
    if any(item.size != 1 or item.dtype.kind != "U" for item in items):
        raise InputError(f"{variable.name} must hold names, as text")
    return [str(item[0]).strip() for item in items]
