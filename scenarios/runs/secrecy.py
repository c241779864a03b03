"""The one decision on whether a run's release can leave the program, and so on where its noise comes from."""

from __future__ import annotations

import logging
from collections.abc import Sequence

from ...privacy.noise import SEEDED, Secret, Seeded
from ...sim.engine import OwnProcess
from ...sim.outlet import Outlet
from ...sim.processes import Requester
from ...sim.signals import stream
from .own import Own
from .rehearsal import Rehearsal

SIMULATED = "The sensors' noise is simulated from the seed, so it hides nothing from someone who knows the seed."


def can_leave(requester: Requester | None, processes: Sequence[OwnProcess], own: Own) -> bool:
    """Whether the user's code can hear the release as it is made, or supplies data that may be real.

    Any process counts, since what it will read from the bus is not known before the first noise is drawn.
    """
    return requester is not None or bool(processes) or "plant" in own.factories


def outlet_of(rehearsal: Rehearsal, leaves: bool, seeded: bool) -> tuple[Outlet | None, list[str]]:
    """The aggregator's last stage, and warnings about noise that the requester could take out again."""
    experiment, site = rehearsal.experiment, rehearsal.experiment.site
    flaws = experiment.imperfection
    warnings = [SIMULATED] if leaves and (flaws.state_noise.any() or flaws.output_noise.any()) else []
    if not (rehearsal.sanitizer or experiment.added_noise):
        return None, warnings
    if leaves and seeded:
        warnings.insert(0, SEEDED)
        logging.getLogger("dynveil").warning(SEEDED)  # said before the first value leaves
    secret = leaves and not seeded
    noise = Secret() if secret else Seeded(stream(site.scenario.seed, "sanitizer"))
    added = experiment.added_noise if secret else None
    return Outlet(experiment.loop, site.calendar(), noise, rehearsal.sanitizer, added), warnings
