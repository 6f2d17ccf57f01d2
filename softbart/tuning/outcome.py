"""What `tune` returns."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..plots import figures
from ..results.results import SoftBARTResults
from ..tables.labels import for_figure
from .stacking import Ensemble

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["TuningResults"]


class TuningResults:
    """The candidates that `tune` compared, and the chosen one refitted on all rows.

    Attributes
    ----------
    table : DataFrame
        A row for each candidate: its settings, its mean `loss` per row with the standard error
        `se`, and `diff`, its loss less the chosen candidate's, with the standard error `diff_se`
        of the paired differences. `best` marks the chosen one. One that was `dropped` early was
        compared with it on the first folds only.
    best_params : dict
        The chosen `n_trees` and fields of `Prior`.
    best : SoftBARTResults
    loss_name : str
        What the loss is.
    folds : Series or None
        The fold of each row that took part in cross-validation. With case weights, a row is
        listed for each fold that got some of its cases.
    """

    def __init__(
        self,
        table: pd.DataFrame,
        best_params: dict[str, Any],
        best: SoftBARTResults,
        loss_name: str,
        folds: pd.Series | None,
        ensemble: Ensemble | None = None,
    ) -> None:
        self.table, self.best_params, self.best = table, best_params, best
        self.loss_name, self.folds, self._ensemble = loss_name, folds, ensemble

    @property
    def _stacked(self) -> Ensemble:
        if self._ensemble is None:
            raise ValueError('An ensemble needs predictions of held-out rows. Use method="cv".')
        return self._ensemble

    @property
    def weights(self) -> pd.Series:
        """Each candidate's share in the `ensemble`, in the order of `table`."""
        return pd.Series(self._stacked.weights, self.table.index, name="weight")

    @cached_property
    def ensemble(self) -> SoftBARTResults:
        """The candidates combined, as full results. It is fitted when it is first asked for.

        Twenty chains are shared out by weights that stack the candidates' held-out predictions,
        and that are nearer to equal the fewer rows there are.
        """
        return self._stacked.fit()

    def plot(self, ax: Any = None) -> "Figure":
        """Each candidate's loss, with one standard error of its difference from the chosen one."""
        table = self.table
        each = [
            [f"{name}={value}" for name, value in row.items()]
            for row in table[list(self.best_params)].to_dict("records")
        ]
        if len(each[0]) > 4:  # too many to show, so the others say how they differ from the first
            each = [each[0], *([part for part in own if part not in each[0]] for own in each[1:])]
        names = [for_figure(", ".join(own), 70) for own in each]
        ax = figures.axes(ax, (4.5 + 0.07 * max(map(len, names)), 1.3 + 0.3 * len(table)))
        places, colours = np.arange(len(table)), np.where(table["best"], figures.BLUE, figures.GREY)
        loss, se = table["loss"], table["diff_se"]
        ax.hlines(places, loss - se, loss + se, color=colours)
        ax.scatter(loss, places, color=colours, zorder=2)
        ax.axvline(loss[table["best"]].iloc[0], color=figures.BLUE, linestyle=":", linewidth=1)
        ax.set_yticks(places, names)
        ax.set(
            ylim=(len(table) - 0.5, -0.5), xlabel=f"{self.loss_name}\n± 1 s.e. of the difference"
        )
        return figures.figure(ax)

    def __repr__(self) -> str:
        table = self.table.assign(
            **{name: np.where(self.table[name], "*", "") for name in ("best", "dropped")}
        )
        return f"{self.loss_name}\n{table.to_string(index=False, float_format='{:.4g}'.format)}"
