"""What `get_prediction`, `noise` and `coefficient` return."""

import numpy as np
import pandas as pd

from .. import _args, _r_names
from ..posterior import monte_carlo
from ..posterior.new_rows import NewRows
from ..posterior.predictions import draws, statistics
from ..posterior.quantities import Quantity

MEAN_COLUMNS = ["mean", "mean_se", "mean_ci_lower", "mean_ci_upper"]


@_r_names.on_methods
class PredictionResults:
    """Predictions with their uncertainty, from `get_prediction`, `noise` or `coefficient`.

    Attributes
    ----------
    row_labels : Index
        The index of the rows.
    """

    def __init__(self, wanted: Quantity, new: NewRows, n_jobs: int | None = None) -> None:
        self._quantity, self._new, self._n_jobs = wanted, new, n_jobs
        self.row_labels = new.index
        self._errors: np.ndarray | None = None

    def _table(self, alpha: float, observations: bool, warn: bool = False) -> np.ndarray:
        """As (statistic, row), with a last axis if there are levels."""
        alpha, posterior = _args.level(alpha), self._quantity.posterior
        if observations:
            self._new.mind_weights()

        table = statistics(self._quantity, self._new, alpha, observations, self._n_jobs)
        self._errors = table[0]
        if warn:
            count = posterior.design.n_imputations
            monte_carlo.mind(table[0].ravel(), posterior.kinds, "these predictions", False, count)
        return table[1:]

    @property
    def precision(self) -> np.ndarray:
        """The Monte Carlo error of each row's posterior mean, in its posterior s.d."""
        if self._errors is None:
            self._table(0.05, False)
        return np.array(self._errors)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """A row for each row of the data, with equal-tailed intervals of level ``1 - alpha``.

        The columns `mean`, `mean_se`, `mean_ci_lower` and `mean_ci_upper` describe the posterior.
        For a prediction of the response, `obs_ci_lower` and `obs_ci_upper` bound a new
        observation; for a binary response they are 0 or 1.
        """
        observed, levels = self._quantity.is_observed, self._quantity.levels
        names = MEAN_COLUMNS + ["obs_ci_lower", "obs_ci_upper"] * observed
        columns = names if levels is None else pd.MultiIndex.from_product([names, levels])
        table = self._table(alpha, observed, True).swapaxes(0, 1).reshape(-1, len(columns))
        return pd.DataFrame(table, self.row_labels, columns)

    def conf_int(self, obs: bool = False, alpha: float = 0.05) -> np.ndarray:
        """Intervals as an array (row, 2): of the mean, or with `obs` of a new observation."""
        if _args.flag("obs", obs) and not self._quantity.is_observed:
            raise ValueError(
                f"The {self._quantity.name} is never observed: it has no obs interval."
            )
        return np.moveaxis(self._table(alpha, obs, not obs)[-2:], 0, -1)

    @property
    def draws(self) -> np.ndarray:
        """The posterior draws, as (chain, draw, row), with a last axis for any levels."""
        return draws(self._quantity, self._new, self._n_jobs)

    @property
    def predicted_mean(self) -> np.ndarray:
        """The posterior mean of each row."""
        return self._table(0.05, False)[0]

    @property
    def se_mean(self) -> np.ndarray:
        """The posterior s.d. of each row."""
        return self._table(0.05, False)[1]

    def __repr__(self) -> str:
        error = ""
        if 0 < len(self.row_labels) <= 1000 and not np.isnan(self.precision).all():
            error = f", median Monte Carlo error {np.nanmedian(self.precision):.2f} posterior s.d."
        return f"<PredictionResults for {len(self.row_labels):,} rows{error}: see summary_frame()>"
