"""What `effects` and `margins` return."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from ... import _args, _r_names
from ..labels import for_html
from ..plots import estimates as plots
from ..predictions import monte_carlo
from ..predictions.intervals import describe
from .paper_table import PaperTable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

STATISTICS = ("estimate", "lower", "upper")


class Axis(NamedTuple):
    """One way in which the estimates are laid out, such as by contrast or by subgroup."""

    columns: Mapping[str, pd.Series]  # for the frame
    words: Mapping[str, Sequence[str]]  # for the table, by heading
    is_scale: bool = False  # whether its one column is numbers, along which a curve can run

    @property
    def size(self) -> int:
        return len(next(iter(self.words.values())))


@_r_names.on_methods
class Estimates:
    """Effects or adjusted means with their intervals, from `effects` or `margins`.

    Attributes
    ----------
    frame : DataFrame
        A row for each estimate. The labels come first: `term` and `contrast` for effects, each name
        in `by` and `at`, and `time`, `level` or `cause` where those apply. Then come `estimate` and
        the credible interval `lower` and `upper`. The estimate is the posterior mean, which for a
        ratio is taken on the log scale.
    draws : array of shape (chain, draw, row of the frame)
    precision : array
        The Monte Carlo error of each estimate, in its posterior s.d.
    caption : str
        What was compared, and over whom it was averaged.
    """

    def __init__(
        self,
        draws: np.ndarray,
        axes: Sequence[Axis],
        heading: str,
        caption: Sequence[str],
        alpha: float,
        *,
        null: float | None,
        by_median: bool,
        kinds: np.ndarray,
    ) -> None:
        self.draws, self._axes, self._null = draws, axes, null
        self._heading, self._level = heading, f"{100 * (1 - alpha):g}%"
        self.caption = " ".join([*caption, *["Estimates are posterior medians."] * by_median])
        self.precision = monte_carlo.errors(np.log(draws) if null == 1 else draws, kinds)
        monte_carlo.mind(self.precision, kinds, "these estimates", True)
        flat = draws.reshape(-1, draws.shape[2])
        estimate, _, lower, upper = describe(flat, alpha)
        if by_median:
            estimate = np.median(flat, axis=0)
        elif null == 1:
            estimate = np.exp(np.log(flat).mean(axis=0))
        self._places = np.indices([axis.size for axis in axes]).reshape(len(axes), len(lower))
        columns: dict[str, Any] = {}
        for axis, places in zip(axes, self._places, strict=True):
            for name, values in axis.columns.items():
                name = _args.unused(name, [*columns, *STATISTICS])
                columns[name] = values.iloc[places].reset_index(drop=True)
        self.frame = pd.DataFrame(columns | {"estimate": estimate, "lower": lower, "upper": upper})

    def table(self, digits: int = 2) -> PaperTable:
        """A frame of text for a paper, such as ``Smoker, yes vs no | 1.84 (1.12, 2.95)``.

        Its `to_markdown`, `to_latex`, `to_html` and `to_csv` leave out the index, and keep the
        names of columns and levels as text. `digits` is the number of decimals.
        """
        digits = _args.integer("digits", digits, 0, 20)
        if (needed := self._digits()) > digits + 1 and not self._numbers.round(digits).any():
            _args.warn(f"Every estimate rounds to zero. Pass digits={needed}.")
        return self._table(digits)

    def plot(self, ax: Any = None) -> "Figure":
        """A forest plot, on a log axis for ratios; or curves, along time or a numeric variable."""
        label = f"{self._heading} ({self._level} interval)"
        return plots.draw(ax, self._numbers, self._axes, label, self._null)

    @property
    def _numbers(self) -> np.ndarray:
        return self.frame[list(STATISTICS)].to_numpy()

    @property
    def _footnote(self) -> str:
        return f"{self.caption} {monte_carlo.statement(self.precision)}"

    def _table(self, digits: int) -> PaperTable:
        def text(value: float) -> str:
            return f"{value:z.{digits}f}" if abs(value) < 1e15 else f"{value:.{digits}e}"

        columns: dict[str, Any] = {} if self._axes else {"Rows": ["All"]}
        for axis, places in zip(self._axes, self._places, strict=True):
            for title, words in axis.words.items():
                columns[_args.unused(title, columns)] = [words[k] for k in places]
        name = _args.unused(f"{self._heading} ({self._level} CrI)", columns)
        columns[name] = ["{} ({}, {})".format(*map(text, row)) for row in self._numbers]
        return PaperTable(columns, dtype=object)

    def _digits(self) -> int:
        """Enough decimals to show two digits of a typical interval's width."""
        widths = np.ptp(self._numbers[:, 1:], axis=1)
        width = np.median(widths[widths > 0]) if widths.any() else 1
        return int(np.clip(1 - np.floor(np.log10(width)), 0, 20))

    def __repr__(self) -> str:
        return f"{self._table(max(2, self._digits()))!r}\n{textwrap.fill(self._footnote, 78)}"

    def _repr_html_(self) -> str:
        table = self._table(max(2, self._digits()))
        return f"{table._repr_html_()}\n<p>{for_html(self._footnote)}</p>"
