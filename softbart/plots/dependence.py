"""Figures of partial dependence."""

import itertools
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from ..averaging.variables import Variable
from ..columns.sample import thinned
from ..columns.values import as_numbers, kind_of, label
from ..design.encoders import FIRST_DAY, LAST_DAY
from ..inference.dependence import Dependence
from ..tables.labels import for_figure, for_legend, for_ticks, shorten_all
from .figures import BLUE, GREY, MAX_POINTS, axes, figure, panels, slanted

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure

MAX_TICKS = {"x": 40, "y": 20}
MAX_CURVES = 8


class Labels(NamedTuple):
    quantity: str
    curves: Sequence[str]
    legend: str
    alpha: float


def draw(ax: Any, dependence: Dependence, numbers: np.ndarray, alpha: float) -> "Figure":
    """`numbers` has the mean and its interval for each of the averages."""
    means, grids, by, groups, levels, ice = dependence
    sizes = [len(grid) for grid in grids.values()]
    values = np.moveaxis(numbers.T.reshape(3, len(groups), *sizes, -1), -1, 2)
    names = [
        ", ".join(label(part) for part in parts if part is not None)
        for parts in itertools.product(groups, [*levels] if levels else [None])
    ]
    legend = ", ".join(filter(None, [by, "outcome" if levels else ""]))
    labels = Labels(means.heading, shorten_all(names, 24), legend, alpha)
    return figure(_panels(ax, grids, values.reshape(3, len(names), *sizes), ice, labels))


def side_by_side(ax: Any, curves: Sequence[Dependence], alpha: float) -> "Figure":
    """On a common y axis."""
    width = min(len(curves), 2 if len(curves) == 4 else 3)
    shape = (-(-len(curves) // width), width)
    all_axes = panels(ax, len(curves), shape, (0.8 + 3 * width, 0.3 + 2.9 * shape[0]))
    for one, curve in zip(all_axes, curves, strict=False):
        draw(one, curve, curve.averages.numbers(alpha)[[0, 2, 3]].T, alpha)
        one.set_title("", loc="left")
    ends = [end for one in all_axes for end in one.get_ylim()]
    for k, one in enumerate(all_axes):
        one.set_ylim(min(ends), max(ends))
        if k and (legend := one.get_legend()):
            legend.remove()
        if k % width and ax is None:
            one.set_ylabel("")
            one.tick_params(labelleft=False)
    return figure(all_axes[0])


def _panels(
    ax: Any,
    grids: Mapping[Variable, pd.Series],
    values: np.ndarray,
    ice: pd.DataFrame | None,
    labels: Labels,
) -> "Axes":
    """`values` is (mean and the two ends, curve, each variable's grid)."""
    variables = list(grids)
    if len(variables) == 1:
        ax = axes(ax)
        _curves(
            ax,
            variables[0],
            grids[variables[0]],
            values,
            labels,
            ice if len(labels.curves) == 1 else None,
        )
        return ax
    if variables[0].is_discrete and not variables[1].is_discrete:
        variables, values = variables[::-1], values.swapaxes(2, 3)
    (first, second), n = variables, len(labels.curves)
    shape = (-(-n // 3), min(n, 3))
    all_axes = panels(ax, n, shape, (1.5 + 4.5 * shape[1], 4 * shape[0]))
    for one, own, name in zip(all_axes, values.swapaxes(0, 1), labels.curves, strict=False):
        if second.is_discrete and len(grids[second]) <= MAX_CURVES:
            by_level = labels._replace(curves=[label(v) for v in grids[second]], legend=second.name)
            _curves(one, first, grids[first], own.swapaxes(1, 2), by_level)
        else:
            _surface(one, {first: grids[first], second: grids[second]}, own[0], labels.quantity)
        if name:
            one.set_title(for_figure(name), loc="left", fontsize="medium")
    return all_axes[0]


def _curves(
    ax: "Axes",
    variable: Variable,
    grid: pd.Series,
    values: np.ndarray,
    labels: Labels,
    ice: pd.DataFrame | None = None,
) -> None:
    x, order = _place(ax.xaxis, variable, grid)
    as_points = variable.is_discrete and len(grid) <= max(len(variable.levels), 2)
    n = len(labels.curves)
    if ice is not None:
        ax.plot(x, ice.to_numpy().T[order], color=GREY, linewidth=0.5, alpha=0.4, zorder=1)
    for k, (own, name) in enumerate(
        zip(values[:, :, order].swapaxes(0, 1), labels.curves, strict=True)
    ):
        (mean, lower, upper), colour, at = own, BLUE if n == 1 else f"C{k}", x
        if as_points:
            if len(x) > 1 and x.dtype.kind in "iuf":
                at = x + 0.4 * np.diff(x).min() * ((k + 0.5) / n - 0.5)
            ax.vlines(at, lower, upper, color=colour, linewidth=2, alpha=0.6)
        else:
            ax.fill_between(x, lower, upper, color=colour, alpha=0.2, linewidth=0)
        ax.plot(at, mean, "o" if as_points else "-", color=colour, label=for_legend(name))
    if n > 1:
        ax.legend(title=for_figure(labels.legend, 24), edgecolor="none", ncols=-(-n // 10))
    band = f"{100 * (1 - labels.alpha):g}% credible interval" + "s" * (n > 1)
    ax.set_title(f"Partial dependence, with {band}", loc="left", fontsize="medium")
    ax.set_ylabel(for_figure(labels.quantity))
    if not as_points:
        _rug(ax, variable, x)


def _surface(
    ax: "Axes", grids: Mapping[Variable, pd.Series], heights: np.ndarray, quantity: str
) -> None:
    first, second = grids
    (x, across) = _place(ax.xaxis, first, grids[first])
    (y, up) = _place(ax.yaxis, second, grids[second])
    heights = heights[np.ix_(across, up)].T
    surface: Any
    if first.is_factor or second.is_factor or min(heights.shape) < 2:
        surface = ax.pcolormesh(x, y, heights, shading="nearest")
    else:
        surface = ax.contourf(x, y, heights, 14)
    figure(ax).colorbar(surface, ax=ax, label=for_figure(quantity))
    ax.set_title("Partial dependence", loc="left", fontsize="medium")
    if not first.is_factor:
        _rug(ax, first, x)


def _rug(ax: "Axes", variable: Variable, x: np.ndarray) -> None:
    present = variable.series.dropna()
    rug = _plottable(present.iloc[thinned(len(present), MAX_POINTS)])
    rug = rug[(rug >= x[0]) & (rug <= x[-1])]
    ax.plot(
        rug, np.zeros(len(rug)), "|", color="black", alpha=0.35, markersize=12,
        transform=ax.get_xaxis_transform(),
    )  # fmt: skip


def _plottable(values: pd.Series) -> np.ndarray:
    kind = kind_of(values)
    if kind == "duration":
        return (values / pd.Timedelta(days=1)).to_numpy()
    return (values.dt.tz_localize(None) if kind == "zoned date" else values).to_numpy()


def _place(axis: "Axis", variable: Variable, grid: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """Label an axis for a variable. Gives positions along it, and which grid points are there."""
    kind = kind_of(grid)
    name = for_figure(variable.name, 60) + " (days)" * (kind == "duration")
    axis.set_label_text(name)
    if not variable.is_factor:
        order = np.argsort(numbers := as_numbers(grid, variable.name))
        if kind in ("date", "zoned date"):
            from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

            axis.axis_date()
            axis.set_major_locator(locator := AutoDateLocator())
            axis.set_major_formatter(ConciseDateFormatter(locator))
            # A date such as 9999-12-31 means "open". It would squeeze all others into a line.
            drawn = order[(numbers[order] > FIRST_DAY) & (numbers[order] < LAST_DAY)]
            if len(drawn) < len(order):
                axis.set_label_text(f"{name} (open-ended dates not shown)")
            order = drawn
            if not len(order):
                raise ValueError(
                    f"All dates in the grid of {variable.name!r} are too far off to draw."
                )
        elif variable.is_discrete and len(grid) <= MAX_CURVES and kind == "number":
            axis.set_ticks(numbers[np.isfinite(numbers)])
        return _plottable(grid.iloc[order]), order
    places = np.arange(len(grid))
    direction = axis.axis_name  # type: ignore[attr-defined]
    step = -(-len(grid) // MAX_TICKS[direction])
    names = for_ticks([label(level) for level in grid[::step]], 20)
    axis.set_ticks(places[::step], names, **slanted(names) if direction == "x" else {})
    axis.axes.set(**{f"{direction}lim": (-0.5, len(grid) - 0.5)})
    return places, places
