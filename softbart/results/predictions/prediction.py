"""Predictions at new rows. They walk the rows in blocks, so memory is not draws times rows."""

import zlib
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ... import _args, _r_names
from ...sampling.settings import MAX_DRAW_BYTES
from ..posterior import Posterior
from . import monte_carlo
from .intervals import describe
from .new_rows import NewRows
from .quantities import Quantity

MEAN_COLUMNS = ["mean", "mean_se", "mean_ci_lower", "mean_ci_upper"]


def simulated(posterior: Posterior, new: NewRows, seed: Any, n_jobs: int | None) -> np.ndarray:
    """New responses, as (chain, draw, row)."""
    new.mind_weights()
    entropy = _args.entropy(seed)
    labels = pd.util.hash_pandas_object(new.index).to_numpy()

    def simulate(part: slice) -> np.ndarray:
        rows = new.rows.take(part)
        at = posterior.at(replace(rows, valid=np.ones(len(rows), bool)))
        # The rows are part of the seed, so that each batch gets noise of its own.
        content = b"".join(
            a.tobytes()
            for a in (labels[part], rows.X, rows.Z, rows.offsets, *(r.codes for r in rows.random))
        )
        rng = np.random.default_rng([part.start, zlib.crc32(content), entropy])
        return np.where(rows.valid, posterior.family.random(rng, at), np.nan)

    return gathered(posterior, simulate, len(new.rows), 1, n_jobs)


def draws(wanted: Quantity, new: NewRows, n_jobs: int | None) -> np.ndarray:
    """As (chain, draw, row), with a last axis if the quantity has levels."""
    posterior, width = wanted.posterior, len(wanted.levels or [0])
    return gathered(
        posterior, lambda part: new.predicted(wanted.at, part), len(new.rows), width, n_jobs
    )


def gathered(
    posterior: Posterior,
    block: Callable[[slice], np.ndarray],
    n_rows: int,
    width: int,
    n_jobs: int | None,
) -> np.ndarray:
    if 8 * posterior.size * n_rows * width > MAX_DRAW_BYTES:
        raise ValueError(
            f"{posterior.size:,} draws at {n_rows:,} rows are past the memory limit of "
            f"{MAX_DRAW_BYTES >> 30} GiB. Take the rows in batches, or use get_prediction."
        )
    values = posterior.fill(block, n_rows, n_jobs)
    return values.reshape(*posterior.shape, *values.shape[1:])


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

        def block(part: slice) -> np.ndarray:
            rows, ends = self._new.rows.take(part), list[np.ndarray]()
            valid, rows.valid = rows.valid, np.ones(len(rows), bool)
            if observations:
                values, *ends = self._quantity.with_interval(rows, alpha)
            else:
                values = self._new.predicted(self._quantity.at, part)
            errors = monte_carlo.errors(values.reshape(*posterior.shape, -1), posterior.kinds)
            table = np.concatenate(
                [errors.reshape(1, *values.shape[1:]), describe(values, alpha), *ends]
            )
            table[:, ~valid] = np.nan
            return table

        table = posterior.fill(block, len(self.row_labels), self._n_jobs)
        self._errors = table[0]
        if warn:
            monte_carlo.mind(table[0].ravel(), posterior.kinds, "these predictions", False)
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
