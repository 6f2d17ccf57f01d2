"""Predictions at new rows. They walk the rows in blocks, so memory is not draws times rows."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .. import _checks
from ..design import frames
from ..design.design import Design, Rows
from ..design.sample import Sample, read_weights
from ..sampling.settings import MAX_DRAW_BYTES
from .intervals import describe, normal_mixture_quantile
from .posterior import Posterior

MEAN_COLUMNS = ["mean", "mean_se", "mean_ci_lower", "mean_ci_upper"]


@dataclass(frozen=True)
class NewRows:
    """Encoded rows with their labels. `weights` is None if they are needed but not known."""

    rows: Rows
    index: pd.Index
    weights: np.ndarray | None

    @classmethod
    def read(
        cls, design: Design, frame: pd.DataFrame, weights: Any = None, noisy: bool = False
    ) -> "NewRows":
        """Weights are read only if `noisy`, that is, if new observations are to be described."""
        rows = design.encode(frames.select(frame, design.variables))
        if weights is None and design.weights and design.weights in frame.columns:
            weights = design.weights
        if noisy and weights is not None:
            return cls(rows, frame.index, read_weights(weights, frame).copy())
        return cls(rows, frame.index, np.ones(len(frame)) if design.weights is None else None)

    @classmethod
    def of_sample(cls, design: Design, sample: Sample, weights: Any = None) -> "NewRows":
        if weights is not None:
            weights = read_weights(weights, pd.DataFrame(sample.columns))
        else:
            weights = np.ones(len(sample)) if sample.weights is None else sample.weights
        return cls(design.encode(sample.columns, warn=False), sample.index, weights)

    def spread(self) -> np.ndarray:
        """Each row's noise s.d. over sigma."""
        if self.weights is None:
            _checks.warn(
                "The model was fitted with weights, and the new rows have none, so they count as "
                "1. Pass weights= for the right spread of new observations."
            )
            return np.ones(len(self.index))
        with np.errstate(divide="ignore"):
            return 1 / np.sqrt(self.weights)


def read_frame(design: Design, new: Any) -> pd.DataFrame:
    """New data as a frame. A model that was fitted on a matrix also takes a matrix."""
    if design.matrix_width and isinstance(new, np.ndarray | list):
        array = np.asarray(new)
        frame = frames.from_array(
            array[None] if array.ndim == 1 < design.matrix_width else new, "new"
        )
        if frame.shape[1] != design.matrix_width:
            raise ValueError(f"new must have {design.matrix_width} columns, not {frame.shape[1]}.")
        return frame
    if isinstance(new, pd.Series) and design.variables == [str(new.name)]:
        new = new.to_frame()
    return frames.as_frame(new, "new")


def fill(
    posterior: Posterior,
    rows: Rows,
    height: int,
    function: Callable[[slice], np.ndarray],
    n_jobs: int,
) -> np.ndarray:
    """Gather a function of blocks of rows into an array of shape (height, row)."""
    out = np.empty((height, len(rows)))
    for part, values in posterior.blocks(function, len(rows), n_jobs):
        out[:, part] = values
    return out


def mean(posterior: Posterior, rows: Rows, kind: str, n_jobs: int = -1) -> np.ndarray:
    response = posterior.design.response

    def block(part: slice) -> np.ndarray:
        some = rows.take(part)
        if response.is_binary:
            return posterior.on_scale(posterior.link(some), kind).mean(axis=0)
        shift = np.where(some.valid, response.centre + some.offsets.sum(axis=0), np.nan)
        return posterior.scaled(some).mean(axis=0) * response.scale + shift

    return fill(posterior, rows, 1, block, n_jobs)[0]


def draws(posterior: Posterior, new: NewRows, kind: str, seed: Any, n_jobs: int) -> np.ndarray:
    rows = new.rows
    if 8 * posterior.size * len(rows) > MAX_DRAW_BYTES:
        raise ValueError(
            f"{posterior.size:,} draws at {len(rows):,} rows are past the memory limit of "
            f"{MAX_DRAW_BYTES >> 30} GiB. Take the rows in batches, or use get_prediction."
        )

    def block(part: slice) -> np.ndarray:
        return posterior.on_scale(posterior.link(rows.take(part)), kind)

    values = fill(posterior, rows, posterior.size, block, n_jobs)
    if kind == "response":
        rng = np.random.default_rng(_checks.entropy(seed))
        spread = new.spread()
        for draw, sigma in zip(values, posterior.sigma, strict=True):
            if posterior.design.response.is_binary:
                draw[:] = np.where(rows.valid, rng.random(len(draw)) < draw, np.nan)
            else:
                draw += sigma * spread * rng.standard_normal(len(draw))
    return values.reshape(*posterior.shape, len(rows))


class PredictionResults:
    """Predictions with their uncertainty, from `get_prediction` or `coefficient`.

    Attributes
    ----------
    row_labels : Index
        The index of the rows.
    """

    def __init__(self, posterior: Posterior, new: NewRows, kind: str, n_jobs: int = -1) -> None:
        self._posterior, self._new, self._kind, self._n_jobs = posterior, new, kind, n_jobs
        self.row_labels = new.index

    def _draws(self, part: slice) -> np.ndarray:
        posterior, rows = self._posterior, self._new.rows.take(part)
        if self._kind != "coefficient":
            return posterior.on_scale(posterior.link(rows), self._kind)
        return np.where(rows.valid, posterior.forest_at("varying", rows), np.nan) * (
            posterior.varying_unit
        )

    def _table(self, alpha: float, observations: bool) -> pd.DataFrame:
        alpha, posterior = _checks.level(alpha), self._posterior
        is_binary = posterior.design.response.is_binary
        spread = self._new.spread() if observations else np.ones(0)

        def block(part: slice) -> np.ndarray:
            values = self._draws(part)
            table = describe(values, alpha)
            if not observations:
                return table
            if is_binary:
                ends = np.array([table[0] > 1 - alpha / 2, table[0] > alpha / 2], float)
            else:
                known = np.isfinite(spread[part])
                safe = np.where(known, spread[part], 1)
                ends = np.array([
                    np.where(known, normal_mixture_quantile(values, posterior.sigma, safe, p), end)
                    for p, end in ((alpha / 2, -np.inf), (1 - alpha / 2, np.inf))
                ])  # fmt: skip
            return np.vstack([table, np.where(np.isnan(table[0]), np.nan, ends)])

        names = MEAN_COLUMNS + ["obs_ci_lower", "obs_ci_upper"] * observations
        table = fill(posterior, self._new.rows, len(names), block, self._n_jobs)
        return pd.DataFrame(table.T, self.row_labels, names)

    @property
    def _has_observations(self) -> bool:
        is_binary = self._posterior.design.response.is_binary
        return self._kind == "mean" or (self._kind == "link" and not is_binary)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """A row for each row of the data, with equal-tailed intervals of level ``1 - alpha``.

        The columns `mean`, `mean_se`, `mean_ci_lower` and `mean_ci_upper` describe the posterior.
        For a prediction of the response, `obs_ci_lower` and `obs_ci_upper` bound a new
        observation; for a binary response they are 0 or 1.
        """
        return self._table(alpha, self._has_observations)

    def conf_int(self, obs: bool = False, alpha: float = 0.05) -> np.ndarray:
        """Intervals as an array (row, 2): of the mean, or with `obs` of a new observation."""
        if _checks.flag("obs", obs) and not self._has_observations:
            raise ValueError(f"The {self._kind} is never observed, so it has no obs interval.")
        return self._table(alpha, obs).to_numpy()[:, -2:]

    @property
    def predicted_mean(self) -> np.ndarray:
        """The posterior mean of each row."""
        return self._table(0.05, False)["mean"].to_numpy()

    @property
    def se_mean(self) -> np.ndarray:
        """The posterior s.d. of each row."""
        return self._table(0.05, False)["mean_se"].to_numpy()

    def __repr__(self) -> str:
        return f"<PredictionResults for {len(self.row_labels):,} rows: see summary_frame()>"
