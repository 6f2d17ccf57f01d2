"""What `partial_dependence` returns."""

from typing import TYPE_CHECKING, Any

from .. import _r_names
from ..inference.dependence import Dependence
from ..plots import dependence as plots
from ..tables.labels import for_html
from .estimates import Estimates

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@_r_names.on_methods
class PartialDependence(Estimates):
    """The partial dependence of a model on one or two variables.

    Attributes
    ----------
    frame : DataFrame
        A row for each grid point: the variables in their own units, `mean`, `lower`, `upper`.
        With two variables the second varies fastest. Subgroups add their column before these, and
        a response of several classes adds `outcome` after them.
    ice : DataFrame or None
        If asked for, the posterior mean curve of single rows, with a column per grid point.
    """

    _STATISTICS = ("mean", "lower", "upper")

    def __init__(self, dependence: Dependence, alpha: float) -> None:
        super().__init__(dependence.averages, alpha)
        self._dependence, self.ice = dependence, dependence.ice

    def plot(self, ax: Any = None) -> "Figure":
        """Draw the curves with their credible bands and a rug, or the surface.

        A variable with few values is drawn as points. Returns the figure.
        """
        return plots.draw(ax, self._dependence, self._numbers, self._alpha)

    def __repr__(self) -> str:
        title, _, notes = self._averages.whole_caption
        return "\n".join([title, *notes, repr(self.frame)])

    def _repr_html_(self) -> str:
        return f"<p>{for_html(self.caption)}</p>\n{self.frame._repr_html_()}"
