"""Splitting the rows for cross-validation."""

import numbers
from typing import Any

import numpy as np
import pandas as pd

from .. import _args
from ..columns.sample import per_row


def fold_of_rows(
    folds: Any,
    frame: pd.DataFrame,
    used: np.ndarray,
    classes: np.ndarray | None,
    seed: int,
    groups: Any = None,
) -> np.ndarray:
    """Number the fold of each `used` row. `groups` stay whole, or `classes` are spread evenly."""
    if not isinstance(folds, numbers.Number):
        if groups is not None:
            raise ValueError("With fold_by, folds must be a number.")
        return _numbered("folds", folds, frame, used)
    unit = np.arange(used.sum()) if groups is None else _numbered("fold_by", groups, frame, used)
    n = int(unit.max()) + 1
    order = np.random.default_rng([seed, 1]).permutation(n)
    if classes is not None and groups is None:
        order = order[np.argsort(classes[order], kind="stable")]
    found = np.empty(n, int)
    found[order] = np.arange(n) % _args.integer("folds", folds, 2, n)
    return found[unit]


def _numbered(name: str, labels: Any, frame: pd.DataFrame, used: np.ndarray) -> np.ndarray:
    if not isinstance(labels, str | list | tuple | np.ndarray | pd.Series):
        raise TypeError(
            f"{name} must be {'a number, ' * (name == 'folds')}a column's name, or a label for "
            "each row."
        )
    found, distinct = pd.factorize(per_row(name, labels, frame)[used], sort=True)
    if found.min() < 0 or len(distinct) < 2:
        raise ValueError(f"{name} must give every row a label, and have at least two labels.")
    return found


def fold_of_cases(cases: np.ndarray, folds: Any, seed: int) -> tuple[np.ndarray, ...]:
    """Deal out a table's cases. For each part of a row: that row, its fold, and its cases.

    A fold that held a whole cell out would leave the others with none of its responses.
    """
    n_folds = _args.integer("folds", folds, 2, int(min(cases.sum(), 10**4)))
    counts = np.random.default_rng([seed, 1]).multinomial(
        cases.astype(np.int64), [1 / n_folds] * n_folds
    )
    row, fold = np.nonzero(counts)
    return row, np.unique(fold, return_inverse=True)[1], counts[row, fold].astype(float)
