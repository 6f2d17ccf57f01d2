"""Which terms the trees split on."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from .._core.predict import Trees


def inclusion(trees: Trees, owner: np.ndarray, names: Sequence[str], label: str) -> pd.DataFrame:
    """One row for each name, in the order given. `owner` numbers the name of each column."""
    draw = np.repeat(np.arange(trees.n_draws), np.diff(trees.starts[:: trees.n_trees]))
    is_branch = trees.columns >= 0
    probability, mean_splits = _tally(draw[is_branch], owner[trees.columns[is_branch]], len(names))
    table = pd.DataFrame(
        {
            "probability": probability / trees.n_draws,
            "mean_splits": mean_splits / trees.n_draws,
            "share": mean_splits / max(mean_splits.sum(), 1),
        },
        pd.Index(names, name=label),
    )
    return table


def interactions(trees: Trees, owner: np.ndarray, names: Sequence[str]) -> pd.DataFrame:
    """One row for each pair of terms that ever shares a path, the most frequent first."""
    draw, *columns = trees.ancestor_pairs().T
    first, second = np.sort(owner[np.array(columns)], axis=0)
    differ = first != second
    pairs, pair = np.unique((first * len(names) + second)[differ], return_inverse=True)
    probability, count = _tally(draw[differ], pair, len(pairs))
    labels = [np.array(names, object)[numbers] for numbers in np.divmod(pairs, len(names))]
    table = pd.DataFrame(
        {"probability": probability / trees.n_draws, "mean_count": count / trees.n_draws},
        pd.MultiIndex.from_arrays(labels, names=["term_1", "term_2"]),
    )
    return ranked(table)


def ranked(table: pd.DataFrame) -> pd.DataFrame:
    """Sorted by probability, and then by how many branches are involved."""
    return table.iloc[np.lexsort((-table.iloc[:, 1], -table.iloc[:, 0]))]


def _tally(draw: np.ndarray, item: np.ndarray, n_items: int) -> tuple[np.ndarray, np.ndarray]:
    """For each item, the number of draws in which it occurs, and its number of occurrences."""
    once = pd.unique(draw * n_items + item) % max(n_items, 1)
    return np.bincount(once, minlength=n_items), np.bincount(item, minlength=n_items)
