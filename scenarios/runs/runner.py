"""Run a scenario through the SimPy loop, and keep whatever it produced."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...controllers import Controller
from ...privacy import Attacker, InputError, Network, Sanitizer
from ...privacy.checks import Array
from ...privacy.noise import Secret
from ...sim import OccupancySource, Pacing, Plant
from ...sim.engine import FLUSH_ROWS, Engine, OwnProcess
from ...sim.processes import Requester
from ..sites.site import Site
from ..spec.loading import ScenarioLike, load_scenario
from .attack import require_attackers
from .parts import Parts
from .recorder import require_room
from .rehearsal import Rehearsal
from .results import Run, require_free
from .secrecy import can_leave, outlet_of
from .stages import STEPPING, announce
from .writer import Progress, Writer


def run(
    scenario: ScenarioLike,
    out: str | Path | None = None,
    *,
    method: str | None = None,
    occupancy: str | Path | Sequence[str | Path] | OccupancySource | ArrayLike | None = None,
    seed: int | None = None,
    steps: int | None = None,
    settings: Mapping[str, Any] | None = None,
    force: bool = False,
    model: Any = None,
    design: Any = None,
    sanitizer: Sanitizer | str | None = None,
    controller: Callable[[Network], Controller] | None = None,
    plant: Callable[[Network, Array], Plant] | None = None,
    requester: Requester | None = None,
    processes: Sequence[OwnProcess] = (),
    attackers: Sequence[Attacker] = (),
    realtime: float | Pacing | None = None,
    progress: Progress | None = None,
) -> Run:
    """Run `scenario`, and write the result folder `out` if one is given.

    `occupancy` is one or more files, an array or DataFrame with a row per step, or a source. `model` is a `Network` or
    a state-space object. `design` is a `Design`, a matrix `K` or a design method. `sanitizer` is a name or your own.
    `controller(perturbed network)` and `plant(true network, x0)` make replacements for the built-in ones, once
    for the run and again for each rehearsal of a sanitizer. Either may be a python-control system instead.
    `requester(k, y)` gets each release, and each of `processes(env, bus)` joins the loop as a SimPy process.
    With those, or a function as `plant`, the release may leave the program, so its noise is secret unless a seed is
    given.
    `attackers` are tried beside the built-in ones.
    `realtime` is the seconds per tick. `progress(done, total, newest rows)` is called at each flush.
    If the run is cut short, the folder keeps what was done, marked incomplete, and the error is raised.
    """
    folder = None if out is None else require_free(out, force)
    if method is not None and design is not None:
        raise InputError("give either method or design, not both")
    if callable(processes) or not all(map(callable, processes)):
        raise InputError("processes must be a list of generator functions, each taking (env, bus)")
    if requester is not None and not callable(requester):
        raise InputError(f"requester must be callable, such as a class or a function, not {requester!r}")
    require_attackers(attackers or None)
    parts = Parts(model, method if design is None else design, sanitizer, occupancy, controller, plant)
    given = {key: value for key, value in (("seed", seed), ("steps", steps)) if value is not None}
    changes = parts.settings | given | dict(settings or {})
    announce("Building the site")
    site, own = parts.site(load_scenario(scenario, changes)), parts.own
    pacing = Pacing(realtime) if not isinstance(realtime, Pacing | None) else realtime
    rehearsal = parts.rehearsal(site.scenario, site, _played_once(parts, site, pacing is not None))
    if folder is None:
        require_room(rehearsal.experiment)
    rehearsal, unrehearsed = _rehearsed(rehearsal, parts)
    experiment = rehearsal.experiment

    seeded = site.scenario.seed != 0 or "seed" in (key.strip().lower() for key in changes)
    outlet, warnings = outlet_of(rehearsal, can_leave(requester, processes, own), seeded)
    announce("Designing, auditing and calibrating the DP baseline")
    custom = own.custom + [name for name, part in (("occupancy", site.stand_in), ("processes", processes)) if part]
    writer = Writer(rehearsal, folder, custom, warnings + unrehearsed, pacing, progress, attackers)
    writer.summary["noise"] = "secret" if outlet and isinstance(outlet.noise, Secret) else "seeded"
    engine = Engine(
        experiment.loop,
        site.x0,
        experiment.resting,
        experiment.feed(noised=not (outlet and outlet.secret)),
        site.steps,
        writer.add,
        experiment.faults,
        controller(site.net.perturbed(experiment.design.K)) if controller and "controller" in own.factories else None,
        plant(site.plant, site.x0.copy()) if plant and "plant" in own.factories else None,
        [listener for listener in (writer.online, requester) if listener],
        pacing,
        lookahead=1 if site.stand_in else FLUSH_ROWS,
        outlet=outlet,
        own=processes,
        coming=site.coming,
    )
    writer.open(engine.acting)
    try:
        # An unstable loop gets its own error.
        with closing(writer.recorder.twin) as twin, np.errstate(over="ignore", invalid="ignore"):
            twin.plant.state()  # a simulator warms up before the clock starts
            announce(STEPPING)
            engine.run()
    except BaseException as error:
        with suppress(OSError):  # on a full disk the journal and the first summary stay, and open
            writer.close(error)
        raise
    return writer.close(None)


def _rehearsed(rehearsal: Rehearsal, parts: Parts) -> tuple[Rehearsal, list[str]]:
    """This rehearsal, or with a warning the scenario's, where a part that is made for the run's own steps fails it."""
    site, roles = rehearsal.experiment.site, rehearsal.experiment.own.factories
    try:
        if roles:
            _ = rehearsal.record
    except Exception as error:  # the run itself raises it again, if the fault is not the rehearsal's alone
        warning = (
            f"Your own {' or '.join(roles)} failed in the rehearsal ({type(error).__name__}: {error}), so the "
            "sanitizer was fitted on the scenario's loop."
        )
        return parts.rehearsal(site.scenario, site, parts.own.factories), [warning]
    return rehearsal, []


def _played_once(parts: Parts, site: Site, paced: bool) -> list[str]:
    """The user's parts that only the run itself may drive. A plant that runs in real time is taken to be real."""
    own = parts.own
    if isinstance(parts.sanitizer, str | None) and site.scenario.sanitizer.method == "none":
        return own.factories
    real = ["plant"] if paced and "plant" in own.factories else []
    return real + own.without(real).live(site)
