"""Splitting the rows for cross-validation."""

import numbers
from typing import Any

import numpy as np
import pandas as pd

from .. import _checks
from ..design.expressions import unknown_column
from ..design.sample import aligned


def fold_of_rows(
    folds: Any, frame: pd.DataFrame, used: np.ndarray, classes: np.ndarray | None, seed: int
) -> np.ndarray:
    """Number the fold of each `used` row. `classes`, if any, are spread evenly over the folds."""
    n = int(used.sum())
    if isinstance(folds, numbers.Number):
        count = _checks.integer("folds", folds, 2, n)
        order = np.random.default_rng([seed, 1]).permutation(n)
        if classes is not None:
            order = order[np.argsort(classes[order], kind="stable")]
        found = np.empty(n, int)
        found[order] = np.arange(n) % count
        return found
    if isinstance(folds, str):
        if folds not in frame.columns:
            raise unknown_column(folds, frame.columns)
        folds = frame[folds]
    elif not isinstance(folds, list | tuple | np.ndarray | pd.Series):
        raise TypeError("folds must be a number, a column's name, or a label for each row.")
    found, labels = pd.factorize(aligned("folds", folds, frame.index)[used], sort=True)
    if found.min() < 0 or len(labels) < 2:
        raise ValueError("folds must give every row a label, and have at least two labels.")
    return found
