"""Quantiles of mixtures over the draws, for each row.

They are solved for, not simulated, so a row's interval does not depend on the other rows.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtr, ndtri

# From a value for each of some rows, and their numbers, to an array (draw, row).
Function = Callable[[np.ndarray, np.ndarray], np.ndarray]


def of_normals(means: np.ndarray, sds: np.ndarray, probability: float) -> np.ndarray:
    """For normal components. `sds` broadcasts to `means`, which is (draw, row)."""
    if probability > 0.5:  # the lower tail keeps its precision
        return -of_normals(-means, sds, 1 - probability)
    centre, unit = means.mean(axis=0), sds.mean(axis=0)
    means, sds = (means - centre) / unit, np.broadcast_to(sds / unit, means.shape)
    own = means + ndtri(probability) * sds
    low, high = own.min(axis=0), own.max(axis=0)
    total_sd = np.sqrt(means.var(axis=0) + np.mean(sds**2, axis=0))

    def evaluate(x: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        own_sds = sds[:, rows]
        scores = (x - means[:, rows]) / own_sds
        density = (np.exp(-0.5 * scores**2) / own_sds).mean(axis=0) / np.sqrt(2 * np.pi)
        return ndtr(scores).mean(axis=0) - probability, density

    start = np.clip(ndtri(probability) * total_sd, low, high)
    return centre + unit * _newton(evaluate, start, low, high, np.ones(len(start)))


def of_indicator(probability: np.ndarray, alpha: float) -> np.ndarray:
    """Both ends of the interval of a 0/1 response."""
    return np.array([probability > 1 - alpha / 2, probability > alpha / 2], float)


def of_mixture(
    simulated: np.ndarray, cdf: Function, density: Function | None, probability: float
) -> np.ndarray:
    """For any components; without a `density`, on the counts. `simulated` is only the start."""
    lower, start, upper = np.quantile(simulated, [0.25, probability, 0.75], axis=0, method="lower")

    def excess(x: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return cdf(x, rows).mean(axis=0) - probability

    if density is None:
        return search(excess, start, np.ceil((upper - lower + 1) / 20))
    far = np.full(len(start), np.inf)
    unit = np.maximum(upper - lower, 1e-9 * np.abs(start) + 1e-300) / 4
    return _newton(
        lambda x, rows: (excess(x, rows), density(x, rows).mean(axis=0)), start, -far, far, unit
    )


def _newton(
    evaluate: Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]],
    x: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    unit: np.ndarray,
) -> np.ndarray:
    """Newton's method, which falls back on bisection, or on doubling until there is a bracket."""
    active = np.flatnonzero(np.isfinite(x))
    for turn in range(200):
        if not active.size:
            break
        now = x[active]
        excess, density = evaluate(now, active)
        low[active] = np.where(excess < 0, now, low[active])
        high[active] = np.where(excess < 0, high[active], now)
        reach = unit[active] * 2.0 ** (turn + 3)
        left, right = np.maximum(low[active], now - reach), np.minimum(high[active], now + reach)
        newton = now - excess / np.maximum(density, 1e-200)
        inside = (newton >= left) & (newton <= right)
        x[active] = np.where(inside, newton, (left + right) / 2)
        active = active[np.abs(x[active] - now) > np.where(inside, 1e-3, 1e-8) * unit[active]]
    return x


def search(excess: Function, start: np.ndarray, step: np.ndarray) -> np.ndarray:
    """The least count whose excess is not negative: gallop to a bracket, then halve it."""
    x, low, high = start.astype(float), np.full(len(start), -1.0), np.full(len(start), np.inf)
    active = np.flatnonzero(np.isfinite(x))
    for turn in range(200):
        if not active.size:
            break
        now = x[active]
        short = excess(now, active) < 0
        low[active[short]], high[active[~short]] = now[short], now[~short]
        middle, reach = np.floor((low + high)[active] / 2), step[active] * 2.0**turn
        x[active] = np.clip(middle, now - reach, now + reach)
        active = active[high[active] - low[active] > np.maximum(1, 1e-12 * low[active])]
    return high
