"""Which terms the trees split on, or the smooth part carries."""

import numpy as np
import pandas as pd

from .. import _args
from ..design.links import roles_within
from ..posterior.draws import Posterior


def inclusion(posterior: Posterior, forest: str, by: str = "term") -> pd.DataFrame:
    """One row for each term or group, in the formula's order."""
    forests = posterior.forests(forest)
    is_grouped = _args.choice("by", by, ("term", "group")) == "group"
    owner, names = posterior.design.groups(forests[0].prior.groups if is_grouped else None, forest)
    draw, column = np.hstack([forest.trees.branches() for forest in forests])
    probability, mean_splits = _tally(draw, owner[column], len(names))
    if forest in roles_within("main") and (smoothing := posterior.design.smoothing):
        # Beside a smooth part the trees may be idle, and then split on anything.
        squares, items = (
            np.zeros((len(names), posterior.size)),
            owner[[own.start for own in posterior.design.spans]],
        )
        for own in forests:
            np.add.at(
                squares, items[items >= 0], posterior.links[own.plan.name].squares[items >= 0]
            )
        probability = np.sum(squares > smoothing.least_square, axis=1)
    return pd.DataFrame(
        {
            "probability": probability / posterior.size,
            "mean_splits": mean_splits / posterior.size,
            "share": mean_splits / max(mean_splits.sum(), 1),
        },
        pd.Index(names, name=by),
    )


def selected(posterior: Posterior, threshold: float, forest: str) -> list[str]:
    table = inclusion(posterior, forest)
    return list(table.index[table["probability"] > _args.real("threshold", threshold, 0, 1)])


def interactions(posterior: Posterior, forest: str) -> pd.DataFrame:
    """One row for each pair of terms that ever shares a path, the most frequent first."""
    draw, *columns = np.vstack([f.trees.ancestor_pairs() for f in posterior.forests(forest)]).T
    owner, names = posterior.design.groups(None, forest)
    first, second = np.sort(owner[np.array(columns)], axis=0)
    differ = first != second
    pairs, pair = np.unique((first * len(names) + second)[differ], return_inverse=True)
    probability, count = _tally(draw[differ], pair, len(pairs))
    labels = [np.array(names, object)[numbers] for numbers in np.divmod(pairs, len(names))]
    table = pd.DataFrame(
        {"probability": probability / posterior.size, "mean_count": count / posterior.size},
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
