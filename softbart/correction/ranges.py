"""Keeping a corrected average within its bounds, and honest near them."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import gammaincinv

NEAREST = 1e-6  # of the plain average's distance from a bound: how near a correction may take it


class Range(NamedTuple):
    """Either end may be infinite. Arrays are (draw, output), or broadcast to it."""

    low: float
    high: np.ndarray | float

    def _room(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Below and above, or 1 where there is no bound."""
        below, above = values - self.low, self.high - values
        return np.where(np.isinf(below), 1, below).clip(0), np.where(
            np.isinf(above), 1, above
        ).clip(0)

    def slope(self, values: np.ndarray) -> np.ndarray:
        """Of the average, along its natural scale: the logit, the log or its own."""
        below, above = self._room(values)
        if np.isfinite(self.low) and np.isfinite(self.high).all():
            return np.maximum(below * above / np.maximum(below + above, 1e-300), 1e-300)
        return np.maximum(below * above, 1e-300)

    def moved(self, values: np.ndarray, by: np.ndarray) -> np.ndarray:
        """Along that scale."""
        has_low, has_high = np.isfinite(self.low), np.isfinite(self.high).all()
        if not (has_low or has_high):
            return values + by
        (below, above), factor = self._room(values), np.exp(np.clip(by, -20, 20))
        if has_low and has_high:
            odds = below * factor
            return self.low + (below + above) * odds / np.maximum(odds + above, 1e-300)
        return self.low + below * factor if has_low else self.high - above / factor

    def clipped(self, values: np.ndarray, plain: np.ndarray) -> np.ndarray:
        below, above = self._room(plain)
        return np.clip(values, self.low + NEAREST * below, self.high - NEAREST * above)

    def with_unseen(
        self,
        values: np.ndarray,
        typical: np.ndarray,
        noise: np.ndarray,
        variance: np.ndarray,
        count: np.ndarray,
        cases: float,
    ) -> np.ndarray:
        """With some `cases` at each bound, since a bootstrap has no mass on what was not seen.

        Without covariates, half of one gives Jeffreys' interval. The model's `variance` says what
        a typical case weighs, and its `noise` ties the cases together where two averages share
        their rows. Without a bound, one case is added whose residual is the model's.
        """
        has_low, has_high = np.isfinite(self.low), np.isfinite(self.high).all()
        if not (has_low or has_high):
            return values + noise / np.sqrt(count)
        first = _gammas(cases, len(noise))[np.argsort(np.argsort(noise, axis=0), axis=0)]
        below, above = self._room(typical)
        weight = variance / np.maximum(below * above, 1e-300)
        if not (has_low and has_high):
            return values + first * weight * (1 if has_low else -1)
        first, second = np.minimum(weight, 1) * np.array([first, np.roll(first, 2, axis=0)])
        return (values + first * self.high + second * self.low) / (1 + first + second)


@lru_cache(4)
def _gammas(shape: float, size: int) -> np.ndarray:
    """Evenly spread quantiles."""
    return gammaincinv(shape, (np.arange(size) + 0.5) / size)
