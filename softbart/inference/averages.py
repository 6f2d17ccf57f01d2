"""The one type that carries every average: labelled draws, and the parts of their caption."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..columns.values import label
from ..design.scaling import mean_and_sd
from ..posterior import monte_carlo
from ..posterior.intervals import describe


class Axis(NamedTuple):
    """One way in which the estimates are laid out, such as by contrast or by subgroup."""

    columns: Mapping[str, pd.Series]  # for the frame
    words: Mapping[str, Sequence[str]]  # for the table, by heading
    is_scale: bool = False  # whether its one column is numbers, along which a curve can run

    @classmethod
    def of(cls, name: str, values: Any, is_scale: bool = False) -> "Axis":
        return cls({name: pd.Series(values)}, {name: [label(value) for value in values]}, is_scale)

    @property
    def size(self) -> int:
        return len(next(iter(self.words.values())))


class Caption(NamedTuple):
    subject: str  # such as "Difference in y"
    clauses: Sequence[str] = ()  # that carry its sentence on, such as over whom it is averaged
    notes: Sequence[str] = ()  # whole sentences

    def __str__(self) -> str:
        return " ".join([", ".join([self.subject, *self.clauses]) + ".", *self.notes])


@dataclass(frozen=True)
class Averages:
    values: np.ndarray  # (chain, draw, every combination along the axes, the last varying fastest)
    axes: Sequence[Axis]
    heading: str
    caption: Caption
    kinds: np.ndarray  # of the chains
    null: float | None = None  # of a comparison, its value where there is no effect
    by_median: bool = False  # whether the draws may have no mean
    estimates: np.ndarray | None = None  # if they are not taken from the draws
    free: float = np.inf  # the fewest degrees of freedom of any of them
    n_imputations: int = 1  # which the chains take in turn

    @property
    def draws(self) -> np.ndarray:
        return self.values

    @cached_property
    def errors(self) -> np.ndarray:
        """The Monte Carlo error of each estimate, in its posterior s.d."""
        return monte_carlo.errors(np.log(self.draws) if self.null == 1 else self.draws, self.kinds)

    def mind_errors(self, what: str) -> None:
        monte_carlo.mind(self.errors, self.kinds, what, True, self.n_imputations)

    @cached_property
    def gap_shares(self) -> np.ndarray:
        """Of each estimate's variance, the part that lies between the imputations."""
        draws = np.log(self.draws) if self.null == 1 else self.draws
        each = by_imputation(draws, self.n_imputations)
        between = mean_and_sd(each.mean(axis=1), 0)[1]
        total = mean_and_sd(each.reshape(-1, each.shape[2]), 0)[1]
        return (between / np.where(total == 0, np.inf, total)) ** 2

    @property
    def whole_caption(self) -> Caption:
        if self.n_imputations == 1 or np.isnan(self.gap_shares).all():
            return self.caption
        ends = dict.fromkeys(f"{end(self.gap_shares):.0%}" for end in (np.nanmin, np.nanmax))
        note = (
            f"Pooled over {self.n_imputations} imputations, with {' to '.join(ends)} of the "
            "variance due to the gaps."
        )
        return self.caption._replace(notes=[*self.caption.notes, note])

    def numbers(self, alpha: float) -> np.ndarray:
        """Rows of the estimate, the s.d., and the ends of the interval."""
        flat = self.draws.reshape(-1, self.draws.shape[2])
        numbers = describe(flat, alpha)
        if self.estimates is not None:
            numbers[0] = np.clip(self.estimates, *numbers[2:])
        elif self.by_median:
            numbers[0] = np.median(flat, axis=0)
        elif self.null == 1:
            numbers[0] = np.exp(np.log(flat).mean(axis=0))
        return numbers

    @property
    def places(self) -> np.ndarray:
        """Of each estimate along each axis."""
        sizes = [axis.size for axis in self.axes]
        return np.indices(sizes).reshape(len(sizes), np.prod(sizes, dtype=int))


def by_imputation(draws: np.ndarray, count: int) -> np.ndarray:
    """From (chain, draw, estimate) to (imputation, draw, estimate)."""
    return (
        draws.reshape(-1, count, *draws.shape[1:]).swapaxes(0, 1).reshape(count, -1, draws.shape[2])
    )
