"""What `get_margeff` and `treatment_effect` return."""

import itertools
from typing import TYPE_CHECKING

import pandas as pd

from .. import _args, _r_names
from ..inference.averages import Averages
from ..posterior import monte_carlo
from .estimates import Estimates

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary


@_r_names.on_methods
class MarginalEffects(Estimates):
    """Average effects, from `get_margeff` or `treatment_effect`.

    Attributes
    ----------
    names : list
        ``x`` for a slope, and ``g[T.b]`` for level b of g against its first level. With subgroups,
        several values in `at`, or a response of several classes, they are tuples.
    """

    def __init__(self, averages: Averages) -> None:
        super().__init__(averages, 0.05)
        axes = {name: values for axis in averages.axes for name, values in axis.columns.items()}
        self._index = pd.Index(list(axes["effect"]))
        if len(axes) > 1:
            self._index = pd.MultiIndex.from_tuples(
                itertools.product(*axes.values()), names=list(axes)
            )
        self.names = list(self._index)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """A row for each effect, with the posterior `mean`, `sd`, `lower` and `upper`.

        An interval may end at exactly zero, because some draws leave the term out. Then the table
        also has `share_zero`, the share of such draws.
        """
        draws = self.draws.reshape(-1, len(self.names))
        table = self._averages.numbers(_args.level(alpha))
        frame = pd.DataFrame(table.T, self._index, ["mean", "sd", "lower", "upper"])
        return (
            frame.assign(share_zero=(draws == 0).mean(axis=0)) if (table[2:] == 0).any() else frame
        )

    def summary(self, alpha: float = 0.05) -> "Summary":
        """The same table, as a statsmodels ``Summary``."""
        from ..tables.report import Report, estimates

        frame = self.summary_frame(alpha)
        notes = ["P(zero) is the share of draws that leave the term out."] * ("share_zero" in frame)
        title, _, own = self._averages.whole_caption
        notes += [*own, monte_carlo.statement(self.precision)]
        return Report(title, [estimates(frame, alpha, self._averages.heading)], notes)

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return str(self.summary().as_html())
