"""The solvers for `K`."""

from .methods import METHODS, design
from .problem import Problem, Solution
from .result import Design, load_design

__all__ = ["METHODS", "Design", "Problem", "Solution", "design", "load_design"]
