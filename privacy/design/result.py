"""A finished design: its measures, and its file format."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..audit import Audit, audit
from ..audit.targets import Targets, TargetSpec, resolve
from ..checks import Array
from ..errors import InputError, listing
from ..evaluate.conclusion import Conclusion
from ..files import read_versioned, write_json
from ..model.network import KINDS, Network
from ..model.wiring import Wiring, unactuated_rows, wiring
from ..showing import notebook_view
from ..structure.linalg import norm2, spectral_radius
from ..structure.local import times
from . import show
from .remarks import remarks

FORMAT_VERSION = 1


@dataclass(frozen=True, eq=False, repr=False)
class Design:
    """A perturbation `K` for `network`, with the audit of exactly that `K`."""

    network: Network
    method: str
    K: Array
    z: float
    audit: Audit
    rho: int | None
    c: float | None
    notes: tuple[str, ...]
    targets: Targets

    @classmethod
    def of(cls, net: Network, K: ArrayLike, targets: TargetSpec = None, controls: str | None = None) -> Design:
        """Exactly this `K` with its audit, whatever that says. The method is "given"."""
        if not isinstance(net, Network):
            raise InputError(f"net must be a Network, not {type(net).__name__}")
        gain, wanted = net.gain(K), resolve(net, targets)
        if stuck := unactuated_rows(net, gain):
            raise InputError(f"K perturbs {listing(stuck)}, which this model does not actuate")
        found = audit(net, wanted, gain, controls=controls)
        return cls(net, "given", gain, found.z, found, None, None, remarks(net, wanted, gain), wanted)

    @cached_property
    def distortion(self) -> float:
        """The paper's cost, `norm2([H, Pi] K)`."""
        return norm2(
            times(self.network.H, self.K[: self.network.p]) + self.network.aggregated(self.K[self.network.p :])
        )

    @cached_property
    def actuation(self) -> float:
        """`norm2` of the input rows of `K`."""
        return norm2(self.K[: self.network.p])

    @cached_property
    def spectral_radius(self) -> float:
        """Of the perturbed network, before any controller."""
        net = self.network
        return spectral_radius(net.A + times(net.B, self.K[: net.p, : net.n]))

    @property
    def stable(self) -> bool:
        return self.spectral_radius < 1

    @property
    def controllable(self) -> bool:
        return self.audit.controllable

    @property
    def nonzeros(self) -> int:
        return int(np.count_nonzero(self.K))

    @cached_property
    def _wiring(self) -> Wiring:
        return wiring(self.network, self.K)

    @property
    def links(self) -> int:
        """How many ordered pairs of agents `K` makes talk."""
        return len(self._wiring.links)

    @property
    def sensors(self) -> int:
        """How many states and private inputs `K` reads."""
        return len(self._wiring.sensors)

    @property
    def conclusion(self) -> Conclusion:
        return self.audit.conclusion

    def cost(self) -> str:
        """The measures in one sentence."""
        parts = {"nonzero": self.nonzeros, "link": self.links, "sensor": self.sensors}
        counts = ", ".join(f"{count:,} {what}{'s' * (count != 1)}" for what, count in parts.items())
        distortion = self.distortion if self.distortion > 1e-11 else 0.0
        unstable = f" It is unstable without a controller (radius {self.spectral_radius:.3g})." * (not self.stable)
        return f"Design {self.method}: distortion {distortion:.3g}, actuation {self.actuation:.3g}, {counts}.{unstable}"

    def to_frame(self) -> Any:
        """A pandas DataFrame with a row for each nonzero entry of `K`: what it changes, what it reads, and its gain."""
        return show.frame(self.network, self.K)

    def plot(self, ax: Any = None) -> Any:
        """Draw the nonzero rows and columns of `K` on Matplotlib axes, and return them."""
        return show.plot(self.network, self.K, f"K of {self.method}: {self.conclusion.outcome}", ax)

    def to_dict(self) -> dict[str, Any]:
        """The settings and measures, as plain values."""
        keys = ("method", "z", "rho", "c", "distortion", "actuation", "spectral_radius", "stable")
        return {key: getattr(self, key) for key in (*keys, "nonzeros", "links", "sensors", "notes")}

    def save(self, path: str | Path) -> None:
        rows, cols = np.nonzero(self.K)
        stored = {
            "format": "dynveil-design",
            "format_version": FORMAT_VERSION,
            **self.to_dict(),
            "view": self.audit.view,
            "targets": self.targets.spelled_out(self.network),
            "K": {"shape": self.K.shape, "rows": rows, "columns": cols, "values": self.K[rows, cols]},
            "model": _fingerprint(self.network),
        }
        write_json(Path(path), stored, indent=None)

    def __repr__(self) -> str:
        return f"Design({self.method}, {self.nonzeros} nonzeros, {self.audit!r})"

    def _repr_html_(self) -> str:
        return notebook_view([self.conclusion, *self.audit.sentences(), self.cost(), *self.notes], self.to_frame())


def load_design(path: str | Path, net: Network) -> Design:
    """Read a design made for `net`. The verdicts are not stored: it is audited afresh."""
    stored = read_versioned(path, "design", FORMAT_VERSION)
    try:
        if difference := _difference(stored["model"], _fingerprint(net)):
            raise InputError(f"was made for another model: {difference}")
        K = np.zeros((net.p + len(net.outputs), net.n + net.p))
        K[stored["K"]["rows"], stored["K"]["columns"]] = stored["K"]["values"]
        K = net.gain(K)
        if stuck := unactuated_rows(net, K):
            raise InputError(f"perturbs {listing(stuck)}, which this model does not actuate")
        targets = resolve(net, stored["targets"])
        found = audit(net, targets, K, controls=stored["view"], z=stored["z"])
        settings = (stored["rho"], stored["c"], tuple(stored["notes"]))
        return Design(net, stored["method"], K, found.z, found, *settings, targets)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (KeyError, IndexError, TypeError, ValueError) as error:
        raise InputError(f"{path}: the design file is damaged ({error!r})") from None


def _fingerprint(net: Network) -> dict[str, Any]:
    """Weighted row and column sums. Unlike a hash, they survive another machine's rounding."""
    sums = {}
    for name in ("A", "B", "C", "D", "Pi"):
        M = getattr(net, name)
        left, right = (2 + np.cos(np.arange(size) ** 2.0) for size in M.shape)
        sums[name] = [np.concatenate([part @ right, left @ part]).tolist() for part in (M, np.abs(M))]
    return {"dt": net.dt, "sums": sums} | {kind: list(getattr(net, kind)) for kind in KINDS}


def _difference(stored: dict[str, Any], present: dict[str, Any]) -> str | None:
    for kind in KINDS:
        if stored[kind] != present[kind]:
            return f"its {kind} are {listing(stored[kind])}, and this model's are {listing(present[kind])}"
    if not np.isclose(stored["dt"], present["dt"], rtol=1e-9, atol=0):
        return f"its step is {stored['dt']:g}, and this model's is {present['dt']:g}"
    for name, (sums, sizes) in present["sums"].items():
        theirs, slack = stored["sums"][name][0], 1e-11 * np.array(sizes) + 1e-15 * max(sizes, default=0)
        if len(theirs) != len(sums) or (np.abs(np.subtract(theirs, sums)) > slack).any():
            return f"the matrix {name} differs"
    return None
