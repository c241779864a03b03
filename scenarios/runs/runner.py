"""Run a scenario through the SimPy loop, and keep whatever it produced."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...controllers import Controller
from ...privacy import InfeasibleError, InputError, Network
from ...privacy.attacks.attackers import OnlineFilter
from ...privacy.attacks.result import Attack
from ...privacy.checks import Array
from ...privacy.files import plain, write_json
from ...sim import OccupancySource, Pacing, Plant
from ...sim.batch import Trajectory
from ...sim.engine import FLUSH_ROWS, Engine
from ...sim.log import IN_TABLE, Block, FileLog, MemoryLog, gather
from ...sim.processes import Requester
from ..reports.page import REPORT
from ..sites.site import build_site
from ..spec.loading import ScenarioLike, load_scenario
from . import measures, summary
from .attack import DIVERGED, attack_arrays, diverged
from .experiment import Experiment
from .recorder import Recorder, require_room
from .requester import LEAST_STEPS, knowledge_of, training_steps
from .results import RUN_FILES, SUMMARY, Run, clear, load_run, require_free

REPORT_STEPS = 10_000  # the report's plots and attack use at most this much of a run; less above 100 states
REPORT_STATES = 60

Progress = Callable[[int, int, Block], object]


def run(
    scenario: ScenarioLike,
    out: str | Path | None = None,
    *,
    method: str | None = None,
    occupancy: str | Path | Sequence[str | Path] | OccupancySource | None = None,
    seed: int | None = None,
    steps: int | None = None,
    settings: Mapping[str, Any] | None = None,
    force: bool = False,
    controller: Callable[[Network], Controller] | None = None,
    plant: Callable[[Network, Array], Plant] | None = None,
    requester: Requester | None = None,
    realtime: float | Pacing | None = None,
    progress: Progress | None = None,
) -> Run:
    """Run `scenario`, and write the result folder `out` if one is given.

    `occupancy` is one or more files, or a source. `controller(perturbed network)` and
    `plant(true network, x0)` make replacements for the built-in ones. `requester(k, y)` gets each release.
    `realtime` is the seconds per tick. `progress(done, total, newest rows)` is called at each flush.
    If the run is cut short, the folder keeps what was done, marked incomplete, and the error is raised.
    """
    folder = None if out is None else require_free(out, force)
    source = occupancy if hasattr(occupancy, "at") else None
    if isinstance(occupancy, np.ndarray) or hasattr(occupancy, "iloc"):
        raise InputError("occupancy must be a file, or an object whose at(k) gives row k; save the table as CSV")
    given = {"design.method": method, "seed": seed, "steps": steps, "occupancy.file": None if source else occupancy}
    changes = {key: value for key, value in given.items() if value is not None} | dict(settings or {})
    experiment = Experiment(build_site(load_scenario(scenario, changes), source))
    site, pacing = experiment.site, Pacing(realtime) if not isinstance(realtime, Pacing | None) else realtime
    if folder is None:
        require_room(experiment)
    for name, factory in (("controller", controller), ("plant", plant), ("requester", requester)):
        if factory is not None and not callable(factory):
            raise InputError(f"{name} must be callable, such as a class or a function, not {factory!r}")

    custom = [name for name, part in (("controller", controller), ("plant", plant), ("occupancy", source)) if part]
    record = _Record(experiment, folder, custom, pacing, progress)
    engine = Engine(
        experiment.loop,
        site.x0,
        experiment.resting,
        experiment.feed(),
        site.steps,
        record.add,
        experiment.faults,
        controller(site.net.perturbed(experiment.design.K)) if controller else None,
        plant(site.plant, site.x0.copy()) if plant else None,
        [listener for listener in (record.online, requester) if listener],
        pacing,
        lookahead=1 if source else FLUSH_ROWS,
    )
    record.open()
    try:
        with np.errstate(over="ignore", invalid="ignore"):  # an unstable loop gets its own error
            engine.run()
    except BaseException as error:
        with suppress(OSError):  # on a full disk the journal and the first summary stay, and open
            record.close(error)
        raise
    return record.close(None)


@dataclass
class _Record:
    """The log and summary of one run. Nothing on disk is touched before `open`."""

    experiment: Experiment
    folder: Path | None
    custom: list[str]
    pacing: Pacing | None
    progress: Progress | None

    def __post_init__(self) -> None:
        self.summary = summary.opening(self.experiment, self.custom)
        self.recorder, self.constants = Recorder(self.experiment), self.experiment.constants()
        if "controller" in self.custom:
            self.constants = {key: value for key, value in self.constants.items() if key not in ("law", "law_start")}
        self.online = self._online_filter() if self.experiment.site.scenario.attack.online else None
        self.empty = self.recorder.empty(("lateness", "controller_seconds") if self.pacing else ())
        if self.online:
            self.empty["online_guess"] = np.zeros((0, self.online.guesses.shape[1]))

    def _online_filter(self) -> OnlineFilter:
        site, view = self.experiment.site, self.experiment.site.scenario.attack.view
        if self.custom or view != "law":
            raise InputError('attack.online needs the view "law" and the built-in controller, plant and occupancy')
        require_room(self.experiment)
        u, setpoint = site.public(0, site.steps)
        first = training_steps(site.steps, site.period)
        u[:first] = site.planned(0, first)[0]
        ahead = self.constants | {"u": u, "setpoint": setpoint, "slot": site.slots(0, site.steps)}
        return OnlineFilter(knowledge_of(ahead, {}, dp=False, view=view, nominal=False))

    def open(self) -> None:
        self.log: MemoryLog | FileLog = MemoryLog(self.constants)
        if self.folder is None:
            self.log.append(self.empty)
            return
        net = self.experiment.site.net
        labels = {key: {"x": net.states, "u": net.inputs, "y": net.released}[key[0]] for key in IN_TABLE}
        clear(self.folder, RUN_FILES)
        self.log = FileLog(self.folder, self.constants, self.empty, labels)
        write_json(self.folder / SUMMARY, self.summary)

    def add(self, rows: Array, trajectory: Trajectory, timing: Block) -> None:
        first, block = self.recorder.done, self.recorder.block(rows, trajectory) | timing
        if self.online:  # row k holds what the requester believes of step k - 1, having seen sample k
            block["online_guess"] = self.online.guesses[np.maximum(np.arange(first, first + len(rows)) - 1, 0)]
            block["online_guess"][: first == 0] = np.nan
        self.log.append(block)
        if self.progress:
            self.progress(self.recorder.done, self.experiment.site.steps, self.constants | block)

    def close(self, error: BaseException | None) -> Run:
        log, found, folder = self.log, self.summary, self.folder
        measured = measures.measure(self.experiment, log.blocks())
        found |= measured | {"warnings": summary.warnings(self.experiment, measured), "complete": error is None}
        found["status"] = "complete" if error is None else f"incomplete: {_reason(error)}"
        if self.pacing and log.count:
            found["timing"] = measures.timing(log.blocks(), self.pacing.period)
        head = gather(log, min(REPORT_STEPS, REPORT_STEPS * 100 // self.experiment.site.net.n))
        if isinstance(log, FileLog):  # the data first: what follows is slow and may itself be interrupted
            write_json(log.folder / SUMMARY, found)
            log.archive()
        attacked = self._attack(head) if error is None else None
        if folder is None:
            return Run(plain(found), None, lambda: gather(log))
        from ..reports.run import write_run_report

        write_json(folder / SUMMARY, found)
        write_run_report(folder / REPORT, plain(found), head, attacked)
        return load_run(folder)

    def _attack(self, head: Block) -> Attack | None:
        steps, net = len(head["x"]), self.experiment.site.net
        if diverged(head):
            self.summary["warnings"].append(f"The run was not attacked: {DIVERGED}.")
            return None
        if steps < LEAST_STEPS or net.n > REPORT_STATES:
            why = (
                "is too short to attack"
                if steps < LEAST_STEPS
                else "is large, so it was not attacked; use dynveil attack"
            )
            self.summary["notes"].append(f"The run {why}.")
            return None
        attacked = attack_arrays(head, self.summary)
        self.summary["attack"] = attacked.to_dict()
        if self.experiment.design.method == "decouple":
            self.summary["attack"]["covered_mismatch"] = attacked.covered_mismatch()
        return attacked


def _reason(error: BaseException) -> str:
    if isinstance(error, KeyboardInterrupt):
        return "interrupted"
    return str(error) if isinstance(error, InfeasibleError | InputError) else f"{type(error).__name__}: {error}"
