"""What a filter remembers between steps, as named arrays that can be stored and put back."""

from __future__ import annotations

from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from ..checks import Array

Arrays = dict[str, Array]


def under(name: str, arrays: Mapping[str, Array]) -> Arrays:
    """The arrays of a part, with its name before each of theirs."""
    return {f"{name}.{key}": value for key, value in arrays.items()}


def part_of(name: str, arrays: Mapping[str, Array]) -> Arrays:
    """The reverse of `under`."""
    return {key.removeprefix(f"{name}."): value for key, value in arrays.items() if key.startswith(f"{name}.")}


class Remembering:
    """`MEMORY` maps each stored name to its attribute, so that renaming an attribute cannot change the format.

    An attribute is an array, a number, another such object, or None before the first step.
    """

    MEMORY: ClassVar[Mapping[str, str]] = {}

    def state(self) -> Arrays:
        """A copy of all that later steps depend on."""
        found: Arrays = {}
        for name, attribute in self.MEMORY.items():
            value = getattr(self, attribute)
            if isinstance(value, Remembering):
                found |= under(name, value.state())
            elif value is not None:
                found[name] = np.array(value)
        return found

    def restore(self, state: Mapping[str, Array]) -> None:
        """Go on from a `state`. The object must be fresh. A state that does not fit is a KeyError or ValueError."""
        for name, attribute in self.MEMORY.items():
            fresh = getattr(self, attribute)
            if isinstance(fresh, Remembering):
                fresh.restore(part_of(name, state))
            elif fresh is not None or name in state:
                value = np.array(state[name])
                if fresh is not None and np.size(fresh) and value.shape != np.shape(fresh):
                    raise ValueError(f"{name} has the shape {value.shape}, and not {np.shape(fresh)}")
                setattr(self, attribute, value if value.ndim else value.item())
