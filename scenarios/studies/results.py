"""What a comparison and a sweep return: lists of rows that can show themselves."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from ...privacy import InputError, checks
from ...privacy.errors import listing
from ...privacy.evaluate.conclusion import Conclusion
from ...privacy.showing import axes_or_new, legend_beside, notebook_view, table_frame
from ..reports import compare, frontier, sweep
from .pooling import difference, grouped, student

Row = dict[str, Any]


class Comparison(list[Row]):
    """A row per release. `best` is the one that keeps most within the budget, or None.

    `scores` has a row for each release, attacker and target.
    """

    def __init__(self, rows: Iterable[Row] = (), max_skill: float = 0.05, scores: Iterable[Row] = ()) -> None:
        super().__init__(rows)
        self.max_skill, self.scores = max_skill, list(scores)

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
        group = checks.choice("group", group or groups[0], groups)
        return legend_beside(frontier.draw(axes_or_new(ax, (7, 4.4)), self, group, self.max_skill))

    def __repr__(self) -> str:
        best = compare.best_of(self)
        return f"Comparison({len(self)} releases, best within the budget: {compare.label(best) if best else 'none'})"

    def _repr_html_(self) -> str:
        return notebook_view([self.conclusion], table_frame(*compare.comparison_table(compare.leading(self))))


class Sweep(list[Row]):
    """A row per combination and measure. `keys` are the settings that were varied, and `cells` has a row per seed.

    `scores` has a row for each seed, attacker and target, and `budgets` holds the values of `max_skill`.
    """

    def __init__(
        self,
        rows: Iterable[Row] = (),
        keys: Iterable[str] = (),
        cells: Iterable[Row] = (),
        scores: Iterable[Row] = (),
        budgets: Iterable[float] = (),
    ) -> None:
        super().__init__(rows)
        self.keys, self.cells, self.scores = list(keys), list(cells), list(scores)
        self.budgets = sorted(set(budgets))

    @property
    def attackers(self) -> list[Row]:
        """A row per combination, attacker and target: the `mean` skill over the seeds, with its 95% interval."""
        groups = grouped(self.scores, [*self.keys, "attacker", "target"])
        return [label | student(row["skill"] for row in rows) for label, rows in groups]

    def paired(
        self,
        key: str,
        first: Any,
        second: Any,
        measure: str = "skill",
        *,
        attacker: str | None = None,
        target: str | None = None,
    ) -> list[Row]:
        """By how much `measure` is higher where the setting `key` is `second` than where it is `first`.

        The difference is taken seed by seed, so what a seed does to both drops out. There is a row for each
        combination of the other settings, with the `mean`, its 95% interval and the `seeds` that both have.
        Skill is that of the strongest attacker on the worst target, unless either is named.
        """
        values = list(dict.fromkeys(cell[checks.choice("setting", key, self.keys)] for cell in self.cells))
        for value in (first, second):
            if value not in values:
                raise InputError(f"{key} was never {value!r} in this sweep, only {listing(map(repr, values))}")
        checks.choice("measure", measure, dict.fromkeys(row["measure"] for row in self))
        found = []
        for label, rows in grouped(self._of(measure, attacker, target), [k for k in self.keys if k != key]):
            before, after = ([row for row in rows if row[key] == value] for value in (first, second))
            found.append(label | {"measure": measure} | difference(before, after, measure))
        return found

    def _of(self, measure: str, attacker: str | None, target: str | None) -> list[Row]:
        """The cells, or the scores of one attacker or target."""
        if attacker is None and target is None:
            return self.cells
        if measure != "skill":
            raise InputError(f"only skill depends on the attacker and the target, and {measure} does not")
        if not self.scores:
            raise InputError("this sweep has no scores by attacker; run it with attack=True, and force=True if stored")
        rows = self.scores
        for column, name in (("attacker", attacker), ("target", target)):
            if name is not None:
                checks.choice(column, name, dict.fromkeys(row[column] for row in rows))
                rows = [row for row in rows if row[column] == name]
        return rows

    def to_frame(self) -> Any:
        """A pandas DataFrame, indexed by the settings and the measure."""
        import pandas as pd

        return pd.DataFrame(list(self)).set_index([*self.keys, "measure"])

    def plot(self, ax: Any = None, measure: str = "skill") -> Any:
        """The mean of one measure over the seeds, with its 95% interval. A plot of skill shows the budget too."""
        checks.choice("measure", measure, dict.fromkeys(row["measure"] for row in self))
        return legend_beside(sweep.draw(axes_or_new(ax, (7, 3.6)), self.keys, self, measure, self.budgets))

    def __repr__(self) -> str:
        return f"Sweep({len(self.cells)} cells over {', '.join(self.keys) or 'seeds only'})"

    def _repr_html_(self) -> str:
        return notebook_view(
            [repr(self), *sweep.sweep_warnings(self.keys, self)], table_frame(*sweep.sweep_table(self.keys, self))
        )
