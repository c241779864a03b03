"""An EnergyPlus building as a plant, with its weather and its identified linear model."""

from .facility import Facility
from .identified import Identified, identified
from .link import EnergyPlusError
from .plant import EnergyPlusPlant, play

__all__ = ["EnergyPlusError", "EnergyPlusPlant", "Facility", "Identified", "identified", "play"]
