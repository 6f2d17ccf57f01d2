"""What the model predicts for a set of rows when some of their variables are changed."""

import itertools
from collections import ChainMap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from ..columns.sample import Sample
from ..design.design import Rows
from ..posterior.quantities import Quantity
from .population import Group

Values = Mapping[str, pd.Series]
Part = slice | np.ndarray


@dataclass(frozen=True)
class Scenario:
    values: Values = field(default_factory=dict)  # for each variable one, or one for each row
    factor: np.ndarray | None = None  # on each row's share of the average
    thresholds: np.ndarray | None = None  # at which a distribution function is taken

    @property
    def is_constant(self) -> bool:
        return self.factor is None and all(len(own) == 1 for own in self.values.values())

    def take(self, part: Part) -> "Scenario":
        values = {name: v if len(v) == 1 else v.iloc[part] for name, v in self.values.items()}
        return Scenario(values, None if self.factor is None else self.factor[part])

    def under(self, other: "Scenario") -> "Scenario":
        """With the other's values for the variables that it leaves alone. Its own come last."""
        rest = {name: values for name, values in other.values.items() if name not in self.values}
        return Scenario(rest | dict(self.values), self.factor)

    def shares(self, share: np.ndarray) -> np.ndarray:
        return share if self.factor is None else share * self.factor


def crossed(values: Values) -> list[Scenario]:
    """A scenario for every combination of the values, the last varying fastest."""
    each = [[own.iloc[k : k + 1] for k in range(len(own))] for own in values.values()]
    return [Scenario(dict(zip(values, one, strict=True))) for one in itertools.product(*each)]


class Block:
    """Some rows, and the model's draws for them as they might be."""

    def __init__(self, wanted: Quantity, group: Group, part: Part) -> None:
        self.quantity, self.design, self.part = wanted, wanted.posterior.design, part
        self.columns, self.rows = _Sliced(group.sample, part), group.rows.take(part)
        self._changed: tuple[str, ...] = ()
        self.using = self.design.columns_using(())  # the trees' columns that may be changed
        self._own_rows = group.rows.take(part)
        self._rest: np.ndarray | None = None

    def turn_to(self, names: tuple[str, ...]) -> None:
        """Prepare to change these variables. If they are others than before, all is put back."""
        if self._changed != names:
            self.design.recode(self.rows, self.columns, self._changed)
            self._changed, self.using, self._rest = names, self.design.columns_using(names), None

    def rows_in(self, scenario: Scenario) -> Rows:
        """They stay valid until the next call."""
        self.turn_to(tuple(scenario.values))
        if scenario.thresholds is not None:
            self.rows.thresholds = scenario.thresholds
        n = len(self.rows)
        columns = {
            name: (column if len(column) == n else column.repeat(n)).reset_index(drop=True)
            for name, column in scenario.take(self.part).values.items()
        }
        return self.design.recode(self.rows, ChainMap(columns, self.columns), columns)

    def _changing_parts(self) -> list[np.ndarray]:
        return [link.at(self.rows, self.using) for link in self.quantity.links]

    def links_in(self, scenario: Scenario) -> list[np.ndarray]:
        """Each as (draw, row). Call it before `rows_in` of the same variables."""
        self.turn_to(tuple(scenario.values))
        if self._rest is None:
            # Only trees that split on these variables can change, so the rest is computed once.
            self._rest = np.subtract(self._own_links, self._changing_parts())
        self.rows_in(scenario)
        parts = self._changing_parts()
        for part, rest in zip(parts, self._rest, strict=True):
            part += rest
        return parts

    def at(self, scenario: Scenario) -> np.ndarray:
        """The quantity's draws, as (draw, row) and any levels."""
        return self.quantity.combine(self.links_in(scenario), self.rows)

    def totals(self, scenarios: Sequence[Scenario], share: np.ndarray) -> list[np.ndarray]:
        """`at`, summed over the rows, for scenarios of the same variables."""
        names, wanted = set(scenarios[0].values), self.quantity
        shares = [scenario.shares(share)[self.part] for scenario in scenarios]
        forests = [forest for link in wanted.links for forest in link.forests]
        if (
            not (wanted.is_cellwise and len(forests) == len(wanted.links) == 1)
            or any(part.terms_read for link in wanted.links for part in link.components)
            or any(names.intersection(term.variables) for term in self.design.outside_trees)
        ):  # fmt: skip
            return [_summed(self.at(one), own) for one, own in zip(scenarios, shares, strict=True)]
        # Draws that do not split on these variables stay as they are.
        self.turn_to(tuple(scenarios[0].values))
        before, draws = forests[0].part(self.rows, self.using)
        rest, found = self._own_links[0][draws] - before, []
        for scenario, own in zip(scenarios, shares, strict=True):
            link = forests[0].part(self.rows_in(scenario), self.using)[0]
            link += rest
            found.append(_summed(self._own_values, own))
            found[-1][draws] = _summed(wanted.combine([link], self.rows), own)
        return found

    @cached_property
    def _own_links(self) -> list[np.ndarray]:
        return [link.at(self._own_rows) for link in self.quantity.links]

    @cached_property
    def _own_values(self) -> np.ndarray:
        return self.quantity.combine(self._own_links, self._own_rows)


def _summed(values: np.ndarray, share: np.ndarray) -> np.ndarray:
    return np.einsum("dr...,r->d...", values, share)


class _Sliced(dict[str, pd.Series]):
    """A sample's columns at some rows, cut out only when they are asked for."""

    def __init__(self, sample: Sample, part: Part) -> None:
        self.sample, self.part = sample, part

    def __missing__(self, name: str) -> pd.Series:
        return self.sample.columns[name].iloc[self.part].reset_index(drop=True)
