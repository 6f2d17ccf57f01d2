"""Summaries of draws, which lie along the first axis."""

import numpy as np
from scipy.special import ndtr, ndtri

from ..design.scaling import mean_and_sd


def describe(draws: np.ndarray, alpha: float) -> np.ndarray:
    """Rows of mean, s.d., and the ends of the equal-tailed interval."""
    ends = np.quantile(draws, [alpha / 2, 1 - alpha / 2], axis=0)
    return np.vstack([*mean_and_sd(draws, 0), *ends])


def normal_mixture_quantile(
    means: np.ndarray, sigma: np.ndarray, spread: np.ndarray, probability: float
) -> np.ndarray:
    """For each row, a quantile of the mixture of N(means[d, row], (sigma[d] * spread[row])^2).

    It is solved for, not simulated, so a row's interval does not depend on the other rows.
    """
    if probability > 0.5:  # the lower tail keeps its precision
        return -normal_mixture_quantile(-means, sigma, spread, 1 - probability)
    centre, unit = means.mean(axis=0), sigma.mean() * spread
    sds = (sigma / sigma.mean())[:, None]
    means = (means - centre) / unit
    own = means + ndtri(probability) * sds
    low, high = own.min(axis=0), own.max(axis=0)
    total_sd = np.sqrt(means.var(axis=0) + np.mean(sds**2))
    x = np.clip(ndtri(probability) * total_sd, low, high)
    active = np.flatnonzero(np.isfinite(x))
    for _ in range(100):  # Newton's method, which falls back on bisection
        if not active.size:
            break
        now = x[active]
        scores = (now - means[:, active]) / sds
        excess = ndtr(scores).mean(axis=0) - probability
        density = (np.exp(-0.5 * scores**2) / sds).mean(axis=0) / np.sqrt(2 * np.pi)
        low[active] = np.where(excess < 0, now, low[active])
        high[active] = np.where(excess < 0, high[active], now)
        newton = now - excess / np.maximum(density, 1e-200)
        inside = (newton >= low[active]) & (newton <= high[active])
        x[active] = np.where(inside, newton, (low[active] + high[active]) / 2)
        active = active[np.abs(x[active] - now) > np.where(inside, 1e-3, 1e-8)]
    return centre + unit * x
