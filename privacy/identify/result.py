"""An identified model, and how well it forecasts."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..checks import Array
from ..clock import HOUR
from ..model.network import Network


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """`errors` holds the RMS error on the testing days of "model", "persistence" and "profile".

    Each has a row for 1, 2, ... steps ahead and a column per output, in the output's unit. `orders` gives the
    relative error of each order that was tried, on the choosing days. `days` lists the "fitting", "choosing"
    and "testing" days. `rest` is the state that the mean inputs lead to, and `notes` are warnings in words.
    """

    network: Network
    errors: dict[str, Array]
    orders: dict[int, float]
    days: dict[str, list[int]]
    rest: Array
    notes: tuple[str, ...] = ()

    @property
    def order(self) -> int:
        return self.network.n

    @property
    def hours(self) -> Array:
        """How far ahead each row of the errors looks."""
        return np.asarray(np.arange(1, len(self.errors["model"]) + 1) * self.network.dt / HOUR)

    def __repr__(self) -> str:
        better = int((self.errors["model"][-1] < self.errors["persistence"][-1]).sum())
        outputs = len(self.network.outputs)
        return f"Fit(order {self.order}, beats persistence {self.hours[-1]:g} h ahead on {better} of {outputs} outputs)"

    def to_dict(self) -> dict[str, Any]:
        """All but the network, as plain values for JSON. An error that no row could measure is None."""
        errors = {
            method: dict(zip(self.network.outputs, np.where(np.isnan(rms), np.array(None), rms).T.tolist()))
            for method, rms in self.errors.items()
        }
        return {
            "order": self.order,
            "orders": {str(order): error for order, error in self.orders.items()},
            "days": self.days,
            "hours": self.hours.tolist(),
            "errors": errors,
            "rest": self.rest.tolist(),
            "notes": list(self.notes),
        }

    def to_frame(self) -> Any:
        """The errors as a pandas DataFrame: a row per output and hours ahead, and a column per method."""
        import pandas as pd

        index = pd.MultiIndex.from_product([self.network.outputs, self.hours], names=["output", "hours"])
        return pd.DataFrame({method: rms.T.ravel() for method, rms in self.errors.items()}, index)
