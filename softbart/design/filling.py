"""Values for the gaps of new rows, from their other predictors and never from a response.

A gap is drawn from a regression on the row's known columns, and is then known to the next gap. One
matrix of cross products gives that regression for every pattern of gaps, and holds no row.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from ..columns.gaps import patched
from ..columns.sample import Sample
from ..columns.stored_data import column_from_dict, column_to_dict
from ..columns.values import as_numbers, kind_of, label
from ..formula.expressions import Columns
from .encoders import Factor
from .terms import spans

N_VERSIONS = 20  # of each row with gaps, which the draws take in turn
N_QUANTILES, FEW_VALUES, MAX_LEVELS = 100, 6, 30
MAX_HELPERS = 60  # complete columns that are known beside the incomplete ones
MAX_ROWS = 20_000  # of all completed frames together, for the cross products
RIDGE = 5.0  # in rows


@dataclass(frozen=True)
class Coding:
    """A column as regressors: its normal score and that score's square, or its common levels."""

    values: pd.Series  # evenly spaced quantiles, or the levels
    is_levels: bool

    @classmethod
    def learn(cls, column: pd.Series) -> "Coding":
        counts = column.value_counts()
        if kind_of(column) == "factor" or len(counts) <= FEW_VALUES:
            return cls(pd.Series(counts.index[counts > 0][:MAX_LEVELS], dtype=column.dtype), True)
        places = ((np.arange(N_QUANTILES) + 0.5) / N_QUANTILES * len(column)).astype(int)
        return cls(column.sort_values().iloc[places].reset_index(drop=True), False)

    @property
    def width(self) -> int:
        return len(self.values) if self.is_levels else 2

    def read(self, column: pd.Series, name: str) -> np.ndarray:
        """As (row, regressor)."""
        if self.is_levels:
            levels = Factor([*map(label, self.values), "\0"], False, False)
            return 1.0 * (levels.read(column, name).values[:, None] == np.arange(self.width))
        knots, counts = np.unique(as_numbers(self.values, name), return_counts=True)
        scores = ndtri((counts.cumsum() - counts / 2) / counts.sum())
        return np.interp(np.nan_to_num(as_numbers(column, name)), knots, scores)[:, None] ** [1, 2]

    def draw(self, means: np.ndarray, sd: float, chances: np.ndarray) -> np.ndarray:
        """Places among `values`, at these quantiles of the regression's prediction."""
        if not self.is_levels:
            places = ndtr(means[..., 0] + sd * ndtri(chances)) * len(self.values)
            return np.minimum(places.astype(int), len(self.values) - 1)
        totals = np.maximum(means, 1e-9).cumsum(axis=-1)
        return (totals < chances[..., None] * totals[..., -1:]).sum(axis=-1)


@dataclass(frozen=True)
class Imputation:
    """How many completed frames a model was fitted to, and what they say of new rows' gaps."""

    count: int
    codings: dict[str, Coding]
    fillable: list[str]
    products: np.ndarray  # of ones and every coding's regressors, summed over a frame's rows

    def __post_init__(self) -> None:
        size = 1 + sum(coding.width for coding in self.codings.values())
        is_whole = self.products.shape == (size, size) and np.isfinite(self.products).all()
        if not (is_whole and self.count >= 1 and self.codings.keys() >= set(self.fillable)):
            raise ValueError("The model of the gaps is not whole.")

    @classmethod
    def learn(cls, sample: Sample, names: Sequence[str], fillable: Collection[str]) -> "Imputation":
        """`names` are the predictors, with those that matter most first."""
        rows, count = sample.weighted, sample.n_completions
        complete = [name for name in names if rows.columns[name].notna().all()]
        helpers = [name for name in complete if name not in rows.gaps][:MAX_HELPERS]
        names = [name for name in complete if name in rows.gaps] + helpers
        chosen = np.array_split(
            np.random.default_rng(0).permutation(count * len(rows))[:MAX_ROWS], count
        )
        frames = [
            own.take(at % len(rows)) for own, at in zip(rows.completions, chosen, strict=True)
        ]
        stacked = {
            k: pd.concat([own.columns[k] for own in frames], ignore_index=True) for k in names
        }
        codings = {name: Coding.learn(column) for name, column in stacked.items()}
        ones = np.ones((sum(map(len, frames)), 1))
        X = np.hstack([ones, *(codings[name].read(stacked[name], name) for name in names)])
        products = np.einsum("rj,rk->jk", X, X) * (len(rows) / len(X))
        return cls(count, codings, [name for name in names if name in fillable], products)

    @cached_property
    def _spans(self) -> dict[str, slice]:
        widths = [coding.width for coding in self.codings.values()]
        return dict(zip(self.codings, spans([1, *widths])[1:], strict=True))

    @cached_property
    def _regressors(self) -> dict[str, np.ndarray]:
        """Of each of a coding's values."""
        return {name: own.read(own.values, name) for name, own in self.codings.items()}

    @cached_property
    def _chances(self) -> dict[str, np.ndarray]:
        """Evenly spread, and the same for all rows, so that no row depends on the others."""
        rng = np.random.default_rng(0)
        return {k: (rng.permutation(N_VERSIONS)[:, None] + 0.5) / N_VERSIONS for k in self.codings}

    def with_gaps(self, columns: Columns) -> np.ndarray:
        """Marks the rows that it can fill."""
        marks = [columns[name].isna().to_numpy() for name in self.fillable if name in columns]
        return np.any(marks, axis=0) if marks else np.zeros(0, bool)

    def versions(self, columns: Columns, numbers: Sequence[int]) -> list[dict[str, pd.Series]]:
        """The columns, with their gaps filled in each of these ways."""
        names = [name for name in self.codings if name in columns]
        absent = np.array([columns[name].isna() for name in names]).T
        X = np.ones((len(absent), len(self.products)))
        for name in names:
            if columns[name].notna().any():
                X[:, self._spans[name]] = self.codings[name].read(columns[name], name)
        drawn = np.zeros((len(numbers), *absent.shape), np.int16)
        patterns, pattern_of = np.unique(absent, axis=0, return_inverse=True)
        for k, pattern in enumerate(patterns):
            rows = np.flatnonzero(pattern_of.ravel() == k)
            known = [name for name, lacks in zip(names, pattern, strict=True) if not lacks]
            own = np.tile(X[rows], (len(numbers), 1, 1)) if pattern.any() else X
            for j in np.flatnonzero(pattern).tolist():
                drawn[:, rows, j] = self._draw(names[j], known, own, numbers)
                known.append(names[j])
        found = [dict(columns) for _ in numbers]
        for j, name in enumerate(names):
            if name in self.fillable and (marked := absent[:, j]).any():
                for version, places in zip(found, drawn[:, marked, j], strict=True):
                    values = self.codings[name].values.iloc[places]
                    version[name] = patched(columns[name], marked, values)
        return found

    def _draw(
        self, name: str, known: Sequence[str], X: np.ndarray, numbers: Sequence[int]
    ) -> np.ndarray:
        """It writes the regressors of what it draws into X, which is (version, row, regressor)."""
        given, span = np.r_[(0, *(self._spans[other] for other in known))], self._spans[name]
        products, ridge = self.products, np.diag(RIDGE * (given > 0))
        slopes = np.linalg.solve(products[np.ix_(given, given)] + ridge, products[given, span])
        left = products[span.start, span.start] - products[given, span.start] @ slopes[:, 0]
        sd = np.sqrt(max(left, 0) / products[0, 0])
        chances = self._chances[name][np.mod(numbers, N_VERSIONS)]
        places = self.codings[name].draw(X[..., given] @ slopes, sd, chances)
        X[..., span] = self._regressors[name][places]
        return places

    def to_dict(self) -> dict[str, Any]:
        codings = [
            [k, column_to_dict(own.values), own.is_levels] for k, own in self.codings.items()
        ]
        return {
            "count": self.count,
            "codings": codings,
            "fillable": self.fillable,
            "products": self.products,
        }

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> "Imputation":
        codings = {
            k: Coding(column_from_dict(own), bool(flag)) for k, own, flag in saved["codings"]
        }
        return cls(int(saved["count"]), codings, list(saved["fillable"]), saved["products"])
