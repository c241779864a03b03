"""The closed loop: as SimPy processes, paced or not, and as a batch engine."""

from .loop import Plant
from .pacing import Pacing
from .signals import OccupancySource

__all__ = ["OccupancySource", "Pacing", "Plant"]
