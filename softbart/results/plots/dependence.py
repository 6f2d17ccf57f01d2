"""Figures of partial dependence."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ...design.encoders import kind_of, label
from ..labels import for_figure
from ..predictions.scenarios import Variable
from .figures import BLUE, GREY, figure, thinned

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

MAX_TICKS = {"x": 40, "y": 20}
MAX_CURVES = 8


def draw(
    ax: "Axes",
    variables: Sequence[Variable],
    grids: Sequence[pd.Series],
    frame: pd.DataFrame,
    ice: pd.DataFrame | None,
    alpha: float,
    quantity: str,
) -> None:
    shape = [len(grid) for grid in grids]
    values = frame[["mean", "lower", "upper"]].to_numpy().T.reshape(3, *shape)
    if len(variables) == 2 and variables[0].is_factor and not variables[1].is_factor:
        variables, grids, values = variables[::-1], grids[::-1], values.swapaxes(1, 2)
    x = _place(ax.xaxis, variables[0], grids[0])
    order = np.argsort(x)
    x, values = x[order], values[:, order]
    band = f"{100 * (1 - alpha):g}% credible interval"
    ax.set_ylabel(for_figure(quantity))
    if len(variables) == 1:
        if ice is not None:
            ax.plot(x, ice.to_numpy().T[order], color=GREY, linewidth=0.5, alpha=0.4, zorder=1)
        _curve(ax, x, values, variables[0].is_factor, BLUE, None)
        ax.set_title(f"Partial dependence, with {band}", loc="left", fontsize="medium")
    elif variables[1].is_factor and len(grids[1]) <= MAX_CURVES:
        for k, level in enumerate(grids[1]):
            nudge = 0.5 * ((k + 0.5) / len(grids[1]) - 0.5)
            at = x + nudge if variables[0].is_factor else x
            # A legend drops labels that start with an underscore.
            name = " " + for_figure(label(level), 24)
            _curve(ax, at, values[:, :, k], variables[0].is_factor, f"C{k}", name)
        ax.legend(title=for_figure(variables[1].name, 24), frameon=False)
        ax.set_title(f"Partial dependence, with {band}s", loc="left", fontsize="medium")
    else:
        y = _place(ax.yaxis, variables[1], grids[1])
        heights = values[0][:, np.argsort(y)].T
        if variables[0].is_factor or variables[1].is_factor or min(shape) < 2:
            surface = ax.pcolormesh(x, np.sort(y), heights, shading="nearest")
            figure(ax).colorbar(surface, ax=ax, label=for_figure(quantity))
        else:
            contours = ax.contourf(x, np.sort(y), heights, 14)
            figure(ax).colorbar(contours, ax=ax, label=for_figure(quantity))
        ax.set_title("Partial dependence", loc="left", fontsize="medium")
    if not variables[0].is_factor:
        present = variables[0].series.dropna()
        rug = _plottable(present.iloc[thinned(len(present))])
        rug = rug[(rug >= x[0]) & (rug <= x[-1])]
        ax.plot(
            rug, np.zeros(len(rug)), "|", color="black", alpha=0.35, markersize=12,
            transform=ax.get_xaxis_transform(),
        )  # fmt: skip


def _curve(
    ax: "Axes", x: np.ndarray, values: np.ndarray, is_factor: bool, colour: str, name: str | None
) -> None:
    mean, lower, upper = values
    if is_factor:
        ax.vlines(x, lower, upper, color=colour, linewidth=2, alpha=0.6)
    else:
        ax.fill_between(x, lower, upper, color=colour, alpha=0.2, linewidth=0)
    ax.plot(x, mean, "o" if is_factor else "-", color=colour, label=name)


def _plottable(values: pd.Series) -> np.ndarray:
    kind = kind_of(values)
    if kind == "duration":
        return (values / pd.Timedelta(days=1)).to_numpy()
    return (values.dt.tz_localize(None) if kind == "zoned date" else values).to_numpy()


def _place(axis: "Axis", variable: Variable, grid: pd.Series) -> np.ndarray:
    """Label an axis for a variable, and give the grid's positions along it."""
    kind = kind_of(grid)
    axis.set_label_text(for_figure(variable.name, 60) + " (days)" * (kind == "duration"))
    if not variable.is_factor:
        if kind in ("date", "zoned date"):
            from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

            axis.axis_date()
            axis.set_major_locator(locator := AutoDateLocator())
            axis.set_major_formatter(ConciseDateFormatter(locator))
        return _plottable(grid)
    places = np.arange(len(grid))
    direction = axis.axis_name  # type: ignore[attr-defined]
    step = -(-len(grid) // MAX_TICKS[direction])
    names = [for_figure(label(level), 20) for level in grid[::step]]
    crowded = direction == "x" and len(names) * max(map(len, names)) > 50
    axis.set_ticks(places[::step], names, rotation=90 * crowded)
    axis.set_view_interval(-0.5, len(grid) - 0.5)
    axis.set_data_interval(-0.5, len(grid) - 0.5)
    return places
