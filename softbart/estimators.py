"""scikit-learn estimators."""

from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.utils import check_array, check_random_state
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import (
    check_consistent_length,
    check_is_fitted,
    column_or_1d,
    validate_data,
)

from . import _args
from .columns import frames
from .columns.values import kind_of
from .design.learn import MIN_ROWS
from .model import SoftBART
from .prior import Prior

__all__ = ["SoftBARTClassifier", "SoftBARTRegressor"]


class _Estimator(BaseEstimator):
    def __init__(
        self,
        n_trees: int = 50,
        *,
        prior: Prior | None = None,
        n_chains: int = 4,
        n_burn: int | None = None,
        n_draws: int = 500,
        thin: int | None = None,
        random_state: Any = None,
        n_jobs: int = -1,
    ) -> None:
        self.n_trees = n_trees
        self.prior = prior
        self.n_chains = n_chains
        self.n_burn = n_burn
        self.n_draws = n_draws
        self.thin = thin
        self.random_state = random_state
        self.n_jobs = n_jobs

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _frame(self, X: Any, *, fitting: bool) -> pd.DataFrame:
        """A frame keeps its factors. Anything else must be numeric."""
        if hasattr(X, "columns"):
            frame = frames.as_frame(X, "X")
        else:
            least = MIN_ROWS if fitting else 1
            X = check_array(X, ensure_all_finite="allow-nan", ensure_min_samples=least)
            frame = frames.from_array(X, "X")
        validate_data(self, X, reset=fitting, skip_check_array=True)
        if fitting:
            self._names = list(frame.columns)
        return frame.set_axis(self._names, axis=1)

    def _target(self, y: Any, frame: pd.DataFrame, dtype: Any) -> np.ndarray:
        if y is None:
            raise ValueError("This estimator requires y to be passed, but the target y is None.")
        y = column_or_1d(check_array(y, ensure_2d=False, dtype=dtype, input_name="y"), warn=True)
        check_consistent_length(frame, y)
        return np.asarray(y)

    def _fit(self, frame: pd.DataFrame, y: np.ndarray, **options: Any) -> Self:
        seed = self.random_state
        if isinstance(seed, np.random.RandomState):
            seed = check_random_state(seed).randint(2**31 - 1)
        complete = frame.loc[:, frame.notna().all()]
        self._typical = {name: _typical(frames.plain(c, name)) for name, c in complete.items()}
        model = SoftBART(y, frame, n_trees=self.n_trees, prior=self.prior, **options)
        self.results_ = model.fit(
            n_chains=self.n_chains, n_burn=self.n_burn, n_draws=self.n_draws, thin=self.thin,
            seed=seed, n_jobs=self.n_jobs, progress=False,
        )  # fmt: skip
        return self

    def _mean(self, X: Any) -> np.ndarray:
        check_is_fitted(self, "results_")
        frame = self._frame(X, fitting=False)
        # Where training had no missing value, the model knows nothing of them.
        filled = {
            name: np.where(gaps, value, frame[name].astype(object))
            for name, value in self._typical.items()
            if (gaps := frame[name].isna()).any()
        }
        return np.array(self.results_.predict(frame.assign(**filled), n_jobs=self.n_jobs))


def _typical(column: pd.Series) -> Any:
    """The median, or a factor's commonest level."""
    if kind_of(column) == "factor":
        return column.value_counts().idxmax()
    return column.sort_values().iloc[len(column) // 2]


class SoftBARTRegressor(RegressorMixin, _Estimator):
    """Soft BART for a numeric response. X may be a frame with factors and missing values.

    A missing value in a column that had none in training counts as its median or commonest level.

    Parameters
    ----------
    n_trees, prior, n_chains, n_burn, n_draws, thin, n_jobs
        As in `softbart.fit`.
    random_state : int or RandomState, optional

    Attributes
    ----------
    results_ : SoftBARTResults
        For intervals, inclusion probabilities and all else.

    Examples
    --------
    >>> from softbart.estimators import SoftBARTRegressor
    >>> df = softbart.datasets.friedman(n=100, p=5, seed=1)
    >>> X, y = df.drop(columns="y"), df["y"]
    >>> SoftBARTRegressor(random_state=1).fit(X, y).score(X, y) > 0.9
    True
    """

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Sample the posterior. `sample_weight` holds precision weights, not counts."""
        frame = self._frame(X, fitting=True)
        weights = None if sample_weight is None else np.asarray(sample_weight)
        return self._fit(frame, self._target(y, frame, float), family="gaussian", weights=weights)

    def predict(self, X: Any) -> np.ndarray:
        """The posterior mean of each row."""
        return self._mean(X)


class SoftBARTClassifier(ClassifierMixin, _Estimator):
    """Soft BART for classes: probit for two, and multinomial for more.

    The parameters are those of `SoftBARTRegressor`.

    Attributes
    ----------
    classes_ : array of shape (classes,)
        The sorted labels.
    results_ : SoftBARTResults
        Its levels are the places in `classes_`.

    Examples
    --------
    >>> from softbart.estimators import SoftBARTClassifier
    >>> df = softbart.datasets.binary(n=200, p=3, seed=1)
    >>> X, y = df.drop(columns="y"), df["y"]
    >>> SoftBARTClassifier(random_state=1).fit(X, y).predict_proba(X).shape
    (200, 2)
    """

    def fit(self, X: Any, y: Any) -> Self:
        """Sample the posterior."""
        frame = self._frame(X, fitting=True)
        y = self._target(y, frame, None)
        check_classification_targets(y)
        classes, codes = np.unique(y, return_inverse=True)
        if len(classes) == 1:
            raise ValueError(f"y has one class, {_args.listing(classes)}, and needs two or more.")
        self.classes_ = classes
        return self._fit(frame, codes, family="probit" if len(classes) == 2 else "multinomial")

    def predict_proba(self, X: Any) -> np.ndarray:
        """The posterior probability of each of `classes_`, as an array of shape (rows, classes)."""
        found = self._mean(X)
        return found if found.ndim == 2 else np.column_stack([1 - found, found])

    def predict(self, X: Any) -> np.ndarray:
        """The most probable class of each row."""
        likeliest = self.predict_proba(X).argmax(axis=1)
        return self.classes_[likeliest]
