"""A rough noise level, which sets the scale of sigma's prior and nothing else."""

import numpy as np

from ...columns.sample import thinned

MAX_ROWS = 2000
MAX_COLUMNS = 1000
N_FOLDS = 5


def noise_scale(blocks: list[np.ndarray], y: np.ndarray, weights: np.ndarray) -> float:
    """The residual s.d. of a cross-validated lasso on `blocks` of shape (column, row).

    The result is positive and finite, also when the lasso fits exactly or cannot be run.
    """
    rows = thinned(len(y), MAX_ROWS)
    X = np.vstack([block[:, rows] for block in blocks], dtype=float).T
    y, weights = y[rows], weights[rows]
    root = np.sqrt(weights)
    X = (X - np.average(X, 0, weights)) * root[:, None]
    y = (y - np.average(y, 0, weights)) * root
    spread = float(np.sqrt(np.mean(y**2)))
    if not spread > 0:
        return 0.1
    residual = y - _lasso_fit(X, y) if len(y) >= 2 * N_FOLDS else y
    scale = min(max(float(np.sqrt(np.mean(residual**2))), 0.01 * spread), spread)
    # Rounded, so that the last bits of the linear algebra cannot change the draws.
    return float(f"{scale:.3g}")


def _lasso_fit(X: np.ndarray, y: np.ndarray) -> np.ndarray:
    import warnings

    from sklearn.exceptions import ConvergenceWarning
    from sklearn.linear_model import lasso_path

    # Columns are within [0, 1] or standardised, so one penalty suits them all.
    strength = np.abs(y @ X) / len(y)
    if not strength.max() > 0:
        return np.zeros_like(y)
    X = X[:, np.sort(np.argsort(-strength)[:MAX_COLUMNS])]
    penalties = strength.max() * np.geomspace(1, 0.01, 20)

    def path(rows: np.ndarray, penalties: np.ndarray) -> np.ndarray:
        return lasso_path(
            np.asfortranarray(X[rows]), y[rows], alphas=penalties, tol=1e-2, max_iter=100,
            precompute=False, check_input=False, random_state=0,
        )[1]  # fmt: skip

    fold = np.arange(len(y)) % N_FOLDS
    errors = np.zeros(len(penalties))
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        for k in range(N_FOLDS):
            held_out = X[fold == k] @ path(fold != k, penalties)
            errors += ((y[fold == k, None] - held_out) ** 2).sum(axis=0)
        return X @ path(fold >= 0, penalties[: errors.argmin() + 1])[:, -1]
