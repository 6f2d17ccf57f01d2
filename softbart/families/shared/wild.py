"""Which values lie far from the rest, and whether the predictors know a reason."""

import numpy as np

from ...columns.sample import thinned
from ...design.design import Rows

FAR = 3.0  # ranges of the middle nine tenths of the responses, outside it
MOST_RANGES = 1e12  # that a wild response may lie out, for single precision to hold its square
N_ROWS, N_TREES = 1000, 50  # near rows, and far ones, that the predictors are asked about
FORETOLD = 0.25  # the chance of lying far out, given the other rows, at which that is no accident


def mark(y: np.ndarray, rows: Rows) -> tuple[np.ndarray, np.ndarray]:
    """The far rows that are wild, and those whose predictors are alike, as in a rare group."""
    low, high = np.quantile(y / 2, [0.05, 0.95], method="nearest")
    side = (y / 2 > high + FAR * (high - low)) * 1.0 - (y / 2 < low - FAR * (high - low))
    if not side.any() or high - low <= np.ptp(y / 2) / MOST_RANGES:
        return np.zeros(len(y), bool), np.zeros(len(y), bool)
    from sklearn.ensemble import RandomForestRegressor

    at = np.concatenate(
        [own[thinned(len(own), N_ROWS)] for own in map(np.flatnonzero, (side != 0, side == 0))]
    )
    groups = [own.codes[None, at] for own in rows.random]
    X = np.vstack([rows.X[:, at], rows.linear[:, at], rows.varying[:, at], *groups]).T
    is_wild = side != 0
    if X.size:
        forest = RandomForestRegressor(N_TREES, oob_score=True, random_state=0).fit(X, side[at])
        is_wild[at] &= forest.oob_prediction_ * side[at] < FORETOLD
    return is_wild, (side != 0) & ~is_wild
