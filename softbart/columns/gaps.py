"""The cells of a column that have another value in each completed frame."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from .frames import plain


class Gaps(NamedTuple):
    places: np.ndarray  # for each row: which of the gaps it has, or -1
    values: pd.Series  # of every gap in the first frame, then in the second, and so on

    @classmethod
    def of(cls, marked: np.ndarray, each: Sequence[pd.Series]) -> "Gaps":
        """`each` has the marked rows' values in one frame."""
        return cls(np.where(marked, marked.cumsum() - 1, -1), pd.concat(each, ignore_index=True))

    @property
    def marked(self) -> np.ndarray:
        return self.places >= 0

    def take(self, at: slice | np.ndarray) -> "Gaps":
        return Gaps(self.places[at], self.values)

    def filled(self, column: pd.Series, number: int, n_frames: int) -> pd.Series:
        first = number * (len(self.values) // n_frames)
        return patched(column, self.marked, self.values.iloc[first + self.places[self.marked]])


def patched(column: pd.Series, marked: np.ndarray, values: pd.Series) -> pd.Series:
    """A plain column that has these values in the marked rows."""
    if column.dtype == values.dtype == np.float64:  # which is most, and quick
        numbers = column.to_numpy(copy=True)
        numbers[marked] = values.to_numpy()
        return pd.Series(numbers, column.index, name=column.name)
    parts = [part for part in (column[~marked], values) if len(part)]
    joined = pd.concat(parts or [column], ignore_index=True)
    order = np.argsort(np.argsort(marked, kind="stable"))
    return plain(joined.iloc[order].set_axis(column.index), str(column.name))
