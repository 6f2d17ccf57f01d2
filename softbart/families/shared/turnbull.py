"""Turnbull's estimate of a distribution, from values that are known only by their bounds."""

import numpy as np

N_STEPS = 500


def estimate(bounds: np.ndarray, cases: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Points, and the share that lies at or below each. Between them it is not known.

    `bounds` is (2, row). The lower one is left out of a row's range, unless they are equal.
    """
    low, high = bounds
    points = np.unique(high)
    last = np.searchsorted(points, high)
    first = np.minimum(np.searchsorted(points, low, "right"), last)
    kept = np.unique(first)  # only a point that begins some row's range can have mass
    runs = np.array([np.searchsorted(kept, first), np.searchsorted(kept, last, "right") - 1])
    masses = self_consistent(runs[0], runs[1], cases, np.full(len(kept), 1 / len(kept)), N_STEPS)
    return points[kept], masses.cumsum()


def self_consistent(
    first: np.ndarray, last: np.ndarray, cases: np.ndarray, masses: np.ndarray, n_steps: int
) -> np.ndarray:
    """Steps of the EM algorithm from these masses, where each row lies in a run of them."""
    size, shares = len(masses) + 1, cases / cases.sum()
    for _ in range(n_steps):
        totals = np.append(0, masses.cumsum())
        each = shares / np.maximum(totals[last + 1] - totals[first], 1e-9)
        gains = np.cumsum(np.bincount(first, each, size) - np.bincount(last + 1, each, size))
        masses = masses * np.maximum(gains[:-1], 0)
        masses /= masses.sum()
    return masses
