"""Whether the chains agree."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..columns.sample import Sample, thinned
from ..design.scaling import mean_and_sd
from ..posterior.draws import Posterior

COLUMNS = ("r_hat", "ess_bulk", "ess_tail")
N_ROWS = 20  # at which f is checked
R_HAT_LIMIT = 1.1
MIN_DRAWS = 8


def at_rows(posterior: Posterior, sample: Sample) -> dict[str, np.ndarray]:
    """The link at evenly spaced training rows, each as (chain, draw)."""
    places = thinned(len(sample), N_ROWS)
    some = sample.take(places)
    values = posterior.link(posterior.design.encode(some.columns, warn=False))
    values = values.reshape(posterior.size, len(some), -1)[:, :, -1]  # of the last level, if any
    labels = some.index if some.index.is_unique else places
    return {
        f"f[{row}]": v.reshape(posterior.shape) for row, v in zip(labels, values.T, strict=True)
    }


def table(draws: Mapping[str, np.ndarray], columns: Sequence[str] = COLUMNS) -> pd.DataFrame:
    """R-hat and effective sizes of the quantities that vary."""
    from arviz_stats.base import array_stats

    names = [name for name, values in draws.items() if values.min() < values.max()]
    if not names or draws[names[0]].shape[1] < MIN_DRAWS:
        return pd.DataFrame(np.nan, names, columns)
    values = np.array([_standardised(draws[name]) for name in names])
    # A lone chain is compared with itself, its first half with its second.
    half = values.shape[2] // 2
    chains = values if values.shape[1] > 1 else values[:, 0, : 2 * half].reshape(-1, 2, half)
    measures = {
        "r_hat": lambda: array_stats.rhat(chains),
        "ess_bulk": lambda: array_stats.ess(values, method="bulk"),
        "ess_tail": lambda: array_stats.ess(values, method="tail", prob=(0.05, 0.95)),
    }
    with np.errstate(all="ignore"):
        return pd.DataFrame({name: measures[name]() for name in columns}, names)


def _standardised(values: np.ndarray) -> np.ndarray:
    mean, sd = mean_and_sd(values)
    return (values - mean) / sd


def median(draws: Mapping[str, np.ndarray], measure: str) -> float:
    """One column of `table`, for the median quantity. NaN if unknown."""
    values = table(draws, [measure])[measure].dropna()
    return float(values.median()) if len(values) else np.nan


def convergence(posterior: Posterior, rows: Mapping[str, np.ndarray]) -> dict[str, float]:
    """For sigma and for the median row."""
    own = posterior.own_parameters
    sigma = {name: own[name].reshape(posterior.shape) for name in own.keys() & {"sigma"}}
    return {
        "r_hat_f": median(rows, "r_hat"),
        "r_hat_sigma": median(sigma, "r_hat"),
        "ess_f": median(rows, "ess_bulk"),
    }


def note(found: Mapping[str, Any]) -> list[str]:
    """What a high R-hat means."""
    if found["r_hat_f"] > R_HAT_LIMIT:
        return [
            f"The result is an average over chains that disagree (R-hat {found['r_hat_f']:.2f}). "
            "More chains make that average stable, but do not lower R-hat."
        ]
    if found["r_hat_sigma"] > R_HAT_LIMIT:
        return [
            f"The chains agree on the fit but differ in sigma (R-hat {found['r_hat_sigma']:.2f}), "
            "so its interval is rough."
        ]
    return []
