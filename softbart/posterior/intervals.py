"""Summaries of draws, which lie along the first axis."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from .. import _args
from ..design.scaling import mean_and_sd


def describe(draws: np.ndarray, alpha: float) -> np.ndarray:
    """Rows of mean, s.d., and the ends of the equal-tailed interval."""
    ends = np.quantile(draws, [alpha / 2, 1 - alpha / 2], axis=0)
    return np.array([*mean_and_sd(draws, 0), *ends])


def described(draws: Mapping[str, np.ndarray], alpha: float) -> pd.DataFrame:
    """A row for each name, with the interval in columns 0 and 1 as in statsmodels."""
    alpha = _args.level(alpha)
    rows = [describe(values[:, None], alpha)[:, 0] for values in draws.values()]
    return pd.DataFrame(rows, list(draws), ["mean", "sd", 0, 1], dtype=float)
