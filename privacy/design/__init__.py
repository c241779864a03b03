"""The solvers for `K`."""

from .methods import METHODS, design
from .result import Design, load_design

__all__ = ["METHODS", "Design", "design", "load_design"]
