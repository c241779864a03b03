"""Linear models from measured inputs and outputs."""

from .fitting import identify
from .result import Fit

__all__ = ["Fit", "identify"]
