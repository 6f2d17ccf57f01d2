"""Partial dependence: the mean prediction over the rows, as one or two variables are set."""

import itertools
import numbers
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ... import _args, _r_names
from ...columns.sample import thinned
from ...columns.values import label
from ..effects.averaging import averages
from ..effects.population import Group, Population
from ..effects.scenarios import Block, crossed
from ..effects.variables import Variable
from ..plots import figures
from ..predictions.intervals import describe
from ..predictions.quantities import Quantity

if TYPE_CHECKING:
    from matplotlib.figure import Figure

GRID_POINTS = {1: 50, 2: 20}  # for each variable, by the number of variables
MAX_GRID = 100_000
ICE_ROWS = 100


@_r_names.on_methods
class PartialDependence:
    """The partial dependence of a model on one or two variables.

    Attributes
    ----------
    frame : DataFrame
        A row for each grid point: the variables in their own units, `mean`, `lower`, `upper`.
        With two variables the second varies fastest. Subgroups add their column before these, and
        a response of several classes adds `outcome` after them.
    draws : array of shape (chain, draw, row of the frame)
    ice : DataFrame or None
        If asked for, the posterior mean curve of single rows, with a column per grid point.
    """

    def __init__(
        self,
        wanted: Quantity,
        population: Population,
        grids: dict[Variable, pd.Series],
        draws: np.ndarray,
        ice: pd.DataFrame | None,
        alpha: float,
    ) -> None:
        """`draws` is (draw, group, point), and any levels."""
        self._grids, self._alpha, self._quantity = grids, alpha, wanted.name
        self._notes = population.notes
        self._by, self._levels = population.by, wanted.levels
        self._groups = [group.label for group in population.groups]
        self.draws, self.ice = draws.reshape(*wanted.posterior.shape, -1), ice
        mean, _, lower, upper = describe(draws.reshape(len(draws), -1), alpha)
        axes = [(self._by, pd.Series(self._groups))] * bool(self._by)
        axes += [(variable.name, grid) for variable, grid in grids.items()]
        axes += [("outcome", pd.Series(self._levels))] * bool(self._levels)
        columns = {"mean": mean, "lower": lower, "upper": upper}
        for name, values in reversed(_crossed(axes)):
            columns = {_args.unused(name, columns): values} | columns
        self.frame = pd.DataFrame(columns)

    def plot(self, ax: Any = None) -> "Figure":
        """Draw the curves with their credible bands and a rug, or the surface.

        A variable with few values is drawn as points. Returns the figure.
        """
        from ..plots import dependence

        shape = [len(self._groups), *map(len, self._grids.values()), -1]
        values = np.moveaxis(
            self.frame[["mean", "lower", "upper"]].to_numpy().T.reshape(3, *shape), -1, 2
        )
        levels: list[Any] = [*self._levels] if self._levels else [None]
        names = [
            ", ".join(label(part) for part in parts if part is not None)
            for parts in itertools.product(self._groups, levels)
        ]
        curves = values.reshape(3, len(names), *shape[1:-1])
        title = ", ".join(filter(None, [self._by, "outcome" if self._levels else ""]))
        labels = dependence.Labels(self._quantity, names, title, self._alpha)
        return figures.figure(dependence.draw(ax, self._grids, curves, self.ice, labels))

    def __repr__(self) -> str:
        return "\n".join(
            [f"Partial dependence of {self._quantity}", *self._notes, repr(self.frame)]
        )


def partial_dependence(
    wanted: Quantity, population: Population, name: Any, grid: Any, alpha: float, ice: Any
) -> PartialDependence:
    alpha = _args.level(alpha)
    names = list(name) if isinstance(name, list | tuple) else [name]
    if isinstance(grid, str) and len(names) == 1:  # partial_dependence("a", "b")
        names, grid = [name, grid], None
    variables = [population.variable(name) for name in names]
    if len(names) not in (1, 2) or len({v.name for v in variables}) < len(names):
        raise ValueError(
            f"Partial dependence takes one variable or two different ones, not {name}."
        )
    grids = {
        variable: _grid(variable, own, GRID_POINTS[len(names)])
        for variable, own in zip(variables, _each(grid, variables), strict=True)
    }
    if np.prod([len(values) for values in grids.values()]) * len(population.groups) > MAX_GRID:
        raise ValueError(f"The grid is past the limit of {MAX_GRID:,} points.")
    points = {variable.name: values for variable, values in grids.items()}
    scenarios = crossed(points)
    draws = np.stack([averages(wanted, group, scenarios) for group in population.groups], axis=1)
    curves = None if ice is False else _single_rows(wanted, population.whole, points, ice)
    return PartialDependence(wanted, population, grids, draws, curves, alpha)


def _each(grid: Any, variables: Sequence[Variable]) -> list[Any]:
    """The grid asked for each variable."""
    if isinstance(grid, Mapping):
        unknown = set(map(str, grid)) - {variable.name for variable in variables}
        if unknown:
            raise ValueError(f"grid names {_args.listing(unknown)}, which is not varied.")
        return [{str(k): v for k, v in grid.items()}.get(variable.name) for variable in variables]
    if len(variables) == 1 or not pd.api.types.is_list_like(grid):
        return [grid] * len(variables)
    if len(grid) != 2:
        raise ValueError("For two variables, grid must be a pair of grids or a dict of them.")
    return list(grid)


def _grid(variable: Variable, wanted: Any, default: int) -> pd.Series:
    if wanted is not None and not isinstance(wanted, numbers.Integral):
        return variable.checked(wanted, "grid, unless it is a number of points,")
    size = default if wanted is None else _args.integer("grid", wanted, 2, MAX_GRID)
    if variable.is_factor:
        return variable.levels
    knots = variable.knots
    if wanted is None and len(knots) <= size:
        return variable.from_numbers(knots)
    places = np.linspace(0, len(knots) - 1, size)  # even in rank, so dense where the data is
    # In the gap before a far-out value, such as the date 9999-12-31, there is nothing to show.
    low, high = np.searchsorted(knots, [variable.bulk.min(), variable.bulk.max()])
    places = np.where((places < low) | (places > high), np.round(places), places)
    return variable.from_numbers(2 * np.interp(places, np.arange(len(knots)), knots / 2))


def _crossed(axes: Sequence[tuple[Any, pd.Series]]) -> list[tuple[str, pd.Series]]:
    """Every combination of the values, the last varying fastest."""
    places = np.indices([len(values) for _, values in axes]).reshape(len(axes), -1)
    return [
        (name, values.iloc[at].reset_index(drop=True))
        for (name, values), at in zip(axes, places, strict=True)
    ]


def _single_rows(
    wanted: Quantity, group: Group, points: Mapping[str, pd.Series], ice: Any
) -> pd.DataFrame:
    chosen = thinned(len(group.rows), ICE_ROWS if ice is True else _args.integer("ice", ice, 1))

    def means(part: slice) -> np.ndarray:
        block = Block(wanted, group, chosen[part])
        return np.array([block.at(scenario).mean(axis=0) for scenario in crossed(points)])

    curves = wanted.posterior.fill(means, len(chosen)).swapaxes(0, 1).reshape(len(chosen), -1)
    columns = pd.DataFrame(dict(_crossed(list(points.items()))))
    if wanted.levels:
        outcomes = pd.Series(wanted.levels, name=_args.unused("outcome", points))
        columns = columns.merge(outcomes, "cross")
    index = pd.MultiIndex.from_frame(columns)
    return pd.DataFrame(
        curves,
        group.sample.index[chosen],
        index if index.nlevels > 1 else index.get_level_values(0),
    )
