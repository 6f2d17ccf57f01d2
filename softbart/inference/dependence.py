"""Partial dependence: the mean prediction over the rows, as one or two variables are set."""

import numbers
from collections.abc import Mapping, Sequence
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .. import _args
from ..averaging.means import averages
from ..averaging.population import Group, Population
from ..averaging.scenarios import Block, crossed
from ..averaging.variables import Variable
from ..columns.sample import thinned
from ..posterior.quantities import Quantity
from .averages import Averages, Axis, Caption
from .notes import ignored_design

GRID_POINTS = {1: 50, 2: 20}  # for each variable, by the number of variables
MAX_GRID = 100_000
ICE_ROWS = 100


class Dependence(NamedTuple):
    averages: Averages  # by any subgroups, each variable's grid, and any levels
    grids: dict[Variable, pd.Series]
    by: str | None
    groups: list[Any]
    levels: list[str] | None
    ice: pd.DataFrame | None


def partial_dependence(
    wanted: Quantity, population: Population, name: Any, grid: Any, ice: Any
) -> Dependence:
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
    groups = [group.label for group in population.groups]
    named = [(population.by, groups), *points.items(), ("outcome", wanted.levels)]
    axes: dict[str, Axis] = {}
    for title, values in reversed(named):
        if title is not None and values is not None:
            title = _args.unused(title, [*axes, "mean", "lower", "upper"])
            axes = {title: Axis.of(title, values)} | axes
    notes = [*population.notes, *ignored_design(population.design)]
    means = Averages(
        draws.reshape(*wanted.posterior.shape, -1), list(axes.values()), wanted.name,
        Caption(f"Partial dependence of {wanted.name}", notes=notes),
        wanted.posterior.kinds,
    )  # fmt: skip
    return Dependence(means, grids, population.by, groups, wanted.levels, curves)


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


def _single_rows(
    wanted: Quantity, group: Group, points: Mapping[str, pd.Series], ice: Any
) -> pd.DataFrame:
    chosen = thinned(len(group.rows), ICE_ROWS if ice is True else _args.integer("ice", ice, 1))

    def means(part: slice) -> np.ndarray:
        block = Block(wanted, group, chosen[part])
        return np.array([block.at(scenario).mean(axis=0) for scenario in crossed(points)])

    curves = wanted.posterior.fill(means, len(chosen)).swapaxes(0, 1).reshape(len(chosen), -1)
    columns = reduce(partial(pd.merge, how="cross"), [v.to_frame(k) for k, v in points.items()])
    if wanted.levels:
        outcomes = pd.Series(wanted.levels, name=_args.unused("outcome", points))
        columns = columns.merge(outcomes, "cross")
    index = pd.MultiIndex.from_frame(columns)
    return pd.DataFrame(
        curves,
        group.sample.index[chosen],
        index if index.nlevels > 1 else index.get_level_values(0),
    )
