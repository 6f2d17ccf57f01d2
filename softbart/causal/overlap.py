"""How well the treated and the controls overlap."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..results.checks.evidence import Finding
from ..results.labels import for_figure
from ..results.plots import figures

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot(scores: np.ndarray, treated: np.ndarray, treatment: str, ax: Any) -> "Figure":
    ax = figures.axes(ax)
    edges = np.linspace(0, 1, 41)
    for rows, sign, name, colour in (
        (treated, 1, "treated", figures.BLUE),
        (~treated, -1, "controls", figures.GREY),
    ):
        counts = np.histogram(scores[rows], edges)[0]
        ax.stairs(
            sign * counts,
            edges,
            fill=True,
            color=colour,
            alpha=0.8,
            label=f"{name} ({rows.sum():,})",
        )
    ax.axhline(0, color="black", linewidth=0.8)
    ax.yaxis.set_major_formatter(lambda value, _: f"{abs(value):g}")
    ax.set(
        xlim=(0, 1),
        xlabel=f"Estimated propensity of {for_figure(treatment)}",
        ylabel="Rows",
    )
    ax.legend(frameon=False)
    return figures.figure(ax)


def check(scores: pd.Series) -> Finding | None:
    """Rows that have nearly no counterparts with the other treatment."""
    low, high = np.mean(scores < 0.025), np.mean(scores > 0.975)
    if low + high < 0.05:
        return None
    return Finding(
        f"The treated and the controls do not overlap: {low:.0%} of the rows have a propensity "
        f"below 0.025, and {high:.0%} above 0.975. Their effects are extrapolated. See "
        "plot_overlap().",
        "Fit again on data[res.propensity.between(0.1, 0.9)], which changes whom the effect is "
        "for.",
        bool(low + high >= 0.1),
    )
