"""Run a scenario through the SimPy loop, and keep whatever it produced."""

from __future__ import annotations

import logging
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...controllers import Controller
from ...privacy import Attacker, InputError, Network, Sanitizer
from ...privacy.checks import Array
from ...privacy.noise import SEEDED, Secret, Seeded
from ...sim import OccupancySource, Pacing, Plant
from ...sim.engine import FLUSH_ROWS, Engine, OwnProcess
from ...sim.outlet import Outlet
from ...sim.processes import Requester
from ...sim.signals import stream
from ..spec.loading import ScenarioLike, load_scenario
from .attack import require_attackers
from .parts import Parts
from .recorder import require_room
from .rehearsal import Rehearsal
from .results import Run, require_free
from .stages import STEPPING, announce
from .writer import Progress, Writer

SIMULATED = "The sensors' noise is simulated from the seed, so it hides nothing from someone who knows the seed."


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
    `controller(perturbed network)` and `plant(true network, x0)` make replacements for the built-in ones.
    `requester(k, y)` gets each release, and each of `processes(env, bus)` joins the loop as a SimPy process.
    With a `requester` or a `plant` the release may leave the program, so its noise is secret unless a seed is given.
    `attackers` are tried beside the built-in ones.
    `realtime` is the seconds per tick. `progress(done, total, newest rows)` is called at each flush.
    If the run is cut short, the folder keeps what was done, marked incomplete, and the error is raised.
    """
    folder = None if out is None else require_free(out, force)
    if method is not None and design is not None:
        raise InputError("give either method or design, not both")
    if callable(processes) or not all(map(callable, processes)):
        raise InputError("processes must be a list of generator functions, each taking (env, bus)")
    for name, factory in (("controller", controller), ("plant", plant), ("requester", requester)):
        if factory is not None and not callable(factory):
            raise InputError(f"{name} must be callable, such as a class or a function, not {factory!r}")
    require_attackers(attackers or None)
    parts = Parts(model, method if design is None else design, sanitizer, occupancy)
    given = {key: value for key, value in (("seed", seed), ("steps", steps)) if value is not None}
    changes = parts.settings | given | dict(settings or {})
    announce("Building the site")
    rehearsal = parts.rehearsal(load_scenario(scenario, changes))
    experiment, site = rehearsal.experiment, rehearsal.experiment.site
    pacing = Pacing(realtime) if not isinstance(realtime, Pacing | None) else realtime
    if folder is None:
        require_room(experiment)

    seeded = site.scenario.seed != 0 or "seed" in (key.strip().lower() for key in changes)
    outlet, warnings = _outlet(rehearsal, leaves=bool(requester or plant), seeded=seeded)
    announce("Designing, auditing and calibrating the DP baseline")
    own = {"controller": controller, "plant": plant, "occupancy": site.stand_in, "processes": processes}
    writer = Writer(
        rehearsal, folder, [name for name, part in own.items() if part], warnings, pacing, progress, attackers
    )
    writer.summary["noise"] = "secret" if outlet and isinstance(outlet.noise, Secret) else "seeded"
    engine = Engine(
        experiment.loop,
        site.x0,
        experiment.resting,
        experiment.feed(noised=not (outlet and outlet.secret)),
        site.steps,
        writer.add,
        experiment.faults,
        controller(site.net.perturbed(experiment.design.K)) if controller else None,
        plant(site.plant, site.x0.copy()) if plant else None,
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


def _outlet(rehearsal: Rehearsal, leaves: bool, seeded: bool) -> tuple[Outlet | None, list[str]]:
    """The aggregator's last stage, and warnings about noise that the requester could take out again."""
    experiment, site = rehearsal.experiment, rehearsal.experiment.site
    warnings = [SIMULATED] * (
        leaves and bool(experiment.imperfection.state_noise.any() or experiment.imperfection.output_noise.any())
    )
    if not (rehearsal.sanitizer or experiment.added_noise):
        return None, warnings
    if leaves and seeded:
        warnings.insert(0, SEEDED)
        logging.getLogger("dynveil").warning(SEEDED)  # said before the first value leaves
    secret = leaves and not seeded
    noise = Secret() if secret else Seeded(stream(site.scenario.seed, "sanitizer"))
    added = experiment.added_noise if secret else None
    return Outlet(experiment.loop, site.calendar(), noise, rehearsal.sanitizer, added), warnings
