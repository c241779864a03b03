"""What a comparison and a sweep return: lists of rows that can show themselves."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from ...privacy import checks
from ...privacy.evaluate.conclusion import Conclusion
from ...privacy.showing import axes_or_new, notebook_view, table_frame
from ..reports import compare, frontier, sweep

Row = dict[str, Any]


class Comparison(list[Row]):
    """A row per release. `best` is the one that keeps most within the budget, or None."""

    def __init__(self, rows: Iterable[Row] = (), max_skill: float = 0.05) -> None:
        super().__init__(rows)
        self.max_skill = max_skill

    @property
    def best(self) -> Row | None:
        found = compare.best_of(self)
        return None if found is None else dict(found)

    @property
    def conclusion(self) -> Conclusion:
        return compare.conclusion_of(self, self.max_skill)

    def to_frame(self) -> Any:
        """A pandas DataFrame, indexed by mechanism and tuning."""
        import pandas as pd

        return pd.DataFrame(list(self)).set_index(["mechanism", "tuning"])

    def plot(self, ax: Any = None, group: str | None = None) -> Any:
        """The frontier: kept against skill, for one group of outputs. The default is the group that keeps most."""
        groups = compare.groups_of(self)
        ax = frontier.draw(axes_or_new(ax), self, checks.choice("group", group or groups[0], groups), self.max_skill)
        ax.legend(fontsize="small", ncols=2)
        return ax

    def __repr__(self) -> str:
        best = compare.best_of(self)
        return f"Comparison({len(self)} releases, best within the budget: {compare.label(best) if best else 'none'})"

    def _repr_html_(self) -> str:
        return notebook_view([self.conclusion], table_frame(*compare.comparison_table(compare.leading(self))))


class Sweep(list[Row]):
    """A row per combination and measure. `keys` are the settings that were varied, and `cells` has a row per seed."""

    def __init__(self, rows: Iterable[Row] = (), keys: Iterable[str] = (), cells: Iterable[Row] = ()) -> None:
        super().__init__(rows)
        self.keys, self.cells = list(keys), list(cells)

    def to_frame(self) -> Any:
        """A pandas DataFrame, indexed by the settings and the measure."""
        import pandas as pd

        return pd.DataFrame(list(self)).set_index([*self.keys, "measure"])

    def plot(self, ax: Any = None, measure: str = "skill") -> Any:
        """The mean of one measure over the seeds, with its 95% interval."""
        checks.choice("measure", measure, dict.fromkeys(row["measure"] for row in self))
        ax = sweep.draw(axes_or_new(ax), self.keys, self, measure)
        if len(self.keys) > 1:
            ax.legend(fontsize="small")
        return ax

    def __repr__(self) -> str:
        return f"Sweep({len(self.cells)} cells over {', '.join(self.keys) or 'seeds only'})"

    def _repr_html_(self) -> str:
        return notebook_view(
            [repr(self), *sweep.sweep_warnings(self.keys, self)], table_frame(*sweep.sweep_table(self.keys, self))
        )
