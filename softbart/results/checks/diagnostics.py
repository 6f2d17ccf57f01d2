"""Whether the chains agree."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ...design.sample import Sample
from ...design.scaling import mean_and_sd
from ..posterior import Posterior

COLUMNS = ("r_hat", "ess_bulk", "ess_tail")
N_ROWS = 20  # at which f is checked
R_HAT_LIMIT = 1.1
MIN_DRAWS = 8


def at_rows(posterior: Posterior, sample: Sample) -> dict[str, np.ndarray]:
    """The link at evenly spaced training rows, each as (chain, draw)."""
    places = np.linspace(0, len(sample) - 1, min(N_ROWS, len(sample))).astype(int)
    some = sample.take(places)
    values = posterior.link(posterior.design.encode(some.columns, warn=False))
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


def complaint(found: Mapping[str, Any]) -> str | None:
    """What to tell the user, if the chains disagree."""
    worse = [
        f"{found[key]:.2f} for {what}"
        for key, what in (("r_hat_sigma", "sigma"), ("r_hat_f", "the median row"))
        if found[key] > R_HAT_LIMIT
    ]
    if not worse:
        return None
    return (
        f"The chains disagree: R-hat is {' and '.join(worse)}, above {R_HAT_LIMIT}. Intervals and "
        "inclusion probabilities are rough. Run longer (raise n_burn and thin, or call extend), "
        "pool more chains (n_chains), and look at plot_trace()."
    )
