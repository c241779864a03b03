"""Tells what a run is busy with, at the level INFO of the logger "dynveil.stages"."""

import logging

STAGES = logging.getLogger("dynveil.stages")
STEPPING = "Steps"

announce = STAGES.info
