"""Averages over a normal distribution, by Gauss-Hermite quadrature."""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.special import roots_hermitenorm

_roots = cache(roots_hermitenorm)


def over_normal(
    function: Callable[[np.ndarray], np.ndarray], centre: np.ndarray, variance: np.ndarray
) -> np.ndarray:
    """For a function that bends on a scale of about 1. Wider normals get more nodes."""
    sd = np.sqrt(variance)
    usual = float(np.nan_to_num(sd.mean(axis=0)).max(initial=0))
    nodes, weights = _roots(int(min(5 + 3 * usual + 3 * usual**2, 64)))
    terms = (w * function(centre + node * sd) for node, w in zip(nodes, weights, strict=True))
    return sum(terms) / weights.sum()
