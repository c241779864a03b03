"""Find, read and override scenarios."""

from __future__ import annotations

import logging
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, get_args

import numpy as np
from pydantic import ValidationError

from ...privacy import InputError
from ...privacy.design.methods import METHODS, options_of
from ...privacy.errors import unknown_name
from ...privacy.files import parse_toml, read_text
from .schema import FORMAT_VERSION, Scenario
from .section import Section

BUILTIN = Path(__file__).parents[1] / "builtin"
FILE_KEYS = ("model.file", "occupancy.file", "design.file", "energyplus.idf", "energyplus.epw")

ScenarioLike = Scenario | str | Path | Mapping[str, Any]


def builtin_names() -> list[str]:
    return sorted(path.stem for path in BUILTIN.glob("*.toml"))


def load_scenario(source: ScenarioLike, settings: Mapping[str, Any] | None = None) -> Scenario:
    """A built-in name, a TOML file, a model file or a mapping, with `settings` such as `{"dp.epsilon": 0.5}` on top.

    Paths in a file are relative to that file; paths in `settings` to the working directory.
    """
    where = "scenario"
    if isinstance(source, Scenario):
        scenario = source
    elif isinstance(source, Mapping):
        scenario = _validated(_plain(source), where)
    elif Path(source).suffix.lower() in (".json", ".mat", ".npz"):
        scenario = _validated({"name": Path(source).stem, "model": {"file": os.path.abspath(source)}}, str(source))
    else:
        path = BUILTIN / f"{source}.toml" if str(source) in builtin_names() else Path(source)
        if not path.exists() and not path.suffix:
            raise InputError(f"{unknown_name('scenario', str(source), builtin_names())}, or a TOML file")
        text, notes = read_text(path)
        for note in notes:
            logging.getLogger("dynveil").warning(note)
        data = parse_toml(text, path)
        if not data:
            raise InputError(f"{path}: is empty; a scenario sets at least one key")
        scenario = _validated(data, str(source))
        data = scenario.model_dump()
        for section, key in (name.split(".") for name in FILE_KEYS):
            if given := data[section] and data[section][key]:
                files = [os.path.abspath(path.parent / name) for name in np.atleast_1d(given).tolist()]
                data[section][key] = files if isinstance(given, list) else files[0]
        if "name" not in scenario.model_fields_set:
            data["name"] = path.stem
        scenario = _validated(data, str(source))
    return _overridden(scenario, _plain(settings)) if settings else scenario


def _overridden(scenario: Scenario, settings: dict[str, Any]) -> Scenario:
    data, settings = scenario.model_dump(), {name.strip().lower(): value for name, value in settings.items()}
    method = str(settings.get("design.method", scenario.design.method)).lower()
    if "design.method" in settings:
        data["design"]["file"] = None
    if method in METHODS and method != scenario.design.method:  # the old method's tuning goes with it
        data["design"] |= dict.fromkeys({"rho", *options_of(scenario.design.method)} - {"mask"})
    if "occupancy.source" in settings:
        data["occupancy"]["file"] = []
    for name, value in settings.items():
        section, _, field = name.partition(".")
        if not field:
            data[section] = value
        elif isinstance(data.get(section) or {}, dict):
            data[section] = (data.get(section) or {}) | {field: value}
        else:
            raise InputError(f"setting {name}: {section} is a value, not a section")
    return _validated(data, "setting")


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {name: _plain(item) for name, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return str(value) if isinstance(value, Path) else value


def _validated(data: dict[str, Any], where: str) -> Scenario:
    version = data.get("format_version", FORMAT_VERSION)
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(f"{where}: has format_version {version}, newer than this dynveil reads; upgrade it")
    try:
        return Scenario.model_validate(data)
    except ValidationError as failure:
        errors = failure.errors()
    # Of a union's complaints, the one that got deepest into the value says most.
    error = max((e for e in errors if e["loc"][:2] == errors[0]["loc"][:2]), key=lambda e: len(e["loc"]))
    error = next((e for e in errors if e["type"] == "extra_forbidden"), error)
    section, path = Scenario, [str(part) for part in error["loc"][:1]]
    if len(error["loc"]) > 1 and (inner := _section(path[0])):
        section, path = inner, [*path, str(error["loc"][1])]  # type: ignore[assignment]
    if error["type"] == "extra_forbidden":
        homes = [
            f"[{name}]" for name in Scenario.model_fields if path[-1] in getattr(_section(name), "model_fields", ())
        ]
        homes += ["the top, above any section"] * (path[-1] in Scenario.model_fields)
        problem = str(unknown_name("key", ".".join(path), section.model_fields))
        raise InputError(f"{where}: {f'key {path[-1]!r} belongs at {homes[0]}' if homes else problem}")
    got = "" if isinstance(error["input"], dict) else f" (got {error['input']!r})"
    message = error["msg"].removeprefix("Value error, ").replace("Input should", "should")
    raise InputError(f"{where}: {'.'.join(path)}{': ' * bool(path)}{message}{got}")


def _section(name: str) -> type[Section] | None:
    annotation = Scenario.model_fields[name].annotation if name in Scenario.model_fields else None
    kinds = [kind for kind in (annotation, *get_args(annotation)) if isinstance(kind, type)]
    return next((kind for kind in kinds if issubclass(kind, Section)), None)
