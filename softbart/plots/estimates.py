"""Figures of effects and adjusted means: forest plots and curves."""

import itertools
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..columns.sample import thinned
from ..inference.averages import Axis
from ..tables.labels import for_figure, for_legend, for_ticks, shorten_all
from . import figures

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MAX_LINES, MAX_BANDS = 100, 8
LEAST_CURVE = 7  # points


def draw(
    ax: Any, numbers: np.ndarray, axes: Sequence[Axis], label: str, null: float | None
) -> "Figure":
    """`numbers` has the estimate and its interval for each combination along the `axes`."""
    scales = [k for k, one in enumerate(axes) if one.is_scale and one.size >= LEAST_CURVE]
    if not scales:
        return figures.figure(_forest(ax, numbers, _names(axes), label, null))
    along = axes[scales[-1]]
    shaped = numbers.reshape(*(one.size for one in axes), 3)
    curves = np.moveaxis(shaped, scales[-1], -2).reshape(-1, along.size, 3)
    (x, *marked), ax = along.columns.values(), figures.axes(ax)
    order = np.argsort(x.to_numpy())
    names = shorten_all(_names([one for one in axes if one is not along]), 50)
    for k, (name, curve) in enumerate(zip(names[:MAX_LINES], curves[:, order], strict=False)):
        colour = f"C{k}" if len(curves) > 1 else figures.BLUE
        ax.plot(x.iloc[order], curve[:, 0], color=colour, label=for_legend(name, 50))
        if len(curves) <= MAX_BANDS:
            ax.fill_between(x.iloc[order], *curve.T[1:], color=colour, alpha=0.2, linewidth=0)
    for past in marked:
        ax.axvspan(x[past].min(), x.max(), color=figures.GREY, alpha=0.15, label=" extrapolated")
    if null is not None:
        ax.axhline(null, color="black", linewidth=0.8)
    if null == 1:
        _as_ratios(ax, "y")
    if (len(axes) > 1 or marked) and len(curves) <= 2 * MAX_BANDS:
        ax.legend(frameon=False)
    ax.set(xlabel=for_figure(next(iter(along.words))), ylabel=for_figure(label, 60))
    return figures.figure(ax)


def _names(axes: Sequence[Axis]) -> list[str]:
    each = [
        [
            ", ".join(
                words[k] if "contrast" in one.columns else f"{title} = {words[k]}"
                for title, words in one.words.items()
            )
            for k in range(one.size)
        ]
        for one in axes
    ]
    return ["; ".join(parts) or "All rows" for parts in itertools.product(*each)]


def _forest(
    ax: Any, numbers: np.ndarray, names: Sequence[str], label: str, null: float | None
) -> "Axes":
    shown = for_ticks(names[:MAX_LINES], 60)
    ax = figures.axes(ax, (4.2 + 0.075 * max(map(len, shown)), 1.1 + 0.28 * len(shown)))
    places, (estimate, *ends) = np.arange(len(shown)), numbers[:MAX_LINES].T
    if null is not None:
        ax.axvline(null, color="black", linewidth=0.8)
    ax.hlines(places, *ends, color=figures.BLUE, linewidth=1.6)
    ax.plot(estimate, places, "s", color=figures.BLUE, markersize=5)
    ax.set_yticks(places, shown)
    ax.set(ylim=(len(shown) - 0.4, -0.6), xlabel=for_figure(label, 60))
    if null == 1:
        _as_ratios(ax, "x")
    if len(names) > MAX_LINES:
        ax.set_title(f"The first {MAX_LINES} of {len(names):,}", loc="left", fontsize="medium")
    return ax


def _as_ratios(ax: "Axes", which: str) -> None:
    """A log axis with plain numbers on it."""
    from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

    ax.set(**{f"{which}scale": "log"})
    axis = ax.xaxis if which == "x" else ax.yaxis
    low, high = axis.get_view_interval()
    if high / low < 5:
        axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    else:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high / low < 1000 else (1,)))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_locator(NullLocator())


def row_curves(ax: Any, frame: pd.DataFrame, n_times: int, time_name: str) -> "Figure":
    ax, n_rows = figures.axes(ax), len(frame) // n_times
    for k, number in enumerate(thinned(n_rows, 200)):
        curve = frame.iloc[number * n_times :][:n_times].sort_values("time")
        if n_rows > MAX_BANDS:
            ax.plot(curve["time"], curve["mean"], color=figures.BLUE, alpha=0.3, linewidth=0.8)
            continue
        ax.plot(curve["time"], curve["mean"], color=f"C{k}", label=for_legend(curve["row"].iloc[0]))
        ax.fill_between(
            *curve[["time", "lower", "upper"]].T.to_numpy(),
            color=f"C{k}",
            alpha=0.2,
            linewidth=0,
        )
    if 0 < n_rows <= MAX_BANDS:
        ax.legend(frameon=False)
    ax.set(xlabel=for_figure(time_name), ylabel="Probability of surviving", ylim=(0, 1.02))
    return figures.figure(ax)
