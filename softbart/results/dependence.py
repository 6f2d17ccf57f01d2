"""Partial dependence: the mean prediction over the rows, as one or two variables are set."""

import numbers
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .. import _checks
from ..design.design import Rows
from ..design.encoders import label
from ..design.sample import Sample
from . import plots
from .intervals import describe
from .posterior import Posterior
from .scenarios import Block, Variable, predictable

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
        from . import dependence_plots

        ax = plots.axes(ax)
        dependence_plots.draw(
            ax, self._variables, self._grids, self.frame, self.ice, self._alpha, self._quantity
        )
        return plots.figure(ax)

    def __repr__(self) -> str:
        return f"Partial dependence of {self._quantity}\n{self.frame!r}"


def partial_dependence(
    posterior: Posterior, sample: Sample, name: Any, grid: Any, alpha: float, kind: str, ice: Any
) -> PartialDependence:
    alpha, design = _checks.level(alpha), posterior.design
    _checks.choice("kind", kind, ("mean", "link"))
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
    if _is_separable(posterior, rows, set(points), kind):
        draws = _from_leaf_averages(posterior, rows, points)
    else:
        draws = _from_every_row(posterior, sample, rows, points, kind)
    curves = _single_rows(posterior, sample, rows, points, kind, ice)
    quantity = design.response.describe(kind)
    return PartialDependence(
        variables, grids, draws.reshape(*posterior.shape, -1), curves, alpha, quantity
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


def _is_separable(posterior: Posterior, rows: Rows, names: set[str], kind: str) -> bool:
    """Whether each leaf's weight is (a function of the grid) times (a function of the row)."""
    design = posterior.design
    terms = [design.terms[number].expression for number in design.terms_using(names)]
    return not (
        (design.response.is_binary and kind != "link")
        or rows.unseen
        or any(names.intersection(term.variables) for term in design.outside_trees)
        or any(not names.issuperset(term.variables) for term in terms)
    )


def _from_leaf_averages(
    posterior: Posterior, rows: Rows, points: Mapping[str, pd.Series]
) -> np.ndarray:
    design, count = posterior.design, _count(points)
    varied = design.columns_using(points)
    grid = design.recode(rows.take(np.zeros(count, int)), points, points)
    total = np.zeros((posterior.size, count)) + (posterior.beta @ rows.Z.mean(axis=1))[:, None]
    for name, root in zip(posterior.forests, (np.ones(len(rows)), *rows.z), strict=True):
        averaged = posterior.row_average(name, rows, root, varied)
        total += averaged.predict(grid.X, ignore=~varied)[:, :count]
    shift = design.response.centre + rows.offsets.sum(axis=0).mean()
    return total * design.response.scale + shift


def _from_every_row(
    posterior: Posterior, sample: Sample, rows: Rows, points: Mapping[str, pd.Series], kind: str
) -> np.ndarray:
    def sums(part: slice) -> np.ndarray:
        block = Block(posterior, sample, rows, part, kind)
        each = (block.with_values(_point(points, k)) for k in range(_count(points)))
        return np.column_stack([(values / len(rows)).sum(axis=1) for values in each])

    return np.asarray(sum(values for _, values in posterior.blocks(sums, len(rows))))


def _single_rows(
    posterior: Posterior,
    sample: Sample,
    rows: Rows,
    points: Mapping[str, pd.Series],
    kind: str,
    ice: Any,
) -> pd.DataFrame | None:
    if ice is False:
        return None
    count = min(len(rows), ICE_ROWS if ice is True else _checks.integer("ice", ice, 1))
    chosen = np.linspace(0, len(rows) - 1, count).astype(int)

    def means(part: slice) -> np.ndarray:
        block = Block(posterior, sample, rows, chosen[part], kind)
        each = (block.with_values(_point(points, k)) for k in range(_count(points)))
        return np.column_stack([values.mean(axis=0) for values in each])

    curves = np.vstack([values for _, values in posterior.blocks(means, count)])
    columns = pd.MultiIndex.from_frame(pd.DataFrame(points))
    return pd.DataFrame(
        curves, sample.index[chosen], columns if len(points) > 1 else columns.get_level_values(0)
    )
