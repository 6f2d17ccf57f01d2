"""Figures of a fit."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import betaincinv

from .. import _args
from ..columns.sample import in_bins
from ..tables.labels import for_figure, for_legend, for_ticks

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

BLUE, GREY = "#1f5f9f", "#8a8a8a"
MAX_POINTS = 2000


def panels(ax: Any, count: int, shape: tuple[int, int], size: tuple[float, float]) -> list["Axes"]:
    """The caller's axes, up to `count` of them, or a new figure's."""
    from matplotlib.axes import Axes

    if ax is None:
        import matplotlib.pyplot as plt

        _, made = plt.subplots(*shape, figsize=size, layout="constrained", squeeze=False)
        for spare in made.flat[count:]:
            spare.remove()
        for new in made.flat[:count]:
            new.spines[["top", "right"]].set_visible(False)
        return list(made.flat[:count])
    given = list(np.ravel(ax))
    if not given or not all(isinstance(one, Axes) for one in given):
        raise TypeError(f"ax must be a matplotlib Axes or a list of them, not {ax!r}.")
    return given[:count]


def axes(ax: Any, size: tuple[float, float] = (6, 4)) -> "Axes":
    return panels(ax, 1, (1, 1), size)[0]


def figure(ax: "Axes") -> "Figure":
    found: Any = ax.figure.figure  # the top one, if ax is in a subfigure
    found._repr_mimebundle_ = partial(_shown_once, found)
    return found


def _shown_once(figure: "Figure", **_: Any) -> dict[str, Any]:
    """Jupyter calls this as it shows a cell's value. Closed, the figure is not shown once more."""
    import matplotlib.pyplot as plt

    if "inline" in plt.get_backend():
        plt.close(figure)
    return {}


def slanted(names: Sequence[str]) -> dict[str, Any]:
    """The style of tick labels along x, which slant if they would collide."""
    if len(names) * max(map(len, names)) <= 32:
        return {}
    return {
        "rotation": 30 if len(names) <= 8 else 90,
        "ha": "right",
        "rotation_mode": "anchor",
        "size": "small",
    }


def trace(draws: Mapping[str, np.ndarray], names: Any, ax: Any) -> "Figure":
    if names is None:
        names = [name for name, values in draws.items() if np.ptp(values) > 0][:12] or draws
    names = [names] if isinstance(names, str) else names
    draws = {name: draws[_args.choice("names", name, draws)] for name in names}
    height = (len(draws) + 1) // 2
    shape = (height, min(2, len(draws)))
    all_axes = panels(ax, len(draws), shape, (4.5 * shape[1], 0.4 + 1.9 * height))
    for one, (name, values) in zip(all_axes, draws.items(), strict=False):
        for chain, series in enumerate(values):
            one.plot(series, linewidth=0.6, alpha=0.8, label=f"chain {chain}")
        one.set_title(for_figure(name), loc="left", fontsize="medium")
        if name.startswith("concentration"):
            one.set_yscale("log")
    for one in all_axes[-2:]:
        one.set_xlabel("draw")
    handles = all_axes[0].get_legend_handles_labels()
    if ax is None and 1 < len(handles[0]) <= 8:
        figure(all_axes[0]).legend(*handles, loc="outside upper right", ncols=8, frameon=False)
    return figure(all_axes[0])


def by_term(table: pd.DataFrame, most: int, ax: Any) -> tuple["Axes", pd.DataFrame, np.ndarray]:
    """Axes with a labelled line for each of a table's first rows, those rows, and their places."""
    shown = table.head(_args.integer("max_terms", most, 1))
    ax, places = axes(ax, (6, 1.1 + 0.25 * len(shown))), np.arange(len(shown))
    ax.set_yticks(places, for_ticks(list(shown.index), 32))
    ax.set_ylim(len(shown) - 0.4, -0.6)
    if len(table) > most:
        ax.set_title(f"The leading {most} of {len(table):,} terms", loc="left", fontsize="medium")
    return ax, shown, places


def intervals(table: pd.DataFrame, most: int, name: str, ax: Any) -> "Figure":
    """The `mean`, `lower` and `upper` of each row, beside a line at zero."""
    ax, shown, places = by_term(table, most, ax)
    ax.axvline(0, color="black", linewidth=0.8)
    ax.hlines(places, shown["lower"], shown["upper"], color=BLUE, alpha=0.6, linewidth=2)
    ax.plot(shown["mean"], places, "o", color=BLUE, markersize=4)
    ax.set_xlabel(for_figure(name, 70))
    return figure(ax)


def inclusion(table: pd.DataFrame, most: int, ax: Any) -> "Figure":
    ax, shown, places = by_term(table, most, ax)
    ax.barh(
        places, shown["probability"], 0.65, color=np.where(shown["probability"] > 0.5, BLUE, GREY)
    )
    ax.axvline(0.5, color="black", linestyle=":", linewidth=1)
    ax.set(xlim=(0, 1), xlabel="Posterior inclusion probability")
    return figure(ax)


def fit(
    y: np.ndarray,
    predicted: np.ndarray,
    exact: np.ndarray,
    name: str,
    is_log: bool,
    alpha: float,
    ax: Any,
) -> "Figure":
    """Observed against fitted, and the residuals if there is room for a second panel."""
    first, *rest = panels(ax, 2, (1, 2), (9, 4))
    (mean, _, *ends), name = predicted, for_figure(name)
    band = f"{100 * (1 - alpha):g}% interval of the fit"
    first.hlines(y, *ends, color=BLUE, alpha=0.25, linewidth=1, label=band)
    first.plot(*[np.linspace(y.min(), y.max(), 400)] * 2, color="black", linewidth=0.8)
    first.set_ylabel("Observed")
    for second in rest:
        second.axhline(1 if is_log else 0, color="black", linewidth=0.8)
        second.set_ylabel("Observed / fitted" if is_log else "Residual")
    for one, values in zip([first, *rest], [y, y / mean if is_log else y - mean], strict=False):
        one.plot(mean[exact], values[exact], ".", color=BLUE, markersize=4)
        if not exact.all():
            one.plot(mean[~exact], values[~exact], "^", color=GREY, markersize=3, label="censored")
        one.set_xlabel(f"Fitted {name} (in-sample)")
        if is_log and y.min() > 0:
            one.set(xscale="log", yscale="log")
            one.tick_params(which="minor", labelbottom=False, labelleft=False)
    first.legend(frameon=False, loc="upper left")
    return figure(first)


def calibration(
    y: np.ndarray,
    mean: np.ndarray,
    trials: np.ndarray,
    quantity: str,
    levels: list[str] | None,
    alpha: float,
    ax: Any,
) -> "Figure":
    """`y` is the share of events in each row. With levels, it and `mean` have a column for each."""
    ax = axes(ax, (5, 4.5))
    ax.plot([0, 1], [0, 1], color="black", linewidth=0.8)
    y, mean, trials = (
        values[trials > 0] for values in (y.reshape(len(y), -1), mean.reshape(len(y), -1), trials)
    )
    for k, name in enumerate(levels or [f"with {100 * (1 - alpha):g}% intervals"]):
        bins = in_bins(mean[:, k], trials, min(10, max(2, int(trials.sum()) // 20)))
        sums = [(trials[at] @ mean[at, k], trials[at] @ y[at, k], trials[at].sum()) for at in bins]
        expected, events, size = np.array(sums).T
        ends = (
            betaincinv(events + 0.5, size - events + 0.5, p) for p in (alpha / 2, 1 - alpha / 2)
        )
        colour = f"C{k}" if levels else BLUE
        ax.vlines(expected / size, *ends, color=colour, alpha=0.5)
        ax.plot(
            expected / size, events / size, "o-", color=colour, markersize=4, label=for_legend(name)
        )
    ax.set(xlabel=f"Fitted {for_figure(quantity)} (in-sample)", ylabel="Observed share of events")
    ax.legend(frameon=False, loc="upper left")
    return figure(ax)
