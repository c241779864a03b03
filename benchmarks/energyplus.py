"""The stepped EnergyPlus plant against EnergyPlus alone, on the same file, from start to end of the process."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from dynveil.privacy import InputError
from dynveil.scenarios.sites.energyplus import EnergyPlusPlant, Facility, play

from timing import best, ratio

DAYS = 30
ALONE = """
import sys
from pyenergyplus.api import EnergyPlusAPI
api = EnergyPlusAPI()
sys.exit(api.runtime.run_energyplus(api.state_manager.new_state(), sys.argv[1:]))
"""


def alone(facility, steps):
    dates = facility.dates(steps)
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "in.idf"
        file.write_text(facility.idf.for_run(facility.zones, dates[0], dates[-1], facility.per_hour, False))
        command = [sys.executable, "-c", ALONE, "-d", folder, "-w", facility.weather.path, file]
        subprocess.run(command, check=True, capture_output=True)


def stepped(facility, inputs):
    with EnergyPlusPlant(facility, len(inputs)) as plant:
        for u in inputs:
            plant.state()
            plant.outputs(u)
            plant.advance(u)


if __name__ == "__main__":
    try:
        facility = Facility.of(hold=None)
    except InputError as error:
        print(f"| EnergyPlus | | | skipped | {error} |")
        sys.exit()
    inputs = np.full((DAYS * 96, len(facility.inputs)), np.nan)  # nothing overridden, so all do the same work
    jobs = lambda: alone(facility, len(inputs)), lambda: stepped(facility, inputs), lambda: play(facility, inputs)
    own, by_step, at_once = best(*jobs)
    ratio(f"EnergyPlus, {DAYS} days: stepped / alone", by_step, own, most=2)
    ratio(f"EnergyPlus, {DAYS} days: played / alone", at_once, own, most=2)
