"""What `survival` returns."""

from typing import TYPE_CHECKING, Any

from .. import _r_names
from ..inference.row_curves import RowCurves
from ..plots import estimates as plots
from ..tables.labels import for_html
from .estimates import Estimates

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@_r_names.on_methods
class SurvivalCurves(Estimates):
    """The probability of surviving past each time, from `survival`.

    Attributes
    ----------
    frame : DataFrame
        A row for each row of the data and each time: `row` (its index label), `time`, `mean`,
        and the credible band `lower` and `upper`. If a time lies past the follow-up, the column
        `extrapolated` marks it.
    """

    _STATISTICS = ("mean", "lower", "upper")

    def __init__(self, curves: RowCurves, alpha: float) -> None:
        super().__init__(curves, alpha)
        if curves.extrapolated.any():
            self.frame["extrapolated"] = curves.extrapolated.ravel()

    def plot(self, ax: Any = None) -> "Figure":
        """Draw each row's curve, with its band if there are at most eight."""
        along = self._averages.axes[1]
        return plots.row_curves(ax, self.frame, along.size, next(iter(along.words)))

    def __repr__(self) -> str:
        return f"Survival curves\n{self.frame!r}"

    def _repr_html_(self) -> str:
        return f"<p>{for_html(self.caption)}</p>\n{self.frame._repr_html_()}"
