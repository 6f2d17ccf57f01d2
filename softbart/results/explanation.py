"""What `explain` returns."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .. import _r_names
from ..columns.sample import thinned
from ..columns.values import label
from ..plots import figures
from ..tables.labels import for_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@_r_names.on_methods
class Explanation:
    """Shapley values of the posterior mean on the link scale, from `explain`.

    Attributes
    ----------
    values : DataFrame
        A row for each row of the data, and a column for each term.
    base : float
        The mean prediction over the background rows. With a row's values it sums to the row's
        ``predict(kind="link")``.
    """

    def __init__(
        self, values: pd.DataFrame, base: float, data: pd.DataFrame, quantity: str
    ) -> None:
        self.values, self.base, self._data, self._quantity = values, base, data, quantity

    def plot(self, ax: Any = None, *, max_terms: int = 15) -> "Figure":
        """For one row, a bar for each term. For several, a point for each row and term."""
        terms = self.values.abs().mean().sort_values(ascending=False).index
        table = self.values[terms].iloc[thinned(len(self.values), 1000)].T
        if len(self.values) == 1:
            shown = [
                f"{v:.4g}" if isinstance(v, float) else label(v) for v in self._data[terms].iloc[0]
            ]
            table.index = [f"{name} = {value}" for name, value in zip(terms, shown, strict=True)]
        ax, table, places = figures.by_term(table, max_terms, ax)
        ax.axvline(0, color="black", linewidth=0.8)
        ax.set_xlabel(f"Part in {for_figure(self._quantity)}, from a base of {self.base:.4g}")
        if len(self.values) == 1:
            values = table.iloc[:, 0]
            ax.barh(places, values, 0.65, color=np.where(values > 0, "#b2432f", figures.BLUE))
            return figures.figure(ax)
        ranks = self._numbers()[table.index].iloc[thinned(len(self.values), 1000)].rank(pct=True)
        jitter = np.random.default_rng(0).uniform(-0.3, 0.3, table.shape)
        points = ax.scatter(
            table, places[:, None] + jitter, 6, ranks.T.fillna(0.5), cmap="coolwarm", vmin=0, vmax=1
        )
        bar = figures.figure(ax).colorbar(points, ax=ax, label="The term's value", ticks=[0, 1])
        bar.ax.set_yticklabels(["low", "high"])
        return figures.figure(ax)

    def _numbers(self) -> pd.DataFrame:
        """The terms' values, with levels and dates numbered in their order."""
        columns = {
            name: c
            if c.dtype.kind in "biuf"
            else pd.Series(pd.factorize(c, sort=True)[0], c.index).mask(c.isna())
            for name, c in self._data.items()
        }
        return pd.DataFrame(columns, self._data.index).astype(float)

    def to_shap(self) -> Any:
        """The same as a ``shap.Explanation``, for that library's plots."""
        try:
            import shap
        except ImportError:
            raise ImportError("to_shap needs shap. Install it with: pip install shap") from None
        return shap.Explanation(
            self.values.to_numpy(),
            np.full(len(self.values), self.base),
            self._numbers().to_numpy(),
            display_data=self._data.to_numpy(object),
            feature_names=[for_figure(name, 200) for name in self.values],
        )

    def __repr__(self) -> str:
        return (
            f"Shapley values of {self._quantity}, from a base of {self.base:.4g}\n{self.values!r}"
        )
