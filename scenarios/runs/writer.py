"""The log and the summary of one run, from before its first step to its report."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ...controllers import Controller, Predictive
from ...privacy import Attacker, InfeasibleError, InputError
from ...privacy.attacks.attackers import LOCAL, OnlineFilter
from ...privacy.attacks.folds import COMBINED
from ...privacy.checks import Array
from ...privacy.evaluate.kept import kept_of
from ...privacy.evaluate.result import Attack
from ...privacy.files import plain, write_json
from ...privacy.learn.split import LEAST_STEPS, training_steps
from ...sim import Pacing
from ...sim.batch import Trajectory
from ...sim.log import IN_TABLE, Block, FileLog, MemoryLog, gather
from ...sim.outlet import LOGGED
from ..reports.page import REPORT
from . import measures, summary, worth
from .attack import DIVERGED, attack_data, suited
from .data import RunData, Setting
from .recorder import Recorder, require_room
from .rehearsal import Rehearsal
from .requester import knowledge_of
from .results import RUN_FILES, SUMMARY, Run, clear, load_run
from .stages import announce

MOST_ATTACKED = 1_000_000  # steps times states. A larger run is left to `dynveil attack`, which needs it in memory.
PLOTTED_STEPS = 10_000  # of such a run; fewer above 100 states

Progress = Callable[[int, int, Block], object]


@dataclass
class Writer:
    """Nothing on disk is touched before `open`. `custom` names the parts that the user replaced."""

    rehearsal: Rehearsal
    folder: Path | None
    custom: list[str]
    caveats: list[str]
    pacing: Pacing | None
    progress: Progress | None
    attackers: Sequence[Attacker] = ()

    def __post_init__(self) -> None:
        self.experiment = self.rehearsal.experiment
        self.summary = summary.opening(self.rehearsal, self.custom)
        self.recorder, self.constants = (
            Recorder(self.experiment),
            self.experiment.constants("controller" in self.custom),
        )
        self.online = self._online_filter() if self.experiment.site.scenario.attack.online else None
        self.empty = self.recorder.empty(("lateness", "controller_seconds") if self.pacing else ())
        if self.rehearsal.sanitizer:
            self.empty |= dict.fromkeys(LOGGED, self.empty["y_released"])
        if self.online:
            self.empty["online_guess"] = np.zeros((0, self.online.guesses.shape[1]))

    def _online_filter(self) -> OnlineFilter:
        site, view = self.experiment.site, self.experiment.site.scenario.attack.view
        if set(self.custom) - {"processes"} or view != "law":
            raise InputError('attack.online needs the view "law" and the built-in controller, plant and occupancy')
        require_room(self.experiment)
        u, setpoint = site.public(0, site.steps)
        first = training_steps(site.steps, site.period)
        u[:first, self.experiment.loop.private] = site.private(0, first)
        ahead = self.constants | {"u": u, "setpoint": setpoint, "slot": site.slots(0, site.steps)}
        return OnlineFilter(knowledge_of(Setting.of(ahead), {}, view=view))

    def open(self, controller: Controller | None) -> None:
        self.controller = controller
        self.log: MemoryLog | FileLog = MemoryLog(self.constants)
        if self.folder is None:
            self.log.append(self.empty)
            return
        net = self.experiment.site.net
        labels = {key: {"x": net.states, "u": net.inputs, "y": net.released}[key[0]] for key in IN_TABLE}
        clear(self.folder, RUN_FILES)
        self.log = FileLog(self.folder, self.constants, self.empty, labels)
        write_json(self.folder / SUMMARY, self.summary)

    def add(self, rows: Array, trajectory: Trajectory, columns: Block) -> None:
        first, block = self.recorder.done, self.recorder.block(rows, trajectory) | columns
        if self.online:  # row k holds what the requester believes of step k - 1, having seen sample k
            block["online_guess"] = self.online.guesses[np.maximum(np.arange(first, first + len(rows)) - 1, 0)]
            block["online_guess"][: first == 0] = np.nan
        self.log.append(block)
        if self.progress:
            self.progress(self.recorder.done, self.experiment.site.steps, self.constants | block)

    def close(self, error: BaseException | None) -> Run:
        """The data are stored first. What follows is slow, and may itself be interrupted."""
        log, found = self.log, self.summary
        announce("Measuring and storing the run")
        self._measure(error)
        if not isinstance(log, FileLog):
            return Run(plain(found), None, lambda: gather(log) | self._afterwards, lambda: plain(self._assess()[0]))
        from ..reports.run import write_run_report

        write_json(log.folder / SUMMARY, found)
        log.constants = log.constants | self._afterwards
        most = PLOTTED_STEPS * 100 // max(100, self.experiment.site.net.n)
        arrays = gather(log, most if self._is_large else None)
        log.archive()
        attacked = self._assess(arrays)[1]
        write_json(log.folder / SUMMARY, found)
        announce("Writing the report")
        write_run_report(log.folder / REPORT, plain(found), arrays, attacked)
        return load_run(log.folder)

    @property
    def _is_large(self) -> bool:
        return self.summary["steps"] * self.experiment.site.net.n > MOST_ATTACKED  # type: ignore[no-any-return]

    def _measure(self, error: BaseException | None) -> None:
        found, measured = self.summary, measures.measure(self.experiment, self.log.blocks())
        found |= measured | {"complete": error is None}
        found["status"] = "complete" if error is None else f"incomplete: {_reason(error)}"
        if self.pacing and self.log.count:
            found["timing"] = measures.timing(self.log.blocks(), self.pacing.period)
        if isinstance(planner := self.controller, Predictive):
            found["fallbacks"] = {"failed": planner.failed, "late": planner.late}
            if planner.failed or planner.late:
                told = f"{planner.failed:,} solves failed and {planner.late:,} were late, of {planner.steps:,}"
                self.caveats.append(f"MPC gave way to clipped LQR where {told}.")
        found["warnings"] = list(self.caveats)
        if measured["steps"]:
            self.caveats += summary.release_warnings(self.rehearsal, measured, self.custom)
            found["warnings"] = self.caveats + summary.baseline_warnings(self.rehearsal, measured, self.custom)
            for side, noise in (("perturbed", found["design"]["added_noise"]), ("baseline", found["dp"])):
                if noise and summary.beyond_the_bound(self.rehearsal, measured, side, self.custom):
                    noise["achieved_delta"] = None
        self._conclude(None, "the run was cut off" if error else "the run has not been attacked")

    def _conclude(self, attacked: Attack | None, unassessed: str | None) -> None:
        audits = self.summary["audits"].values()
        self.summary["conclusion"] = summary.concluded(
            self.rehearsal, audits, attacked, self.caveats, unassessed
        ).to_dict()

    @cached_property
    def _afterwards(self) -> Block:
        if not self.summary["complete"] or self._is_large or self.summary["steps"] < LEAST_STEPS:
            return {}
        arrays = gather(self.log)
        if (data := RunData.of(arrays)).diverged:
            return {}
        unrehearsed = set(self.custom) - {"processes", *self.experiment.own.custom}
        found = self.rehearsal.afterwards(arrays, foreign=bool(unrehearsed))
        return found if "y_blank" in found else found | {"y_blank": data.blank}

    def _assess(self, arrays: Block | None = None) -> tuple[dict[str, Any], Attack | None]:
        found, site = self.summary, self.experiment.site
        if not found["complete"]:
            return found, None
        if self._is_large or found["steps"] < LEAST_STEPS:
            why = "large, so it was not attacked; use dynveil attack" if self._is_large else "too short to attack"
            found["notes"].append(f"The run is {why}.")
            self._conclude(None, f"the run is {why}")
            return found, None
        data = RunData.of(arrays or gather(self.log) | self._afterwards)
        if data.diverged:
            found["warnings"].append(f"The run was not attacked: {DIVERGED}.")
            self._conclude(None, "the loop is unstable, so the run was not attacked")
            return found, None
        if not site.scenario.attack.enabled:
            found["utility"] = kept_of(data.record(), data.released).to_dict()
            return found, None
        announce("Attacking the release")
        built_in = suited(data.setting.loop)
        attacked = attack_data(data, found["scenario"], [*built_in, *self.attackers], sparing=True)
        if built_in is LOCAL:
            found["notes"].append("The site is large, so the attackers looked at each room and its neighbours only.")
        if COMBINED not in attacked.guesses:
            found["notes"].append("The smoother recovered every room, so the learners were not trained.")
        announce("Measuring what the requester keeps")
        assert attacked.utility is not None
        found["attack"], found["utility"] = attacked.to_dict(), attacked.utility.to_dict()
        if self.experiment.design.method == "decouple" and attacked.is_linear_and_small:
            found["attack"]["covered_mismatch"] = attacked.covered_mismatch()
        if site.loads and not set(self.custom) - {"processes"}:
            found["utility"]["ideal"] = worth.ideal(self.rehearsal, data, attacked.record)
        found["utility"]["detection"] = worth.faults_found(self.rehearsal, attacked.record, data.released, data.raw)
        self._conclude(attacked, None)
        return found, attacked


def _reason(error: BaseException) -> str:
    if isinstance(error, KeyboardInterrupt):
        return "interrupted"
    return str(error) if isinstance(error, InfeasibleError | InputError) else f"{type(error).__name__}: {error}"
