"""The closed loop: as SimPy processes, paced or not, and as a batch engine."""

from .bus import Bus
from .loop import Plant
from .pacing import Pacing
from .signals import OccupancySource

__all__ = ["Bus", "OccupancySource", "Pacing", "Plant"]
