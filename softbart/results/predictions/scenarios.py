"""What the model predicts for a set of rows when some of their variables are changed."""

from collections import ChainMap
from collections.abc import Mapping

import numpy as np
import pandas as pd

from ...columns.sample import Sample
from ...design.design import Rows
from .population import Group
from .quantities import Quantity

Values = Mapping[str, pd.Series]  # for each variable one value, or one for each row


class Block:
    """Some rows, and the model's draws for them as they might be."""

    def __init__(self, wanted: Quantity, group: Group, part: slice | np.ndarray) -> None:
        self.quantity, self.design, self.part = wanted, wanted.posterior.design, part
        self.columns, self.rows = _Sliced(group.sample, part), group.rows.take(part)
        self._changed: tuple[str, ...] = ()
        self._links: list[np.ndarray] = []
        self._rest: np.ndarray | None = None

    def _set(self, values: Values) -> None:
        n = len(self.rows)
        columns = {
            name: (column if len(column) == n else column.repeat(n)).reset_index(drop=True)
            for name, column in values.items()
        }
        self.design.recode(self.rows, ChainMap(columns, self.columns), values)

    def _turn_to(self, values: Values) -> None:
        """Put back the variables that were changed before, if these are others."""
        if self._changed != tuple(values):
            self.design.recode(self.rows, self.columns, self._changed)
            self._changed, self._using = tuple(values), self.design.columns_using(values)
            self._rest = None

    def _changing_parts(self) -> list[np.ndarray]:
        return [link.at(self.rows, self._using) for link in self.quantity.links]

    def with_values(self, values: Values) -> np.ndarray:
        """The quantity's draws, as (draw, row) and any levels."""
        self._turn_to(values)
        if self._rest is None:
            # Only trees that split on these variables can change, so the rest is computed once.
            self._links = self._links or [link.at(self.rows) for link in self.quantity.links]
            self._rest = np.subtract(self._links, self._changing_parts())
        self._set(values)
        parts = self._changing_parts()
        for part, rest in zip(parts, self._rest, strict=True):
            part += rest
        return self.quantity.combine(parts, self.rows)

    def total(self, values: Values, share: np.ndarray) -> np.ndarray:
        return np.einsum("dr...,r->d...", self.with_values(values), share)

    def changing_total(self, values: Values, share: np.ndarray) -> np.ndarray:
        """`total`, up to a part that does not depend on the values. It is quicker."""
        if not self.quantity.is_linear:
            return self.total(values, share)
        self._turn_to(values)
        self._set(values)
        totals = [
            link.total(self.rows, share, self._using)[:, None] for link in self.quantity.links
        ]
        return self.quantity.combine(totals, self.rows)[:, 0]


class _Sliced(dict[str, pd.Series]):
    """A sample's columns at some rows, cut out only when they are asked for."""

    def __init__(self, sample: Sample, part: slice | np.ndarray) -> None:
        self.sample, self.part = sample, part

    def __missing__(self, name: str) -> pd.Series:
        return self.sample.columns[name].iloc[self.part].reset_index(drop=True)


def count(points: Values) -> int:
    return len(next(iter(points.values())))


def point(points: Values, k: int) -> dict[str, pd.Series]:
    return {name: values.iloc[k : k + 1] for name, values in points.items()}


def is_separable(wanted: Quantity, rows: Rows, names: set[str]) -> bool:
    """Whether each leaf's weight is (a function of these variables) times (one of the others)."""
    design = wanted.posterior.design
    terms = [design.terms[number].expression for number in design.terms_using(names)]
    return not (
        not wanted.is_linear
        or rows.unseen
        or any(names.intersection(term.variables) for term in design.outside_trees)
        or any(not names.issuperset(term.variables) for term in terms)
    )


def means_at(wanted: Quantity, group: Group, points: Values) -> np.ndarray:
    """The mean over the rows with the variables set to each point: (draw, point) and any levels."""
    design, rows, n_points = wanted.posterior.design, group.rows, count(points)
    if is_separable(wanted, rows, set(points)):
        varied = design.columns_using(points)
        grid = design.recode(rows.take(np.zeros(n_points, int)), points, points)
        return wanted.combine(
            [link.averaged(rows, group.share, grid, varied) for link in wanted.links], grid
        )

    def sums(part: slice) -> np.ndarray:
        block = Block(wanted, group, part)
        return np.stack(
            [block.total(point(points, k), group.share[part]) for k in range(n_points)], 1
        )

    return np.asarray(sum(values for _, values in wanted.posterior.blocks(sums, len(rows))))
