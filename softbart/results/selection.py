"""What `select` returns."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .. import _args, _r_names
from ..plots import figures

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@_r_names.on_methods
class Selection:
    """The terms that `select` found.

    Attributes
    ----------
    selected : list of str
        In the formula's order.
    table : DataFrame
        A row for each term of the trees, the most significant first. `p_value` is adjusted for
        the number of terms by Holm's method, and `p_unadjusted` is not.
    alpha : float
    """

    def __init__(self, p_values: pd.Series, alpha: float) -> None:
        from statsmodels.stats.multitest import multipletests

        ordered = p_values.sort_values(kind="stable")
        adjusted = pd.Series(multipletests(ordered, method="holm")[1], ordered.index)
        columns = {"p_value": adjusted, "p_unadjusted": ordered, "selected": adjusted <= alpha}
        self.table, self.alpha = pd.DataFrame(columns).rename_axis("term"), alpha
        self.selected = [name for name in p_values.index if adjusted[name] <= alpha]

    def plot(self, ax: Any = None, *, max_terms: int = 20) -> "Figure":
        """The evidence for the leading terms, with the line that selects them."""
        ax, shown, places = figures.by_term(self.table, max_terms, ax)
        ax.hlines(
            places, 1, values := shown["p_value"].clip(lower=1e-12), color=figures.GREY, linewidth=1
        )
        ax.scatter(
            values, places, color=np.where(shown["selected"], figures.BLUE, figures.GREY), zorder=2
        )
        ax.axvline(self.alpha, color="black", linestyle=":", linewidth=1)
        ax.set(xscale="log", xlim=(2, min(values.min(), self.alpha) / 5))
        ax.set_xlabel("Adjusted p-value" + " (cut off at 1e-12)" * bool(values.min() == 1e-12))
        return figures.figure(ax)

    def __repr__(self) -> str:
        found = _args.listing(self.selected, 20) or "none"
        return f"Selected at alpha = {self.alpha:g}: {found}\n{self.table.head(20)!r}"
