"""What `coef_table` returns."""

import numpy as np

from .. import _r_names
from ..inference.averages import Averages
from ..inference.coefficient_rows import Coefficients, exponential
from ..tables.p_values import bends, p_value
from ..tables.paper_table import PaperTable
from .estimates import Estimates


@_r_names.on_methods
class CoefficientTable(Estimates):
    """A coefficient for each term, from `coef_table`.

    Attributes
    ----------
    frame : DataFrame
        A row for each number and each level. `term` and `contrast` say which, after `level`,
        `cause` or `part` in a model with several links. Then come `estimate`, `lower`, `upper`,
        `se`, `p_value`, and `p_bend`, which tests that one coefficient is enough for the term.
        With ``exp=True``, `se` is still that of the log.
    """

    def __init__(self, rows: Coefficients, averages: Averages, alpha: float) -> None:
        self._rows = rows
        super().__init__(averages, alpha)
        self.frame = self.frame.assign(se=rows.errors, p_value=rows.p_values, p_bend=rows.p_bend)

    def _summarised(self) -> np.ndarray:
        numbers = np.vstack([self._rows.estimates, self._rows.ends(self._alpha)]).T
        return exponential(numbers) if self._averages.null else numbers

    def _table(self, digits: int) -> PaperTable:
        table, rows = super()._table(digits), self._rows
        table.columns = [name.replace(" CrI)", " CI)") for name in table.columns]
        return table.assign(p=list(map(p_value, rows.p_values)), p_bend=bends(rows))

    def _digits(self) -> int:
        """Each term has its own units, so the narrowest interval decides."""
        widths = np.ptp(self._numbers[:, 1:], axis=1)
        return int(np.clip(1 - np.floor(np.log10(widths[widths > 0].min(initial=1))), 0, 20))
