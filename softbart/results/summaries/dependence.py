"""Partial dependence: the mean prediction over the rows, as one or two variables are set."""

import numbers
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ... import _checks
from ...design.design import Rows
from ...design.encoders import label
from ...design.sample import Sample
from ..plots import figures
from ..predictions.intervals import describe
from ..predictions.quantities import Quantity
from ..predictions.scenarios import Block, Variable, predictable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

GRID_POINTS = {1: 50, 2: 20}  # for each variable, by the number of variables
MAX_GRID = 100_000
ICE_ROWS = 100


class PartialDependence:
    """The partial dependence of a model on one or two variables.

    Attributes
    ----------
    frame : DataFrame
        A row for each grid point: the variables in their own units, `mean`, `lower`, `upper`.
        With two variables the second varies fastest.
    draws : array of shape (chain, draw, grid point)
    ice : DataFrame or None
        If asked for, the posterior mean curve of single rows, with a column per grid point.
    """

    def __init__(
        self,
        variables: list[Variable],
        grids: list[pd.Series],
        draws: np.ndarray,
        ice: pd.DataFrame | None,
        alpha: float,
        quantity: str,
    ) -> None:
        self._variables, self._grids, self._alpha, self._quantity = (
            variables,
            grids,
            alpha,
            quantity,
        )
        self.draws, self.ice = draws, ice
        mean, _, lower, upper = describe(draws.reshape(-1, draws.shape[-1]), alpha)
        summary = {"mean": mean, "lower": lower, "upper": upper}
        points = _crossed(variables, grids)
        self.frame = pd.DataFrame(
            {k + "_" * (k in summary): v for k, v in points.items()} | summary
        )

    def plot(self, ax: "Axes | None" = None) -> "Figure":
        """Draw the curve with its credible band and a rug, or the surface. Returns the figure."""
        from ..plots import dependence

        ax = figures.axes(ax)
        dependence.draw(
            ax, self._variables, self._grids, self.frame, self.ice, self._alpha, self._quantity
        )
        return figures.figure(ax)

    def __repr__(self) -> str:
        return f"Partial dependence of {self._quantity}\n{self.frame!r}"


def partial_dependence(
    asked: Quantity, sample: Sample, name: Any, grid: Any, alpha: float, ice: Any
) -> PartialDependence:
    posterior = asked.posterior
    alpha, design = _checks.level(alpha), posterior.design
    names = list(name) if isinstance(name, list | tuple) else [name]
    if isinstance(grid, str) and len(names) == 1:  # partial_dependence("a", "b")
        names, grid = [name, grid], None
    sample, rows = predictable(design, sample)
    variables = [Variable.find(design, sample, name) for name in names]
    if len(names) not in (1, 2) or len({v.name for v in variables}) < len(names):
        raise ValueError(
            f"Partial dependence takes one variable or two different ones, not {name}."
        )
    grids = [
        _grid(variable, wanted, GRID_POINTS[len(names)])
        for variable, wanted in zip(variables, _each(grid, variables), strict=True)
    ]
    if np.prod([len(values) for values in grids]) > MAX_GRID:
        raise ValueError(f"The grid is past the limit of {MAX_GRID:,} points.")
    points = _crossed(variables, grids)
    if _is_separable(asked, rows, set(points)):
        draws = _from_leaf_averages(asked, rows, points)
    else:
        draws = _from_every_row(asked, sample, rows, points)
    curves = _single_rows(asked, sample, rows, points, ice)
    return PartialDependence(
        variables, grids, draws.reshape(*posterior.shape, -1), curves, alpha, asked.name
    )


def _each(grid: Any, variables: Sequence[Variable]) -> list[Any]:
    """The grid asked for each variable."""
    if isinstance(grid, Mapping):
        unknown = set(map(str, grid)) - {variable.name for variable in variables}
        if unknown:
            raise ValueError(f"grid names {_checks.listing(unknown)}, which is not varied.")
        return [{str(k): v for k, v in grid.items()}.get(variable.name) for variable in variables]
    if len(variables) == 1 or not pd.api.types.is_list_like(grid):
        return [grid] * len(variables)
    if len(grid) != 2:
        raise ValueError("For two variables, grid must be a pair of grids or a dict of them.")
    return list(grid)


def _grid(variable: Variable, wanted: Any, default: int) -> pd.Series:
    if wanted is None or isinstance(wanted, numbers.Integral):
        size = default if wanted is None else _checks.integer("grid", wanted, 2, MAX_GRID)
        if variable.is_factor:
            return variable.levels
        knots = variable.knots
        if wanted is None and len(knots) <= size:
            return variable.from_numbers(knots)
        places = np.linspace(0, len(knots) - 1, size)  # even in rank, so dense where the data is
        return variable.from_numbers(2 * np.interp(places, np.arange(len(knots)), knots / 2))
    if not pd.api.types.is_list_like(wanted) or np.ndim(wanted) != 1 or not len(wanted):
        raise ValueError(f"grid must be a number of points or a list of values, not {wanted!r}.")
    values = variable.as_column(wanted)
    if variable.is_factor:
        unknown = set(map(label, values.dropna())) - set(map(label, variable.levels))
        if unknown:
            raise ValueError(f"{variable.name!r} has no level {_checks.listing(sorted(unknown))}.")
    return values


def _crossed(variables: Sequence[Variable], grids: Sequence[pd.Series]) -> dict[str, pd.Series]:
    places = np.indices([len(grid) for grid in grids]).reshape(len(grids), -1)
    return {
        variable.name: grid.iloc[at].reset_index(drop=True)
        for variable, grid, at in zip(variables, grids, places, strict=True)
    }


def _point(points: Mapping[str, pd.Series], k: int) -> dict[str, pd.Series]:
    return {name: values.iloc[k : k + 1] for name, values in points.items()}


def _count(points: Mapping[str, pd.Series]) -> int:
    return len(next(iter(points.values())))


def _is_separable(asked: Quantity, rows: Rows, names: set[str]) -> bool:
    """Whether each leaf's weight is (a function of the grid) times (a function of the row)."""
    design = asked.posterior.design
    terms = [design.terms[number].expression for number in design.terms_using(names)]
    return not (
        not asked.is_linear
        or rows.unseen
        or any(names.intersection(term.variables) for term in design.outside_trees)
        or any(not names.issuperset(term.variables) for term in terms)
    )


def _from_leaf_averages(asked: Quantity, rows: Rows, points: Mapping[str, pd.Series]) -> np.ndarray:
    design, count = asked.posterior.design, _count(points)
    varied = design.columns_using(points)
    grid = design.recode(rows.take(np.zeros(count, int)), points, points)
    share = np.full(len(rows), 1 / len(rows))
    return asked.combine([link.averaged(rows, share, grid, varied) for link in asked.links], grid)


def _from_every_row(
    asked: Quantity, sample: Sample, rows: Rows, points: Mapping[str, pd.Series]
) -> np.ndarray:
    def sums(part: slice) -> np.ndarray:
        block = Block(asked, sample, rows, part)
        each = (block.with_values(_point(points, k)) for k in range(_count(points)))
        return np.column_stack([(values / len(rows)).sum(axis=1) for values in each])

    return np.asarray(sum(values for _, values in asked.posterior.blocks(sums, len(rows))))


def _single_rows(
    asked: Quantity,
    sample: Sample,
    rows: Rows,
    points: Mapping[str, pd.Series],
    ice: Any,
) -> pd.DataFrame | None:
    if ice is False:
        return None
    count = min(len(rows), ICE_ROWS if ice is True else _checks.integer("ice", ice, 1))
    chosen = np.linspace(0, len(rows) - 1, count).astype(int)

    def means(part: slice) -> np.ndarray:
        block = Block(asked, sample, rows, chosen[part])
        each = (block.with_values(_point(points, k)) for k in range(_count(points)))
        return np.column_stack([values.mean(axis=0) for values in each])

    curves = np.vstack([values for _, values in asked.posterior.blocks(means, count)])
    columns = pd.MultiIndex.from_frame(pd.DataFrame(points))
    return pd.DataFrame(
        curves, sample.index[chosen], columns if len(points) > 1 else columns.get_level_values(0)
    )
