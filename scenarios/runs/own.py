"""A user's controller and plant, in the form in which a loop makes them afresh for each simulation."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ...controllers import Controller
from ...privacy import InputError, Network
from ...privacy.checks import Array
from ...sim.loop import Plant, Simulator
from ...sim.processes import checked
from ..sites.site import Site
from .systems import SystemController, SystemPlant, is_linear, is_system

ROLES = ("controller", "plant")


@dataclass(frozen=True, eq=False)
class Own:
    """Each is a python-control system, what makes one of the user's objects, or None for the scenario's."""

    controller: Any = None
    plant: Any = None

    def __post_init__(self) -> None:
        for role in ROLES:
            part = getattr(self, role)
            if not (part is None or is_system(part) or callable(part)):
                raise InputError(
                    f"{role} must be callable, such as a class or a function, or a python-control system, not {part!r}"
                )

    def __bool__(self) -> bool:
        return self.controller is not None or self.plant is not None

    @property
    def custom(self) -> list[str]:
        """The parts that no audit or DP calibration can read. A linear system as the controller is not among them."""
        unread = {"controller": not is_linear(self.controller), "plant": True}
        return [role for role in ROLES if getattr(self, role) is not None and unread[role]]

    @property
    def factories(self) -> list[str]:
        """The parts that are made by the user's own code."""
        return [role for role in self.custom if not is_system(getattr(self, role))]

    def without(self, roles: list[str]) -> Own:
        """With the scenario's parts in these `roles`."""
        return Own(*(None if role in roles else getattr(self, role) for role in ROLES))

    def live(self, site: Site) -> list[str]:
        """The parts of which there is only one, such as a rig: they say so, or the same object is given each time."""
        arguments = {"controller": (site.net,), "plant": (site.plant, site.x0.copy())}
        return [role for role in self.factories if _is_live(getattr(self, role), arguments[role])]

    def planner(self, site: Site, K: Array) -> Callable[[object], Controller]:
        """What makes the controller, for the network under `K`."""
        net = site.net.perturbed(K)

        def make(coming: object) -> Controller:
            made = SystemController(self.controller, site) if is_system(self.controller) else self.controller(net)
            return _CheckedController(made, net)

        return make

    def simulator(self, site: Site) -> Callable[[Array], Simulator]:
        """What starts the plant from a state."""

        def start(x0: Array) -> Simulator:
            if is_system(self.plant):
                return _CheckedPlant(SystemPlant(self.plant, site.net, x0), site.net)
            return _CheckedPlant(self.plant(site.plant, x0.copy()), site.net)

        return start

    def check(self, site: Site) -> None:
        """Refuse a system that cannot be wired to this site."""
        if is_system(self.controller):
            SystemController(self.controller, site)
        if is_system(self.plant):
            SystemPlant(self.plant, site.net, site.x0)


def _is_live(make: Any, arguments: tuple[Any, ...]) -> bool:
    if getattr(make, "live", False):
        return True
    if isinstance(make, type):
        return False
    first = make(*arguments)
    try:
        second = make(*arguments)
    except OSError:  # the first holds a port or a device
        _close(first)
        return True
    if first is not second:
        _close(first)
        _close(second)
    return first is second


def _close(part: Any) -> None:
    if callable(close := getattr(part, "close", None)):
        close()


class _CheckedController:
    """Hands over copies, and checks each command."""

    def __init__(self, controller: Any, net: Network) -> None:
        self._controller, self._count = controller, len(net.controls)

    def step(self, k: int, measured: Array, known: Array, setpoint: Array) -> Array:
        command = self._controller.step(k, measured.copy(), known.copy(), setpoint.copy())
        return checked("the controller's command", command, self._count, k)

    def saturated(self, excess: Array) -> None:
        if hasattr(self._controller, "saturated"):
            self._controller.saturated(excess)


class _CheckedPlant:
    """Hands over copies, checks what comes back, and asks for the state once in a tick."""

    def __init__(self, plant: Plant, net: Network) -> None:
        self._plant, self._net, self._k = plant, net, 0
        self._x: Array | None = None

    def state(self) -> Array:
        if self._x is None:
            self._x = checked("the plant's state", self._plant.state(), self._net.n, self._k)
        return self._x

    def outputs(self, u: Array) -> Array:
        return checked("the plant's outputs", self._plant.outputs(u.copy()), len(self._net.outputs), self._k)

    def advance(self, u: Array) -> None:
        self._plant.advance(u.copy())
        self._x = None
        self._k += 1

    def close(self) -> None:
        _close(self._plant)
