"""What `effects` and `margins` return."""

import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .. import _args, _r_names
from ..inference import differences
from ..inference.averages import Averages
from ..plots import estimates as plots
from ..posterior import monte_carlo
from ..tables.labels import for_html
from ..tables.paper_table import PaperTable

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@_r_names.on_methods
class Estimates:
    """Effects or adjusted means with their intervals, from `effects` or `margins`.

    Attributes
    ----------
    frame : DataFrame
        A row for each estimate. The labels come first: `term` and `contrast` for effects, each name
        in `by` and `at`, and `time`, `level` or `cause` where those apply. Then come `estimate` and
        the credible interval `lower` and `upper`. The estimate is the posterior mean, which for a
        ratio is taken on the log scale. After imputation, `fmi` is the share of its variance that
        is due to the gaps.
    """

    _STATISTICS = ("estimate", "lower", "upper")

    def __init__(self, averages: Averages, alpha: float) -> None:
        self._averages, self._alpha = averages, alpha
        self._numbers = self._summarised()
        columns: dict[str, Any] = {}
        self._labels: dict[str, tuple[int, str]] = {}  # by column: its axis, and its name there
        for number, (axis, places) in enumerate(zip(averages.axes, averages.places, strict=True)):
            for own, values in axis.columns.items():
                name = _args.unused(own, [*columns, *self._STATISTICS])
                columns[name] = values.iloc[places].reset_index(drop=True)
                self._labels[name] = number, own
        self.frame = pd.DataFrame(
            columns | dict(zip(self._STATISTICS, self._numbers.T, strict=True))
        )
        if averages.n_imputations > 1:
            self.frame[_args.unused("fmi", self.frame)] = averages.gap_shares

    def _summarised(self) -> np.ndarray:
        """As (estimate, the estimate and the ends of its interval)."""
        return self._averages.numbers(self._alpha)[[0, 2, 3]].T

    @property
    def draws(self) -> np.ndarray:
        """The posterior draws, as (chain, draw, row of the frame)."""
        return self._averages.draws

    @property
    def precision(self) -> np.ndarray:
        """The Monte Carlo error of each estimate, in its posterior s.d."""
        return self._averages.errors

    @property
    def caption(self) -> str:
        """What was compared, and over whom it was averaged."""
        return str(self._averages.whole_caption)

    def contrast(self, column: str) -> "Estimates":
        """Each value of a label column of `frame` against its first, with the other labels alike.

        Ratios are divided, and the rest subtracted. So a contrast of effects is an interaction,
        and two contrasts of margins give a difference in differences.
        """
        return Estimates(self._contrasted(column), self._alpha)

    def test(self, column: str) -> differences.Test:
        """Are the estimates the same for all values of a label column? See its `p_value`.

        It is one test of all the rows of `contrast`.
        """
        return differences.test(self._contrasted(column), str(column))

    def _contrasted(self, column: str) -> Averages:
        if (name := str(column)) not in self._labels or name == "extrapolated":
            known = f"Its labels are {_args.listing(self._labels)}." if self._labels else ""
            raise ValueError(
                f"{name!r} is no label of this table. Name it in by= or at= first. {known}".strip()
            )
        return differences.contrasted(self._averages, *self._labels[name])

    def table(self, digits: int = 2) -> PaperTable:
        """A frame of text for a paper, such as ``Smoker, yes vs no | 1.84 (1.12, 2.95)``.

        Its `to_markdown`, `to_latex`, `to_html` and `to_csv` leave out the index, and keep the
        names of columns and levels as text. `digits` is the number of decimals.
        """
        digits = _args.integer("digits", digits, 0, 20)
        if (needed := self._digits()) > digits + 1 and not (
            np.abs(self._numbers.round(digits)) > 0
        ).any():
            _args.warn(f"Every estimate rounds to zero. Pass digits={needed}.")
        return self._table(digits)

    def plot(self, ax: Any = None) -> "Figure":
        """A forest plot, on a log axis for ratios; or curves, along time or a numeric variable."""
        averages = self._averages
        label = f"{averages.heading} ({self._level} interval)"
        return plots.draw(ax, self._numbers, averages.axes, label, averages.null)

    @property
    def _level(self) -> str:
        return f"{100 * (1 - self._alpha):g}%"

    @property
    def _footnote(self) -> str:
        return f"{self.caption} {monte_carlo.statement(self.precision)}"

    def _table(self, digits: int) -> PaperTable:
        def text(value: float) -> str:
            is_short = abs(value) < 10.0 ** min(15, 17 - digits)
            return f"{value:z.{digits}f}" if is_short else f"{value:.{min(digits, 6)}e}"

        averages = self._averages
        columns: dict[str, Any] = {} if averages.axes else {"Rows": ["All"]}
        for axis, places in zip(averages.axes, averages.places, strict=True):
            for title, words in axis.words.items():
                columns[_args.unused(title, columns)] = [words[k] for k in places]
        name = _args.unused(f"{averages.heading} ({self._level} CrI)", columns)
        columns[name] = [
            "-" if np.isnan(row).all() else "{} ({}, {})".format(*map(text, row))
            for row in self._numbers
        ]
        return PaperTable(columns, dtype=object)

    def _digits(self) -> int:
        """Enough decimals to show two digits of a typical interval's width."""
        widths = np.ptp(self._numbers[:, 1:], axis=1)
        width = np.median(widths[widths > 0]) if (widths > 0).any() else 1
        return int(np.clip(1 - np.floor(np.log10(width)), 0, 20))

    def __repr__(self) -> str:
        return f"{self._table(max(2, self._digits()))!r}\n{textwrap.fill(self._footnote, 78)}"

    def _repr_html_(self) -> str:
        table = self._table(max(2, self._digits()))
        return f"{table._repr_html_()}\n<p>{for_html(self._footnote)}</p>"
