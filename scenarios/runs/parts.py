"""What a user passes beside a scenario, as objects."""

from __future__ import annotations

import os
from dataclasses import dataclass
from typing import Any

from ...privacy import Design, InputError
from ...privacy.design.methods import name_of
from ...privacy.model.convert import as_network
from ...privacy.sanitize.protocol import require_sanitizer
from ..sites.build import build_site
from ..sites.site import Site
from ..spec.schema import Scenario
from .experiment import Experiment
from .own import Own
from .rehearsal import Rehearsal
from .systems import is_system


@dataclass(frozen=True, eq=False)
class Parts:
    """Each takes the place of that part of the scenario. Names and paths among them are plain `settings`."""

    model: Any = None
    design: Any = None
    sanitizer: Any = None
    occupancy: Any = None
    controller: Any = None
    plant: Any = None

    def __post_init__(self) -> None:
        if not isinstance(self.sanitizer, str | None):
            require_sanitizer(self.sanitizer)
        Own(self.controller, self.plant)  # refuses what is neither

    @property
    def own(self) -> Own:
        """The controller and the plant."""
        return Own(self.controller, self.plant)

    @property
    def settings(self) -> dict[str, Any]:
        found: dict[str, Any] = {}
        if isinstance(self.design, str | os.PathLike):
            is_file = isinstance(self.design, os.PathLike) or self.design.lower().endswith(".json")
            found["design.file" if is_file else "design.method"] = self.design
        if isinstance(self.sanitizer, str):
            found["sanitizer.method"] = self.sanitizer
        if self.occupancy is not None and not self._is_source:
            found["occupancy.file"] = [] if self.table is not None else self.occupancy
        return found

    @property
    def _is_source(self) -> bool:
        return callable(getattr(self.occupancy, "at", None)) and not hasattr(self.occupancy, "iloc")

    @property
    def table(self) -> Any:
        """The occupancy, if it is an array or DataFrame."""
        given = self.occupancy
        paths = given if isinstance(given, list | tuple) else [given]
        return None if self._is_source or all(isinstance(path, str | os.PathLike) for path in paths) else given

    def site(self, scenario: Scenario, repeated: bool = False) -> Site:
        """A site that is `repeated` plays its occupancy, controller and plant many times."""
        if repeated and self._is_source:
            raise InputError("a study plays the occupancy many times, so it takes a file, an array or a DataFrame")
        model = None
        if self.model is not None:
            if scenario.building or scenario.energyplus:
                raise InputError(f"the scenario {scenario.name} has a building, so it takes no model; start from {{}}")
            model = as_network(self.model, scenario.dt)
        site = build_site(scenario, self.occupancy if self._is_source else None, model=model, table=self.table)
        self.own.check(site)
        if repeated and (live := self.own.live(site)):
            raise InputError(f"a study plays the {live[0]} many times, so {live[0]}= must make a new one at each call")
        return site

    def rehearsal(self, scenario: Scenario, site: Site | None = None, once: list[str] | None = None) -> Rehearsal:
        """`once` is for a single run, and names the parts that it alone plays. Its twin gets none of the factories."""
        own = self.own.without(once or [])
        own_twin = own if once is None else own.without(own.factories)
        design = None if isinstance(self.design, str | os.PathLike) else self.design
        sanitizer = None if isinstance(self.sanitizer, str) else self.sanitizer
        return Rehearsal(Experiment(site or self.site(scenario), design, own, own_twin), sanitizer)


def label_of(part: Any) -> str:
    """What tables call a part."""
    if is_system(part):
        return "system" if part.name.startswith("sys[") else str(part.name)
    if isinstance(part, str | os.PathLike):
        return os.fspath(part)
    if isinstance(part, Design):
        return part.method
    if hasattr(part, "step") and not isinstance(part, type):
        return str(getattr(part, "name", type(part).__name__))
    return name_of(part) if callable(part) else "given"
