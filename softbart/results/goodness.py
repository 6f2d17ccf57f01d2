"""How well a model fits its training rows."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ..design.sample import Sample
from . import plots, prediction
from .effects import average_coefficient
from .posterior import Posterior

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def counts(sample: Sample) -> dict[str, Any]:
    weights = sample.weighted.weights
    return {
        "nobs": len(sample),
        "n_weighted": len(sample.weighted),
        "log_weights": 0.0 if weights is None else float(np.log(weights).sum()),
    }


def facts(posterior: Posterior, sample: Sample, fitted: np.ndarray) -> dict[str, Any]:
    design, response = posterior.design, posterior.design.response
    weights = np.ones(len(sample)) if sample.weights is None else sample.weights
    used = weights > 0
    y, fitted, weights = response.read(sample.columns)[used], fitted[used], weights[used]
    weights = weights / weights.max()
    unit = np.ptp(y) or 1.0
    errors, spread = (y - fitted) / unit, (y - y[0]) / unit
    total = weights @ (spread - np.average(spread, weights=weights)) ** 2
    found = counts(sample) | {"rsquared": float(1 - weights @ errors**2 / total)}
    if response.is_binary:
        found["log_loss"] = float(-np.log(np.maximum(1 - np.abs(errors), 1e-300)).mean())
    if design.varying:
        rows = design.encode(sample.weighted.columns, warn=False)
        found["average_coefficient"] = average_coefficient(posterior, rows)
    return found


def plot(posterior: Posterior, sample: Sample, alpha: float, ax: Any) -> "Figure":
    design, response = posterior.design, posterior.design.response
    if not response.is_binary:
        sample = sample.take(plots.thinned(len(sample)))
    y, new = response.read(sample.columns), prediction.NewRows.of_sample(design, sample)
    if response.is_binary:
        fitted = prediction.mean(posterior, new.rows, "mean")
        return plots.calibration(y, fitted, response.describe("mean"), alpha, ax)
    table = prediction.PredictionResults(posterior, new, "mean")._table(alpha, False)
    return plots.fit(y, table, response.name, alpha, ax)
