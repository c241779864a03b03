"""Tells what a run is busy with, and how a log was read, at the level INFO of two loggers."""

import logging

STAGES = logging.getLogger("dynveil.stages")
READING = logging.getLogger("dynveil.reading")
STEPPING = "Steps"

announce = STAGES.info
