"""The training rows, copied out of the caller's frame."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .frames import plain, unknown_column
from .gaps import Gaps
from .values import as_numbers, kind_of


@dataclass(frozen=True)
class Sample:
    """Plain columns with one index. Rows of weight zero are here, but never reach the sampler."""

    columns: dict[str, pd.Series]
    weights: np.ndarray | None = None
    # Columns of the user's frame that the model does not use. A file leaves them out.
    others: dict[str, pd.Series] = field(default_factory=dict)
    kept: np.ndarray | None = None  # marks these among the user's rows, if some were dropped
    # After imputation, `columns` are one of the completed frames, and these give the others.
    gaps: dict[str, Gaps] = field(default_factory=dict)
    n_completions: int = 1

    @property
    def index(self) -> pd.Index:
        return next(iter(self.columns.values())).index

    def __len__(self) -> int:
        return len(self.index)

    def take(self, at: slice | np.ndarray | None = None) -> "Sample":
        """A copy of some rows, or of all."""
        rows = slice(None) if at is None else at
        columns, others = (
            {name: column.iloc[rows].copy() for name, column in own.items()}
            for own in (self.columns, self.others)
        )
        weights = None if self.weights is None else self.weights[rows].copy()
        gaps = {name: own.take(rows) for name, own in self.gaps.items()}
        return Sample(columns, weights, others, None, gaps, self.n_completions)

    def with_columns(self, columns: dict[str, pd.Series]) -> "Sample":
        return replace(self, columns=self.columns | columns)

    def only(self, names: Collection[str]) -> "Sample":
        gaps = {name: own for name, own in self.gaps.items() if name in names}
        columns = {name: self.columns[name] for name in names}
        return replace(
            self, columns=columns, gaps=gaps, n_completions=self.n_completions if gaps else 1
        )

    def with_gaps(self, gaps: dict[str, Gaps], n_completions: int) -> "Sample":
        return replace(self, gaps=gaps, n_completions=n_completions).completion(0)

    def completion(self, number: int) -> "Sample":
        count, each = self.n_completions, self.gaps.items()
        return self.with_columns({k: own.filled(self.columns[k], number, count) for k, own in each})

    @cached_property
    def completions(self) -> list["Sample"]:
        return [self.completion(k) for k in range(self.n_completions)] if self.gaps else [self]

    def seen(self, name: str) -> pd.Series:
        """A column without its imputed values."""
        column = self.columns[name]
        return plain(column.mask(self.gaps[name].marked), name) if name in self.gaps else column

    def own_part(self, values: Any) -> Any:
        """Of values for all of the user's rows, those of the rows that were kept."""
        if self.kept is None or isinstance(values, str) or np.shape(values) != self.kept.shape:
            return values
        if not isinstance(values, pd.Series):
            return pd.Series(values)[self.kept].array
        is_known = values.index.is_unique and self.index.isin(values.index).all()
        return values.reindex(self.index) if is_known else values[self.kept]

    @cached_property
    def weighted(self) -> "Sample":
        """The rows that carry information."""
        return self if self.weights is None or self.weights.all() else self.take(self.weights > 0)


def thinned(n: int, most: int) -> np.ndarray:
    """At most so many evenly spaced positions among n."""
    return np.linspace(0, n - 1, min(n, most)).astype(int)


def read_weights(weights: Any, frame: pd.DataFrame, noun: str = "weight") -> np.ndarray:
    """From a column's name or with a value for each row."""
    series = per_row("weights", weights, frame)
    if kind_of(series) not in ("number", "factor"):
        raise ValueError("weights must be numbers.")
    values = as_numbers(series, "weights")
    bad = ~(values >= 0)
    if bad.any():
        what = "missing" if np.isnan(values[bad.argmax()]) else "negative"
        raise ValueError(
            f"The {noun} of row {frame.index[bad.argmax()]} is {what}. All weights must be zero "
            "or more; use zero to ignore a row."
        )
    return values


def per_row(name: str, given: Any, frame: pd.DataFrame) -> pd.Series:
    """An argument that names a column, or has a value for each row, as a plain column."""
    if isinstance(given, str):
        if given not in frame.columns:
            raise unknown_column(given, frame.columns)
        given = frame[given]
    return aligned(name, given, frame.index)


def aligned(name: str, values: Any, index: pd.Index) -> pd.Series:
    """A plain column for the rows of `index`. A Series must have the same labels."""
    if np.shape(values) != (len(index),):
        raise ValueError(
            f"{name} must have one value for each of the {len(index):,} rows, "
            f"not shape {np.shape(values)}."
        )
    if not isinstance(values, pd.Series):
        return plain(pd.Series(values).set_axis(index), name)
    if not values.index.equals(index):
        if not (values.index.is_unique and index.isin(values.index).all()):
            raise ValueError(
                f"The index of {name} does not match the data's. To pair them by position, "
                f"pass {name} as an array."
            )
        values = values.reindex(index)
    return plain(values, name)


def in_bins(key: np.ndarray, weights: np.ndarray, count: int) -> list[np.ndarray]:
    """Positions, in at most so many bins of about equal weight. Equal keys share a bin."""
    number = np.unique(key, return_inverse=True)[1]
    totals = np.bincount(number, weights)
    own = np.minimum((totals.cumsum() - totals / 2) / totals.sum() * count, count - 1).astype(int)
    return [np.flatnonzero(own[number] == k) for k in np.unique(own)]


def numbered(columns: list[pd.Series]) -> np.ndarray:
    """A number for each distinct row."""
    numbers = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        codes = pd.factorize(column, use_na_sentinel=False)[0]
        numbers = pd.factorize(numbers * (codes.max() + 1) + codes)[0]
        if numbers.max() + 1 == len(numbers):
            break
    return numbers


def is_constant_within(values: Any, groups: np.ndarray) -> bool:
    """Whether all rows of each numbered group have one value."""
    codes = pd.factorize(values, use_na_sentinel=False)[0]
    last = np.zeros(groups.max() + 1, codes.dtype)
    last[groups] = codes
    return bool((last[groups] == codes).all())
