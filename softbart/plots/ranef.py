"""The figure of the random effects."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..columns.sample import thinned
from ..tables.labels import for_figure, for_ticks
from . import figures

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_LABELS = 40


def caterpillar(frame: pd.DataFrame, ax: Any) -> "Figure":
    """A panel for each effect. A factor's levels are in the order of its first effect."""
    parts = list(frame.groupby(["group", "term"], sort=False))
    width, most = min(3, len(parts)), max(len(part) for _, part in parts)
    height = -(-len(parts) // width)
    size = (0.8 + 3.4 * width, height * (1.2 + 0.16 * min(max(most, 10), MAX_LABELS)))
    all_axes = figures.panels(ax, len(parts), (height, width), size)
    orders = dict[str, np.ndarray]()
    for one, ((group, term), part) in zip(all_axes, parts, strict=False):
        order = orders.setdefault(group, np.argsort(part["mean"].to_numpy()))
        shown = part.iloc[order[thinned(len(order), 300)]]
        places = np.arange(len(shown))
        one.axvline(0, color="black", linewidth=0.8)
        one.hlines(places, shown["lower"], shown["upper"], color=figures.BLUE, alpha=0.5)
        one.plot(shown["mean"], places, ".", color=figures.BLUE)
        is_labelled = len(shown) <= MAX_LABELS
        labels = for_ticks(list(shown["level"]), 20) * is_labelled
        one.set_yticks(places[: len(labels)], labels, size="small")
        one.set(
            xlabel=for_figure(term),
            ylabel=for_figure(group) + ("" if is_labelled else f" ({len(part):,} levels)"),
        )
    return figures.figure(all_axes[0])
